//! The loop that keeps evaluators busy.

use std::collections::{BTreeMap, VecDeque};
use std::ops::ControlFlow;
use std::time::{Duration, Instant};

use super::Study;
use super::jobs::Request;

use crate::error::Error;
use crate::evaluator::{Evaluators, Finished, Loss};
use crate::journal::Settlement;
use crate::threads::compute;
use crate::value::{Outcome, Point, Query, Units};

const MAX_WORKERS: usize = 1024;
/// A run stops once this many repeats of earlier evaluations have failed.
const FAILED_REPEATS: usize = 3;
/// And once this many jobs of one query have been lost.
const LOST_JOBS: usize = 3;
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

/// What a run calls after each result.
type Callback<'a> = Box<dyn FnMut(&mut Study) -> ControlFlow<()> + 'a>;

/// How a [run](Study::run_with) goes.
#[must_use]
pub struct RunOptions<'a> {
    workers: usize,
    time_limit: Option<Duration>,
    callback: Option<Callback<'a>>,
    confirming: Option<usize>,
    choice: Option<Point>,
    keeps_stale: bool,
    detaches: bool,
}

impl<'a> RunOptions<'a> {
    /// Up to `workers` evaluations at once.
    pub fn new(workers: usize) -> Self {
        Self {
            workers,
            time_limit: None,
            callback: None,
            confirming: None,
            choice: None,
            keeps_stale: false,
            detaches: false,
        }
    }

    /// Checks the answer instead of searching for a better one. The leader's choice is held, and at
    /// most `runs` evaluations go on finding what the follower really does there, past the budget if
    /// need be. [`Study::status`] then reports on that same choice, until the search goes on.
    ///
    /// A confirmation that was stopped is resumed, up to `runs` in all. If no evaluator can be run,
    /// its queries are left for [`Study::ask`].
    pub fn confirming(self, runs: usize) -> Self {
        Self { confirming: Some(runs), ..self }
    }

    /// Has a [confirmation](Self::confirming) hold the leader's part of `point` in place of the answer. That may be a
    /// member of the [front](super::Status::front), or any other choice.
    pub fn at(self, point: Point) -> Self {
        Self { choice: Some(point), ..self }
    }

    /// Goes on with the earlier results of an evaluator that has changed, and repeats none of them.
    pub fn keeping_stale(self) -> Self {
        Self { keeps_stale: true, ..self }
    }

    /// Collects the batch jobs that have finished, submits what is due, and ends without waiting for those.
    pub fn detaching(self) -> Self {
        Self { detaches: true, ..self }
    }

    /// After this long the run starts nothing, and waits for what is running.
    pub fn with_time_limit(self, limit: Duration) -> Self {
        Self { time_limit: Some(limit), ..self }
    }

    /// Calls `callback` after each result is recorded, failures included. Once it breaks, the run starts
    /// nothing, and waits for what is running.
    pub fn with_callback(self, callback: impl FnMut(&mut Study) -> ControlFlow<()> + 'a) -> Self {
        Self { callback: Some(Box::new(callback)), ..self }
    }
}

struct Run<'a> {
    evaluators: &'a mut dyn Evaluators,
    observe: &'a mut dyn FnMut(Progress) -> ControlFlow<()>,
    workers: usize,
    running: BTreeMap<u64, (Query, Instant)>,
    unrecorded: VecDeque<(Query, Outcome, Option<Units>, Duration)>,
    /// Results that the callback has yet to hear of.
    unreported: usize,
    nothing_to_ask: bool,
    /// An evaluator looks broken. Failures can be quicker than successes, so it may yet recover.
    suspect: bool,
    failed_repeats: usize,
    trouble: Option<Error>,
    deadline: Option<Instant>,
    called_off: bool,
    interrupted: bool,
    /// It was interrupted by [`Study::stop`], which is no error.
    is_stopped: bool,
    /// How many jobs of each query have been lost.
    lost: BTreeMap<u64, usize>,
    /// An evaluator has been edited, and the jobs that were picked up belong with its earlier results.
    awaits_earlier: bool,
    /// The queries whose jobs an earlier run started.
    picked_up: Vec<u64>,
    keeps_stale: bool,
    /// A confirmation that starts once no evaluator is in doubt.
    to_confirm: Option<(usize, Option<Point>)>,
    /// It ends with the confirmation, whatever budget is left.
    only_confirms: bool,
}

