//! Simulated instruments and lines, for `demo`, `simulate`, the tests and the benchmark.
//!
//! [`Line`] is pure: bytes and the time go in, timed bytes come out. Its framing and its instruments
//! are written from the manuals and share nothing with the master's codecs or the profiles, so that
//! a mistake on one side shows against the other.

mod cells;
mod device;
mod fault;
mod frame;
mod instruments;
mod line;
mod message;
mod traffic;

pub use device::{Device, Rejection, Written};
pub use fault::{Fault, On, Rule, Stranger};
pub use instruments::Motion;
pub use line::{Counts, Exchange, Line, Tuning};

#[cfg(test)]
mod tests;
