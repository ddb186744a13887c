//! The SQLite file: its schema, its size limit and its statements.

use std::{
    fs,
    path::{Path, PathBuf},
    time::Duration,
};

use rusqlite::{Connection, ErrorCode, OpenFlags, params};

use super::{Changes, Contents, Id, Kind, Query, Record, SavedAlarm};

const SCHEMA_VERSION: i64 = 1;
/// A full outbox never gives up its newest events, whatever else takes the room.
const EVENTS_ALWAYS_KEPT: u64 = 32;
/// An emptied outbox is shrunk once this many pages are unused.
const SPARE_PAGES: u64 = 64;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("{0}")]
    Damaged(String),
    #[error("it has format {0}, from a newer fieldpoll, and is left untouched")]
    Newer(i64),
    #[error("{0}")]
    Disk(String),
}

impl From<rusqlite::Error> for Error {
    fn from(error: rusqlite::Error) -> Self {
        use rusqlite::Error::*;
        let damaged = match &error {
            // The statements are fixed, so "unknown" means that a table or column is missing.
            SqliteFailure(failure, _) | SqlInputError { error: failure, .. } => matches!(
                failure.code,
                ErrorCode::DatabaseCorrupt | ErrorCode::NotADatabase | ErrorCode::Unknown
            ),
            InvalidColumnType(..) | FromSqlConversionFailure(..) | Utf8Error(..) => true,
            _ => false,
        };
        if damaged { Error::Damaged(error.to_string()) } else { Error::Disk(error.to_string()) }
    }
}

/// A number for states and one for events.
pub type PerKind = [u64; 2];

pub struct Database {
    connection: Connection,
    path: PathBuf,
    counts: PerKind,
}

impl Database {
    /// Opens the file, or creates it.
    pub fn open(path: &Path) -> Result<Self, Error> {
        let connection = Connection::open(path)?;
        let version = version(&connection)?;
        if version == 0 {
            connection
                .execute_batch("PRAGMA page_size = 1024; PRAGMA auto_vacuum = INCREMENTAL")?;
        }
        // With a write-ahead log a commit is one append and one sync, which spares an SD card.
        connection.execute_batch("PRAGMA journal_mode = WAL; PRAGMA wal_autocheckpoint = 0")?;
        if version == 0 {
            connection.execute_batch(concat!("BEGIN;", include_str!("schema.sql"), "COMMIT"))?;
        }
        Self::counted(connection, path)
    }

    /// Opens a file on a disk that can no longer be written.
    pub fn open_read_only(path: &Path) -> Result<Self, Error> {
        // SQLite can neither lock the file nor create its log there, and must be told not to try.
        let option = if log_path(path).exists() { "vfs=unix-none" } else { "immutable=1" };
        let bytes = path.as_os_str().as_encoded_bytes();
        let escaped: String = bytes.iter().map(|byte| format!("%{byte:02x}")).collect();
        let flags = OpenFlags::SQLITE_OPEN_READ_ONLY | OpenFlags::SQLITE_OPEN_URI;
        let connection = Connection::open_with_flags(format!("file:{escaped}?{option}"), flags)?;
        version(&connection)?;
        Self::counted(connection, path)
    }

    fn counted(connection: Connection, path: &Path) -> Result<Self, Error> {
        let count =
            |kind| match number(&connection, &format!("SELECT count(*) FROM {}", table(kind))) {
                // The next use reports it, and by then the other tables can be salvaged.
                Err(Error::Damaged(_)) => Ok(0),
                count => count,
            };
        let counts = [count(Kind::State)?, count(Kind::Event)?];
        Ok(Self { connection, path: path.into(), counts })
    }

    /// Reads every page, so that damage shows at start-up and not in the middle of an outage.
    pub fn verify(&self) -> Result<(), Error> {
        let verdict: String =
            self.connection.query_row("PRAGMA quick_check(1)", [], |r| r.get(0))?;
        if verdict == "ok" { Ok(()) } else { Err(Error::Damaged(verdict.replace('\n', " "))) }
    }

    pub fn counts(&self) -> PerKind {
        self.counts
    }

