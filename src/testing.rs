//! What the unit tests of several modules share.

use proptest::test_runner::{Config, RngSeed};

/// The same cases on every run, so that a failure can be repeated.
pub fn seeded(cases: u32) -> Config {
    let rng_seed = RngSeed::Fixed(0xF1E1D);
    Config { cases, rng_seed, failure_persistence: None, ..Config::default() }
}

/// `"01 03"` as bytes.
pub fn bytes(hex: &str) -> Vec<u8> {
    hex.split_whitespace().map(|pair| u8::from_str_radix(pair, 16).unwrap()).collect()
}
