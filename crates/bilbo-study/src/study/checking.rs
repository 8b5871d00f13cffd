//! Running each evaluator once, to see whether its outputs are found.

use std::ops::ControlFlow;
use std::path::PathBuf;
use std::time::Duration;

use bilbo_jobs::Report;
use serde::Serialize;

use super::Study;
use crate::error::Error;
use crate::evaluator::{Commands, Evaluators, Finished};
use crate::threads::compute;
use crate::value::{Observation, Query};

/// One trial run of an evaluator.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Check {
    /// What it was asked.
    pub query: Query,
    /// The program and its arguments, with the values filled in.
    pub command: Vec<String>,
    /// Where it ran. A folder of its own is kept.
    pub folder: PathBuf,
    /// Each output, unless the program ended badly.
    pub outputs: Vec<CheckedOutput>,
    /// Why it gave no result, if it gave none.
    pub error: Option<String>,
}

/// What a trial run showed of one output.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct CheckedOutput {
    /// Its name in the study.
    pub name: String,
    /// `None` if it was not found.
    pub value: Option<f64>,
    /// For a person: the line that it came from, or else what was looked for and the nearest miss.
    pub source: String,
}

impl Study {
    /// Runs each evaluator that has a command once. A good result is recorded. A failure is not, so it
    /// costs no budget and says nothing about its point.
    ///
    /// `observe` is called many times a second. If it breaks, the result is [`Error::Interrupted`].
    pub fn check(
        &mut self,
        mut commands: Commands,
        mut observe: impl FnMut() -> ControlFlow<()>,
    ) -> Result<Vec<Check>, Error> {
        self.catch_up()?;
        let mut listed = Vec::from_iter(self.file.evaluators().into_iter().map(<[String]>::to_vec));
        listed.retain(|outputs| commands.can_run(outputs));
        if listed.is_empty() {
            return Err(Error::Invalid(
                "no evaluator has a `command`, so there is nothing to check".into(),
            ));
        }
        let _claim = self.journal.as_ref().map(|journal| journal.claim_run()).transpose()?;
        self.refuse_while_jobs_are_out()?;
        commands.keep_all();
        let prepared = commands.prepare(self.seed(), 1);
        self.notices.extend(commands.take_notices());
        prepared.and_then(|_| self.transaction(|study| study.recheck_edits(&commands)))?;
        let mut checks = Vec::new();
        // An evaluator that has been edited is tried on the repeats that a run would start with.
        while let Some(query) = self.transaction(|study| study.next_repeat(&commands))? {
            listed.retain(|outputs| *outputs != query.outputs);
            checks.push(self.try_out(&mut commands, query, &mut observe)?);
            if checks.iter().any(|own: &Check| own.error.is_some()) {
                return Ok(checks);
            }
        }
        for query in self.queries_for(&listed)? {
            checks.push(self.try_out(&mut commands, query, &mut observe)?);
        }
        self.notices.extend(self.change_warnings().into_iter().map(|own| own.message));
        Ok(checks)
    }

    fn try_out(
        &mut self,
        commands: &mut Commands,
        query: Query,
        mut observe: impl FnMut() -> ControlFlow<()>,
    ) -> Result<Check, Error> {
        commands.start(&query)?;
        let (Finished { outcome, units, .. }, report) = loop {
            let finished = commands.reported(Duration::from_millis(50));
            if observe().is_break() {
                commands.stop();
                commands.reported(Duration::ZERO);
                self.notices.extend(commands.take_notices());
                return Err(Error::Interrupted);
            }
            if let Some(finished) = finished {
                break finished;
            }
        };
        let result = self.accepted(&query, outcome?, units.as_ref());
        match result.clone() {
            Ok(_) if self.history.pending.contains_key(&query.id) => {
                self.answer_query(query.id, result.clone(), &[], units)?;
                self.note_time(query.id, report.time);
                compute(|| self.recheck_if_surprised(&query))?;
            }
            Ok(seen) => drop(
                self.add_observations(vec![Observation { point: query.point.clone(), ..seen }])?,
            ),
            Err(_) => {}
        }
        self.update_fingerprints(commands, &query.outputs)?;
        Ok(Check::new(query, report, result.err()))
    }

    /// A query for each evaluator: one that the study wants anyway, or else one with the id 0 at the
    /// latest point.
    fn queries_for(&mut self, evaluators: &[Vec<String>]) -> Result<Vec<Query>, Error> {
        let wanted = |study: &Self, outputs: &Vec<String>| {
            study.standing_queries().into_iter().find(|query| query.outputs == *outputs)
        };
        for _ in self.standing_queries().len()..self.file.evaluators().len() {
            if evaluators.iter().all(|own| wanted(self, own).is_some()) || self.ask()?.is_none() {
                break;
            }
        }
        let seen = self.history.observations().map(|own| own.point.clone());
        let points =
            Vec::from_iter(seen.chain(self.standing_queries().into_iter().map(|own| own.point)));
        let query = |outputs: &Vec<String>| {
            let all =
                points.iter().rev().map(|point| Query::new(0, outputs.clone(), point.clone()));
            wanted(self, outputs)
                .or_else(|| all.into_iter().find(|query| self.stands(query)))
                .ok_or_else(|| {
                    Error::Invalid("the study has nothing left to ask; raise its budget".into())
                })
        };
        evaluators.iter().map(query).collect()
    }
}

impl Check {
    fn new(query: Query, report: Report, error: Option<String>) -> Self {
        let output = |(name, found)| match found {
            Ok(bilbo_text::Found { value, place, .. }) => {
                CheckedOutput { name, value: Some(value), source: place }
            }
            Err(source) => CheckedOutput { name, value: None, source },
        };
        let outputs = report.outputs.into_iter().map(output).collect();
        Self { query, command: report.command, folder: report.folder, outputs, error }
    }
}
