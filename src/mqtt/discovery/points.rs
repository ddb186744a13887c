//! Points as sensors and controls. The config has checked classes and units against each other.

use rust_decimal::Decimal;

use super::{
    entity::{self, Entity, Scope, title},
    template::{literal, render, table, value_of},
};
use crate::model::{Access, Category, DataType, Device, Point, Value};

const KIND: &str = "point";
/// Home Assistant's limits.
const FINEST_STEP: Decimal = Decimal::from_parts(1, 0, 0, false, 3);
const LONGEST_STATE: u16 = 255;
/// Stands in for a limit that neither the config nor the type gives.
const NO_LIMIT: f64 = 1e15;
/// Classes of meters, which only count up.
const METERS: [&str; 5] = ["energy", "gas", "reactive_energy", "volume", "water"];

/// What a point's values are, for the purpose of showing them.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Shape {
    Trigger,
    Flag,
    Choice,
    Text(u16),
    Number,
}

fn shape(point: &Point) -> Shape {
    let rule = point.write.as_deref();
    // Limits show that the states name only a few special numbers of a range.
    let has_range = rule.is_some_and(|rule| rule.min.is_some() && rule.max.is_some());
    match point.layout.data_type {
        _ if rule.is_some_and(|rule| rule.fixed.is_some()) => Shape::Trigger,
        DataType::Text(length) => Shape::Text(length),
        DataType::Bool if point.states.is_empty() => Shape::Flag,
        DataType::Bool => Shape::Choice,
        _ if point.states.is_empty() || has_range => Shape::Number,
        _ if point.is_writable() || point.presentation.unit.is_none() => Shape::Choice,
        _ => Shape::Number,
    }
}

/// `None` for a point that can be neither seen nor set.
pub fn platform(point: &Point) -> Option<&'static str> {
    match shape(point) {
        shape if point.is_writable() && !point.hidden => Some(match shape {
            Shape::Trigger => "button",
            Shape::Flag => "switch",
            Shape::Choice => "select",
            Shape::Text(_) => "text",
            Shape::Number => "number",
        }),
        _ if !point.is_published() => None,
        Shape::Flag => Some("binary_sensor"),
        _ => Some("sensor"),
    }
}

pub fn keys(device: &Device) -> impl Iterator<Item = String> {
    device.points.iter().filter_map(|point| Some(entity::key(platform(point)?, KIND, &point.name)))
}

pub fn entities<'a>(scope: Scope<'a>, device: &'a Device) -> impl Iterator<Item = Entity> + 'a {
    device.points.iter().filter_map(move |point| Some(entity(scope, point, platform(point)?)))
}

fn entity(scope: Scope<'_>, point: &Point, platform: &str) -> Entity {
    let (shown, writable) = (&point.presentation, point.is_writable());
    let category = shown.category.map(|category| match category {
        Category::Config if writable => "config",
        Category::Config | Category::Diagnostic => "diagnostic",
    });
    let entity = (scope.entity(platform, KIND, &point.name, &point.name))
        .with("name", title(shown.label.as_deref(), &point.name))
        .with("entity_category", category)
        .with("enabled_by_default", shown.rarely_used.then_some(false))
        .with("command_topic", writable.then(|| scope.topic(&format!("set/{}", point.name))));

    let value = value_of(&point.name);
    let (entity, expression) = match shape(point) {
        Shape::Trigger => (entity.with("device_class", shown.device_class.as_deref()), value),
        Shape::Flag => (flag(entity, point), value),
        Shape::Choice => choice(entity, point, &value),
        Shape::Text(length) if writable => text(entity, length, &value),
        Shape::Number if writable => number(entity, point, &value),
        Shape::Number if point.states.is_empty() => (reading(entity, point), value),
        // A sensor with no unit and no class takes names and numbers alike.
        Shape::Text(_) | Shape::Number => (entity, value),
    };
    match point.access != Access::Action && point.is_published() {
        true => entity
            .with("state_topic", scope.topic("state"))
            .with("value_template", render(&expression)),
        false => entity,
    }
}

/// Templates render booleans as Python does.
fn flag(entity: Entity, point: &Point) -> Entity {
    let class = point.presentation.device_class.as_deref();
    let fitting =
        class.filter(|class| matches!(*class, "outlet" | "switch") == point.is_writable());
    let entity = entity.with("device_class", fitting);
    match point.is_writable() {
        true => (entity.with("state_on", "True").with("state_off", "False"))
            .with("payload_on", "true")
            .with("payload_off", "false"),
        false => entity.with("payload_on", "True").with("payload_off", "False"),
    }
}

