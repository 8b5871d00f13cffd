//! The names of a problem's functions and evaluators.

use serde::{Deserialize, Serialize};

/// One black-box function. Objectives are maximised, and a constraint holds at ≥ 0.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Function {
    /// The leader's objective F.
    Upper,
    /// The follower's objective f.
    Lower,
    /// One of the leader's constraints, numbered from 0.
    UpperConstraint(usize),
    /// One of the follower's constraints, numbered from 0.
    LowerConstraint(usize),
}

impl Function {
    /// Whether this is a constraint.
    pub fn is_constraint(self) -> bool {
        matches!(self, Self::UpperConstraint(_) | Self::LowerConstraint(_))
    }

    /// Whether this belongs to the follower's problem.
    pub fn is_lower_level(self) -> bool {
        matches!(self, Self::Lower | Self::LowerConstraint(_))
    }
}

/// Anything that has a value at each point.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Quantity {
    /// An objective or a constraint.
    Function(Function),
    /// One of the [extra](crate::Description::with_extras) quantities, numbered from 0.
    Extra(usize),
    /// One of the [statistics](crate::Description::with_statistic), numbered from 0. It has one value for each choice of the leader's.
    Statistic(usize),
    /// A cheap version of another quantity, numbered from 0.
    #[doc(hidden)]
    Cheap(usize),
}

impl From<Function> for Quantity {
    fn from(function: Function) -> Self {
        Self::Function(function)
    }
}

#[doc(hidden)]
impl Quantity {
    pub fn is_constraint(self) -> bool {
        matches!(self, Self::Function(function) if function.is_constraint())
    }
}

/// Names an evaluator: something that, run once at a point, yields one or more functions.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct EvaluatorId(pub usize);
