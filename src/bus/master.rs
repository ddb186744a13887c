//! Runs exchanges on a real port, in real time.

use std::{
    collections::BTreeMap,
    time::{Duration, Instant},
};

use jiff::Timestamp;
use tokio_timerfd::Delay;

use super::{
    Direction, Exchange, Fault, Frame, FrameSink,
    pace::Pace,
    wire::{Attempt, Wire},
};
use crate::{
    link::{Link, LinkError},
    model::{Bus, LineSettings, Route, SlaveId},
    protocol::Request,
};

const READ_SIZE: usize = 512;
/// A nap ends this long before the reply can, which leaves time for waking up.
const NAP_MARGIN: Duration = Duration::from_micros(150);
const LONGEST_NAP: Duration = Duration::from_millis(100);
/// A connection that brings nothing for this many requests in a row is taken to be half open.
const SILENT_REQUESTS_PER_CONNECTION: u32 = 2;

pub struct Master {
    bus: Bus,
    sink: Option<FrameSink>,
    link: Option<Link>,
    wire: Wire,
    timer: Timer,
    line: LineSettings,
    silent_requests: u32,
    paces: BTreeMap<SlaveId, Pace>,
}

impl Master {
    pub fn new(bus: Bus, sink: Option<FrameSink>) -> Self {
        let wire = Wire::new(bus.echo, Instant::now());
        Self {
            bus,
            sink,
            link: None,
            wire,
            timer: Timer(None),
            line: LineSettings::default(),
            silent_requests: 0,
            paces: BTreeMap::new(),
        }
    }

    pub(super) fn wire(&self) -> &Wire {
        &self.wire
    }

    pub fn is_open(&self) -> bool {
        self.link.is_some()
    }

    /// Opens the port, unless it is open.
    pub async fn open(&mut self) -> Result<(), LinkError> {
        if self.link.is_none() {
            self.link = Some(Link::open(&self.bus, self.line).await?);
            self.silent_requests = 0;
        }
        Ok(())
    }

    /// Sends one request, without retries, as soon as the line's rules allow.
    pub async fn exchange(&mut self, route: &Route, request: &Request) -> Exchange {
        loop {
            if let Err(error) = self.open().await {
                return Exchange::unsent(Fault::Link(error.to_string()));
            }
            let held = self.wire.held_until(route, Some(request));
            let quiet = self.wire.quiet_at(route);
            match held.map_or(quiet, |held| held.max(quiet)) {
                ready if ready > Instant::now() => self.idle(ready).await,
                _ if self.is_clear(route) => {
                    return self.transact(route, request.clone(), route.timeout).await;
                }
                _ => {}
            }
        }
    }

    /// Waits until `deadline`, or until stray bytes come or the link is lost. Safe to cancel.
    pub(super) async fn idle(&mut self, deadline: Instant) {
        let mut buffer = [0; READ_SIZE];
        let read = self.read_until(deadline, &mut buffer).await;
        self.take_stray(read, &buffer);
    }

    /// Whether the link is open and the line quiet, after a last look for stray bytes.
    pub(super) fn is_clear(&mut self, route: &Route) -> bool {
        let mut buffer = [0; READ_SIZE];
        if let Some(link) = &mut self.link {
            let read = link.read_waiting(&mut buffer);
            self.take_stray(read, &buffer);
        }
        self.is_open() && self.wire.quiet_at(route) <= Instant::now()
    }

    fn take_stray(&mut self, read: Result<usize, LinkError>, buffer: &[u8]) {
        match read {
            Ok(0) => {}
            Ok(count) => {
                self.wire.heard_stray(Instant::now());
                self.trace(Direction::Received, &buffer[..count], || "stray bytes, dropped".into());
            }
            Err(error) => self.close(&error),
        }
    }

    fn close(&mut self, error: &LinkError) {
        tracing::debug!("bus {}: {error}", self.bus.name);
        self.link = None;
    }

    /// Zero bytes means that the deadline came first.
    async fn read_until(
        &mut self,
        deadline: Instant,
        buffer: &mut [u8],
    ) -> Result<usize, LinkError> {
        let Some(link) = &mut self.link else {
            self.timer.sleep_until(deadline).await;
            return Ok(0);
        };
        tokio::select! {
            biased;
            read = link.read(buffer) => read,
            () = self.timer.sleep_until(deadline) => Ok(0),
        }
    }

