//! Changes → write requests, under Write Function and Max Write Count.

use super::checks::Change;
use crate::{
    model::{Access, Patch, Point, Route, Span, WriteFunction},
    protocol::Request,
};

/// Neighbouring changes that are written together. Never empty.
#[derive(Debug)]
pub struct Batch {
    pub changes: Vec<Change>,
    pub patch: Patch,
    /// Where the bits that must stay can be read.
    pub read_span: Span,
    /// It holds one action, which is never sent twice.
    pub is_action: bool,
    may_merge: bool,
}

/// The most cells in one request.
fn capacity(route: &Route, span: Span) -> u16 {
    match route.write_function.get(span.table) {
        Some(WriteFunction::Single) => 1,
        _ => route.max_write_count.get(span.table).unwrap_or(u16::MAX).max(1),
    }
}

impl Batch {
    /// Keeps the order of `changes`, except that one joins an earlier neighbour.
    pub fn gather(route: &Route, points: &[Point], changes: Vec<Change>) -> Vec<Batch> {
        let mut batches: Vec<Batch> = Vec::new();
        // Nothing moves ahead of an action, which may depend on the values before it.
        let mut movable_from = 0;
        for change in changes {
            let point = &points[change.point];
            let is_action = point.access == Access::Action;
            let is_plain = point.write.as_ref().is_some_and(|rule| rule.timeout.is_none());
            let redirected = change.patch.span != point.span;
            batches.push(Batch {
                patch: change.patch.clone(),
                read_span: point.span,
                is_action,
                may_merge: !is_action && is_plain && !redirected,
                changes: vec![change],
            });
            let mut newest = batches.len() - 1;
            if is_action {
                movable_from = batches.len();
            }
            while let Some(other) = (movable_from..batches.len())
                .find(|&other| other != newest && batches[other].fits_with(&batches[newest], route))
            {
                let later = batches.remove(newest.max(other));
                newest = newest.min(other);
                batches[newest].absorb(later);
            }
        }
        batches
    }

    fn fits_with(&self, other: &Batch, route: &Route) -> bool {
        let (one, two) = (self.patch.span, other.patch.span);
        let widest = capacity(route, one).max(one.count).max(two.count);
        let fits =
            |all: Span| all.count <= widest && all.count <= one.count.saturating_add(two.count);
        // A read for the bits that stay must not outgrow the device's read limit.
        let whole = !self.patch.is_partial() && !other.patch.is_partial();
        self.may_merge
            && other.may_merge
            && (whole || one == two)
            && one.hull(two).is_some_and(fits)
    }

    fn absorb(&mut self, other: Batch) {
        let Some(span) = self.patch.span.hull(other.patch.span) else { return };
        let length = usize::from(span.count);
        let mut merged = Patch { span, cells: vec![0; length], keep: vec![u16::MAX; length] };
        for part in [&self.patch, &other.patch] {
            let offset = usize::from(part.span.start - span.start);
            for (index, (cell, keep)) in part.cells.iter().zip(&part.keep).enumerate() {
                merged.cells[offset + index] |= cell;
                merged.keep[offset + index] &= keep;
            }
        }
        (self.patch, self.read_span) = (merged, span);
        self.changes.extend(other.changes);
    }

    /// The requests that write `cells`, the patch with any bits that stay filled in.
    pub fn requests(&self, route: &Route, cells: &[u16]) -> Vec<Request> {
        let span = self.patch.span;
        let request = |start: u16, cells: &[u16]| Request::Write {
            table: span.table,
            start,
            cells: cells.to_vec(),
            single: cells.len() == 1
                && route.write_function.get(span.table) != Some(WriteFunction::Multiple),
        };
        if cells.is_empty() {
            return vec![request(span.start, cells)];
        }
        let capacity = usize::from(capacity(route, span));
        let starts = (span.start..=u16::MAX).step_by(capacity);
        starts.zip(cells.chunks(capacity)).map(|(start, cells)| request(start, cells)).collect()
    }
}
