//! Ends a daemon that has panicked or is stuck, with or without systemd.

use std::{
    io, panic, process,
    sync::mpsc::{self, RecvTimeoutError, SyncSender},
    thread,
    time::Duration,
};

/// How often the main task is expected to report.
pub const REPORT_PERIOD: Duration = Duration::from_secs(10);
/// Reports are counted, not timed, so a process that was suspended does not seem stuck.
const BAD_REPORTS_ALLOWED: u32 = 4;

/// Supervises until it is dropped.
pub struct Supervisor(SyncSender<Option<String>>);

impl Supervisor {
    pub fn start() -> io::Result<Self> {
        let show_panic = panic::take_hook();
        panic::set_hook(Box::new(move |panic| {
            show_panic(panic);
            process::exit(1);
        }));
        Self::with_period(REPORT_PERIOD)
    }

    fn with_period(period: Duration) -> io::Result<Self> {
        let (sender, reports) = mpsc::sync_channel(1);
        thread::Builder::new().name("supervisor".into()).spawn(move || {
            let mut bad_reports = 0;
            loop {
                let stuck = match reports.recv_timeout(period * 3 / 2) {
                    Ok(stuck) => stuck,
                    Err(RecvTimeoutError::Timeout) => Some("the main task".into()),
                    Err(RecvTimeoutError::Disconnected) => return,
                };
                bad_reports = if stuck.is_some() { bad_reports + 1 } else { 0 };
                if let Some(stuck) = stuck.filter(|_| bad_reports > BAD_REPORTS_ALLOWED) {
                    give_up(stuck);
                }
            }
        })?;
        Ok(Self(sender))
    }

    /// Shows that the main task is alive, and names another part that is not.
    pub fn report(&self, stuck: Option<String>) {
        let _ = self.0.try_send(stuck);
    }
}

fn give_up(stuck: String) -> ! {
    // A blocked stderr may be the very cause, so the last words are not waited for.
    let last_words = move || tracing::error!("{stuck} is stuck; exiting, to be started afresh");
    if thread::Builder::new().spawn(last_words).is_ok() {
        thread::sleep(Duration::from_millis(500));
    }
    process::exit(1)
}

#[cfg(test)]
mod tests;
