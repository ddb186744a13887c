//! One request on the wire, and the search for its reply in whatever comes back.

use std::time::{Duration, Instant};

use crate::{
    bus::Fault,
    model::Route,
    protocol::{Query, Reply, Request, frame_lengths},
};

/// The longest pause allowed inside a reply that ends past its deadline, as USB adapters make.
const PAUSE_BETWEEN_PIECES: Duration = Duration::from_millis(50);
/// Stray bytes around a damaged reply that still leave no doubt about what it is.
const STRAY_ALLOWANCE: usize = 4;
/// Bytes kept for a trace and for finding an echo: the longest request and reply, and more.
const KEPT_BYTES: usize = 2048;

/// How one request ended.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Exchange {
    pub result: Result<Reply, Fault>,
    /// From the end of the request to the start of the reply.
    pub reply_time: Option<Duration>,
    /// How long the line was taken, the silence afterwards included.
    pub line_time: Duration,
    /// The request itself came back.
    pub echoed: bool,
    /// Sound replies to other requests that were dropped.
    pub strangers: usize,
}

impl Exchange {
    /// An exchange that never reached the wire.
    pub fn unsent(fault: Fault) -> Self {
        let line_time = Duration::ZERO;
        Self { result: Err(fault), reply_time: None, line_time, echoed: false, strangers: 0 }
    }
}

#[derive(Debug)]
pub struct Attempt {
    query: Query,
    frame: Vec<u8>,
    character_time: Duration,
    timeout: Duration,
    reply_length: usize,
    echoes: Option<bool>,
    /// No other device owes a reply.
    alone: bool,
    started: Instant,
    last_byte: Option<Instant>,
    /// The first bytes heard.
    heard: Vec<u8>,
    heard_count: usize,
    /// Bytes that may still turn out to be the echo or the reply.
    unread: Vec<u8>,
    /// Where in `heard` the echo ends, once it has come.
    echo_end: Option<usize>,
    damaged_length: Option<usize>,
    missing: Option<usize>,
    reply: Option<Reply>,
}

impl Attempt {
    pub(super) fn new(
        now: Instant,
        route: &Route,
        query: Query,
        timeout: Duration,
        echoes: Option<bool>,
        alone: bool,
    ) -> Self {
        Self {
            frame: query.encode(),
            character_time: route.wire_time(1),
            timeout,
            reply_length: frame_lengths(query.protocol, &query.request).1,
            query,
            echoes,
            alone,
            started: now,
            last_byte: None,
            heard: Vec::new(),
            heard_count: 0,
            unread: Vec::new(),
            echo_end: None,
            damaged_length: None,
            missing: None,
            reply: None,
        }
    }

    pub fn query(&self) -> &Query {
        &self.query
    }

    pub fn frame(&self) -> &[u8] {
        &self.frame
    }

    pub fn heard(&self) -> &[u8] {
        &self.heard
    }

    pub fn has_reply(&self) -> bool {
        self.reply.is_some()
    }

    pub fn receive(&mut self, now: Instant, bytes: &[u8]) {
        if bytes.is_empty() || self.reply.is_some() {
            return;
        }
        self.last_byte = Some(now);
        self.heard_count += bytes.len();
        self.heard.extend(bytes.iter().take(KEPT_BYTES - self.heard.len()));
        self.unread.extend(bytes);
        if !self.skip_echo() {
            self.search();
        }
    }

    /// Drops the request's echo. True while the bytes so far must be left for it.
    fn skip_echo(&mut self) -> bool {
        let (frame, unread) = (&self.frame, &self.unread);
        // A single write is answered with a copy of itself, and a bit read can be by chance.
        let reads_as_reply = || self.query.scan(frame).reply.is_some();
        if self.echoed() || self.heard_count > KEPT_BYTES {
            return false;
        }
        if let Some(start) = unread.windows(frame.len()).position(|window| window == frame) {
            let is_write = matches!(self.query.request, Request::Write { .. });
            if !self.echoes.unwrap_or(!is_write) && reads_as_reply() {
                return false;
            }
            self.unread.drain(..start + frame.len());
            self.echo_end = Some(self.heard_count - self.unread.len());
            (self.damaged_length, self.missing) = (None, None);
            return false;
        }
        // The start of an echo can pass for a whole reply, checksum and all.
        let may_begin_at = |start: usize| frame.starts_with(&unread[start..]);
        let earliest = unread.len().saturating_sub(frame.len());
        self.echoes != Some(false)
            && (earliest..unread.len().min(STRAY_ALLOWANCE + 1)).any(may_begin_at)
    }

