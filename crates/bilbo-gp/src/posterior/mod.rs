mod predict;

pub use predict::Prediction;

use ndarray::{Array2, ArrayView2, Axis, aview1};

use crate::backend;
use crate::data::Data;
use crate::error::Error;
use crate::factor::Factor;
use crate::gp::{Gp, Gram};
use crate::kernel::Kernel;
use crate::likelihood::{gaussian_log_density, inner};
use crate::stationary::Stationary;

/// A [`Gp`] conditioned on observations.
#[derive(Debug, Clone)]
pub struct Posterior<K = Stationary> {
    pub(crate) gp: Gp<K>,
    pub(crate) data: Data,
    pub(crate) factor: Factor,
    /// L⁻¹(y - mean).
    pub(crate) whitened: Vec<f64>,
    jitter: f64,
}

impl<K: Kernel> Gp<K> {
    /// The posterior given `data`, in O(n³).
    ///
    /// The diagonal gets a jitter of 1e-12 of the prior variance, raised as far as 1e-4 if the
    /// factorisation needs it, so repeated inputs are fine even without noise.
    pub fn condition(&self, data: &Data) -> Result<Posterior<K>, Error> {
        let Gram { factor, jitter } = self.gram(data)?;
        let mut whitened: Vec<f64> = data.outputs().iter().map(|y| y - self.mean).collect();
        factor.solve(&mut whitened);
        if let Some(index) = whitened.iter().position(|w| !w.is_finite()) {
            return Err(Error::NotFinite { what: "the residual of output", index });
        }
        Ok(Posterior { gp: self.clone(), data: data.clone(), factor, whitened, jitter })
    }
}

impl<K: Kernel> Posterior<K> {
    /// The prior.
    pub fn gp(&self) -> &Gp<K> {
        &self.gp
    }

    /// The observations so far.
    pub fn data(&self) -> &Data {
        &self.data
    }

    /// The log marginal likelihood of the observations so far, in O(n).
    pub fn log_likelihood(&self) -> f64 {
        gaussian_log_density(&self.factor, &self.whitened)
    }

    /// K⁻¹(y - mean): the posterior mean is the prior's, plus each input's kernel times its weight.
    pub fn weights(&self) -> Vec<f64> {
        let mut weights = self.whitened.clone();
        self.factor.solve_transposed(&mut weights);
        weights
    }

    /// Adds one observation in O(n²).
    pub fn observe(&mut self, input: &[f64], output: f64) -> Result<(), Error> {
        self.observe_with_variance(input, output, 0.0)
    }

    /// Adds an observation whose noise variance exceeds the model's by `extra_variance`.
    pub fn observe_with_variance(
        &mut self,
        input: &[f64],
        output: f64,
        extra_variance: f64,
    ) -> Result<(), Error> {
        self.data.check(input, output, extra_variance)?;
        let row = self.whitened_covariances(input);
        let prior = self.gp.kernel.covariance(input, input);
        let latent = prior - inner(&row, &row);
        let noise = self.gp.noise_sd.powi(2) + extra_variance + self.jitter * prior;
        let diagonal = (latent.max(0.0) + noise).sqrt();
        let whitened = (output - self.gp.mean - inner(&row, &self.whitened)) / diagonal;
        // Rounding can take the latent variance a little below 0, but not this far.
        if latent.is_nan() || latent < -1e-6 * prior || !whitened.is_finite() {
            return Err(Error::NotPositiveDefinite);
        }
        self.data.push(input, output, extra_variance)?;
        self.factor.push_row(&row, diagonal);
        self.whitened.push(whitened);
        Ok(())
    }

    /// For each observation, what all the others predict for it, noise included. Costs O(n³).
    pub fn leave_one_out(&self) -> Result<Prediction, Error> {
        let n = self.data.len();
        let inverse = backend::inverse(&self.factor)?;
        let weights = self.weights();
        let variance: Vec<f64> = inverse.diag().iter().map(|precision| precision.recip()).collect();
        let mean = (0..n).map(|i| self.data.outputs()[i] - weights[i] * variance[i]).collect();
        Ok(Prediction { mean, variance })
    }

    /// L⁻¹k(X, point).
    pub(crate) fn whitened_covariances(&self, point: &[f64]) -> Vec<f64> {
        let mut row = self.prior_covariances(point, self.data.inputs());
        self.factor.solve(&mut row);
        row
    }

    pub(crate) fn prior_covariances(&self, point: &[f64], others: ArrayView2<f64>) -> Vec<f64> {
        let mut row = Array2::zeros((1, others.nrows()));
        self.gp.kernel.covariances(aview1(point).insert_axis(Axis(0)), others, row.view_mut());
        row.into_raw_vec_and_offset().0
    }
}
