//! Looks for the settings with which a silent device does answer.

use std::time::Duration;

use serde_json::{Map, Value};

use super::finding::{Problem, Verdict};
use crate::{
    bus::{BusSpec, Fault, Master},
    cli::support::{
        lines::{describe, dialects},
        recognise::is_answer,
    },
    config::slave_ids,
    model::{Port, Protocol, Route, SlaveId, Span},
    protocol::Request,
};

/// A search takes seconds; `fieldpoll scan` goes further.
const RAREST_DIALECT: u32 = 12;
const QUICK: Duration = Duration::from_millis(80);

pub async fn explain_silence(
    master: &mut Master,
    spec: &BusSpec,
    route: &Route,
    span: Span,
    fault: &Fault,
) -> Verdict {
    if let Fault::Link(message) = fault {
        return Verdict::bad(Problem::PortFailed, message);
    }
    let (port, request) = (&spec.bus.port, Request::Read(span));
    for other in other_dialects(route, port).chain(other_ids(route, spec)) {
        if is_answer(&master.exchange(&other, &request).await) {
            return wrong_settings(route, &other, port, fault);
        }
    }
    dead_end(port, fault)
}

fn other_dialects(route: &Route, port: &Port) -> impl Iterator<Item = Route> {
    let is_serial = matches!(port, Port::Serial(_));
    let mut dialects = dialects(port, &[], &[]);
    dialects.retain(|d| d.protocol.is_modbus() == route.protocol.is_modbus());
    dialects.retain(|d| d.rarity <= RAREST_DIALECT || d.line.baud == route.line.baud);
    if !is_serial {
        dialects.iter_mut().for_each(|dialect| dialect.line = route.line);
    }
    dialects.retain(|d| (d.protocol, d.line) != (route.protocol, route.line));
    // One wrong setting is likelier than two, and a pseudo-terminal cannot tell parities apart.
    dialects.sort_by_key(|d| {
        let changes = [
            d.protocol != route.protocol,
            d.line.baud != route.line.baud,
            d.line.format() != route.line.format(),
        ];
        changes.into_iter().filter(|changed| *changed).count()
    });
    dialects.into_iter().map(|dialect| dialect.on(route, QUICK.min(route.timeout)))
}

/// The neighbours of the configured id and the usual ones, but for those of other devices.
fn other_ids(route: &Route, spec: &BusSpec) -> impl Iterator<Item = Route> {
    let own = route.slave_id.0;
    let mut ids = vec![own.wrapping_sub(1), own.wrapping_add(1)];
    ids.extend((1..=16_u8).chain([247, 255, 0]).filter(|id| id.abs_diff(own) > 1));
    let routes = || spec.stations.iter().map(|station| station.route());
    let is_taken = |id| {
        routes().any(|r| r.slave_id.0 == id && r.protocol.is_modbus() == route.protocol.is_modbus())
    };
    ids.retain(|&id| slave_ids(route.protocol).contains(&id) && !is_taken(id));
    let timeout = QUICK.min(route.timeout);
    ids.into_iter().map(move |id| Route { slave_id: SlaveId(id), timeout, ..route.clone() })
}

fn wrong_settings(route: &Route, other: &Route, port: &Port, fault: &Fault) -> Verdict {
    let keys = |route: &Route| -> [(&str, Value); 5] {
        [
            ("protocol", route.protocol.name().into()),
            ("bcc", (route.protocol == Protocol::Smc { bcc: true }).into()),
            ("baud", route.line.baud.into()),
            ("format", route.line.format().into()),
            ("slave_id", route.slave_id.0.into()),
        ]
    };
    let changed = keys(other).into_iter().zip(keys(route)).filter(|(new, old)| new != old);
    let answers_with: Map<_, _> = changed.map(|((key, value), _)| (key.into(), value)).collect();
    let settings: Vec<_> =
        answers_with.iter().map(|(key, value)| format!("{key} = {value}")).collect();
    let (found, doubt) = match other.slave_id == route.slave_id {
        true => (format!("it answers at {}", describe(other, port)), ""),
        false => (
            format!("id {}, which is not in the config, answers", other.slave_id),
            "if it is this unit, ",
        ),
    };
    let next = format!("{doubt}set {}, or change the instrument's setting", settings.join(" and "));
    Verdict {
        answers_with,
        ..Verdict::bad(Problem::WrongSettings, format!("{fault}, but {found}")).then(next)
    }
}

fn problem_of(fault: &Fault) -> Problem {
    match fault {
        Fault::Silence => Problem::Silence,
        Fault::OnlyEcho => Problem::OnlyEcho,
        Fault::Damaged | Fault::Stranger => Problem::Damaged,
        Fault::Exception(_) => Problem::Exception,
        Fault::Link(_) => Problem::PortFailed,
    }
}

fn dead_end(port: &Port, fault: &Fault) -> Verdict {
    const POWER: &str =
        "check that the device is on, and that its communication is enabled and its id set";
    let checks: &[&str] = match (fault, port) {
        (Fault::Damaged | Fault::Stranger, _) => &[
            "look for a second device with this id, or a second master on the line",
            "check A and B, termination at both ends, shielding and signal ground",
        ],
        (Fault::Exception(_), _) => {
            &["the gateway answers but the device does not: check the serial side", POWER]
        }
        (_, Port::Serial(_)) => {
            &[POWER, "swap A and B (on RS-232, TXD and RXD), and check signal ground"]
        }
        (_, Port::Tcp(_)) => {
            &["if the server only passes bytes through, use raw:// instead of tcp://", POWER]
        }
        (_, Port::Raw(_)) => {
            &["check the server's own baud rate and format; for Modbus TCP, use tcp://", POWER]
        }
    };
    let message = format!("{fault}, also with the other usual settings and ids");
    let mut verdict = Verdict::bad(problem_of(fault), message);
    verdict.next.extend(checks.iter().map(|check| (*check).to_owned()));
    verdict.then(format!("`fieldpoll scan --port {port}` tries more"))
}
