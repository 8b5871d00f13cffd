//! Everything that queries depend on. The journal keeps a copy, so its JSON form is a format.

mod changes;
mod constraint;
pub(crate) mod formulas;
mod uncertain;
mod variable;

use indexmap::IndexMap;
use serde::{Deserialize, Serialize};

pub(crate) use constraint::{Bound, Constraint};
pub(crate) use uncertain::{Distribution, Uncertain};
pub(crate) use variable::Variable;

use crate::value::{Point, Value};

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Definition {
    pub method: Method,
    pub seed: u64,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub tolerance: Option<f64>,
    pub upper: Level,
    /// `None` if the evaluators play the follower themselves.
    pub lower: Option<Level>,
    pub epsilon: f64,
    /// Any followers after the first.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub others: Vec<OtherFollower>,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub worst_ties: bool,
    #[serde(default, skip_serializing_if = "IndexMap::is_empty")]
    pub formulas: IndexMap<String, String>,
    pub outputs: IndexMap<String, OutputHints>,
    pub evaluators: Vec<Evaluator>,
    /// Each comes after those of the variables that it rests on.
    #[serde(default, skip_serializing_if = "IndexMap::is_empty")]
    pub conditions: IndexMap<String, When>,
    /// The values of variables in data from before they were added.
    #[serde(default, skip_serializing_if = "IndexMap::is_empty")]
    pub was: Point,
    /// The leader's objectives after the first.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub objectives: Vec<Objective>,
    #[serde(default, skip_serializing_if = "Uncertain::is_empty")]
    pub uncertain: Uncertain,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub max_risk: Option<f64>,
    /// The real output that each cheap one approximates.
    #[serde(default, skip_serializing_if = "IndexMap::is_empty")]
    pub versions: IndexMap<String, String>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Objective {
    pub text: String,
    pub maximize: bool,
}

/// When a variable matters, and where it is held otherwise.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct When {
    pub condition: String,
    pub held: Value,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Method {
    Bilbo,
    BilboPlus,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct OtherFollower {
    pub level: Level,
    pub epsilon: f64,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Level {
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub name: Option<String>,
    /// An output if an evaluator yields one of this name, and otherwise a formula.
    pub objective: String,
    pub maximize: bool,
    pub constraints: Vec<Constraint>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub robust_constraints: Vec<Constraint>,
    /// A list, since their order matters and maps compare without it.
    pub variables: Vec<(String, Variable)>,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct OutputHints {
    pub noise: Option<f64>,
    pub scale: Option<f64>,
    /// Its scatter is real.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub random: bool,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Evaluator {
    pub outputs: Vec<String>,
    /// It is 0 for cheap versions that are only ever imported.
    pub cost: f64,
    /// It yields nothing but cheap versions.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub cheap: bool,
}

impl Level {
    /// The robust ones come last.
    pub(crate) fn all_constraints(&self) -> impl Iterator<Item = &Constraint> {
        self.constraints.iter().chain(&self.robust_constraints)
    }

    pub(crate) fn names(&self) -> impl Iterator<Item = &str> {
        self.variables.iter().map(|(name, _)| name.as_str())
    }
}

impl Definition {
    /// Whether the follower's objective is the leader's, in the other direction.
    pub(crate) fn is_worst_case(&self) -> bool {
        let Level { objective, maximize, .. } = &self.upper;
        self.lower
            .as_ref()
            .is_some_and(|own| own.objective == *objective && own.maximize != *maximize)
    }

    /// Whether this is a worst-case design with measured constraints, none of them robust.
    pub(crate) fn may_want_robust_constraints(&self) -> bool {
        let Level { constraints, robust_constraints, .. } = &self.upper;
        let measured = self.evaluators.iter().flat_map(|own| &own.outputs).count();
        self.is_worst_case()
            && measured > 1
            && !constraints.is_empty()
            && robust_constraints.is_empty()
    }

    pub(crate) fn followers(&self) -> impl Iterator<Item = &Level> {
        self.lower.iter().chain(self.others.iter().map(|other| &other.level))
    }

    pub(crate) fn is_game(&self) -> bool {
        !self.others.is_empty()
    }

    /// Each level, with what it is called in a sentence.
    pub(crate) fn levels(&self) -> impl Iterator<Item = (String, &Level)> {
        let followers = self.followers().zip(1..).map(|(level, number)| {
            let usual =
                if self.is_game() { format!("follower {number}") } else { "follower".into() };
            (level.name.clone().unwrap_or(usual), level)
        });
        [("leader".to_owned(), &self.upper)].into_iter().chain(followers)
    }

    pub(crate) fn variables(&self) -> impl Iterator<Item = &(String, Variable)> {
        self.upper_variables().chain(self.lower_variables())
    }

    /// Those that are set before the followers respond: the leader's, and then the uncertain ones.
    pub(crate) fn upper_variables(&self) -> impl Iterator<Item = &(String, Variable)> {
        self.upper.variables.iter().chain(&self.uncertain.variables)
    }

    pub(crate) fn variable(&self, name: &str) -> Option<&Variable> {
        self.variables().find(|(own, _)| own == name).map(|(_, variable)| variable)
    }

    pub(crate) fn lower_variables(&self) -> impl Iterator<Item = &(String, Variable)> {
        self.followers().flat_map(|level| &level.variables)
    }

    /// Every output that an evaluator yields.
    pub(crate) fn output_names(&self) -> impl Iterator<Item = &String> {
        self.evaluators.iter().flat_map(|evaluator| &evaluator.outputs)
    }

    pub(crate) fn is_output(&self, name: &str) -> bool {
        self.output_names().any(|output| output == name)
    }

    /// The evaluators in the optimiser's order, where the cheap ones come last.
    pub(crate) fn ordered_evaluators(&self) -> impl Iterator<Item = &Evaluator> {
        [false, true]
            .into_iter()
            .flat_map(|cheap| self.evaluators.iter().filter(move |own| own.cheap == cheap))
    }

    /// The evaluator that yields all of `outputs`.
    pub(crate) fn evaluator_of(&self, outputs: &[String]) -> Option<usize> {
        self.evaluators
            .iter()
            .position(|evaluator| outputs.iter().all(|output| evaluator.outputs.contains(output)))
    }
}
