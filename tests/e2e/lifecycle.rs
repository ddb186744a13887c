//! Starting, stopping, logs and systemd.

use std::{fs, io, net::TcpListener, os::unix::net::UnixDatagram, process::Command, thread};

use crate::harness::{Feed, PLC, Process, Rig, Signal, collect, until};

#[test]
fn a_stop_says_offline_and_so_does_the_last_will() {
    let rig = Rig::new(PLC);
    let _simulator = rig.simulator();
    for (signal, status) in [(Signal::TERM, Some(0)), (Signal::INT, Some(0)), (Signal::KILL, None)]
    {
        let mut daemon = rig.daemon();
        rig.mqtt.is("bridge/availability", "online");
        assert_eq!(daemon.stop(signal), status);
        rig.mqtt.is("bridge/availability", "offline");
        assert!(daemon.output.all().is_empty());
    }
}

#[test]
fn a_bad_config_exits_with_2() {
    let rig = Rig::new(&format!("{PLC}timout = 1"));
    let mut daemon = rig.daemon();
    assert_eq!(daemon.wait(), Some(2));
    daemon.log.line("timout");
}

/// The daemon's command with a notify socket and a watchdog, and what arrives on that socket.
fn under_systemd(rig: &Rig) -> (Command, Feed<String>) {
    let socket = UnixDatagram::bind(rig.path("notify")).unwrap();
    let notes = Feed::new();
    let feed = notes.clone();
    thread::spawn(move || {
        let mut buffer = [0; 4096];
        while let Ok(length) = socket.recv(&mut buffer) {
            feed.push(String::from_utf8_lossy(&buffer[..length]).into_owned());
        }
    });
    let mut command = rig.command("run");
    command.env("NOTIFY_SOCKET", rig.path("notify")).env("WATCHDOG_USEC", "600000");
    (command, notes)
}

#[test]
fn a_stuck_bus_starves_the_watchdog() {
    let rig = Rig::new(&format!("heartbeat = '1s'\n{PLC}interval = '0s'"));
    let (_simulator, (mut command, notes)) = (rig.simulator(), under_systemd(&rig));
    // The bus blocks on its trace once this pipe is full. Nothing else writes there.
    let (unread, writer) = io::pipe().unwrap();
    let _daemon = Process::spawn(command.arg("--trace").env("RUST_LOG", "off").stderr(writer));
    notes.line("WATCHDOG=1");
    let fed = until("the feeding to stop while the main task goes on", || {
        let (fed, stats) = (notes.count("WATCHDOG=1"), rig.mqtt.all("bridge/stats").len());
        rig.mqtt.collect("bridge/stats", stats + 2);
        (notes.count("WATCHDOG=1") == fed).then_some(fed)
    });
    let _trace = collect(Some(unread));
    notes.nth(fed + 1, "WATCHDOG=1");
}

#[test]
fn systemd_is_told_everything_with_neither_broker_nor_port() {
    let rig = Rig::new(PLC);
    let mute_broker = TcpListener::bind("127.0.0.1:0").unwrap();
    let (mut command, notes) = under_systemd(&rig);
    let mut daemon = Process::spawn(
        command
            .env("FIELDPOLL__MQTT__URL", format!("mqtt://{}", mute_broker.local_addr().unwrap())),
    );
    assert!(notes.line("READY=1").contains("STATUS=0 of 1 devices online"));
    notes.nth(3, "WATCHDOG=1");
    let _simulator = rig.simulator();
    notes.line("STATUS=1 of 1 devices online");

    daemon.signal(Signal::HUP);
    assert!(notes.line("RELOADING=1").contains("MONOTONIC_USEC="));
    notes.nth(2, "READY=1");
    fs::write(rig.path("config.toml"), "nonsense").unwrap();
    daemon.signal(Signal::HUP);
    assert!(notes.nth(3, "READY=1").contains("reload was rejected"));
    assert_eq!(daemon.stop(Signal::TERM), Some(0));
    notes.line("STOPPING=1");
}

#[test]
fn the_journal_gets_priorities_and_no_time_but_only_if_it_is_stderr() {
    let rig = Rig::new(PLC);
    let (reader, writer) = io::pipe().unwrap();
    let stat = rustix::fs::fstat(&writer).unwrap();
    let stream = format!("{}:{}", stat.st_dev, stat.st_ino);
    let mut daemon =
        Process::spawn(rig.command("run").env("JOURNAL_STREAM", &stream).stderr(writer));
    let log = collect(Some(reader));
    assert!(log.line("started").starts_with("<6>fieldpoll "));
    log.line("<4>");
    rig.configure("nonsense");
    daemon.signal(Signal::HUP);
    log.nth(2, "<3>");
    daemon.stop(Signal::TERM);
    assert!(log.all().iter().all(|line| line.starts_with('<') && !line.contains('\x1b')));

    let (reader, writer) = io::pipe().unwrap();
    let stat = rustix::fs::fstat(&writer).unwrap();
    let own_stream = format!("{}:{}", stat.st_dev, stat.st_ino);
    let _refusing =
        Process::spawn(rig.command("run").env("JOURNAL_STREAM", own_stream).stderr(writer));
    assert!(collect(Some(reader)).line("in the config").starts_with("<3>"));

    rig.configure(PLC);
    let daemon = Process::spawn(rig.command("run").env("JOURNAL_STREAM", &stream));
    let line = daemon.log.line("started");
    assert!(line.split(' ').next().unwrap().parse::<jiff::Timestamp>().is_ok(), "{line}");
}

#[test]
fn rust_log_filters_and_trace_shows_frames() {
    let rig = Rig::new(PLC);
    let _simulator = rig.simulator();
    let daemon = Process::spawn(rig.command("run").arg("--trace").env("RUST_LOG", "warn"));
    daemon.log.line("a > 01 03 00 00 00 02 C4 0B");
    daemon.log.line("a < 01 03 04");
    assert_eq!(daemon.log.count("INFO"), 0);
}

#[test]
fn a_closed_stderr_does_no_harm() {
    let rig = Rig::new(PLC);
    let (_simulator, (_, writer)) = (rig.simulator(), io::pipe().unwrap());
    let mut daemon = Process::spawn(rig.command("run").arg("--trace").stderr(writer));
    rig.mqtt.is("plc/availability", "online");
    assert_eq!(daemon.stop(Signal::TERM), Some(0));
}

#[test]
fn the_status_page_takes_its_port_once_that_is_free() {
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = taken.local_addr().unwrap();
    let rig = Rig::new(&format!("heartbeat = '1s'\n{PLC}[web]\nlisten = '{address}'"));
    let daemon = rig.daemon();
    daemon.log.line("no status page");
    drop(taken);
    daemon.log.line(&format!("http://{address}"));
}
