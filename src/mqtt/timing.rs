//! When to try the broker again, and when to give up on a silent one.

use std::time::{Duration, Instant};

use super::connection::KEEP_ALIVE_SECONDS;

const FIRST_PAUSE: Duration = Duration::from_millis(250);
const LONGEST_PAUSE: Duration = Duration::from_secs(5);
const PING_AFTER: Duration = Duration::from_secs(5);
/// As long as a command may wait: none that sat in a frozen broker for longer can arrive.
const SILENCE_LIMIT: Duration = Duration::from_secs(10);
const SPEAK_AFTER: Duration = Duration::from_secs(KEEP_ALIVE_SECONDS as u64 / 2);

#[derive(Default)]
pub struct Backoff {
    pause: Duration,
}

impl Backoff {
    /// Doubles each time. Up to a fifth is taken off, so that gateways do not all return at once.
    pub fn next_pause(&mut self) -> Duration {
        self.pause = (self.pause * 2).clamp(FIRST_PAUSE, LONGEST_PAUSE);
        self.pause.mul_f64(1.0 - fastrand::f64() / 5.0)
    }
}

#[derive(Debug, PartialEq, Eq)]
pub enum Pulse {
    Fine,
    SendPing,
    Dead,
}

/// Notices a broker that is frozen or cut off while its socket stays open.
pub struct Liveness {
    heard: Instant,
    spoke: Instant,
    pinged: bool,
}

impl Liveness {
    pub fn new(now: Instant) -> Self {
        Self { heard: now, spoke: now, pinged: false }
    }

    /// Bytes that come after the limit do not revive the connection: they may be old commands.
    pub fn heard(&mut self, now: Instant) {
        if now < self.heard + SILENCE_LIMIT {
            (self.heard, self.pinged) = (now, false);
        }
    }

    pub fn spoke(&mut self, now: Instant) {
        self.spoke = now;
    }

    pub fn check(&mut self, now: Instant) -> Pulse {
        if now >= self.heard + SILENCE_LIMIT {
            Pulse::Dead
        } else if now >= self.deadline() {
            (self.spoke, self.pinged) = (now, true);
            Pulse::SendPing
        } else {
            Pulse::Fine
        }
    }

    pub fn deadline(&self) -> Instant {
        match self.pinged {
            true => self.heard + SILENCE_LIMIT,
            false => (self.heard + PING_AFTER).min(self.spoke + SPEAK_AFTER),
        }
    }
}
