//! The cells that one poll has collected, and the readings in them.

use crate::model::{Point, Quality, Reading, Span};

#[derive(Debug, Default)]
pub struct Blocks(Vec<(Span, Result<Vec<u16>, Quality>)>);

impl Blocks {
    /// Records a read's cells, or the quality that its points get instead.
    pub fn push(&mut self, read: Span, cells: Result<Vec<u16>, Quality>) {
        self.0.push((read, cells));
    }

    pub fn covers(&self, span: Span) -> bool {
        self.0.iter().any(|(read, _)| read.contains(span))
    }

    /// The cells of `span` from the latest read that held all of `within`.
    fn cells_within(&self, within: Span, span: Span) -> Option<Result<&[u16], Quality>> {
        let (read, cells) = self.0.iter().rev().find(|(read, _)| read.contains(within))?;
        match cells {
            Ok(cells) => read.slice(cells, span).map(Ok),
            Err(quality) => Some(Err(*quality)),
        }
    }

    pub fn cells(&self, span: Span) -> Option<&[u16]> {
        self.cells_within(span, span)?.ok()
    }

    /// `absent` gives the quality of a span that was not read.
    pub fn reading(
        &self,
        points: &[Point],
        point: &Point,
        absent: impl Fn(Span) -> Quality,
    ) -> Reading {
        let exponent = point.exponent_from.and_then(|id| points.get(id));
        let shared = exponent.and_then(|e| e.span.hull(point.span)).filter(|tie| self.covers(*tie));
        let cells = |span: Span| {
            self.cells_within(shared.unwrap_or(span), span).unwrap_or_else(|| Err(absent(span)))
        };
        let exponent = exponent.map(|exponent| exponent.decode(cells(exponent.span)?, None));
        point.decode(cells(point.span)?, exponent.as_ref())
    }
}
