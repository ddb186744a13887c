//! The present: what is retained, and the live messages that wait for their turn, in order.

use std::{
    collections::{BTreeMap, HashSet, VecDeque},
    mem,
    sync::Arc,
    time::Instant,
};

use bytes::Bytes;

use crate::{model::Name, mqtt::topic, store::Record};

/// The most memory that waiting results may take.
const RESULT_LIMIT: usize = 4 << 20;
const RESULT_OVERHEAD: usize = 128;

/// A state that the broker has not acknowledged yet.
#[derive(Clone, Debug)]
pub struct LiveState {
    pub record: Record,
    pub born: Instant,
    /// It has been given to the store as well.
    pub saved: bool,
}

#[derive(Clone, Debug)]
pub enum Entry {
    /// Whatever the topic holds when its turn comes.
    Retained(Arc<str>),
    State(LiveState),
    Result(Name, Bytes),
}

/// A place in the queue.
pub type Ticket = u64;

struct Slot {
    payload: Bytes,
    /// The one entry that is to send it.
    queued: Option<Ticket>,
}

#[derive(Default)]
pub struct Queue {
    retained: BTreeMap<Arc<str>, Slot>,
    entries: VecDeque<(Ticket, Entry)>,
    last_ticket: Ticket,
    result_bytes: usize,
}

impl Queue {
    pub fn retain(&mut self, topic: &str, payload: Bytes) {
        let topic = self.remember(topic, payload);
        self.push_retained(topic);
    }

    pub fn state(&mut self, state: LiveState) {
        let topic =
            self.remember(&topic::state(&state.record.device), state.record.payload.clone());
        // This state stands in for an entry that would send the same payload ahead of its turn.
        if let Some(slot) = self.retained.get_mut(&topic) {
            slot.queued = None;
        }
        self.push(Entry::State(state));
    }

    /// Returns false if too many are waiting.
    pub fn result(&mut self, device: Name, payload: Bytes) -> bool {
        let fits = self.result_bytes < RESULT_LIMIT;
        if fits {
            self.result_bytes += payload.len() + RESULT_OVERHEAD;
            self.push(Entry::Result(device, payload));
        }
        fits
    }

    /// Puts back a result that was sent and not acknowledged.
    pub fn return_result(&mut self, device: Name, payload: Bytes) {
        self.result_bytes += payload.len() + RESULT_OVERHEAD;
        self.entries.push_front((0, Entry::Result(device, payload)));
    }

    /// The next entry, with its topic and payload.
    pub fn pop(&mut self) -> Option<(Entry, String, Bytes)> {
        loop {
            let (ticket, entry) = self.entries.pop_front()?;
            let (topic, payload) = match &entry {
                Entry::Retained(topic) => {
                    let slot = self.retained.get_mut(topic);
                    let Some(slot) = slot.filter(|s| s.queued == Some(ticket)) else { continue };
                    slot.queued = None;
                    (topic.to_string(), slot.payload.clone())
                }
                Entry::State(LiveState { record, .. }) => {
                    (topic::state(&record.device), record.payload.clone())
                }
                Entry::Result(device, payload) => {
                    self.result_bytes -= payload.len() + RESULT_OVERHEAD;
                    (format!("{device}/result"), payload.clone())
                }
            };
            return Some((entry, topic, payload));
        }
    }

    pub fn last_ticket(&self) -> Ticket {
        self.last_ticket
    }

    /// Whether everything up to `ticket` has had its turn.
    pub fn has_passed(&self, ticket: Ticket) -> bool {
        self.entries.front().is_none_or(|(first, _)| *first > ticket)
    }

    pub fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    pub fn states(&mut self) -> impl Iterator<Item = &mut LiveState> {
        self.entries.iter_mut().filter_map(|(_, entry)| match entry {
            Entry::State(state) => Some(state),
            _ => None,
        })
    }

    /// Takes out the states that are `stale`. Each device's newest state is still sent, and is
    /// never followed by an older one.
    pub fn take_states(&mut self, stale: impl Fn(&LiveState) -> bool) -> Vec<LiveState> {
        let fresh = self.topics_with_states(|state| !stale(state));
        let mut taken = Vec::new();
        for (ticket, entry) in mem::take(&mut self.entries) {
            let kept = match entry {
                Entry::State(state) if stale(&state) => {
                    let topic = topic::state(&state.record.device);
                    taken.push(state);
                    if fresh.contains(&topic) { None } else { self.mark(topic.into(), ticket) }
                }
                Entry::Retained(topic) if !self.is_marked(&topic, ticket) => None,
                entry => Some(entry),
            };
            self.entries.extend(kept.map(|entry| (ticket, entry)));
        }
        taken
    }

    /// Queues everything that is retained, for a broker that may have lost it.
    pub fn republish(&mut self) {
        let coming = self.topics_with_states(|_| true);
        let topics: Vec<_> = self.retained.keys().cloned().collect();
        for topic in topics.into_iter().filter(|topic| !coming.contains(&**topic)) {
            self.push_retained(topic);
        }
    }

    /// Stops retaining a topic, without telling the broker.
    pub fn forget(&mut self, topic: &str) {
        self.retained.remove(topic);
    }

    fn topics_with_states(&mut self, wanted: impl Fn(&LiveState) -> bool) -> HashSet<String> {
        self.states().filter(|s| wanted(s)).map(|s| topic::state(&s.record.device)).collect()
    }

    fn remember(&mut self, topic: &str, payload: Bytes) -> Arc<str> {
        let known =
            self.retained.get_key_value(topic).map(|(key, slot)| (key.clone(), slot.queued));
        let (topic, queued) = known.unwrap_or_else(|| (topic.into(), None));
        self.retained.insert(topic.clone(), Slot { payload, queued });
        topic
    }

    /// The entry for a retained topic, unless it is queued already.
    fn mark(&mut self, topic: Arc<str>, ticket: Ticket) -> Option<Entry> {
        self.retained.get_mut(&topic).filter(|slot| slot.queued.is_none())?.queued = Some(ticket);
        Some(Entry::Retained(topic))
    }

    fn is_marked(&self, topic: &str, ticket: Ticket) -> bool {
        self.retained.get(topic).is_some_and(|slot| slot.queued == Some(ticket))
    }

    fn push_retained(&mut self, topic: Arc<str>) {
        if let Some(entry) = self.mark(topic, self.last_ticket + 1) {
            self.push(entry);
        }
    }

    fn push(&mut self, entry: Entry) {
        self.last_ticket += 1;
        self.entries.push_back((self.last_ticket, entry));
    }
}
