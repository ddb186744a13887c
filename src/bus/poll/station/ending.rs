//! What answers do to a station: its counts, its health, and the events that report them.

use std::time::Instant;

use tracing::{debug, info, warn};

use super::{MAX_PATIENCE, Poll, Refresh, Station};
use crate::{
    bus::{BusEvent, Exchange, Fault, Health, PollReport, StationSpec, poll::sweep::Progress},
    model::{Quality, Role},
    protocol::Reply,
};

impl Station {
    pub fn count(&mut self, exchange: &Exchange, retrying: bool) {
        self.was_silent = exchange.result.as_ref().is_err_and(Fault::is_silence);
        let counts = &mut self.counts;
        counts.requests += 1;
        counts.retries += u64::from(retrying);
        counts.strangers += exchange.strangers as u64;
        match &exchange.result {
            Ok(Reply::Data(_)) => {
                exchange.reply_time.into_iter().for_each(|time| self.reader.measured(time))
            }
            Ok(Reply::Written) | Err(Fault::Link(_)) => {}
            Ok(Reply::Exception(_)) | Err(Fault::Exception(_)) => counts.exceptions += 1,
            Err(Fault::Damaged) => counts.damaged += 1,
            Err(Fault::Silence | Fault::OnlyEcho | Fault::Stranger) => counts.timeouts += 1,
        }
    }

    /// Takes the result of a candidate's request, which was sent at `sent`.
    pub fn finish(
        &mut self,
        index: usize,
        sent: Instant,
        now: Instant,
        exchange: Exchange,
        stretch: f64,
    ) -> Option<BusEvent> {
        let poll = self.polls.get_mut(index)?;
        let started = *poll.started.get_or_insert(sent);
        if poll.sweep.is_routine() && exchange.result.is_ok() {
            poll.line_time += exchange.line_time;
        }
        let answer = self.reader.classify(exchange.result);
        let fault = match poll.sweep.advance(now, &mut self.reader, answer) {
            Progress::Continues => return None,
            Progress::Detours => return self.report_so_far(index),
            Progress::Retries => {
                poll.waiting_since = now;
                return None;
            }
            Progress::Done => None,
            Progress::Failed(fault) => Some(fault),
        };
        let poll = self.polls.remove(index);
        self.counts.polls += 1;
        if poll.refresh.is_none() {
            self.timetable.anchor(&poll.groups, poll.due, started);
        }
        self.late_polls += self.timetable.reschedule(&poll.groups, started, now, stretch);
        match fault {
            None => Some(self.succeed(now, poll)),
            Some(fault) => self.fail_poll(started, now, &poll, fault),
        }
    }

    /// Finding silent holes takes many time-outs, so what has been read does not wait for the end.
    fn report_so_far(&mut self, index: usize) -> Option<BusEvent> {
        let poll = self.polls.get(index)?;
        let points = poll.groups.iter().flat_map(|&group| &self.timetable.groups[group].points);
        let readings: Vec<_> = (points.filter(|id| !poll.superseded.contains(id)))
            .filter_map(|&id| Some((id, poll.sweep.final_reading(&self.reader, id)?)))
            .collect();
        let report =
            PollReport { readings, exceptions: poll.sweep.exceptions.clone(), requested: false };
        (!report.readings.is_empty()).then(|| {
            self.note_answering();
            BusEvent::Polled(self.reader.spec.key(), report)
        })
    }

    fn note_answering(&mut self) {
        match self.liveness.succeeded() {
            Health::Offline => info!("{} is online again", self.name()),
            Health::Starting => info!("{} is online", self.name()),
            Health::Online | Health::Idle => {}
        }
    }

    fn succeed(&mut self, now: Instant, poll: Poll) -> BusEvent {
        let device = self.reader.spec.device.clone();
        self.note_answering();
        self.is_owed_poll = false;
        self.reader.report_lessons();
        if poll.refresh.is_none() {
            self.timetable.charge(&poll.groups, poll.line_time);
        }
        let mut readings = Vec::new();
        let mut recovered = false;
        for &group in &poll.groups {
            let group = &mut self.timetable.groups[group];
            let first = readings.len();
            let current = group.points.iter().filter(|id| !poll.superseded.contains(id));
            readings.extend(
                current.map(|&id| (id, poll.sweep.reading(&self.reader, &device.points[id]))),
            );
            let faulty =
                readings[first..].iter().any(|(_, read)| *read == Err(Quality::DeviceFault));
            recovered |= std::mem::replace(&mut group.device_fault, faulty) && !faulty;
            group.failures = 0;
        }
        // Slow points should not show a fault for long after it has gone.
        if recovered && self.timetable.groups.iter().any(|group| group.device_fault) {
            self.refresh(now, false);
        }
        let requested = poll.refresh.is_some_and(|refresh| refresh.requested);
        let report = PollReport { readings, exceptions: poll.sweep.exceptions, requested };
        BusEvent::Polled(self.reader.spec.key(), report)
    }

    fn fail_poll(
        &mut self,
        started: Instant,
        now: Instant,
        poll: &Poll,
        fault: Fault,
    ) -> Option<BusEvent> {
        debug!("{}: a poll failed: {fault}", self.name());
        if let Some(offline) = self.fail(started, fault) {
            return Some(offline);
        }
        if self.health() == Health::Offline {
            return None;
        }
        // Groups that are read once have no next poll to fall back on.
        if poll.is_first {
            let pause =
                self.timetable.shortest_interval().unwrap_or(MAX_PATIENCE).min(MAX_PATIENCE);
            self.suspend(None);
            self.refresh =
                poll.refresh.map(|refresh| Refresh { at: now.max(started + pause), ..refresh });
            return None;
        }
        // Other groups can keep a device online; this one's values must not stay on show for ever.
        let mut readings = Vec::new();
        for &group in &poll.groups {
            let group = &mut self.timetable.groups[group];
            group.failures = group.failures.saturating_add(1);
            if group.failures == self.reader.route().offline_after {
                readings.extend(group.points.iter().map(|&id| (id, Err(Quality::NoResponse))));
            }
        }
        let report = PollReport { readings, ..PollReport::default() };
        (!report.readings.is_empty()).then(|| BusEvent::Polled(self.reader.spec.key(), report))
    }

    /// Counts a failed poll that began at `started`.
    pub fn fail(&mut self, started: Instant, fault: Fault) -> Option<BusEvent> {
        if self.health() == Health::Idle {
            return None;
        }
        self.counts.failed_polls += 1;
        let goes_offline = self.liveness.failed();
        if self.health() == Health::Offline {
            self.suspend(Some(self.liveness.next_probe(started)));
        }
        goes_offline.then(|| {
            warn!("{} is offline: {fault}", self.name());
            BusEvent::Offline(self.reader.spec.key(), fault)
        })
    }

    fn name(&self) -> String {
        let StationSpec { device, role } = &self.reader.spec;
        match role {
            Role::Primary => device.name.to_string(),
            Role::Secondary => format!("{} (secondary)", device.name),
        }
    }
}
