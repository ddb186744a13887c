//! Finds the process that has a serial port. Only root sees other users' processes.

use std::{fmt, fs, os::unix::fs::MetadataExt, path::Path};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Holder {
    pub pid: u32,
    pub name: String,
}

impl fmt::Display for Holder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} (process {})", self.name, self.pid)
    }
}

impl Holder {
    fn other_process(pid: u32) -> Option<Self> {
        let name = fs::read_to_string(format!("/proc/{pid}/comm")).ok()?;
        (pid != std::process::id()).then(|| Self { pid, name: name.trim_end().into() })
    }

    /// Whoever has the port locked, or else merely open.
    pub(super) fn of(port: &Path) -> Option<Self> {
        Self::with_flock(port).or_else(|| Self::with_open_file(port))
    }

    /// Terminal programs such as minicom leave their process id in `LCK..ttyUSB0`.
    pub(super) fn with_lock_file(port: &Path) -> Option<Self> {
        let node = fs::canonicalize(port).ok()?;
        let lock = fs::read_to_string(format!("/run/lock/LCK..{}", node.file_name()?.display()));
        Self::other_process(lock.ok()?.split_whitespace().next()?.parse().ok()?)
    }

    fn with_flock(port: &Path) -> Option<Self> {
        let file = fs::metadata(port).ok()?;
        let (major, minor) = (rustix::fs::major(file.dev()), rustix::fs::minor(file.dev()));
        let wanted = format!("{major:02x}:{minor:02x}:{}", file.ino());
        fs::read_to_string("/proc/locks").ok()?.lines().find_map(|line| {
            let mut fields = line.split_whitespace().skip(4);
            let pid = fields.next()?.parse().ok()?;
            (fields.next()? == wanted).then(|| Self::other_process(pid))?
        })
    }

    pub(super) fn with_open_file(port: &Path) -> Option<Self> {
        let node = fs::canonicalize(port).ok()?;
        fs::read_dir("/proc").ok()?.flatten().find_map(|process| {
            let pid = process.file_name().to_str()?.parse().ok()?;
            let mut files = fs::read_dir(process.path().join("fd")).ok()?.flatten();
            let has_it = files.any(|file| fs::read_link(file.path()).is_ok_and(|to| to == node));
            has_it.then(|| Self::other_process(pid))?
        })
    }
}
