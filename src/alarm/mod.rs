//! Readings → alarm changes. Nothing here does I/O or reads a clock.

mod machine;
mod sensor;

pub use machine::{Alarm, Change, Standing};
pub use sensor::Evidence;

#[cfg(test)]
mod tests;
