//! Whatever carries out queries, and the kind that runs the study file's commands.

mod commands;
mod names;

use std::time::Duration;

pub use bilbo_jobs::{Fingerprint, settling_time};
pub use commands::Commands;

use crate::error::Error;
use crate::value::{Outcome, Query, Units};

/// An evaluation that has ended.
#[non_exhaustive]
pub struct Finished {
    /// Its query's.
    pub id: u64,
    /// Values that the study does not name are kept beside the answer. After an error the query stays
    /// pending, and the run ends.
    pub outcome: Result<Outcome, Error>,
    /// How long it took. With `None`, it is timed from its start until now.
    pub time: Option<Duration>,
    /// What followed each value, if they were read from text.
    pub(crate) units: Option<Units>,
    pub(crate) loss: Option<Loss>,
}

/// Why a job gave nothing, through no fault of its point. The `outcome` is then an error that says more.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Loss {
    /// Its query is to be run again.
    Unfinished,
    /// Somebody did not want it, so its query is withdrawn.
    Cancelled,
}

impl Finished {
    /// The `outcome` of query `id`.
    pub fn new(id: u64, outcome: Outcome) -> Self {
        Self { id, outcome: Ok(outcome), time: None, units: None, loss: None }
    }
}

/// Carries out queries for [`Study::run`](crate::Study::run), several at a time if asked to.
pub trait Evaluators {
    /// Whether these outputs can be evaluated here, rather than by hand.
    fn can_run(&self, outputs: &[String]) -> bool;

    /// Gets ready for a run under this seed, before anything is asked. It returns how many of the `workers`
    /// can be used.
    fn prepare(&mut self, _seed: u64, workers: usize) -> Result<usize, Error> {
        Ok(workers)
    }

    /// What makes the results of these outputs, if that is known.
    fn fingerprint(&self, _outputs: &[String]) -> Option<Fingerprint> {
        None
    }

    /// Begins an evaluation. After an error the query stays pending, and the run ends.
    fn start(&mut self, query: &Query) -> Result<(), Error>;

    /// One evaluation that has ended, waiting up to `patience` for it.
    fn finished(&mut self, patience: Duration) -> Option<Finished>;

    /// Hears that the outcome of evaluation `id` is safely recorded, so that its files may go.
    fn recorded(&mut self, _id: u64, _has_failed: bool) {}

    /// Begins a shutdown. What is under way is ended or left to itself, and from now on
    /// [`finished`](Self::finished) must give only what the shutdown cannot have touched.
    fn stop(&mut self) {}

    /// The [`Commands`] that these evaluators pass their queries to, if they do. Their jobs are then journalled,
    /// so that a later run can pick them up.
    fn commands(&mut self) -> Option<&mut Commands> {
        None
    }

    /// Things that the user should hear of, each given once.
    fn take_notices(&mut self) -> Vec<String> {
        Vec::new()
    }
}
