//! `fieldpoll profiles`: lists the built-in profiles, or prints one.

use serde_json::json;

use super::{
    Failure, Options,
    support::{columns, print, print_json, recognise, with_json_failure},
};
use crate::config::profiles::BuiltIn;

#[derive(Debug, clap::Args)]
pub struct Args {
    /// The profile to print
    name: Option<String>,
}

pub fn run(options: &Options, args: Args) -> Result<(), Failure> {
    with_json_failure(options, args.name.map_or_else(|| list(options), |name| show(options, &name)))
}

fn show(options: &Options, name: &str) -> Result<(), Failure> {
    let profile = BuiltIn::find(name)?;
    if options.json {
        return print_json(&json!({ "name": profile.name, "text": profile.text }));
    }
    print(profile.text.trim_end())
}

fn list(options: &Options) -> Result<(), Failure> {
    let instruments = recognise::built_in();
    if options.json {
        let entries = instruments.iter().map(|instrument| {
            let device = &instrument.device;
            json!({
                "name": instrument.profile.name,
                "aliases": instrument.profile.aliases,
                "description": instrument.about.description,
                "protocol": device.primary.protocol.name(),
                "points": device.points.iter().map(|point| &point.name).collect::<Vec<_>>(),
                "alarms": device.alarms.iter().map(|alarm| &alarm.name).collect::<Vec<_>>(),
            })
        });
        return print_json(&json!({ "profiles": entries.collect::<Vec<_>>() }));
    }
    let rows = instruments.iter().map(|instrument| {
        let aliases = instrument.profile.aliases.iter().map(|alias| format!(" (also {alias})"));
        vec![
            instrument.profile.name.into(),
            instrument.device.primary.protocol.name().into(),
            format!("{:2} points", instrument.device.points.len()),
            instrument.about.description.iter().cloned().chain(aliases).collect(),
        ]
    });
    print(columns("", &rows.collect::<Vec<_>>()))
}
