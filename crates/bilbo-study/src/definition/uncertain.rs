//! The variables that nobody chooses, and how chance draws them.

use serde::{Deserialize, Serialize};

use super::Variable;
use crate::value::Value;

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Uncertain {
    pub variables: Vec<(String, Variable)>,
    /// Each is for the next variable or, if it has rows, for as many as those have values.
    pub distributions: Vec<Distribution>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "snake_case")]
pub(crate) enum Distribution {
    Uniform,
    /// Of the value, or of its logarithm if the variable has `log`.
    Normal {
        mean: f64,
        sd: f64,
    },
    Scenarios {
        rows: Vec<Vec<Value>>,
        weights: Vec<f64>,
    },
}

impl Uncertain {
    pub(crate) fn is_empty(&self) -> bool {
        self.variables.is_empty()
    }

    pub(crate) fn names(&self) -> impl Iterator<Item = &str> {
        self.variables.iter().map(|(name, _)| name.as_str())
    }
}
