//! One device on a bus of its own for a moment, so that `read` and `write` work as the daemon does.

use std::{sync::Arc, time::Instant};

use tokio::sync::mpsc;

use super::{Failure, Options, frame_sink};
use crate::{
    bus::{
        self, BusEvent, BusHandle, BusOrder, BusSpec, Fault, StationKey, StationSpec, WriteCommand,
    },
    config::Flaw,
    model::{Bus, Device, Outcome, Period, PointId, Reading, Role, Route, Site, Value},
};

/// The device as the chosen route reads it, with that route as its only one, and its bus.
pub fn choose_route<'a>(
    site: &'a Site,
    device: &Arc<Device>,
    secondary: bool,
) -> Result<(&'a Bus, Device), Flaw> {
    if secondary && device.secondary.is_none() {
        return Err(Flaw::new(format!("{} has no secondary", device.name)));
    }
    let station = StationSpec::new(device, if secondary { Role::Secondary } else { Role::Primary });
    let primary = station.route().clone();
    let bus = site
        .bus(&primary.bus)
        .ok_or_else(|| Flaw::new(format!("there is no bus {}", primary.bus)))?;
    Ok((bus, Device { primary, secondary: None, ..Arc::unwrap_or_clone(station.device) }))
}

pub fn unreachable(device: &str, fault: &Fault) -> String {
    format!("{device}: {fault}; `fieldpoll diagnose {device}` looks for the cause")
}

pub struct Session {
    handle: BusHandle,
    events: mpsc::Receiver<BusEvent>,
    station: StationKey,
    polled_points: usize,
}

impl Session {
    /// Starts by reading `wanted`, once. Nothing else is polled.
    pub fn start(
        options: &Options,
        (bus, route): (&Bus, &Route),
        device: &Device,
        wanted: &[PointId],
    ) -> Result<Self, Failure> {
        // The command itself tells what the bus would log.
        if std::env::var_os("RUST_LOG").is_none() {
            crate::daemon::logging::mute();
        }
        let mut device = Device { primary: route.clone(), secondary: None, ..device.clone() };
        device.points.iter_mut().for_each(|point| point.period = Period::Never);
        for &id in wanted {
            let exponent = device.points[id].exponent_from;
            exponent.into_iter().chain([id]).for_each(|id| device.points[id].period = Period::Once);
        }
        let polled = device.points.iter().filter(|point| point.period == Period::Once);
        let spans: Vec<_> = polled.map(|point| point.span).collect();
        // A device may ignore a merged read across a hole, which the bus finds out in a second
        // poll that begins with a single value.
        let may_merge = spans.windows(2).any(|pair| pair[0] != pair[1]);
        device.primary.offline_after = if may_merge { 2 } else { 1 };
        let station = StationSpec { device: Arc::new(device), role: Role::Primary };
        let (key, (sender, events)) = (station.key(), mpsc::channel(16));
        let spec = BusSpec { bus: bus.clone(), stations: vec![station] };
        let handle = bus::spawn(spec, sender, frame_sink(options))
            .map_err(|error| Failure::Runtime(format!("cannot start the bus: {error}")))?;
        Ok(Self { handle, events, station: key, polled_points: spans.len() })
    }

    pub async fn readings(&mut self) -> Result<Vec<(PointId, Reading)>, Fault> {
        loop {
            match self.events.recv().await {
                // An early report, from a poll that is still looking for holes.
                Some(BusEvent::Polled(_, report)) if report.readings.len() < self.polled_points => {
                }
                Some(BusEvent::Polled(_, report)) => return Ok(report.readings),
                Some(BusEvent::Offline(_, fault)) => return Err(fault),
                Some(BusEvent::Written { .. }) | None => {
                    return Err(Fault::Link("the bus stopped".into()));
                }
            }
        }
    }

    pub async fn write(&mut self, point: PointId, value: Value) -> Outcome {
        let (station, values) = (self.station.clone(), vec![(point, value)]);
        let command = WriteCommand { ticket: 0, station, values, received: Instant::now() };
        if self.handle.order(BusOrder::Write(command)).is_err() {
            return Outcome::failed("offline", "the bus stopped");
        }
        while let Some(event) = self.events.recv().await {
            if let BusEvent::Written { mut outcomes, .. } = event
                && let Some((_, outcome)) = outcomes.pop()
            {
                return outcome;
            }
        }
        Outcome::unknown("the bus stopped")
    }

    pub async fn stop(self) {
        drop(self.events);
        self.handle.stop().await;
    }
}
