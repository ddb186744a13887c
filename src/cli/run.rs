//! `fieldpoll run`.

use std::path::PathBuf;

use super::{Failure, Options, support};
use crate::{
    config,
    daemon::{Daemon, Signal, Signals},
    model::Site,
};

#[derive(Debug, clap::Args)]
pub struct Args {}

pub fn run(options: &Options, _args: Args) -> Result<(), Failure> {
    support::block_on(async {
        // First, so that an early SIGHUP does not end the process.
        let mut signals = Signals::install().map_err(Failure::Runtime)?;
        let site = support::load_site(options)?;
        let mut daemon =
            Daemon::start(site, support::frame_sink(options)).map_err(Failure::Runtime)?;
        let mut result = Ok(());
        while result.is_ok() && daemon.serve_until(signals.next()).await == Signal::Reload {
            result = daemon.reload(load(options.config.clone())).await;
        }
        daemon.stop().await;
        result.map_err(Failure::Runtime)
    })
}

/// On a thread of its own, so that readings keep flowing while a large file is checked.
async fn load(path: PathBuf) -> Result<Site, String> {
    let load = move || config::load(&path).map_err(|errors| errors.to_string());
    tokio::task::spawn_blocking(load).await.map_err(|error| error.to_string())?
}
