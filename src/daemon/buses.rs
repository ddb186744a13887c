//! The running buses.

use std::{
    collections::HashMap,
    io,
    time::{Duration, Instant},
};

use tokio::{sync::mpsc, task::JoinSet};

use crate::{
    bus::{self, BusEvent, BusHandle, BusOrder, BusSpec, BusStatus, FrameSink},
    model::{Bus, Name},
};

/// A part that has shown no progress for this long counts as stalled.
const STALL: Duration = Duration::from_secs(20);

pub fn is_stalled(last_progress: Instant) -> bool {
    last_progress.elapsed() > STALL
}

struct Running {
    spec: BusSpec,
    handle: BusHandle,
}

pub struct Buses {
    running: HashMap<Name, Running>,
    /// The names in the config's order.
    order: Vec<Name>,
    events: mpsc::Sender<BusEvent>,
}

impl Buses {
    pub fn new(events: mpsc::Sender<BusEvent>) -> Self {
        Self { running: HashMap::new(), order: Vec::new(), events }
    }

    /// Starts the buses that are not running, and names them.
    pub fn start(
        &mut self,
        specs: Vec<BusSpec>,
        frames: Option<FrameSink>,
    ) -> io::Result<Vec<Name>> {
        self.order = specs.iter().map(|spec| spec.bus.name.clone()).collect();
        let mut started = Vec::new();
        for spec in specs {
            let name = spec.bus.name.clone();
            if !self.running.contains_key(&name) {
                let handle = bus::spawn(spec.clone(), self.events.clone(), frames.clone())?;
                self.running.insert(name.clone(), Running { spec, handle });
                started.push(name);
            }
        }
        Ok(started)
    }

    /// Stops every bus that is not exactly as in `keep`. Returns their names, and their ending.
    pub fn stop_all_but(&mut self, keep: &[BusSpec]) -> (Vec<Name>, JoinSet<()>) {
        let (mut names, mut ending) = (Vec::new(), JoinSet::new());
        for (name, bus) in self.running.extract_if(|_, bus| !keep.contains(&bus.spec)) {
            names.push(name);
            ending.spawn(bus.handle.stop());
        }
        (names, ending)
    }

    pub fn order(&self, bus: &str, order: BusOrder) -> Result<(), BusOrder> {
        match self.running.get(bus) {
            Some(bus) => bus.handle.order(order),
            None => Err(order),
        }
    }

    /// Each bus, its figures, and whether it is stalled.
    pub fn statuses(&self) -> impl Iterator<Item = (&Bus, BusStatus, bool)> {
        let buses = self.order.iter().filter_map(|name| self.running.get(name));
        buses.map(|Running { spec, handle }| {
            (&spec.bus, handle.status(), is_stalled(handle.last_progress()))
        })
    }

    pub fn stalled(&self) -> Option<&Name> {
        let stalled = self.running.iter().find(|(_, bus)| is_stalled(bus.handle.last_progress()));
        stalled.map(|(name, _)| name)
    }
}
