//! A line of text → a command.

use std::time::Duration;

use super::{BusCommand, CellCommand, Command, DeviceCommand};
use crate::{
    config::{
        address::{self, AddressMode},
        scalar,
    },
    model::Span,
    sim::{Fault, Motion, On, Rejection, Rule, Stranger},
};

const USAGE: [&str; 22] = [
    "get DEVICE POINT|ADDRESS",
    "set DEVICE POINT|ADDRESS VALUE",
    "alternate DEVICE POINT|ADDRESS VALUE VALUE",
    "release DEVICE POINT|ADDRESS",
    "motion DEVICE natural|still|SHARE",
    "kill DEVICE",
    "revive DEVICE",
    "power-cycle DEVICE",
    "delay DEVICE TIME",
    "deaf DEVICE TIME",
    "ail DEVICE CODE|off",
    "hole DEVICE ADDRESS[-LAST] [CODE|silent]",
    "limit DEVICE COUNT [CODE|silent]",
    "fault DEVICE KIND [on reads|writes|ADDRESS] [times COUNT] [rate SHARE]",
    "heal DEVICE",
    "unplug BUS",
    "plug BUS",
    "hang-up BUS",
    "echo BUS on|off",
    "trace BUS on|off",
    "counts",
    "wait TIME",
];

const FAULTS: &str = "silence, lost-answer, late TIME, stranger WHAT, stranger-first WHAT, stray, \
                      pieces TIME, flip, cut, babble TIME, busy, exception CODE";

impl Command {
    /// The form of every command, one a line.
    pub fn usage() -> String {
        USAGE.map(|form| format!("  {form}\n")).concat()
    }

    /// `None` for an empty line or a comment.
    pub fn parse(line: &str) -> Result<Option<Self>, String> {
        let words: Vec<&str> = line.split_whitespace().collect();
        let Some((&verb, rest)) = words.split_first().filter(|(verb, _)| !verb.starts_with('#'))
        else {
            return Ok(None);
        };
        let command = match (verb, rest) {
            ("counts", []) => Some(Command::Counts),
            ("wait", [text]) => Some(Command::Wait(time(text)?)),
            (_, [name, rest @ ..]) => match bus_command(verb, rest)? {
                Some(command) => Some(Command::Bus((*name).into(), command)),
                None => device_command(verb, rest)?.map(|it| Command::Device((*name).into(), it)),
            },
            _ => None,
        };
        let verb_of = |form: &'static str| form.split(' ').next().unwrap_or(form);
        command.map(Some).ok_or_else(|| {
            match USAGE.into_iter().find(|form| verb_of(form) == verb) {
                Some(form) => format!("write it as: {form}"),
                None => format!("{verb:?} is none of {}", USAGE.map(verb_of).join(", ")),
            }
        })
    }
}

fn bus_command(verb: &str, words: &[&str]) -> Result<Option<BusCommand>, String> {
    let switch = |word| keyword(word, &[("on", true), ("off", false)]);
    Ok(Some(match (verb, words) {
        ("unplug", []) => BusCommand::Unplug,
        ("plug", []) => BusCommand::Plug,
        ("hang-up", []) => BusCommand::HangUp,
        ("echo", [word]) => BusCommand::Echo(switch(word)?),
        ("trace", [word]) => BusCommand::Trace(switch(word)?),
        _ => return Ok(None),
    }))
}

fn device_command(verb: &str, words: &[&str]) -> Result<Option<DeviceCommand>, String> {
    let cells = |target: &str, command| DeviceCommand::Cells(target.into(), command);
    Ok(Some(match (verb, words) {
        ("get", [target]) => cells(target, CellCommand::Get),
        ("set", [target, value @ ..]) if !value.is_empty() => {
            cells(target, CellCommand::Set(value.join(" ")))
        }
        ("alternate", &[target, first, second]) => {
            cells(target, CellCommand::Alternate(first.into(), second.into()))
        }
        ("release", [target]) => cells(target, CellCommand::Release),
        ("motion", ["natural"]) => DeviceCommand::Motion(Motion::Natural),
        ("motion", ["still"]) => DeviceCommand::Motion(Motion::Still),
        ("motion", [text]) => DeviceCommand::Motion(Motion::Share(share(text)?)),
        ("kill", []) => DeviceCommand::Alive(false),
        ("revive", []) => DeviceCommand::Alive(true),
        ("power-cycle", []) => DeviceCommand::PowerCycle,
        ("delay", [text]) => DeviceCommand::Delay(time(text)?),
        ("deaf", [text]) => DeviceCommand::Deaf(time(text)?),
        ("ail", ["off"]) => DeviceCommand::Ailment(None),
        ("ail", [text]) => DeviceCommand::Ailment(Some(code(text)?)),
        ("hole", [text, how @ ..]) if how.len() < 2 => {
            DeviceCommand::Hole(range(text)?, rejection(how, 0x02)?)
        }
        ("limit", [text, how @ ..]) if how.len() < 2 => {
            let count = scalar::integer(text, 1..=2000).map_err(|flaw| flaw.to_string())?;
            DeviceCommand::Limit(count, rejection(how, 0x03)?)
        }
        ("fault", [_, ..]) => DeviceCommand::Fault(rule(words)?),
        ("heal", []) => DeviceCommand::Heal,
        _ => return Ok(None),
    }))
}

