//! Choosing the next query, and the user's say in that.

use std::sync::mpsc::{RecvTimeoutError, channel};
use std::time::Duration;

use bilbo_core::{Step, Stop, Strategy};

use super::Study;
use super::imposing::Imposed;
use super::optimiser::{Optimiser, core_query};
use crate::error::Error;
use crate::journal::{Confirmation, Record, Saved};
use crate::state::State;
use crate::threads::compute;
use crate::value::{Point, Query};

/// For this many results after a query is cancelled, the search looks elsewhere if it can.
const AVOIDED_FOR: usize = 10;
/// How often a run looks for results while a query is being chosen.
const TICK: Duration = Duration::from_millis(5);

/// What an ask comes to before the optimiser is consulted.
enum Plan {
    Done(Option<Query>),
    Consult(Box<Question>),
}

/// All that the optimiser needs for one step, so that it can work apart from the study.
struct Question {
    /// Taken out of the study, so that an ask which cannot be recorded leaves no trace in it.
    optimiser: Optimiser,
    id: u64,
    pending: Vec<bilbo_core::Query>,
    /// Lately cancelled queries count as pending, or the very same one would come straight back.
    avoided: Vec<bilbo_core::Query>,
    imposed: Imposed,
    confirming: Option<(Confirmation, bilbo_core::Point)>,
}

impl Question {
    fn step(&mut self) -> Result<Step, Error> {
        let Self { optimiser, pending, avoided, imposed, confirming, .. } = self;
        if let Some((_, held)) = confirming {
            return Ok(optimiser.bilbo.ask_to_confirm(held, pending)?);
        }
        let mut ask = |pending: &[bilbo_core::Query]| match imposed.values.is_empty() {
            true => optimiser.bilbo.ask(pending),
            false => optimiser.bilbo.ask_given(&imposed.coordinates, pending),
        };
        let step = match ask(&[&pending[..], avoided].concat()) {
            Ok(Step::Wait) if !avoided.is_empty() => ask(pending),
            step => step,
        };
        step.map_err(|error| imposed.explain(error, optimiser))
    }
}

impl Study {
    /// Records and returns a new query.
    ///
    /// There is none when the budget is taken up, when the study has reached a verdict, or when
    /// nothing more is worth asking until a pending query is answered. The queries of a
    /// [confirmation](super::RunOptions::confirming) come first, and may go past the budget.
    pub fn ask(&mut self) -> Result<Option<Query>, Error> {
        self.ask_given(&Point::new())
    }

    /// As [`ask`](Self::ask), when some of the leader's variables cannot be chosen today. The query has
    /// these `imposed` values, and the models learn across them. A number may be given as text.
    pub fn ask_given(&mut self, imposed: &Point) -> Result<Option<Query>, Error> {
        compute(|| {
            self.transaction(|study| match study.plan(study.imposed(imposed)?)? {
                Plan::Done(query) => Ok(query),
                Plan::Consult(mut question) => {
                    question.step().and_then(|step| study.accept(*question, step))
                }
            })
        })
    }

    /// As [`ask`](Self::ask), calling `meanwhile` often, so that results need not wait for the models. Returns
    /// whether it has asked, or should be tried again since the study has changed.
    pub(super) fn ask_beside(
        &mut self,
        mut meanwhile: impl FnMut(&mut Self),
    ) -> Result<bool, Error> {
        let mut question =
            match compute(|| self.transaction(|study| study.plan(Imposed::default())))? {
                Plan::Done(query) => return Ok(query.is_some()),
                Plan::Consult(question) => question,
            };
        let (results, reloads, last_id) =
            (self.history.receipts.len(), self.reloads, self.history.last_id);
        self.lent = Some(question.optimiser.last_beliefs());
        let step = std::thread::scope(|scope| {
            let ((sender, receiver), question) = (channel(), &mut question);
            std::thread::Builder::new()
                .spawn_scoped(scope, move || sender.send(compute(|| question.step())))
                .ok()?;
            loop {
                match receiver.recv_timeout(TICK) {
                    Err(RecvTimeoutError::Timeout) => meanwhile(self),
                    step => return step.ok(),
                }
            }
        });
        self.lent = None;
        let step = step.unwrap_or_else(|| compute(|| question.step()))?;
        self.transaction(|study| {
            let has_news = study.history.receipts.len() != results;
            if (study.reloads, study.history.last_id) != (reloads, last_id) {
                return Ok(true);
            }
            if has_news && !matches!(step, Step::Evaluate(_)) {
                study.optimiser = Some(question.optimiser);
                return Ok(true);
            }
            Ok(study.accept(*question, step)?.is_some())
        })
    }

