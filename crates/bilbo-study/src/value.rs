//! What passes between a study and its user.

use std::fmt;

use indexmap::IndexMap;
use serde::{Deserialize, Serialize};

/// The value of one variable.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(untagged)]
#[non_exhaustive]
pub enum Value {
    /// A whole number.
    Integer(i64),
    /// Any other number.
    Real(f64),
    /// One of a list of labels.
    Label(String),
    /// Yes or no.
    Bool(bool),
}

impl Value {
    /// The number, unless this is a label. False is 0 and true is 1.
    pub fn as_f64(&self) -> Option<f64> {
        match self {
            Self::Integer(number) => Some(*number as f64),
            Self::Real(number) => Some(*number),
            Self::Bool(flag) => Some(f64::from(*flag)),
            Self::Label(_) => None,
        }
    }
}

impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Integer(number) => number.fmt(f),
            // The debug form is the shortest that reads back exactly, with an exponent if need be.
            Self::Real(number) => write!(f, "{number:?}"),
            Self::Label(label) => label.fmt(f),
            Self::Bool(flag) => flag.fmt(f),
        }
    }
}

/// Each variable's value, by name.
pub type Point = IndexMap<String, Value>;

/// Some outputs' values, by name.
pub type Values = IndexMap<String, f64>;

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
}

/// What came of a query.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub enum Outcome {
    /// A value for each output wanted. One that is not finite makes the evaluation a failure.
    Values(Values),
    /// No values, and why.
    Failed(String),
}

/// Outputs measured at a point.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Observation {
    /// Where.
    pub point: Point,
    /// What was measured.
    pub values: Values,
}

impl Observation {
    /// `values` measured at `point`.
    pub fn new(point: Point, values: Values) -> Self {
        Self { point, values }
    }
}

/// `a=1 b=2`, as `bilbo tell` takes them.
pub(crate) fn assignments(values: &Values) -> String {
    values.iter().map(|(name, value)| format!("{name}={value:?}")).collect::<Vec<_>>().join(" ")
}
