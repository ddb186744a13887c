//! All devices together: routes each input to its device, and keeps their deadlines in order.

use std::{
    collections::{BTreeSet, HashMap},
    time::Instant,
};

use super::{
    DeviceState, Inbound, Now, Output,
    device::{Policy, Step},
    inbox::Inbox,
};
use crate::{
    bus::{BusEvent, BusOrder},
    model::{Device, Name, Outcome, PointId, Quality, Site},
};

#[derive(Debug)]
struct Entry {
    state: DeviceState,
    /// The key under which the device stands in `deadlines`.
    deadline: Option<Instant>,
    /// This device's points that are conditions, each with the device that depends on it.
    watchers: Vec<(PointId, usize)>,
}

#[derive(Debug)]
pub struct Gateway {
    entries: Vec<Entry>,
    by_name: HashMap<Name, usize>,
    deadlines: BTreeSet<(Instant, usize)>,
    policy: Policy,
    inbox: Inbox,
    out: Vec<Output>,
}

impl Gateway {
    pub fn new(site: &Site, now: Now) -> Self {
        let mut gateway = Self {
            entries: Vec::new(),
            by_name: HashMap::new(),
            deadlines: BTreeSet::new(),
            policy: Policy::from(&site.mqtt),
            inbox: Inbox::default(),
            out: Vec::new(),
        };
        gateway.reconfigure(site, &[], now);
        gateway
    }

