//! Alarms as binary sensors, with a button to acknowledge those that latch.

use serde_json::json;

use super::{
    entity::{Entity, Scope, slug, title},
    points,
    template::render,
};
use crate::model::{AlarmRule, Device};

pub fn entities<'a>(scope: Scope<'a>, device: &'a Device) -> impl Iterator<Item = Entity> + 'a {
    device.alarms.iter().flat_map(move |rule| {
        let both = [Some(sensor(scope, device, rule)), rule.latch.then(|| button(scope, rule))];
        // An alarm keeps its state while its device is offline, and `offline` is for just then.
        let availability = json!([scope.gateway_availability()]);
        both.into_iter().flatten().map(move |it| it.with("availability", availability.clone()))
    })
}

fn sensor(scope: Scope<'_>, device: &Device, rule: &AlarmRule) -> Entity {
    const PLATFORM: &str = "binary_sensor";
    let (name, own_slug) = (&rule.name, slug(&rule.name));
    let mut namesakes = device.points.iter().filter(|p| points::platform(p) == Some(PLATFORM));
    let taken = namesakes.any(|point| slug(&point.name) == own_slug);
    let object = if taken { format!("{name}_alarm") } else { name.to_string() };
    let topic = scope.topic(&format!("alarm/{name}"));
    (scope.entity(PLATFORM, "alarm", name, &object))
        .with("name", title(rule.label.as_deref(), name))
        .with("device_class", "problem")
        .with("state_topic", topic.as_str())
        .with("value_template", render("value_json['active']"))
        .with("payload_on", "True")
        .with("payload_off", "False")
        .with("json_attributes_topic", topic)
        .with("json_attributes_template", "{{ value or '{}' }}")
}

fn button(scope: Scope<'_>, rule: &AlarmRule) -> Entity {
    let name = &rule.name;
    (scope.entity("button", "ack", name, &format!("{name}_ack")))
        .with("name", format!("{}: acknowledge", title(rule.label.as_deref(), name)))
        .with("command_topic", scope.topic(&format!("alarm/{name}/ack")))
}