fn rule(words: &[&str]) -> Result<Rule, String> {
    let (fault, options) = match words {
        ["silence", rest @ ..] => (Fault::Silence, rest),
        ["lost-answer", rest @ ..] => (Fault::LostAnswer, rest),
        ["late", text, rest @ ..] => (Fault::Late(time(text)?), rest),
        ["stranger", text, rest @ ..] => (Fault::Stranger(stranger(text)?), rest),
        ["stranger-first", text, rest @ ..] => (Fault::StrangerFirst(stranger(text)?), rest),
        ["stray", rest @ ..] => (Fault::StrayBytes, rest),
        ["pieces", text, rest @ ..] => (Fault::Pieces(time(text)?), rest),
        ["flip", rest @ ..] => (Fault::FlippedBit, rest),
        ["cut", rest @ ..] => (Fault::CutOff, rest),
        ["babble", text, rest @ ..] => (Fault::Babble(time(text)?), rest),
        ["busy", rest @ ..] => (Fault::Busy, rest),
        ["exception", text, rest @ ..] => (Fault::Exception(code(text)?), rest),
        _ => return Err(format!("a fault is one of {FAULTS}")),
    };
    let has_rate = options.contains(&"rate");
    let mut rule = if has_rate { fault.at_rate(1.0) } else { fault.once() };
    for option in options.chunks(2) {
        match option {
            ["on", "reads"] => rule.on = On::Reads,
            ["on", "writes"] => rule.on = On::Writes,
            ["on", text] => rule.on = On::Span(range(text)?),
            ["rate", text] => rule.rate = share(text)?,
            ["times", text] => {
                let times = scalar::integer(text, 1..=u32::MAX).map_err(|flaw| flaw.to_string())?;
                rule.times = Some(times);
            }
            _ => {
                return Err(format!(
                    "{:?} is not on, times or rate with a value",
                    option.join(" ")
                ));
            }
        }
    }
    Ok(rule)
}

fn stranger(text: &str) -> Result<Stranger, String> {
    use Stranger::{Function, Id, Length, Tag};
    keyword(text, &[("id", Id), ("function", Function), ("length", Length), ("tag", Tag)])
}

fn rejection(words: &[&str], usual: u8) -> Result<Rejection, String> {
    match words.first() {
        None => Ok(Rejection::Exception(usual)),
        Some(&"silent") => Ok(Rejection::Silence),
        Some(text) => code(text).map(Rejection::Exception),
    }
}

fn keyword<T: Copy>(text: &str, words: &[(&str, T)]) -> Result<T, String> {
    scalar::keyword(text, words).map_err(|flaw| flaw.to_string())
}

fn code(text: &str) -> Result<u8, String> {
    scalar::integer(text, 0..=u8::MAX).map_err(|flaw| flaw.to_string())
}

fn time(text: &str) -> Result<Duration, String> {
    let day = Duration::from_secs(24 * 60 * 60);
    scalar::duration(text, Duration::ZERO..=day).map_err(|flaw| flaw.to_string())
}

fn share(text: &str) -> Result<f64, String> {
    let share = text.parse().ok().filter(|share| (0.0..=1.0).contains(share));
    share.ok_or_else(|| format!("{text:?} is not a share from 0 to 1"))
}

/// A reference could mean two cells, as a device's `address_mode` is not known here.
pub fn range(text: &str) -> Result<Span, String> {
    if !text.contains(':') {
        return Err(format!("{text:?} is not a wire address such as holding:16 or coil:0-7"));
    }
    address::parse_range(text, AddressMode::default()).map_err(|flaw| flaw.to_string())
}