impl Run<'_> {
    fn is_winding_down(&self) -> bool {
        self.called_off || self.deadline.is_some_and(|deadline| Instant::now() >= deadline)
    }

    /// Once something is wrong nothing new starts, but what is under way has been paid for.
    fn is_held_back(&self) -> bool {
        self.nothing_to_ask
            || self.suspect
            || self.awaits_earlier
            || self.trouble.is_some()
            || self.interrupted
            || self.is_winding_down()
    }
}

impl Study {
    /// Keeps up to `workers` evaluations going until the budget is spent or a verdict is reached.
    /// Queries left pending by an earlier run go first, and their jobs are picked up if they have folders.
    ///
    /// `observe` is called many times a second. If it breaks, the evaluators are
    /// [stopped](Evaluators::stop): what had finished is recorded, the rest stay pending, and the result is [`Error::Interrupted`].
    pub fn run(
        &mut self,
        evaluators: &mut dyn Evaluators,
        workers: usize,
        observe: impl FnMut(Progress) -> ControlFlow<()>,
    ) -> Result<(), Error> {
        self.run_with(evaluators, RunOptions::new(workers), observe)
    }

    /// As [`run`](Self::run), with a time limit or a callback.
    pub fn run_with(
        &mut self,
        evaluators: &mut dyn Evaluators,
        RunOptions { workers, time_limit, callback, confirming, choice, keeps_stale, detaches }: RunOptions,
        mut observe: impl FnMut(Progress) -> ControlFlow<()>,
    ) -> Result<(), Error> {
        let deadline = time_limit.and_then(|limit| Instant::now().checked_add(limit));
        if !(1..=MAX_WORKERS).contains(&workers) {
            return Err(Error::Invalid(format!(
                "the number of workers must be from 1 to {MAX_WORKERS}"
            )));
        }
        self.catch_up()?;
        let listed = self.file.evaluators();
        let is_by_hand =
            !listed.is_empty() && !listed.iter().any(|outputs| evaluators.can_run(outputs));
        if is_by_hand && confirming.is_none() {
            return Err(Error::Invalid(
                "no evaluator has a `command`; answer by hand with ask and tell".into(),
            ));
        }
        if detaches
            && !(self.journal.is_some()
                && evaluators.commands().is_some_and(|own| own.has_batch_jobs()))
        {
            return Err(Error::Invalid(
                "only a study with a file, and an evaluator with `slurm`, can be left to run"
                    .into(),
            ));
        }
        let _claim = self.journal.as_ref().map(|journal| journal.claim_run()).transpose()?;
        self.clear_request();
        let workers = evaluators.prepare(self.seed(), workers);
        self.notices.extend(evaluators.take_notices());
        let workers = workers?;
        self.transaction(|study| study.note_written_files(evaluators))?;
        let is_edited = self.is_edited(evaluators);
        let running = BTreeMap::from_iter(
            self.pick_up(evaluators)?.into_iter().map(|own| (own.id, (own, Instant::now()))),
        );
        let awaits_earlier = is_edited && !running.is_empty();
        if awaits_earlier {
            self.notices.push("an evaluator has been edited, so nothing new starts until its earlier jobs have ended".into());
        } else {
            self.take_in_edits(evaluators, keeps_stale)?;
        }
        if let Some(runs) = confirming.filter(|_| is_by_hand) {
            self.notices.push(
                "no evaluator has a `command`, so the confirming queries come from ask".into(),
            );
            return self.transaction(|study| study.start_confirming(runs, choice.as_ref()));
        }
        let run = Run {
            evaluators,
            observe: &mut observe,
            workers,
            picked_up: running.keys().copied().collect(),
            running,
            is_stopped: false,
            lost: BTreeMap::new(),
            awaits_earlier,
            unrecorded: VecDeque::new(),
            unreported: 0,
            nothing_to_ask: false,
            suspect: false,
            failed_repeats: 0,
            trouble: None,
            deadline,
            called_off: false,
            interrupted: false,
            keeps_stale,
            to_confirm: confirming.map(|runs| (runs, choice)),
            only_confirms: confirming.is_some(),
        };
        self.is_running = true;
        let result = self.keep_busy(run, callback, detaches);
        self.is_running = false;
        self.clear_request();
        result
    }

