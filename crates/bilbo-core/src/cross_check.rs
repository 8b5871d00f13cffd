//! Judging a model by leave-one-out cross-validation.

use bilbo_model::Estimate;

/// One observation beside what all the others predict for it.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct CrossCheck {
    /// The value observed.
    pub observed: f64,
    /// The prediction, with the noise in its sd.
    pub predicted: Estimate,
    /// The error in sds, as the model sees it.
    pub z_score: f64,
}

impl CrossCheck {
    /// With fewer measurements a leave-one-out check says little.
    pub const ENOUGH_TO_JUDGE: usize = 8;

    /// The share of errors within 2 sds.
    pub fn covered(checks: &[Self]) -> f64 {
        checks.iter().filter(|check| check.z_score.abs() <= 2.0).count() as f64
            / checks.len() as f64
    }

    /// What a leave-one-out check holds against a model, if anything.
    pub fn complaint(checks: &[Self]) -> Option<&'static str> {
        // A few huge values decide a mean, and a crowd at the optimum decides a median, so both must agree.
        let is_no_better = |typical: fn(Vec<f64>) -> f64, share: f64| {
            let of = |part: &dyn Fn(&Self) -> f64| typical(checks.iter().map(part).collect());
            let middle = of(&|check| check.observed);
            let spread = of(&|check| (check.observed - middle).abs());
            let error = of(&|check| (check.observed - check.predicted.mean).abs());
            error > share * spread && spread > 1e-9 * middle.abs()
        };
        let mean = |values: Vec<f64>| values.iter().sum::<f64>() / values.len() as f64;
        let median = |mut values: Vec<f64>| {
            values.sort_by(f64::total_cmp);
            values[values.len() / 2]
        };
        match checks.len() {
            ..Self::ENOUGH_TO_JUDGE => None,
            _ if Self::covered(checks) < 0.75 => Some("it is surer than its errors allow"),
            // A median of so few varies more by chance.
            _ if is_no_better(mean, 0.8) && is_no_better(median, 0.6) => {
                Some("it predicts little better than the average does")
            }
            _ => None,
        }
    }
}
