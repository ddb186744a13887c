//! The schema and the docs name exactly the keys that are read.

use serde_json::Value;

use super::{errors, load_files};
use crate::config::{json_schema, keys};

/// The dotted path of every key in the schema, with `1` for the names that users choose.
fn paths(schema: &Value, path: &str, found: &mut Vec<String>) {
    for (key, inner) in schema["properties"].as_object().into_iter().flatten() {
        found.push(format!("{path}{key}"));
        paths(inner, &format!("{path}{key}."), found);
    }
    if schema["additionalProperties"].is_object() {
        paths(&schema["additionalProperties"], &format!("{path}1."), found);
    }
}

#[test]
fn every_key_of_the_schema_is_known_and_read() {
    let mut found = Vec::new();
    paths(&json_schema(), "", &mut found);
    assert!(found.len() > 120, "{found:?}");
    let base = [
        "bus.1.port = '/dev/ttyS0'",
        "device.1.bus = '1'",
        "device.1.slave_id = 1",
        "device.1.point.0.address = '400001'",
        "device.1.point.1.address = '400002'",
        "device.1.point.1.access = 'w'",
        "device.1.alarm.1.point = '0'",
        "device.1.alarm.1.equals = 1",
        "device.1.secondary.on_condition.point = '1.0'",
    ];
    for path in found {
        // No key takes a list of lists, so a key that is read at all must complain about it.
        let others = base.iter().filter(|line| !line.starts_with(&format!("{path} ")));
        let others = others.filter(|line| !line.starts_with(&format!("{path}.")));
        let errors =
            errors(&format!("{}\n{path} = [[]]", others.copied().collect::<Vec<_>>().join("\n")));
        assert!(errors.contains(&format!(": {path}: expected a")), "{path}:\n{errors}");
    }
}

#[test]
fn a_profile_refuses_what_only_a_device_can_say() {
    let config = format!("{}profile = 'p.toml'", super::DEVICE);
    let profile = "writable = true\npoint.p.address = '400001'";
    let errors = load_files(&[("c.toml", config.as_bytes()), ("p.toml", profile.as_bytes())], &[]);
    super::assert_holds(
        &errors.unwrap_err(),
        &["p.toml:1: writable: unknown key", "[device.NAME]"],
    );
}

#[test]
fn the_docs_name_every_key() {
    let docs =
        [include_str!("../../../docs/configuration.md"), include_str!("../../../docs/profiles.md")];
    let mut found: Vec<String> = keys::names(keys::PROFILE).map(Into::into).collect();
    paths(&json_schema(), "", &mut found);
    for key in found.iter().filter_map(|path| path.rsplit('.').next()) {
        let forms =
            [format!("`{key}`"), format!(".{key}"), format!("`{key}."), format!("{key} = ")];
        assert!(docs.iter().any(|page| forms.iter().any(|form| page.contains(form))), "{key}");
    }
}
