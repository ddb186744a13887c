//! The config's JSON Schema, for editors.

use serde_json::{Map, Value, json};

use super::{
    address::TABLES,
    keys::{self, Shape},
};

pub fn json_schema() -> Value {
    let mut schema = describe(&Shape::Table(keys::ROOT));
    schema["$schema"] = "http://json-schema.org/draft-07/schema#".into();
    schema["title"] = "fieldpoll config".into();
    schema
}

fn describe(shape: &Shape) -> Value {
    match shape {
        Shape::Text => json!({ "type": "string" }),
        Shape::Flag => json!({ "type": "boolean" }),
        Shape::Integer => json!({ "type": "integer", "minimum": 0 }),
        Shape::Number => json!({ "type": "number" }),
        Shape::Duration => {
            json!({ "type": "string", "pattern": "^[0-9.]+ ?(us|µs|μs|ms|s|sec|m|min|h|d)$" })
        }
        Shape::Plain => json!({ "type": ["string", "number", "boolean"] }),
        Shape::Word(words) => json!({ "enum": words() }),
        Shape::List(item) => json!({ "type": "array", "items": describe(item) }),
        Shape::Either(one, other) => json!({ "anyOf": [describe(one), describe(other)] }),
        Shape::Map(value) => json!({ "type": "object", "additionalProperties": describe(value) }),
        Shape::PerTable => {
            let each = TABLES.iter().map(|(name, _)| (*name, describe(&Shape::Integer)));
            json!({ "anyOf": [describe(&Shape::Integer), closed_object(each)] })
        }
        Shape::Table(set) => closed_object(set.iter().flat_map(|keys| keys.iter()).map(|key| {
            let mut schema = describe(&key.shape);
            schema["description"] = key.about.into();
            (key.name, schema)
        })),
    }
}

fn closed_object(properties: impl Iterator<Item = (&'static str, Value)>) -> Value {
    let properties: Map<_, _> = properties.map(|(name, schema)| (name.into(), schema)).collect();
    json!({ "type": "object", "properties": properties, "additionalProperties": false })
}
