//! Whether an output depends on when it was measured.

use bilbo_gp::Data;
use bilbo_space::Error;

use super::Model;

/// A drift counts if it is this many standard errors from 0.
const SIGNIFICANT: f64 = 4.0;
/// It must also come to this many output scales over all the observations.
const LEAST_DRIFT: f64 = 0.02;

/// Of more observations than this, an even sample is taken.
const MOST: usize = 600;

impl Model {
    /// How far the output has moved from its first observation to its last, if it clearly has.
    ///
    /// This is the generalised least-squares slope on the order t of the observations:
    /// tᵀK⁻¹y / tᵀK⁻¹t. So whatever the place of an observation can explain is no drift.
    pub fn drift(&self) -> Result<Option<f64>, Error> {
        let (scaling, seen) = (&self.state.scaling, self.state.seen);
        let (all, count) = (self.data(&self.state, seen)?, seen.min(MOST));
        let order = |i: usize| i as f64 / (count as f64 - 1.0).max(1.0) - 0.5;
        let data = super::gp::selection(&all, all.inputs(), (0..count).map(|i| i * seen / count))?;
        // tᵀK⁻¹(y + slope × t), since a leave-one-out error over its variance is one entry of K⁻¹y.
        let product = |slope: f64| {
            let (mut tilted, mut surrogate) =
                (Data::empty(self.dimensions), (*self.surrogate).clone());
            for (i, input) in data.inputs().rows().into_iter().enumerate() {
                tilted.push(
                    &input.to_vec(),
                    data.outputs()[i] + slope * order(i),
                    data.extra_variances()[i],
                )?;
            }
            surrogate.restore(&self.state.parameters, &tilted, self.noise(scaling))?;
            let others = surrogate.leave_one_out().unwrap_or_default();
            let errors = tilted.outputs().iter().zip(&others.mean).map(|(y, mean)| y - mean);
            let weights = errors.zip(&others.variance).map(|(error, variance)| error / variance);
            Ok::<f64, Error>(weights.enumerate().map(|(i, weight)| order(i) * weight).sum())
        };
        let score = product(0.0)?;
        let information = product(1.0)? - score;
        let slope = score / information;
        let is_clear = slope * score > SIGNIFICANT.powi(2) && slope.abs() > LEAST_DRIFT;
        Ok((is_clear && information > 0.0).then(|| slope * self.scale()))
    }
}
