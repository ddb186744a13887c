use super::{NOTHING, Rig};

const TIMEOUT: &str = "on_timeout = true\n";
const CONDITION: &str = "on_condition = { point = 'sel.in', equals = true }\n";

fn config(triggers: &str) -> String {
    format!(
        "[device.sel]\nbus = 'a'\nslave_id = 9\npoint.in.address = 'coil:0'\n\
         [device.d.secondary]\nbus = 'b'\n{triggers}"
    )
}

fn running(triggers: &str) -> Rig {
    let mut rig = Rig::new(&config(triggers));
    select(&mut rig, "false");
    assert_eq!(rig.poll("d", "s=1 t=1"), ["d #1 s=1 t=1", "d online"]);
    rig
}

/// What a reading of the selector does to `d`.
fn select(rig: &mut Rig, value: &str) -> Vec<String> {
    let mut lines = rig.poll("sel", &format!("in={value}"));
    lines.retain(|line| !line.starts_with("sel "));
    lines
}

#[test]
fn the_secondary_takes_over_without_a_flap_and_hands_back() {
    let mut rig = running(TIMEOUT);
    assert_eq!(rig.offline("d"), ["b: start d'"]);
    assert_eq!(rig.poll("d'", "s=2 t=2"), ["d #2 s=2 t=2"]);
    assert_eq!(rig.send("d/set/s", "3"), ["b: write d' s=3"]);
    assert_eq!(rig.poll("d", "t=1"), ["b: idle d'", "d #3 s=pending t=1"]);
    assert_eq!(rig.poll("d'", "s=2 t=2"), NOTHING);
    assert_eq!(rig.offline("d'"), NOTHING);
    assert_eq!(rig.send("d/set/s", "3"), ["a: write d s=3"]);
}

#[test]
fn the_device_is_offline_only_when_both_routes_are() {
    let mut rig = running(TIMEOUT);
    rig.offline("d");
    assert_eq!(rig.offline("d'")[1..], ["d offline", "event offline=true"]);
    assert_eq!(rig.poll("d", "s=1 t=1")[2..], ["d online", "event offline=false"]);
    assert_eq!(rig.offline("d"), ["b: start d'"]);
}

#[test]
fn a_condition_alone_idles_the_route_not_in_use() {
    let mut rig = running(CONDITION);
    assert_eq!(select(&mut rig, "true"), ["a: idle d", "b: start d'"]);
    assert_eq!(rig.poll("d", "s=7 t=7"), NOTHING);
    assert_eq!(select(&mut rig, "invalid"), NOTHING);
    assert_eq!(select(&mut rig, "false"), ["b: idle d'", "a: start d", "a: poll d"]);
    assert!(rig.offline("d").contains(&"d offline".into()));
}

#[test]
fn under_or_the_secondary_stays_while_either_trigger_holds() {
    let mut rig = running(&format!("{TIMEOUT}{CONDITION}"));
    assert_eq!(select(&mut rig, "true"), ["b: start d'"]);
    assert_eq!(rig.poll("d", "s=7 t=7"), NOTHING);
    assert_eq!(rig.offline("d"), NOTHING);
    assert_eq!(select(&mut rig, "false"), NOTHING);
    assert_eq!(rig.poll("d", "s=7 t=7"), ["b: idle d'", "d #2 s=7 t=7"]);
}

#[test]
fn under_and_the_secondary_needs_both_triggers() {
    let mut rig = running(&format!("{TIMEOUT}{CONDITION}combine = 'and'"));
    assert_eq!(select(&mut rig, "true"), NOTHING);
    assert_eq!(rig.offline("d"), ["b: start d'"]);
    rig.poll("d'", "s=2 t=2");
    let lost =
        ["b: idle d'", "d #3 s=no_response t=no_response", "d offline", "event offline=true"];
    assert_eq!(select(&mut rig, "false"), lost);
    assert_eq!(select(&mut rig, "true"), ["b: start d'"]);
    assert_eq!(rig.poll("d'", "s=2 t=2")[1..], ["d online", "event offline=false"]);
}

#[test]
fn no_route_is_used_before_the_condition_is_known() {
    let mut rig = Rig::new(&config(CONDITION));
    assert_eq!(rig.poll("d", "s=1 t=1"), NOTHING);
    assert_eq!(rig.send("d/set/s", "3"), ["null s failed offline"]);
    assert_eq!(select(&mut rig, "true"), ["a: idle d", "b: start d'"]);

    let mut rig = Rig::new(&config(CONDITION));
    assert!(rig.offline("sel").contains(&"a: poll d".into()));
    assert_eq!(rig.poll("d", "s=1 t=1"), ["d #1 s=1 t=1", "d online"]);
}

#[test]
fn restarted_buses_are_told_the_route_in_use() {
    let mut rig = running(CONDITION);
    select(&mut rig, "true");
    assert_eq!(rig.reload(&config(CONDITION), &[]), NOTHING);
    assert_eq!(rig.reload(&config(CONDITION), &["b"]), ["b: start d'"]);
    let changed = format!("scale = 2\n{}", config(CONDITION));
    assert_eq!(rig.reload(&changed, &["a", "b"]), ["a: idle d", "b: start d'"]);
}

#[test]
fn a_condition_on_the_device_itself_is_read_on_the_primary() {
    let mut rig = running("on_condition = { point = 'd.t', equals = 9 }");
    assert_eq!(rig.poll("d", "t=9"), ["b: start d'"]);
    assert_eq!(rig.poll("d'", "s=2 t=2"), ["d #2 s=2 t=2"]);
    assert_eq!(rig.poll("d", "s=1 t=9"), NOTHING);
    assert_eq!(rig.poll("d", "t=1"), ["b: idle d'", "d #3 s=pending t=1", "a: poll d"]);
}