    fn take_in_edits(
        &mut self,
        evaluators: &dyn Evaluators,
        keeps_stale: bool,
    ) -> Result<(), Error> {
        self.transaction(|study| {
            study.recheck_edits(evaluators)?;
            if keeps_stale { study.settle_all(Settlement::Kept).map(drop) } else { Ok(()) }
        })
    }

    fn keep_busy(
        &mut self,
        mut run: Run,
        mut callback: Option<Callback>,
        detaches: bool,
    ) -> Result<(), Error> {
        loop {
            if run.awaits_earlier && run.running.is_empty() {
                run.awaits_earlier = false;
                run.trouble =
                    self.take_in_edits(run.evaluators, run.keeps_stale).err().or(run.trouble);
            }
            let may_start = |run: &Run| !run.is_held_back() && run.running.len() < run.workers;
            let waits = !(may_start(&run)
                || run.interrupted
                || run.running.is_empty()
                || run.unreported > 0);
            let is_idle = !self.collect(&mut run, if waits { TICK } else { Duration::ZERO });
            for _ in 0..std::mem::take(&mut run.unreported) {
                run.called_off |=
                    callback.as_mut().is_some_and(|callback| callback(self).is_break());
            }
            if is_idle && may_start(&run) {
                match self.start_next(&mut run) {
                    Ok(may_go_on) => run.nothing_to_ask = !may_go_on,
                    Err(error) => run.trouble = Some(error),
                }
            } else if is_idle {
                // Batch jobs go on, so an error need not wait for hours to be told.
                let may_leave = (detaches || run.trouble.is_some() && self.journal.is_some())
                    && run.evaluators.commands().is_some_and(|own| own.can_detach());
                if run.interrupted || run.running.is_empty() || may_leave {
                    return self.end(run);
                }
            }
        }
    }

    fn end(&mut self, run: Run) -> Result<(), Error> {
        let was_cut_short = run.is_winding_down() || !run.running.is_empty();
        self.notices.extend(run.evaluators.take_notices());
        for (query, outcome, ..) in run.unrecorded {
            self.notices.extend(outcome.into_result().map(|seen| {
                format!(
                    "the answer to query {} could not be recorded; to keep it, tell: {}",
                    query.id,
                    seen.assignments()
                )
            }));
        }
        if let Some(error) =
            run.trouble.or((run.interrupted && !run.is_stopped).then_some(Error::Interrupted))
        {
            return Err(error);
        }
        if run.running.is_empty() {
            self.halt_if_broken()?;
        }
        self.awaited_by_hand(run.evaluators, run.only_confirms)
            .filter(|_| !was_cut_short)
            .map_or(Ok(()), Err)
    }

    /// Starts a query, or asks for one. Returns whether there may be more to do before the next result.
    fn start_next(&mut self, run: &mut Run) -> Result<bool, Error> {
        let is_rechecking = !self.history.changes.open.is_empty();
        let repeat = if is_rechecking {
            self.transaction(|study| study.next_repeat(run.evaluators))?
        } else {
            None
        };
        if let Some((runs, choice)) = run.to_confirm.take_if(|_| repeat.is_none()) {
            self.transaction(|study| study.start_confirming(runs, choice.as_ref()))?;
        }
        let searches = !run.only_confirms && self.has_room(run.running.values().map(|own| &own.0));
        let mut pending = self.standing_queries();
        // Nothing else starts until the repeats have shown that its result can be used.
        pending.retain(|query| {
            repeat.as_ref().map_or(searches || self.is_confirming(query), |own| own == query)
        });
        let is_due = |query: &&Query| {
            !run.running.contains_key(&query.id) && run.evaluators.can_run(&query.outputs)
        };
        if let Some(query) = pending.iter().find(is_due) {
            let start = Instant::now();
            self.submit(run.evaluators, query)?;
            run.running.insert(query.id, (query.clone(), start));
            return Ok(true);
        }
        let was_confirming = self.confirmations_to_ask() > 0;
        if repeat.is_some() || pending.len() >= run.workers || !(searches || was_confirming) {
            return Ok(false);
        }
        let has_asked = match run.running.is_empty() {
            true => self.ask()?.is_some(),
            false => self.ask_beside(|study| while study.collect(run, Duration::ZERO) {})?,
        };
        // A confirmation that ends early leaves the search to go on.
        Ok(has_asked || was_confirming != (self.confirmations_to_ask() > 0))
    }

