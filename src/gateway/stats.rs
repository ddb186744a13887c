//! The payload of `bridge/stats`.

use std::{collections::HashMap, time::Duration};

use jiff::Timestamp;
use serde::Serialize;

use super::{
    Gateway,
    output::{milliseconds, to_json},
    readings::Entries,
};
use crate::{
    bus::{BusStatus, Counts, Health, StationKey, StationStatus},
    model::{Bus, Role},
};

#[derive(Serialize)]
struct Stats<B, D, O> {
    #[serde(serialize_with = "milliseconds")]
    time: Timestamp,
    version: &'static str,
    uptime_s: u64,
    devices_online: usize,
    devices_offline: usize,
    buses: B,
    devices: D,
    outbox: O,
}

#[derive(Serialize)]
struct BusStats<'a> {
    port: String,
    error: Option<&'a str>,
    load: f64,
    stretch: f64,
    late_polls: u64,
}

#[derive(Serialize)]
struct DeviceStats<'a> {
    online: Option<bool>,
    route: Role,
    #[serde(flatten)]
    in_use: StationStats<'a>,
    /// The route that is not in use.
    #[serde(skip_serializing_if = "Option::is_none")]
    standby: Option<StationStats<'a>>,
}

#[derive(Serialize)]
struct StationStats<'a> {
    bus: &'a str,
    slave_id: u8,
    health: Health,
    reply_time_ms: Option<f64>,
    #[serde(flatten)]
    counts: Counts,
}

pub fn stats_payload(
    gateway: &Gateway,
    buses: &[(&Bus, BusStatus)],
    outbox: impl Serialize,
    time: Timestamp,
    uptime: Duration,
) -> Vec<u8> {
    let stations = buses.iter().flat_map(|(_, status)| &status.stations);
    let stations: HashMap<&StationKey, &StationStatus> = stations.map(|s| (&s.key, s)).collect();
    let bus_stats = buses.iter().map(|(bus, status)| {
        let stats = BusStats {
            port: bus.port.to_string(),
            error: status.link_error.as_deref(),
            load: thousandths(status.load),
            stretch: thousandths(status.stretch),
            late_polls: status.late_polls,
        };
        (&bus.name, stats)
    });
    let device_stats = gateway.devices().map(|state| {
        let device = state.device();
        let station = |role| {
            let route = device.route(role);
            let status = stations.get(&StationKey { device: device.name.clone(), role });
            let reply_time = status.and_then(|status| status.reply_time);
            StationStats {
                bus: &route.bus,
                slave_id: route.slave_id.0,
                health: status.map_or(Health::Starting, |status| status.health),
                reply_time_ms: reply_time.map(|time| thousandths(time.as_secs_f64() * 1e3)),
                counts: status.map(|status| status.counts).unwrap_or_default(),
            }
        };
        let other = if state.role() == Role::Primary { Role::Secondary } else { Role::Primary };
        let stats = DeviceStats {
            online: state.online(),
            route: state.role(),
            in_use: station(state.role()),
            standby: device.secondary.as_ref().map(|_| station(other)),
        };
        (&device.name, stats)
    });
    to_json(&Stats {
        time,
        version: env!("CARGO_PKG_VERSION"),
        uptime_s: uptime.as_secs(),
        devices_online: gateway.count(true),
        devices_offline: gateway.count(false),
        buses: Entries(bus_stats),
        devices: Entries(device_stats),
        outbox,
    })
}

fn thousandths(number: f64) -> f64 {
    (number * 1e3).round() / 1e3
}
