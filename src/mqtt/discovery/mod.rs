//! Home Assistant's MQTT discovery: one config message for each device, and one for the gateway.
//!
//! Topics, unique ids and entity ids are for ever: users' dashboards and history hang on them.

mod alarms;
mod entity;
mod gateway;
mod points;
mod template;

use std::collections::BTreeSet;

use bytes::Bytes;
use serde::{Serialize, Serializer, ser::SerializeMap};
use serde_json::{Value as Json, json};

use self::entity::{Entity, Scope};
use super::topic;
use crate::model::{Device, Site};

const PRODUCT: &str = env!("CARGO_PKG_NAME");
const VERSION: &str = env!("CARGO_PKG_VERSION");

/// Differs for every pair of base topic and device, in the few characters that are allowed here.
pub fn config_topic(site: &Site, device: &str) -> String {
    let escape = |byte: u8| match byte.is_ascii_alphanumeric() {
        true => char::from(byte).to_string(),
        false => format!("_{byte:02x}"),
    };
    let base: String = site.mqtt.base_topic.bytes().map(escape).collect();
    format!("{}/device/{base}-{device}/config", site.home_assistant.prefix)
}

/// The config of a device or, for `None`, of the gateway.
pub fn config(site: &Site, device: Option<&Device>) -> Bytes {
    removal(site, device, &[])
}

/// The config, with the components of the keys in `removed` taken back.
pub fn removal(site: &Site, device: Option<&Device>, removed: &[&String]) -> Bytes {
    #[derive(Serialize)]
    struct Config<'a> {
        device: Json,
        origin: Json,
        #[serde(flatten)]
        shared: Json,
        components: Components<'a>,
    }
    let scope = Scope::new(site, device);
    let availability =
        [scope.gateway_availability(), json!({ "topic": scope.topic("availability") })];
    let config = Config {
        device: describe(site, device),
        origin: json!({ "name": PRODUCT, "sw_version": VERSION }),
        shared: match device {
            Some(_) => json!({ "availability": availability, "availability_mode": "all" }),
            None => json!({}),
        },
        components: Components { site, device, removed },
    };
    serde_json::to_vec(&config).unwrap_or_default().into()
}

pub fn component_keys(site: &Site, device: Option<&Device>) -> BTreeSet<String> {
    match device {
        // Spares building the settings of every point of a large site at start-up.
        Some(device) => {
            let alarms = alarms::entities(Scope::new(site, Some(device)), device);
            points::keys(device).chain(alarms.map(|entity| entity.key)).collect()
        }
        None => gateway::entities(site).map(|entity| entity.key).collect(),
    }
}

fn describe(site: &Site, device: Option<&Device>) -> Json {
    let base = &site.mqtt.base_topic;
    let identifier = |name: &str| format!("{PRODUCT}:{base}/{name}");
    let Some(device) = device else {
        let name = if base == PRODUCT { base.clone() } else { format!("{PRODUCT} {base}") };
        let identifiers = [identifier(topic::BRIDGE)];
        return json!({
            "identifiers": identifiers, "name": name, "model": "Gateway", "sw_version": VERSION,
        });
    };
    let mut description = json!({
        "identifiers": [identifier(&device.name)],
        "name": device.label.as_deref().unwrap_or(&device.name),
        "via_device": identifier(topic::BRIDGE),
    });
    for (key, text) in [("manufacturer", &device.manufacturer), ("model", &device.model)] {
        if let Some(text) = text {
            description[key] = json!(text);
        }
    }
    description
}

/// Builds each entity as it is written, so that a device with thousands of points stays small.
struct Components<'a> {
    site: &'a Site,
    device: Option<&'a Device>,
    removed: &'a [&'a String],
}

impl Serialize for Components<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut map = serializer.serialize_map(None)?;
        for key in self.removed {
            map.serialize_entry(key, &json!({ "platform": entity::platform_in(key) }))?;
        }
        let write = |entity: Entity| map.serialize_entry(&entity.key, &entity.settings);
        let scope = Scope::new(self.site, self.device);
        match self.device {
            Some(device) => points::entities(scope, device)
                .chain(alarms::entities(scope, device))
                .try_for_each(write),
            None => gateway::entities(self.site).try_for_each(write),
        }?;
        map.end()
    }
}

#[cfg(test)]
mod tests;
