//! The gateway's side of its contract with the daemon.

use std::time::Instant;

use jiff::Timestamp;
use serde::{Serialize, Serializer};

use super::AlarmReport;
use crate::{alarm::Change, bus::BusOrder, model::Name};

/// Schedules and delays use `instant`. `wall` is only ever shown, as the clock may be stepped.
#[derive(Clone, Copy, Debug)]
pub struct Now {
    pub instant: Instant,
    pub wall: Timestamp,
}

#[derive(Debug, PartialEq)]
pub enum Output {
    State {
        device: Name,
        payload: Vec<u8>,
    },
    Availability {
        device: Name,
        online: bool,
    },
    /// The payload is empty while the point has no good reading.
    Point {
        device: Name,
        point: Name,
        payload: Vec<u8>,
    },
    /// A [`Change::Flipped`] is also an event.
    Alarm {
        device: Name,
        report: AlarmReport,
        change: Change,
    },
    Result {
        device: Name,
        payload: Vec<u8>,
    },
    /// A device has changed to its other route.
    Rerouted,
    Order {
        bus: Name,
        order: BusOrder,
    },
}

pub(super) fn to_json(value: &impl Serialize) -> Vec<u8> {
    // Only a map with keys that are not text could fail, and the payloads have none.
    serde_json::to_vec(value).unwrap_or_default()
}

pub(super) fn milliseconds<S: Serializer>(time: &Timestamp, out: S) -> Result<S::Ok, S::Error> {
    out.collect_str(&format_args!("{time:.3}"))
}
