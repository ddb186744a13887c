//! Keeps changes whatever the disk does: in the database while it works, in memory while not.

use std::{
    fs, io, mem,
    path::{Path, PathBuf},
    time::{Duration, Instant},
};

use serde::Serialize;
use tracing::{info, warn};

use super::{
    Changes, Id, Kind, Record,
    database::{Database, Error, PerKind, log_path},
};
use crate::model::Name;

pub const FILE_NAME: &str = "state.sqlite";
/// How long a failing disk is left alone.
pub const RETRY: Duration = Duration::from_secs(5);
/// A disk on the edge of full works now and then; it counts as mended after this long.
const MENDED_AFTER: Duration = Duration::from_secs(60);
/// The most records in the answer to one query.
const BATCH: usize = 64;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SavedAlarm {
    pub device: Name,
    pub alarm: Name,
    pub state: String,
}

/// What earlier runs left.
#[derive(Debug, Default, PartialEq, Eq)]
pub struct Contents {
    /// The newest state in the outbox; 0 if there is none.
    pub last_state: Id,
    pub last_event: Id,
    pub alarms: Vec<SavedAlarm>,
    pub announcements: Vec<(i64, String)>,
}

/// Asks for the oldest records in a range of ids. An empty answer means that there are none.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Query {
    pub kind: Kind,
    pub after: Id,
    pub up_to: Id,
}

/// Changes to make, and then a question to answer.
#[derive(Debug)]
pub struct Job {
    pub changes: Changes,
    pub query: Option<Query>,
    pub size_limit: u64,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
pub struct OutboxStatus {
    /// Waiting for the broker.
    pub states: u64,
    pub events: u64,
    /// On disk.
    pub bytes: u64,
    /// Given up since start-up, because the outbox was full.
    pub dropped_states: u64,
    pub dropped_events: u64,
    /// Why the disk is not in use.
    pub error: Option<String>,
}

pub struct Keeper {
    path: PathBuf,
    database: Option<Database>,
    unwritten: Changes,
    size_limit: u64,
    dropped: PerKind,
    /// Why the disk failed, until a write succeeds.
    error: Option<String>,
    /// The latest failure that the log has not yet called mended.
    failed_at: Option<Instant>,
    said_full: bool,
    /// How many were dropped before the present outage.
    dropped_before: u64,
}

impl Keeper {
    pub fn open(folder: &Path, size_limit: u64, now: Instant) -> (Self, Contents) {
        let mut keeper = Self {
            path: folder.join(FILE_NAME),
            database: None,
            unwritten: Changes::default(),
            size_limit,
            dropped: [0; 2],
            error: None,
            failed_at: None,
            said_full: false,
            dropped_before: 0,
        };
        let loaded = keeper.despite_damage(|keeper| {
            keeper.database()?.verify()?;
            keeper.write()?;
            keeper.database()?.contents()
        });
        let contents = loaded.unwrap_or_else(|error| {
            keeper.fail(&error, now);
            keeper.database.as_ref().and_then(|old| old.contents().ok()).unwrap_or_default()
        });
        (keeper, contents)
    }

    pub fn work(&mut self, job: Job, now: Instant) -> Vec<Record> {
        self.size_limit = job.size_limit;
        self.unwritten.absorb(job.changes);
        if self.retry_at().is_none_or(|retry| retry <= now) {
            self.flush(now);
        }
        self.report_drops();
        job.query.map(|query| self.read(query, now)).unwrap_or_default()
    }

    /// When to call [`Self::flush`], if the disk is failing.
    pub fn retry_at(&self) -> Option<Instant> {
        self.error.as_ref().and(self.failed_at).map(|failed| failed + RETRY)
    }

    /// Writes what is unwritten.
    pub fn flush(&mut self, now: Instant) {
        if self.error.is_some() {
            // The file may be open read-only, or on a card that has since been mounted again.
            self.database = None;
        } else if self.unwritten.is_empty() {
            return;
        }
        match self.despite_damage(Self::write) {
            Ok(()) => {
                self.error = None;
                if self.failed_at.take_if(|failed| *failed + MENDED_AFTER <= now).is_some() {
                    info!("{} can be written again", self.path.display());
                }
            }
            Err(error) => self.fail(&error, now),
        }
    }

    pub fn status(&self) -> OutboxStatus {
        let stored = self.database.as_ref().map(Database::counts).unwrap_or_default();
        let [(states, dropped_states), (events, dropped_events)] = Kind::ALL.map(|kind| {
            let unwritten = self.unwritten.records(kind);
            let all = stored[kind as usize] + unwritten.added.len() as u64;
            let waiting = all.saturating_sub(unwritten.settled.len() as u64);
            (waiting, self.dropped[kind as usize] + unwritten.dropped)
        });
        let bytes = self.database.as_ref().map_or(0, Database::bytes_on_disk);
        let error = self.error.clone();
        OutboxStatus { states, events, bytes, dropped_states, dropped_events, error }
    }

