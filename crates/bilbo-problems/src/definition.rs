//! What a problem is made of, before its resolution is chosen.

use std::sync::Arc;

use bilbo_core::{Axis, Space};

use crate::Error;

/// How finely a problem's variables are divided.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Resolution {
    /// The problem's own.
    #[default]
    Default,
    /// A grid with this many points on each axis.
    Points(u64),
    /// No grid.
    Continuous,
}

/// The settings with which the paper runs its own rule on a problem.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct PaperSetup {
    /// The initial length scale.
    pub length_scale: f64,
    /// Whether each axis has its own length scale. The paper does not say, so this is whichever
    /// serves its rule better: a shared one only on the SMD problems.
    pub per_axis: bool,
    /// Whether queries come from P̄ rather than P⁺.
    pub p_bar: bool,
}

/// Writes F, f, the upper constraints and the lower ones at (x, z).
pub(crate) type Formula = Arc<dyn Fn(&[f64], &[f64], &mut [f64]) + Send + Sync>;

/// The follower's best f at x, if it has a feasible z.
pub(crate) type BestResponse = Arc<dyn Fn(&[f64]) -> Option<f64> + Send + Sync>;

/// A problem before its resolution is chosen.
#[derive(Clone)]
pub(crate) struct Definition {
    /// The leader's variables and the follower's.
    pub variables: (usize, usize),
    pub constraints: (usize, usize),
    /// Points on each axis by default; `None` is continuous.
    pub points: Option<u64>,
    pub formula: Formula,
    pub paper: Option<PaperSetup>,
    /// The closed forms of F* and of the follower's best, without a grid.
    pub best_upper: Option<f64>,
    pub best_lower: Option<BestResponse>,
    /// The number of values of a leader's variable that is whole even without a grid.
    pub upper_levels: Option<u64>,
    /// Each function's scale, where that comes with the problem.
    pub scales: Option<Vec<f64>>,
}

impl Definition {
    pub(crate) fn new(
        variables: (usize, usize),
        constraints: (usize, usize),
        points: Option<u64>,
        formula: impl Fn(&[f64], &[f64], &mut [f64]) + Send + Sync + 'static,
    ) -> Self {
        let formula = Arc::new(formula);
        Self {
            variables,
            constraints,
            points,
            formula,
            paper: None,
            best_upper: None,
            best_lower: None,
            upper_levels: None,
            scales: None,
        }
    }

    pub(crate) fn in_paper(self, length_scale: f64, p_bar: bool) -> Self {
        Self {
            paper: Some(PaperSetup { length_scale, per_axis: self.variables != (2, 3), p_bar }),
            ..self
        }
    }

    pub(crate) fn solved(
        self,
        upper: f64,
        lower: impl Fn(&[f64]) -> Option<f64> + Send + Sync + 'static,
    ) -> Self {
        Self { best_upper: Some(upper), best_lower: Some(Arc::new(lower)), ..self }
    }

    pub(crate) fn space(&self, points: Option<u64>) -> Result<Space, Error> {
        let axis = |points: Option<u64>| points.map_or(Ok(Axis::continuous()), Axis::grid);
        let (upper, lower) = (axis(points.or(self.upper_levels))?, axis(points)?);
        Ok(Space::new(vec![upper; self.variables.0], vec![lower; self.variables.1])?)
    }
}
