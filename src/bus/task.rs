//! The task that runs one bus, on a thread of its own so that nothing else can delay the line.

use std::{
    io,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::{Duration, Instant},
};

use tokio::sync::{mpsc, oneshot};
use tracing::{info, warn};

use super::{
    BusEvent, BusOrder, BusSpec, BusStatus, FrameSink, Master,
    scheduler::{Job, Next, Scheduler},
};
use crate::{link::CONNECT_TIMEOUT, model::Bus, protocol::frame_lengths};

const ORDER_CAPACITY: usize = 1024;
const REOPEN_PAUSE: Duration = Duration::from_secs(1);
/// A link that was lost is reopened at once, but no more often than this.
const RECONNECT_SPACING: Duration = Duration::from_millis(20);
const STATUS_PERIOD: Duration = Duration::from_millis(500);
const LONGEST_WAIT: Duration = Duration::from_secs(2);
/// How long a stop waits for a command under way, or for a late reply that the next user of the
/// port would take for its own.
const STOP_GRACE: Duration = Duration::from_secs(2);

struct Shared {
    status: BusStatus,
    /// The latest time by which the task will have done its next step.
    busy_until: Instant,
}

fn lock(shared: &Mutex<Shared>) -> MutexGuard<'_, Shared> {
    shared.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Dropping the handle stops the bus too.
pub struct BusHandle {
    orders: mpsc::Sender<BusOrder>,
    shared: Arc<Mutex<Shared>>,
    ended: oneshot::Receiver<()>,
}

impl BusHandle {
    /// Never blocks. Gives the order back if the bus has too many, or has ended.
    pub fn order(&self, order: BusOrder) -> Result<(), BusOrder> {
        self.orders.try_send(order).map_err(mpsc::error::TrySendError::into_inner)
    }

    pub fn status(&self) -> BusStatus {
        lock(&self.shared).status.clone()
    }

    /// The present, for as long as the task keeps its own deadlines.
    pub fn last_progress(&self) -> Instant {
        lock(&self.shared).busy_until.min(Instant::now())
    }

    /// Returns when the port is closed and the last event sent, so keep receiving events
    /// meanwhile. An exchange that has begun is seen through first.
    pub async fn stop(self) {
        drop(self.orders);
        _ = self.ended.await;
    }
}

pub fn spawn(
    spec: BusSpec,
    events: mpsc::Sender<BusEvent>,
    sink: Option<FrameSink>,
) -> io::Result<BusHandle> {
    let now = Instant::now();
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let mut scheduler = Scheduler::new(&spec, now);
    let shared = Arc::new(Mutex::new(Shared { status: scheduler.status(now), busy_until: now }));
    let (orders, order_receiver) = mpsc::channel(ORDER_CAPACITY);
    let (end, ended) = oneshot::channel();
    let task = Task {
        master: Master::new(spec.bus.clone(), sink),
        bus: spec.bus,
        scheduler,
        orders: order_receiver,
        events,
        shared: shared.clone(),
        status_at: now,
        open_at: now,
        link_error: None,
        stop_by: None,
    };
    std::thread::Builder::new().name(format!("bus {}", task.bus.name)).spawn(move || {
        runtime.block_on(task.run());
        // A name lookup that hangs must not hold up the stop.
        runtime.shutdown_background();
        _ = end.send(());
    })?;
    Ok(BusHandle { orders, shared, ended })
}

struct Task {
    bus: Bus,
    master: Master,
    scheduler: Scheduler,
    orders: mpsc::Receiver<BusOrder>,
    events: mpsc::Sender<BusEvent>,
    shared: Arc<Mutex<Shared>>,
    status_at: Instant,
    /// The earliest time for another try at opening the port.
    open_at: Instant,
    link_error: Option<String>,
    stop_by: Option<Instant>,
}

