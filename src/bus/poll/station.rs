//! One route to one device: starts its polls when they are due, and reports how they end.

use std::time::{Duration, Instant};

use tracing::{debug, info, warn};

use super::{
    Reader, Timetable,
    health::Liveness,
    sweep::{Progress, Sweep},
    timetable::Groups,
};
use crate::{
    bus::{BusEvent, Counts, Exchange, Fault, Health, PollReport, StationSpec, StationStatus},
    model::{PointId, Quality, Role, Span},
    protocol::{Reply, Request},
};

/// The longest that a poll yields to others that are just falling due.
const MAX_PATIENCE: Duration = Duration::from_secs(1);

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

/// A poll of every point, out of turn.
#[derive(Clone, Copy, Debug)]
struct Refresh {
    at: Instant,
    requested: bool,
}

#[derive(Debug)]
struct Poll {
    sweep: Sweep,
    groups: Groups,
    refresh: Option<Refresh>,
    /// The station was not online when it began.
    is_first: bool,
    due: Instant,
    /// When it was due, or last had to retry.
    waiting_since: Instant,
    started: Option<Instant>,
    line_time: Duration,
    /// Points written since it began, whose readings in it may be out of date.
    superseded: Vec<PointId>,
}

#[derive(Debug)]
pub struct Station {
    pub reader: Reader,
    pub counts: Counts,
    pub late_polls: u64,
    liveness: Liveness,
    timetable: Timetable,
    refresh: Option<Refresh>,
    polls: Vec<Poll>,
    greetings: usize,
    was_silent: bool,
    /// Writes must let its polls go first, until one has succeeded.
    is_owed_poll: bool,
}

impl Station {
    pub fn new(spec: StationSpec, now: Instant) -> Self {
        let active = spec.role == Role::Primary;
        let mut station = Self {
            liveness: Liveness::new(false, 0),
            timetable: Timetable::new(&spec.device),
            reader: Reader::new(spec),
            counts: Counts::default(),
            late_polls: 0,
            refresh: None,
            polls: Vec::new(),
            greetings: 0,
            was_silent: false,
            is_owed_poll: false,
        };
        station.set_active(now, active);
        station
    }

    pub fn health(&self) -> Health {
        self.liveness.health
    }

    pub fn set_active(&mut self, now: Instant, active: bool) {
        self.liveness = Liveness::new(active, self.reader.route().offline_after);
        self.suspend(active.then_some(now));
    }

    fn suspend(&mut self, until: Option<Instant>) {
        self.polls.clear();
        self.timetable.suspend();
        self.refresh = until.map(|at| Refresh { at, requested: false });
    }

    /// Reads every point as soon as may be. `requested`: someone is waiting for the report.
    pub fn refresh(&mut self, now: Instant, requested: bool) {
        if self.health() != Health::Idle {
            let earlier = self.refresh.unwrap_or(Refresh { at: now, requested });
            self.refresh = Some(Refresh {
                at: earlier.at.min(now),
                requested: earlier.requested || requested,
            });
        }
    }

    pub fn supersede(&mut self, point: PointId) {
        for poll in self.polls.iter_mut().filter(|poll| poll.started.is_some()) {
            if !poll.superseded.contains(&point) {
                poll.superseded.push(point);
            }
        }
    }

    pub fn owe_poll(&mut self) {
        self.is_owed_poll = true;
    }

    /// Otherwise a stream of unanswered writes would keep a dead device online for ever.
    pub fn awaits_owed_poll(&self) -> bool {
        self.is_owed_poll && !self.polls.is_empty()
    }

    fn is_refreshing(&self) -> bool {
        self.polls.iter().any(|poll| poll.refresh.is_some())
    }

    /// When [`Self::start_due_polls`] next has something to do.
    pub fn next_due(&self) -> Option<Instant> {
        let refresh = self.refresh.filter(|_| !self.is_refreshing()).map(|refresh| refresh.at);
        refresh.into_iter().chain(self.timetable.next_due()).min()
    }

    /// When a poll that has its place in the bus's rhythm is next due.
    pub fn next_on_grid(&self) -> Option<Instant> {
        self.timetable.next_on_grid()
    }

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

    pub fn count(&mut self, exchange: &Exchange, retrying: bool) {
        self.was_silent = exchange.result.as_ref().is_err_and(Fault::is_silence);
        let counts = &mut self.counts;
        counts.requests += 1;
        counts.retries += u64::from(retrying);
        counts.strangers += exchange.strangers as u64;
        match &exchange.result {
            Ok(Reply::Data(_)) => {
                exchange.reply_time.into_iter().for_each(|time| self.reader.measured(time))
            }
            Ok(Reply::Written) | Err(Fault::Link(_)) => {}
            Ok(Reply::Exception(_)) | Err(Fault::Exception(_)) => counts.exceptions += 1,
            Err(Fault::Damaged) => counts.damaged += 1,
            Err(Fault::Silence | Fault::OnlyEcho | Fault::Stranger) => counts.timeouts += 1,
        }
    }

    /// Takes the result of a candidate's request, which was sent at `sent`.
    pub fn finish(
        &mut self,
        index: usize,
        sent: Instant,
        now: Instant,
        exchange: Exchange,
        stretch: f64,
    ) -> Option<BusEvent> {
        let poll = self.polls.get_mut(index)?;
        let started = *poll.started.get_or_insert(sent);
        if poll.sweep.is_routine() && exchange.result.is_ok() {
            poll.line_time += exchange.line_time;
        }
        let answer = self.reader.classify(exchange.result);
        let fault = match poll.sweep.advance(now, &mut self.reader, answer) {
            Progress::Continues => return None,
            Progress::Detours => return self.report_so_far(index),
            Progress::Retries => {
                poll.waiting_since = now;
                return None;
            }
            Progress::Done => None,
            Progress::Failed(fault) => Some(fault),
        };
        let poll = self.polls.remove(index);
        self.counts.polls += 1;
        if poll.refresh.is_none() {
            self.timetable.anchor(&poll.groups, poll.due, started);
        }
        self.late_polls += self.timetable.reschedule(&poll.groups, started, now, stretch);
        match fault {
            None => Some(self.succeed(now, poll)),
            Some(fault) => self.fail_poll(started, now, &poll, fault),
        }
    }

