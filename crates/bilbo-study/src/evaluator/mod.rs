//! Whatever carries out queries, and the kind that runs the study file's commands.

mod answer;
mod process;
mod system;
mod tail;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{Receiver, Sender, channel};
use std::thread::JoinHandle;
use std::time::Duration;

use process::Ending;

use crate::error::Error;
use crate::file::{Command, StudyFile};
use crate::value::{Outcome, Query};

/// How long a program that ran for `duration` must have been over, with no shutdown in sight, before
/// its ending is believed. A scheduler may signal it first, and it may then exit as if all were well.
pub fn settling_time(duration: Duration) -> Duration {
    (Duration::from_millis(100) + duration / 100).min(Duration::from_secs(2))
}

/// Carries out queries for [`Study::run`](crate::Study::run), several at a time if asked to.
pub trait Evaluators {
    /// Whether these outputs can be evaluated here, rather than by hand.
    fn can_run(&self, outputs: &[String]) -> bool;

    /// Begins an evaluation. After an error the query stays pending, and the run ends.
    fn start(&mut self, query: &Query) -> Result<(), Error>;

    /// The id and outcome of one finished evaluation, waiting up to `patience` for it. Values that
    /// the study does not name are kept beside the answer.
    fn finished(&mut self, patience: Duration) -> Option<(u64, Outcome)>;

    /// How long the evaluation that [`finished`](Self::finished) has just given took. With `None`, it is
    /// timed from its start until then.
    fn time_taken(&mut self, id: u64) -> Option<Duration> {
        let _ = id;
        None
    }

    /// How many of `wanted` evaluations can be under way at once.
    fn room_for(&mut self, wanted: usize) -> usize {
        wanted
    }

    /// Begins a shutdown. What is under way is ended or left to itself, and from now on
    /// [`finished`](Self::finished) must give only what the shutdown cannot have touched. It may
    /// return things that the user should hear of.
    fn stop(&mut self) -> Vec<String> {
        Vec::new()
    }
}

/// Runs a study file's commands, one process for each evaluation. Dropping it ends those that are
/// still running, with their process groups.
pub struct Commands {
    file: StudyFile,
    cancelled: Arc<AtomicBool>,
    /// Each ends with what to say of an answer that was not believed.
    watchers: Vec<JoinHandle<Option<String>>>,
    sender: Sender<(u64, Outcome, Duration)>,
    receiver: Receiver<(u64, Outcome, Duration)>,
    /// The time of the evaluation that was given last.
    last_time: Option<(u64, Duration)>,
}

impl Commands {
    /// The commands of `file`. Setting `cancelled`, from a signal handler say, ends every running
    /// evaluation without an outcome: by SIGTERM, and 3 s later by SIGKILL. Dropping this sets it too.
    pub fn new(file: &StudyFile, cancelled: Arc<AtomicBool>) -> Self {
        let (sender, receiver) = channel();
        Self {
            file: file.clone(),
            cancelled,
            watchers: Vec::new(),
            sender,
            receiver,
            last_time: None,
        }
    }

    fn command(&self, outputs: &[String]) -> Option<&Command> {
        self.file.commands[self.file.definition.evaluator_of(outputs)?].as_ref()
    }
}

impl Evaluators for Commands {
    fn can_run(&self, outputs: &[String]) -> bool {
        self.command(outputs).is_some()
    }

    fn start(&mut self, query: &Query) -> Result<(), Error> {
        let command = self
            .command(&query.outputs)
            .ok_or_else(|| Error::Evaluator(format!("query {} has no command", query.id)))?;
        let process = process::Process::start(command, &self.file.folder, query)?;
        let (sender, cancelled, query) =
            (self.sender.clone(), self.cancelled.clone(), query.clone());
        let stopping = self.cancelled.load(Ordering::SeqCst);
        self.watchers.retain(|watcher| stopping || !watcher.is_finished());
        let watcher = std::thread::Builder::new().spawn(move || {
            match process.ending(&query.outputs, &cancelled) {
                Ending::Believed(outcome, time) => drop(sender.send((query.id, outcome, time))),
                Ending::Doubted(outcome) => {
                    return Some(format!(
                        "query {} ended as the run was stopped, so it stays pending; if its answer is whole, tell: {}",
                        query.id,
                        outcome.into_result().ok()?.assignments()
                    ));
                }
                Ending::Cancelled => {}
            }
            None
        });
        let failed = |error| Error::Evaluator(format!("cannot watch an evaluator: {error}"));
        watcher.map(|watcher| self.watchers.push(watcher)).map_err(failed)
    }

    fn finished(&mut self, patience: Duration) -> Option<(u64, Outcome)> {
        let (id, outcome, time) = self.receiver.recv_timeout(patience).ok()?;
        self.last_time = Some((id, time));
        Some((id, outcome))
    }

    fn time_taken(&mut self, id: u64) -> Option<Duration> {
        self.last_time.filter(|(own, _)| *own == id).map(|(_, time)| time)
    }

    fn room_for(&mut self, wanted: usize) -> usize {
        system::room_for(wanted)
    }

    fn stop(&mut self) -> Vec<String> {
        self.cancelled.store(true, Ordering::SeqCst);
        self.watchers.drain(..).filter_map(|watcher| watcher.join().ok()?).collect()
    }
}

impl Drop for Commands {
    fn drop(&mut self) {
        self.stop();
    }
}
