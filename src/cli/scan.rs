//! `fieldpoll scan`.

use super::{Failure, Options};

#[derive(Debug, clap::Args)]
pub struct Args {}

pub fn run(_options: &Options, _args: Args) -> Result<(), Failure> {
    Err(Failure::Usage("`scan` is not built yet".into()))
}
