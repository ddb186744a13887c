use serde_json::json;

use crate::bench::{Bench, PANEL};

#[test]
fn check_shows_requests_and_load_without_a_port() {
    let bench = Bench::without_devices(PANEL);
    let text = bench.run("check").expect(0, &["expected load", "read input:4001-4038", "valid"]);
    assert!(!text.stdout.contains("warning"), "{text:?}");
    let report = bench.run("check --json").json();
    let request = &report["buses"][0]["devices"][0]["requests"][0];
    // 8 + 81 characters and 3.5 of silence at 1.146 ms each, and 10 ms of thought.
    assert_eq!((&request["count"], &request["wire_time_ms"]), (&json!(38), &json!(116.0)));
}

#[test]
fn the_gx8_example_takes_one_request_at_120_and_five_at_9() {
    let points: String = (0..5).map(|n| format!("point.p{n}.address = '4000{n}1'\n")).collect();
    for (limit, requests) in [(120, 1), (9, 5)] {
        let bench = Bench::without_devices(&format!(
            "bus.b.port = 'tty'\n[device.d]\nbus = 'b'\nslave_id = 1\nmax_read_count = {limit}\n{points}"
        ));
        let report = bench.run("check --json").json();
        assert_eq!(
            report["buses"][0]["devices"][0]["requests"].as_array().unwrap().len(),
            requests
        );
    }
}

#[test]
fn check_warns_of_overload_and_of_a_parted_exponent() {
    let bench = Bench::without_devices(&PANEL.replace("timeout = \"2s\"", "interval = \"100ms\""));
    bench
        .run("check")
        .expect(0, &["cannot meet its periods", "`interval`", "chiller takes the most"]);
    bench.configure(&PANEL.replace("timeout = \"2s\"", "max_read_count = 12"));
    bench
        .run("check")
        .expect(0, &["meter: zero_phase_voltage, zero_phase_voltage_max cannot share"]);
}

#[test]
fn a_bad_config_is_status_2_in_text_and_in_json() {
    let bench = Bench::without_devices(&PANEL.replace("timeout", "timout"));
    assert_eq!(bench.run("check").expect(2, &["config.toml:2:", "`timeout`"]).stdout, "");
    let error = &bench.run("check --json").expect(2, &[]).json()["errors"][0];
    assert_eq!((&error["file"], &error["line"]), (&json!("config.toml"), &json!(2)));
}

#[test]
fn a_printed_profile_can_be_used_as_a_file() {
    let bench = Bench::without_devices(PANEL);
    assert_eq!(bench.run("profiles --json").json()["profiles"].as_array().unwrap().len(), 4);
    bench.run("profiles").expect(0, &["smc-inr-244", "also japansensor-ftkx"]);
    bench.run("profiles fbci").expect(2, &["`fcbi`"]);
    let built_in = bench.run("check").stdout;
    std::fs::write(bench.path("mine.toml"), bench.run("profiles fcbi").stdout).unwrap();
    bench.configure(&PANEL.replace("\"fcbi\"", "\"mine.toml\""));
    assert_eq!(bench.run("check").expect(0, &[]).stdout, built_in);
}