    pub fn bytes_on_disk(&self) -> u64 {
        file_size(&self.path) + file_size(&log_path(&self.path))
    }

    pub fn contents(&self) -> Result<Contents, Error> {
        let last = |kind| {
            let sql = format!("SELECT coalesce(max(id), 0) FROM {}", table(kind));
            self.connection.query_row(&sql, [], |row| row.get(0))
        };
        Ok(Contents {
            last_state: last(Kind::State)?,
            last_event: last(Kind::Event)?,
            alarms: self.alarms()?,
            announcements: self.announcements()?,
        })
    }

    pub fn alarms(&self) -> Result<Vec<SavedAlarm>, Error> {
        let mut select = self.connection.prepare("SELECT device, alarm, state FROM alarms")?;
        let rows = select.query_map([], |row| {
            Ok(SavedAlarm { device: row.get(0)?, alarm: row.get(1)?, state: row.get(2)? })
        })?;
        Ok(rows.collect::<Result<_, _>>()?)
    }

    pub fn announcements(&self) -> Result<Vec<(i64, String)>, Error> {
        let mut select = self.connection.prepare("SELECT id, body FROM announcements")?;
        let rows = select.query_map([], |row| Ok((row.get(0)?, row.get(1)?)))?;
        Ok(rows.collect::<Result<_, _>>()?)
    }

    /// Offers the records that `query` asks for, oldest first, until `take` returns false.
    pub fn read(&self, query: Query, take: impl FnMut(Record) -> bool) -> Result<(), Error> {
        self.read_in_order(query, "ASC", take)
    }

    /// Every record that can be reached from either end of a damaged table.
    pub fn salvage(&self, kind: Kind, mut take: impl FnMut(Record)) {
        for order in ["ASC", "DESC"] {
            let whole =
                self.read_in_order(Query { kind, after: 0, up_to: Id::MAX }, order, |record| {
                    take(record);
                    true
                });
            if whole.is_ok() {
                return;
            }
        }
    }

    fn read_in_order(
        &self,
        query: Query,
        order: &str,
        mut take: impl FnMut(Record) -> bool,
    ) -> Result<(), Error> {
        let table = table(query.kind);
        let mut select = self.connection.prepare(&format!(
            "SELECT id, device, payload FROM {table} WHERE id > ? AND id <= ? ORDER BY id {order}"
        ))?;
        let mut rows = select.query([query.after, query.up_to])?;
        while let Some(row) = rows.next()? {
            let payload: Vec<u8> = row.get(2)?;
            if !take(Record { id: row.get(0)?, device: row.get(1)?, payload: payload.into() }) {
                break;
            }
        }
        Ok(())
    }

    /// Commits all of `changes` or none. Returns what was dropped to stay within `size_limit`.
    pub fn write(&mut self, changes: &Changes, size_limit: u64) -> Result<PerKind, Error> {
        let sync = if changes.adds_anything() { "FULL" } else { "NORMAL" };
        self.connection.pragma_update(None, "synchronous", sync)?;
        let log_limit = (size_limit / 8).min(1 << 20);
        let mut counts = self.counts;

        let transaction = self.connection.transaction()?;
        for (kind, count) in Kind::ALL.into_iter().zip(&mut counts) {
            write_records(&transaction, kind, changes, count)?;
        }
        write_notes(&transaction, changes)?;
        let dropped = make_fit(&transaction, size_limit - log_limit, &mut counts)?;
        transaction.commit()?;
        self.counts = counts;

        if file_size(&log_path(&self.path)) > log_limit || self.bytes_on_disk() > size_limit {
            // The changes are safe in the log. A disk that fails here fails the next write too.
            let _ = self.connection.execute_batch("PRAGMA wal_checkpoint(TRUNCATE)");
        }
        Ok(dropped)
    }

    /// Closes a damaged file without writing to it.
    pub fn abandon(self) {
        let option = rusqlite::config::DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE;
        let _ = self.connection.set_db_config(option, true);
    }
}

