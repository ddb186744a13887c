//! A stand-in for any configured device: its readings move, and its settings keep what is written.

use std::time::Duration;

use fastrand::Rng;
use rust_decimal::{Decimal, prelude::ToPrimitive};

use super::{Instrument, Moment, Motion, Timing};
use crate::{
    model::{Access, DataType, Device, Point, Span, Table, Value},
    sim::{
        cells::Cells,
        message::{Code, NAK_NO_SUCH_ITEM},
    },
};

pub struct Generic {
    signals: Vec<Signal>,
    /// Where a point is written, and where it is read, if those differ.
    redirects: Vec<(Span, Span)>,
    /// Cells that are written and never read.
    actions: Vec<Span>,
}

/// The raw value of one point over time.
struct Signal {
    /// The point without its scale, states and limits, so that it encodes raw values.
    bare: Point,
    shape: Shape,
    /// In seconds.
    period: f64,
    phase: f64,
    /// How often it has changed under [`Motion::Share`].
    changes: u32,
}

enum Shape {
    Fixed(Value),
    /// One after the other.
    Steps(Vec<i128>),
    Wave {
        centre: f64,
        swing: f64,
    },
    Counter {
        start: f64,
        highest: f64,
    },
}

impl Generic {
    pub fn new(device: &Device) -> Self {
        // The same device always plays the same values.
        let seed =
            device.name.bytes().fold(0_u64, |seed, byte| seed.rotate_left(7) ^ u64::from(byte));
        let mut rng = Rng::with_seed(seed);
        let exponents: Vec<_> = device.points.iter().filter_map(|p| p.exponent_from).collect();
        let mut generic = Self { signals: Vec::new(), redirects: Vec::new(), actions: Vec::new() };
        for (id, point) in device.points.iter().enumerate() {
            let written = point.write.as_ref().and_then(|rule| rule.span);
            if point.access == Access::Action {
                generic.actions.push(written.unwrap_or(point.span));
                continue;
            }
            generic.redirects.extend(written.map(|written| (written, point.span)));
            let shape = match exponents.contains(&id) {
                true => Shape::Fixed(Value::Number(Decimal::ZERO)),
                false => shape(point, &device.name, &mut rng),
            };
            let bare = Point::new(point.name.clone(), point.span, point.layout);
            let (period, phase) = (20.0 + 40.0 * rng.f64(), rng.f64());
            generic.signals.push(Signal { bare, shape, period, phase, changes: 0 });
        }
        generic
    }
}

/// A reading that a person would expect to see with this unit.
fn typical(unit: &str) -> Option<f64> {
    Some(match unit {
        "°C" => 22.0,
        "°F" => 72.0,
        "V" => 230.0,
        "A" | "bar" | "kW" => 4.0,
        "Hz" | "%" => 50.0,
        "W" | "VA" | "rpm" | "kWh" => 1200.0,
        "hPa" => 1013.0,
        _ => return None,
    })
}

fn shape(point: &Point, device: &str, rng: &mut Rng) -> Shape {
    let is_setting = point.access == Access::ReadWrite;
    let expected = point.expect.as_ref().and_then(|value| raw_of(point, value));
    let steps = match (point.layout.data_type, expected) {
        (_, Some(raw)) => return Shape::Fixed(raw),
        (DataType::Text(length), _) => {
            return Shape::Fixed(device.get(..length.into()).unwrap_or(device).into());
        }
        _ if !point.states.is_empty() => point.states.iter().map(|(raw, _)| *raw).collect(),
        (DataType::Bool, _) => vec![0, 1],
        _ => Vec::new(),
    };
    if let Some(&first) = steps.first() {
        return Shape::Steps(if is_setting { vec![first] } else { steps });
    }
    let float = |number: Decimal| number.to_f64().unwrap_or(0.0);
    let raw = |value: f64| (value - float(point.offset)) / float(point.scale);
    let range = point.layout.raw_range();
    let (mut lowest, mut highest) =
        range.map_or((-1e30, 1e30), |range| (*range.start() as f64, *range.end() as f64));
    let limits = point.write.as_ref().map(|rule| (rule.min, rule.max)).unwrap_or_default();
    for (min, max) in point.valid.iter().map(|valid| (Some(valid.0), Some(valid.1))).chain([limits])
    {
        let (min, max) = (raw(min.map_or(-1e30, float)), raw(max.map_or(1e30, float)));
        (lowest, highest) = (lowest.max(min.min(max)), highest.min(min.max(max)));
    }
    let wish = point.presentation.unit.as_deref().and_then(typical).map(raw);
    let wish = wish.unwrap_or_else(|| 200.0 + 700.0 * rng.f64());
    let swing = (wish.abs() / 25.0).max(2.0).min((highest - lowest) / 2.0).max(0.0);
    let centre = wish.min(highest - swing).max(lowest + swing);
    match point.presentation.state_class.as_deref() {
        _ if is_setting => Shape::Wave { centre: centre.round(), swing: 0.0 },
        Some("total" | "total_increasing") => Shape::Counter { start: centre, highest },
        _ => Shape::Wave { centre, swing },
    }
}

