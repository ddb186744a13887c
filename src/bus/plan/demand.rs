//! What a poll needs to read.

use crate::model::{Point, PointId, Span};

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Demand {
    /// Each must lie whole inside one read. Sorted, without repeats.
    pub values: Vec<Span>,
    /// Each holds a value and its exponent, which share a read wherever the limits allow.
    pub ties: Vec<Span>,
}

impl Demand {
    pub fn of(points: &[Point], wanted: impl IntoIterator<Item = PointId>) -> Self {
        let mut demand = Self::default();
        for point in wanted.into_iter().filter_map(|id| points.get(id)) {
            demand.values.push(point.span);
            if let Some(exponent) = point.exponent_from.and_then(|id| points.get(id)) {
                demand.values.push(exponent.span);
                demand.ties.extend(point.span.hull(exponent.span));
            }
        }
        demand.values.sort_unstable();
        demand.values.dedup();
        demand
    }

    /// The values inside `read` that are not part of a wider one, in order.
    pub fn values_within(&self, read: Span) -> Vec<Span> {
        outermost(self.values.iter().copied().filter(|value| read.contains(*value)).collect())
    }
}

/// Drops each span that another contains. Starts and ends then both ascend within a table.
pub fn outermost(mut spans: Vec<Span>) -> Vec<Span> {
    spans.sort_unstable_by_key(|span| (span.table, span.start, std::cmp::Reverse(span.count)));
    spans.dedup_by(|later, earlier| earlier.contains(*later));
    spans
}