impl Task {
    async fn run(mut self) {
        loop {
            while let Some(order) = self.waiting_order() {
                self.scheduler.order(Instant::now(), order);
            }
            let now = Instant::now();
            if self.stop_by.is_some_and(|limit| {
                now >= limit || !self.scheduler.has_loose_ends(now, self.master.wire())
            }) {
                break;
            }
            let next = self.scheduler.next(now, self.master.wire());
            if self.report().await {
                continue;
            }
            match next {
                // A failed port is tried even with nothing due, so that its return is noticed.
                _ if self.link_error.is_some() => self.reopen(now).await,
                Next::Send(_) if !self.master.is_open() => self.reopen(now).await,
                Next::Send(job) => self.send(now, job).await,
                Next::Wait(until) => self.wait(until.unwrap_or(now + LONGEST_WAIT)).await,
            }
        }
        self.scheduler.wind_down(Instant::now(), true);
        self.report().await;
    }

    fn waiting_order(&mut self) -> Option<BusOrder> {
        match self.orders.try_recv() {
            Err(mpsc::error::TryRecvError::Disconnected) if self.stop_by.is_none() => {
                self.stop_by = Some(Instant::now() + STOP_GRACE);
                self.scheduler.wind_down(Instant::now(), false);
                None
            }
            received => received.ok(),
        }
    }

    /// Passes on the scheduler's events. True if there were any, as time may have passed.
    async fn report(&mut self) -> bool {
        let events = self.scheduler.take_events();
        let now = Instant::now();
        if !events.is_empty() && self.health_changed() || now >= self.status_at {
            self.status_at = now + STATUS_PERIOD;
            let status = self.scheduler.status(now);
            lock(&self.shared).status = status;
        }
        let any = !events.is_empty();
        for event in events {
            // The receiver is gone only when the bus is being stopped.
            _ = self.events.send(event).await;
        }
        any
    }

    fn health_changed(&self) -> bool {
        let shown = &lock(&self.shared).status.stations;
        !self.scheduler.health().eq(shown.iter().map(|station| station.health))
    }

    fn promise(&self, busy_until: Instant) {
        lock(&self.shared).busy_until = busy_until;
    }

    async fn wait(&mut self, until: Instant) {
        let until = until.min(self.stop_by.unwrap_or(Instant::now() + LONGEST_WAIT));
        self.promise(until);
        tokio::select! {
            biased;
            order = self.orders.recv(), if self.stop_by.is_none() => {
                order.into_iter().for_each(|order| self.scheduler.order(Instant::now(), order));
            }
            () = self.master.idle(until) => {}
        }
    }

    async fn send(&mut self, now: Instant, job: Job) {
        let route = job.station.route();
        let quiet = self.master.wire().quiet_at(route);
        if quiet > now {
            return self.wait(quiet).await;
        }
        if self.master.is_clear(route) {
            let (sent, lengths) = (Instant::now(), frame_lengths(route.protocol, &job.request));
            self.promise(sent + route.wire_time(lengths.0 + lengths.1) + job.timeout);
            let exchange = self.master.transact(route, job.request.clone(), job.timeout).await;
            self.scheduler.finish(job, sent, Instant::now(), exchange);
        }
    }

    async fn reopen(&mut self, now: Instant) {
        if now < self.open_at {
            return self.wait(self.open_at).await;
        }
        self.promise(now + CONNECT_TIMEOUT);
        let error = self.master.open().await.err().map(|error| error.to_string());
        let now = Instant::now();
        if error != self.link_error {
            self.status_at = now;
            match &error {
                Some(error) => warn!("bus {}: {error}; trying again every second", self.bus.name),
                None => info!("bus {}: {} is open", self.bus.name, self.bus.port),
            }
        }
        match &error {
            Some(error) => self.scheduler.link_failed(now, error.clone()),
            None => self.scheduler.link_restored(now),
        }
        self.open_at = now + if error.is_some() { REOPEN_PAUSE } else { RECONNECT_SPACING };
        self.link_error = error;
    }
}
