//! A device's latest readings, and which of them are news.

use jiff::Timestamp;
use rust_decimal::Decimal;
use serde::{Serialize, Serializer};

use super::output::{milliseconds, to_json};
use crate::model::{Point, PointId, Quality, Reading, Value};

/// Both lists are indexed by [`PointId`].
#[derive(Debug)]
pub(super) struct Readings {
    latest: Vec<Reading>,
    published: Vec<Reading>,
}

impl Readings {
    pub fn new(points: usize) -> Self {
        let pending = vec![Err(Quality::Pending); points];
        Self { latest: pending.clone(), published: pending }
    }

    pub fn latest(&self) -> &[Reading] {
        &self.latest
    }

    pub fn forget(&mut self, quality: Quality) {
        self.latest.fill(Err(quality));
    }

    /// Takes in a poll's readings, and tells whether any is worth a message.
    pub fn update(&mut self, points: &[Point], readings: &[(PointId, Reading)]) -> bool {
        let mut news = false;
        for (id, reading) in readings {
            let slots = (points.get(*id), self.latest.get_mut(*id), self.published.get(*id));
            if let (Some(point), Some(latest), Some(published)) = slots {
                news = news || is_news(point, published, reading);
                latest.clone_from(reading);
            }
        }
        news
    }

    /// Whether any reading at all is worth a message.
    pub fn has_news(&self, points: &[Point]) -> bool {
        let mut all = points.iter().zip(&self.published).zip(&self.latest);
        all.any(|((point, published), latest)| is_news(point, published, latest))
    }

    /// The `state` payload.
    pub fn state(&self, points: &[Point], time: Timestamp, seq: u64) -> Vec<u8> {
        let shown = || points.iter().zip(&self.latest).filter(|(point, _)| point.is_published());
        let values = shown().map(|(point, reading)| (&point.name, reading.as_ref().ok()));
        let quality =
            shown().filter_map(|(point, reading)| Some((&point.name, reading.as_ref().err()?)));
        to_json(&State { time, seq, values: Entries(values), quality: Entries(quality) })
    }

    /// Notes the latest readings as published, and shows `each` one with whether it had changed.
    pub fn mark_published(
        &mut self,
        points: &[Point],
        mut each: impl FnMut(&Point, &Reading, bool),
    ) {
        for ((point, published), latest) in points.iter().zip(&mut self.published).zip(&self.latest)
        {
            if point.is_published() {
                each(point, latest, published.as_ref().ok() != latest.as_ref().ok());
                published.clone_from(latest);
            }
        }
    }
}

fn is_news(point: &Point, published: &Reading, latest: &Reading) -> bool {
    point.is_published()
        && published != latest
        && match (published, latest, point.deadband) {
            (Ok(old), Ok(new), Some(band)) => !is_within(old, new, band),
            _ => true,
        }
}

fn is_within(old: &Value, new: &Value, band: Decimal) -> bool {
    if let (Value::Number(old), Value::Number(new)) = (old, new) {
        return new.checked_sub(*old).is_some_and(|step| step.abs() < band);
    }
    let step = old.as_f64().zip(new.as_f64()).map(|(old, new)| (new - old).abs());
    step.zip(Value::Number(band).as_f64()).is_some_and(|(step, band)| step < band)
}

#[derive(Serialize)]
struct State<V, Q> {
    #[serde(serialize_with = "milliseconds")]
    time: Timestamp,
    seq: u64,
    values: V,
    quality: Q,
}

/// Pairs that are written as a JSON object, without being collected first.
pub(super) struct Entries<I>(pub I);

impl<K: Serialize, V: Serialize, I: Iterator<Item = (K, V)> + Clone> Serialize for Entries<I> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.0.clone())
    }
}
