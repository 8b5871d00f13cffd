//! What a journal's records add up to.

use std::collections::{BTreeMap, HashSet, VecDeque};

use bilbo_jobs::Handle;
use indexmap::IndexSet;

use super::changes::{Changes, overlap};
use super::record::{Cause, Confirmation, Record, Saved, Settlement, VERSION};
use crate::definition::Definition;
use crate::state::State;
use crate::value::{Observation, Point, Query, Units};

/// Something learnt, in the order in which it was.
#[derive(Debug, Clone)]
pub(crate) enum Event {
    Observed(Observation),
    Failed(Query, String),
}

/// Imported rows are numbered on from here, well clear of any query.
const BEFORE_IMPORTS: u64 = 1_000_000;
/// How many of the optimiser's latest states are kept, to go back to when a result is retracted.
pub(crate) const STATES_KEPT: usize = 32;

/// An event, and what it takes to undo it.
#[derive(Debug, Clone)]
pub(crate) struct Receipt {
    /// Its query's, or its own if it was imported.
    pub id: u64,
    pub event: Event,
    /// The queries that it answered.
    pub queries: Vec<Query>,
    /// The evaluations that it counts as.
    runs: usize,
    /// Only if its values were read from text.
    pub units: Option<Units>,
}

#[derive(Default)]
pub(crate) struct History {
    /// The format of the latest records, unless there are none.
    pub version: Option<u64>,
    /// The last definition recorded, and the seed in force under it.
    pub study: Option<(Definition, u64)>,
    pub receipts: Vec<Receipt>,
    pub pending: BTreeMap<u64, Query>,
    /// The latest job of each pending query that has had one.
    pub jobs: BTreeMap<u64, Handle>,
    /// Each with the number of events at the time.
    pub cancelled: BTreeMap<u64, (Query, usize)>,
    /// Evaluations that the user wants next, each with the number of its `enqueue` record as its id.
    pub queue: Vec<Query>,
    enqueued: u64,
    imported: u64,
    pub retracted: Vec<u64>,
    /// Failures that were the evaluator's fault and not the point's.
    pub excused: HashSet<u64>,
    pub halts: u64,
    pub last_id: u64,
    pub evaluations: usize,
    /// The optimiser's latest states that still apply, each with the number of events that it had seen.
    states: VecDeque<(usize, Saved)>,
    pub verdict: Option<State>,
    /// It stands until the search goes on, or other data come in.
    pub confirmation: Option<Confirmation>,
    /// The variables that were imposed on some query.
    pub imposed: IndexSet<String>,
    /// Each variable that has been given its `was`, with the ids of those points.
    completed: HashSet<(String, u64)>,
    /// Variables that had only one value when they were last in the study.
    pub fixed: Point,
    /// The verdict that stood when the confirmation began.
    pub verdict_to_confirm: Option<State>,
    pub changes: Changes,
}

