use std::{
    io::{BufRead, BufReader, Read},
    process::Stdio,
};

use rustix::process::{Pid, Signal, kill_process};
use serde_json::json;

use crate::bench::{Bench, PANEL, free_port};

#[test]
fn a_scan_recognises_the_instruments_and_prints_a_config_that_works() {
    let mut bench = Bench::playing(PANEL);
    let scan = bench
        .run("scan --port tty --ids 1-4 --baud 9600 --format 8E1,8N2 --protocol modbus-rtu,smc");
    let scan = scan.expect(0, &["found id 2, modbus-rtu 9600 8E1: not a built-in"]);
    assert_eq!(bench.writes(), [""; 0]);
    bench.configure(&scan.stdout);
    for device in
        ["japansensor_tmhx_1", "smc_inr_244_1", "modbus_rtu_2", "hakaru_xm2_110_3", "fcbi_4"]
    {
        bench.run(&format!("read {device}")).expect(0, &[]);
    }
}

#[test]
fn a_slow_device_behind_an_echo_is_found_and_ctrl_c_keeps_it() {
    let mut bench = Bench::playing(
        "bus.b = { port = 'tty', echo = true }\ndevice.d = { bus = 'b', slave_id = 2, profile = 'fcbi' }",
    );
    bench.tell("delay d 150ms");
    let mut scan = bench.command("scan --port tty --baud 9600 --format 8E1 --protocol modbus-rtu");
    let mut scan = scan.stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
    let (mut stdout, mut text) = (BufReader::new(scan.stdout.take().unwrap()), String::new());
    stdout.read_line(&mut text).unwrap();
    kill_process(Pid::from_child(&scan), Signal::INT).unwrap();
    stdout.read_to_string(&mut text).unwrap();
    assert!(scan.wait().unwrap().success());
    assert!(text.contains("echo = true\n\n[device.fcbi_2]"), "{text}");
}

#[test]
fn a_scan_that_hears_only_its_echo_says_so() {
    let mut bench = Bench::playing(PANEL);
    let scan = "scan --port tty --ids 9 --baud 9600 --format 8E1 --protocol modbus-rtu";
    assert!(!bench.run(scan).expect(1, &["No device answered"]).stderr.contains("echo"));
    bench.tell("echo panel on");
    bench.run(scan).expect(1, &["No device answered", "the adapter hears itself"]);
}

#[test]
fn a_scan_over_tcp_tells_what_is_there_and_what_is_not() {
    let port = format!("tcp://127.0.0.1:{}", free_port());
    let bench = Bench::playing(&format!(
        "bus.b.port = '{port}'\ndevice.d = {{ bus = 'b', slave_id = 2, profile = 'hakaru-xm2-110' }}"
    ));
    let report =
        bench.run(&format!("scan --port {port} --ids 2 --timeout 2s --json")).expect(0, &[]).json();
    let found = &report["devices"][0];
    assert_eq!((&found["slave_id"], &found["profile"]), (&json!(2), &json!("hakaru-xm2-110")));
    assert_eq!((&found["any_id"], &report["complete"]), (&json!(false), &json!(true)));
    bench.run(&format!("scan --port {port} --ids 3")).expect(1, &["No device answered"]);
    bench.run(&format!("scan --port {port} --protocol smc")).expect(2, &["nothing to try"]);
    bench.run("scan --port absent").expect(1, &["does not exist"]);
}
