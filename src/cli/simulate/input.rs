//! Lines from stdin.

use std::{
    io::{self, BufRead, BufReader, Read},
    time::Duration,
};

use rustix::event::{PollFd, PollFlags, poll};
use tokio::sync::mpsc;

/// A longer line is taken as several.
const LONGEST_LINE: u64 = 4096;

/// Stdin, read only from the foreground: a terminal stops a background job that reads it.
struct Foreground(io::Stdin);

impl Read for Foreground {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            poll(&mut [PollFd::new(&self.0, PollFlags::IN)], None)?;
            match rustix::termios::tcgetpgrp(&self.0) {
                Ok(group) if group != rustix::process::getpgrp() => {
                    std::thread::sleep(Duration::from_millis(500));
                }
                _ => return Ok(rustix::io::read(&self.0, buffer)?),
            }
        }
    }
}

pub fn lines() -> io::Result<mpsc::Receiver<String>> {
    let (sender, receiver) = mpsc::channel(16);
    std::thread::Builder::new().name("stdin".into()).spawn(move || {
        let mut stdin = BufReader::new(Foreground(io::stdin()));
        let mut line = Vec::new();
        while let Ok(1..) = stdin.by_ref().take(LONGEST_LINE).read_until(b'\n', &mut line)
            && sender.blocking_send(String::from_utf8_lossy(&line).into_owned()).is_ok()
        {
            line.clear();
        }
    })?;
    Ok(receiver)
}
