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
mod saving;
mod window;

use std::{
    collections::BTreeSet,
    mem,
    time::{Duration, Instant},
};

use bytes::Bytes;
use tracing::warn;

pub use self::window::{FIRST_RESERVED_PACKET_ID, Outgoing};
use self::{
    events::{Events, HOLD, Held},
    lane::Lane,
    queue::{Entry, LiveState, Queue, Ticket},
    saving::Jobs,
    window::{Flight, Window},
};
use super::{announcer::Announcer, topic};
use crate::{
    model::{Name, Site},
    store::{Changes, Contents, Id, Kind, Record, SavedAlarm},
};

/// How long a state may go unacknowledged before it is written to disk.
const PATIENCE: Duration = Duration::from_millis(400);
/// The backlog is sent only while fewer are in flight, which leaves room for the present.
const BACKLOG_WINDOW: usize = window::SIZE / 2;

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

pub struct Delivery {
    base: String,
    size_limit: u64,
    queue: Queue,
    events: Events,
    backlog: Lane,
    announcer: Announcer,
    /// While connected: the end of what was queued on connecting.
    present: Option<Ticket>,
    window: Window,
    /// This connection has acknowledged something.
    proven: bool,
    last_id: Id,
    /// When the live states are next looked at.
    save_at: Option<Instant>,
    changes: Changes,
    jobs: Jobs,
    dropping_results: bool,
    had_outage: bool,
    winding_down: bool,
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
            window: Window::default(),
            proven: false,
            last_id: first_id.max(last_state).max(last_event),
            save_at: None,
            changes,
            jobs: Jobs::default(),
            dropping_results: false,
            had_outage: false,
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
        self.proven = false;
        self.announcer.restart();
        self.backlog.rewind(now);
        self.events.missed.rewind(now);
        if self.had_outage {
            self.events.leave_to_store();
        }
    }

    /// The connection is lost, or could not be made. Everything unacknowledged goes to the store.
    pub fn disconnected(&mut self) {
        (self.present, self.jobs.query, self.save_at) = (None, None, None);
        while let Some(flight) = self.window.take_newest() {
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
        self.had_outage = true;
    }

    pub fn next_message(&mut self, now: Instant) -> Option<Outgoing> {
        let present = self.present.filter(|_| self.window.used() < window::SIZE)?;
        if self.queue.has_passed(present) {
            if let Some(event) = self.events.next(&self.queue, now) {
                return Some(self.launch_stored(Kind::Event, event));
            }
            if let Some((topic, payload)) = self.announcer.next(&self.base, &mut self.changes) {
                return Some(self.window.launch(Flight::Announcement, topic, payload));
            }
        }
        if let Some((entry, topic, payload)) = self.queue.pop() {
            let topic = topic::absolute(&self.base, &topic);
            return Some(self.window.launch(Flight::Live(entry), topic, payload));
        }
        self.dropping_results = false;
        if self.winding_down || !self.announcer.is_done() || self.window.used() >= BACKLOG_WINDOW {
            return None;
        }
        self.backlog.next(now).map(|state| self.launch_stored(Kind::State, state))
    }

    pub fn acknowledged(&mut self, packet_id: u16) {
        if !mem::replace(&mut self.proven, true) {
            self.announcer.acknowledged();
        }
        match self.window.land(packet_id) {
            Some(Flight::Live(Entry::State(state))) if state.saved => {
                self.changes.settle(Kind::State, state.record.id);
            }
            Some(Flight::Stored(kind, id)) => self.changes.settle(kind, id),
            Some(Flight::Announcement) => self.announcer.acknowledged(),
            _ => {}
        }
        // Spares a wake-up for each state while the broker keeps up.
        if self.window.used() == 0 && self.queue.is_empty() {
            self.save_at = None;
        }
    }

    /// Whether the broker has the present.
    pub fn is_settled(&self) -> bool {
        self.window.has_only_announcements() && self.queue.is_empty() && self.events.is_idle()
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
        self.window.launch(Flight::Stored(kind, record.id), topic, record.payload)
    }
}

#[cfg(test)]
mod tests;
