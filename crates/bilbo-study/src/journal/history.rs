//! What a journal's records add up to.

use std::collections::{BTreeMap, HashMap, HashSet};

use indexmap::IndexSet;

use super::record::{Record, VERSION};
use crate::file::Definition;
use crate::state::State;
use crate::value::{Observation, Point, Query};

/// Something learnt, in the order in which it was.
#[derive(Debug, Clone)]
pub(crate) enum Event {
    Observed(Observation),
    Failed(Query, String),
}

#[derive(Default)]
pub(crate) struct History {
    /// The format of the latest records, unless there are none.
    pub version: Option<u64>,
    /// The last definition recorded, and the seed in force under it.
    pub study: Option<(Definition, u64)>,
    pub events: Vec<Event>,
    pub pending: BTreeMap<u64, Query>,
    /// Each answered query's place in `events`.
    pub answered: HashMap<u64, usize>,
    /// Failures that were the evaluator's fault and not the point's.
    pub excused: HashSet<u64>,
    pub halts: u64,
    pub last_id: u64,
    pub evaluations: usize,
    /// The optimiser's latest state, while it still applies.
    pub state: Option<serde_json::Value>,
    pub verdict: Option<State>,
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
        self.verdict = self.verdict.filter(|_| matches!(record, Record::Upgrade { .. }));
        match record {
            Record::Journal { version } | Record::Upgrade { version } => {
                self.version = Some(version)
            }
            Record::Study { seed, definition } => {
                (self.study, self.state) = (Some((*definition, seed)), None)
            }
            Record::Ask { id, outputs, point, state } => {
                if self.last_id.checked_add(1) != Some(id) {
                    return Err(format!(
                        "query {id} follows query {}, so a record is missing or repeated",
                        self.last_id
                    ));
                }
                self.check(&point)?;
                self.pending.insert(id, Query { id, outputs, point });
                (self.last_id, self.state) = (id, state);
            }
            Record::Tell { id, values } => {
                if self.pending.get(&id).is_some_and(|query| {
                    query.outputs.iter().any(|output| !values.contains_key(output))
                }) {
                    return Err(format!("the answer to query {id} lacks one of its outputs"));
                }
                self.answer(id, |query| {
                    Event::Observed(Observation { point: query.point, values })
                })?;
            }
            Record::Fail { id, error } => self.answer(id, |query| Event::Failed(query, error))?,
            Record::Import { observations, answers } => {
                if let Some((id, _)) = answers.iter().find(|(id, index)| {
                    !self.pending.contains_key(id) || *index >= observations.len()
                }) {
                    return Err(format!("this import cannot answer query {id}"));
                }
                observations.iter().try_for_each(|observation| self.check(&observation.point))?;
                for (id, index) in answers {
                    self.pending.remove(&id);
                    self.answered.insert(id, self.events.len() + index);
                }
                for observation in observations {
                    let evaluators =
                        self.study.iter().flat_map(|(definition, _)| &definition.evaluators);
                    let runs = evaluators.filter(|e| {
                        e.outputs.iter().any(|output| observation.values.contains_key(output))
                    });
                    self.evaluations += runs.count();
                    self.events.push(Event::Observed(observation));
                }
            }
            Record::Halt { ids } => {
                self.excused.extend(ids);
                (self.halts, self.state) = (self.halts + 1, None);
            }
            Record::Stop { state } => self.verdict = Some(state),
        }
        Ok(())
    }

    fn check(&self, point: &Point) -> Result<(), String> {
        let mut variables = self.study.iter().flat_map(|(definition, _)| definition.variables());
        match variables.find(|(name, _)| !point.contains_key(name)) {
            Some((name, _)) => Err(format!("the point has no `{name}`")),
            None => Ok(()),
        }
    }

    fn answer(&mut self, id: u64, event: impl FnOnce(Query) -> Event) -> Result<(), String> {
        let query = self
            .pending
            .remove(&id)
            .ok_or_else(|| format!("this answers query {id}, which is not pending"))?;
        self.answered.insert(id, self.events.len());
        self.events.push(event(query));
        self.evaluations += 1;
        Ok(())
    }

    /// Every name that has been asked for or measured as an output.
    pub(crate) fn recorded_outputs(&self) -> Vec<String> {
        let defined = self.study.iter().flat_map(|(definition, _)| definition.output_names());
        let measured = self.observations().flat_map(|seen| seen.values.keys());
        defined.chain(measured).collect::<IndexSet<_>>().into_iter().cloned().collect()
    }

    pub(crate) fn observations(&self) -> impl Iterator<Item = &Observation> {
        self.events.iter().filter_map(|event| {
            if let Event::Observed(observation) = event { Some(observation) } else { None }
        })
    }

    pub(crate) fn failures(&self) -> impl Iterator<Item = (&Query, &String)> {
        self.events.iter().filter_map(|event| {
            if let Event::Failed(query, error) = event { Some((query, error)) } else { None }
        })
    }
}
