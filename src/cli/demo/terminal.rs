//! Drawing in place on the terminal, and single key presses.

use std::{
    io::{self, IsTerminal, Read, Write},
    thread,
};

use rustix::{
    process::getpgrp,
    termios::{self, LocalModes, OptionalActions, SpecialCodeIndex, Termios},
};
use tokio::sync::mpsc;

use crate::daemon::logging::wants_colour;

/// While it lives, keys arrive one by one and are not echoed. Ctrl-C still works.
pub struct Keyboard {
    original: Termios,
}

impl Keyboard {
    /// `None` unless this process is in the foreground of a terminal that it can draw on.
    pub fn take() -> Option<(Self, mpsc::Receiver<u8>)> {
        let stdin = io::stdin();
        let in_foreground = stdin.is_terminal() && termios::tcgetpgrp(&stdin) == Ok(getpgrp());
        if !in_foreground || !wants_colour(&io::stdout()) {
            return None;
        }
        let keyboard = Self { original: termios::tcgetattr(&stdin).ok()? };
        let mut modes = keyboard.original.clone();
        modes.local_modes.remove(LocalModes::ICANON | LocalModes::ECHO);
        modes.special_codes[SpecialCodeIndex::VMIN] = 1;
        termios::tcsetattr(&stdin, OptionalActions::Now, &modes).ok()?;
        let (sender, keys) = mpsc::channel(16);
        let read_keys = move || {
            stdin.lock().bytes().map_while(Result::ok).try_for_each(|key| sender.blocking_send(key))
        };
        thread::Builder::new().name("keys".into()).spawn(read_keys).ok()?;
        Some((keyboard, keys))
    }
}

impl Drop for Keyboard {
    fn drop(&mut self) {
        let _ = termios::tcsetattr(io::stdin(), OptionalActions::Now, &self.original);
    }
}

/// Rewrites only the lines that changed, so that the others can be selected and copied.
#[derive(Default)]
pub struct Screen {
    size: Option<(u16, u16)>,
    shown: Vec<String>,
}

impl Screen {
    /// Makes the next drawing a whole one.
    pub fn invalidate(&mut self) {
        self.shown.clear();
    }

    pub fn draw(&mut self, mut lines: Vec<String>) -> io::Result<()> {
        let size = termios::tcgetwinsize(io::stdout()).map(|size| (size.ws_row, size.ws_col));
        let size = size.ok().filter(|(rows, _)| *rows > 0).unwrap_or((24, 80));
        let mut out = Vec::new();
        if self.size.is_none() {
            // What the terminal showed scrolls into its history instead of being wiped.
            out.resize(size.0.into(), b'\n');
        }
        if self.size.replace(size) != Some(size) {
            self.shown.clear();
            out.extend(b"\x1b[H\x1b[J");
        }
        lines.truncate(usize::from(size.0) - 1);
        // With wrapping off, a narrow terminal cuts lines instead of scrambling them.
        out.extend(b"\x1b[?7l");
        for (row, line) in lines.iter().enumerate() {
            if self.shown.get(row) != Some(line) {
                write!(out, "\x1b[{};1H\x1b[2K{line}", row + 1)?;
            }
        }
        write!(out, "\x1b[?7h\x1b[{};1H", lines.len() + 1)?;
        self.shown = lines;
        let mut stdout = io::stdout().lock();
        stdout.write_all(&out).and_then(|()| stdout.flush())
    }
}
