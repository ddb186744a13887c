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

    /// Whether the next command must let a waiting poll go first.
    pub fn must_yield(&self, now: Instant) -> bool {
        self.debt_at(now) > BURST && self.jobs.front().is_some_and(|job| !job.has_begun())
    }
}
