//! Simulated instruments and lines.
