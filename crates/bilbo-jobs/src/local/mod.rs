//! Running jobs on this machine, each as a process with a thread to watch it.

#[cfg(unix)]
mod detached;
mod process;
mod streams;
mod system;
mod tree;

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::mpsc::{Receiver, Sender, channel};
use std::thread::JoinHandle;
use std::time::Duration;

#[cfg(unix)]
pub(crate) use detached::{end, is_alive};
use process::Process;
pub use system::room_for;

use crate::error::Error;
use crate::runner::{Ending, Job, Runner};

/// On Windows a job ends with the process that started it.
#[cfg(not(unix))]
pub(crate) fn is_alive(_: &crate::JobFiles) -> bool {
    false
}

#[cfg(not(unix))]
pub(crate) fn end(_: &crate::JobFiles) {}

/// How long a program that ran for `duration` must have been over, with no shutdown in sight, before
/// its ending is believed. A scheduler may signal it first, and it may then exit as if all were well.
pub fn settling_time(duration: Duration) -> Duration {
    (Duration::from_millis(100) + duration / 100).min(Duration::from_secs(2))
}

/// Dropping it ends the jobs that are still running, with all that they started.
pub struct Local {
    shutdown: Arc<AtomicBool>,
    /// Each with the flag that stops it.
    watchers: HashMap<u64, (JoinHandle<()>, Arc<AtomicBool>)>,
    sender: Sender<(u64, Ending)>,
    receiver: Receiver<(u64, Ending)>,
}

impl Local {
    /// Setting `shutdown`, from a signal handler say, stops every job: by SIGTERM, and 3 s later by SIGKILL.
    pub fn new(shutdown: Arc<AtomicBool>) -> Self {
        let (sender, receiver) = channel();
        Self { shutdown, watchers: HashMap::new(), sender, receiver }
    }

    /// Ends all jobs, and returns once [`poll`](Runner::poll) has their endings.
    pub fn stop(&mut self) {
        self.watchers.values().for_each(|(_, stopped)| stopped.store(true, SeqCst));
        self.watchers.drain().for_each(|(_, (watcher, _))| drop(watcher.join()));
    }

    fn watch(&mut self, id: u64, process: Process) -> Result<(), Error> {
        let (sender, flags) = (self.sender.clone(), [Arc::default(), self.shutdown.clone()]);
        let stopped = flags[0].clone();
        let watch = move || {
            drop(sender.send((id, process.ending(|| flags.iter().any(|own| own.load(SeqCst))))))
        };
        let watcher = std::thread::Builder::new().spawn(watch);
        let watcher =
            watcher.map_err(|error| Error::Start(format!("cannot watch an evaluator: {error}")))?;
        self.watchers.insert(id, (watcher, stopped));
        Ok(())
    }
}

impl Runner for Local {
    fn submit(&mut self, job: Job) -> Result<(), Error> {
        self.watch(job.id, Process::start(job)?)
    }

    fn pick_up(&mut self, job: Job) -> Result<(), Error> {
        let id = job.id;
        let process = Process::pick_up(job)?;
        if process.is_over() {
            // So its result is known before anything new is asked.
            let _ = self.sender.send((id, process.ending(|| false)));
            return Ok(());
        }
        self.watch(id, process)
    }

    fn poll(&mut self, patience: Duration) -> Option<(u64, Ending)> {
        self.receiver.recv_timeout(patience).ok().inspect(|own| drop(self.watchers.remove(&own.0)))
    }

    /// Nobody would keep them to their time limits.
    fn can_detach(&self) -> bool {
        self.watchers.is_empty()
    }
}

impl Drop for Local {
    fn drop(&mut self) {
        self.stop();
    }
}
