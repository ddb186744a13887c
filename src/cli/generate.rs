//! `fieldpoll generate`.

use super::{Failure, Options};

#[derive(Debug, clap::Args)]
pub struct Args {}

pub fn run(_options: &Options, _args: Args) -> Result<(), Failure> {
    Err(Failure::Usage("`generate` is not built yet".into()))
}
