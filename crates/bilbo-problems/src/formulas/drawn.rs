//! Problems whose every function is a draw from a Gaussian-process prior.

use bilbo_core::{Axis, MAX_CONSTRAINTS, MAX_DIMENSIONS};
use bilbo_gp::{Data, Family, Gp, Stationary};
use ndarray::Array2;
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;

use crate::Error;
use crate::definition::Definition;

/// An exact draw needs the covariance of the whole grid.
const MAX_POINTS: u64 = 4096;

/// A seeded problem from a Matérn 5/2 prior with variance 1, on a grid of up to 4,096 points.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct GpDraw {
    /// Which draw.
    pub seed: u64,
    /// The leader's variables and the follower's (1 and 1).
    pub variables: (usize, usize),
    /// The leader's constraints and the follower's (none).
    pub constraints: (usize, usize),
    /// Points on each axis (20).
    pub points: u64,
    /// The prior's length scale (0.3).
    pub length_scale: f64,
    /// The prior mean of each constraint (0). Far below 0, the problem is infeasible.
    pub constraint_mean: f64,
}

impl GpDraw {
    /// The draw numbered `seed`, with the defaults above.
    pub fn new(seed: u64) -> Self {
        Self {
            seed,
            variables: (1, 1),
            constraints: (0, 0),
            points: 20,
            length_scale: 0.3,
            constraint_mean: 0.0,
        }
    }

    pub(crate) fn definition(&self) -> Result<Definition, Error> {
        let Self { points, constraint_mean, .. } = *self;
        let dimensions = self.variables.0.saturating_add(self.variables.1).min(MAX_DIMENSIONS + 1);
        let constraints = self.constraints.0.saturating_add(self.constraints.1);
        let size = points.checked_pow(dimensions as u32).filter(|size| *size <= MAX_POINTS);
        let (Some(size), 2.., ..=MAX_CONSTRAINTS) = (size, points, constraints) else {
            let limits = format!(
                "from 2 points an axis to {MAX_POINTS} in all, and up to {MAX_CONSTRAINTS} constraints"
            );
            return Err(Error::Size(format!("a GP draw takes {limits}")));
        };
        let axis = Axis::grid(points)?;
        let coordinate = |(point, index): (usize, usize)| {
            axis.position(point as u64 / points.pow((dimensions - 1 - index) as u32) % points)
        };
        let grid = Array2::from_shape_fn((size as usize, dimensions), coordinate);
        let draw = || {
            let prior = Gp::new(Stationary::shared(Family::Matern52, 1.0, self.length_scale)?);
            let mut rng = ChaCha8Rng::seed_from_u64(self.seed);
            rng.set_stream(u64::MAX - 1);
            prior.condition(&Data::empty(dimensions))?.sample(
                grid.view(),
                2 + constraints,
                &mut rng,
            )
        };
        let table = draw().map_err(bilbo_core::Error::from)?;
        Ok(Definition::new(self.variables, self.constraints, Some(points), move |x, z, out| {
            let point =
                x.iter().chain(z).fold(0, |number, c| number * points + axis.nearest_level(*c));
            for (index, out) in out.iter_mut().enumerate() {
                *out =
                    table[[index, point as usize]] + if index < 2 { 0.0 } else { constraint_mean };
            }
        }))
    }
}
