//! The one task that joins the delivery state machine to the broker, the store and the clock.

use std::{
    io,
    pin::Pin,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::{Duration, Instant},
};

use tokio::{
    sync::{Notify, mpsc},
    time::{sleep_until, timeout},
};
use tracing::warn;

use super::{
    connection::{self, ConnectError, Wire},
    delivery::Delivery,
    history::History,
    session::{Inbound, Session},
};
use crate::{model::MqttSettings, store::Store};

/// On stopping: how long the broker may take to acknowledge the last messages.
const FAREWELL: Duration = Duration::from_secs(2);
/// On stopping: how long the disk may take to save the rest.
const LAST_WRITE: Duration = Duration::from_secs(5);

/// What the task and its handles both touch. The lock is never held over I/O.
pub struct Shared {
    pub desk: Mutex<Desk>,
    pub wake: Notify,
}

pub struct Desk {
    pub delivery: Delivery,
    /// From a reload that the task has not seen yet.
    pub new_settings: Option<MqttSettings>,
    pub stop_requested: bool,
    pub last_progress: Instant,
}

impl Shared {
    pub fn desk(&self) -> MutexGuard<'_, Desk> {
        self.desk.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

enum Link {
    Pausing(Instant),
    Connecting(Pin<Box<dyn Future<Output = Result<Wire, ConnectError>> + Send>>),
    Up(Box<Session>),
}

enum LinkEvent {
    Attempted(Result<Wire, ConnectError>),
    Transferred(io::Result<()>),
}

impl Link {
    /// Cancel-safe.
    async fn event(&mut self) -> LinkEvent {
        match self {
            Link::Pausing(_) => std::future::pending().await,
            Link::Connecting(attempt) => LinkEvent::Attempted(attempt.await),
            Link::Up(session) => LinkEvent::Transferred(session.transfer().await),
        }
    }

    fn deadline(&self) -> Option<Instant> {
        match self {
            Link::Pausing(until) => Some(*until),
            Link::Connecting(_) => None,
            Link::Up(session) => Some(session.deadline()),
        }
    }
}

pub struct Task {
    settings: MqttSettings,
    link: Link,
    history: History,
    store: Store,
    inbox: mpsc::Sender<Inbound>,
    stop_by: Option<Instant>,
}

impl Task {
    pub fn new(
        settings: MqttSettings,
        history: History,
        store: Store,
        inbox: mpsc::Sender<Inbound>,
    ) -> Self {
        Self { settings, link: Link::Pausing(Instant::now()), history, store, inbox, stop_by: None }
    }

    pub async fn run(mut self, shared: Arc<Shared>) {
        loop {
            let Some(deadline) = self.step(&mut shared.desk(), Instant::now()) else { break };
            tokio::select! {
                biased;
                found = self.store.answer() => shared.desk().delivery.job_done(found),
                event = self.link.event() => self.handle(event, &mut shared.desk().delivery),
                () = shared.wake.notified() => {}
                () = sleep_until(deadline.into()) => {}
            }
        }
        self.finish(&shared).await;
    }

    /// Does all that needs no waiting. Returns when to look again, or `None` to stop.
    fn step(&mut self, desk: &mut Desk, now: Instant) -> Option<Instant> {
        desk.last_progress = now;
        let delivery = &mut desk.delivery;
        if let Some(settings) = desk.new_settings.take() {
            self.adopt(settings, delivery, now);
        }
        if desk.stop_requested && self.stop_by.is_none() {
            self.stop_by = Some(now + FAREWELL);
            delivery.wind_down();
        }
        delivery.tick(now);
        match &mut self.link {
            Link::Up(session) => {
                if let Err(error) = session.pump(delivery, now) {
                    self.lose(&error, delivery, now);
                }
            }
            Link::Pausing(until) if *until <= now => {
                let settings = self.settings.clone();
                let attempt = async move { connection::connect(&settings).await };
                self.link = Link::Connecting(Box::pin(attempt));
            }
            Link::Pausing(_) | Link::Connecting(_) => {}
        }
        if let Some(job) = delivery.next_job() {
            self.store.submit(job);
        }
        let can_say_more = matches!(self.link, Link::Up(_)) && !delivery.is_settled();
        if self.stop_by.is_some_and(|limit| limit <= now || !can_say_more) {
            return None;
        }
        let deadlines = [delivery.deadline(), self.link.deadline(), self.stop_by];
        Some(deadlines.into_iter().flatten().min().unwrap_or(now + connection::CONNECT_TIMEOUT))
    }

    fn adopt(&mut self, settings: MqttSettings, delivery: &mut Delivery, now: Instant) {
        let MqttSettings { heartbeat, point_topics, outbox_size, .. } = settings;
        let same_login =
            MqttSettings { heartbeat, point_topics, outbox_size, ..self.settings.clone() };
        if settings != same_login {
            // With no goodbye, so that the last will marks the old place as offline.
            self.link = Link::Pausing(now);
            self.history.reset(&settings);
            delivery.disconnected();
        } else if let Link::Up(session) = &mut self.link {
            session.subscribe(delivery.subscriptions());
        }
        self.settings = settings;
    }

    fn handle(&mut self, event: LinkEvent, delivery: &mut Delivery) {
        let now = Instant::now();
        match event {
            LinkEvent::Attempted(Ok(wire)) => {
                let base = &self.settings.base_topic;
                let mut session = Session::new(wire, base, self.inbox.clone(), now);
                session.subscribe(delivery.subscriptions());
                delivery.connected(base, now);
                self.history.connected(&self.settings, now);
                self.link = Link::Up(Box::new(session));
            }
            LinkEvent::Attempted(Err(error)) => {
                self.link = Link::Pausing(now + self.history.failed(&self.settings, &error));
                delivery.disconnected();
            }
            LinkEvent::Transferred(Ok(())) => {}
            LinkEvent::Transferred(Err(error)) => self.lose(&error, delivery, now),
        }
    }

    fn lose(&mut self, error: &io::Error, delivery: &mut Delivery, now: Instant) {
        self.link = Link::Pausing(now + self.history.lost(&self.settings, error, now));
        delivery.disconnected();
    }

    async fn finish(self, shared: &Shared) {
        let Self { link, mut store, .. } = self;
        let settled = shared.desk().delivery.is_settled();
        // Unless the broker has acknowledged `offline`, the last will must say it.
        match link {
            Link::Up(session) if settled => session.close().await,
            other => drop(other),
        }
        shared.desk().delivery.disconnected();
        let save = async {
            loop {
                let job = shared.desk().delivery.next_job();
                job.into_iter().for_each(|job| store.submit(job));
                if !shared.desk().delivery.is_saving() {
                    break store.close().await;
                }
                let found = store.answer().await;
                shared.desk().delivery.job_done(found);
            }
        };
        if timeout(LAST_WRITE, save).await.is_err() {
            warn!("the disk does not answer; the last messages may not have reached the outbox");
        }
    }
}