/// A raw value with no name is no option, and shows as unknown.
fn choice(entity: Entity, point: &Point, value: &str) -> (Entity, String) {
    let mut options: Vec<(&str, String)> = Vec::new();
    for (_, name) in &point.states {
        if options.iter().all(|(known, _)| *known != &**name) {
            options.push((name, option(name)));
        }
    }
    let shown = table(options.iter().map(|(name, option)| (*name, literal(option))));
    let renamed = options.iter().any(|(name, option)| name != option);
    let names = table(options.iter().map(|(name, option)| (option.as_str(), literal(name))));
    let entity = match point.is_writable() {
        true => {
            entity.with("command_template", renamed.then(|| format!("{{{{ {names}[value] }}}}")))
        }
        false => entity.with("device_class", "enum"),
    };
    let options: Vec<_> = options.into_iter().map(|(_, option)| option).collect();
    (entity.with("options", options), format!("{shown}.get({value})"))
}

/// Home Assistant trims a state, and takes some words to mean that there is none.
fn option(name: &str) -> String {
    let name = name.trim();
    match ["", "none", "unknown", "unavailable"].iter().any(|word| name.eq_ignore_ascii_case(word))
    {
        true => format!("({name})"),
        false => name.into(),
    }
}

/// A text entity has no way to be told "no value", except by the word itself where that fits.
fn text(entity: Entity, length: u16, value: &str) -> (Entity, String) {
    let nothing = if usize::from(length) >= "unknown".len() { "unknown" } else { "" };
    let expression = format!("{value} if {value} is string else '{nothing}'");
    (entity.with("max", length.min(LONGEST_STATE)), expression)
}

fn reading(entity: Entity, point: &Point) -> Entity {
    let shown = &point.presentation;
    let (unit, class) = (shown.unit.as_deref(), shown.device_class.as_deref());
    let state_class = shown.state_class.as_deref().or(match class {
        _ if shown.category.is_some() => None,
        Some(class) if METERS.contains(&class) => Some("total_increasing"),
        Some("monetary" | "wind_direction") => None,
        _ => unit.or(class).map(|_| "measurement"),
    });
    let decimals = point.scale.normalize().scale().max(point.offset.normalize().scale());
    let is_quantity = unit.or(class).or(state_class).is_some() || decimals > 0;
    (entity.with("unit_of_measurement", unit).with("device_class", class))
        .with("state_class", state_class)
        .with("suggested_display_precision", (is_quantity && has_step(point)).then_some(decimals))
}

/// Home Assistant logs an error for a state outside the limits, so that shows as unknown.
fn number(entity: Entity, point: &Point, value: &str) -> (Entity, String) {
    let (min, max) = limits(point);
    let step = match point.scale.abs() {
        step if has_step(point) => {
            FINEST_STEP.checked_div(step).and_then(|n| n.ceil().max(Decimal::ONE).checked_mul(step))
        }
        _ => None,
    };
    let class = point.presentation.device_class.as_deref().filter(|class| *class != "enum");
    let entity = (entity.with("min", min).with("max", max).with("mode", "box"))
        .with("step", float(step.unwrap_or(FINEST_STEP)))
        .with("unit_of_measurement", point.presentation.unit.as_deref())
        .with("device_class", class);
    let within = format!("{value} is number and {min:?} <= {value} <= {max:?}");
    if point.states.is_empty() {
        return (entity, format!("{value} if {within} else None"));
    }
    let named = point.states.iter().filter_map(|(raw, name)| {
        let number = in_unit(point, *raw).filter(|number| (min..=max).contains(number))?;
        Some((&**name, format!("{number:?}")))
    });
    (entity, format!("{value} if {within} else {}.get({value})", table(named)))
}

/// The config's limits, tightened to what the type can hold.
fn limits(point: &Point) -> (f64, f64) {
    let range = point.layout.raw_range().filter(|_| has_step(point));
    let ends = range.and_then(|raw| in_unit(point, *raw.start()).zip(in_unit(point, *raw.end())));
    let (one, other) = ends.unwrap_or((-NO_LIMIT, NO_LIMIT));
    let (low, high) = (one.min(other), one.max(other));
    let (min, max) = point.write.as_ref().map_or((None, None), |rule| (rule.min, rule.max));
    let tighten = |limit: Option<Decimal>| limit.and_then(float).map(|it| it.clamp(low, high));
    (tighten(min).unwrap_or(low), tighten(max).unwrap_or(high))
}

fn has_step(point: &Point) -> bool {
    !point.layout.data_type.is_float() && point.exponent_from.is_none()
}

fn in_unit(point: &Point, raw: i128) -> Option<f64> {
    let raw = Decimal::try_from_i128_with_scale(raw, 0).ok()?;
    float(raw.checked_mul(point.scale)?.checked_add(point.offset)?)
}

fn float(number: Decimal) -> Option<f64> {
    Value::from(number).as_f64()
}
