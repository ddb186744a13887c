//! What a device has shown about the reads that it serves.
//!
//! A read that fails is remembered, and no later read contains it. That covers holes, missing
//! values and block borders alike. One that fails although all its addresses have been read shows
//! a length limit. Each failure is tried again, ever more rarely, so noise misleads only briefly.

use std::time::{Duration, Instant};

use super::{Cost, Demand, Planner};
use crate::model::{PerTable, ReadLimits, Span, Table};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Symptom {
    Refusal,
    Silence,
}

#[derive(Debug)]
struct Failure {
    span: Span,
    symptom: Symptom,
    recheck_at: Instant,
    pause: Duration,
    longest_pause: Duration,
    /// It would cost a point, and may be no more than noise.
    doubtful: bool,
}

#[derive(Debug, Default)]
pub struct Lessons {
    /// None contains another.
    failures: Vec<Failure>,
    /// Reads that have worked, sorted. None contains another.
    proven: Vec<Span>,
    revision: u64,
}

impl Lessons {
    /// Changes whenever a plan might.
    pub fn revision(&self) -> u64 {
        self.revision
    }

    pub fn is_proven(&self, read: Span) -> bool {
        self.proven.iter().any(|proven| proven.contains(read))
    }

    /// How `read` would fail, if that is known.
    pub fn symptom(&self, read: Span) -> Option<Symptom> {
        self.failures.iter().find(|failure| read.contains(failure.span)).map(|f| f.symptom)
    }

    /// The failures that are worth telling the user about.
    pub fn confirmed_failures(&self) -> impl Iterator<Item = Span> {
        self.failures.iter().filter(|failure| !failure.doubtful).map(|failure| failure.span)
    }

    fn failures(&self) -> impl Iterator<Item = Span> {
        self.failures.iter().map(|failure| failure.span)
    }

    pub fn worked(&mut self, read: Span) {
        if self.is_proven(read) {
            return;
        }
        self.revision += u64::from(!self.failures.is_empty());
        self.failures.retain(|failure| !read.contains(failure.span));
        self.proven.retain(|proven| !read.contains(*proven));
        self.proven.push(read);
        self.proven.sort_unstable();
    }

    /// `one_value`: the read was a single value, so a point is lost until the recheck.
    pub fn failed(&mut self, now: Instant, read: Span, symptom: Symptom, one_value: bool) {
        if self.symptom(read).is_some() {
            return;
        }
        // A refusal is cheap to repeat but seldom wrong; a silence is the opposite.
        let (pause, longest_pause) = match (symptom, one_value) {
            (Symptom::Refusal, true) => (5, 60),
            (Symptom::Silence, true) => (1, 600),
            (Symptom::Refusal, false) => (120, 3600),
            (Symptom::Silence, false) => (20, 3600),
        };
        let [pause, longest_pause] = [pause, longest_pause].map(Duration::from_secs);
        self.revision += 1;
        self.proven.retain(|proven| !proven.contains(read));
        self.failures.retain(|failure| !failure.span.contains(read));
        self.failures.push(Failure {
            span: read,
            symptom,
            recheck_at: now + pause,
            pause,
            longest_pause,
            doubtful: one_value && symptom == Symptom::Silence,
        });
    }

    /// A failed read that touches `demand` and is due to be tried again.
    pub fn take_recheck(&mut self, now: Instant, demand: &Demand) -> Option<Span> {
        let failure = self.failures.iter_mut().find(|failure| {
            failure.recheck_at <= now && demand.values.iter().any(|v| v.overlaps(failure.span))
        })?;
        failure.pause = (failure.pause * 4).min(failure.longest_pause);
        failure.recheck_at = now + failure.pause;
        failure.doubtful = false;
        Some(failure.span)
    }

    /// The cheapest reads that are not known to fail.
    pub fn plan(
        &self,
        limits: &ReadLimits,
        cost: Cost,
        demand: &Demand,
        done: impl Fn(Span) -> bool,
    ) -> Vec<Span> {
        let avoid: Vec<Span> = self.failures().collect();
        let plan_within = |max_count| {
            let limits = ReadLimits { max_count, ..limits.clone() };
            Planner { limits: &limits, cost, avoid: &avoid }.plan(demand, &done)
        };
        // An unknown length limit is found by halving the doubt, one failure at a time.
        let halfway = self.max_count(limits, |works, fails| works.midpoint(fails));
        let highest = self.max_count(limits, |_, fails| fails - 1);
        let plan = plan_within(halfway);
        let tests_limit = |read: &Span| read.count > self.longest_proven(read.table);
        if halfway == highest || plan.iter().any(tests_limit) { plan } else { plan_within(highest) }
    }

    fn max_count(&self, limits: &ReadLimits, pick: impl Fn(u16, u16) -> u16) -> PerTable<u16> {
        let [coil, discrete, input, holding] = Table::MODBUS.map(|table| {
            let configured = limits.max_count.get(table).unwrap_or(u16::MAX);
            let learned = self.too_long(table).map(|fails| pick(self.longest_proven(table), fails));
            learned.map_or(configured, |learned| learned.min(configured))
        });
        PerTable { coil, discrete, input, holding }
    }

    /// The shortest count that failed for its length alone.
    pub fn too_long(&self, table: Table) -> Option<u16> {
        self.failed_lengths(table).min()
    }

    /// Whether so many reads no longer than `read` have been too long that trying it is pointless.
    /// One is not enough: it may have crossed the border of a block.
    pub fn is_surely_too_long(&self, read: Span) -> bool {
        self.failed_lengths(read.table).filter(|count| *count <= read.count).nth(2).is_some()
    }

    fn failed_lengths(&self, table: Table) -> impl Iterator<Item = u16> {
        let longest = self.longest_proven(table);
        let longer =
            self.failures().filter(move |span| span.table == table && span.count > longest);
        longer.filter(|span| self.all_exist(*span)).map(|span| span.count)
    }

    fn longest_proven(&self, table: Table) -> u16 {
        self.proven.iter().filter(|read| read.table == table).map(|r| r.count).max().unwrap_or(0)
    }

    /// Whether every address of `span` has been read at some time.
    pub fn all_exist(&self, span: Span) -> bool {
        let reads = self.proven.iter().filter(|read| read.table == span.table);
        let reached = reads.fold(u32::from(span.start), |reached, read| {
            if u32::from(read.start) <= reached { reached.max(read.end()) } else { reached }
        });
        reached >= span.end()
    }
}
