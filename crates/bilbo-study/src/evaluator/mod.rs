//! Whatever carries out queries, and the kind that runs the study file's commands.

mod answer;
mod process;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{Receiver, Sender, channel};
use std::thread::JoinHandle;
use std::time::Duration;

use crate::error::Error;
use crate::file::{Command, StudyFile};
use crate::value::{Outcome, Query};

/// Carries out queries for [`Study::run`](crate::Study::run), several at a time if asked to.
pub trait Evaluators {
    /// Whether these outputs can be evaluated here, rather than by hand.
    fn can_run(&self, outputs: &[String]) -> bool;

    /// Begins an evaluation. After an error the query stays pending, and the run ends.
    fn start(&mut self, query: &Query) -> Result<(), Error>;

    /// The id and outcome of one finished evaluation, waiting up to `patience` for it. Values that
    /// the study does not name are kept beside the answer.
    fn finished(&mut self, patience: Duration) -> Option<(u64, Outcome)>;
}

/// Runs a study file's commands, one process for each evaluation. Dropping it ends those that are
/// still running, with their process groups.
pub struct Commands {
    file: StudyFile,
    cancelled: Arc<AtomicBool>,
    watchers: Vec<JoinHandle<()>>,
    sender: Sender<(u64, Outcome)>,
    receiver: Receiver<(u64, Outcome)>,
}

impl Commands {
    /// The commands of `file`. Setting `cancelled`, from a signal handler say, ends every running
    /// evaluation at once and without an outcome. Dropping this sets it too.
    pub fn new(file: &StudyFile, cancelled: Arc<AtomicBool>) -> Self {
        let (sender, receiver) = channel();
        Self { file: file.clone(), cancelled, watchers: Vec::new(), sender, receiver }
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
        self.watchers.retain(|watcher| !watcher.is_finished());
        self.watchers.push(std::thread::spawn(move || {
            if let Some(outcome) = process.outcome(&query.outputs, &cancelled) {
                let _ = sender.send((query.id, outcome));
            }
        }));
        Ok(())
    }

    fn finished(&mut self, patience: Duration) -> Option<(u64, Outcome)> {
        self.receiver.recv_timeout(patience).ok()
    }
}

impl Drop for Commands {
    fn drop(&mut self) {
        self.cancelled.store(true, Ordering::SeqCst);
        self.watchers.drain(..).for_each(|watcher| drop(watcher.join()));
    }
}
