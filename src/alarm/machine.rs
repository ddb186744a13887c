//! One alarm's delays, latch and acknowledgement.

use std::time::{Duration, Instant};

use super::sensor::{Evidence, Sensor, Verdict};
use crate::model::{AlarmRule, Reading, Trigger};

/// All of an alarm that must outlive a restart.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Standing {
    #[default]
    Clear,
    /// The cause is present.
    Raised,
    /// The cause is present, and the latch will not hold once it has gone.
    Acknowledged,
    /// The cause has gone, and only the latch keeps the alarm active.
    Latched,
}

impl Standing {
    pub fn is_active(self) -> bool {
        self != Standing::Clear
    }

    fn has_cause(self) -> bool {
        matches!(self, Standing::Raised | Standing::Acknowledged)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Change {
    /// The first reading found the alarm clear.
    FirstKnown,
    /// It became active or clear: this is an event.
    Flipped,
    /// It stays active, with another standing.
    Restated,
    /// A delay is over. The last reading may be as old as the delay, so a new one must confirm it.
    NeedsReading,
}

/// A delay on its way. Time without a good reading does not count towards it.
#[derive(Clone, Copy, Debug)]
enum Delay {
    Running { until: Instant },
    Paused { left: Duration },
    Elapsed,
}

#[derive(Clone, Debug)]
pub struct Alarm {
    rule: AlarmRule,
    /// `None` until the first good reading.
    standing: Option<Standing>,
    delay: Option<Delay>,
    sensor: Sensor,
    reading: Option<Reading>,
}

impl Alarm {
    pub fn new(rule: AlarmRule, standing: Option<Standing>) -> Self {
        Self { rule, standing, delay: None, sensor: Sensor::default(), reading: None }
    }

    /// Follows a reload. Under a changed rule the standing stays, and a delay starts again.
    pub fn with_rule(self, rule: AlarmRule) -> Self {
        if rule == self.rule { self } else { Self::new(rule, self.standing) }
    }

    pub fn rule(&self) -> &AlarmRule {
        &self.rule
    }

    pub fn standing(&self) -> Option<Standing> {
        self.standing
    }

    /// The last reading that could be judged, for an alarm that watches a point.
    pub fn reading(&self) -> Option<&Reading> {
        self.reading.as_ref()
    }

    /// When [`Self::tick`] has something to do.
    pub fn deadline(&self) -> Option<Instant> {
        match self.delay {
            Some(Delay::Running { until }) => Some(until),
            _ => None,
        }
    }

    pub fn observe(&mut self, evidence: Evidence, now: Instant) -> Option<Change> {
        let had_cause = self.has_cause();
        let (verdict, reading) = self.sensor.judge(&self.rule.trigger, evidence, had_cause)?;
        if verdict == Verdict::Unknown {
            if let Some(until) = self.deadline() {
                self.delay = Some(Delay::Paused { left: until.saturating_duration_since(now) });
            }
            return None;
        }
        self.reading = reading.cloned();
        let abnormal = verdict == Verdict::Abnormal;
        if abnormal != had_cause && self.must_wait(abnormal, now) {
            return self.settle(had_cause);
        }
        self.delay = None;
        self.settle(abnormal)
    }

    pub fn tick(&mut self, now: Instant) -> Option<Change> {
        self.deadline().filter(|until| *until <= now)?;
        // Silence is its own evidence, and an offline device has no reading to give.
        if self.rule.trigger == Trigger::Offline && !self.has_cause() {
            self.delay = None;
            return self.settle(true);
        }
        self.delay = Some(Delay::Elapsed);
        Some(Change::NeedsReading)
    }

    /// Releases the latch: now if the cause has gone, else when it goes.
    pub fn acknowledge(&mut self) -> Option<Change> {
        match self.standing? {
            Standing::Latched => self.stand(Standing::Clear),
            Standing::Raised if self.rule.latch => self.stand(Standing::Acknowledged),
            _ => None,
        }
    }

    fn has_cause(&self) -> bool {
        self.standing.is_some_and(Standing::has_cause)
    }

    /// Starts or resumes the delay of a change, and tells whether any of it is left.
    fn must_wait(&mut self, abnormal: bool, now: Instant) -> bool {
        let left = match self.delay {
            None if abnormal => self.rule.on_delay,
            None => self.rule.off_delay,
            Some(Delay::Running { until }) => until.saturating_duration_since(now),
            Some(Delay::Paused { left }) => left,
            Some(Delay::Elapsed) => Duration::ZERO,
        };
        let running = now.checked_add(left).map(|until| Delay::Running { until });
        self.delay = running.or(Some(Delay::Paused { left }));
        !left.is_zero()
    }

    fn settle(&mut self, cause: bool) -> Option<Change> {
        self.stand(match (self.standing.unwrap_or_default(), cause) {
            (Standing::Acknowledged, true) => Standing::Acknowledged,
            (_, true) => Standing::Raised,
            (Standing::Raised | Standing::Latched, false) if self.rule.latch => Standing::Latched,
            (_, false) => Standing::Clear,
        })
    }

    fn stand(&mut self, new: Standing) -> Option<Change> {
        match self.standing.replace(new) {
            old if old.unwrap_or_default().is_active() != new.is_active() => Some(Change::Flipped),
            None => Some(Change::FirstKnown),
            Some(old) => (old != new).then_some(Change::Restated),
        }
    }
}
