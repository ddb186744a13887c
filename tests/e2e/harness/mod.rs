//! A whole site in a temporary folder.

mod broker;
mod feed;
mod process;
mod simulator;

use std::{fs, path::PathBuf, process::Command};

pub use broker::{Broker, Subscriber, verdict};
pub use feed::Feed;
pub use process::{Process, collect, fieldpoll, until};
pub use rustix::process::Signal;
pub use simulator::Simulator;
use tempfile::TempDir;

/// A device with a reading and a setting. Tests may append keys to its last table, `level`.
pub const PLC: &str = r#"
[device.plc]
bus = "a"
slave_id = 1
[device.plc.point.target]
address = "holding:1"
access = "rw"
scale = 0.1
[device.plc.point.level]
address = "holding:0"
"#;

pub const INSTRUMENTS: &str = r#"
[device.oven]
bus = "a"
profile = "japansensor-tmhx"
[device.bath]
bus = "b"
profile = "smc-inr-244"
slave_id = 1
[device.meter]
bus = "b"
profile = "hakaru-xm2-110"
slave_id = 3
baud = 19200
[device.inputs]
bus = "b"
profile = "fcbi"
slave_id = 4
baud = 9600
"#;

pub struct Rig {
    pub mqtt: Subscriber,
    pub broker: Broker,
    folder: TempDir,
}

impl Rig {
    /// A broker and a config file with `devices`, which stand on the buses `a` and `b`.
    pub fn new(devices: &str) -> Self {
        let broker = Broker::start();
        let mqtt = Subscriber::connect(broker.port, "fieldpoll");
        let rig = Self { mqtt, broker, folder: TempDir::new().unwrap() };
        rig.configure(devices);
        rig
    }

    /// The same, with the simulator and the daemon running.
    pub fn running(devices: &str) -> (Self, Simulator, Process) {
        let rig = Self::new(devices);
        let (simulator, daemon) = (rig.simulator(), rig.daemon());
        (rig, simulator, daemon)
    }

    /// Bare keys at the start of `devices` belong to `[mqtt]`.
    pub fn configure(&self, devices: &str) {
        let mut text = format!("state_dir = {:?}\n", self.path("state"));
        for bus in
            ["a", "b"].into_iter().filter(|bus| devices.contains(&format!("bus = \"{bus}\"")))
        {
            text += &format!(
                "[bus.{bus}]\nport = {:?}\nbaud = 115200\ninterval = '50ms'\ntimeout = '300ms'\n\
                 retry = 1\noffline_after = 2\n",
                self.path(bus)
            );
        }
        text += &format!("[mqtt]\nurl = 'mqtt://127.0.0.1:{}'\n{devices}", self.broker.port);
        fs::write(self.path("config.toml"), text).unwrap();
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn command(&self, name: &str) -> Command {
        fieldpoll(&[name, "--config", self.path("config.toml").to_str().unwrap()])
    }

    pub fn daemon(&self) -> Process {
        Process::spawn(&mut self.command("run"))
    }

    pub fn simulator(&self) -> Simulator {
        Simulator::start(self.command("simulate"))
    }

    /// What a subscriber that comes now is given.
    pub fn retained_topics(&self, base: &str) -> Vec<String> {
        Subscriber::connect(self.broker.port, base).retained_topics()
    }
}