    fn search(&mut self) {
        let scan = self.query.scan(&self.unread);
        self.damaged_length = scan.damaged.or(self.damaged_length);
        self.missing = scan.missing;
        self.reply = scan.reply;
        self.unread.drain(..scan.consumed);
    }

    /// When to give up, unless more bytes come first.
    pub fn deadline(&self) -> Instant {
        let due = self.reply_due();
        match self.last_byte {
            Some(last) if self.missing.is_some() => {
                (last + PAUSE_BETWEEN_PIECES).clamp(due, due + self.timeout)
            }
            Some(last) if self.is_plainly_damaged() => {
                due.min(last + PAUSE_BETWEEN_PIECES + self.wire_time(STRAY_ALLOWANCE))
            }
            _ => due,
        }
    }

    /// The least time that the rest of a reply that has begun will take.
    pub fn time_to_complete(&self) -> Duration {
        // The next character may be all but complete.
        self.wire_time(self.missing.unwrap_or(0).saturating_sub(1))
    }

    /// The end of a reply that starts after `reply_time`.
    pub fn reply_end(&self, reply_time: Duration) -> Instant {
        self.request_end() + reply_time.min(self.timeout) + self.wire_time(self.reply_length)
    }

    /// The end of a reply that starts at the last moment.
    pub(super) fn reply_due(&self) -> Instant {
        self.reply_end(self.timeout)
    }

    fn request_end(&self) -> Instant {
        self.started + self.wire_time(self.frame.len())
    }

    fn wire_time(&self, characters: usize) -> Duration {
        self.character_time * characters as u32
    }

    fn echoed(&self) -> bool {
        self.echo_end.is_some()
    }

    /// Counted over all that was heard, since piece by piece another's frame looks like noise.
    fn strangers(&self) -> usize {
        if self.reply.is_some() && self.foreign_count() <= self.reply_length {
            return 0;
        }
        self.query.scan(self.heard.get(self.echo_end.unwrap_or(0)..).unwrap_or_default()).strangers
    }

    /// Bytes heard other than the echo.
    fn foreign_count(&self) -> usize {
        self.heard_count - if self.echoed() { self.frame.len() } else { 0 }
    }

    /// The device has answered and the answer is spoilt, so there is nothing left to wait for.
    fn is_plainly_damaged(&self) -> bool {
        let cannot_be_echo = self.echoed() || self.echoes == Some(false);
        let is_all =
            |length: usize| (length..=length + STRAY_ALLOWANCE).contains(&self.foreign_count());
        self.alone && cannot_be_echo && self.damaged_length.is_some_and(is_all)
    }

    pub(super) fn was_answered(&self) -> bool {
        self.reply.is_some() || self.is_plainly_damaged()
    }

    pub(super) fn last_activity(&self) -> Instant {
        match self.last_byte {
            // A pseudo-terminal answers sooner than a wire could carry the request.
            Some(last) if self.reply.is_some() => last,
            last => last.unwrap_or(self.started).max(self.request_end()),
        }
    }

    /// What this exchange shows about the adapter, if anything.
    pub(super) fn proves_echo(&self) -> Option<bool> {
        let only_the_reply = self.reply.is_some() && self.heard_count <= self.reply_length;
        match (self.echoed(), self.heard == self.frame) {
            (true, true) if self.query.scan(&self.frame).reply.is_some() => None,
            (true, _) => Some(true),
            (false, false) if only_the_reply => Some(false),
            (false, _) => None,
        }
    }

    pub(super) fn into_exchange(mut self, now: Instant, silence: Duration) -> Exchange {
        // What looked like the start of an echo never became one.
        if self.reply.is_none() && self.echoes.is_none() {
            self.search();
        }
        let length = match self.reply {
            Some(Reply::Exception(_)) => self.foreign_count(),
            _ => self.reply_length,
        };
        let reply_time = self.reply.as_ref().and(self.last_byte).map(|last| {
            last.saturating_duration_since(self.request_end() + self.wire_time(length))
        });
        let strangers = self.strangers();
        let fault = match self.foreign_count() {
            _ if self.damaged_length.is_some() => Fault::Damaged,
            _ if strangers > 0 => Fault::Stranger,
            // A bus that is turned round often leaves a byte or two, with no device on it.
            0..=2 if self.echoed() => Fault::OnlyEcho,
            0..=2 => Fault::Silence,
            _ => Fault::Damaged,
        };
        Exchange {
            reply_time,
            line_time: now.saturating_duration_since(self.started) + silence,
            echoed: self.echoed(),
            strangers,
            result: self.reply.ok_or(fault),
        }
    }
}