pub fn log_path(database: &Path) -> PathBuf {
    let mut path = database.as_os_str().to_owned();
    path.push("-wal");
    path.into()
}

/// The first access to a file, which changes nothing in it.
fn version(connection: &Connection) -> Result<i64, Error> {
    connection.busy_timeout(Duration::from_secs(1))?;
    // Exclusive locking needs no shared-memory file, which a full disk could not hold.
    connection.execute_batch("PRAGMA locking_mode = EXCLUSIVE; PRAGMA cache_size = -128")?;
    match connection.query_row("PRAGMA user_version", [], |row| row.get(0))? {
        version if version > SCHEMA_VERSION => Err(Error::Newer(version)),
        version => Ok(version),
    }
}

fn write_records(
    database: &Connection,
    kind: Kind,
    changes: &Changes,
    count: &mut u64,
) -> Result<(), Error> {
    let (table, records) = (table(kind), changes.records(kind));
    let mut insert =
        database.prepare(&format!("INSERT OR IGNORE INTO {table} VALUES (?, ?, ?)"))?;
    for record in records.added.values() {
        *count += insert.execute(params![record.id, record.device, &*record.payload])? as u64;
    }
    let mut delete = database.prepare(&format!("DELETE FROM {table} WHERE id = ?"))?;
    for id in &records.settled {
        *count = count.saturating_sub(delete.execute([id])? as u64);
    }
    Ok(())
}

fn write_notes(database: &Connection, changes: &Changes) -> Result<(), Error> {
    for ((device, alarm), state) in &changes.alarms {
        match state {
            Some(state) => database.execute(
                "INSERT INTO alarms VALUES (?1, ?2, ?3)
                 ON CONFLICT DO UPDATE SET state = ?3 WHERE state != ?3",
                params![device, alarm, state],
            ),
            None => database
                .execute("DELETE FROM alarms WHERE device = ? AND alarm = ?", [device, alarm]),
        }?;
    }
    for (id, body) in &changes.announcements {
        match body {
            Some(body) => database
                .execute("INSERT OR IGNORE INTO announcements VALUES (?, ?)", params![id, body]),
            None => database.execute("DELETE FROM announcements WHERE id = ?", [id]),
        }?;
    }
    Ok(())
}

/// Drops the oldest states, and then the oldest events, until the file is at most `size` bytes.
fn make_fit(database: &Connection, size: u64, counts: &mut PerKind) -> Result<PerKind, Error> {
    let allowed = size / number(database, "PRAGMA page_size")?.max(1);
    let pages = number(database, "PRAGMA page_count")?;
    let unused = || number(database, "PRAGMA freelist_count");
    let mut dropped = [0; 2];
    for (kind, kept) in [(Kind::State, 0), (Kind::Event, EVENTS_ALWAYS_KEPT)] {
        let (table, count) = (table(kind), &mut counts[kind as usize]);
        while *count > kept && pages.saturating_sub(unused()?) > allowed {
            let batch: Id = (*count / 256 + 1).cast_signed();
            let oldest = format!("SELECT id FROM {table} ORDER BY id LIMIT {batch}");
            let gone =
                database.execute(&format!("DELETE FROM {table} WHERE id IN ({oldest})"), [])?;
            *count = if gone == 0 { 0 } else { count.saturating_sub(gone as u64) };
            dropped[kind as usize] += gone as u64;
        }
    }
    let release = match unused()? {
        unused if *counts == [0; 2] && unused >= SPARE_PAGES => unused,
        _ => pages.saturating_sub(allowed),
    };
    if release > 0 {
        database.pragma(None, "incremental_vacuum", release.cast_signed(), |_| Ok(()))?;
    }
    Ok(dropped)
}

fn table(kind: Kind) -> &'static str {
    match kind {
        Kind::State => "states",
        Kind::Event => "events",
    }
}

fn number(database: &Connection, sql: &str) -> Result<u64, Error> {
    Ok(database.query_row(sql, [], |row| row.get(0)).map(i64::unsigned_abs)?)
}

fn file_size(path: &Path) -> u64 {
    fs::metadata(path).map_or(0, |metadata| metadata.len())
}
