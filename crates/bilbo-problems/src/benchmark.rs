use bilbo_core::{Description, Point};

use crate::Error;
use crate::definition::{Definition, PaperSetup, Resolution};
use crate::formulas::drawn::GpDraw;

/// The most grid points, and the most x among them, that ground truth is computed for.
const MAX_GRID: (usize, usize) = (1 << 30, 1 << 20);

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
}

impl GpDraw {
    /// Makes the draw.
    pub fn benchmark(&self) -> Result<Benchmark, Error> {
        Benchmark::new(self.definition()?, Resolution::Default)
    }
}
