use proptest::prelude::*;

use super::assert_holds;
use crate::{
    config::address::{Address, AddressMode::*, TABLES, parse, parse_identifier, parse_range},
    model::{Identifier, Span, Table::*},
};

#[test]
fn every_spelling_gives_its_wire_address() {
    for (text, mode, table, start, bit) in [
        ("holding:0x0100", OneBase, Holding, 256, None),
        ("Holding: 0100H", OneBase, Holding, 256, None),
        ("holding:40001", OneBase, Holding, 40001, None),
        ("input:4008", ZeroBase, Input, 4008, None),
        ("coil:19", OneBase, Coil, 19, None),
        ("discrete:0", OneBase, Discrete, 0, None),
        ("400108", OneBase, Holding, 107, None),
        ("40108", OneBase, Holding, 107, None),
        ("400108", ZeroBase, Holding, 108, None),
        ("400000", ZeroBase, Holding, 0, None),
        ("465536", OneBase, Holding, 65535, None),
        ("10001", OneBase, Discrete, 0, None),
        ("000020", OneBase, Coil, 19, None),
        ("300001.10", OneBase, Input, 0, Some(10)),
        ("holding:5.01", OneBase, Holding, 5, Some(1)),
        ("４００００２．０３", OneBase, Holding, 1, Some(3)),
    ] {
        assert_eq!(parse(text, mode), Ok(Address { table, start, bit }), "{text}");
    }
}

#[test]
fn what_could_mean_two_addresses_is_refused_with_both_spellings() {
    for (text, spellings) in [
        ("100", ["\"holding:100\"", "\"400100\""]),
        ("4002", ["\"holding:4002\"", "\"404002\""]),
        ("0x0100", ["\"holding:256\"", "\"400256\""]),
        ("holding:0100", ["\"holding:100\"", "\"holding:0x0100\""]),
        ("400001.1", ["\"400001.01\"", "\"400001.10\""]),
        ("400000", ["\"400001\"", "\"holding:0\""]),
    ] {
        assert_holds(&parse(text, OneBase).unwrap_err().to_string(), &spellings);
    }
}

#[test]
fn what_is_no_address_is_refused() {
    let texts = "holding: holding:-1 holding:+1 holding:65536 465537 200001 4000001 coil:1.00 \
                 400001.16 400001. 400001.001 register:1 PV1 .5";
    for text in texts.split(' ').chain([""]) {
        assert!(parse(text, OneBase).is_err(), "{text}");
    }
}

#[test]
fn ranges_include_both_ends() {
    assert_eq!(parse_range("holding:0x10-0x1F", OneBase), Ok(Span::new(Holding, 16, 16)));
    assert_eq!(parse_range("300005-300006", OneBase), Ok(Span::new(Input, 4, 2)));
    assert_eq!(parse_range("coil:7", OneBase), Ok(Span::new(Coil, 7, 1)));
    for text in ["holding:9-8", "300001-400002", "holding:1.02"] {
        assert!(parse_range(text, OneBase).is_err(), "{text}");
    }
}

#[test]
fn the_space_of_an_identifier_may_be_written_in_three_ways() {
    for text in [" MD", "_MD", "md"] {
        assert_eq!(parse_identifier(text), Ok(Identifier(*b" MD")));
    }
    for text in ["", "PV12", "400001", "温"] {
        assert!(parse_identifier(text).is_err(), "{text}");
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: proptest::test_runner::RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn references_and_wire_addresses_agree(index in 0..4_usize, start: u16) {
        let ((name, table), prefix) = (TABLES[index], [0, 1, 3, 4][index]);
        let expected = Ok(Address { table, start, bit: None });
        let counted = u32::from(start) + 1;
        prop_assert_eq!(&parse(&format!("{name}:{start}"), OneBase), &expected);
        prop_assert_eq!(&parse(&format!("{name}:{start:#06x}"), ZeroBase), &expected);
        prop_assert_eq!(&parse(&format!("{prefix}{counted:05}"), OneBase), &expected);
        prop_assert_eq!(&parse(&format!("{prefix}{start:05}"), ZeroBase), &expected);
    }
}