    /// Sends the request at once and waits for its reply.
    pub(super) async fn transact(
        &mut self,
        route: &Route,
        request: Request,
        timeout: Duration,
    ) -> Exchange {
        self.line = route.line;
        if let Some(Err(error)) = self.link.as_mut().map(|link| link.configure(route.line)) {
            // Other devices' settings may work, so a port that only ignores these stays open.
            if !matches!(error, LinkError::SettingsIgnored { .. }) {
                self.close(&error);
            }
            return Exchange::unsent(Fault::Link(error.to_string()));
        }
        let mut attempt = self.wire.begin(Instant::now(), route, request, timeout);
        let carried = self.carry(&mut attempt).await;
        let traced =
            self.sink.is_some().then(|| (attempt.query().clone(), attempt.heard().to_vec()));
        self.silent_requests =
            if attempt.heard().is_empty() { self.silent_requests + 1 } else { 0 };
        let mut exchange = self.wire.end(Instant::now(), route, attempt);
        if let Err(error) = carried {
            self.close(&error);
            exchange.result = exchange.result.or(Err(Fault::Link(error.to_string())));
        }
        if self.silent_requests >= SILENT_REQUESTS_PER_CONNECTION {
            self.silent_requests = 0;
            self.link.take_if(|link| !link.is_serial());
        }
        if let Some((query, heard)) = traced {
            self.trace(Direction::Received, &heard, || match &exchange.result {
                Ok(reply) => format!("id {}: {}", query.slave_id, query.describe(reply)),
                Err(fault) => format!("id {}: {fault}", query.slave_id),
            });
        }
        exchange
    }

    async fn carry(&mut self, attempt: &mut Attempt) -> Result<(), LinkError> {
        let Some(link) = &mut self.link else { return Ok(()) };
        link.write(attempt.frame()).await?;
        let is_serial = link.is_serial();
        let query = attempt.query();
        self.trace(Direction::Sent, attempt.frame(), || {
            format!("id {}: {}", query.slave_id, query.request)
        });

        let id = query.slave_id;
        let before = self.paces.remove(&id);
        let pace = match before {
            Some(pace) if self.sleep_through_reply(attempt, pace)? => pace.after_oversleeping(),
            _ => {
                self.await_reply(attempt, is_serial).await?;
                let measured = attempt.reply_end(Duration::ZERO).elapsed();
                Pace::after_waiting(before, measured).filter(|_| is_serial && attempt.has_reply())
            }
        };
        self.paces.extend(pace.map(|pace| (id, pace)));
        Ok(())
    }

    /// Whether the reply was complete at the time that `pace` predicts.
    fn sleep_through_reply(
        &mut self,
        attempt: &mut Attempt,
        pace: Pace,
    ) -> Result<bool, LinkError> {
        let Some(link) = &mut self.link else { return Ok(false) };
        let end = attempt.reply_end(pace.reply_time);
        std::thread::sleep(end.saturating_duration_since(Instant::now()));
        let mut buffer = [0; READ_SIZE];
        let count = link.read_waiting(&mut buffer)?;
        attempt.receive(Instant::now(), &buffer[..count]);
        Ok(attempt.has_reply())
    }

    async fn await_reply(
        &mut self,
        attempt: &mut Attempt,
        is_serial: bool,
    ) -> Result<(), LinkError> {
        let mut buffer = [0; READ_SIZE];
        loop {
            let deadline = attempt.deadline();
            let was_overdue = Instant::now() >= deadline;
            let nap = attempt.time_to_complete().saturating_sub(NAP_MARGIN).min(LONGEST_NAP);
            let must_wait = !was_overdue && (!is_serial || nap < NAP_MARGIN);
            if !was_overdue && !must_wait {
                // A UART interrupts for every byte, and only a thread that is outside its poll
                // sleeps through that. The bus has this thread to itself.
                std::thread::sleep(nap);
            }
            // Also when overdue: a busy host must not turn a reply that has come into a time-out.
            let mut count = match &mut self.link {
                Some(link) if !must_wait => link.read_waiting(&mut buffer)?,
                _ => 0,
            };
            if count == 0 && !was_overdue {
                count = self.read_until(deadline, &mut buffer).await?;
            }
            attempt.receive(Instant::now(), &buffer[..count]);
            if attempt.has_reply() || was_overdue && attempt.deadline() <= Instant::now() {
                return Ok(());
            }
        }
    }

    fn trace(&self, direction: Direction, bytes: &[u8], meaning: impl FnOnce() -> String) {
        if let Some(sink) = &self.sink {
            let (time, bus) = (Timestamp::now(), self.bus.name.clone());
            sink(Frame { time, bus, direction, bytes: bytes.to_vec(), meaning: meaning() });
        }
    }
}

/// The runtime's own timers round up to milliseconds, which is most of a silence.
struct Timer(Option<Delay>);

impl Timer {
    async fn sleep_until(&mut self, deadline: Instant) {
        if self.0.is_none() {
            self.0 = Delay::new(deadline).ok();
        }
        if let Some(delay) = &mut self.0 {
            delay.reset(deadline);
            if delay.await.is_ok() {
                return;
            }
        }
        tokio::time::sleep_until(deadline.into()).await;
    }
}