impl History {
    pub(crate) fn apply(&mut self, record: Record) -> Result<(), String> {
        match (&record, self.version.is_some(), &self.study) {
            (Record::Journal { version: 1..=VERSION }, false, _) => {}
            (Record::Upgrade { version: 2..=VERSION }, true, _) => {}
            (Record::Journal { version }, false, _) | (Record::Upgrade { version }, true, _) => {
                return Err(format!(
                    "the journal has format version {version}; this release reads up to version {VERSION}"
                ));
            }
            (_, false, _) => return Err("a journal must start with its format version".into()),
            (Record::Journal { .. }, true, _) => return Err("a second journal starts here".into()),
            (Record::Study { .. }, ..) | (_, _, Some(_)) => {}
            _ => return Err("this record comes before any study is described".into()),
        }
        match &record {
            Record::Confirm(_) if self.confirmation.is_none() => {
                self.verdict_to_confirm = self.verdict
            }
            Record::Import { observations, answers } if answers.len() >= observations.len() => {}
            Record::Study { .. }
            | Record::Ask { confirming: false, .. }
            | Record::Import { .. } => self.confirmation = None,
            _ => {}
        }
        self.verdict = self.verdict.filter(|_| {
            matches!(
                record,
                Record::Upgrade { .. } | Record::Fingerprint { .. } | Record::Submit { .. }
            )
        });
        match record {
            Record::Journal { version } | Record::Upgrade { version } => {
                self.version = Some(version)
            }
            Record::Study { seed, definition } => {
                self.complete(&definition.was);
                definition.note_fixed(&mut self.fixed);
                self.study = Some((*definition, seed));
                self.states.clear();
            }
            Record::Ask { id, outputs, point, state, enqueued, imposed, repeats, .. } => {
                self.imposed.extend(imposed);
                self.changes.repeats.extend(repeats.map(|original| (id, original)));
                self.ask(Query::new(id, outputs, point), state, enqueued)?
            }
            Record::Submit { id, job } => drop(self.jobs.insert(id, job)),
            Record::Tell { id, values, sds, point, units } => {
                let query = self.awaited(id)?;
                if query.outputs.iter().any(|output| !values.contains_key(output)) {
                    return Err(format!("the answer to query {id} lacks one of its outputs"));
                }
                point.iter().try_for_each(|point| self.check(point))?;
                let seen = Observation {
                    point: point.unwrap_or_else(|| query.point.clone()),
                    values,
                    sds,
                };
                seen.check_sds()?;
                self.receive(Receipt {
                    id,
                    event: Event::Observed(seen),
                    queries: vec![query],
                    runs: 1,
                    units,
                });
            }
            Record::Fail { id, error } => {
                let query = self.awaited(id)?;
                let event = Event::Failed(query.clone(), error);
                // The point has worked before, so the fault is not its own.
                self.excused.extend(self.changes.repeats.contains_key(&id).then_some(id));
                self.receive(Receipt { id, event, queries: vec![query], runs: 1, units: None });
            }
            Record::Import { observations, answers } => self.import(observations, &answers)?,
            Record::Enqueue { point } => {
                self.check(&point)?;
                self.enqueued += 1;
                for evaluator in self
                    .study
                    .iter()
                    .flat_map(|(definition, _)| &definition.evaluators)
                    .filter(|own| !own.cheap)
                {
                    self.queue.push(Query::new(
                        self.enqueued,
                        evaluator.outputs.clone(),
                        point.clone(),
                    ));
                }
            }
            Record::Confirm(confirmation) => {
                self.check(&confirmation.point)?;
                self.confirmation = Some(confirmation);
            }
            Record::Fingerprint { outputs, parts } => self.changes.set_fingerprint(outputs, parts),
            Record::Recheck(recheck) => {
                let is_earlier =
                    |own: &u64| !matches!(recheck.cause, Cause::Surprise { id, .. } if id == *own);
                let earlier = self.receipts.iter().map(|own| own.id).filter(is_earlier).collect();
                self.changes.open.push((recheck, earlier));
            }
            Record::Settle { outputs, results } => self.settle(&outputs, results)?,
            Record::Cancel { id } => {
                self.cancelled.insert(id, (self.awaited(id)?, self.receipts.len()));
                self.pending.remove(&id);
            }
            Record::Retract { id } => self.retract(id)?,
            Record::Halt { ids } => {
                self.excused.extend(ids);
                self.halts += 1;
                self.states.clear();
            }
            Record::Stop { state } => self.verdict = Some(state),
        }
        self.jobs.retain(|id, _| self.pending.contains_key(id));
        Ok(())
    }

