//! The broker: the connection, the order and fate of every message, and Home Assistant discovery.
//!
//! [`Client`] is the handle. Behind it, `delivery` and `announcer` decide what is sent next, with
//! no I/O; `task` joins them to the `connection` and the store.

mod announcer;
mod client;
mod connection;
mod delivery;
mod discovery;
mod history;
mod session;
mod task;
mod timing;
mod topic;

pub use client::{Client, Started, Status};
pub use connection::{broker_url, try_login};
pub use delivery::AlarmUpdate;
pub use history::Connection;
pub use session::Inbound;

#[cfg(test)]
mod testing;
