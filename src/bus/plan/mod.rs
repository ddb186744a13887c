//! Which reads to send for a set of points.

mod cost;
mod demand;
mod lessons;
mod planner;

pub use cost::{Cost, wire_time};
pub use demand::Demand;
pub use lessons::{Lessons, Symptom};
pub use planner::{Planner, padded};

#[cfg(test)]
mod tests;
