//! The loop that keeps evaluators busy.

use std::collections::{BTreeMap, VecDeque};
use std::ops::ControlFlow;
use std::time::Duration;

use super::Study;
use crate::error::Error;
use crate::evaluator::Evaluators;
use crate::journal::{Event, Record};
use crate::value::{Observation, Outcome, Query, Values, assignments};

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

#[derive(Default)]
struct Run {
    running: BTreeMap<u64, Query>,
    unrecorded: VecDeque<(Query, Outcome)>,
    nothing_to_ask: bool,
    /// An evaluator looks broken. Failures can be quicker than successes, so it may yet recover.
    suspect: bool,
    trouble: Option<Error>,
}

impl Study {
    /// Keeps up to `workers` evaluations going until the budget is spent or a verdict is reached.
    /// Queries left pending by an earlier run go first.
    ///
    /// `observe` is called many times a second. If it breaks, the evaluators are
    /// [stopped](Evaluators::stop): what had finished is recorded, the rest stay pending, and the result is [`Error::Interrupted`].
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
        self.catch_up()?;
        let listed = self.file.evaluators();
        if !listed.is_empty() && !listed.iter().any(|outputs| evaluators.can_run(outputs)) {
            return Err(Error::Invalid(
                "no evaluator has a `command`; answer by hand with ask and tell".into(),
            ));
        }
        let _claim = self.journal.as_ref().map(|journal| journal.claim_run()).transpose()?;
        self.transaction(|_| Ok(()))?;
        let (wanted, workers) = (workers, evaluators.room_for(workers).clamp(1, workers));
        self.notices.extend((workers < wanted).then(|| {
            format!("the limit on open files allows only {workers} of the {wanted} workers; raise it with `ulimit -n`")
        }));
        let (mut run, mut interrupted) = (Run::default(), false);
        let ending = loop {
            let (evaluations, failed) = (self.history.evaluations, self.history.failures().count());
            let progress = Progress { evaluations, failed, running: run.running.len() };
            if !interrupted && observe(progress).is_break() {
                interrupted = true;
                self.notices.extend(evaluators.stop());
            }
            // Once something is wrong nothing new starts, but what is under way has been paid for.
            let held_back =
                run.nothing_to_ask || run.suspect || run.trouble.is_some() || interrupted;
            let may_start = !held_back && run.running.len() < workers;
            let patience = if may_start || interrupted || run.running.is_empty() {
                Duration::ZERO
            } else {
                TICK
            };
            let finished = evaluators.finished(patience);
            let idle = finished.is_none();
            run.unrecorded.extend(
                finished.and_then(|(id, outcome)| Some((run.running.remove(&id)?, outcome))),
            );
            self.record_finished(&mut run);
            match idle {
                true if interrupted => break Some(Error::Interrupted),
                true if may_start => match self.start_next(evaluators, &run.running, workers) {
                    Ok(Some(query)) => drop(run.running.insert(query.id, query)),
                    Ok(None) => run.nothing_to_ask = true,
                    Err(error) => run.trouble = Some(error),
                },
                true if run.running.is_empty() => break None,
                _ => {}
            }
        };
        for (query, outcome) in run.unrecorded {
            if let Outcome::Values(values) = outcome {
                self.notices.push(format!(
                    "the answer to query {} could not be recorded; to keep it, tell: {}",
                    query.id,
                    assignments(&values)
                ));
            }
        }
        if let Some(error) = run.trouble.or(ending) {
            return Err(error);
        }
        self.halt_if_broken()?;
        self.awaited_by_hand(evaluators).map_or(Ok(()), Err)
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

    /// Records finished evaluations. One that cannot be written is kept, and tried again next time.
    fn record_finished(&mut self, run: &mut Run) {
        while let Some((query, outcome)) = run.unrecorded.front() {
            if let Err(error) = self.record_outcome(query, outcome) {
                run.trouble.get_or_insert(error);
                return;
            }
            run.unrecorded.pop_front();
            (run.nothing_to_ask, run.suspect) = (false, !self.broken_streak().is_empty());
        }
    }

    fn record_outcome(&mut self, query: &Query, outcome: &Outcome) -> Result<(), Error> {
        let (mut outcome, mut unasked) = (outcome.clone(), Values::new());
        if let Outcome::Values(values) = &mut outcome {
            let is_taken = |name: &String| {
                query.point.contains_key(name) || self.file.definition.is_output(name)
            };
            (*values, unasked) =
                values.drain(..).partition(|(name, _)| query.outputs.contains(name));
            unasked.retain(|name, value| value.is_finite() && !is_taken(name));
        }
        match (self.answer_query(query.id, outcome.clone(), unasked), super::normalised(outcome)) {
            // Somebody answered by hand meanwhile. The measurement is real all the same.
            (Err(Error::Invalid(_)), outcome) if self.history.answered.contains_key(&query.id) => {
                match outcome {
                    Outcome::Values(values) => self
                        .add_observations(vec![Observation::new(query.point.clone(), values)])
                        .map(drop),
                    Outcome::Failed(_) => Ok(()),
                }
            }
            (result, _) => result,
        }
    }

    /// The latest failures of an evaluator that has failed too often in a row, newest first.
    fn broken_streak(&self) -> Vec<(&Query, &String)> {
        // In a small space an outage can use up the points, and so bring a verdict, well before that.
        let doubtful_verdict = self.verdict().is_some() && self.history.halts == 0;
        let streak_of = |outputs: &[String]| {
            let (mut streak, mut limit) = (Vec::new(), BROKEN_AFTER.0);
            for event in self.history.events.iter().rev() {
                match event {
                    Event::Failed(query, error)
                        if query.outputs == outputs
                            && !self.history.excused.contains(&query.id) =>
                    {
                        streak.push((query, error))
                    }
                    Event::Observed(seen)
                        if outputs.iter().all(|output| seen.values.contains_key(output)) =>
                    {
                        limit = if doubtful_verdict { limit } else { BROKEN_AFTER.1 };
                        break;
                    }
                    _ => {}
                }
            }
            (streak.len() >= limit).then_some(streak)
        };
        self.file.evaluators().into_iter().find_map(streak_of).unwrap_or_default()
    }

    /// Once a broken evaluator has been mended, the points that it failed at must not be shunned.
    fn halt_if_broken(&mut self) -> Result<(), Error> {
        let streak = self.broken_streak();
        let Some((last, error)) = streak.first() else { return Ok(()) };
        let (outputs, count) = (last.outputs.join(", "), streak.len());
        let message = format!(
            "the evaluator of {outputs} failed {count} times in a row, so the run stops. Its last error: {error}"
        );
        let ids = streak.iter().map(|(query, _)| query.id).collect();
        self.optimiser = None;
        self.transaction(|study| study.record(Record::Halt { ids }))?;
        Err(Error::Evaluator(message))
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