    /// Hears the observer, and records an evaluation that ends within `patience`. Returns whether one did.
    fn collect(&mut self, run: &mut Run, patience: Duration) -> bool {
        let (evaluations, failed) = (self.history.evaluations, self.history.failures().count());
        let request = self.request();
        run.called_off |= request.is_some();
        run.is_stopped |= !run.interrupted && request == Some(Request::StopNow);
        if !run.interrupted
            && (run.is_stopped
                || (run.observe)(Progress { evaluations, failed, running: run.running.len() })
                    .is_break())
        {
            run.interrupted = true;
            run.evaluators.stop();
        }
        let finished =
            run.evaluators.finished(if run.interrupted { Duration::ZERO } else { patience });
        let has_finished = finished.is_some();
        if let Some(Finished { id, outcome, time, units, loss }) = finished
            && let Some((query, start)) = run.running.remove(&id)
        {
            match outcome {
                Ok(outcome) => run.unrecorded.push_back((
                    query,
                    outcome,
                    units,
                    time.unwrap_or_else(|| start.elapsed()),
                )),
                Err(error) => {
                    let trouble = match loss {
                        Some(loss) => self.make_up_for(run, id, loss, &error).err(),
                        None => Some(error),
                    };
                    run.trouble = run.trouble.take().or(trouble);
                }
            }
        }
        if let Err(error) = self.record_finished(run) {
            run.trouble.get_or_insert(error);
        }
        has_finished
    }

    /// A job that was lost costs no budget, and is not held against its point.
    fn make_up_for(
        &mut self,
        run: &mut Run,
        id: u64,
        loss: Loss,
        cause: &Error,
    ) -> Result<(), Error> {
        self.catch_up()?;
        run.nothing_to_ask = false;
        if !self.history.pending.contains_key(&id) {
            return Ok(());
        }
        if loss == Loss::Cancelled {
            self.notices.push(format!("query {id} is withdrawn, since {cause}"));
            return self.withdraw(id);
        }
        if *run.lost.entry(id).and_modify(|own| *own += 1).or_insert(1) >= LOST_JOBS {
            return Err(Error::Evaluator(format!(
                "query {id} stays pending, since {LOST_JOBS} jobs in a row gave nothing: {cause}"
            )));
        }
        Ok(())
    }

    /// An evaluation that cannot be written is kept, and tried again next time.
    fn record_finished(&mut self, run: &mut Run) -> Result<(), Error> {
        while let Some((query, outcome, units, time)) = run.unrecorded.front().cloned() {
            self.record_evaluation(&query, outcome, units)?;
            self.note_time(query.id, time);
            run.unrecorded.pop_front();
            let failure =
                self.history.failures().find(|own| own.0.id == query.id).map(|own| own.1.clone());
            run.evaluators.recorded(query.id, failure.is_some());
            run.unreported += 1;
            (run.nothing_to_ask, run.suspect) = (false, !self.broken_streak().is_empty());
            match (self.history.changes.repeats.get(&query.id), failure) {
                (Some(original), Some(error)) => {
                    run.failed_repeats += 1;
                    if run.failed_repeats >= FAILED_REPEATS {
                        return Err(Error::Evaluator(format!(
                            "result {original} cannot be repeated, so the run stops. The last error: {error}"
                        )));
                    }
                }
                (None, None) if !run.keeps_stale && !run.awaits_earlier => {
                    compute(|| self.recheck_if_surprised(&query))?
                }
                _ => {}
            }
            if !run.picked_up.contains(&query.id) {
                self.update_fingerprints(run.evaluators, &query.outputs)?;
            }
        }
        Ok(())
    }

    fn awaited_by_hand(&self, evaluators: &dyn Evaluators, only_confirms: bool) -> Option<Error> {
        let searches = !only_confirms && self.has_room([]);
        let query = self.standing_queries().into_iter().find(|query| {
            !evaluators.can_run(&query.outputs) && (searches || self.is_confirming(query))
        })?;
        let (id, json) = (query.id, serde_json::to_string(&query).unwrap_or_default());
        Some(Error::Evaluator(format!(
            "query {id} needs an answer by hand; tell it, then run again: {json}"
        )))
    }
}
