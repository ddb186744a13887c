//! A command's payload → checked values, or a refusal for each of its points.

use std::{collections::HashSet, fmt};

use serde::{
    Deserialize, Deserializer,
    de::{MapAccess, Visitor},
};
use serde_json::value::RawValue;

use crate::model::{Device, Outcome, Point, PointId, Value};

/// Enough for the longest Modbus write.
const MAX_VALUES: usize = 2000;
/// The id is repeated in the result of every point.
const MAX_ID_BYTES: usize = 256;

/// A command as it was sent, not yet checked against a device.
#[derive(Debug)]
pub struct Command {
    /// The sender's own mark, any JSON.
    pub id: Option<Box<RawValue>>,
    /// `Err` for a payload in which no point can be made out.
    pub values: Result<Vec<Assignment>, Outcome>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Assignment {
    pub point: String,
    pub given: Given,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Given {
    /// A number keeps the digits that it was sent with.
    Text(String),
    /// Enough to run an action that takes no value; for any other point, this refusal.
    NoValue(Outcome),
    Oversized,
}

impl Command {
    /// The payload of `DEVICE/set/POINT`; `None` if it was too large to be read.
    pub fn plain(point: &str, payload: Option<&[u8]>) -> Self {
        let given = match payload.map(std::str::from_utf8) {
            None => Given::Oversized,
            Some(Ok(text)) => Given::Text(text.into()),
            Some(Err(_)) => Given::NoValue(malformed("the payload is not UTF-8 text")),
        };
        Self { id: None, values: Ok(vec![Assignment { point: point.into(), given }]) }
    }

    /// The payload of `DEVICE/set`; `None` if it was too large to be read.
    pub fn json(payload: Option<&[u8]>) -> Self {
        let fields = payload.ok_or_else(oversized).and_then(|json| members(json, "the payload"));
        let fields = match fields {
            Ok(fields) => fields,
            Err(refusal) => return Self { id: None, values: Err(refusal) },
        };
        let id = fields.iter().find(|(key, _)| key == "id").map(|(_, id)| *id);
        if id.is_some_and(|id| id.get().len() > MAX_ID_BYTES) {
            let message = format!("the id is longer than {MAX_ID_BYTES} bytes");
            return Self { id: None, values: Err(Outcome::refused("too_large", message)) };
        }
        Self { id: id.map(RawValue::to_owned), values: assignments(&fields) }
    }
}

/// Checks every value, so that either all are written or none. The refusals are in the same order.
pub fn check_all(
    device: &Device,
    values: &[Assignment],
) -> Result<Vec<(PointId, Value)>, Vec<Outcome>> {
    let checked: Vec<_> = values.iter().map(|value| check(device, value)).collect();
    let Some((culprit, _)) = values.iter().zip(&checked).find(|(_, result)| result.is_err()) else {
        return Ok(checked.into_iter().flatten().collect());
    };
    let bystander = Outcome::refused_with(shortened(&culprit.point));
    Err(checked.into_iter().map(|result| result.err().unwrap_or(bystander.clone())).collect())
}

/// Checks one value against the device's points, the config's leave to write, and the limits.
pub fn check(device: &Device, value: &Assignment) -> Result<(PointId, Value), Outcome> {
    let found = device.point_id(&value.point).and_then(|id| Some((id, device.points.get(id)?)));
    let (id, point) = found.ok_or_else(|| unknown_point(device, &value.point))?;
    check_writable(device, point)?;
    let text = match &value.given {
        Given::Text(text) => text,
        Given::NoValue(_) if point.takes_no_value() => "",
        Given::NoValue(refusal) => return Err(refusal.clone()),
        Given::Oversized => return Err(oversized()),
    };
    Ok((id, point.parse(text)?))
}

fn check_writable(device: &Device, point: &Point) -> Result<(), Outcome> {
    let (name, table) = (&point.name, format!("[device.{}]", device.name));
    let message = match &point.write {
        Some(rule) if rule.allowed => return Ok(()),
        Some(rule) if rule.guarded => format!(
            "{name} is guarded; to allow writing it, name it under {table}: writable = [\"{name}\"]"
        ),
        Some(_) => format!(
            "the config does not allow writing {name}; under {table}, set writable = true or \
             name it: writable = [\"{name}\"]"
        ),
        None if point.span.table.is_writable() && device.profile.is_none() => {
            format!("{name} is read-only; to allow writing it, give the point access = \"rw\"")
        }
        None => format!("{name} is read-only"),
    };
    Err(Outcome::refused("not_writable", message))
}

fn unknown_point(device: &Device, name: &str) -> Outcome {
    let name = shortened(name);
    let mut message = format!("{} has no point {name:?}", device.name);
    // Bounded, because one command may hold thousands of wrong names.
    let may_be_near =
        |point: &&Point| point.is_writable() && point.name.len().abs_diff(name.len()) <= 2;
    let candidates = device.points.iter().filter(may_be_near).take(50);
    let near = candidates.map(|point| (strsim::levenshtein(name, &point.name), &point.name)).min();
    if let Some((..=2, near)) = near {
        message += &format!("; did you mean {near}?");
    }
    Outcome::refused("unknown_point", message)
}

/// Enough of a sender's name for something to recognise it.
pub(super) fn shortened(name: &str) -> &str {
    name.char_indices().nth(64).and_then(|(end, _)| name.get(..end)).unwrap_or(name)
}

fn oversized() -> Outcome {
    Outcome::refused("too_large", "the payload is larger than 64 KiB")
}

fn malformed(problem: impl fmt::Display) -> Outcome {
    Outcome::refused("malformed", problem.to_string())
}

fn misshapen(problem: impl fmt::Display) -> Outcome {
    malformed(format_args!(r#"{problem}; send {{"id":"any","values":{{"POINT":VALUE}}}}"#))
}

fn assignments(fields: &[(String, &RawValue)]) -> Result<Vec<Assignment>, Outcome> {
    if let Some((key, _)) = fields.iter().find(|(key, _)| key != "id" && key != "values") {
        return Err(misshapen(format_args!("unknown key {:?}", shortened(key))));
    }
    let values = fields.iter().find(|(key, _)| key == "values");
    let (_, values) = values.ok_or_else(|| misshapen("\"values\" is missing"))?;
    let values = members(values.get().as_bytes(), "\"values\"")?;
    match values.len() {
        0 => Err(misshapen("\"values\" is empty")),
        1..=MAX_VALUES => Ok(values
            .into_iter()
            .map(|(point, value)| Assignment { point, given: given(value.get()) })
            .collect()),
        _ => Err(Outcome::refused("too_large", format!("more than {MAX_VALUES} values"))),
    }
}

fn given(json: &str) -> Given {
    let no_value = |what| Given::NoValue(Outcome::refused("bad_value", what));
    match json.as_bytes().first() {
        Some(b'"') => serde_json::from_str(json)
            .map_or_else(|_| no_value("the text has a broken escape"), Given::Text),
        Some(b'n' | b'[' | b'{') => no_value("a value is a number, true, false or text"),
        _ => Given::Text(json.into()),
    }
}

/// The members of a JSON object. A repeated key is refused: which value was meant is unknown.
fn members<'a>(json: &'a [u8], what: &str) -> Result<Vec<(String, &'a RawValue)>, Outcome> {
    let Members(members) = serde_json::from_slice(json).map_err(|error| match error.is_data() {
        true => misshapen(format_args!("{what} is not a JSON object")),
        false => misshapen(format_args!("{what} is not JSON: {error}")),
    })?;
    let mut seen = HashSet::new();
    if let Some((key, _)) = members.iter().find(|(key, _)| !seen.insert(key)) {
        return Err(malformed(format_args!("{:?} is given twice", shortened(key))));
    }
    Ok(members)
}

/// Unlike a map, this keeps order and repeated keys.
struct Members<'a>(Vec<(String, &'a RawValue)>);

impl<'de> Deserialize<'de> for Members<'de> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Members(Vec::new()))
    }
}

impl<'de> Visitor<'de> for Members<'de> {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut map: A) -> Result<Self, A::Error> {
        while let Some(member) = map.next_entry()? {
            self.0.push(member);
        }
        Ok(self)
    }
}
