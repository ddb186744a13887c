//! Decides which request goes out next on a bus, and turns the answers into events.

mod choice;
mod commands;

use std::time::{Duration, Instant};

use tracing::warn;

use super::{
    BusEvent, BusOrder, BusSpec, BusStatus, Exchange, Fault, Health, StationKey, StationSpec,
    load::Load,
    poll::{Station, Urgency},
    wire::Wire,
    write::WriteQueue,
};
use crate::{
    model::{Name, Outcome},
    protocol::Request,
};

const REFIT_PERIOD: Duration = Duration::from_millis(250);

#[derive(Debug)]
pub enum Next {
    /// Send this once the line is quiet. Until then ask again, as a write may have come.
    Send(Job),
    /// Nothing to send before this time, or before an order comes.
    Wait(Option<Instant>),
}

#[derive(Debug)]
pub struct Job {
    pub station: StationSpec,
    pub request: Request,
    pub timeout: Duration,
    index: usize,
    retrying: bool,
    source: Source,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Source {
    Poll { index: usize, urgency: Urgency },
    Write { place: usize, has_begun: bool },
}

#[derive(Debug)]
pub struct Scheduler {
    bus: Name,
    stations: Vec<Station>,
    writes: WriteQueue,
    load: Load,
    refit_at: Instant,
    filler_served: Instant,
    /// When the last unanswered poll request ended, and how long it took the line.
    last_silence: (Instant, Duration),
    echo_accounted_for: bool,
    link_fault: Option<Fault>,
    winding_down: bool,
    events: Vec<BusEvent>,
}

impl Scheduler {
    pub fn new(spec: &BusSpec, now: Instant) -> Self {
        Self {
            bus: spec.bus.name.clone(),
            stations: spec
                .stations
                .iter()
                .map(|station| Station::new(station.clone(), now))
                .collect(),
            writes: WriteQueue::new(now),
            load: Load::new(now),
            refit_at: now,
            filler_served: now,
            last_silence: (now, Duration::ZERO),
            echo_accounted_for: spec.bus.echo,
            link_fault: None,
            winding_down: false,
            events: Vec::new(),
        }
    }

    pub fn take_events(&mut self) -> Vec<BusEvent> {
        std::mem::take(&mut self.events)
    }

    fn find(&self, key: &StationKey) -> Option<usize> {
        self.stations.iter().position(|station| station.reader.spec.key() == *key)
    }

    pub fn order(&mut self, now: Instant, order: BusOrder) {
        match order {
            BusOrder::Write(command) => self.accept(command),
            BusOrder::Poll(key) => {
                if let Some(index) = self.find(&key) {
                    self.stations[index].refresh(now, true);
                }
            }
            BusOrder::SetActive(key, active) => {
                if let Some(index) = self.find(&key) {
                    self.stations[index].set_active(now, active);
                }
            }
        }
    }

    /// Takes the result of the job from the latest [`Self::next`], which was sent at `sent`.
    pub fn finish(&mut self, job: Job, sent: Instant, now: Instant, exchange: Exchange) {
        self.load.record(exchange.line_time);
        if exchange.echoed && !std::mem::replace(&mut self.echo_accounted_for, true) {
            warn!(
                "bus {}: the adapter hears its own requests; set `echo = true` on the bus",
                self.bus
            );
        }
        let station = &mut self.stations[job.index];
        station.count(&exchange, job.retrying);
        let mut writer = None;
        match job.source {
            Source::Poll { index, urgency } => {
                let is_silence = exchange.result.as_ref().is_err_and(Fault::is_silence);
                match urgency {
                    _ if is_silence => self.last_silence = (now, exchange.line_time),
                    Urgency::Filler(_) => self.filler_served = now,
                    _ => {}
                }
                self.events.extend(station.finish(index, sent, now, exchange, self.load.stretch));
            }
            Source::Write { place, .. } => {
                writer = Some(place);
                self.writes.charge(sent, exchange.line_time);
                station.counts.writes += u64::from(matches!(job.request, Request::Write { .. }));
                if let Some(write) = self.writes.jobs.get_mut(place) {
                    write.advance(now, &station.reader, station.reader.classify(exchange.result));
                }
            }
        }
        for (_, write) in
            self.writes.jobs.iter_mut().enumerate().filter(|(place, _)| Some(*place) != writer)
        {
            write.interrupted(&self.stations[write.station].reader);
        }
        self.retire_writes(now);
        if now >= self.refit_at {
            self.refit_at = now + REFIT_PERIOD;
            let demands = self.stations.iter().map(Station::demand);
            let (demand, fillers) =
                demands.fold((0.0, false), |all, one| (all.0 + one.0, all.1 || one.1));
            self.load.fit(&self.bus, demand, fillers);
        }
    }

    /// The port could not be opened: that counts as a failed poll of every station.
    pub fn link_failed(&mut self, now: Instant, cause: String) {
        let fault = Fault::Link(cause);
        self.events.extend(
            self.stations.iter_mut().filter_map(|station| station.fail(now, fault.clone())),
        );
        self.link_fault = Some(fault);
        self.retire_writes(now);
    }

    pub fn link_restored(&mut self, now: Instant) {
        if self.link_fault.take().is_some() {
            let offline =
                self.stations.iter_mut().filter(|station| station.health() == Health::Offline);
            offline.for_each(|station| station.refresh(now, false));
        }
    }

    /// Stops polling and drops the waiting commands. With `all`, the one under way too.
    pub fn wind_down(&mut self, now: Instant, all: bool) {
        self.winding_down = true;
        let outcome = Outcome::failed("stopped", "the bus was stopped or reloaded");
        let dropped = self.writes.jobs.iter_mut().filter(|job| all || !job.has_begun());
        dropped.for_each(|job| job.abandon(&outcome));
        self.retire_writes(now);
    }

    /// Whether a command is under way, or a live device may still send a late reply.
    pub fn has_loose_ends(&self, now: Instant, wire: &Wire) -> bool {
        let mut live = self.stations.iter().filter(|station| station.health() == Health::Online);
        !self.writes.jobs.is_empty()
            || live.any(|station| wire.held_until(station.reader.route(), None) > Some(now))
    }

    pub fn health(&self) -> impl Iterator<Item = Health> {
        self.stations.iter().map(Station::health)
    }

    pub fn status(&mut self, now: Instant) -> BusStatus {
        BusStatus {
            link_error: self.link_fault.as_ref().map(Fault::to_string),
            load: self.load.share(now),
            stretch: self.load.stretch,
            late_polls: self.stations.iter().map(|station| station.late_polls).sum(),
            stations: self.stations.iter_mut().map(Station::status).collect(),
        }
    }
}
