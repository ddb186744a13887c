//! `fieldpoll simulate`, steered through its stdin.

use std::process::Command;

use serde_json::Value as Json;

use super::Process;

pub struct Simulator(Process);

impl Simulator {
    pub fn start(mut command: Command) -> Self {
        let process = Process::spawn(command.arg("--json"));
        process.output.line(r#""event":"ready""#);
        Self(process)
    }

    /// Returns when the simulator has done it.
    #[track_caller]
    pub fn tell(&self, command: &str) {
        let before = self.0.output.count(r#""command":"#);
        self.0.type_line(command);
        let answer = self.0.output.nth(before + 1, r#""command":"#);
        assert!(answer.contains(r#""event":"done""#), "{answer}");
    }

    /// Every write that the device has carried out, such as `holding:1=51,2`.
    pub fn writes(&self, device: &str) -> Vec<String> {
        // The answer comes after all earlier events.
        self.tell("counts");
        let events = self.0.output.all().into_iter().map(|line| line.parse::<Json>().unwrap());
        let writes = events.filter(|event| event["event"] == "write" && event["device"] == device);
        let brief = |write: Json| format!("{}={}", write["address"], write["values"]);
        writes.map(|write| brief(write).replace(['"', '[', ']'], "")).collect()
    }
}
