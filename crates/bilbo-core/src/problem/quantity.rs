//! The names of a problem's functions, and how each is related to what is measured.

use serde::{Deserialize, Serialize};

use super::formula::Shared;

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
    /// One of the [extra](super::Description::with_extras) quantities, numbered from 0.
    Extra(usize),
}

impl From<Function> for Quantity {
    fn from(function: Function) -> Self {
        Self::Function(function)
    }
}

impl Quantity {
    pub(crate) fn is_constraint(self) -> bool {
        matches!(self, Self::Function(function) if function.is_constraint())
    }
}

/// Names an evaluator: something that, run once at a point, yields one or more functions.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct EvaluatorId(pub usize);

/// What is known of one quantity's values beforehand.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(crate) struct Units {
    pub noise: Option<f64>,
    pub scale: Option<f64>,
}

/// Where a quantity's values come from.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) enum Origin {
    /// An output of its own.
    #[default]
    Measured,
    /// `sign` × the quantity with the index `earlier`, plus `offset`.
    Repeat {
        earlier: usize,
        sign: f64,
        offset: f64,
    },
    Formula(Shared),
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Entry {
    pub quantity: Quantity,
    pub origin: Origin,
    pub units: Units,
    /// It is a constraint that must be exactly 0.
    pub equality: bool,
    /// It is a constraint that must hold at every z open to the follower.
    pub robust: bool,
}

impl Entry {
    pub(super) fn measured(quantity: Quantity) -> Self {
        Self {
            quantity,
            origin: Origin::Measured,
            units: Units::default(),
            equality: false,
            robust: false,
        }
    }

    pub(crate) fn formula(&self) -> Option<&Shared> {
        if let Origin::Formula(formula) = &self.origin { Some(formula) } else { None }
    }
}

/// How a quantity follows from the output that it uses: `sign` × output + `offset`.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Link {
    /// Outputs are numbered in the order of the quantities that they equal.
    pub output: usize,
    pub sign: f64,
    pub offset: f64,
    pub evaluator: EvaluatorId,
}

impl Link {
    pub(crate) fn same_as(output: usize, evaluator: EvaluatorId) -> Self {
        Self { output, sign: 1.0, offset: 0.0, evaluator }
    }

    pub(crate) fn function(&self, output: f64) -> f64 {
        self.sign * output + self.offset
    }

    pub(crate) fn output(&self, function: f64) -> f64 {
        (self.sign * (function - self.offset)).clamp(f64::MIN, f64::MAX)
    }
}
