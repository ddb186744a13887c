//! Changing between a device's two routes.

use crate::harness::{PLC, Rig, Simulator, verdict};

/// Each route shows its own level: 1 on the primary, 2 on the secondary.
fn two_routes(secondary: &str) -> (Rig, Simulator) {
    let rig = Rig::new(&format!("{PLC}[device.plc.secondary]\n{secondary}"));
    let simulator = rig.simulator();
    simulator.tell("set plc holding:0 1");
    simulator.tell("set plc.secondary holding:0 2");
    (rig, simulator)
}

fn route_is(rig: &Rig, route: &str) {
    rig.mqtt.latest("bridge/stats", |stats| stats["devices"]["plc"]["route"] == route);
}

#[test]
fn another_bus_takes_over_on_a_time_out_and_hands_back() {
    let (rig, simulator) = two_routes("bus = \"b\"\non_timeout = true");
    let daemon = rig.daemon();
    rig.mqtt.value("plc", "level", 1);
    simulator.tell("kill plc");
    rig.mqtt.value("plc", "level", 2);
    route_is(&rig, "secondary");
    daemon.log.line("plc: using the secondary (id 1 on b): the primary is offline");
    assert_eq!(verdict(&rig.mqtt.set("plc", "target", "2")), "ok");

    simulator.tell("revive plc");
    rig.mqtt.value("plc", "level", 1);
    route_is(&rig, "primary");
    daemon.log.line("plc: back on the primary");
    assert_eq!(verdict(&rig.mqtt.set("plc", "target", "1")), "ok");
    assert_eq!(simulator.writes("plc.secondary"), ["holding:1=20"]);
    assert_eq!(simulator.writes("plc"), ["holding:1=10"]);
    assert_eq!(rig.mqtt.all("plc/availability"), ["online"]);
    assert!(rig.mqtt.all("plc/event").is_empty());
    assert!(rig.mqtt.all("plc/state").iter().all(|state| !state["values"]["level"].is_null()));
}

const CONDITION: &str = r#"
slave_id = 18
on_condition = { point = "selector.input", equals = true }
[device.selector]
bus = "b"
slave_id = 9
point.input.address = "discrete:0"
"#;

#[test]
fn a_condition_chooses_the_slave_id_from_the_start() {
    let (rig, simulator) = two_routes(CONDITION);
    simulator.tell("set selector discrete:0 1");
    let _daemon = rig.daemon();
    assert_eq!(rig.mqtt.collect("plc/state", 1)[0]["values"]["level"], 2);
    simulator.tell("set selector discrete:0 0");
    rig.mqtt.value("plc", "level", 1);
}

#[test]
fn under_and_a_time_out_alone_is_an_outage() {
    let (rig, simulator) = two_routes(&format!("on_timeout = true\ncombine = 'and'{CONDITION}"));
    simulator.tell("set selector discrete:0 0");
    simulator.tell("kill plc");
    let _daemon = rig.daemon();
    rig.mqtt.is("plc/availability", "offline");
    simulator.tell("set selector discrete:0 1");
    rig.mqtt.value("plc", "level", 2);
    rig.mqtt.has_events("plc", "offline", &[true, false]);
}
