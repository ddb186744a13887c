//! The rules of the line between exchanges: silences, echoes and replies that may yet come.

mod attempt;

use std::time::{Duration, Instant};

pub use attempt::{Attempt, Exchange};

use crate::{
    model::{Protocol, Route, SlaveId},
    protocol::{Query, Request},
};

/// How many time-outs past its deadline a reply is still reckoned with.
const LATE_REPLY_TIMEOUTS: u32 = 2;

/// A request whose reply may still arrive. Serial replies do not say what they answer, so until
/// then its device is asked nothing but the same again.
#[derive(Debug)]
struct Unanswered {
    protocol: Protocol,
    slave_id: SlaveId,
    request: Request,
    until: Instant,
}

impl Unanswered {
    fn is_for(&self, route: &Route) -> bool {
        self.slave_id == route.slave_id && self.protocol == route.protocol
    }
}

#[derive(Debug)]
pub struct Wire {
    /// Whether the adapter hears itself: declared, observed, or not yet known.
    echoes: Option<bool>,
    echo_declared: bool,
    last_heard: Instant,
    /// When the silence owed to the last device is over.
    rest_until: Instant,
    /// Since when stray bytes have kept the line from falling silent.
    noisy_since: Option<Instant>,
    transaction: u16,
    unanswered: Vec<Unanswered>,
}

impl Wire {
    pub fn new(echo_declared: bool, now: Instant) -> Self {
        Self {
            echoes: echo_declared.then_some(true),
            echo_declared,
            last_heard: now,
            rest_until: now,
            noisy_since: None,
            transaction: 0,
            unanswered: Vec::new(),
        }
    }

    /// When the line will have been quiet for long enough to address `route`.
    pub fn quiet_at(&self, route: &Route) -> Instant {
        let quiet = self.rest_until.max(self.last_heard + route.silence());
        // Endless babble must end in failed polls, not in a bus that waits for ever.
        let patience = self.noisy_since.map(|since| since + route.silence() + route.timeout);
        patience.map_or(quiet, |limit| quiet.min(limit).max(self.rest_until))
    }

    /// Until when a late reply could be mistaken for the answer to a request to `route`.
    /// A retry names its request, for which such a reply would be as good as any.
    pub fn held_until(&self, route: &Route, retrying: Option<&Request>) -> Option<Instant> {
        let open = self.unanswered.iter().find(|open| open.is_for(route))?;
        (retrying != Some(&open.request)).then_some(open.until)
    }

    /// Bytes arrived outside an exchange.
    pub fn heard_stray(&mut self, now: Instant) {
        const SAME_BURST: Duration = Duration::from_millis(100);
        if self.noisy_since.is_none() || now > self.last_heard + SAME_BURST {
            self.noisy_since = Some(now);
        }
        self.last_heard = now;
    }

    /// Starts an exchange whose frame goes out at `now`.
    pub fn begin(
        &mut self,
        now: Instant,
        route: &Route,
        request: Request,
        timeout: Duration,
    ) -> Attempt {
        self.unanswered.retain(|open| open.until > now);
        self.transaction = self.transaction.wrapping_add(1);
        let (protocol, slave_id) = (route.protocol, route.slave_id);
        let query = Query { protocol, slave_id, transaction: self.transaction, request };
        let echoes = if protocol == Protocol::ModbusTcp { Some(false) } else { self.echoes };
        // With other replies astray, a damaged frame may be one of them and ours still to come.
        let alone = self.unanswered.iter().all(|open| open.is_for(route));
        Attempt::new(now, route, query, timeout, echoes, alone)
    }

    pub fn end(&mut self, now: Instant, route: &Route, attempt: Attempt) -> Exchange {
        self.last_heard = attempt.last_activity().min(now);
        self.rest_until = self.last_heard + route.silence();
        self.noisy_since = None;
        if !self.echo_declared {
            self.echoes = attempt.proves_echo().or(self.echoes);
        }

        let answered = attempt.was_answered();
        let earlier = self.unanswered.iter().position(|open| open.is_for(route));
        // An answer during a hold may be the earlier try's, with this one's still on its way.
        if route.protocol != Protocol::ModbusTcp && (!answered || earlier.is_some()) {
            self.unanswered.retain(|open| !open.is_for(route));
            self.unanswered.push(Unanswered {
                protocol: route.protocol,
                slave_id: route.slave_id,
                request: attempt.query().request.clone(),
                until: attempt.reply_due().max(now) + route.timeout * LATE_REPLY_TIMEOUTS,
            });
        }
        attempt.into_exchange(now, route.silence())
    }
}
