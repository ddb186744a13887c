//! Decides which request goes out next on a bus, and turns the answers into events.

use std::time::{Duration, Instant};

use tracing::warn;

use super::{
    BusEvent, BusOrder, BusSpec, BusStatus, Exchange, Fault, Health, StationKey, StationSpec,
    WriteCommand,
    load::Load,
    poll::{Candidate, Station, Urgency},
    wire::Wire,
    write::{WriteJob, WriteQueue},
};
use crate::{
    model::{Name, Outcome},
    protocol::Request,
};

/// The longest that points with an interval of zero go without a turn on a full bus.
const FILLER_PATIENCE: Duration = Duration::from_secs(2);
/// The same for a device that did not answer its last request.
const DOUBTFUL_PATIENCE: Duration = Duration::from_secs(1);
const PROBE_PATIENCE: Duration = Duration::from_millis(500);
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

    fn accept(&mut self, command: WriteCommand) {
        let index = self.find(&command.station).filter(|&index| {
            let points = &self.stations[index].reader.spec.device.points;
            command.values.iter().all(|(id, _)| points.get(*id).is_some_and(|p| p.write.is_some()))
        });
        let refusal = match index {
            Some(index) => unreachable(&self.stations[index], self.link_fault.as_ref())
                .or(self.writes.overflow()),
            None => Some(Outcome::refused("not_writable", "the bus has no such writable point")),
        };
        let mut job = WriteJob::new(index.unwrap_or(0), command);
        match refusal {
            Some(outcome) => {
                job.abandon(&outcome);
                self.events.extend(job.into_events());
            }
            None => {
                job.prepare(&self.stations[job.station].reader);
                self.writes.jobs.push_back(job);
            }
        }
    }

    pub fn next(&mut self, now: Instant, wire: &Wire) -> Next {
        self.retire_writes(now);
        let mut wake = self.writes.jobs.iter().filter_map(WriteJob::expires).min();
        let mut wake_at = |time: Instant| wake = Some(wake.map_or(time, |wake| wake.min(time)));
        if !self.winding_down {
            self.stations.iter_mut().for_each(|station| station.start_due_polls(now));
        }
        let write = self.next_write(now, wire, &mut wake_at);
        let goes_first = write.as_ref().is_some_and(|job| {
            matches!(job.source, Source::Write { has_begun: true, .. })
                || !self.writes.must_yield(now)
        });
        if self.winding_down || goes_first {
            return write.map_or(Next::Wait(wake), Next::Send);
        }
        self.stations.iter().filter_map(Station::next_due).for_each(&mut wake_at);
        self.next_poll(now, wire, &mut wake_at).or(write).map_or(Next::Wait(wake), Next::Send)
    }

    fn next_write(
        &self,
        now: Instant,
        wire: &Wire,
        wake_at: &mut impl FnMut(Instant),
    ) -> Option<Job> {
        let ready = self.writes.heads().filter_map(|(place, job)| {
            let (station, request) = (&self.stations[job.station], job.next_request()?);
            let (reader, retrying, has_begun) =
                (&station.reader, job.is_retrying(), job.has_begun());
            if !has_begun && station.awaits_owed_poll() {
                return None;
            }
            let held = wire.held_until(reader.route(), retrying.then_some(request));
            if let Some(until) = held.filter(|until| *until > now) {
                wake_at(until);
                return None;
            }
            Some(Job {
                station: reader.spec.clone(),
                request: request.clone(),
                timeout: job.timeout(reader),
                index: job.station,
                retrying,
                source: Source::Write { place, has_begun },
            })
        });
        ready.min_by_key(|job| job.retrying)
    }

    fn next_poll(
        &self,
        now: Instant,
        wire: &Wire,
        wake_at: &mut impl FnMut(Instant),
    ) -> Option<Job> {
        let (silence_end, silence_length) = self.last_silence;
        let mut best: Option<((Instant, Instant), usize, Candidate)> = None;
        for (index, station) in self.stations.iter().enumerate() {
            for candidate in station.candidates(self.load.stretch) {
                let retried = candidate.retrying.then_some(&candidate.request);
                let held = wire.held_until(station.reader.route(), retried);
                let (rank, postponed) = match candidate.urgency {
                    Urgency::By(time) => ((time, time), None),
                    // Probes of many dead devices take no more than half the line.
                    Urgency::Probe(due) => {
                        ((due + PROBE_PATIENCE, due), Some(silence_end + silence_length))
                    }
                    Urgency::Doubtful(since) => {
                        ((since.max(silence_end) + DOUBTFUL_PATIENCE, since), None)
                    }
                    Urgency::Filler(since) => {
                        ((since.max(self.filler_served) + FILLER_PATIENCE, since), None)
                    }
                    // Its start becomes its place for good, so it waits for a gap that it fits.
                    Urgency::Newcomer(time) => {
                        let end = now + station.reader.wire_time(candidate.request.span());
                        let in_the_way = self
                            .stations
                            .iter()
                            .filter_map(Station::next_on_grid)
                            .any(|due| due < end);
                        ((time, time), in_the_way.then_some(time))
                    }
                };
                match held.max(postponed).filter(|until| *until > now) {
                    Some(until) => wake_at(until),
                    None if best.as_ref().is_none_or(|(best, ..)| rank < *best) => {
                        best = Some((rank, index, candidate))
                    }
                    None => {}
                }
            }
        }
        let (_, index, candidate) = best?;
        let station = self.stations[index].reader.spec.clone();
        Some(Job {
            timeout: station.route().timeout,
            station,
            request: candidate.request,
            index,
            retrying: candidate.retrying,
            source: Source::Poll { index: candidate.poll, urgency: candidate.urgency },
        })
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

    /// Reports each command that is done, too old, or has lost its device.
    fn retire_writes(&mut self, now: Instant) {
        let mut place = 0;
        while let Some(job) = self.writes.jobs.get_mut(place) {
            let station = &mut self.stations[job.station];
            if job.next_request().is_some() {
                match unreachable(station, self.link_fault.as_ref()) {
                    // A route that was only switched away from can still finish what it began.
                    Some(_)
                        if job.expires().is_none()
                            && station.health() == Health::Idle
                            && self.link_fault.is_none() => {}
                    Some(outcome) => job.abandon(&outcome),
                    None if job.expires().is_some_and(|time| time <= now) => job.expire(),
                    None => {}
                }
            }
            if job.next_request().is_some() {
                place += 1;
                continue;
            }
            job.points().for_each(|point| station.supersede(point));
            if job.calls_for_refresh() {
                station.refresh(now, false);
            }
            if job.held_up_polls() {
                station.owe_poll();
            }
            self.events
                .extend(self.writes.jobs.remove(place).into_iter().flat_map(WriteJob::into_events));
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

/// The outcome of a command for a station that cannot be written now.
fn unreachable(station: &Station, link_fault: Option<&Fault>) -> Option<Outcome> {
    match (link_fault, station.health()) {
        (Some(fault), _) => Some(Outcome::failed("offline", fault.to_string())),
        (None, Health::Offline) => Some(Outcome::failed("offline", "the device is offline")),
        (None, Health::Idle) => {
            Some(Outcome::failed("offline", "the device has changed to its other route"))
        }
        (None, Health::Starting | Health::Online) => None,
    }
}
