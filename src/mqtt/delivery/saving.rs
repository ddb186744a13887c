//! The side of delivery that faces the store: what is written when, and what is read back.

use std::{mem, time::Instant};

use super::{Delivery, PATIENCE, queue::LiveState};
use crate::store::{Id, Job, Kind, Query, Record};

/// The store does one job at a time.
#[derive(Default)]
pub struct Jobs {
    pub started: u64,
    finished: u64,
    /// What the running job was asked, if the answer is still wanted.
    pub query: Option<Query>,
}

impl Delivery {
    /// Work for the store, if it has answered the last job.
    pub fn next_job(&mut self) -> Option<Job> {
        if self.is_saving() {
            return None;
        }
        let query = self.next_query();
        if query.is_none() && self.changes.is_empty() {
            return None;
        }
        self.jobs = Jobs { started: self.jobs.started + 1, query, ..self.jobs };
        Some(Job { changes: mem::take(&mut self.changes), query, size_limit: self.size_limit })
    }

    pub fn job_done(&mut self, found: Vec<Record>) {
        let finished = self.jobs.started;
        self.jobs.finished = finished;
        if let Some(query) = self.jobs.query.take() {
            self.lane(query.kind).answered(query, found);
        }
        self.events.release(&mut self.queue, |held| held.job <= finished);
    }

    pub fn is_saving(&self) -> bool {
        self.jobs.started > self.jobs.finished
    }

    pub(super) fn save_overdue(&mut self, now: Instant) {
        let unsaved = self.window.states().chain(self.queue.states()).filter(|s| !s.saved);
        match unsaved.map(|state| state.born + PATIENCE).min() {
            Some(due) if due <= now => {}
            later => return self.save_at = later,
        }
        let offline = self.present.is_none();
        self.miss_queued(|state| offline || state.born + PATIENCE <= now);
        // The younger ones share the write, so that there are never more than a few a second.
        for state in self.window.states().chain(self.queue.states()) {
            if !mem::replace(&mut state.saved, true) {
                self.changes.add(Kind::State, state.record.clone());
            }
        }
    }

    fn next_query(&mut self) -> Option<Query> {
        self.present?;
        if let Some(query) = self.events.missed.query(Id::MAX) {
            return Some(query);
        }
        self.backlog.query(Id::MAX)?;
        let first_live = self.window.states().chain(self.queue.states()).next();
        self.backlog.query(first_live.map_or(Id::MAX, |state| state.record.id))
    }

    pub(super) fn miss_queued(&mut self, stale: impl Fn(&LiveState) -> bool) {
        self.queue.take_states(stale).into_iter().for_each(|state| self.miss(state));
    }

    pub(super) fn miss(&mut self, state: LiveState) {
        self.backlog.missed(state.record.id);
        if !state.saved {
            self.changes.add(Kind::State, state.record);
        }
    }
}
