//! The order and fate of every outgoing message, as a state machine with no I/O.
//!
//! After connecting, everything retained goes first. From then on the order is: events,
//! announcements (one at a time), live messages, and last the backlog of states.
//!
//! A state is *live* while it is queued or in flight. If that lasts for [`PATIENCE`], it is saved.
//! It becomes *missed*, and is left to the store, when its connection is lost or it is still queued
//! by then. An event is always saved first.

mod events;
mod lane;
mod queue;

use std::{
    collections::{BTreeSet, VecDeque},
    mem,
    time::{Duration, Instant},
};

use bytes::Bytes;
use tracing::warn;

use self::{
    events::{Events, HOLD, Held},
    lane::Lane,
    queue::{Entry, LiveState, Queue, Ticket},
};
use super::{announcer::Announcer, topic};
use crate::{
    model::{Name, Site},
    store::{Changes, Contents, Id, Job, Kind, Query, Record, SavedAlarm},
};

/// How long a state may go unacknowledged before it is written to disk.
const PATIENCE: Duration = Duration::from_millis(400);
/// The most messages in flight; hosted brokers allow no more.
const WINDOW: usize = 100;
/// The backlog is sent only while fewer are in flight, which leaves room for the present.
const BACKLOG_WINDOW: usize = WINDOW / 2;

/// A new state of an alarm.
#[derive(Clone, Debug)]
pub struct AlarmUpdate {
    pub device: Name,
    pub alarm: Name,
    pub payload: Bytes,
    /// Publish it on `event` too.
    pub is_event: bool,
    /// What the next run gets back as [`SavedAlarm::state`].
    pub state: String,
}

/// A message to publish at QoS 1.
#[derive(Debug, PartialEq, Eq)]
pub struct Outgoing {
    pub packet_id: u16,
    pub topic: String,
    pub payload: Bytes,
    pub retain: bool,
}

/// A message that was sent and is not acknowledged.
enum Flight {
    Live(Entry),
    Stored(Kind, Id),
    Announcement,
}

pub struct Delivery {
    base: String,
    size_limit: u64,
    queue: Queue,
    events: Events,
    backlog: Lane,
    announcer: Announcer,
    /// While connected: the end of what was queued on connecting.
    present: Option<Ticket>,
    in_flight: VecDeque<(u16, Flight)>,
    last_packet_id: u16,
    last_id: Id,
    /// When the live states are next looked at.
    save_at: Option<Instant>,
    changes: Changes,
    jobs: Jobs,
    dropping_results: bool,
    winding_down: bool,
}

/// The store does one job at a time.
#[derive(Default)]
struct Jobs {
    started: u64,
    finished: u64,
    /// What the running job was asked, if the answer is still wanted.
    query: Option<Query>,
}

impl Delivery {
    /// Returns the saved alarms that `site` still has. New records get ids above `first_id`.
    pub fn new(site: &Site, contents: Contents, first_id: Id) -> (Self, Vec<SavedAlarm>) {
        let Contents { last_state, last_event, alarms, announcements } = contents;
        let mut changes = Changes::default();
        let alarms = Announcer::keep_configured(site, alarms, &mut changes);
        let mut delivery = Self {
            base: site.mqtt.base_topic.clone(),
            size_limit: site.mqtt.outbox_size,
            queue: Queue::default(),
            events: Events::new(last_event),
            backlog: Lane::new(Kind::State, last_state),
            announcer: Announcer::new(site, announcements, &mut changes),
            present: None,
            in_flight: VecDeque::new(),
            last_packet_id: 0,
            last_id: first_id.max(last_state).max(last_event),
            save_at: None,
            changes,
            jobs: Jobs::default(),
            dropping_results: false,
            winding_down: false,
        };
        delivery.retain(topic::BRIDGE_AVAILABILITY, topic::ONLINE.into());
        (delivery, alarms)
    }

    /// A new base topic takes effect with the next connection.
    pub fn reconfigure(&mut self, site: &Site) {
        self.size_limit = site.mqtt.outbox_size;
        // Whatever still waits for a topic that goes away would bring it back.
        self.events.release(&mut self.queue, |_| true);
        let gone = self.announcer.reconfigure(site, &mut self.changes);
        self.miss_queued(|state| gone.contains(&topic::state(&state.record.device)));
        gone.iter().for_each(|topic| self.queue.forget(topic));
    }

    /// The topics outside the base that [`Self::heard`] wants to hear of.
    pub fn subscriptions(&self) -> BTreeSet<String> {
        self.announcer.subscriptions()
    }

