//! Refitting a model: how its values are scaled, and the surrogate's fit.

use std::sync::Arc;

use bilbo_space::{Error, distance};

use super::scaling::{Scaling, Warp};
use super::uneven_noise::{Residual, UnevenNoise};
use super::{Model, ModelState, QUIET, Surrogate, has_grown_by_a_third};

/// This much log evidence for each observation means an exact fit, which no warp could better.
const EXACT_FIT: f64 = 9.0;

/// Beyond this many exact observations, most lie so close to others that only the least noise tells
/// them apart.
const MANY_EXACT: usize = 120;

impl Model {
    /// Fits the plain outputs and each compression or warp of them, and keeps the likeliest. Returns its log evidence.
    pub(super) fn refit(&mut self, surprised: bool) -> Result<Option<f64>, Error> {
        let (policy, count) = (self.policy, self.values().len());
        let (inputs, values) = (self.inputs(), self.values());
        let usual_error =
            self.record.median_error().map(|median| policy.units.noise.unwrap_or(median));
        // Outputs that needed no warp are asked again only now and then, or after a surprise.
        let due = surprised
            || self.state.scaling.compresses()
            || has_grown_by_a_third(self.state.fitted, count);
        let focus = if policy.constraint { 0.0 } else { recent_median(values) };
        let mut warps = Vec::new();
        if policy.compress && due {
            warps = Warp::candidates(&spread_out(inputs, values), focus);
        }
        if policy.warp && due {
            warps.extend(Warp::smooth(&spread_out(inputs, values), focus));
        }
        warps.retain(|warp| warp.stand_clear_of(policy.units.noise.or(usual_error).unwrap_or(0.0)));
        let uneven_noise = self.uneven_noise();
        // Until then, a warp that is in use stands in for the plain outputs.
        let kept = self.state.scaling.smooth_warp().filter(|_| !due);
        let mut best: Option<(f64, ModelState, Box<dyn Surrogate>)> = None;
        let (mut plain_scale, informative) = (1.0, self.record.informative_values());
        let (mut is_exact, mut kept_evidence) = (false, None);
        for warp in [kept].into_iter().chain(warps.into_iter().map(Some)) {
            // Beside a pole every other value is fitted exactly too, so compression is still tried.
            if is_exact && warp.is_some_and(|own| own.is_smooth) {
                continue;
            }
            let mut scaling = Scaling::fit(&informative, warp, policy.centred, policy.units.scale);
            scaling.usual_error = usual_error;
            // A fit from scratch for each warp would cost too much.
            let best_yet = best.as_ref().filter(|_| policy.warp);
            let mut surrogate = best_yet.map_or(&*self.surrogate, |(.., own)| own).clone();
            let state =
                ModelState { scaling, uneven_noise: uneven_noise.clone(), ..self.state.clone() };
            let evidence = surrogate.fit(&self.data(&state, count)?, self.noise(&scaling))?;
            if warp.is_none() {
                plain_scale = scaling.scale();
            }
            // The Jacobian turns each evidence into a density of the same, plain values.
            let jacobian = |v: &f64| (scaling.slope(*v) * (plain_scale / scaling.scale())).ln();
            // Compression can flatter a fit by giving up on poor regions, so it must win clearly. So
            // must a warp of many exact values, which gains merely by lowering the least noise.
            let beyond =
                if self.noise_sd() <= QUIET { count.saturating_sub(MANY_EXACT) } else { 0 };
            let flattered = if scaling.compresses() { count } else { beyond };
            let handicap = warp.map_or(0.0, |_| 3.0 + 0.5 * flattered as f64);
            let score =
                evidence.unwrap_or(0.0) + values.iter().map(jacobian).sum::<f64>() - handicap;
            if best.as_ref().is_none_or(|(best, ..)| score > *best) {
                (best, kept_evidence) = (Some((score, state, surrogate)), evidence);
            }
            let Some(evidence) = evidence else { break };
            is_exact |= evidence > EXACT_FIT * count as f64;
        }
        if let Some((_, state, surrogate)) = best {
            let parameters = surrogate.parameters();
            self.state = ModelState { fitted: count, seen: count, parameters, ..state };
            self.surrogate = Arc::new(surrogate);
        }
        Ok(kept_evidence)
    }

    /// How the noise varies, by the errors of the present fit. It is learnt only where it was not
    /// given.
    fn uneven_noise(&self) -> Option<UnevenNoise> {
        let is_unknown =
            self.noise(&self.state.scaling).is_none() && self.record.median_error().is_none();
        if !self.policy.uneven_noise || !is_unknown || self.noise_sd() < 3.0 * QUIET {
            return None;
        }
        let others = self.surrogate.leave_one_out()?;
        let residual = |(number, (mean, variance)): (usize, (f64, f64))| {
            let input = &self.inputs()[number];
            let noise =
                self.surrogate.noise_sd().powi(2) + self.state.error_variance(Some(input), None);
            let error = self.standard(self.values()[number]) - mean;
            Residual { input, error, variance: (variance - noise).max(0.0) }
        };
        let pairs = others.mean.into_iter().zip(others.variance).take(self.state.seen);
        let residuals: Vec<_> = pairs.enumerate().map(residual).collect();
        UnevenNoise::fit(&residuals, self.noise_sd(), self.scale())
    }
}

/// The values of observations that lie well apart, and the two extremes. A search crowds round its
/// optimum, and next to that crowd every ordinary value would look extreme.
fn spread_out(inputs: &[Vec<f64>], values: &[f64]) -> Vec<f64> {
    let mut kept: Vec<(&[f64], f64)> = Vec::new();
    for (input, &value) in inputs.iter().zip(values) {
        // A third of the usual distance between two random points.
        let apart = (input.len() as f64 / 54.0).sqrt();
        if kept.iter().all(|(other, _)| distance(input, other) >= apart) {
            kept.push((input, value));
        }
    }
    let extremes = [f64::min, f64::max].map(|pick| values.iter().copied().reduce(pick));
    kept.into_iter().map(|(_, value)| value).chain(extremes.into_iter().flatten()).collect()
}

/// The median of the later half of `values`: typical of where the search is working.
fn recent_median(values: &[f64]) -> f64 {
    let mut recent = values[values.len() / 2..].to_vec();
    recent.sort_by(f64::total_cmp);
    recent.get(recent.len() / 2).copied().unwrap_or(0.0)
}
