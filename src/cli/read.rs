//! `fieldpoll read`: points by name, or the words at a bare address.

mod bare;

use std::collections::BTreeMap;

use serde::{Serialize, Serializer};

use super::{
    Failure, Options,
    support::{
        block_on, columns, config_failure, find_device, print, print_json,
        session::{Session, choose_route, unreachable},
        status, with_json_failure,
    },
};
use crate::{
    config::{self, Flaw, Loaded},
    model::{Access, Device, Point, PointId, Quality, Reading, Value},
};

#[derive(Debug, clap::Args)]
pub struct Args {
    /// A device of the config
    device: String,
    /// Points (all, if none is given), or one address or range: 400101, input:16, holding:0-9
    #[arg(value_name = "POINT")]
    points: Vec<String>,
    /// Read through the device's secondary route
    #[arg(long)]
    secondary: bool,
}

/// Shaped like a `state` message.
#[derive(Serialize)]
struct Report<'a> {
    device: &'a str,
    #[serde(serialize_with = "as_object")]
    values: Vec<(&'a str, Option<&'a Value>)>,
    quality: BTreeMap<&'a str, Quality>,
}

fn as_object<S: Serializer>(pairs: &[(&str, Option<&Value>)], to: S) -> Result<S::Ok, S::Error> {
    to.collect_map(pairs.iter().copied())
}

pub fn run(options: &Options, args: Args) -> Result<(), Failure> {
    let loaded = config::load_in_full(&options.config).map_err(|e| config_failure(options, &e))?;
    with_json_failure(options, block_on(read(options, &loaded, args)))
}

async fn read(options: &Options, loaded: &Loaded, args: Args) -> Result<(), Failure> {
    let device = find_device(&loaded.site, &args.device)?;
    let (bus, ref device) = choose_route(&loaded.site, device, args.secondary)?;
    let link = (bus, &device.primary);
    if let [text] = &args.points[..]
        && device.point_id(text).is_none()
        && bare::is_address(text, link.1.protocol)
    {
        let mode = loaded.address_modes.get(&device.name).copied().unwrap_or_default();
        return bare::read(options, link, device, text, mode).await;
    }
    let wanted = wanted_points(device, &args.points)?;
    let mut session = Session::start(options, link, device, &wanted)?;
    let readings = session.readings().await;
    session.stop().await;
    let readings = readings.map_err(|fault| Failure::Runtime(unreachable(&device.name, &fault)))?;
    let readings: BTreeMap<PointId, Reading> = readings.into_iter().collect();
    let pair =
        |id: &PointId| (&device.points[*id], readings.get(id).unwrap_or(&Err(Quality::Pending)));
    show(options, device, &wanted.iter().map(pair).collect::<Vec<_>>())
}

fn wanted_points(device: &Device, names: &[String]) -> Result<Vec<PointId>, Flaw> {
    let published = || device.points.iter().enumerate().filter(|(_, point)| point.is_published());
    if names.is_empty() {
        return Ok(published().map(|(id, _)| id).collect());
    }
    let mut wanted = Vec::new();
    for name in names {
        match device.point_id(name) {
            Some(id) if device.points[id].access == Access::Action => {
                return Err(Flaw::new(format!("{name} is an action, and cannot be read")));
            }
            Some(id) if wanted.contains(&id) => {}
            Some(id) => wanted.push(id),
            None => {
                return Err(Flaw::new(format!("{} has no point {name:?}", device.name))
                    .choose(name, published().map(|(_, point)| &*point.name)));
            }
        }
    }
    Ok(wanted)
}

fn show(
    options: &Options,
    device: &Device,
    readings: &[(&Point, &Reading)],
) -> Result<(), Failure> {
    let bad = readings
        .iter()
        .filter_map(|(point, reading)| Some((&*point.name, *reading.as_ref().err()?)));
    let report = Report {
        device: &device.name,
        values: readings
            .iter()
            .map(|(point, reading)| (&*point.name, reading.as_ref().ok()))
            .collect(),
        quality: bad.collect(),
    };
    if options.json {
        print_json(&report)?;
    } else {
        let rows = readings.iter().map(|(point, reading)| {
            let unit = point.presentation.unit.as_deref().unwrap_or_default();
            let shown = match reading {
                Ok(value) => format!("{} {unit}", bare::printable(value)),
                Err(quality) => format!("({})", quality.name()),
            };
            vec![point.name.to_string(), shown]
        });
        print(columns("", &rows.collect::<Vec<_>>()))?;
    }
    // A value out of range is a true answer; these mean that the device gave none.
    let is_answer =
        |q: &Quality| matches!(q, Quality::OverRange | Quality::UnderRange | Quality::Invalid);
    status(report.quality.values().all(is_answer))
}
