//! Starting a station's polls, and offering their requests to the scheduler.

use std::time::{Duration, Instant};

use super::{MAX_PATIENCE, Poll, Refresh, Station};
use crate::{
    bus::{
        Health,
        poll::{sweep::Sweep, timetable::Groups},
    },
    model::Span,
    protocol::Request,
};

/// How a poll's next request competes for the line.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Urgency {
    /// Goes before whatever is wanted later than this.
    By(Instant),
    /// The same, for a poll that has no place in the rhythm of the others yet.
    Newcomer(Instant),
    /// Tries an offline station.
    Probe(Instant),
    /// Is for a station that did not answer its last request, and has waited since this time.
    Doubtful(Instant),
    /// Has an interval of zero, and has waited since this time.
    Filler(Instant),
}

/// A request that a poll is ready to send.
#[derive(Debug)]
pub struct Candidate {
    pub poll: usize,
    pub request: Request,
    pub retrying: bool,
    pub urgency: Urgency,
}

impl Station {
    pub fn start_due_polls(&mut self, now: Instant) {
        if !self.is_refreshing()
            && let Some(refresh) = self.refresh.take_if(|refresh| refresh.at <= now)
        {
            self.polls.clear();
            let groups = self.timetable.take_all();
            self.start(now, groups, refresh.at, Some(refresh));
        }
        while let Some((groups, due)) = self.timetable.take_due(now, &self.reader) {
            self.start(now, groups, due, None);
        }
    }

    fn start(&mut self, now: Instant, groups: Groups, due: Instant, refresh: Option<Refresh>) {
        let offline_after = self.reader.route().offline_after;
        let doubted = groups.iter().any(|&group| {
            let failures = self.timetable.groups[group].failures;
            failures > 0 && failures.saturating_add(1) >= offline_after
        });
        let plan = self.timetable.plan(&groups, &self.reader.spec.device);
        let demand = plan.demand.clone();
        let reads = plan.reads(&self.reader);
        // Before giving up on a device, rule out that it only ignores reads across a hole.
        let unsure = self.liveness.is_last_chance()
            || self.liveness.has_failed() && self.reader.witness.is_none();
        let mut sweep = if unsure || reads.is_empty() {
            let Some(value) = self.greeting(&demand.values, unsure) else { return };
            Sweep::greeting(demand, value, self.health() == Health::Offline)
        } else {
            Sweep::planned(demand, reads, !doubted)
        };
        if !unsure {
            sweep.add_recheck(now, &mut self.reader);
        }
        self.polls.push(Poll {
            sweep,
            groups,
            refresh,
            is_first: self.health() != Health::Online,
            due,
            waiting_since: due,
            started: None,
            line_time: Duration::ZERO,
            superseded: Vec::new(),
        });
    }

    /// A value to ask for first. In doubt they take turns, since any one of them may be missing.
    fn greeting(&mut self, values: &[Span], take_turns: bool) -> Option<Span> {
        let is_possible = |value: &&Span| self.reader.lessons.symptom(**value).is_none();
        let possible: Vec<&Span> = values.iter().filter(is_possible).collect();
        let turn = self.greetings.checked_rem(possible.len()).filter(|_| take_turns);
        self.greetings = self.greetings.wrapping_add(1);
        turn.map(|turn| *possible[turn]).or(self.reader.witness).or(values.first().copied())
    }

    pub fn candidates(&self, stretch: f64) -> impl Iterator<Item = Candidate> {
        self.polls.iter().enumerate().filter_map(move |(index, poll)| {
            Some(Candidate {
                poll: index,
                request: self.reader.request(poll.sweep.next_read()?),
                retrying: poll.sweep.is_retrying(),
                urgency: self.urgency(poll, stretch)?,
            })
        })
    }

    /// A poll that is just due goes before the rest of one that has begun, so that none starts
    /// more than one exchange late.
    fn urgency(&self, poll: &Poll, stretch: f64) -> Option<Urgency> {
        let leader = self.timetable.groups.get(*poll.groups.first()?)?;
        let interval = leader.interval().unwrap_or(MAX_PATIENCE);
        let patient = poll.waiting_since + interval.mul_f64(stretch).min(MAX_PATIENCE);
        Some(match poll.refresh {
            _ if poll.sweep.is_probing() => Urgency::Probe(poll.due),
            _ if self.was_silent => Urgency::Doubtful(poll.waiting_since),
            Some(Refresh { requested: true, .. }) if poll.started.is_none() => {
                Urgency::By(poll.due)
            }
            Some(_) if self.health() == Health::Offline => Urgency::By(poll.due),
            Some(_) => Urgency::By(patient),
            None if interval.is_zero() => Urgency::Filler(poll.waiting_since),
            None if poll.started.is_some() => Urgency::By(patient),
            None if leader.on_grid => Urgency::By(poll.due),
            None => Urgency::Newcomer(patient),
        })
    }
}