    /// Takes up the alarm reports that an earlier run stored, by device and alarm.
    pub fn restore<'a>(&mut self, stored: impl IntoIterator<Item = (&'a str, &'a str, &'a [u8])>) {
        for (device, alarm, payload) in stored {
            if let Some(entry) = self.by_name.get(device).and_then(|&i| self.entries.get_mut(i))
                && let Err(error) = entry.state.alarms.restore(alarm, payload)
            {
                tracing::warn!(
                    "{device}: the stored state of alarm {alarm} is unreadable: {error}"
                );
            }
        }
        self.entries.iter().for_each(|entry| entry.state.restate_alarms(&mut self.out));
    }

    /// Follows a reload. No event of the buses that were stopped may come after this.
    pub fn reconfigure(&mut self, site: &Site, new_buses: &[Name], now: Now) {
        let old = self.entries.drain(..).map(|entry| entry.state);
        let mut old: HashMap<_, _> = old.map(|old| (old.device().name.clone(), old)).collect();
        self.policy = Policy::from(&site.mqtt);
        self.by_name = site.devices.iter().map(|device| device.name.clone()).zip(0..).collect();
        self.inbox.keep_devices(|name| self.by_name.contains_key(name));
        let mut conditions = Vec::new();
        for (index, device) in site.devices.iter().enumerate() {
            let source = self.condition_source(site, device);
            conditions.extend(source.map(|(source, point, _)| (source, point, index)));
            // Devices that waited for each other would wait for ever.
            let awaits = source.is_some_and(|(.., is_independent)| is_independent);
            let mut state = DeviceState::new(device.clone(), awaits, now.instant);
            if let Some(old) = old.remove(&device.name) {
                let changed = old.device() != device;
                state = state.succeeding(old);
                if changed {
                    state.restate_alarms(&mut self.out);
                }
            }
            state.brief_bus(|bus| new_buses.contains(bus), &mut self.out);
            self.entries.push(Entry { state, deadline: None, watchers: Vec::new() });
        }
        for (source, point, watcher) in conditions {
            if let Some(entry) = self.entries.get_mut(source) {
                entry.watchers.push((point, watcher));
            }
        }
        self.deadlines.clear();
        for index in 0..self.entries.len() {
            self.step(index, now, |_, _| {});
            self.inform_watchers(index, now);
        }
    }

    /// Publishes everything that is known again, with no events.
    pub fn republish(&mut self, now: Now) {
        (0..self.entries.len()).for_each(|index| self.step(index, now, DeviceState::republish));
    }

    pub fn bus_event(&mut self, event: BusEvent, now: Now) {
        let (key, result) = match event {
            BusEvent::Polled(key, report) => (key, Ok(report)),
            BusEvent::Offline(key, fault) => (key, Err(fault)),
            BusEvent::Written { ticket, outcomes } => {
                return self.inbox.written(ticket, outcomes, &mut self.out);
            }
        };
        let Some(&index) = self.by_name.get(&key.device) else { return };
        self.step(index, now, |state, step| match result {
            Ok(report) => state.polled(key.role, report, step),
            Err(fault) => state.went_offline(key.role, fault, step),
        });
        self.inform_watchers(index, now);
    }

    pub fn inbound(&mut self, message: Inbound, now: Now) {
        let Some((device, verb)) = message.address() else { return };
        let index = self.by_name.get(device).copied();
        let state = index.and_then(|index| self.entries.get_mut(index)).map(|e| &mut e.state);
        let mut step = Step { now, policy: self.policy, out: &mut self.out };
        self.inbox.receive(device, state, verb, message, &mut step);
        if let Some(index) = index {
            self.step(index, now, |_, _| {});
        }
    }

    /// Takes back an order that no bus would accept.
    pub fn order_bounced(&mut self, order: BusOrder, outcome: &Outcome) {
        if let BusOrder::Write(write) = order {
            let outcomes = write.values.iter().map(|(id, _)| (*id, outcome.clone())).collect();
            self.inbox.written(write.ticket, outcomes, &mut self.out);
        }
    }

    /// Answers the commands that a bus, now stopped, still had.
    pub fn bus_stopped(&mut self, bus: &str) {
        self.inbox.abandon(bus, &mut self.out);
    }

    /// When [`Self::tick`] has something to do.
    pub fn deadline(&self) -> Option<Instant> {
        self.deadlines.first().map(|(deadline, _)| *deadline)
    }

    pub fn tick(&mut self, now: Now) {
        let due: Vec<_> = self.deadlines.range(..=(now.instant, usize::MAX)).copied().collect();
        due.into_iter().for_each(|(_, index)| self.step(index, now, DeviceState::tick));
    }

    /// What has to be published or ordered since the last call, in order.
    pub fn take_output(&mut self) -> Vec<Output> {
        std::mem::take(&mut self.out)
    }

    pub fn devices(&self) -> impl Iterator<Item = &DeviceState> + Clone {
        self.entries.iter().map(|entry| &entry.state)
    }

    /// How many devices are known to be online, or offline.
    pub fn count(&self, online: bool) -> usize {
        self.devices().filter(|state| state.online() == Some(online)).count()
    }

    /// Lets one device act, then files it under its new deadline.
    fn step(&mut self, index: usize, now: Now, act: impl FnOnce(&mut DeviceState, &mut Step)) {
        let Some(entry) = self.entries.get_mut(index) else { return };
        act(&mut entry.state, &mut Step { now, policy: self.policy, out: &mut self.out });
        let deadline = entry.state.deadline(self.policy);
        if deadline != entry.deadline {
            if let Some(old) = std::mem::replace(&mut entry.deadline, deadline) {
                self.deadlines.remove(&(old, index));
            }
            self.deadlines.extend(deadline.map(|deadline| (deadline, index)));
        }
    }

    fn inform_watchers(&mut self, index: usize, now: Now) {
        let Some(Entry { state, watchers, .. }) = self.entries.get(index) else { return };
        let readings: Vec<_> = (watchers.iter())
            .filter_map(|&(point, watcher)| Some((watcher, state.readings().get(point)?.clone())))
            .filter(|(_, reading)| *reading != Err(Quality::Pending))
            .collect();
        for (watcher, reading) in readings {
            self.step(watcher, now, |state, step| {
                state.condition_read(reading.as_ref().ok(), step)
            });
        }
    }

    /// The other device and the point of a condition, and whether that device has none of its own.
    fn condition_source(&self, site: &Site, device: &Device) -> Option<(usize, PointId, bool)> {
        let condition = device.secondary.as_ref()?.on_condition.as_ref()?;
        let index =
            *self.by_name.get(&condition.device).filter(|_| condition.device != device.name)?;
        let source = site.devices.get(index)?;
        let point = source.points.iter().position(|point| point.name == condition.point)?;
        Some((index, point, source.secondary.as_ref().is_none_or(|s| s.on_condition.is_none())))
    }
}
