use std::sync::Arc;

use bilbo_core::{Axis, Description, Point, Space};

use crate::Error;
use crate::truth::Truth;

/// The most grid points, and the most x among them, that ground truth is computed for.
const MAX_GRID: (usize, usize) = (1 << 30, 1 << 20);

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

/// A test problem, free of noise.
#[derive(Clone)]
pub struct Benchmark {
    pub(crate) definition: Definition,
    description: Description,
}

impl Benchmark {
    /// The problem called `name` in the [`catalogue`](crate::catalogue).
    pub fn named(name: &str, resolution: Resolution) -> Result<Self, Error> {
        Self::new(crate::catalogue::find(name, resolution)?, resolution)
    }

    pub(crate) fn new(definition: Definition, resolution: Resolution) -> Result<Self, Error> {
        let points = match resolution {
            Resolution::Default => definition.points,
            Resolution::Points(points) => Some(points),
            Resolution::Continuous => None,
        };
        let space = definition.space(points)?;
        let sizes = [
            (space.size(), MAX_GRID.0),
            (space.upper_size(), MAX_GRID.1),
            (space.lower_size(), MAX_GRID.1),
        ];
        if points.is_some_and(|points| {
            points < 2 || sizes.iter().any(|(size, most)| size.is_none_or(|size| size > *most))
        }) {
            return Err(Error::Size(
                "a grid needs at least 2 points an axis, and at most 2^30 in all and 2^20 a level"
                    .into(),
            ));
        }
        let description =
            Description::new(space, definition.constraints.0, definition.constraints.1)?;
        Ok(Self { definition, description })
    }

    /// Its space and functions.
    pub fn description(&self) -> &Description {
        &self.description
    }

    /// How the paper runs this problem, if it is one of the paper's.
    pub fn paper_setup(&self) -> Option<PaperSetup> {
        self.definition.paper
    }

    /// The raw value of every [function](Description::functions) at `point`.
    pub fn values(&self, point: &Point) -> Result<Vec<f64>, Error> {
        self.description.space().check(point)?;
        let inside =
            |coordinates: &[f64]| coordinates.iter().map(|c| c.clamp(0.0, 1.0)).collect::<Vec<_>>();
        Ok(self.at(&inside(&point.x), &inside(&point.z)))
    }

    pub(crate) fn at(&self, x: &[f64], z: &[f64]) -> Vec<f64> {
        let mut values = vec![0.0; self.description.functions().len()];
        (self.definition.formula)(x, z, &mut values);
        values
    }

    /// Works out the ground truth: by brute force on a grid, and otherwise from a closed form or
    /// a multistart search.
    pub fn truth(&self) -> Truth {
        Truth::of(self.clone())
    }
}
