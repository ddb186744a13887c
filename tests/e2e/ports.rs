//! Ports that are absent, unplugged or taken.

use std::fs::File;

use rustix::fs::{FlockOperation, Mode, OFlags, flock, open};

use crate::harness::{PLC, Rig};

const OTHER: &str = "[device.other]\nbus = \"b\"\nslave_id = 1\npoint.n.address = 'holding:0'";

#[test]
fn a_port_may_be_absent_at_first_and_unplugged_later() {
    let rig = Rig::new(&format!("{PLC}{OTHER}"));
    let _daemon = rig.daemon();
    rig.mqtt.is("plc/availability", "offline");
    rig.mqtt.latest("bridge/stats", |stats| stats["buses"]["a"]["error"].is_string());
    let simulator = rig.simulator();
    rig.mqtt.is("plc/availability", "online");
    rig.mqtt.is("other/availability", "online");

    simulator.tell("unplug a");
    rig.mqtt.value("plc", "level", ());
    simulator.tell("set other holding:0 7");
    rig.mqtt.value("other", "n", 7);
    simulator.tell("plug a");
    rig.mqtt.has_events("plc", "offline", &[true, false, true, false]);
    assert_eq!(rig.mqtt.all("other/availability"), ["offline", "online"]);
}

#[test]
fn a_port_that_another_program_holds_is_waited_for() {
    let rig = Rig::new(PLC);
    let _simulator = rig.simulator();
    let flags = OFlags::RDWR | OFlags::NOCTTY | OFlags::CLOEXEC;
    let holder = File::from(open(rig.path("a"), flags, Mode::empty()).unwrap());
    flock(&holder, FlockOperation::LockExclusive).unwrap();
    let daemon = rig.daemon();
    daemon.log.line(&std::process::id().to_string());
    let stats = rig.mqtt.latest("bridge/stats", |stats| stats["devices_offline"] == 1);
    assert_eq!(stats["devices"]["plc"]["requests"], 0);
    drop(holder);
    rig.mqtt.is("plc/availability", "online");
}
