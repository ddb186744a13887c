"""The shortest soak run, and proof that its counting can fail."""

from datetime import UTC, datetime

from soak import Life, Report, Soak, count_events, count_states


def test_every_fault_loses_nothing(rig):
    report = Soak(rig, seed=1).run(seconds=0)
    assert report.passed(), report


def at(second, **fields):
    return {"time": datetime.fromtimestamp(second, UTC).isoformat(), **fields}


def test_lost_states_are_counted():
    report = Report()
    count_states([at(1, seq=1), at(3, seq=3), at(11, seq=2)], [Life(0, 6), Life(10, 11)], report)
    assert (report.states_lost, report.longest_loss_at_kill_s) == (2, 3)


def test_a_lost_pair_of_events_and_a_late_event_are_counted():
    report = Report()
    states = [at(second, seq=second, values={"level": 99 * (second % 2)}) for second in range(1, 7)]
    states.append(at(1, seq=0, values={"level": 0}))
    events = [at(second, active=second % 2 == 1) for second in (1, 2, 6, 5)]
    count_events(events, states, [Life(0, 10)], report)
    assert (report.events_lost, report.events_out_of_order) == (1, 1)
