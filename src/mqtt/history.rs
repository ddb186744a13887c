//! The story of the connection: what is logged of it, and how long to pause between attempts.

use std::{
    io,
    time::{Duration, Instant},
};

use serde::Serialize;
use tokio::sync::watch;
use tracing::{debug, info, warn};

use super::{
    connection::{ConnectError, broker_url, client_id, is_hang_up},
    timing::Backoff,
};
use crate::model::MqttSettings;

/// A connection that ends sooner did not really work.
const STABLE_AFTER: Duration = Duration::from_secs(15);
/// So many logins in a row, each soon hung up on, are no coincidence.
const EVICTIONS: u32 = 2;

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
pub struct Connection {
    pub connected: bool,
    /// Its URL, which holds no secret.
    pub broker: String,
    /// Why there is no connection.
    pub error: Option<String>,
}

pub struct History {
    report: watch::Sender<Connection>,
    backoff: Backoff,
    connected_at: Option<Instant>,
    evictions: u32,
}

impl History {
    pub fn new(settings: &MqttSettings) -> (Self, watch::Receiver<Connection>) {
        let start = Connection { broker: broker_url(settings), ..Connection::default() };
        let (report, reports) = watch::channel(start);
        (Self { report, backoff: Backoff::default(), connected_at: None, evictions: 0 }, reports)
    }

    /// Starts afresh for other settings.
    pub fn reset(&mut self, settings: &MqttSettings) {
        (self.backoff, self.connected_at, self.evictions) = (Backoff::default(), None, 0);
        self.report(settings, false, None);
    }

    pub fn connected(&mut self, settings: &MqttSettings, now: Instant) {
        self.connected_at = Some(now);
        if self.evictions <= EVICTIONS {
            info!("connected to {} as {}", broker_url(settings), client_id(settings));
        }
        self.report(settings, true, None);
    }

    /// Returns the pause before the next attempt.
    pub fn failed(&mut self, settings: &MqttSettings, error: &ConnectError) -> Duration {
        self.evictions = 0;
        let (broker, cause) = (broker_url(settings), error.to_string());
        match self.report(settings, false, Some(cause)) {
            true => warn!("cannot connect to {broker}: {error}"),
            false => debug!("still cannot connect to {broker}: {error}"),
        }
        self.backoff.next_pause()
    }

    /// Returns the pause before the next attempt.
    pub fn lost(&mut self, settings: &MqttSettings, error: &io::Error, now: Instant) -> Duration {
        if self.connected_at.take().is_some_and(|since| now >= since + STABLE_AFTER) {
            (self.backoff, self.evictions) = (Backoff::default(), 0);
        }
        self.evictions = if is_hang_up(error) { self.evictions.saturating_add(1) } else { 0 };
        // MQTT 3.1.1 gives no reason for hanging up.
        let cause = match self.evictions {
            0 => error.to_string(),
            1..EVICTIONS => {
                "the broker closed it; it is stopping, or the client id was taken".into()
            }
            _ => format!(
                "the broker keeps closing it after the login. Most likely the client id {} is in \
                 use by another client: set mqtt.client_id. Or else the broker's packet size \
                 limit or access rules forbid one of the messages",
                client_id(settings)
            ),
        };
        if self.evictions <= EVICTIONS {
            warn!("lost the connection to {}: {cause}", broker_url(settings));
        }
        self.report(settings, false, Some(cause));
        self.backoff.next_pause()
    }

    /// Returns whether this is news.
    fn report(&self, settings: &MqttSettings, connected: bool, error: Option<String>) -> bool {
        let now = Connection { connected, broker: broker_url(settings), error };
        self.report.send_if_modified(|known| std::mem::replace(known, now.clone()) != now)
    }
}
