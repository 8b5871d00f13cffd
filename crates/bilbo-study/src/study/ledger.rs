//! What a study holds, and what that took.

use std::time::Duration;

use serde::Serialize;

use super::Study;
use crate::error::Error;
use crate::journal::{Event, Journal, Receipt, Times};
use crate::value::{Point, Values};

/// One result that a study holds: an answer, a failure or an imported row.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Entry {
    /// What [`Study::retract`] takes: its query's id, or for an imported row a number from 1,000,001.
    pub id: u64,
    /// Where it was measured.
    pub point: Point,
    /// What was measured: nothing, if it failed.
    pub values: Values,
    /// The standard errors of those values that have their own.
    pub sds: Values,
    /// Why it failed, if it did.
    pub error: Option<String>,
    /// How long it took, if a run timed it.
    pub seconds: Option<f64>,
}

/// What has gone on one evaluator.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Spending {
    /// What it yields.
    pub outputs: Vec<String>,
    /// Its runs, failed and imported ones included.
    pub evaluations: usize,
    /// Those that failed.
    pub failed: usize,
    /// Its `cost` times its runs. Imported rows of a cheap version are free.
    pub cost: f64,
    /// Its queries that await an answer.
    pub pending: usize,
    /// The time of those runs that were timed, summed. Answers told by hand or imported have none.
    /// It is left out of JSON and of comparisons, so that the same seed gives the same status.
    #[serde(skip)]
    pub seconds: f64,
}

impl PartialEq for Spending {
    fn eq(&self, other: &Self) -> bool {
        let counts = |own: &Self| [own.evaluations, own.failed, own.pending];
        self.outputs == other.outputs && counts(self) == counts(other)
    }
}

impl Study {
    /// Every result, with its id, oldest first.
    pub fn results(&mut self) -> Result<Vec<Entry>, Error> {
        self.catch_up()?;
        let times = self.times();
        let entry = |Receipt { id, event, .. }: &Receipt| {
            let (point, values, sds, error) = match event.clone() {
                Event::Observed(seen) => (seen.point, seen.values, seen.sds, None),
                Event::Failed(query, error) => {
                    (query.point, Values::new(), Values::new(), Some(error))
                }
            };
            Entry { id: *id, point, values, sds, error, seconds: times.get(id).copied() }
        };
        Ok(self.history.receipts.iter().map(entry).collect())
    }

    fn times(&self) -> Times {
        self.journal.as_ref().map_or_else(|| self.unwritten_times.clone(), Journal::times)
    }

    pub(super) fn note_time(&mut self, id: u64, time: Duration) {
        let seconds = time.as_micros() as f64 / 1e6;
        match &self.journal {
            Some(journal) => journal.note_time(id, seconds),
            None => drop(self.unwritten_times.insert(id, seconds)),
        }
    }

    pub(super) fn spending(&self) -> Vec<Spending> {
        let (pending, times) = (self.standing_queries(), self.times());
        let spending = |outputs: &[String]| {
            let shares = |others: &[String]| others.iter().any(|other| outputs.contains(other));
            let is_own = |receipt: &&Receipt| match &receipt.event {
                Event::Observed(seen) => seen.has_any(outputs),
                Event::Failed(query, _) => shares(&query.outputs),
            };
            let own = || self.history.receipts.iter().filter(is_own);
            let seconds =
                own().filter_map(|receipt| times.get(&receipt.id)).fold(0.0, |sum, own| sum + own);
            Spending {
                outputs: outputs.to_vec(),
                evaluations: own().count(),
                cost: self.cost_of(outputs),
                failed: own().filter(|receipt| matches!(receipt.event, Event::Failed(..))).count(),
                pending: pending.iter().filter(|query| shares(&query.outputs)).count(),
                seconds: (seconds * 1e6).round() / 1e6,
            }
        };
        self.file.evaluators().into_iter().map(spending).collect()
    }
}
