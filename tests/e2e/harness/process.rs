//! A child process whose output is collected, and which never outlives its test.

use std::{
    io::{BufRead, BufReader, Read, Write},
    process::{Child, Command, Stdio},
    thread,
    time::{Duration, Instant},
};

use rustix::process::{Pid, Signal, kill_process};

use super::{Feed, feed::PATIENCE};

/// The binary under test, with none of the environment that would steer it.
pub fn fieldpoll(arguments: &[&str]) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_fieldpoll"));
    command.args(arguments).env_clear();
    command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
    command
}

pub struct Process {
    child: Child,
    pub output: Feed<String>,
    pub log: Feed<String>,
}

impl Process {
    pub fn spawn(command: &mut Command) -> Self {
        let mut child = command.spawn().unwrap();
        let (output, log) = (collect(child.stdout.take()), collect(child.stderr.take()));
        Self { child, output, log }
    }

    pub fn type_line(&self, line: &str) {
        writeln!(self.child.stdin.as_ref().unwrap(), "{line}").unwrap();
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.child), signal).unwrap();
    }

    /// The exit status; `None` after death by a signal.
    pub fn wait(&mut self) -> Option<i32> {
        until("the process to end", || self.child.try_wait().unwrap()).code()
    }

    pub fn stop(&mut self, signal: Signal) -> Option<i32> {
        self.signal(signal);
        self.wait()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
        if thread::panicking() {
            let output = self.output.all();
            let tail = &output[output.len().saturating_sub(20)..];
            eprintln!("--- process\n{}\n{}", tail.join("\n"), self.log.all().join("\n"));
        }
    }
}

pub fn collect(stream: Option<impl Read + Send + 'static>) -> Feed<String> {
    let feed = Feed::new();
    if let Some(stream) = stream {
        let feed = feed.clone();
        let lines = BufReader::new(stream).lines().map_while(Result::ok);
        thread::spawn(move || lines.for_each(|line| feed.push(line)));
    }
    feed
}

/// For a condition that nothing announces.
#[track_caller]
pub fn until<T>(what: &str, mut probe: impl FnMut() -> Option<T>) -> T {
    let start = Instant::now();
    loop {
        if let Some(found) = probe() {
            return found;
        }
        assert!(start.elapsed() < PATIENCE, "waited in vain for {what}");
        thread::sleep(Duration::from_millis(10));
    }
}
