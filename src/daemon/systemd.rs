//! What systemd is told. Without a `NOTIFY_SOCKET`, none of this does anything.

use std::time::Duration;

use sd_notify::NotifyState;

pub struct Systemd {
    status: String,
    watchdog: Option<Duration>,
}

impl Systemd {
    pub fn new() -> Self {
        Self { status: String::new(), watchdog: sd_notify::watchdog_enabled() }
    }

    /// How often the watchdog should be fed, if there is one.
    pub fn feeding_period(&self) -> Option<Duration> {
        self.watchdog.map(|timeout| timeout / 3)
    }

    pub fn feed_watchdog(&self) {
        if self.watchdog.is_some() {
            notify(&[NotifyState::Watchdog]);
        }
    }

    pub fn ready(&mut self, status: String) {
        self.status = one_line(status);
        notify(&[NotifyState::Ready, NotifyState::Status(&self.status)]);
    }

    pub fn status(&mut self, status: String) {
        let status = one_line(status);
        if status != self.status {
            self.status = status;
            notify(&[NotifyState::Status(&self.status)]);
        }
    }

    pub fn reloading(&self) {
        match NotifyState::monotonic_usec_now() {
            Ok(now) => notify(&[NotifyState::Reloading, now]),
            Err(_) => notify(&[NotifyState::Reloading]),
        }
    }

    pub fn stopping(&self) {
        notify(&[NotifyState::Stopping]);
    }
}

/// A line break would start another assignment of the notify protocol.
fn one_line(text: String) -> String {
    text.replace(char::is_control, " ")
}

fn notify(states: &[NotifyState]) {
    if let Err(error) = sd_notify::notify(states) {
        tracing::debug!("cannot notify systemd: {error}");
    }
}
