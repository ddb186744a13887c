//! `fieldpoll write`: one write, checked and read back as over MQTT.

use serde::Serialize;

use super::{
    Failure, Options,
    support::{
        block_on, find_device, load_site, print, print_json,
        session::{Session, choose_route, unreachable},
        status, with_json_failure,
    },
};
use crate::{
    config::Flaw,
    gateway::{self, Assignment, Given},
    model::{Access, Bus, Device, Outcome, Point, PointId, Route, Site, Status, Value},
};

#[derive(Debug, clap::Args)]
pub struct Args {
    /// A device of the config
    device: String,
    /// A point that the config makes writable
    point: String,
    /// In the point's unit, or a state's name; left out for an action that takes no value
    #[arg(allow_negative_numbers = true)]
    value: Option<String>,
    /// Write through the device's secondary route
    #[arg(long)]
    secondary: bool,
}

#[derive(Serialize)]
struct Report<'a> {
    device: &'a str,
    point: &'a str,
    #[serde(flatten)]
    outcome: &'a Outcome,
}

pub fn run(options: &Options, args: Args) -> Result<(), Failure> {
    let site = load_site(options)?;
    with_json_failure(options, block_on(write(options, &site, args)))
}

async fn write(options: &Options, site: &Site, args: Args) -> Result<(), Failure> {
    let device = find_device(site, &args.device)?;
    let (bus, ref device) = choose_route(site, device, args.secondary)?;
    let link = (bus, &device.primary);
    let missing = || Given::NoValue(Outcome::refused("bad_value", "the point needs a value"));
    let given = args.value.map_or_else(missing, Given::Text);
    let outcome = match gateway::check(device, &Assignment { point: args.point.clone(), given }) {
        Ok((point, value)) => send(options, link, device, point, value).await?,
        Err(refusal) => refusal,
    };
    let report = Report { device: &device.name, point: &args.point, outcome: &outcome };
    if options.json {
        print_json(&report)?;
    } else {
        print(in_words(&report, device))?;
    }
    match outcome.status {
        Status::Refused => Err(Failure::Usage(String::new())),
        other => status(other == Status::Ok),
    }
}

async fn send(
    options: &Options,
    link: (&Bus, &Route),
    device: &Device,
    point: PointId,
    value: Value,
) -> Result<Outcome, Failure> {
    // As in the daemon, nothing is written to a device that does not answer a read.
    let witness = (Some(point).filter(|&id| device.points[id].access != Access::Action))
        .or_else(|| device.points.iter().position(Point::is_published))
        .ok_or_else(|| Flaw::new("the device has no point to read"))?;
    let mut session = Session::start(options, link, device, &[witness])?;
    let outcome = match session.readings().await {
        Ok(_) => session.write(point, value).await,
        Err(fault) => Outcome::failed("offline", unreachable(&device.name, &fault)),
    };
    session.stop().await;
    Ok(outcome)
}

fn in_words(Report { point, outcome, .. }: &Report<'_>, device: &Device) -> String {
    let message = outcome.message.as_deref().unwrap_or_default();
    let unit = device.point_id(point).and_then(|id| device.points[id].presentation.unit.as_deref());
    match (outcome.status, &outcome.value) {
        (Status::Ok, Some(value)) => {
            format!("ok: {point} reads back {value} {}", unit.unwrap_or_default()).trim_end().into()
        }
        (Status::Ok, None) => format!("ok: the device took {point}"),
        (Status::Refused, _) => format!("refused: {message}"),
        (Status::Failed, _) => format!("failed: {message}"),
        (Status::Unknown, _) => format!("unknown: {message}"),
    }
}
