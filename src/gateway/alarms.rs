//! A device's alarms as the world sees them.

use std::time::Instant;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use super::{
    Now, Output,
    output::{milliseconds, to_json},
};
use crate::{
    alarm::{Alarm, Change, Evidence, Standing},
    model::{AlarmRule, Device, Name, PointId, Quality, Reading, Severity, Trigger, Value},
};

/// The payload of `alarm/NAME` and `event`. It is also what is stored, and read at the next start.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct AlarmReport {
    pub alarm: Name,
    pub active: bool,
    /// When `active` last changed, and the reading at that time.
    #[serde(serialize_with = "milliseconds")]
    pub time: Timestamp,
    pub severity: Severity,
    pub value: Option<Value>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub quality: Option<Quality>,
    pub message: String,
    /// These two are present only for an alarm with a latch.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub latched: Option<bool>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub acknowledged: Option<bool>,
}

impl AlarmReport {
    pub fn payload(&self) -> Vec<u8> {
        to_json(self)
    }
}

/// What is taken from a stored report. The rest follows today's rule.
#[derive(Deserialize)]
struct Stored<'a> {
    active: bool,
    time: Timestamp,
    #[serde(borrow)]
    value: Option<&'a RawValue>,
    quality: Option<&'a str>,
    #[serde(default)]
    latched: bool,
    #[serde(default)]
    acknowledged: bool,
}

impl Stored<'_> {
    fn standing(&self) -> Standing {
        match (self.active, self.latched, self.acknowledged) {
            (false, ..) => Standing::Clear,
            (true, true, _) => Standing::Latched,
            (true, _, true) => Standing::Acknowledged,
            (true, ..) => Standing::Raised,
        }
    }

    fn reading(&self) -> Option<Reading> {
        let Some(json) = self.value.map(RawValue::get) else {
            let ranges = [Quality::OverRange, Quality::UnderRange];
            return ranges.into_iter().find(|range| self.quality == Some(range.name())).map(Err);
        };
        let text = || serde_json::from_str::<String>(json).ok().map(|text| text.as_str().into());
        Value::parse_number(json)
            .or_else(|| json.parse().ok().map(Value::Bool))
            .or_else(text)
            .map(Ok)
    }
}

#[derive(Debug)]
struct Watched {
    alarm: Alarm,
    since: Timestamp,
    reading: Option<Reading>,
}

impl Watched {
    fn report(&self, device: &Device) -> Option<AlarmReport> {
        let (rule, standing) = (self.alarm.rule(), self.alarm.standing()?);
        Some(AlarmReport {
            alarm: rule.name.clone(),
            active: standing.is_active(),
            time: self.since,
            severity: rule.severity,
            value: self.reading.clone().and_then(Result::ok),
            quality: self.reading.clone().and_then(Result::err),
            message: rule.message.clone().unwrap_or_else(|| describe(device, rule)),
            latched: rule.latch.then_some(standing == Standing::Latched),
            acknowledged: rule.latch.then_some(standing == Standing::Acknowledged),
        })
    }

    fn announce(&mut self, device: &Device, change: Change, now: Now, out: &mut Vec<Output>) {
        if change != Change::Restated {
            self.since = now.wall;
            self.reading = self.alarm.reading().cloned();
        }
        let Some(report) = self.report(device) else { return };
        // The bus has already logged a device's going offline, with the cause.
        if change == Change::Flipped && self.alarm.rule().trigger != Trigger::Offline {
            let (device, alarm) = (&device.name, &report.alarm);
            match report.active {
                true => tracing::warn!("{device}: alarm {alarm} raised: {:?}", report.message),
                false => tracing::info!("{device}: alarm {alarm} cleared"),
            }
        }
        out.push(Output::Alarm { device: device.name.clone(), report, change });
    }
}

#[derive(Debug, Default)]
pub(super) struct Alarms(Vec<Watched>);

impl Alarms {
    /// The alarms of `device`, each carrying on from the one of its name here.
    pub fn follow(mut self, device: &Device) -> Self {
        let carry_on = |rule: &AlarmRule| {
            let old = self.0.iter().position(|old| old.alarm.rule().name == rule.name);
            match old.map(|index| self.0.swap_remove(index)) {
                Some(old) => Watched { alarm: old.alarm.with_rule(rule.clone()), ..old },
                None => Watched {
                    alarm: Alarm::new(rule.clone(), None),
                    since: Timestamp::UNIX_EPOCH,
                    reading: None,
                },
            }
        };
        Self(device.alarms.iter().map(carry_on).collect())
    }

    /// Takes up the report that an earlier run stored.
    pub fn restore(&mut self, name: &str, payload: &[u8]) -> serde_json::Result<()> {
        if let Some(watched) = self.named(name) {
            let stored: Stored = serde_json::from_slice(payload)?;
            let alarm = Alarm::new(watched.alarm.rule().clone(), Some(stored.standing()));
            *watched = Watched { alarm, since: stored.time, reading: stored.reading() };
        }
        Ok(())
    }

    pub fn reports<'a>(&'a self, device: &'a Device) -> impl Iterator<Item = AlarmReport> + 'a {
        self.0.iter().filter_map(|watched| watched.report(device))
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.0.iter().filter_map(|watched| watched.alarm.deadline()).min()
    }

    pub fn observe(
        &mut self,
        device: &Device,
        evidence: Evidence,
        now: Now,
        out: &mut Vec<Output>,
    ) {
        for watched in &mut self.0 {
            if let Some(change) = watched.alarm.observe(evidence, now.instant) {
                watched.announce(device, change, now, out);
            }
        }
    }

    /// Tells whether the device should be polled now.
    pub fn tick(&mut self, device: &Device, now: Now, out: &mut Vec<Output>) -> bool {
        let mut needs_reading = false;
        for watched in &mut self.0 {
            match watched.alarm.tick(now.instant) {
                Some(Change::NeedsReading) => needs_reading = true,
                Some(change) => watched.announce(device, change, now, out),
                None => {}
            }
        }
        needs_reading
    }

    pub fn acknowledge(&mut self, device: &Device, name: &str, now: Now, out: &mut Vec<Output>) {
        if let Some(watched) = self.named(name)
            && let Some(change) = watched.alarm.acknowledge()
        {
            tracing::info!("{}: alarm {name} acknowledged", device.name);
            watched.announce(device, change, now, out);
        }
    }

    fn named(&mut self, name: &str) -> Option<&mut Watched> {
        self.0.iter_mut().find(|watched| &*watched.alarm.rule().name == name)
    }
}

/// The message of an alarm that was given none.
fn describe(device: &Device, rule: &AlarmRule) -> String {
    let name = |id: &PointId| device.points.get(*id).map_or("the value", |point| &point.name);
    match &rule.trigger {
        Trigger::Offline => format!("{} does not answer", device.name),
        Trigger::Exception(code) => match device.exception(*code) {
            Some(note) => note.message.clone(),
            None => format!("{} answers with error code {code:02X}H", device.name),
        },
        Trigger::Equals { point, value } => format!("{} is {value}", name(point)),
        Trigger::Limit { point, above, below, .. } => {
            let limits = [("above", above), ("below", below)].into_iter();
            let limits: Vec<String> = limits
                .filter_map(|(side, limit)| Some(format!("{side} {}", limit.as_ref()?.normalize())))
                .collect();
            format!("{} is {}", name(point), limits.join(" or "))
        }
    }
}
