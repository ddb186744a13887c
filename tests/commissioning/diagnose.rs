use std::thread;

use serde_json::{Value, json};

use crate::bench::{Bench, PANEL, free_port};

fn unit(keys: &str) -> String {
    format!("bus.b.port = 'tty'\n[device.d]\nbus = 'b'\n{keys}")
}

/// Plays `real`, tells the simulator `commands`, and diagnoses it as `configured`.
fn diagnose(real: &str, commands: &[&str], configured: &str) -> Value {
    let mut bench = Bench::playing(&unit(real));
    commands.iter().for_each(|command| bench.tell(command));
    bench.configure(&unit(configured));
    let run = bench.run("diagnose d --json");
    let finding = run.json()["devices"][0].clone();
    assert_eq!(run.status, i32::from(finding["ok"] != true), "{run:?}");
    assert_eq!(bench.writes(), [""; 0]);
    finding
}

#[test]
fn sound_devices_are_ok_and_the_broker_is_tried_too() {
    let config = format!("mqtt.url = 'mqtt://127.0.0.1:{}'{PANEL}", free_port());
    let run = Bench::playing(&config).run("diagnose").expect(1, &["FAIL broker mqtt://127.0.0.1"]);
    let sound =
        run.stdout.lines().filter(|line| line.starts_with("OK") && line.contains("replies in"));
    assert_eq!(sound.count(), 5, "{run:?}");
}

#[test]
fn a_silent_device_is_found_at_its_true_settings() {
    let (meter, chiller) =
        ("profile = 'hakaru-xm2-110'\n", "profile = 'smc-inr-244'\nslave_id = 1\n");
    let cases = [
        (meter, "slave_id = 3\nbaud = 19200", "slave_id = 3", json!({ "baud": 19200 })),
        (meter, "slave_id = 3\nformat = '8N2'", "slave_id = 3", json!({ "format": "8N2" })),
        (meter, "slave_id = 4", "slave_id = 3", json!({ "slave_id": 4 })),
        (chiller, "bcc = true", "", json!({ "bcc": true })),
    ];
    // Side by side, as each is mostly waiting.
    thread::scope(|scope| {
        for (profile, real, configured, keys) in cases {
            scope.spawn(move || {
                let configured = format!("{profile}{configured}\ntimeout = '150ms'");
                let finding = diagnose(&format!("{profile}{real}"), &[], &configured);
                assert_eq!(
                    (&finding["problem"], &finding["answers_with"]),
                    (&json!("wrong_settings"), &keys)
                );
            });
        }
    });
}

#[test]
fn each_fault_is_named_with_the_next_thing_to_check() {
    const INPUTS: &str = "slave_id = 1\nprofile = 'fcbi'";
    const HASTY: &str = "slave_id = 1\nprofile = 'fcbi'\ntimeout = '20ms'";
    const OVEN: &str = "profile = 'japansensor-tmhx'";
    const PLC: &str = "slave_id = 1\npoint = { a.address = '400010', b.address = '400012' }";
    let cases: [(&str, &[&str], &str, Value, &str); 10] = [
        (INPUTS, &["kill d"], HASTY, json!("silence"), "swap A and B"),
        (INPUTS, &["kill d", "echo b on"], HASTY, json!("only_echo"), "echo = true"),
        (INPUTS, &["echo b on"], INPUTS, json!(null), "echo = true"),
        (INPUTS, &["fault d flip rate 1"], INPUTS, json!("damaged"), "termination"),
        (INPUTS, &["delay d 300ms"], HASTY, json!("too_slow"), "set timeout"),
        (INPUTS, &["set d model_code 35"], INPUTS, json!("wrong_model"), "should read 34"),
        (
            OVEN,
            &[],
            "slave_id = 1\nformat = '8N2'\nprofile = 'hakaru-xm2-110'",
            json!("wrong_model"),
            "japansensor-tmhx",
        ),
        (OVEN, &["ail d 0x13"], OVEN, json!("exception"), "internal voltage"),
        (PLC, &["hole d holding:11", "hole d input:11"], PLC, json!("exception"), "off by one"),
        (PLC, &["hole d holding:10"], PLC, json!(null), ""),
    ];
    thread::scope(|scope| {
        for (real, commands, configured, problem, words) in cases {
            scope.spawn(move || {
                let finding = diagnose(real, commands, configured);
                assert_eq!(finding["problem"], problem, "{finding}");
                assert!(finding.to_string().contains(words), "{finding}");
            });
        }
    });
}

#[test]
fn a_missing_or_held_port_is_named() {
    let mut bench = Bench::playing(PANEL);
    let mut scan = bench.command("scan --port tty --ids 9 --timeout 20s --trace");
    let mut holder = scan.stderr(std::process::Stdio::piped()).spawn().unwrap();
    // Its first frame shows that it has the port.
    std::io::Read::read_exact(holder.stderr.as_mut().unwrap(), &mut [0]).unwrap();
    let held = bench.run("diagnose meter --json");
    holder.kill().and_then(|()| holder.wait()).unwrap();
    held.expect(1, &["\"port_held\"", &holder.id().to_string()]);
    bench.tell("unplug panel");
    bench.run("diagnose meter --json").expect(1, &["\"no_port\""]);
    bench.run("diagnose metre").expect(2, &["`meter`"]);
}
