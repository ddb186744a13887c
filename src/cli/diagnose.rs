//! `fieldpoll diagnose`: tries each device and the broker, and says what to check next.

mod advice;
mod examine;
mod finding;
mod search;

use std::{mem, thread};

use serde_json::json;

use self::{
    examine::{Patient, outer_spans},
    finding::{BrokerFinding, Finding, Verdict},
};
use super::{
    Failure, Options,
    support::{
        block_on, find_device, frame_sink, load_site, milliseconds, print, print_json,
        recognise::{self, Instrument},
        status, with_json_failure,
    },
};
use crate::{
    bus::{self, BusSpec, Master, StationSpec},
    model::{MqttSettings, Site},
    mqtt,
};

#[derive(Debug, clap::Args)]
pub struct Args {
    /// Try only this device, and not the broker
    device: Option<String>,
}

pub fn run(options: &Options, args: Args) -> Result<(), Failure> {
    let site = load_site(options)?;
    with_json_failure(options, diagnose(options, &site, args.device.as_deref()))
}

fn diagnose(options: &Options, site: &Site, only: Option<&str>) -> Result<(), Failure> {
    only.map(|name| find_device(site, name)).transpose()?;
    let findings = diagnose_buses(options, site, only)?;
    let broker = match only {
        None => Some(block_on(async { Ok(try_broker(&site.mqtt).await) })?),
        Some(_) => None,
    };
    let ok = findings.iter().all(|finding| finding.ok) && broker.iter().all(|broker| broker.ok);
    match broker {
        _ if options.json => {
            print_json(&json!({ "ok": ok, "devices": findings, "broker": broker }))?
        }
        Some(broker) => print(broker)?,
        None => {}
    }
    status(ok)
}

/// Side by side, each on a thread of its own as a `Master` needs.
fn diagnose_buses(
    options: &Options,
    site: &Site,
    only: Option<&str>,
) -> Result<Vec<Finding>, Failure> {
    let (specs, instruments) = (BusSpec::all(site), &recognise::built_in());
    thread::scope(|scope| {
        let mut threads = Vec::new();
        for spec in &specs {
            let work = move || block_on(diagnose_bus(options, spec, only, instruments));
            let started = thread::Builder::new().spawn_scoped(scope, work);
            threads.push(started.map_err(|e| Failure::Runtime(format!("cannot start: {e}")))?);
        }
        let mut findings = Vec::new();
        for thread in threads {
            findings.extend(thread.join().map_err(|_| Failure::Runtime("a bus stopped".into()))??);
        }
        Ok(findings)
    })
}

/// Prints each finding as it is made, because a silent device takes some seconds.
async fn diagnose_bus(
    options: &Options,
    spec: &BusSpec,
    only: Option<&str>,
    instruments: &[Instrument],
) -> Result<Vec<Finding>, Failure> {
    let is_wanted = |station: &&StationSpec| only.is_none_or(|name| *station.device.name == *name);
    let wanted: Vec<_> = spec.stations.iter().filter(is_wanted).collect();
    if wanted.is_empty() {
        return Ok(Vec::new());
    }
    let mut master = Master::new(spec.bus.clone(), frame_sink(options));
    if let Err(error) = master.open().await {
        return report(options, spec, &wanted, &Verdict::of_link(&error));
    }
    let plans = bus::forecast(spec).stations;
    let (mut findings, mut found_baud, mut may_be_silent) = (Vec::new(), None, only.is_none());
    for (index, &station) in wanted.iter().enumerate() {
        let plan = plans.iter().find(|(key, _)| *key == station.key());
        let plan = plan.map_or(&[][..], |(_, plan)| plan);
        let patient = Patient::new(&mut master, spec, station, found_baud);
        let verdict = patient.examine(plan, instruments).await;
        found_baud = verdict.found_baud().or(found_baud);
        // After one whole search in vain, the others get theirs only if the line shows any life.
        let is_first = outer_spans(&station.device).is_some() && mem::take(&mut may_be_silent);
        let others = &wanted[index + 1..];
        if is_first
            && verdict.is_unheard
            && !others.is_empty()
            && !search::anything_stirs(&mut master, &spec.bus.port, others).await
        {
            let verdict = advice::silent_bus(&spec.bus, verdict);
            findings.extend(report(options, spec, &wanted[index..], &verdict)?);
            break;
        }
        findings.extend(report(options, spec, &[station], &verdict)?);
    }
    Ok(findings)
}

/// A verdict that several stations share is printed once, after the last of them.
fn report(
    options: &Options,
    spec: &BusSpec,
    stations: &[&StationSpec],
    verdict: &Verdict,
) -> Result<Vec<Finding>, Failure> {
    let findings: Vec<_> =
        stations.iter().map(|station| Finding::new(station, &spec.bus, verdict.clone())).collect();
    if !options.json {
        let headlines: Vec<_> = findings.iter().map(Finding::to_string).collect();
        print(format!("{}{verdict}", headlines.join("\n")))?;
    }
    Ok(findings)
}

async fn try_broker(settings: &MqttSettings) -> BrokerFinding {
    let login = mqtt::try_login(settings).await;
    BrokerFinding {
        url: mqtt::broker_url(settings),
        ok: login.is_ok(),
        login_time_ms: login.as_ref().ok().copied().map(milliseconds),
        message: login.err().map(|error| error.to_string()),
    }
}
