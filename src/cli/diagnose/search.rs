//! Looks for the settings with which a silent device does answer.

use std::time::{Duration, Instant};

use super::{
    advice,
    examine::outer_spans,
    finding::{Problem, Verdict},
};
use crate::{
    bus::{BusSpec, Exchange, Fault, Master, StationSpec},
    cli::support::{
        lines::{Dialect, dialects, usual_bauds, with_care},
        recognise::is_answer,
    },
    config::slave_ids,
    model::{LineSettings, Port, Route, SlaveId, Span},
    protocol::Request,
};

/// A search takes seconds; `fieldpoll scan` goes further.
const RAREST_DIALECT: u32 = 12;
/// For an unlikely guess. A slower reply still shows, as bytes in a later try.
const QUICK: Duration = Duration::from_millis(50);
/// For a likely guess, and over a network, where a late reply is lost with its connection.
const UNHURRIED: Duration = Duration::from_millis(200);
/// The latest reply that a search reckons with.
const SLOWEST: Duration = Duration::from_millis(600);
/// Bounds the time that a noisy line or another master can cost.
const MAX_SECOND_TRIES: usize = 16;

/// `fault` is what a read of `span` met with on `route`: silence, or bytes that were no reply.
pub async fn explain(
    master: &mut Master,
    spec: &BusSpec,
    route: &Route,
    span: Span,
    fault: &Fault,
) -> Verdict {
    let port = &spec.bus.port;
    let mut guesses = other_dialects(route, port);
    // Where something does reply to this id, a unit at another id is just a neighbour.
    if fault.is_silence() {
        guesses.extend(other_ids(route, spec));
    }
    // No later try would hear a late reply to the last.
    guesses.last_mut().into_iter().for_each(|last| last.timeout = SLOWEST);
    match first_that_answers(master, &guesses, span, fault.is_silence()).await {
        Ok(Some(other)) => advice::wrong_settings(route, other, port, fault),
        Ok(None) if fault.is_silence() => advice::silent_device(port, fault),
        Ok(None) => advice::damaged(port, fault),
        Err(message) => Verdict::bad(Problem::PortFailed, message),
    }
}

/// On a line that `is_quiet` otherwise, any bytes may be a late reply. An error is a lost link.
async fn first_that_answers<'a>(
    master: &mut Master,
    guesses: &'a [Route],
    span: Span,
    is_quiet: bool,
) -> Result<Option<&'a Route>, String> {
    let mut recent: Vec<(&Route, Instant)> = Vec::new();
    let mut second_tries = 0..MAX_SECOND_TRIES;
    for guess in guesses {
        recent.retain(|(_, sent)| sent.elapsed() < SLOWEST);
        let sent = Instant::now();
        let exchange = master.exchange(guess, &Request::Read(span)).await;
        if let Err(Fault::Link(message)) = &exchange.result
            && !master.is_open()
        {
            return Err(message.clone());
        }
        recent.push((guess, sent));
        let answered = is_answer(&exchange);
        if !(answered || is_quiet && stirred(&exchange) && !second_tries.is_empty()) {
            continue;
        }
        // The reply may be to any recent try, and more may be on their way.
        tokio::time::sleep(SLOWEST).await;
        if answered && confirm(master, guess, span).await {
            return Ok(Some(guess));
        }
        recent.truncate(recent.len() - usize::from(answered));
        for ((earlier, _), _) in recent.drain(..).zip(&mut second_tries) {
            if confirm(master, earlier, span).await {
                return Ok(Some(earlier));
            }
        }
    }
    Ok(None)
}

/// Whether `route` is answered twice running, which one stray reply cannot feign.
pub async fn confirm(master: &mut Master, route: &Route, span: Span) -> bool {
    let (route, request) = (Route { timeout: SLOWEST, ..with_care(route) }, Request::Read(span));
    is_answer(&master.exchange(&route, &request).await)
        && is_answer(&master.exchange(&route, &request).await)
}

fn stirred(exchange: &Exchange) -> bool {
    is_answer(exchange) || matches!(exchange.result, Err(Fault::Damaged | Fault::Stranger))
}

/// Whether any of `stations` gives a sign of life, as configured or at another baud rate.
pub async fn anything_stirs(master: &mut Master, port: &Port, stations: &[&StationSpec]) -> bool {
    for (route, span) in roll_call(port, stations) {
        let exchange = master.exchange(&route, &Request::Read(span)).await;
        // A gateway's exception is no find, but neither is it silence.
        if stirred(&exchange) || exchange.result.is_ok() {
            tokio::time::sleep(SLOWEST).await;
            return true;
        }
    }
    false
}

/// Round by round, so that a late reply comes while the line still has its baud rate.
fn roll_call(port: &Port, stations: &[&StationSpec]) -> Vec<(Route, Span)> {
    let members = || stations.iter().filter_map(|s| Some((s.route(), outer_spans(&s.device)?)));
    let mut calls: Vec<_> = members().map(|(route, (first, _))| (route.clone(), first)).collect();
    let mut add_round = |mut round: Vec<(Route, Span)>| {
        round.iter_mut().for_each(|(route, _)| route.timeout = patience(port, false));
        round.last_mut().into_iter().for_each(|(route, _)| route.timeout = UNHURRIED);
        calls.extend(round);
    };
    for baud in usual_bauds(port) {
        let others = members().filter(|(route, _)| route.line.baud != baud);
        add_round(others.map(|(route, (first, _))| (at_baud(route, baud), first)).collect());
    }
    // Some devices ignore a request for an address that they lack.
    let with_more = members().filter(|(_, (first, last))| first != last);
    add_round(with_more.map(|(route, (_, last))| (route.clone(), last)).collect());
    calls
}

pub fn at_baud(route: &Route, baud: u32) -> Route {
    Route { line: LineSettings { baud, ..route.line }, ..route.clone() }
}

fn patience(port: &Port, is_likely: bool) -> Duration {
    if is_likely || !matches!(port, Port::Serial(_)) { UNHURRIED } else { QUICK }
}

fn other_dialects(route: &Route, port: &Port) -> Vec<Route> {
    let is_serial = matches!(port, Port::Serial(_));
    let mut dialects = dialects(port, &[], &[]);
    dialects.retain(|d| d.protocol.is_modbus() == route.protocol.is_modbus());
    dialects.retain(|d| d.rarity <= RAREST_DIALECT || d.line.baud == route.line.baud);
    if !is_serial {
        dialects.iter_mut().for_each(|dialect| dialect.line = route.line);
    }
    dialects.retain(|d| (d.protocol, d.line) != (route.protocol, route.line));
    // One wrong setting is likelier than two, and a pseudo-terminal cannot tell parities apart.
    let changes = |d: &Dialect| {
        let changes = [
            d.protocol != route.protocol,
            d.line.baud != route.line.baud,
            d.line.format() != route.line.format(),
        ];
        changes.into_iter().filter(|changed| *changed).count()
    };
    dialects.sort_by_key(changes);
    dialects.iter().map(|d| d.on(route, patience(port, changes(d) == 1))).collect()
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
    ids.into_iter().map(move |id| {
        let timeout = patience(&spec.bus.port, id.abs_diff(own) == 1);
        Route { slave_id: SlaveId(id), timeout, ..route.clone() }
    })
}
