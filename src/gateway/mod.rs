//! What the gateway says and does: bus events, commands and the time go in; messages, bus orders
//! and one deadline come out. Nothing here does I/O or reads a clock.

mod alarms;
mod command;
mod device;
mod hub;
mod identity;
mod inbox;
mod output;
mod readings;
mod redundancy;
mod stats;

pub use alarms::AlarmReport;
pub use command::{Assignment, Command, Given, check, check_all};
pub use device::DeviceState;
pub use hub::Gateway;
pub use inbox::Inbound;
pub use output::{Now, Output};
pub use stats::stats_payload;

#[cfg(test)]
mod tests;
