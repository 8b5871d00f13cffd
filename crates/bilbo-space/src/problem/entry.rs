//! How each quantity is related to what is measured.

use crate::formula::Shared;
use crate::function::{EvaluatorId, Quantity};

/// What is known of one quantity's values beforehand.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Units {
    pub noise: Option<f64>,
    pub scale: Option<f64>,
}

/// Where a quantity's values come from.
#[derive(Debug, Clone, Default, PartialEq)]
pub enum Origin {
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
pub struct Entry {
    pub quantity: Quantity,
    pub origin: Origin,
    pub units: Units,
    /// It is a constraint that must be exactly 0.
    pub equality: bool,
    /// It is a constraint that must hold at every z open to the follower.
    pub robust: bool,
    /// Its scatter is real.
    pub random: bool,
    /// Its formula, if that uses statistics. The origin then has what it comes to in one case.
    pub summary: Option<Shared>,
}

impl Entry {
    pub(super) fn measured(quantity: Quantity) -> Self {
        Self {
            quantity,
            origin: Origin::Measured,
            units: Units::default(),
            equality: false,
            robust: false,
            random: false,
            summary: None,
        }
    }

    pub fn formula(&self) -> Option<&Shared> {
        if let Origin::Formula(formula) = &self.origin { Some(formula) } else { None }
    }
}

/// How a quantity follows from the output that it uses: `sign` × output + `offset`.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Link {
    /// Outputs are numbered in the order of the quantities that they equal.
    pub output: usize,
    pub sign: f64,
    pub offset: f64,
    pub evaluator: EvaluatorId,
}

impl Link {
    pub fn same_as(output: usize, evaluator: EvaluatorId) -> Self {
        Self { output, sign: 1.0, offset: 0.0, evaluator }
    }

    pub fn function(&self, output: f64) -> f64 {
        self.sign * output + self.offset
    }

    pub fn output(&self, function: f64) -> f64 {
        (self.sign * (function - self.offset)).clamp(f64::MIN, f64::MAX)
    }
}
