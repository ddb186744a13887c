//! From the instruments to the topics.

use serde_json::json;

use crate::harness::{INSTRUMENTS, PLC, Rig};

#[test]
fn the_four_instruments_are_read_and_published() {
    let (rig, simulator, daemon) = Rig::running(&format!("point_topics = true\n{INSTRUMENTS}"));
    for (device, point, low, high) in [
        ("oven", "temperature", 150.0, 210.0),
        ("bath", "temperature", 24.0, 26.0),
        ("meter", "voltage_rs", 205.0, 215.0),
        ("inputs", "model_code", 34.0, 34.0),
    ] {
        let state = rig.mqtt.latest(&format!("{device}/state"), |s| s["quality"] == json!({}));
        assert!((low..=high).contains(&state["values"][point].as_f64().unwrap()), "{state}");
        rig.mqtt.is(&format!("{device}/availability"), "online");
        rig.mqtt.alarm(device, "offline", false);
    }
    simulator.tell("set oven holding:0x100 0xFF81");
    simulator.tell("set meter input:4008 2301");
    simulator.tell("set inputs discrete:7 1");
    rig.mqtt.value("oven", "temperature", -12.7);
    rig.mqtt.value("meter", "voltage_rs", 230.1);
    rig.mqtt.value("inputs", "input_8", true);
    rig.mqtt.is("oven/point/temperature", -12.7);
    rig.mqtt.is("bath/point/control", "run");

    let states = rig.mqtt.all("oven/state");
    assert!(states.iter().zip(1..).all(|(state, seq)| state["seq"] == seq));
    let stats = rig.mqtt.latest("bridge/stats", |stats| {
        stats["devices_online"] == 4 && stats["devices"]["inputs"]["polls"] != 0
    });
    assert_eq!(stats["version"], env!("CARGO_PKG_VERSION"));
    assert_eq!(stats["devices"]["oven"]["exceptions"], 0);
    assert!(stats["devices"]["inputs"]["reply_time_ms"].as_f64().unwrap() > 5.0, "{stats}");
    let retained = rig.retained_topics("fieldpoll");
    for topic in ["bridge/availability", "bridge/stats", "oven/state", "oven/alarm/supply_fault"] {
        assert!(retained.contains(&topic.into()), "{topic} is not among {retained:?}");
    }
    assert_eq!(daemon.log.count("another model"), 0);
}

#[test]
fn a_deadband_holds_changes_back_until_the_heartbeat() {
    let rig = Rig::new(&format!("heartbeat = '1s'\n{PLC}deadband = 10"));
    let simulator = rig.simulator();
    simulator.tell("set plc holding:0 100");
    let _daemon = rig.daemon();
    let first = rig.mqtt.value("plc", "level", 100);
    simulator.tell("set plc holding:0 105");
    let next = rig.mqtt.value("plc", "level", 105);
    let time = |state: &serde_json::Value| -> jiff::Timestamp {
        state["time"].as_str().unwrap().parse().unwrap()
    };
    assert!(time(&next).duration_since(time(&first)).as_millis() >= 990, "{first} {next}");
}

#[test]
fn get_reads_at_once_whatever_the_interval() {
    let slow = PLC.replace("slave_id = 1", "slave_id = 1\ninterval = '1h'");
    let (rig, simulator, _daemon) = Rig::running(&format!("heartbeat = '1h'\n{slow}"));
    rig.mqtt.is("plc/availability", "online");
    simulator.tell("set plc holding:0 7");
    assert_eq!(rig.mqtt.get("plc")["values"]["level"], 7);
    assert_eq!(rig.mqtt.get("plc")["seq"], 3);
}

#[test]
fn another_model_at_the_id_is_pointed_out_once() {
    let rig = Rig::new("[device.inputs]\nbus = \"a\"\nprofile = 'fcbi'\nslave_id = 4\nbaud = 9600");
    let simulator = rig.simulator();
    simulator.tell("set inputs holding:0x1F4 0x23");
    let daemon = rig.daemon();
    assert!(daemon.log.line("another model").contains("model_code reads 35 where 34"));
    rig.mqtt.is("inputs/availability", "online");
    rig.mqtt.get("inputs");
    rig.mqtt.get("inputs");
    assert_eq!(daemon.log.count("another model"), 1);
}
