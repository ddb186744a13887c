//! What several commands share.

use std::{
    io::{ErrorKind, Write},
    sync::Arc,
};

use serde::Serialize;

use super::{Failure, Options};
use crate::{bus::Frame, config, model::Site, protocol::hex};

/// Loads the config. Its errors go to stderr, and with `--json` to stdout as well.
pub fn load_site(options: &Options) -> Result<Site, Failure> {
    config::load(&options.config).or_else(|errors| {
        if options.json {
            print_json(&errors)?;
        }
        Err(Failure::Usage(errors.to_string()))
    })
}

/// With `--trace`, prints each frame to stderr: as text, or with `--json` as one object a line.
pub fn frame_sink(options: &Options) -> Option<Arc<dyn Fn(Frame) + Send + Sync>> {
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
