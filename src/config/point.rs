//! `[point.NAME]` → a point. References to other points are resolved afterwards.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use rust_decimal::Decimal;

use super::{
    Flaw,
    errors::quoted,
    keys,
    layout::{Addressing, read_layout},
    presentation::Presentations,
    scalar,
    section::Section,
    source::{Entry, typing::fold},
    write_rule::read_write_rule,
};
use crate::model::{Access, DataType, Layout, Name, Period, Point, Quality, Value};

pub const QUALITIES: [(&str, Quality); 4] = [
    ("over_range", Quality::OverRange),
    ("under_range", Quality::UnderRange),
    ("invalid", Quality::Invalid),
    ("device_fault", Quality::DeviceFault),
];

#[derive(PartialEq)]
pub struct PointDefaults {
    pub addressing: Addressing,
    pub interval: Duration,
}

/// `None` if the point has no sound address and type. Its other keys are checked all the same.
pub fn read_point(
    name: Name,
    section: Section<'_>,
    defaults: &PointDefaults,
    presentations: &mut Presentations,
) -> Option<Point> {
    let placed = read_layout(section, defaults.addressing);
    let layout = placed.map(|(_, layout)| layout);
    let period = section.get("interval", period).unwrap_or(Period::Every(defaults.interval));
    let scale = section.get("scale", scale).unwrap_or(Decimal::ONE);
    let offset = section.get("offset", scalar::decimal).unwrap_or_default();
    let states = section.read("states", |table| raw_map(table, layout, state_name));
    let quality = |entry: Entry<'_>| entry.parse(|text| scalar::keyword(text, &QUALITIES));
    let invalid = section.read("invalid", |table| raw_map(table, layout, quality));
    let valid = section.read("valid", valid_range);
    let deadband = section.get("deadband", not_negative);
    let mut point = placed.map(|(span, layout)| Point {
        name,
        span,
        layout,
        period,
        access: Access::Read,
        hidden: false,
        scale,
        offset,
        exponent_from: None,
        states: states.unwrap_or_default(),
        invalid: invalid.unwrap_or_default(),
        valid,
        expect: None,
        deadband,
        write: None,
        presentation: presentations.blank(),
    });
    read_write_rule(section, point.as_mut(), defaults.addressing);
    presentations.read(section, point.as_mut());
    let mut point = point?;
    point.expect = section.read("expect", |entry| reading_of(&point, entry)).map(Box::new);
    if !is_numeric(&point) {
        let keys = ["scale", "offset", "exponent_from", "valid", "deadband", "min", "max"];
        section.forbid(&keys, "this needs a number, and the point is a bool or a string");
    }
    if matches!(point.layout.data_type, DataType::Text(_)) {
        section.forbid(&["states", "invalid"], "a string has no raw number");
    }
    Some(point)
}

pub fn is_numeric(point: &Point) -> bool {
    !matches!(point.layout.data_type, DataType::Bool | DataType::Text(_))
}

pub fn not_negative(text: &str) -> Result<Decimal, Flaw> {
    match scalar::decimal(text)? {
        number if number < Decimal::ZERO => Err(Flaw::new("this cannot be negative")),
        number => Ok(number),
    }
}

/// A value that readings are compared with, in the form that they have.
pub fn reading_of(point: &Point, entry: Entry<'_>) -> Option<Value> {
    let text = entry.text()?;
    let names = || point.states.iter().map(|(_, name)| name);
    let named = (names().find(|name| ***name == *text))
        .or_else(|| names().find(|name| name.eq_ignore_ascii_case(&fold(text))));
    if let Some(name) = named {
        return Some(Value::Text(name.clone()));
    }
    let state = |raw: Decimal| {
        let is_it = |key: i128| Value::from(raw).as_integer() == Some(point.state_raw(key));
        point.states.iter().find(|(key, _)| is_it(*key)).map(|(_, name)| Value::Text(name.clone()))
    };
    let value = match point.layout.data_type {
        DataType::Text(_) => Ok(text.into()),
        DataType::Bool => scalar::flag(&fold(text))
            .map(|flag| state(u8::from(flag).into()).unwrap_or(Value::Bool(flag))),
        _ => scalar::decimal(&fold(text)).map(|number| state(number).unwrap_or(number.into())),
    };
    entry.check(value.map_err(|flaw| {
        match point.states.is_empty() {
            true => flaw,
            false => Flaw::new(format!("{} is not a state of `{}`", quoted(text), point.name))
                .choose(text, names().map(|name| &**name)),
        }
    }))
}

fn period(text: &str) -> Result<Period, Flaw> {
    match text.eq_ignore_ascii_case("once") {
        true => Ok(Period::Once),
        false => scalar::period(text).map(Period::Every),
    }
}

fn scale(text: &str) -> Result<Decimal, Flaw> {
    match scalar::decimal(text)? {
        scale if scale.is_zero() => {
            Err(Flaw::new("a scale of 0 would make every reading the same"))
        }
        scale => Ok(scale),
    }
}

fn state_name(entry: Entry<'_>) -> Option<Arc<str>> {
    match entry.text()?.trim() {
        "" => entry.check(Err(Flaw::new("the state has no name"))),
        name if name.len() == entry.raw().len() => Some(entry.raw().clone()),
        name => Some(name.into()),
    }
}

/// A table whose keys are raw values. A key may also be the bit pattern of a signed or BCD value.
fn raw_map<T>(
    table: Entry<'_>,
    layout: Option<Layout>,
    read: impl Fn(Entry<'_>) -> Option<T>,
) -> Option<Box<[(i128, T)]>> {
    let width = layout.and_then(|layout| layout.field.map(|f| f.width).or(layout.data_type.bits()));
    let range = match (layout.and_then(Layout::raw_range), width) {
        (Some(range), Some(width)) => *range.start()..=(1 << width) - 1,
        (Some(range), None) => range,
        (None, _) => i64::MIN.into()..=u64::MAX.into(),
    };
    let mut seen = BTreeMap::new();
    let pairs = table.table()?.children().filter_map(|entry| {
        let (raw, value) = (entry.check(scalar::integer(entry.key(), range.clone())), read(entry));
        if let Some(first) = seen.insert(raw?, entry.key()) {
            entry.report(Flaw::new(format!("this is the same raw value as `{first}`")));
        }
        raw.zip(value)
    });
    Some(pairs.collect())
}

fn valid_range(table: Entry<'_>) -> Option<Box<(Decimal, Decimal)>> {
    let (min, max) = Section([table.table_of(keys::VALID)]).limits();
    Some(Box::new((min.unwrap_or(Decimal::MIN), max.unwrap_or(Decimal::MAX))))
}
