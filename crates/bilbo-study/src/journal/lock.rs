//! The two locks of a journal: one for a write, and one for a whole run.

use std::fs::{File, OpenOptions, TryLockError};
use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use crate::error::Error;

/// How long a writer waits for its turn.
const PATIENCE: Duration = Duration::from_secs(60);

/// Not opened for appending, since Windows then refuses to shorten the file.
fn open(path: &Path) -> Result<File, Error> {
    let mut options = OpenOptions::new();
    options.read(true).write(true).create(true).truncate(false);
    options.open(path).map_err(Error::io("write to", path))
}

/// Whether `attempt` took its lock within `patience`.
fn wait_for(
    path: &Path,
    patience: Duration,
    attempt: impl Fn() -> Result<(), TryLockError>,
) -> Result<bool, Error> {
    let start = Instant::now();
    loop {
        match attempt() {
            Ok(()) => return Ok(true),
            Err(TryLockError::WouldBlock) if start.elapsed() > patience => return Ok(false),
            Err(TryLockError::WouldBlock) => std::thread::sleep(Duration::from_millis(2)),
            Err(TryLockError::Error(error)) => return Err(Error::io("lock", path)(error)),
        }
    }
}

/// The sole right to write to a journal.
pub(super) struct Writer {
    pub file: File,
    lock: File,
}

/// On Windows nobody else may read a file that is locked, so there the lock is on another.
fn guard_of(journal: &Path, locks_block_reads: bool) -> PathBuf {
    if locks_block_reads { journal.with_extension("writing") } else { journal.to_owned() }
}

impl Writer {
    pub(super) fn wait_for(journal: &Path) -> Result<Self, Error> {
        Self::guarded_by(journal, &guard_of(journal, cfg!(windows)))
    }

    fn guarded_by(journal: &Path, guard: &Path) -> Result<Self, Error> {
        let lock = open(guard)?;
        match wait_for(guard, PATIENCE, || lock.try_lock())? {
            true => Ok(Self { file: open(journal)?, lock }),
            false => Err(Error::Busy(format!("writing to {}", journal.display()))),
        }
    }

    pub(super) fn is_at_work(journal: &Path) -> bool {
        let guard = File::open(guard_of(journal, cfg!(windows)));
        guard.is_ok_and(|file| file.try_lock_shared().is_err())
    }

    /// Returns once what was written is on the disk.
    pub(super) fn sync(&self) -> std::io::Result<()> {
        or_plainly(self.file.sync_data(), || {
            #[cfg(unix)]
            return Ok(rustix::fs::fsync(&self.file)?);
            #[cfg(not(unix))]
            self.file.sync_all()
        })
    }
}

/// On macOS a sync flushes the drive's own cache too, which network mounts do not offer. A fault of
/// the disk is never retried, since a second sync can report success for data that were lost.
fn or_plainly(
    full: std::io::Result<()>,
    plain: impl FnOnce() -> std::io::Result<()>,
) -> std::io::Result<()> {
    #[cfg(unix)]
    let not_offered =
        [rustix::io::Errno::NOTSUP, rustix::io::Errno::NOTTY].map(|e| Some(e.raw_os_error()));
    #[cfg(not(unix))]
    let not_offered: [Option<i32>; 0] = [];
    match full {
        Err(error)
            if not_offered.contains(&error.raw_os_error())
                || matches!(error.kind(), ErrorKind::Unsupported | ErrorKind::InvalidInput) =>
        {
            plain()
        }
        other => other,
    }
}

impl Drop for Writer {
    /// Closing is not enough while a child that is being started still shares the descriptor.
    fn drop(&mut self) {
        let _ = self.lock.unlock();
    }
}

/// The runs of this process, each with its id. The system's lock cannot tell them apart.
static RUNS: Mutex<Vec<(u32, PathBuf)>> = Mutex::new(Vec::new());

/// The sole right to run evaluators.
pub(crate) struct Claim {
    run: (u32, PathBuf),
    file: Option<File>,
}

impl Claim {
    pub(super) fn take(journal: &Path) -> Result<Self, Error> {
        let busy = || Error::Busy(format!("running the study of {}", journal.display()));
        let folder = journal.parent().and_then(|folder| folder.canonicalize().ok());
        let path = journal.with_extension("lock");
        let name = folder.zip(path.file_name()).map_or(path.clone(), |(own, name)| own.join(name));
        let (run, mut runs) =
            ((std::process::id(), name), RUNS.lock().unwrap_or_else(PoisonError::into_inner));
        if runs.contains(&run) {
            return Err(busy());
        }
        runs.push(run.clone());
        drop(runs);
        let mut claim = Self { run, file: None };
        let file = claim.file.insert(open(&path)?);
        // The lock of a run that was just killed can take a moment to go.
        if wait_for(&path, Duration::from_secs(1), || lock_for_process(file))? {
            Ok(claim)
        } else {
            Err(busy())
        }
    }
}

/// Unlike `File::lock`, this is not inherited by forked workers, which can outlive a killed run.
#[cfg(unix)]
fn lock_for_process(file: &File) -> Result<(), TryLockError> {
    use rustix::io::Errno;
    match rustix::fs::fcntl_lock(file, rustix::fs::FlockOperation::NonBlockingLockExclusive) {
        Err(Errno::AGAIN | Errno::ACCESS) => Err(TryLockError::WouldBlock),
        other => other.map_err(|error| TryLockError::Error(error.into())),
    }
}

#[cfg(not(unix))]
fn lock_for_process(file: &File) -> Result<(), TryLockError> {
    file.try_lock()
}

impl Drop for Claim {
    fn drop(&mut self) {
        self.file = None;
        RUNS.lock().unwrap_or_else(PoisonError::into_inner).retain(|run| *run != self.run);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn where_locks_block_reads_the_journal_itself_stays_unlocked() {
        let folder = tempfile::tempdir().unwrap();
        let journal = folder.path().join("study.journal.jsonl");
        let guard = guard_of(&journal, true);
        let _writer = Writer::guarded_by(&journal, &guard).unwrap();
        let is_free = |path| File::open(path).unwrap().try_lock_shared().is_ok();
        assert!(is_free(&journal) && !is_free(&guard));
    }

    #[test]
    fn only_a_sync_that_is_not_offered_falls_back() {
        assert!(or_plainly(Err(ErrorKind::Unsupported.into()), || Ok(())).is_ok());
        assert!(or_plainly(Err(ErrorKind::StorageFull.into()), || Ok(())).is_err());
    }

    #[test]
    fn one_process_cannot_run_a_study_twice_at_once() {
        let folder = tempfile::tempdir().unwrap();
        let take = || Claim::take(&folder.path().join("study.journal.jsonl"));
        let first = take().unwrap();
        assert!(take().is_err());
        drop(first);
        assert!(take().is_ok());
    }
}