    /// Finding silent holes takes many time-outs, so what has been read does not wait for the end.
    fn report_so_far(&mut self, index: usize) -> Option<BusEvent> {
        let poll = self.polls.get(index)?;
        let points = poll.groups.iter().flat_map(|&group| &self.timetable.groups[group].points);
        let readings: Vec<_> = (points.filter(|id| !poll.superseded.contains(id)))
            .filter_map(|&id| Some((id, poll.sweep.final_reading(&self.reader, id)?)))
            .collect();
        let report =
            PollReport { readings, exceptions: poll.sweep.exceptions.clone(), requested: false };
        (!report.readings.is_empty()).then(|| {
            self.note_answering();
            BusEvent::Polled(self.reader.spec.key(), report)
        })
    }

    fn note_answering(&mut self) {
        match self.liveness.succeeded() {
            Health::Offline => info!("{} is online again", self.name()),
            Health::Starting => info!("{} is online", self.name()),
            Health::Online | Health::Idle => {}
        }
    }

    fn succeed(&mut self, now: Instant, poll: Poll) -> BusEvent {
        let device = self.reader.spec.device.clone();
        self.note_answering();
        self.is_owed_poll = false;
        self.reader.report_lessons();
        if poll.refresh.is_none() {
            self.timetable.charge(&poll.groups, poll.line_time);
        }
        let mut readings = Vec::new();
        let mut recovered = false;
        for &group in &poll.groups {
            let group = &mut self.timetable.groups[group];
            let first = readings.len();
            let current = group.points.iter().filter(|id| !poll.superseded.contains(id));
            readings.extend(
                current.map(|&id| (id, poll.sweep.reading(&self.reader, &device.points[id]))),
            );
            let faulty =
                readings[first..].iter().any(|(_, read)| *read == Err(Quality::DeviceFault));
            recovered |= std::mem::replace(&mut group.device_fault, faulty) && !faulty;
            group.failures = 0;
        }
        // Slow points should not show a fault for long after it has gone.
        if recovered && self.timetable.groups.iter().any(|group| group.device_fault) {
            self.refresh(now, false);
        }
        let requested = poll.refresh.is_some_and(|refresh| refresh.requested);
        let report = PollReport { readings, exceptions: poll.sweep.exceptions, requested };
        BusEvent::Polled(self.reader.spec.key(), report)
    }

    fn fail_poll(
        &mut self,
        started: Instant,
        now: Instant,
        poll: &Poll,
        fault: Fault,
    ) -> Option<BusEvent> {
        debug!("{}: a poll failed: {fault}", self.name());
        if let Some(offline) = self.fail(started, fault) {
            return Some(offline);
        }
        if self.health() == Health::Offline {
            return None;
        }
        // Groups that are read once have no next poll to fall back on.
        if poll.is_first {
            let pause =
                self.timetable.shortest_interval().unwrap_or(MAX_PATIENCE).min(MAX_PATIENCE);
            self.suspend(None);
            self.refresh =
                poll.refresh.map(|refresh| Refresh { at: now.max(started + pause), ..refresh });
            return None;
        }
        // Other groups can keep a device online; this one's values must not stay on show for ever.
        let mut readings = Vec::new();
        for &group in &poll.groups {
            let group = &mut self.timetable.groups[group];
            group.failures = group.failures.saturating_add(1);
            if group.failures == self.reader.route().offline_after {
                readings.extend(group.points.iter().map(|&id| (id, Err(Quality::NoResponse))));
            }
        }
        let report = PollReport { readings, ..PollReport::default() };
        (!report.readings.is_empty()).then(|| BusEvent::Polled(self.reader.spec.key(), report))
    }

    /// Counts a failed poll that began at `started`.
    pub fn fail(&mut self, started: Instant, fault: Fault) -> Option<BusEvent> {
        if self.health() == Health::Idle {
            return None;
        }
        self.counts.failed_polls += 1;
        let goes_offline = self.liveness.failed();
        if self.health() == Health::Offline {
            self.suspend(Some(self.liveness.next_probe(started)));
        }
        goes_offline.then(|| {
            warn!("{} is offline: {fault}", self.name());
            BusEvent::Offline(self.reader.spec.key(), fault)
        })
    }

    fn name(&self) -> String {
        let StationSpec { device, role } = &self.reader.spec;
        match role {
            Role::Primary => device.name.to_string(),
            Role::Secondary => format!("{} (secondary)", device.name),
        }
    }

    /// The share of the line that its periods need, and whether it also wants all that is left.
    pub fn demand(&self) -> (f64, bool) {
        match self.health() {
            Health::Online => (
                self.timetable.demand(),
                self.timetable.shortest_interval() == Some(Duration::ZERO),
            ),
            _ => (0.0, false),
        }
    }

    pub fn status(&mut self) -> StationStatus {
        StationStatus {
            key: self.reader.spec.key(),
            health: self.health(),
            counts: self.counts,
            reply_time: self.reader.reply_time(),
            plan: self.timetable.planned_reads(&self.reader),
        }
    }
}
