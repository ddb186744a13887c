//! The latest frames and alarm events, in bounded rings.

use std::{
    collections::{HashMap, VecDeque},
    sync::{Arc, Mutex, MutexGuard, PoisonError},
};

use super::AlarmSnapshot;
use crate::{bus::Frame, model::Name};

pub const FRAMES_PER_BUS: usize = 40;
pub const EVENTS: usize = 50;

/// The buses share these locks, so they are held only to move pointers.
#[derive(Default)]
pub struct Journal {
    frames: Mutex<HashMap<Name, VecDeque<Arc<Frame>>>>,
    events: Mutex<VecDeque<Arc<(Name, AlarmSnapshot)>>>,
}

impl Journal {
    pub fn record_frame(&self, frame: Frame) {
        let frame = Arc::new(frame);
        push(lock(&self.frames).entry(frame.bus.clone()).or_default(), frame, FRAMES_PER_BUS);
    }

    pub fn record_event(&self, device: Name, alarm: AlarmSnapshot) {
        push(&mut lock(&self.events), Arc::new((device, alarm)), EVENTS);
    }

    /// Newest first.
    pub fn frames(&self, bus: &str) -> VecDeque<Arc<Frame>> {
        lock(&self.frames).get(bus).cloned().unwrap_or_default()
    }

    /// Newest first.
    pub fn events(&self) -> VecDeque<Arc<(Name, AlarmSnapshot)>> {
        lock(&self.events).clone()
    }

    /// Forgets the buses that a reload has removed.
    pub fn retain_buses(&self, exists: impl Fn(&Name) -> bool) {
        lock(&self.frames).retain(|bus, _| exists(bus));
    }
}

fn push<T>(ring: &mut VecDeque<T>, item: T, capacity: usize) {
    ring.truncate(capacity - 1);
    ring.push_front(item);
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
