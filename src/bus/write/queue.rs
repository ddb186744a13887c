//! Waiting commands, in order, and the share of the line that a flood of them may take.

use std::{
    collections::VecDeque,
    time::{Duration, Instant},
};

use super::WriteJob;
use crate::model::Outcome;

const MAX_WAITING: usize = 64;
/// Writes may have the line to themselves for this long. After that polls get half of it.
const BURST: Duration = Duration::from_millis(500);

#[derive(Debug)]
pub struct WriteQueue {
    pub jobs: VecDeque<WriteJob>,
    /// Line time that writes have taken, less all other time since.
    debt: Duration,
    settled_at: Instant,
}

impl WriteQueue {
    pub fn new(now: Instant) -> Self {
        Self { jobs: VecDeque::new(), debt: Duration::ZERO, settled_at: now }
    }

    /// The refusal for one command more, if the queue is full.
    pub fn overflow(&self) -> Option<Outcome> {
        let message = || format!("{MAX_WAITING} commands are already waiting on this bus");
        (self.jobs.len() >= MAX_WAITING).then(|| Outcome::refused("too_many", message()))
    }

    /// Accounts for a write's exchange, and for the silence that will follow it.
    pub fn charge(&mut self, sent: Instant, line_time: Duration) {
        self.debt = (self.debt_at(sent) + line_time).min(2 * BURST);
        self.settled_at = sent + line_time;
    }

    fn debt_at(&self, now: Instant) -> Duration {
        self.debt.saturating_sub(now.saturating_duration_since(self.settled_at))
    }

    /// Whether a new command must let a waiting poll go first.
    pub fn must_yield(&self, now: Instant) -> bool {
        self.debt_at(now) > BURST
    }

    /// The oldest command of each station, with its place. A silent device holds up only its own.
    pub fn heads(&self) -> impl Iterator<Item = (usize, &WriteJob)> {
        let is_head = |(place, job): &(usize, &WriteJob)| {
            self.jobs.range(..*place).all(|earlier| earlier.station != job.station)
        };
        self.jobs.iter().enumerate().filter(is_head)
    }
}
