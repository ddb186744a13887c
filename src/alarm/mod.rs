//! Readings → alarm changes.
