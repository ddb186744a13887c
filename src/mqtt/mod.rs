//! The broker connection.
