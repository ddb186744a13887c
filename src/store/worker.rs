//! The thread that works the disk, and the lock that keeps a second daemon out.

use std::{
    fs::{self, File, TryLockError},
    io,
    path::{Path, PathBuf},
    sync::mpsc::{self, RecvTimeoutError},
    thread,
    time::{Duration, Instant},
};

use tokio::sync::{mpsc as answers, watch};

use super::{Contents, Job, OutboxStatus, Record, keeper::Keeper};

/// How long a daemon that was just killed may take to let go of the folder.
const LOCK_PATIENCE: Duration = Duration::from_secs(1);

#[derive(Debug, thiserror::Error)]
pub enum OpenError {
    #[error(
        "another fieldpoll is running with the state folder {}; stop it, or give each its own \
         state_dir",
        .0.display()
    )]
    InUse(PathBuf),
    #[error("cannot start the outbox thread: {0}")]
    Thread(io::Error),
}

/// Does one job at a time: each [`Self::submit`] is followed by its [`Self::answer`].
pub struct Store {
    jobs: mpsc::SyncSender<Job>,
    answers: answers::Receiver<Vec<Record>>,
    status: watch::Receiver<OutboxStatus>,
}

impl Store {
    pub fn open(folder: &Path, size_limit: u64) -> Result<(Self, Contents), OpenError> {
        let lock = lock(folder)?;
        let (keeper, contents) = Keeper::open(folder, size_limit, Instant::now());
        let (jobs, job_queue) = mpsc::sync_channel(1);
        let (answer, answers) = answers::channel(1);
        let (report, status) = watch::channel(keeper.status());
        let work = move || {
            serve(keeper, &job_queue, &answer, &report);
            // `close` returns when `answer` is gone, and the folder must be free by then.
            drop(lock);
            drop(answer);
        };
        thread::Builder::new().name("store".into()).spawn(work).map_err(OpenError::Thread)?;
        Ok((Self { jobs, answers, status }, contents))
    }

    pub fn submit(&self, job: Job) {
        let sent = self.jobs.try_send(job);
        debug_assert!(sent.is_ok(), "a job was submitted before the last one was answered");
    }

    /// The records that the submitted job asked for, once its changes are kept. Cancel-safe.
    pub async fn answer(&mut self) -> Vec<Record> {
        match self.answers.recv().await {
            Some(records) => records,
            None => std::future::pending().await,
        }
    }

    pub fn status(&self) -> watch::Receiver<OutboxStatus> {
        self.status.clone()
    }

    /// Waits until the file is closed.
    pub async fn close(self) {
        let Self { jobs, mut answers, .. } = self;
        drop(jobs);
        while answers.recv().await.is_some() {}
    }
}

fn serve(
    mut keeper: Keeper,
    jobs: &mpsc::Receiver<Job>,
    answer: &answers::Sender<Vec<Record>>,
    report: &watch::Sender<OutboxStatus>,
) {
    loop {
        let job = match keeper.retry_at() {
            Some(retry) => jobs.recv_timeout(retry.saturating_duration_since(Instant::now())),
            None => jobs.recv().map_err(RecvTimeoutError::from),
        };
        match job {
            Ok(job) => {
                let found = keeper.work(job, Instant::now());
                report.send_replace(keeper.status());
                let _ = answer.blocking_send(found);
            }
            Err(RecvTimeoutError::Timeout) => {
                keeper.flush(Instant::now());
                report.send_replace(keeper.status());
            }
            Err(RecvTimeoutError::Disconnected) => return keeper.flush(Instant::now()),
        }
    }
}

/// Locks the folder itself, which works on a full or read-only disk too. A folder that cannot be
/// made or locked is no reason not to start: the keeper reports it.
fn lock(folder: &Path) -> Result<Option<File>, OpenError> {
    let Ok(handle) = fs::create_dir_all(folder).and_then(|()| File::open(folder)) else {
        return Ok(None);
    };
    let give_up = Instant::now() + LOCK_PATIENCE;
    while let Err(TryLockError::WouldBlock) = handle.try_lock() {
        if Instant::now() >= give_up {
            return Err(OpenError::InUse(folder.into()));
        }
        thread::sleep(LOCK_PATIENCE / 20);
    }
    Ok(Some(handle))
}
