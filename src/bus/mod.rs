//! Everything that happens on one bus: planning reads, scheduling them, and each exchange.

mod api;
mod fault;
mod status;

pub use api::{BusEvent, BusOrder, BusSpec, PollReport, StationKey, StationSpec, WriteCommand};
pub use fault::Fault;
pub use status::{BusStatus, Counts, Direction, Frame, Health, PlannedRead, StationStatus};
