//! Whether what a device reported is a cause for alarm.

use std::cmp::Ordering;

use rust_decimal::Decimal;

use crate::model::{PointId, Quality, Reading, Trigger, Value};

/// What was learned about a device.
#[derive(Clone, Copy, Debug)]
pub enum Evidence<'a> {
    Poll {
        /// The points that this poll read, in the order of their ids.
        readings: &'a [(PointId, Reading)],
        exceptions: &'a [u8],
    },
    Offline,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Verdict {
    Abnormal,
    Normal,
    /// The reading is missing or bad, so nobody can tell.
    Unknown,
}

impl From<bool> for Verdict {
    fn from(abnormal: bool) -> Self {
        if abnormal { Verdict::Abnormal } else { Verdict::Normal }
    }
}

/// The little that a trigger must remember between polls.
#[derive(Clone, Debug, Default)]
pub(super) struct Sensor {
    /// The side of the limit that was crossed last. Hysteresis applies to that limit alone.
    crossed: Option<Ordering>,
    /// The points whose reads brought the watched exception.
    refused: Vec<PointId>,
}

impl Sensor {
    /// The verdict and the reading behind it; `None` if the evidence is about other points.
    pub fn judge<'a>(
        &mut self,
        trigger: &Trigger,
        evidence: Evidence<'a>,
        tripped: bool,
    ) -> Option<(Verdict, Option<&'a Reading>)> {
        let Evidence::Poll { readings, exceptions } = evidence else {
            let watched = *trigger == Trigger::Offline;
            return Some((if watched { Verdict::Abnormal } else { Verdict::Unknown }, None));
        };
        let reading_of = |point: &PointId| {
            let index = readings.binary_search_by_key(point, |(id, _)| *id).ok()?;
            readings.get(index).map(|(_, reading)| reading)
        };
        match trigger {
            Trigger::Offline => Some((Verdict::Normal, None)),
            Trigger::Exception(code) => {
                Some((self.judge_refusals(exceptions.contains(code), readings)?, None))
            }
            Trigger::Equals { point, value } => {
                let reading = reading_of(point)?;
                let verdict = reading.as_ref().map_or(Verdict::Unknown, |v| (v == value).into());
                Some((verdict, Some(reading)))
            }
            Trigger::Limit { point, above, below, hysteresis } => {
                let reading = reading_of(point)?;
                let band = if tripped { *hysteresis } else { Decimal::ZERO };
                Some((self.judge_limits(reading, *above, *below, band), Some(reading)))
            }
        }
    }

    fn judge_limits(
        &mut self,
        reading: &Reading,
        above: Option<Decimal>,
        below: Option<Decimal>,
        band: Decimal,
    ) -> Verdict {
        for (limit, side, inward) in
            [(above, Ordering::Greater, -band), (below, Ordering::Less, band)]
        {
            let Some(limit) = limit else { continue };
            let widened = self.crossed.is_none_or(|crossed| crossed == side);
            let limit = if widened { limit.saturating_add(inward) } else { limit };
            match position(reading, limit) {
                None => return Verdict::Unknown,
                Some(position) if position == side => {
                    self.crossed = Some(side);
                    return Verdict::Abnormal;
                }
                Some(_) => {}
            }
        }
        Verdict::Normal
    }

    /// Points have their own periods, so a poll of others says nothing of those that were refused.
    fn judge_refusals(&mut self, seen: bool, readings: &[(PointId, Reading)]) -> Option<Verdict> {
        let points = |refused: bool| {
            let failed = |r: &Reading| matches!(r, Err(Quality::Refused | Quality::DeviceFault));
            readings.iter().filter(move |(_, r)| failed(r) == refused).map(|(id, _)| *id)
        };
        if seen {
            self.refused.extend(points(true));
            self.refused.sort_unstable();
            self.refused.dedup();
            return Some(Verdict::Abnormal);
        }
        let recovered = self.refused.is_empty()
            || points(false).any(|id| self.refused.binary_search(&id).is_ok());
        recovered.then(|| {
            self.refused.clear();
            Verdict::Normal
        })
    }
}

fn position(reading: &Reading, limit: Decimal) -> Option<Ordering> {
    match reading {
        Ok(value) => value.compare(&Value::Number(limit)),
        Err(Quality::OverRange) => Some(Ordering::Greater),
        Err(Quality::UnderRange) => Some(Ordering::Less),
        Err(_) => None,
    }
}
