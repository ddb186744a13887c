//! Messages from subscribers: what each asks for, and one result for each point of a command.

use std::{
    collections::{BTreeMap, HashMap, HashSet},
    sync::Arc,
    time::{Duration, Instant},
};

use serde::Serialize;
use serde_json::value::RawValue;

use super::{
    Command, DeviceState, Output, check_all, command::shortened, device::Step, output::to_json,
};
use crate::{
    bus::{BusOrder, WriteCommand},
    model::{Device, Name, Outcome, PointId, Status},
};

/// Each device takes this many messages at once, and after that one in each `MESSAGE_SPACING`.
const MESSAGE_BURST: u32 = 1000;
const MESSAGE_SPACING: Duration = Duration::from_millis(5);
/// Results always go out. The log gets at most one line in this time for those that are not `ok`.
const LOG_SPACING: Duration = Duration::from_secs(10);

#[derive(Clone, Copy, Debug)]
pub struct Inbound<'a> {
    /// Without the base topic.
    pub topic: &'a str,
    /// `None` for one that was too large to be read.
    pub payload: Option<&'a [u8]>,
    pub retained: bool,
    pub received: Instant,
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Verb<'a> {
    SetPoint(&'a str),
    Set,
    Get,
    Acknowledge(&'a str),
}

impl<'a> Inbound<'a> {
    pub(super) fn address(&self) -> Option<(&'a str, Verb<'a>)> {
        let (device, rest) = self.topic.split_once('/')?;
        let verb = match rest.splitn(4, '/').collect::<Vec<_>>()[..] {
            ["set"] => Verb::Set,
            ["set", ..] => Verb::SetPoint(rest.strip_prefix("set/")?),
            ["get"] => Verb::Get,
            ["alarm", alarm, "ack"] => Verb::Acknowledge(alarm),
            _ => return None,
        };
        Some((device, verb))
    }
}

/// A command that a bus has yet to answer.
#[derive(Debug)]
struct Waiting {
    bus: Name,
    device: Arc<Device>,
    id: Option<Box<RawValue>>,
    points: Vec<PointId>,
    received: Instant,
}

#[derive(Serialize)]
struct ResultMessage<'a> {
    id: Option<&'a RawValue>,
    point: Option<&'a str>,
    #[serde(flatten)]
    outcome: &'a Outcome,
}

#[derive(Debug, Default)]
pub(super) struct Inbox {
    /// Bounded by the buses' own queues.
    waiting: BTreeMap<u64, Waiting>,
    last_ticket: u64,
    /// For each device, when its allowance of messages will be whole again.
    rested_at: HashMap<Name, Instant>,
    /// Each action that has a retained command. Bounded by the config.
    retained: HashSet<(Name, PointId)>,
    log: Log,
}

impl Inbox {
    pub fn keep_devices(&mut self, keep: impl Fn(&str) -> bool) {
        self.rested_at.retain(|device, _| keep(device));
    }

    pub fn receive(
        &mut self,
        name: &str,
        state: Option<&mut DeviceState>,
        verb: Verb,
        message: Inbound,
        step: &mut Step,
    ) {
        let command = match (verb, state) {
            // The name would become part of the result's topic, which has a limit.
            (_, None) if shortened(name) != name => return,
            (Verb::SetPoint(point), Some(state))
                if self.clears_retained(state.device(), point, message) =>
            {
                return;
            }
            (Verb::SetPoint(point), state) => (Command::plain(point, message.payload), state),
            (Verb::Set, state) => (Command::json(message.payload), state),
            // A retained message would act again at each reconnection.
            (_, None) => return,
            _ if message.retained => return,
            (Verb::Acknowledge(alarm), Some(state)) => {
                let device = state.device().clone();
                return state.alarms.acknowledge(&device, alarm, step.now, step.out);
            }
            (Verb::Get, Some(state)) => return self.get(state, message.received, step),
        };
        let (Command { id, values }, state) = command;
        let mut refuse = |log: &mut Log, point: Option<&str>, outcome: &Outcome| {
            let result = ResultMessage { id: id.as_deref(), point, outcome };
            step.out.push(log.result(name.into(), &result, message.received));
        };
        let values = match values {
            Ok(values) => values,
            Err(outcome) => return refuse(&mut self.log, None, &outcome),
        };
        let admitted = self.admit(name, state.as_deref(), message);
        let checked = admitted.map_err(|outcome| vec![outcome; values.len()]).and_then(|state| {
            let checked = check_all(state.device(), &values)?;
            let station = state.station_in_use().ok_or_else(|| {
                let message = "the route is not chosen yet: its condition has not been read";
                vec![Outcome::failed("offline", message); values.len()]
            })?;
            Ok((state.device().clone(), station, checked))
        });
        match checked {
            Ok((device, (bus, station), values)) => {
                self.last_ticket += 1;
                let (ticket, received) = (self.last_ticket, message.received);
                let points = values.iter().map(|(point, _)| *point).collect();
                self.waiting
                    .insert(ticket, Waiting { bus: bus.clone(), device, id, points, received });
                let order = BusOrder::Write(WriteCommand { ticket, station, values, received });
                step.out.push(Output::Order { bus, order });
            }
            Err(outcomes) => {
                for (value, outcome) in values.iter().zip(&outcomes) {
                    refuse(&mut self.log, Some(shortened(&value.point)), outcome);
                }
            }
        }
    }