    /// Gives each point that was recorded without a variable the value that it `was` then.
    pub(crate) fn complete(&mut self, was: &Point) {
        for (name, value) in was {
            let mut fill = |id: u64, point: &mut Point| {
                if !point.contains_key(name) || self.completed.contains(&(name.clone(), id)) {
                    point.insert(name.clone(), value.clone());
                    self.completed.insert((name.clone(), id));
                }
            };
            for Receipt { id, event, queries, .. } in &mut self.receipts {
                let (Event::Observed(Observation { point, .. })
                | Event::Failed(Query { point, .. }, _)) = event;
                fill(*id, point);
                queries.iter_mut().for_each(|query| fill(query.id, &mut query.point));
            }
            let cancelled = self.cancelled.values_mut().map(|(query, _)| query);
            self.pending
                .values_mut()
                .chain(cancelled)
                .for_each(|query| fill(query.id, &mut query.point));
            // These are numbered on their own, so their numbers are kept clear of the ids.
            self.queue.iter_mut().for_each(|query| fill(!query.id, &mut query.point));
        }
    }

    fn ask(
        &mut self,
        query: Query,
        state: Option<Saved>,
        enqueued: Option<u64>,
    ) -> Result<(), String> {
        if self.last_id.checked_add(1) != Some(query.id) {
            return Err(format!(
                "query {} follows query {}, so a record is missing or repeated",
                query.id, self.last_id
            ));
        }
        self.check(&query.point)?;
        match (enqueued, state) {
            (Some(number), _) => self.queue.retain(|own| {
                own.id != number || !own.outputs.iter().all(|name| query.outputs.contains(name))
            }),
            (None, Some(state)) => self.states.push_back((self.receipts.len(), state)),
            (None, None) if self.changes.repeats.contains_key(&query.id) => {}
            (None, None) => self.states.clear(),
        }
        self.states.drain(..self.states.len().saturating_sub(STATES_KEPT));
        self.last_id = query.id;
        self.pending.insert(query.id, query);
        Ok(())
    }

    fn import(
        &mut self,
        observations: Vec<Observation>,
        answers: &[(u64, usize)],
    ) -> Result<(), String> {
        let is_unfit = |(id, index): &&(u64, usize)| {
            !self.pending.contains_key(id) || *index >= observations.len()
        };
        if let Some((id, _)) = answers.iter().find(is_unfit) {
            return Err(format!("this import cannot answer query {id}"));
        }
        observations.iter().try_for_each(|seen| self.check(&seen.point).and(seen.check_sds()))?;
        for (index, seen) in observations.into_iter().enumerate() {
            let answered = answers.iter().filter(|(_, own)| *own == index);
            let queries: Vec<_> =
                answered.filter_map(|(id, _)| self.pending.get(id).cloned()).collect();
            let evaluators = self.study.iter().flat_map(|(definition, _)| &definition.evaluators);
            // Rows of a cheap version are free, unless they were asked for.
            let is_asked = |outputs: &[String]| queries.iter().any(|own| own.outputs == outputs);
            let runs = evaluators
                .filter(|own| seen.has_any(&own.outputs) && (!own.cheap || is_asked(&own.outputs)))
                .count();
            self.imported += 1;
            let id = BEFORE_IMPORTS + self.imported;
            self.receive(Receipt { id, event: Event::Observed(seen), queries, runs, units: None });
        }
        Ok(())
    }

    fn receive(&mut self, receipt: Receipt) {
        receipt.queries.iter().for_each(|query| drop(self.pending.remove(&query.id)));
        self.evaluations += receipt.runs;
        self.receipts.push(receipt);
    }

    fn retract(&mut self, id: u64) -> Result<(), String> {
        let place =
            self.place_of(id).ok_or_else(|| format!("this retracts {id}, which is no result"))?;
        let Receipt { id, queries, runs, .. } = self.receipts.remove(place);
        self.pending.extend(queries.into_iter().map(|query| (query.id, query)));
        self.excused.remove(&id);
        self.evaluations -= runs;
        self.retracted.push(id);
        self.changes.open.iter_mut().for_each(|(_, earlier)| _ = earlier.remove(&id));
        self.cancelled.values_mut().for_each(|(_, seen)| *seen -= usize::from(*seen > place));
        // What was fitted to the result must go with it.
        self.states.retain(|(seen, _)| *seen <= place);
        Ok(())
    }

