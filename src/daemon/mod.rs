//! Wiring, signals, reload and systemd.

pub mod logging;
