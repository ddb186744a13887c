//! The cells that a command names: a point of the config, or an address.

use serde_json::{Value as Json, json};

use super::{CellCommand, no_such, parse};
use crate::{
    config::scalar,
    model::{self, DataType, Layout, Point, Quality, Reading, Span, Table, Value},
    sim::Device,
};

pub enum Target<'a> {
    /// A point, and the one that supplies its exponent.
    Point(&'a Point, Option<&'a Point>),
    Cells(Span),
}

impl<'a> Target<'a> {
    pub fn find(device: &'a model::Device, name: &str) -> Result<Self, String> {
        if name.contains(':') {
            return parse::range(name).map(Target::Cells);
        }
        let points = || device.points.iter();
        let unknown = || no_such("point", name, points().map(|point| &*point.name));
        let point = points().find(|point| &*point.name == name).ok_or_else(unknown)?;
        Ok(Target::Point(point, point.exponent_from.and_then(|id| device.points.get(id))))
    }

    pub fn apply(&self, device: &mut Device, command: CellCommand) -> Result<Json, String> {
        let (&Target::Point(&Point { span, .. }, _) | &Target::Cells(span)) = self;
        let sized = |cells: &[u16]| Span { count: cells.len() as u16, ..span };
        match (command, self) {
            (CellCommand::Get, Target::Cells(_)) => return Ok(json!(device.get(span))),
            (CellCommand::Get, Target::Point(point, exponent)) => {
                let reading = point.decode(&device.get(span), read(device, *exponent).as_ref());
                return Ok(reading.map_or_else(|quality| json!(quality), |value| json!(value)));
            }
            (CellCommand::Set(text), _) => {
                let cells = self.cells_for(device, &text)?;
                device.set(sized(&cells), &cells);
            }
            (CellCommand::Alternate(first, second), _) => {
                let first = self.cells_for(device, &first)?;
                device.alternate(sized(&first), &first, &self.cells_for(device, &second)?);
            }
            (CellCommand::Release, _) => device.release(span),
        }
        Ok(Json::Null)
    }

    fn cells_for(&self, device: &Device, text: &str) -> Result<Vec<u16>, String> {
        match *self {
            Target::Cells(span) => raw_cells(span, text),
            Target::Point(point, exponent) => {
                if let Some(cells) = no_reading(point, text) {
                    return Ok(cells);
                }
                // The instrument can hold values that no master may write.
                let point = Point { write: None, ..point.clone() };
                let patch = (point.parse(text))
                    .and_then(|value| point.encode(&value, read(device, exponent).as_ref()));
                Ok(patch.map_err(|refusal| refusal.to_string())?.over(&device.get(point.span)))
            }
        }
    }
}

fn read(device: &Device, point: Option<&Point>) -> Option<Reading> {
    point.map(|point| point.decode(&device.get(point.span), None))
}

fn raw_cells(span: Span, text: &str) -> Result<Vec<u16>, String> {
    let allowed = if span.table.holds_bits() { 0..=1 } else { -32_768..=65_535 };
    let cell = |word| scalar::integer::<i32>(word, allowed.clone()).map(|cell| cell as u16);
    let cells: Result<Vec<u16>, _> = text.split([' ', ',']).map(cell).collect();
    match cells.map_err(|flaw| flaw.to_string())? {
        cells if cells.len() == 1 => Ok(cells.repeat(span.count.into())),
        cells if usize::from(span.start) + cells.len() < Span::ADDRESS_END as usize => Ok(cells),
        _ => Err("the values run past the last address".into()),
    }
}

/// The cells by which an instrument says that it has no reading, if `text` names such a quality.
fn no_reading(point: &Point, text: &str) -> Option<Vec<u16>> {
    if let Table::Smc(_) = point.span.table {
        let marks = [(Quality::OverRange, b'H'), (Quality::UnderRange, b'L')];
        let (_, mark) = marks.into_iter().find(|(quality, _)| quality.name() == text)?;
        return Some(vec![mark.into(); point.span.count.into()]);
    }
    let &(raw, _) = point.invalid.iter().find(|(_, quality)| quality.name() == text)?;
    let data_type = match point.layout.data_type.bits()? {
        16 => DataType::U16,
        32 => DataType::U32,
        _ => DataType::U64,
    };
    let pattern = raw.rem_euclid(1 << data_type.bits()?) as u64;
    let bare = Point::new(point.name.clone(), point.span, Layout { data_type, ..point.layout });
    Some(bare.encode(&Value::Number(pattern.into()), None).ok()?.cells)
}
