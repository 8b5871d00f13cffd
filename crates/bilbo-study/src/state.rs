use serde::{Deserialize, Serialize};

/// Whether a study will go on, and if not, why.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum State {
    /// There is more to evaluate.
    Running,
    /// The budget is spent.
    Budget,
    /// The regret bound is within the tolerance, or nothing is left to learn.
    Converged,
    /// No best response meets the constraints.
    Infeasible,
    /// The outcome surely meets the `target`, or is within the `gap` that was asked for.
    Reached,
}

impl State {
    /// Its name in JSON.
    pub fn name(self) -> &'static str {
        match self {
            Self::Running => "running",
            Self::Budget => "budget",
            Self::Converged => "converged",
            Self::Reached => "reached",
            Self::Infeasible => "infeasible",
        }
    }
}
