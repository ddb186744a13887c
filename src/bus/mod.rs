//! Everything that happens on one bus: planning reads, scheduling them, and each exchange.
//!
//! Only `master` and `task` do I/O or read a clock. The rest takes the time as an argument.

mod api;
mod fault;
mod forecast;
mod load;
mod master;
mod median;
mod pace;
mod plan;
mod poll;
mod scheduler;
mod status;
mod task;
mod wire;
mod write;

pub use api::{BusEvent, BusOrder, BusSpec, PollReport, StationKey, StationSpec, WriteCommand};
pub use fault::Fault;
pub use forecast::forecast;
pub use master::Master;
pub use status::{
    BusStatus, Counts, Direction, Frame, FrameSink, Health, PlannedRead, StationStatus,
};
pub use task::{BusHandle, spawn};
pub use wire::Exchange;

#[cfg(test)]
mod tests;