    fn plan(&mut self, imposed: Imposed) -> Result<Plan, Error> {
        if self
            .confirmation()
            .is_some_and(|own| self.confirmations_left() > 0 && !imposed.allows(&own.point))
        {
            return Err(Error::Invalid(
                "a confirmation at other values is under way; finish it first".into(),
            ));
        }
        let (pending, id) = (self.standing_queries(), self.history.last_id + 1);
        let confirming = self.confirmation().filter(|_| self.confirmations_to_ask() > 0).cloned();
        if confirming.is_none() {
            // An ordinary query would end a confirmation before its last results are in.
            if self.confirmations_left() > 0
                || (imposed.values.is_empty() && self.verdict().is_some())
                || !self.has_room(&pending)
            {
                return Ok(Plan::Done(None));
            }
            let enqueued = self.enqueued().find(|query| imposed.allows(&query.point)).cloned();
            if let Some(Query { id: number, outputs, point, .. }) = enqueued {
                // Evaluators may have been joined since, and one run then serves for all of them.
                let definition = &self.file.definition;
                let outputs = definition
                    .evaluator_of(&outputs)
                    .map_or(outputs, |own| definition.evaluators[own].outputs.clone());
                let (enqueued, imposed) = (Some(number), imposed.values.keys().cloned().collect());
                self.record(Record::Ask {
                    id,
                    outputs,
                    point,
                    state: None,
                    enqueued,
                    confirming: false,
                    imposed,
                    repeats: None,
                })?;
                return Ok(Plan::Done(self.history.pending.get(&id).cloned()));
            }
            if imposed.values.is_empty() && self.has_reached_goal()? {
                return Ok(Plan::Done(None));
            }
        }
        let (optimiser, definition) = (self.take_optimiser()?, &self.file.definition);
        let is_recent =
            |(_, seen): &&(Query, usize)| self.history.receipts.len() < seen + AVOIDED_FOR;
        let avoided = self.history.cancelled.values().filter(is_recent);
        Ok(Plan::Consult(Box::new(Question {
            optimiser,
            id,
            pending: pending.iter().filter_map(|query| core_query(definition, query)).collect(),
            avoided: avoided.filter_map(|(query, _)| core_query(definition, query)).collect(),
            imposed,
            confirming: confirming
                .map(|own| definition.to_unit(&own.point).map(|held| (own, held)))
                .transpose()?,
        })))
    }

    /// Records what the optimiser has made of a question.
    fn accept(&mut self, question: Question, step: Step) -> Result<Option<Query>, Error> {
        let Question { optimiser, id, imposed, confirming, .. } = question;
        match (step, confirming) {
            (Step::Evaluate(query), Some((own, _))) => {
                self.record_ask(&optimiser, &query, self.leaders_part(&own.point), true)?
            }
            (Step::Evaluate(query), None) => {
                self.record_ask(&optimiser, &query, imposed.values, false)?
            }
            // A confirmation ends early if nothing is left to learn.
            (_, Some(_)) => self.end_idle_confirmation()?,
            // This says nothing of other values, so it is no verdict on the study.
            (Step::Stop(stop), _) if !imposed.values.is_empty() => {
                let finding = if stop == Stop::Converged {
                    "nothing is left to learn"
                } else {
                    "no choice seems feasible"
                };
                self.notices.push(format!("with {}, {finding}", imposed.describe()))
            }
            (Step::Stop(Stop::Failing), _) => {
                let ids = self.history.failures().map(|(query, _)| query.id).collect();
                self.record(Record::Halt { ids })?;
                return Err(Error::Evaluator(
                    "every point left to try has failed; mend the evaluator, then go on".into(),
                ));
            }
            (Step::Stop(Stop::Infeasible), _) => {
                self.record(Record::Stop { state: State::Infeasible })?
            }
            (Step::Stop(_), _) => self.record(Record::Stop { state: State::Converged })?,
            _ => {}
        }
        self.optimiser = Some(optimiser);
        Ok(self.history.pending.get(&id).cloned())
    }