    /// Returns false for a message that is none of its business, such as a command.
    pub fn heard(&mut self, heard: &str, payload: &[u8], retained: bool) -> bool {
        if topic::relative(&self.base, heard) != Some(topic::BRIDGE_AVAILABILITY) {
            return self.announcer.heard(heard, payload, retained);
        }
        // The last will of an earlier connection can come after this one has said `online`.
        if payload == topic::OFFLINE.as_bytes() && !retained && !self.winding_down {
            self.retain(topic::BRIDGE_AVAILABILITY, topic::ONLINE.into());
        }
        true
    }

    /// Says `offline` after everything that is waiting, and leaves the backlog to the next run.
    pub fn wind_down(&mut self) {
        self.winding_down = true;
        self.events.release(&mut self.queue, |_| true);
        self.retain(topic::BRIDGE_AVAILABILITY, topic::OFFLINE.into());
    }

    pub fn retain(&mut self, topic: &str, payload: Bytes) {
        self.queue.retain(topic, payload);
    }

    pub fn state(&mut self, device: &Name, payload: Bytes, now: Instant) {
        let record = self.record(device, payload);
        self.queue.state(LiveState { record, born: now, saved: false });
        self.save_at.get_or_insert(now + PATIENCE);
    }

    pub fn result(&mut self, device: &Name, payload: Bytes) {
        if !self.queue.result(device.clone(), payload)
            && !mem::replace(&mut self.dropping_results, true)
        {
            warn!("results of commands are dropped: they come faster than the broker takes them");
        }
    }

    pub fn alarm(&mut self, update: AlarmUpdate, now: Instant) {
        let AlarmUpdate { device, alarm, payload, is_event, state } = update;
        let event = is_event.then(|| self.record(&device, payload.clone()));
        if let Some(event) = &event {
            self.changes.add(Kind::Event, event.clone());
        }
        let (topic, job) = (topic::alarm(&device, &alarm), self.jobs.started + 1);
        self.changes.alarms.insert((device, alarm), Some(state));
        self.events.hold(Held { topic, payload, event, job, until: now + HOLD });
    }

    pub fn connected(&mut self, base: &str, now: Instant) {
        base.clone_into(&mut self.base);
        self.queue.republish();
        self.present = Some(self.queue.last_ticket());
        self.announcer.restart();
        self.backlog.rewind(now);
        self.events.missed.rewind(now);
    }

    /// The connection is lost, or could not be made. Everything unacknowledged goes to the store.
    pub fn disconnected(&mut self) {
        (self.present, self.jobs.query, self.save_at) = (None, None, None);
        for (_, flight) in mem::take(&mut self.in_flight).into_iter().rev() {
            match flight {
                Flight::Live(Entry::State(state)) => self.miss(state),
                Flight::Live(Entry::Result(device, payload)) => {
                    self.queue.return_result(device, payload);
                }
                Flight::Stored(kind, id) => self.lane(kind).missed(id),
                Flight::Live(Entry::Retained(_)) | Flight::Announcement => {}
            }
        }
        self.miss_queued(|_| true);
        self.events.leave_to_store();
    }

    pub fn next_message(&mut self, now: Instant) -> Option<Outgoing> {
        let present = self.present.filter(|_| self.in_flight.len() < WINDOW)?;
        if self.queue.has_passed(present) {
            if let Some(event) = self.events.next(&self.queue, now) {
                return Some(self.launch_stored(Kind::Event, event));
            }
            if let Some((topic, payload)) = self.announcer.next(&self.base, &mut self.changes) {
                return Some(self.launch(Flight::Announcement, topic, payload, true));
            }
        }
        if let Some((entry, topic, payload)) = self.queue.pop() {
            let retain = !matches!(entry, Entry::Result(..));
            let topic = topic::absolute(&self.base, &topic);
            return Some(self.launch(Flight::Live(entry), topic, payload, retain));
        }
        self.dropping_results = false;
        if self.winding_down || !self.announcer.is_done() || self.in_flight.len() >= BACKLOG_WINDOW
        {
            return None;
        }
        self.backlog.next(now).map(|state| self.launch_stored(Kind::State, state))
    }

    pub fn acknowledged(&mut self, packet_id: u16) {
        let index = self.in_flight.iter().position(|(id, _)| *id == packet_id);
        match index.and_then(|index| self.in_flight.remove(index)) {
            Some((_, Flight::Live(Entry::State(state)))) if state.saved => {
                self.changes.settle(Kind::State, state.record.id);
            }
            Some((_, Flight::Stored(kind, id))) => self.changes.settle(kind, id),
            Some((_, Flight::Announcement)) => self.announcer.acknowledged(),
            _ => {}
        }
        // Spares a wake-up for each state while the broker keeps up.
        if self.in_flight.is_empty() && self.queue.is_empty() {
            self.save_at = None;
        }
    }

