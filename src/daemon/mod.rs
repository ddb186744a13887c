//! Wiring, signals, reload and systemd.

mod buses;
mod chores;
mod engine;
pub mod logging;
mod page;
mod signals;
mod supervisor;
mod systemd;

pub use engine::Daemon;
pub use signals::{Signal, Signals};
