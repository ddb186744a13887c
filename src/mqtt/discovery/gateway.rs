//! The gateway's own diagnostics, from `bridge/availability` and `bridge/stats`.

use serde_json::json;

use super::{
    entity::{Entity, Scope, title},
    template::{literal, render},
};
use crate::{model::Site, mqtt::topic};

const GAUGE: &str = "measurement";
const COUNTER: &str = "total_increasing";

/// Name, expression and state class.
const FIGURES: [(&str, &str, &str); 6] = [
    ("devices_online", "value_json['devices_online']", GAUGE),
    ("devices_offline", "value_json['devices_offline']", GAUGE),
    ("outbox_states", "value_json['outbox']['states']", GAUGE),
    ("outbox_events", "value_json['outbox']['events']", GAUGE),
    ("dropped_states", "value_json['outbox']['dropped_states']", COUNTER),
    ("dropped_events", "value_json['outbox']['dropped_events']", COUNTER),
];

pub fn entities(site: &Site) -> impl Iterator<Item = Entity> {
    let scope = Scope::new(site, None);
    let connection = (scope.entity("binary_sensor", "gateway", "connection", "connection"))
        .with("name", "Connection")
        .with("device_class", "connectivity")
        .with("state_topic", scope.topic("availability"))
        .with("value_template", "{{ value or None }}")
        .with("payload_on", topic::ONLINE)
        .with("payload_off", topic::OFFLINE);
    let figures =
        FIGURES.map(|(name, expression, class)| figure(scope, "gateway", name, expression, class));
    let buses = site.buses.iter().flat_map(move |bus| {
        // The retained figures may be from before this bus was added.
        let stats = format!("value_json['buses'].get({}, {{}})", literal(&bus.name));
        let load = format!("({stats}.load * 100) | round(1) if {stats} else None");
        let late = format!("{stats}.get('late_polls')");
        [
            figure(scope, "bus", &format!("{}_load", bus.name), &load, GAUGE)
                .with("unit_of_measurement", "%")
                .with("suggested_display_precision", 0),
            figure(scope, "bus", &format!("{}_late_polls", bus.name), &late, COUNTER),
        ]
    });
    let all = [connection].into_iter().chain(figures).chain(buses);
    all.map(|entity| entity.with("entity_category", "diagnostic"))
}

fn figure(scope: Scope<'_>, kind: &str, name: &str, expression: &str, class: &str) -> Entity {
    (scope.entity("sensor", kind, name, name))
        .with("name", title(None, name))
        .with("state_class", class)
        .with("state_topic", scope.topic("stats"))
        .with("value_template", render(expression))
        .with("availability", json!([scope.gateway_availability()]))
}
