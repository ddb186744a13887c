//! What several commands share.

pub mod lines;
pub mod recognise;
pub mod session;

use std::{
    io::{ErrorKind, Write},
    sync::Arc,
    time::Duration,
};

use serde::Serialize;

use super::{Failure, Options};
use crate::{
    bus::{Frame, FrameSink},
    config::{self, Flaw},
    model::{Device, Port, Site},
    protocol::hex,
};

/// Loads the config. Its errors go to stderr, and with `--json` to stdout as well.
pub fn load_site(options: &Options) -> Result<Site, Failure> {
    config::load(&options.config).map_err(|errors| config_failure(options, &errors))
}

pub fn config_failure(options: &Options, errors: &config::Errors) -> Failure {
    let printed = if options.json { print_json(errors) } else { Ok(()) };
    printed.err().unwrap_or_else(|| Failure::Usage(errors.to_string()))
}

impl From<Flaw> for Failure {
    fn from(flaw: Flaw) -> Self {
        Failure::Usage(flaw.to_string())
    }
}

/// With `--json`, a command that ends in a message also prints that as its result.
pub fn with_json_failure(options: &Options, result: Result<(), Failure>) -> Result<(), Failure> {
    if let Err(Failure::Runtime(message) | Failure::Usage(message)) = &result
        && options.json
        && !message.is_empty()
    {
        print_json(&serde_json::json!({ "error": message }))?;
    }
    result
}

/// Ends a command whose printed result already tells what failed.
pub fn status(all_is_well: bool) -> Result<(), Failure> {
    if all_is_well { Ok(()) } else { Err(Failure::Runtime(String::new())) }
}

pub fn find_device<'a>(site: &'a Site, name: &str) -> Result<&'a Arc<Device>, Flaw> {
    site.device(name).ok_or_else(|| {
        Flaw::new(format!("the config has no device {name:?}"))
            .choose(name, site.devices.iter().map(|device| &*device.name))
    })
}

/// To a tenth.
pub fn milliseconds(duration: Duration) -> f64 {
    (duration.as_secs_f64() * 1e4).round() / 10.0
}

/// A reply time fit to show. It is what remains after the frames' time on the wire, which is only
/// a guess behind a device server, and was guessed too long if nothing remains.
pub fn known_reply_time(port: &Port, measured: Option<Duration>) -> Option<f64> {
    measured.map(milliseconds).filter(|time| *time > 0.0 && !matches!(port, Port::Raw(_)))
}

/// Rows with their cells aligned. Only the last cell of a row may hold wide characters.
pub fn columns(indent: &str, rows: &[Vec<String>]) -> String {
    let width = |column: usize| {
        let inner = rows.iter().filter(|row| column + 1 < row.len());
        inner.map(|row| row[column].chars().count()).max().unwrap_or(0)
    };
    let widths: Vec<usize> = (0..rows.iter().map(Vec::len).max().unwrap_or(0)).map(width).collect();
    let line = |row: &Vec<String>| {
        let cells = row.iter().zip(&widths).map(|(cell, width)| format!("{cell:width$}  "));
        format!("{indent}{}", cells.collect::<String>().trim_end())
    };
    rows.iter().map(line).collect::<Vec<_>>().join("\n")
}

/// With `--trace`, prints each frame to stderr: as text, or with `--json` as one object a line.
pub fn frame_sink(options: &Options) -> Option<FrameSink> {
    let json = options.json;
    let print_frame = move |frame: Frame| {
        let line = if json { frame_json(&frame).to_string() } else { frame.to_string() };
        // One write keeps the lines of several buses apart. A closed stderr must not stop a bus.
        let _ = std::io::stderr().write_all((line + "\n").as_bytes());
    };
    options.trace.then(|| Arc::new(print_frame) as _)
}

fn frame_json(frame: &Frame) -> serde_json::Value {
    serde_json::json!({
        "time": format!("{:.3}", frame.time),
        "bus": frame.bus,
        "direction": frame.direction,
        "bytes": hex(&frame.bytes),
        "meaning": frame.meaning,
    })
}

/// Prints a result as one line of JSON.
pub fn print_json(result: &impl Serialize) -> Result<(), Failure> {
    let json = serde_json::to_string(result);
    print(json.map_err(|error| Failure::Runtime(format!("cannot write the result: {error}")))?)
}

/// Prints a result line. A reader that has gone away, as `head` does, is no failure.
pub fn print(text: impl std::fmt::Display) -> Result<(), Failure> {
    match writeln!(std::io::stdout(), "{text}") {
        Err(error) if error.kind() != ErrorKind::BrokenPipe => {
            Err(Failure::Runtime(format!("cannot write the result: {error}")))
        }
        _ => Ok(()),
    }
}

/// Runs a command's asynchronous part on this thread.
pub fn block_on<T>(work: impl Future<Output = Result<T, Failure>>) -> Result<T, Failure> {
    tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()
        .map_err(|error| Failure::Runtime(format!("cannot start: {error}")))?
        .block_on(work)
}
