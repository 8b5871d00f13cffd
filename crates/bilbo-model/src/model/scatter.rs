//! The real scatter of a random output, and how well it is known.

use bilbo_space::distance;

use super::Model;

/// Errors count within about this share of each range.
const REACH: f64 = 0.15;
/// The model's own noise counts as this many errors.
const PRIOR_ERRORS: f64 = 4.0;

/// The model's noise, corrected by the leave-one-out errors nearby. This is a local estimate of the variance
/// function (Fan and Yao, Biometrika, 1998).
pub struct Scatter<'a> {
    model: &'a Model,
    /// Each observation's squared error, over the variance that was expected of it.
    ratios: Vec<f64>,
}

impl Model {
    pub fn scatter(&self) -> Scatter<'_> {
        let others = self
            .policy
            .units
            .noise
            .is_none()
            .then(|| self.surrogate.leave_one_out())
            .flatten()
            .unwrap_or_default();
        let each = self.values().iter().zip(others.mean).zip(others.variance);
        let ratios = each.map(|((value, mean), variance)| {
            (self.standard(*value) - mean).powi(2) / variance.max(1e-300)
        });
        Scatter { model: self, ratios: ratios.collect() }
    }
}

impl Scatter<'_> {
    /// The sd at `point` in standard units, and the standard error of its logarithm.
    pub fn at(&self, point: &[f64]) -> (f64, f64) {
        let Model { policy, state, surrogate, .. } = self.model;
        if let Some(declared) = policy.units.noise {
            return (declared / self.model.scale(), 0.0);
        }
        let uneven = state
            .uneven_noise
            .as_ref()
            .map_or(0.0, |own| own.variance(Some(point), self.model.scale()));
        let (mut count, mut sum) = (PRIOR_ERRORS, PRIOR_ERRORS);
        for (input, ratio) in self.model.inputs().iter().zip(&self.ratios) {
            let weight =
                (-0.5 * (distance(input, point) / REACH).powi(2) / point.len() as f64).exp();
            (count, sum) = (count + weight, sum + weight * ratio);
        }
        (
            ((surrogate.noise_sd().powi(2) + uneven) * sum / count).sqrt(),
            (2.0 * count).sqrt().recip(),
        )
    }
}
