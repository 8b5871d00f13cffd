//! Jobs that outlive the run that started them, and stopping a run from another process.

use std::path::PathBuf;
use std::time::{Duration, Instant};

use bilbo_jobs::JobFiles;

use super::Study;
use crate::error::Error;
use crate::evaluator::Evaluators;
use crate::journal::Record;
use crate::value::{BatchJob, Query};

/// How long a run may take to end, once it has been told to stop at once.
const PATIENCE: Duration = Duration::from_secs(120);

/// What another process has asked of a run.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Request {
    Stop,
    StopNow,
}

impl Study {
    /// The intent is on the disk before the job is submitted, so a later run always knows to look for it.
    pub(super) fn submit(
        &mut self,
        evaluators: &mut dyn Evaluators,
        query: &Query,
    ) -> Result<(), Error> {
        let Some(commands) = evaluators.commands() else { return evaluators.start(query) };
        commands.submit(query, |job| {
            self.transaction(|study| study.record(Record::Submit { id: query.id, job }))?;
            Ok(self.journal.is_some())
        })
    }

    /// The pending queries whose earlier jobs `evaluators` now watch.
    pub(super) fn pick_up(&self, evaluators: &mut dyn Evaluators) -> Result<Vec<Query>, Error> {
        let mut all = Vec::new();
        for (id, handle) in &self.history.jobs {
            let query = &self.history.pending[id];
            if evaluators.commands().map_or(Ok(false), |own| own.pick_up(query, handle))? {
                all.push(query.clone());
            }
        }
        Ok(all)
    }

    fn jobs_out(&self) -> impl Iterator<Item = JobFiles> {
        self.history
            .jobs
            .values()
            .map(|own| own.files(&self.file.runs))
            .filter(JobFiles::may_give_result)
    }

    pub(super) fn refuse_while_jobs_are_out(&self) -> Result<(), Error> {
        match self.jobs_out().next() {
Some(_) => Err(Error::Invalid("an earlier run has left jobs; collect them first with `bilbo run`, or cancel their queries".into())),
None => Ok(()),
}
    }

    pub(super) fn queries_with_jobs(&self) -> Vec<Query> {
        let mut all = self.standing_queries();
        let files = |query: &Query| {
            Some(self.history.jobs.get(&query.id)?.files(&self.file.runs))
                .filter(JobFiles::is_batch)
        };
        let states =
            bilbo_jobs::states(&Vec::from_iter(all.iter().filter_map(files)), !self.is_running);
        for (query, own) in all.iter_mut().filter(|own| files(own).is_some()).zip(states) {
            query.job = Some(BatchJob { id: own.id, state: own.state, reason: own.reason });
        }
        all
    }

    fn request_file(&self) -> Option<PathBuf> {
        self.journal.as_ref().map(|own| own.path().with_extension("stop"))
    }

    pub(super) fn request(&self) -> Option<Request> {
        let text = std::fs::read(self.request_file()?).ok()?;
        Some(if text == b"now" { Request::StopNow } else { Request::Stop })
    }

    pub(super) fn clear_request(&self) {
        let _ = self.request_file().map(std::fs::remove_file);
    }

    /// Tells the run of this study, in whichever process, to start nothing more and to end when its evaluations
    /// do. Returns whether there was one.
    ///
    /// With `now`, it waits until the run has ended, and cancels every job that has not. Their queries stay pending.
    pub fn stop(&mut self, now: bool) -> Result<bool, Error> {
        let (Some(path), Some(journal)) = (self.request_file(), &self.journal) else {
            return Ok(false);
        };
        let (start, mut has_asked) = (Instant::now(), false);
        let _claim = loop {
            match journal.claim_run() {
                Err(Error::Busy(_)) if start.elapsed() < PATIENCE => {
                    std::fs::write(&path, if now { "now" } else { "" })
                        .map_err(Error::io("write to", &path))?;
                    has_asked = true;
                }
                claim => break claim?,
            }
            if !now {
                return Ok(true);
            }
        };
        self.clear_request();
        if now {
            self.catch_up()?;
            bilbo_jobs::cancel(&Vec::from_iter(self.jobs_out().filter(|own| !own.has_ended())))?;
        }
        Ok(has_asked)
    }
}
