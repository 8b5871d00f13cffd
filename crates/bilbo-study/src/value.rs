//! What passes between a study and its user.

pub use bilbo_text::Value;

use indexmap::IndexMap;
use serde::{Deserialize, Serialize};

use crate::error::excerpt;

/// Each variable's value, by name.
pub type Point = IndexMap<String, Value>;

/// Some outputs' values, by name.
pub type Values = IndexMap<String, f64>;

/// The unit that a program printed after each value that had one.
pub(crate) type Units = IndexMap<String, String>;

/// A request for one evaluation. Its JSON form is what an evaluator reads.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Query {
    /// Its number in the study, from 1.
    pub id: u64,
    /// The outputs wanted.
    pub outputs: Vec<String>,
    /// Where.
    pub point: Point,
    /// Only in a [`Status`](crate::Status), and only for a batch job.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub job: Option<BatchJob>,
}

impl Query {
    pub(crate) fn new(id: u64, outputs: Vec<String>, point: Point) -> Self {
        Self { id, outputs, point, job: None }
    }
}

/// A query's job, in the scheduler's own words.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct BatchJob {
    /// It is empty if the scheduler never gave one.
    pub id: String,
    /// Such as `PENDING`, `RUNNING` or `COMPLETED`.
    pub state: String,
    /// Why it waits, say.
    pub reason: Option<String>,
}

/// What came of a query.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub enum Outcome {
    /// A value for each output wanted. One that is not finite makes the evaluation a failure.
    Values(Values),
    /// No values, and why.
    Failed(String),
    /// The same values, with more to say of them: their standard errors, or the point at which they
    /// were really measured. That need name only the variables which differ from the query's.
    Observed(Observation),
}

impl Outcome {
    /// What was seen, or why nothing was.
    pub(crate) fn into_result(self) -> Result<Observation, String> {
        match self {
            Self::Values(values) => Ok(Observation::new(Point::new(), values)),
            Self::Observed(seen) => Ok(seen),
            Self::Failed(error) => Err(error),
        }
    }
}

/// Outputs measured at a point.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Observation {
    /// Where.
    pub point: Point,
    /// What was measured.
    pub values: Values,
    /// The standard errors of those values that have their own.
    #[serde(default, skip_serializing_if = "IndexMap::is_empty")]
    pub sds: Values,
}

impl Observation {
    /// `values` measured at `point`.
    pub fn new(point: Point, values: Values) -> Self {
        Self { point, values, sds: Values::new() }
    }

    /// With these standard errors for some of its values.
    #[must_use]
    pub fn with_sds(self, sds: Values) -> Self {
        Self { sds, ..self }
    }

    pub(crate) fn has_any(&self, outputs: &[String]) -> bool {
        outputs.iter().any(|output| self.values.contains_key(output))
    }

    /// Why its standard errors cannot be used, if they cannot.
    pub(crate) fn check_sds(&self) -> Result<(), String> {
        match self.sds.iter().find(|(name, sd)| {
            !(self.values.contains_key(*name) && (0.0..f64::INFINITY).contains(*sd))
        }) {
            Some((name, sd)) if self.values.contains_key(name) => Err(format!(
                "the sd of `{}` is {sd}; it must be a finite number, 0 or more",
                excerpt(name)
            )),
            Some((name, _)) => Err(format!("`{}` has an sd but no value", excerpt(name))),
            None => Ok(()),
        }
    }

    /// `a=1 b=2+-0.1`, as `bilbo tell` takes them.
    pub(crate) fn assignments(&self) -> String {
        let assignment = |(name, value): (&String, &f64)| match self.sds.get(name) {
            Some(sd) => format!("{name}={value:?}+-{sd:?}"),
            None => format!("{name}={value:?}"),
        };
        self.values.iter().map(assignment).collect::<Vec<_>>().join(" ")
    }
}