    pub fn written(
        &mut self,
        ticket: u64,
        outcomes: Vec<(PointId, Outcome)>,
        out: &mut Vec<Output>,
    ) {
        let Some(Waiting { device, id, received, .. }) = self.waiting.remove(&ticket) else {
            return;
        };
        for (point, outcome) in &outcomes {
            let point = device.points.get(*point).map(|point| &*point.name);
            let result = ResultMessage { id: id.as_deref(), point, outcome };
            out.push(self.log.result(device.name.clone(), &result, received));
        }
    }

    pub fn abandon(&mut self, bus: &str, out: &mut Vec<Output>) {
        let outcome = Outcome::unknown("the bus was stopped before it reported on the write");
        let abandoned: Vec<(u64, Vec<_>)> = (self.waiting.iter())
            .filter(|(_, waiting)| &*waiting.bus == bus)
            .map(|(ticket, waiting)| {
                (*ticket, waiting.points.iter().map(|point| (*point, outcome.clone())).collect())
            })
            .collect();
        abandoned.into_iter().for_each(|(ticket, outcomes)| self.written(ticket, outcomes, out));
    }

    fn get(&mut self, state: &mut DeviceState, received: Instant, step: &mut Step) {
        if self.is_within_rate(&state.device().name, received) {
            state.order_poll(step);
            // No report will come from a device that stays silent, and the sender is waiting.
            if state.online() == Some(false) {
                state.publish_state(step);
            }
        }
    }

    /// The empty message that removes a retained command must not run the action that it held.
    fn clears_retained(&mut self, device: &Device, point: &str, message: Inbound) -> bool {
        let Some(point) = device.point_id(point).filter(|id| device.points[*id].takes_no_value())
        else {
            return false;
        };
        let key = (device.name.clone(), point);
        if message.retained {
            self.retained.insert(key);
            return false;
        }
        message.payload == Some(&[]) && self.retained.remove(&key)
    }

    /// The checks that concern a command as a whole.
    fn admit<'a>(
        &mut self,
        name: &str,
        state: Option<&'a DeviceState>,
        message: Inbound,
    ) -> Result<&'a DeviceState, Outcome> {
        if message.retained {
            let message = "a retained command may be old, and is never written; publish it \
                           without the retain flag";
            return Err(Outcome::refused("retained", message));
        }
        let state = state.ok_or_else(|| {
            Outcome::refused("unknown_device", format!("there is no device {:?}", shortened(name)))
        })?;
        if !self.is_within_rate(&state.device().name, message.received) {
            let rate = Duration::from_secs(1).div_duration_f32(MESSAGE_SPACING).round();
            let message = format!("more than {rate} commands a second for this device");
            return Err(Outcome::refused("too_fast", message));
        }
        Ok(state)
    }

    fn is_within_rate(&mut self, device: &Name, now: Instant) -> bool {
        let rested_at = self.rested_at.entry(device.clone()).or_insert(now);
        let allowed = rested_at.saturating_duration_since(now) < MESSAGE_SPACING * MESSAGE_BURST;
        if allowed {
            *rested_at = now.max(*rested_at) + MESSAGE_SPACING;
        }
        allowed
    }
}

#[derive(Debug, Default)]
struct Log {
    last_line: Option<Instant>,
    unlogged: u64,
}

impl Log {
    fn result(&mut self, device: Name, result: &ResultMessage, at: Instant) -> Output {
        let line = || {
            let Outcome { status, message, .. } = result.outcome;
            let (point, reason) = (result.point.unwrap_or("a command"), message.as_deref());
            let status = format!("{status:?}").to_lowercase();
            // The names are the sender's own text.
            format!("{device}: write of {point}: {status}: {}", reason.unwrap_or("done"))
                .replace(char::is_control, " ")
        };
        if result.outcome.status == Status::Ok {
            tracing::debug!("{}", line());
        } else if self.last_line.is_some_and(|last| at.duration_since(last) < LOG_SPACING) {
            self.unlogged += 1;
        } else {
            self.last_line = Some(at);
            match std::mem::take(&mut self.unlogged) {
                0 => tracing::warn!("{}", line()),
                more => tracing::warn!("{} (and {more} more since the last such line)", line()),
            }
        }
        Output::Result { device, payload: to_json(result) }
    }
}