    /// Work for the store, if it has answered the last job.
    pub fn next_job(&mut self) -> Option<Job> {
        if self.is_saving() {
            return None;
        }
        let query = self.next_query();
        if query.is_none() && self.changes.is_empty() {
            return None;
        }
        self.jobs = Jobs { started: self.jobs.started + 1, query, ..self.jobs };
        Some(Job { changes: mem::take(&mut self.changes), query, size_limit: self.size_limit })
    }

    pub fn job_done(&mut self, found: Vec<Record>) {
        let finished = self.jobs.started;
        self.jobs.finished = finished;
        if let Some(query) = self.jobs.query.take() {
            self.lane(query.kind).answered(query, found);
        }
        self.events.release(&mut self.queue, |held| held.job <= finished);
    }

    pub fn is_saving(&self) -> bool {
        self.jobs.started > self.jobs.finished
    }

    /// Whether the broker has the present.
    pub fn is_settled(&self) -> bool {
        let live = self.in_flight.iter().any(|(_, flight)| !matches!(flight, Flight::Announcement));
        !live && self.queue.is_empty() && self.events.is_idle()
    }

    /// When [`Self::tick`] is next due.
    pub fn deadline(&self) -> Option<Instant> {
        let lanes = [self.backlog.deadline(), self.events.missed.deadline()];
        [self.save_at, self.events.deadline()].into_iter().chain(lanes).flatten().min()
    }

    pub fn tick(&mut self, now: Instant) {
        self.backlog.tick(now);
        self.events.missed.tick(now);
        self.events.release(&mut self.queue, |held| held.until <= now);
        if self.save_at.take_if(|due| *due <= now).is_some() {
            self.save_overdue(now);
        }
    }

    fn save_overdue(&mut self, now: Instant) {
        let unsaved = live_states(&mut self.in_flight, &mut self.queue).filter(|s| !s.saved);
        match unsaved.map(|state| state.born + PATIENCE).min() {
            Some(due) if due <= now => {}
            later => return self.save_at = later,
        }
        let offline = self.present.is_none();
        self.miss_queued(|state| offline || state.born + PATIENCE <= now);
        // The younger ones share the write, so that there are never more than a few a second.
        for state in live_states(&mut self.in_flight, &mut self.queue) {
            if !mem::replace(&mut state.saved, true) {
                self.changes.add(Kind::State, state.record.clone());
            }
        }
    }

    fn next_query(&mut self) -> Option<Query> {
        self.present?;
        if let Some(query) = self.events.missed.query(Id::MAX) {
            return Some(query);
        }
        self.backlog.query(Id::MAX)?;
        let first_live = live_states(&mut self.in_flight, &mut self.queue).next();
        self.backlog.query(first_live.map_or(Id::MAX, |state| state.record.id))
    }

    fn miss_queued(&mut self, stale: impl Fn(&LiveState) -> bool) {
        self.queue.take_states(stale).into_iter().for_each(|state| self.miss(state));
    }

    fn miss(&mut self, state: LiveState) {
        self.backlog.missed(state.record.id);
        if !state.saved {
            self.changes.add(Kind::State, state.record);
        }
    }

    fn lane(&mut self, kind: Kind) -> &mut Lane {
        match kind {
            Kind::State => &mut self.backlog,
            Kind::Event => &mut self.events.missed,
        }
    }

    fn record(&mut self, device: &Name, payload: Bytes) -> Record {
        self.last_id = self.last_id.saturating_add(1);
        Record { id: self.last_id, device: device.clone(), payload }
    }

    fn launch_stored(&mut self, kind: Kind, record: Record) -> Outgoing {
        let leaf = if kind == Kind::State { "backlog" } else { "event" };
        let topic = format!("{}/{}/{leaf}", self.base, record.device);
        self.launch(Flight::Stored(kind, record.id), topic, record.payload, false)
    }

    fn launch(&mut self, flight: Flight, topic: String, payload: Bytes, retain: bool) -> Outgoing {
        let packet_id = loop {
            self.last_packet_id = self.last_packet_id % (FIRST_RESERVED_PACKET_ID - 1) + 1;
            if self.in_flight.iter().all(|(id, _)| *id != self.last_packet_id) {
                break self.last_packet_id;
            }
        };
        self.in_flight.push_back((packet_id, flight));
        Outgoing { packet_id, topic, payload, retain }
    }
}

/// Packet ids from here on are left to subscriptions.
pub const FIRST_RESERVED_PACKET_ID: u16 = 0xFF00;

/// Oldest first.
fn live_states<'a>(
    in_flight: &'a mut VecDeque<(u16, Flight)>,
    queue: &'a mut Queue,
) -> impl Iterator<Item = &'a mut LiveState> {
    let flying = in_flight.iter_mut().filter_map(|(_, flight)| match flight {
        Flight::Live(Entry::State(state)) => Some(state),
        _ => None,
    });
    flying.chain(queue.states())
}

#[cfg(test)]
mod tests;
