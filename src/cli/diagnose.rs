//! `fieldpoll diagnose`: tries each device and the broker, and says what to check next.

mod examine;
mod finding;
mod search;

use serde_json::json;

use self::{
    examine::Patient,
    finding::{BrokerFinding, Finding, Verdict},
};
use super::{
    Failure, Options,
    support::{
        block_on, find_device, frame_sink, load_site, milliseconds, print, print_json, recognise,
        status, with_json_failure,
    },
};
use crate::{
    bus::{self, BusSpec, Master},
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
    with_json_failure(options, block_on(diagnose(options, &site, args.device.as_deref())))
}

async fn diagnose(options: &Options, site: &Site, only: Option<&str>) -> Result<(), Failure> {
    only.map(|name| find_device(site, name)).transpose()?;
    let mut findings = Vec::new();
    for spec in BusSpec::all(site) {
        findings.extend(diagnose_bus(options, &spec, only).await?);
    }
    let broker = match only {
        None => Some(try_broker(&site.mqtt).await),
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

/// Prints each finding as it is made, because a silent device takes some seconds.
async fn diagnose_bus(
    options: &Options,
    spec: &BusSpec,
    only: Option<&str>,
) -> Result<Vec<Finding>, Failure> {
    let wanted = spec.stations.iter().filter(|s| only.is_none_or(|name| *s.device.name == *name));
    if wanted.clone().next().is_none() {
        return Ok(Vec::new());
    }
    let (plans, instruments) = (bus::forecast(spec).stations, recognise::built_in());
    let mut master = Master::new(spec.bus.clone(), frame_sink(options));
    let opened = master.open().await;
    let mut findings = Vec::new();
    for station in wanted {
        let plan = plans.iter().find(|(key, _)| *key == station.key());
        let plan = plan.map_or(&[][..], |(_, plan)| plan);
        let verdict = match &opened {
            Ok(()) => Patient::new(&mut master, spec, station).examine(plan, &instruments).await,
            Err(error) => Verdict::of_link(error),
        };
        let finding = Finding::new(station, &spec.bus, verdict);
        if !options.json {
            print(&finding)?;
        }
        findings.push(finding);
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
