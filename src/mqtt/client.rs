//! The handle through which the daemon publishes. Nothing here waits for the broker or the disk.

use std::{
    path::PathBuf,
    sync::{Arc, Mutex},
    time::Instant,
};

use bytes::Bytes;
use jiff::Timestamp;
use serde::Serialize;
use tokio::{
    signal::unix::{SignalKind, signal},
    sync::{Notify, mpsc, watch},
};
use tracing::warn;

use super::{
    delivery::{AlarmUpdate, Delivery},
    history::{Connection, History},
    session::Inbound,
    task::{Desk, Shared, Task},
};
use crate::{
    model::{Name, Site},
    store::{OpenError, OutboxStatus, SavedAlarm, Store},
};

/// Commands that the daemon has not taken yet; further ones wait in the broker.
const INBOX: usize = 32;

pub struct Started {
    pub client: Client,
    pub inbox: mpsc::Receiver<Inbound>,
    /// As the last run left them.
    pub alarms: Vec<SavedAlarm>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
pub struct Status {
    pub connection: Connection,
    pub outbox: OutboxStatus,
}

#[derive(Clone)]
pub struct Client {
    shared: Arc<Shared>,
    state_dir: PathBuf,
    connection: watch::Receiver<Connection>,
    outbox: watch::Receiver<OutboxStatus>,
}

impl Client {
    /// Opens the store, and starts connecting on the current runtime.
    pub fn start(site: &Site) -> Result<Started, OpenError> {
        // With a handler, a write past `ulimit -f` fails as on a full disk, and ends nothing.
        let _ = signal(SignalKind::from_raw(libc::SIGXFSZ));
        let (store, contents) = Store::open(&site.state_dir, site.mqtt.outbox_size)?;
        // The clock keeps new ids clear of those in a file that cannot be read just now.
        let (delivery, alarms) = Delivery::new(site, contents, Timestamp::now().as_microsecond());
        let last_progress = Instant::now();
        let desk = Desk { delivery, new_settings: None, stop_requested: false, last_progress };
        let shared = Arc::new(Shared { desk: Mutex::new(desk), wake: Notify::new() });
        let (history, connection) = History::new(&site.mqtt);
        let (commands, inbox) = mpsc::channel(INBOX);
        let outbox = store.status();
        tokio::spawn(Task::new(site.mqtt.clone(), history, store, commands).run(shared.clone()));
        let client = Self { shared, state_dir: site.state_dir.clone(), connection, outbox };
        Ok(Started { client, inbox, alarms })
    }

    /// Publishes on `DEVICE/state` or, if the broker misses it, later on `DEVICE/backlog`.
    pub fn state(&self, device: &Name, payload: impl Into<Bytes>) {
        self.with(|desk| desk.delivery.state(device, exact(payload), Instant::now()));
    }

    /// Publishes under the base topic, now and on each new connection.
    pub fn retain(&self, topic: &str, payload: impl Into<Bytes>) {
        self.with(|desk| desk.delivery.retain(topic, exact(payload)));
    }

    pub fn result(&self, device: &Name, payload: impl Into<Bytes>) {
        self.with(|desk| desk.delivery.result(device, exact(payload)));
    }

    /// Saves the alarm's state together with its event, and then publishes both.
    pub fn alarm(&self, update: AlarmUpdate) {
        self.with(|desk| desk.delivery.alarm(update, Instant::now()));
    }

    /// Clears what has left the config, and reconnects if the broker's settings have changed.
    pub fn reconfigure(&self, site: &Site) {
        if site.state_dir != self.state_dir {
            warn!("state_dir stays {} until the next start", self.state_dir.display());
        }
        self.with(|desk| {
            desk.delivery.reconfigure(site);
            desk.new_settings = Some(site.mqtt.clone());
        });
    }

    pub fn status(&self) -> Status {
        Status {
            connection: self.connection.borrow().clone(),
            outbox: self.outbox.borrow().clone(),
        }
    }

    pub fn connection(&self) -> watch::Receiver<Connection> {
        self.connection.clone()
    }

    /// Moves at least every ten seconds while the task lives.
    pub fn last_progress(&self) -> Instant {
        self.shared.desk().last_progress
    }

    /// Sends what is waiting and says `offline`, as far as the broker allows, and saves the rest.
    pub async fn stop(&self) {
        self.with(|desk| desk.stop_requested = true);
        // The task's end closes this channel.
        let mut connection = self.connection();
        while connection.changed().await.is_ok() {}
    }

    fn with(&self, change: impl FnOnce(&mut Desk)) {
        change(&mut self.shared.desk());
        self.shared.wake.notify_one();
    }
}

/// A payload may be held for long, and a serializer's buffer is up to twice its size.
fn exact(payload: impl Into<Bytes>) -> Bytes {
    Bytes::copy_from_slice(&payload.into())
}
