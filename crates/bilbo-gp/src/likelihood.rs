//! The log marginal likelihood and its gradient (Rasmussen and Williams, equations 5.8 and 5.9).

use crate::backend;
use crate::data::Data;
use crate::error::Error;
use crate::factor::Factor;
use crate::gp::{Gp, Gram};
use crate::kernel::Kernel;

/// The log marginal likelihood of some data, with its derivatives.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Likelihood {
    /// ln p(outputs | inputs).
    pub value: f64,
    /// The derivative with respect to each of the kernel's [parameters](Kernel::parameters).
    pub kernel_gradient: Vec<f64>,
    /// The derivative with respect to the logarithm of the noise sd.
    pub noise_gradient: f64,
}

impl<K: Kernel> Gp<K> {
    /// The log marginal likelihood of `data` under this prior.
    pub fn likelihood(&self, data: &Data) -> Result<Likelihood, Error> {
        Ok(self.likelihood_and_mean(data, false)?.0)
    }

    /// With `best_mean`, the mean takes its most likely value, which has a closed form. The
    /// gradient needs no correction for that, because the likelihood is flat in the mean there.
    pub(crate) fn likelihood_and_mean(
        &self,
        data: &Data,
        best_mean: bool,
    ) -> Result<(Likelihood, f64), Error> {
        let Gram { factor, jitter } = self.gram(data)?;
        let n = data.len();
        let mut mean = self.mean;
        let mut residual: Vec<f64> = data.outputs().iter().map(|y| y - mean).collect();
        factor.solve(&mut residual);
        if best_mean && n > 0 {
            let mut ones = vec![1.0; n];
            factor.solve(&mut ones);
            let shift = inner(&ones, &residual) / inner(&ones, &ones);
            residual.iter_mut().zip(&ones).for_each(|(r, one)| *r -= shift * one);
            mean += shift;
        }
        let value = gaussian_log_density(&factor, &residual);

        factor.solve_transposed(&mut residual);
        let mut weights = backend::inverse(&factor)?;
        let entries = weights.as_slice_mut().ok_or(Error::NotPositiveDefinite)?;
        for i in 0..n {
            for j in i..n {
                let weight = 0.5 * (residual[i] * residual[j] - entries[i * n + j]);
                (entries[i * n + j], entries[j * n + i]) = (weight, weight);
            }
        }
        let trace = weights.diag().sum();
        // The jitter grows with the prior variance, so it has a share in the gradient.
        weights.diag_mut().mapv_inplace(|weight| weight + jitter * trace / n as f64);
        let kernel_gradient = self.kernel.weighted_gradient(data.inputs(), weights.view());
        let noise_gradient = 2.0 * self.noise_sd.powi(2) * trace;
        Ok((Likelihood { value, kernel_gradient, noise_gradient }, mean))
    }
}

/// ln N(r; 0, LLᵀ), given L⁻¹r.
pub(crate) fn gaussian_log_density(factor: &Factor, whitened: &[f64]) -> f64 {
    let term =
        |(i, w): (usize, &f64)| -0.5 * (w * w + std::f64::consts::TAU.ln()) - factor.row(i)[i].ln();
    whitened.iter().enumerate().map(term).sum()
}

pub(crate) fn inner(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}
