//! A Gaussian process on warped inputs, over a constant or a polynomial trend.

use std::sync::OnceLock;

use bilbo_gp::{Data, Expansion, Gp, Posterior, Prediction, Stationary, Trended, Warped};
use ndarray::{Array2, ArrayView2, Axis, aview1, s};

use super::built_in::Conditioned;
use super::trend::Trend;
use crate::error::Error;
use crate::space::MAX_DIMENSIONS;

#[derive(Clone)]
pub(super) struct Process {
    kernel: Warped,
    trend: Trend,
    /// On [embedded](Self::embed) inputs, so that they are warped once and not at every prediction.
    posterior: Posterior<Trended<Stationary>>,
    /// The posterior mean's kernel part, and its trend's coefficients.
    mean: OnceLock<Result<(Expansion, Vec<f64>), Error>>,
    fitted: usize,
}

impl Process {
    pub(super) fn new(prior: &Gp<Warped>, trend: &Trend, data: &Data) -> Result<Self, Error> {
        let kernel = prior.kernel().clone();
        let embedded = trend.after(kernel.warp(data.inputs()), data.inputs());
        let posterior = Gp::new(Trended::new(kernel.inner().clone(), trend.len()))
            .with_mean(prior.mean())?
            .with_noise_sd(prior.noise_sd())?
            .condition(&selection(data, embedded.view(), 0..data.len())?)?;
        let (trend, mean) = (trend.clone(), OnceLock::new());
        Ok(Self { kernel, trend, posterior, mean, fitted: data.len() })
    }

    /// Warped coordinates, followed by the trend's terms.
    fn embed(&self, points: ArrayView2<f64>) -> Array2<f64> {
        self.trend.after(self.kernel.warp(points), points)
    }

    fn embed_one(&self, point: &[f64]) -> Vec<f64> {
        self.embed(aview1(point).insert_axis(Axis(0))).into_iter().collect()
    }

    fn expand_mean(&self) -> Result<(Expansion, Vec<f64>), Error> {
        let (inputs, weights) = (self.posterior.data().inputs(), self.posterior.weights());
        let split = inputs.ncols() - self.trend.len();
        let expansion =
            Expansion::new(self.kernel.inner(), inputs.slice(s![.., ..split]), &weights);
        Ok((expansion?, aview1(&weights).dot(&inputs.slice(s![.., split..])).to_vec()))
    }
}

impl Conditioned for Process {
    fn log_likelihood(&self) -> f64 {
        self.posterior.log_likelihood()
    }

    fn observe(&mut self, input: &[f64], output: f64, extra_variance: f64) -> Result<(), Error> {
        self.mean = OnceLock::new();
        Ok(self.posterior.observe_with_variance(&self.embed_one(input), output, extra_variance)?)
    }

    fn predict(&self, points: ArrayView2<f64>) -> Result<Prediction, Error> {
        Ok(self.posterior.predict(self.embed(points).view())?)
    }

    fn covariance_with(&self, points: ArrayView2<f64>, other: &[f64]) -> Result<Vec<f64>, Error> {
        Ok(self.posterior.covariance_with(self.embed(points).view(), &self.embed_one(other))?)
    }

    fn covariance(&self, points: ArrayView2<f64>) -> Result<Array2<f64>, Error> {
        Ok(self.posterior.covariance(self.embed(points).view())?)
    }

    fn mean_and_gradient(&self, point: &[f64], gradient: &mut [f64]) -> Result<f64, Error> {
        let mean = self.mean.get_or_init(|| self.expand_mean());
        let (expansion, coefficients) = mean.as_ref().map_err(Error::clone)?;
        let (mut warped, mut stretches) = ([0.0; MAX_DIMENSIONS], [0.0; MAX_DIMENSIONS]);
        let (warped, stretches) = (&mut warped[..point.len()], &mut stretches[..point.len()]);
        warped.copy_from_slice(point);
        self.kernel.warp_with_slopes(warped, stretches);
        let rest = expansion.at(warped, gradient)?;
        gradient.iter_mut().zip(stretches).for_each(|(slope, stretch)| *slope *= *stretch);
        Ok(self.posterior.gp().mean() + rest + self.trend.at(coefficients, point, gradient))
    }

    fn leave_one_out(&self) -> Option<Prediction> {
        self.posterior.leave_one_out().ok()
    }

    fn refresh(
        &self,
        seen: Option<usize>,
        points: ArrayView2<f64>,
        stored: &mut Prediction,
    ) -> Result<(), Error> {
        let points = self.embed(points);
        // Always by way of the last fit, so that a resumed run rounds exactly as an unbroken one.
        if seen.is_none() {
            *stored = self.posterior.predict_from_first(self.fitted, points.view())?;
        }
        Ok(self.posterior.update(
            seen.unwrap_or(self.fitted),
            points.view(),
            &mut stored.mean,
            &mut stored.variance,
        )?)
    }
}

/// Some of `data`'s observations, placed at `inputs`.
pub(super) fn selection(
    data: &Data,
    inputs: ArrayView2<f64>,
    rows: impl Iterator<Item = usize>,
) -> Result<Data, Error> {
    let mut selected = Data::empty(inputs.ncols());
    for row in rows {
        selected.push(
            &inputs.row(row).to_vec(),
            data.outputs()[row],
            data.extra_variances()[row],
        )?;
    }
    Ok(selected)
}