    /// Records the optimiser's `query` and its state. The `held` values are kept to the last digit.
    fn record_ask(
        &mut self,
        optimiser: &Optimiser,
        query: &bilbo_core::Query,
        held: Point,
        confirming: bool,
    ) -> Result<(), Error> {
        let definition = &self.file.definition;
        let outputs = definition
            .ordered_evaluators()
            .nth(query.evaluator.0)
            .map_or(Vec::new(), |own| own.outputs.clone());
        let mut point = definition.to_user(optimiser.bilbo.description().space(), &query.point);
        let imposed = held.keys().filter(|_| !confirming).cloned().collect();
        point.extend(held);
        definition.hold_inactive(optimiser.bilbo.description().space(), &mut point);
        let (id, state) = (self.history.last_id + 1, Saved::of(&optimiser.bilbo.snapshot()));
        self.record(Record::Ask {
            id,
            outputs,
            point,
            state,
            enqueued: None,
            confirming,
            imposed,
            repeats: None,
        })
    }

    /// The evaluations that were [enqueued](Self::enqueue), have not yet been asked, and are still allowed.
    pub(super) fn enqueued(&self) -> impl Iterator<Item = &Query> {
        self.history.queue.iter().filter(|query| self.stands(query))
    }

    /// Has every evaluator run at `point` next, after any pending queries and within the budget. It must be
    /// a point that the study could have chosen itself. A number may be given as text.
    pub fn enqueue(&mut self, point: &Point) -> Result<(), Error> {
        self.transaction(|study| {
            let definition = &study.file.definition;
            let point = definition.whole_point(point)?;
            let unit = definition.to_unit_within_bounds(&point)?;
            definition
                .variables()
                .try_for_each(|(name, own)| own.check_on_grid(name, &point[name]))?;
            if let Some(constraint) = study.broken_at(&unit)? {
                let text = definition.layout()?.text_of(constraint).to_owned();
                let hint = if text.contains("==") && !text.contains(['"', '\'']) {
                    "; it must hold to 9 digits, so rounded values may not do"
                } else {
                    ""
                };
                return Err(Error::Invalid(format!(
                    "this point breaks the constraint `{text}`{hint}"
                )));
            }
            study.record(Record::Enqueue { point })?;
            let needed = study.history.evaluations
                + study.standing_queries().len()
                + study.enqueued().count();
            study.notices.extend((needed > study.file.budget).then(|| {
                format!("what is enqueued will wait until the budget is raised to {needed}")
            }));
            Ok(())
        })
    }

    /// Withdraws the pending query `id`. That costs no budget, and says nothing about its point.
    /// Its job is cancelled too, if it has a folder.
    pub fn cancel(&mut self, id: u64) -> Result<(), Error> {
        self.catch_up()?;
        let job = self.history.jobs.get(&id).map(|own| own.files(&self.file.runs));
        let is_confirming =
            self.history.pending.get(&id).is_some_and(|own| self.is_confirming(own));
        self.withdraw(id)?;
        if is_confirming {
            self.transaction(Self::end_idle_confirmation)?;
        }
        let failure = bilbo_jobs::cancel(job.as_slice()).err();
        self.notices
            .extend(failure.map(|own| format!("its job may still be running, since {own}")));
        Ok(())
    }

    pub(super) fn withdraw(&mut self, id: u64) -> Result<(), Error> {
        self.transaction(|study| match study.history.place_of(id) {
            _ if study.history.cancelled.contains_key(&id) => Ok(()),
            Some(_) => {
                Err(Error::Invalid(format!("{id} has a result already; retract that first")))
            }
            None if study.history.pending.contains_key(&id) => {
                study.optimiser = None;
                study.record(Record::Cancel { id })
            }
            None => Err(Error::Invalid(format!("there is no query {id}"))),
        })
    }
}
