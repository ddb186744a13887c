//! Simulated instruments and lines, for `demo`, `simulate`, the tests and the benchmark.
//!
//! [`Line`] is pure: bytes and the time go in, timed bytes come out. Its framing and its instruments
//! are written from the manuals and share nothing with the master's codecs or the profiles, so that
//! a mistake on one side shows against the other. [`Simulator`] plays lines in real time on
//! pseudo-terminals and loopback sockets, and [`Script`] steers it with lines of text.

mod cells;
mod device;
mod fault;
mod frame;
mod instruments;
mod line;
mod live;
mod message;
mod script;
mod traffic;

pub use device::{Device, Rejection, Written};
pub use fault::{Fault, On, Rule, Stranger};
pub use instruments::Motion;
pub use line::{Exchange, Line, Tuning};
pub use live::{Event, PlugError, Simulator};
pub use script::{BusCommand, Command, Script};

#[cfg(test)]
mod tests;
