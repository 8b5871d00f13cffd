//! Where a study stands.

use bilbo_core::{Bilbo, Strategy};
use indexmap::IndexMap;
use serde::Serialize;

use super::Study;
use crate::error::Error;
use crate::state::State;
use crate::value::{Point, Query};

/// A summary of a study. Its JSON form is what `bilbo status --json` prints.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Status {
    /// Whether it will go on.
    pub state: State,
    /// Evaluator runs so far, failed and imported ones included.
    pub evaluations: usize,
    /// Those that failed.
    pub failed: usize,
    /// Queries that await an answer.
    pub pending: usize,
    /// The best answer so far.
    pub recommendation: Option<Recommendation>,
    /// The evaluations allowed.
    pub budget: usize,
    /// The queries that await an answer.
    pub pending_queries: Vec<Query>,
}

/// The leader's best choice, with the follower's response.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Recommendation {
    /// Every variable's value.
    pub point: Point,
    /// What is expected there of each objective and constraint.
    pub outputs: IndexMap<String, Estimate>,
    /// The model's bound on the summed regret, in output scales.
    pub regret_bound: Option<f64>,
}

/// What is believed of one output, in its own units.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Estimate {
    /// The expected value.
    pub mean: f64,
    /// The uncertainty of that value, without the noise of a single evaluation.
    pub sd: f64,
}

/// An evaluation that gave no values.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Failure {
    /// What was asked.
    pub query: Query,
    /// What went wrong.
    pub error: String,
}

impl Study {
    /// Where the study stands. This writes nothing, and has no effect on later queries.
    pub fn status(&mut self) -> Result<Status, Error> {
        self.catch_up()?;
        let (evaluations, budget, pending_queries) =
            (self.history.evaluations, self.file.budget, self.standing_queries());
        let state = self.verdict().unwrap_or(if evaluations >= budget {
            State::Budget
        } else {
            State::Running
        });
        let optimiser = self.take_optimiser()?;
        let recommendation =
            if state == State::Infeasible { None } else { self.recommendation(&optimiser.bilbo)? };
        self.optimiser = Some(optimiser);
        let (failed, pending) = (self.history.failures().count(), pending_queries.len());
        Ok(Status { state, evaluations, failed, pending, recommendation, budget, pending_queries })
    }

    /// The failed evaluations, oldest first.
    pub fn failures(&mut self) -> Result<Vec<Failure>, Error> {
        self.catch_up()?;
        Ok(self
            .history
            .failures()
            .map(|(query, error)| Failure { query: query.clone(), error: error.clone() })
            .collect())
    }

    pub(crate) fn recommendation(&self, bilbo: &Bilbo) -> Result<Option<Recommendation>, Error> {
        let Some(answer) = bilbo.recommend()? else { return Ok(None) };
        let definition = &self.file.definition;
        let mut outputs = IndexMap::new();
        for (role, (_, estimate)) in definition.roles().iter().zip(&answer.estimates) {
            outputs
                .entry(role.output.to_owned())
                .or_insert(Estimate { mean: role.to_output(estimate.mean), sd: estimate.sd });
        }
        let point = definition.to_user(bilbo.description().space(), &answer.point);
        Ok(Some(Recommendation { point, outputs, regret_bound: answer.regret_bound }))
    }
}
