//! One route to one device, with its polls in progress.

mod ending;
mod starting;

use std::time::{Duration, Instant};

pub use starting::{Candidate, Urgency};

use super::{Reader, Timetable, health::Liveness, sweep::Sweep, timetable::Groups};
use crate::{
    bus::{Counts, Health, StationSpec, StationStatus},
    model::{PointId, Role},
};

/// The longest that a poll yields to others that are just falling due.
const MAX_PATIENCE: Duration = Duration::from_secs(1);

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
