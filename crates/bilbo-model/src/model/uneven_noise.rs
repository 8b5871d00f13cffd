//! Noise whose size varies over the space.
//!
//! As in the most likely heteroscedastic GP (Kersting et al., ICML 2007), a second model is fitted to
//! the first one's errors. Here that is a plane in the log variance, which few observations can fix.

use serde::{Deserialize, Serialize};

/// With fewer observations, the noise is taken to be even.
const LEAST_OBSERVATIONS: usize = 15;
/// The sd of the prior on how far the log variance changes along one whole axis.
const SLOPE_SD: f64 = 3.0;
/// The log likelihood that uneven noise must gain, on top of the half for each axis that chance gives.
const EVIDENCE: f64 = 2.0;

/// One observation's leave-one-out error, and the variance that it would have without noise.
pub(super) struct Residual<'a> {
    pub input: &'a [f64],
    pub error: f64,
    pub variance: f64,
}

/// The variance of the noise, in units of `scale`.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct UnevenNoise {
    scale: f64,
    centre: Vec<f64>,
    /// The log variance at the centre, and then its slope along each axis.
    weights: Vec<f64>,
    /// The log variance is not taken beyond the range that it has over the observations.
    range: [f64; 2],
}

impl UnevenNoise {
    /// The likeliest plane, if it is clearly better than an even noise of about `noise_sd`.
    pub(super) fn fit(residuals: &[Residual], noise_sd: f64, scale: f64) -> Option<Self> {
        let size = residuals.get(LEAST_OBSERVATIONS - 1)?.input.len();
        // The later observations lie where the search is working.
        let recent = &residuals[residuals.len() / 2..];
        let mean = |axis| recent.iter().map(|r| r.input[axis]).sum::<f64>() / recent.len() as f64;
        let (centre, mut weights) = ((0..size).map(mean).collect(), vec![0.0; size + 1]);
        weights[0] = 2.0 * noise_sd.ln();
        let mut noise = Self { scale, centre, weights, range: [f64::MIN, f64::MAX] };
        let even = noise.maximise(residuals, 1);
        let gain = noise.maximise(residuals, size + 1) - even;
        let all = residuals.iter().map(|own| noise.log_variance(own.input));
        noise.range = [all.clone().fold(f64::MAX, f64::min), all.fold(f64::MIN, f64::max)];
        (gain > EVIDENCE + 0.5 * size as f64).then_some(noise)
    }

    /// The variance at `input`, in units of `scale`. With no input, it is the usual variance.
    pub(super) fn variance(&self, input: Option<&[f64]>, scale: f64) -> f64 {
        let log_variance = self.log_variance(input.unwrap_or(&self.centre));
        (log_variance.exp() * (self.scale / scale).powi(2)).clamp(1e-30, 1e100)
    }

    pub(super) fn fits(&self, dimensions: usize) -> bool {
        (self.centre.len(), self.weights.len()) == (dimensions, dimensions + 1)
    }

    fn feature(&self, input: &[f64], number: usize) -> f64 {
        number.checked_sub(1).map_or(1.0, |axis| input[axis] - self.centre[axis])
    }

    fn log_variance(&self, input: &[f64]) -> f64 {
        let terms = self.weights.iter().enumerate().map(|(i, w)| w * self.feature(input, i));
        terms.sum::<f64>().max(self.range[0]).min(self.range[1])
    }

    /// Fits the first `count` weights in turn by Fisher scoring, and returns the log posterior.
    fn maximise(&mut self, residuals: &[Residual], count: usize) -> f64 {
        let precision = |number: usize| if number == 0 { 1e-3 } else { SLOPE_SD.powi(-2) };
        let mut noises: Vec<f64> =
            residuals.iter().map(|own| self.log_variance(own.input).exp()).collect();
        for number in (0..count).cycle().take(12 * count) {
            let mut information = precision(number);
            let mut slope = -information * self.weights[number];
            for (own, noise) in residuals.iter().zip(&noises) {
                let total = own.variance + noise;
                let effect = self.feature(own.input, number) * noise / total;
                slope += 0.5 * effect * (own.error.powi(2) / total - 1.0);
                information += 0.5 * effect * effect;
            }
            let step = (slope / information).clamp(-1.0, 1.0);
            self.weights[number] += step;
            for (own, noise) in residuals.iter().zip(&mut noises) {
                *noise *= (step * self.feature(own.input, number)).exp();
            }
        }
        let misfits = residuals.iter().zip(noises).map(|(own, noise)| {
            (own.variance + noise).ln() + own.error.powi(2) / (own.variance + noise)
        });
        let penalties = self.weights.iter().enumerate().map(|(i, w)| precision(i) * w * w);
        -0.5 * misfits.chain(penalties).sum::<f64>()
    }
}