fn raw_of(point: &Point, value: &Value) -> Option<Value> {
    let cells = point.encode(value, None).ok()?.cells;
    Point::new(point.name.clone(), point.span, point.layout).decode(&cells, None).ok()
}

impl Signal {
    /// `turns` counts the periods gone by.
    fn show(&self, cells: &mut Cells, turns: f64) {
        let number = |raw: f64| {
            let digits = if self.bare.layout.data_type.is_float() { 2 } else { 0 };
            Value::from(Decimal::new((raw * 10_f64.powi(digits)).round() as i64, digits as u32))
        };
        let value = match &self.shape {
            Shape::Fixed(value) => value.clone(),
            Shape::Steps(steps) => {
                let raw = steps.get((turns * 4.0) as usize % steps.len()).copied().unwrap_or(0);
                // A signed type's state may be given as a bit pattern.
                let range = self.bare.layout.raw_range().filter(|range| raw > *range.end());
                let raw = range.map_or(raw, |range| raw - 2 * (range.end() + 1));
                Value::Number(Decimal::try_from_i128_with_scale(raw, 0).unwrap_or_default())
            }
            Shape::Wave { centre, swing } => {
                // A triangle, unlike a sine, never lingers.
                number(centre + swing * (4.0 * ((turns + self.phase).fract() - 0.5).abs() - 1.0))
            }
            Shape::Counter { start, highest } => number((start + turns * 40.0).min(*highest)),
        };
        if let Ok(patch) = self.bare.encode(&value, None) {
            let span = patch.span;
            cells.drive(span.table, span.start, &patch.over(&cells.read(span)));
        }
    }

    fn moves(&self) -> bool {
        match &self.shape {
            Shape::Fixed(_) => false,
            Shape::Steps(steps) => steps.len() > 1,
            Shape::Wave { swing, .. } => *swing > 0.0,
            Shape::Counter { .. } => true,
        }
    }
}

impl Instrument for Generic {
    fn timing(&self) -> Timing {
        Timing::replying_after(2)
    }

    fn install(&mut self, cells: &mut Cells) {
        self.signals.iter().for_each(|signal| signal.show(cells, 0.0));
        self.signals.retain(Signal::moves);
    }

    fn advance(&mut self, cells: &mut Cells, moment: Moment) {
        let asked =
            self.signals.iter_mut().filter(|signal| signal.bare.span.overlaps(moment.asked));
        for signal in asked {
            match moment.motion {
                Motion::Natural => signal.show(cells, moment.age / signal.period),
                Motion::Share(share) if moment.rng.f64() < share => {
                    signal.changes = signal.changes.wrapping_add(1);
                    signal.show(cells, f64::from(signal.changes) * 0.27);
                }
                Motion::Share(_) | Motion::Still => {}
            }
        }
    }

    fn check_read(&self, cells: &Cells, span: Span) -> Result<(), Code> {
        match span.table {
            Table::Smc(_) if !cells.has(span.table, 0) => Err(NAK_NO_SUCH_ITEM),
            _ => Ok(()),
        }
    }

    fn write(&mut self, cells: &mut Cells, span: Span, values: &[u16]) -> Result<Duration, Code> {
        let redirected = self.redirects.iter().filter(|(written, _)| written.overlaps(span));
        if !values.is_empty() && !self.actions.contains(&span) && redirected.clone().count() == 0 {
            self.check_read(cells, span)?;
        }
        if !values.is_empty() {
            cells.pin(span, values);
        }
        for &(written, read) in redirected {
            cells.pin(read, &cells.read(written));
        }
        Ok(Duration::ZERO)
    }
}
