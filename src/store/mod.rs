//! What is kept under the state folder: the outbox, alarm states and what was announced.
//!
//! It is one SQLite file, worked by a thread of its own, so that a slow disk stalls nothing. While
//! the disk fails, memory stands in for it.

mod changes;
mod database;
mod keeper;
mod worker;

pub use changes::{Changes, Id, Kind, Record};
pub use keeper::{Contents, Job, OutboxStatus, Query, SavedAlarm};
pub use worker::{OpenError, Store};

#[cfg(test)]
mod tests;