    fn database(&mut self) -> Result<&mut Database, Error> {
        let database = match self.database.take() {
            Some(database) => database,
            None => {
                self.path.parent().map_or(Ok(()), fs::create_dir_all).map_err(disk_error)?;
                Database::open(&self.path)?
            }
        };
        Ok(self.database.insert(database))
    }

    fn write(&mut self) -> Result<(), Error> {
        let (changes, size_limit) = (mem::take(&mut self.unwritten), self.size_limit);
        match self.database().and_then(|database| database.write(&changes, size_limit)) {
            Ok(dropped) => {
                for kind in Kind::ALL {
                    let total = &mut self.dropped[kind as usize];
                    *total += dropped[kind as usize] + changes.records(kind).dropped;
                }
                Ok(())
            }
            Err(error) => {
                self.unwritten = changes;
                Err(error)
            }
        }
    }

    fn read(&mut self, query: Query, now: Instant) -> Vec<Record> {
        let found = self.despite_damage(|keeper| {
            let settled = &keeper.unwritten.records(query.kind).settled;
            let mut found = Vec::new();
            if let Some(database) = &keeper.database {
                database.read(query, |record| {
                    found.extend(Some(record).filter(|record| !settled.contains(&record.id)));
                    found.len() < BATCH
                })?;
            }
            Ok(found)
        });
        let mut found = found.unwrap_or_else(|error| {
            self.fail(&error, now);
            Vec::new()
        });
        let unwritten = self.unwritten.records(query.kind).added.range(query.after..);
        let wanted = unwritten.filter(|(id, _)| query.after < **id).take(BATCH);
        found.extend(wanted.filter(|(id, _)| **id <= query.up_to).map(|(_, r)| r.clone()));
        found.sort_by_key(|record| record.id);
        found.truncate(BATCH);
        found
    }

    /// Runs `step`, and once more on a fresh file if this one turns out to be damaged.
    fn despite_damage<T>(
        &mut self,
        step: impl Fn(&mut Self) -> Result<T, Error>,
    ) -> Result<T, Error> {
        match step(self) {
            Err(Error::Damaged(cause)) => {
                self.salvage();
                let aside = set_aside(&self.path).map_err(disk_error)?;
                let (path, aside) = (self.path.display(), aside.display());
                warn!("{path} is damaged ({cause}); it is set aside as {aside}");
                self.write()?;
                step(self)
            }
            result => result,
        }
    }

    /// Takes what can still be read out of a damaged database, and closes it.
    fn salvage(&mut self) {
        let Some(damaged) = self.database.take() else { return };
        let mut saved = Changes::default();
        for SavedAlarm { device, alarm, state } in damaged.alarms().unwrap_or_default() {
            saved.alarms.insert((device, alarm), Some(state));
        }
        let announcements = damaged.announcements().unwrap_or_default();
        saved.announcements.extend(announcements.into_iter().map(|(id, body)| (id, Some(body))));
        for kind in Kind::ALL {
            damaged.salvage(kind, |record| saved.add(kind, record));
        }
        damaged.abandon();
        saved.absorb(mem::take(&mut self.unwritten));
        self.unwritten = saved;
    }

    fn fail(&mut self, error: &Error, now: Instant) {
        if self.failed_at.replace(now).is_none() {
            warn!(
                "cannot write {}: {error}. Publishing goes on, but the outbox and alarm states \
                 are kept in memory only",
                self.path.display()
            );
        }
        self.error = Some(error.to_string());
        self.database = None;
        self.database = Database::open_read_only(&self.path).ok();
    }

    /// Says once per outage that the outbox is full.
    fn report_drops(&mut self) {
        let status = self.status();
        let dropped = status.dropped_states + status.dropped_events;
        match self.said_full {
            false if dropped > self.dropped_before => {
                self.said_full = true;
                warn!("the outbox is full, so its oldest states are dropped; see mqtt.outbox_size");
            }
            true if status.states + status.events == 0 => {
                let lost = dropped - mem::replace(&mut self.dropped_before, dropped);
                self.said_full = false;
                warn!("the outbox is delivered, except for {lost} messages that did not fit");
            }
            _ => {}
        }
    }
}

/// Renames a database and its log to the first free name.
fn set_aside(path: &Path) -> io::Result<PathBuf> {
    let mut names = (1..1000).map(|n| path.with_extension(format!("damaged-{n}.sqlite")));
    let aside = names.find(|name| !name.exists()).ok_or(io::ErrorKind::AlreadyExists)?;
    if log_path(path).exists() {
        fs::rename(log_path(path), log_path(&aside))?;
    }
    fs::rename(path, &aside)?;
    Ok(aside)
}

fn disk_error(error: io::Error) -> Error {
    Error::Disk(error.to_string())
}
