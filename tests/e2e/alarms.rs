//! Alarms, through faults and restarts.

use crate::harness::{INSTRUMENTS, PLC, Rig, Signal};

const HIGH: &str = "[device.plc.alarm.high]\npoint = 'level'\nabove = 5000\nhysteresis = 100\n";

#[test]
fn an_alarm_keeps_its_state_while_its_device_is_lost() {
    let delays = "on_delay = '200ms'\noff_delay = '200ms'\nseverity = 'critical'";
    let (rig, simulator, _daemon) = Rig::running(&format!("{PLC}{HIGH}{delays}"));
    rig.mqtt.alarm("plc", "high", false);
    simulator.tell("set plc holding:0 5001");
    let raised = rig.mqtt.alarm("plc", "high", true);
    assert_eq!((&raised["value"], &raised["severity"]), (&5001.into(), &"critical".into()));
    assert_eq!(rig.mqtt.collect("plc/event", 1), [raised]);

    simulator.tell("kill plc");
    rig.mqtt.alarm("plc", "offline", true);
    assert_eq!(rig.mqtt.value("plc", "level", ())["quality"]["level"], "no_response");
    simulator.tell("set plc holding:0 4950");
    simulator.tell("revive plc");
    rig.mqtt.has_events("plc", "offline", &[true, false]);
    assert_eq!(rig.mqtt.events("plc", "high"), [true]);

    simulator.tell("set plc holding:0 4900");
    rig.mqtt.has_events("plc", "high", &[true, false]);
}

#[test]
fn neither_a_stop_nor_a_kill_repeats_an_event_or_releases_a_latch() {
    let (rig, simulator, mut daemon) = Rig::running(&format!("{PLC}{HIGH}latch = true"));
    simulator.tell("set plc holding:0 6000");
    let raised = rig.mqtt.alarm("plc", "high", true);
    rig.mqtt.has_events("plc", "high", &[true]);
    assert_eq!(daemon.stop(Signal::TERM), Some(0));

    daemon = rig.daemon();
    simulator.tell("set plc holding:0 6001");
    rig.mqtt.value("plc", "level", 6001);
    simulator.tell("set plc holding:0 1");
    rig.mqtt.latest("plc/alarm/high", |alarm| alarm["latched"] == true);
    daemon.stop(Signal::KILL);
    rig.mqtt.is("bridge/availability", "offline");

    rig.mqtt.retain("plc/alarm/high/ack", "old");
    simulator.tell("set plc holding:0 2");
    let _daemon = rig.daemon();
    rig.mqtt.value("plc", "level", 2);
    rig.mqtt.get("plc");
    assert_eq!(rig.mqtt.all("plc/alarm/high").pop().unwrap()["time"], raised["time"]);
    assert_eq!(rig.mqtt.events("plc", "high"), [true]);
    rig.mqtt.publish("plc/alarm/high/ack", "");
    rig.mqtt.has_events("plc", "high", &[true, false]);
    assert_eq!(rig.mqtt.events("plc", "offline"), [false; 0]);
}

#[test]
fn the_instruments_raise_their_own_alarms() {
    let devices = INSTRUMENTS.replace(
        "slave_id = 3",
        "slave_id = 3
only = ['frequency']",
    );
    let too_hot = "[device.oven.alarm.too_hot]
point = 'temperature'
above = 1000";
    let (rig, simulator, _daemon) = Rig::running(&format!("{devices}{too_hot}"));
    rig.mqtt.alarm("oven", "too_hot", false);
    simulator.tell("set oven holding:0x100 0x7FFF");
    assert_eq!(rig.mqtt.alarm("oven", "too_hot", true)["quality"], "over_range");
    rig.mqtt.alarm("oven", "out_of_range", true);
    simulator.tell("set meter input:4036 0x0200");
    rig.mqtt.alarm("meter", "alarm_2", true);
    rig.mqtt.alarm("meter", "alarm_1", false);
    assert_eq!(rig.mqtt.get("meter")["values"].as_object().unwrap().len(), 1);

    for (device, code, alarm) in [("oven", 0x13, "supply_fault"), ("bath", 0, "controller_fault")] {
        simulator.tell(&format!("ail {device} {code}"));
        rig.mqtt.alarm(device, alarm, true);
        let topic = format!("{device}/state");
        rig.mqtt.latest(&topic, |state| state["quality"]["temperature"] == "device_fault");
        simulator.tell(&format!("heal {device}"));
        rig.mqtt.has_events(device, alarm, &[true, false]);
        assert_eq!(rig.mqtt.all(&format!("{device}/availability")), ["online"]);
    }
    assert_eq!(rig.mqtt.events("oven", "too_hot"), [true]);
}
