//! Lines of text that steer a running simulator.

mod parse;
mod target;

use std::time::{Duration, Instant};

use serde_json::{Map, Value as Json, json};

use self::target::Target;
use super::{
    Device, Motion, Rejection, Rule, Simulator,
    live::{Player, SimulatedBus},
};
use crate::model::{self, PerTable, Site, Span};

#[derive(Clone, Debug, PartialEq)]
pub enum Command {
    Device(String, DeviceCommand),
    Bus(String, BusCommand),
    Counts,
    Wait(Duration),
}

#[derive(Clone, Debug, PartialEq)]
pub enum DeviceCommand {
    Cells(String, CellCommand),
    Alive(bool),
    PowerCycle,
    Delay(Duration),
    Deaf(Duration),
    Ailment(Option<u8>),
    Hole(Span, Rejection),
    Limit(u16, Rejection),
    Motion(Motion),
    Fault(Rule),
    Heal,
}

/// What to do with a point, or with the cells at an address.
#[derive(Clone, Debug, PartialEq)]
pub enum CellCommand {
    Get,
    Set(String),
    Alternate(String, String),
    Release,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum BusCommand {
    Unplug,
    Plug,
    HangUp,
    Echo(bool),
    Trace(bool),
}

pub struct Script<'a> {
    pub site: &'a Site,
    pub simulator: &'a Simulator,
}

impl Script<'_> {
    /// Carries out a command. The result is `null` unless the command asks for something.
    /// Waiting is left to the caller, who knows what may cut it short.
    pub fn run(&self, command: Command) -> Result<Json, String> {
        match command {
            Command::Device(name, command) => self.on_device(&name, command),
            Command::Bus(name, command) => self.on_bus(&name, command).map(|()| Json::Null),
            Command::Counts => Ok(self.counts()),
            Command::Wait(_) => Ok(Json::Null),
        }
    }

    fn on_device(&self, name: &str, command: DeviceCommand) -> Result<Json, String> {
        let unknown = || {
            let played = self.simulator.buses.iter().flat_map(|bus| &bus.devices);
            no_such("device", name, played.map(|name| &**name))
        };
        let configured =
            self.site.device(name.trim_end_matches(".secondary")).ok_or_else(unknown)?;
        let (configured, heals) = (configured.clone(), command == DeviceCommand::Heal);
        let result = self.simulator.with_device(name, move |it| steer(it, &configured, command));
        let has_it = |bus: &&SimulatedBus| bus.devices.iter().any(|other| &**other == name);
        if let Some(bus) = self.simulator.buses.iter().find(has_it).filter(|_| heals) {
            bus.with(|player| player.line.hush());
        }
        result.ok_or_else(unknown)?
    }

    fn on_bus(&self, name: &str, command: BusCommand) -> Result<(), String> {
        let buses = &self.simulator.buses;
        let unknown = || no_such("bus", name, buses.iter().map(|bus| &*bus.name));
        let bus = buses.iter().find(|bus| &*bus.name == name).ok_or_else(unknown)?;
        let done = match command {
            BusCommand::Plug => return bus.plug().map_err(|error| error.to_string()),
            BusCommand::Unplug => bus.with(Player::unplug),
            BusCommand::HangUp => bus.with(Player::hang_up),
            BusCommand::Echo(on) => bus.with(move |player| player.line.echo = on),
            BusCommand::Trace(on) => bus.with(move |player| player.trace = on),
        };
        done.ok_or_else(|| format!("the simulation of {name} has stopped"))
    }

    fn counts(&self) -> Json {
        let of_bus = |player: &mut Player| {
            let of_device = |device: &Device| (device.name.to_string(), json!(device.requests));
            let mut counts = json!(player.line.counts);
            counts["devices"] =
                player.line.devices.iter().map(of_device).collect::<Map<_, _>>().into();
            counts
        };
        let buses = self.simulator.buses.iter();
        Json::Object(
            buses.filter_map(|bus| Some((bus.name.to_string(), bus.with(of_bus)?))).collect(),
        )
    }
}

fn steer(
    device: &mut Device,
    configured: &model::Device,
    command: DeviceCommand,
) -> Result<Json, String> {
    match command {
        DeviceCommand::Cells(name, command) => {
            return Target::find(configured, &name)?.apply(device, command);
        }
        DeviceCommand::Alive(alive) => device.alive = alive,
        DeviceCommand::PowerCycle => device.power_cycle(Instant::now()),
        DeviceCommand::Delay(delay) => device.reply_delay = delay,
        DeviceCommand::Deaf(time) => device.deaf_for = time,
        DeviceCommand::Ailment(code) => device.ailment = code,
        DeviceCommand::Hole(span, rejection) => device.holes.push((span, rejection)),
        DeviceCommand::Limit(count, rejection) => {
            device.read_limit = Some((PerTable::all(count), rejection));
        }
        DeviceCommand::Motion(motion) => device.motion = motion,
        DeviceCommand::Fault(rule) => device.faults.push(rule),
        DeviceCommand::Heal => {
            device.faults.clear();
            device.holes.clear();
            (device.alive, device.ailment, device.read_limit) = (true, None, None);
            device.deaf_for = Duration::ZERO;
        }
    }
    Ok(Json::Null)
}

fn no_such<'a>(kind: &str, name: &str, known: impl Iterator<Item = &'a str>) -> String {
    format!("there is no {kind} {name:?}; there are {}", known.collect::<Vec<_>>().join(", "))
}
