//! `fieldpoll run`.

use super::{Failure, Options};

#[derive(Debug, clap::Args)]
pub struct Args {}

pub fn run(_options: &Options, _args: Args) -> Result<(), Failure> {
    Err(Failure::Usage("`run` is not built yet".into()))
}
