//! The loop that keeps evaluators busy.

use std::collections::BTreeMap;
use std::ops::ControlFlow;
use std::time::Duration;

use super::{Study, assignments};
use crate::error::Error;
use crate::evaluator::Evaluators;
use crate::journal::{Event, Record};
use crate::value::{Observation, Outcome, Query};

const MAX_WORKERS: usize = 1024;
/// Failures in a row after which an evaluator counts as broken: if it has never worked, and if it has.
const BROKEN_AFTER: (usize, usize) = (6, 20);
/// How often the caller's observer is heard while evaluations run.
const TICK: Duration = Duration::from_millis(50);

/// How far a run has got.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Progress {
    /// Evaluations that the study holds.
    pub evaluations: usize,
    /// Those that failed.
    pub failed: usize,
    /// Evaluations under way.
    pub running: usize,
}

impl Study {
    /// Keeps up to `workers` evaluations going until the budget is spent or a verdict is reached.
    /// Queries left pending by an earlier run go first.
    ///
    /// `observe` is called many times a second. If it breaks, finished evaluations are recorded,
    /// the rest stay pending, and the result is [`Error::Interrupted`].
    pub fn run(
        &mut self,
        evaluators: &mut dyn Evaluators,
        workers: usize,
        mut observe: impl FnMut(Progress) -> ControlFlow<()>,
    ) -> Result<(), Error> {
        if !(1..=MAX_WORKERS).contains(&workers) {
            return Err(Error::Invalid(format!(
                "the number of workers must be from 1 to {MAX_WORKERS}"
            )));
        }
        if !self.file.evaluators().iter().any(|outputs| evaluators.can_run(outputs)) {
            return Err(Error::Invalid(
                "no evaluator has a `command`; answer by hand with ask and tell".into(),
            ));
        }
        let _claim = self.journal.as_ref().map(|journal| journal.claim_run()).transpose()?;
        self.transaction(|_| Ok(()))?;
        let mut running = BTreeMap::new();
        // Once something is wrong nothing new starts, but what is under way has been paid for.
        let mut trouble = None;
        let mut worth_asking = true;
        loop {
            let failed = self.history.failures().count();
            let interrupted = observe(Progress {
                evaluations: self.history.evaluations,
                failed,
                running: running.len(),
            })
            .is_break();
            let may_start =
                worth_asking && trouble.is_none() && running.len() < workers && !interrupted;
            let patience =
                if may_start || interrupted || running.is_empty() { Duration::ZERO } else { TICK };
            if let Some((id, outcome)) = evaluators.finished(patience) {
                if let Some(query) = running.remove(&id) {
                    trouble = trouble.or(self.finish(&query, outcome).err());
                    worth_asking = true;
                }
            } else if interrupted {
                return Err(trouble.unwrap_or(Error::Interrupted));
            } else if may_start {
                match self.start_next(evaluators, &running, workers) {
                    Ok(Some(query)) => drop(running.insert(query.id, query)),
                    Ok(None) => worth_asking = false,
                    Err(error) => trouble = Some(error),
                }
            } else if running.is_empty() {
                return trouble
                    .or_else(|| self.awaited_by_hand(evaluators))
                    .map_or(Ok(()), |error| self.excuse_broken().and(Err(error)));
            }
        }
    }

    fn start_next(
        &mut self,
        evaluators: &mut dyn Evaluators,
        running: &BTreeMap<u64, Query>,
        workers: usize,
    ) -> Result<Option<Query>, Error> {
        while self.history.evaluations + running.len() < self.file.budget {
            let pending = self.standing_queries();
            if let Some(query) = pending.iter().find(|query| {
                !running.contains_key(&query.id) && evaluators.can_run(&query.outputs)
            }) {
                return evaluators.start(query).map(|()| Some(query.clone()));
            }
            if pending.len() >= workers || self.ask()?.is_none() {
                break;
            }
        }
        Ok(None)
    }

    fn finish(&mut self, query: &Query, outcome: Outcome) -> Result<(), Error> {
        match (self.tell(query.id, outcome.clone()), outcome) {
            (Ok(()), _) => {}
            // Somebody answered by hand meanwhile. The measurement is real all the same.
            (Err(Error::Invalid(_)), outcome) if self.history.answered.contains_key(&query.id) => {
                if let Outcome::Values(values) = super::normalised(outcome) {
                    self.add_observations(vec![Observation::new(query.point.clone(), values)])?;
                }
            }
            (Err(error), Outcome::Values(values)) => {
                self.notices.push(format!(
                    "the answer to query {} could not be recorded; to keep it, tell: {}",
                    query.id,
                    assignments(&values)
                ));
                return Err(error);
            }
            (Err(error), Outcome::Failed(_)) => return Err(error),
        }
        match self.broken_streak(&query.outputs).first() {
            Some((_, error)) => {
                let (outputs, count) =
                    (query.outputs.join(", "), self.broken_streak(&query.outputs).len());
                Err(Error::Evaluator(format!(
                    "the evaluator of {outputs} failed {count} times in a row, so the run stops. Its last error: {error}"
                )))
            }
            None => Ok(()),
        }
    }

    /// The latest run of failures of the evaluator of `outputs`, newest first, if it is too long.
    fn broken_streak(&self, outputs: &[String]) -> Vec<(u64, &String)> {
        let (mut streak, mut limit) = (Vec::new(), BROKEN_AFTER.0);
        for event in self.history.events.iter().rev() {
            match event {
                Event::Failed(query, error)
                    if query.outputs == outputs && !self.history.excused.contains(&query.id) =>
                {
                    streak.push((query.id, error))
                }
                Event::Observed(seen)
                    if outputs.iter().all(|output| seen.values.contains_key(output)) =>
                {
                    limit = BROKEN_AFTER.1;
                    break;
                }
                _ => {}
            }
        }
        if streak.len() >= limit { streak } else { Vec::new() }
    }

    /// Once a broken evaluator has been mended, the points that it failed at must not be shunned.
    fn excuse_broken(&mut self) -> Result<(), Error> {
        let streaks =
            self.file.evaluators().into_iter().flat_map(|outputs| self.broken_streak(outputs));
        let ids: Vec<u64> = streaks.map(|(id, _)| id).collect();
        if ids.is_empty() {
            return Ok(());
        }
        self.optimiser = None;
        self.transaction(|study| study.record(Record::Halt { ids }))
    }

    fn awaited_by_hand(&self, evaluators: &dyn Evaluators) -> Option<Error> {
        let query = self
            .standing_queries()
            .into_iter()
            .find(|query| !evaluators.can_run(&query.outputs))?;
        let (id, json) = (query.id, serde_json::to_string(&query).unwrap_or_default());
        (self.history.evaluations < self.file.budget).then(|| {
            Error::Evaluator(format!(
                "query {id} needs an answer by hand; tell it, then run again: {json}"
            ))
        })
    }
}
