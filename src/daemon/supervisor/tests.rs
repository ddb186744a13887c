use std::{env, process::Command, thread, time::Duration};

use super::Supervisor;

const PERIOD: Duration = Duration::from_millis(100);

/// Runs `scenario` in a copy of this process, as it may end it. Returns the status and stderr.
fn in_child(scenario: impl FnOnce()) -> (Option<i32>, String) {
    const MARK: &str = "SUPERVISED_CHILD";
    if env::var_os(MARK).is_some() {
        crate::daemon::logging::init();
        scenario();
        std::process::exit(0);
    }
    let output = Command::new(env::current_exe().unwrap())
        .args([thread::current().name().unwrap(), "--exact", "--nocapture"])
        .env(MARK, "1")
        .env_remove("RUST_LOG")
        .output()
        .unwrap();
    (output.status.code(), String::from_utf8_lossy(&output.stderr).into())
}

fn keep_reporting(times: usize, stuck: impl Fn(usize) -> bool) {
    let supervisor = Supervisor::with_period(PERIOD).unwrap();
    for round in 0..times {
        supervisor.report(stuck(round).then(|| "bus panel".into()));
        thread::sleep(PERIOD / 4);
    }
}

#[test]
fn a_panic_in_a_task_ends_the_process() {
    let (status, log) = in_child(|| {
        let _supervisor = Supervisor::start().unwrap();
        let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
        let _ = runtime.block_on(runtime.spawn(async { panic!("a planted fault") }));
    });
    assert_eq!(status, Some(1));
    assert!(log.contains("a planted fault"), "{log}");
}

#[test]
fn a_silent_main_task_ends_the_process() {
    let (status, log) = in_child(|| {
        let _supervisor = Supervisor::with_period(PERIOD).unwrap();
        thread::sleep(Duration::from_secs(30));
    });
    assert_eq!(status, Some(1));
    assert!(log.contains("the main task is stuck"), "{log}");
}

#[test]
fn a_bus_that_stays_stuck_ends_the_process() {
    let (status, log) = in_child(|| keep_reporting(1000, |_| true));
    assert_eq!(status, Some(1));
    assert!(log.contains("bus panel is stuck"), "{log}");
}

#[test]
fn a_passing_stall_does_not() {
    assert_eq!(in_child(|| keep_reporting(50, |round| round % 4 == 0)).0, Some(0));
}