    fn settle(&mut self, outputs: &[String], results: Settlement) -> Result<(), String> {
        let earlier = self.changes.settle(outputs, results)?;
        let repeats = &self.changes.repeats;
        self.pending
            .retain(|id, own| !(repeats.contains_key(id) && overlap(&own.outputs, outputs)));
        let goes = |own: &Receipt| match results {
            Settlement::Valid | Settlement::Kept => false,
            Settlement::Withdrawn => earlier.contains(&own.id),
            Settlement::Undone => !earlier.contains(&own.id) && own.id <= BEFORE_IMPORTS,
        };
        let held = self.evaluations;
        self.receipts.retain_mut(|own| {
            let is_gone = goes(own);
            // An imported row may hold other evaluators' values too.
            let (is_own, stays) = match &mut own.event {
                Event::Observed(seen) if is_gone && seen.has_any(outputs) => {
                    [&mut seen.values, &mut seen.sds]
                        .iter_mut()
                        .for_each(|all| all.retain(|name, _| !outputs.contains(name)));
                    (true, own.runs > 1)
                }
                Event::Failed(query, _) if is_gone && overlap(&query.outputs, outputs) => {
                    (true, false)
                }
                _ => (false, true),
            };
            let refund = usize::from(is_own).min(own.runs);
            (own.runs, self.evaluations) = (own.runs - refund, self.evaluations - refund);
            self.retracted.extend((!stays).then_some(own.id));
            stays
        });
        if self.evaluations < held {
            (self.states, self.confirmation) = (VecDeque::new(), None);
            self.cancelled.values_mut().for_each(|(_, seen)| *seen = 0);
        }
        Ok(())
    }

    /// Where the result with this id, or the answer to this query, stands among the receipts.
    pub(crate) fn place_of(&self, id: u64) -> Option<usize> {
        self.receipts
            .iter()
            .rposition(|own| own.id == id || own.queries.iter().any(|query| query.id == id))
    }

    /// The optimiser's latest state, if one still applies.
    pub(crate) fn state(&self) -> Option<&Saved> {
        self.states.back().map(|(_, state)| state)
    }

    fn check(&self, point: &Point) -> Result<(), String> {
        let mut variables = self.study.iter().flat_map(|(definition, _)| definition.variables());
        match variables.find(|(name, _)| !point.contains_key(name)) {
            Some((name, _)) => Err(format!("the point has no `{name}`")),
            None => Ok(()),
        }
    }

    fn awaited(&self, id: u64) -> Result<Query, String> {
        self.pending
            .get(&id)
            .cloned()
            .ok_or_else(|| format!("this answers query {id}, which is not pending"))
    }

    pub(crate) fn events(&self) -> impl DoubleEndedIterator<Item = &Event> {
        self.receipts.iter().map(|receipt| &receipt.event)
    }

    /// Every name that has been asked for or measured as an output.
    pub(crate) fn recorded_outputs(&self) -> Vec<String> {
        let defined = self.study.iter().flat_map(|(definition, _)| definition.output_names());
        let measured = self.observations().flat_map(|seen| seen.values.keys());
        defined.chain(measured).collect::<IndexSet<_>>().into_iter().cloned().collect()
    }

    pub(crate) fn observations(&self) -> impl Iterator<Item = &Observation> {
        self.events().filter_map(|event| {
            if let Event::Observed(observation) = event { Some(observation) } else { None }
        })
    }

    pub(crate) fn failures(&self) -> impl Iterator<Item = (&Query, &String)> {
        self.events().filter_map(|event| {
            if let Event::Failed(query, error) = event { Some((query, error)) } else { None }
        })
    }
}
