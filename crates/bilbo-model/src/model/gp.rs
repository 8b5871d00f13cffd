//! A Gaussian process on warped inputs, over a constant or a polynomial trend.

use std::sync::{Arc, OnceLock};

use bilbo_gp::{Data, Expansion, Gp, Posterior, Prediction, Stationary, Trended, Warped};
use bilbo_space::Error;
use ndarray::{Array2, ArrayView2, Axis, aview1, s};
use smallvec::SmallVec;

use super::built_in::Conditioned;
use super::scaling::IGNORED;
use super::trend::Trend;

/// Beyond this many observations, the posterior holds a summary of them of this size.
const MOST_EXACT: usize = 1000;
const SUMMARY: usize = 800;

#[derive(Clone)]
pub(super) struct Process {
    kernel: Warped,
    trend: Trend,
    /// On [embedded](Self::embed) inputs, so that they are warped once and not at every prediction.
    posterior: Posterior<Trended<Stationary>>,
    /// The posterior mean's kernel part, and its trend's coefficients.
    mean: OnceLock<Result<(Expansion, Vec<f64>), Error>>,
    /// The observations at the fit, and the numbers of those that the posterior then held.
    fitted: Arc<Data>,
    held: Arc<[usize]>,
    /// What the others add to the log likelihood.
    summarised_likelihood: f64,
}

impl Process {
    pub(super) fn new(
        prior: &Gp<Warped>,
        trend: &Trend,
        data: &Data,
        may_summarise: bool,
    ) -> Result<Self, Error> {
        let kernel = prior.kernel().clone();
        let embedded = trend.after(kernel.warp(data.inputs()), data.inputs());
        let gp = Gp::new(Trended::new(kernel.inner().clone(), trend.len()));
        let gp = gp.with_mean(prior.mean())?.with_noise_sd(prior.noise_sd())?;
        let included = included(data);
        let size = if may_summarise && included.len() > MOST_EXACT { SUMMARY } else { usize::MAX };
        let summary =
            gp.summarise(&selection(data, embedded.view(), included.iter().copied())?, size)?;
        let of_ignored =
            -0.5 * (std::f64::consts::TAU * IGNORED).ln() * (data.len() - included.len()) as f64;
        Ok(Self {
            kernel,
            trend: trend.clone(),
            summarised_likelihood: summary.log_likelihood - summary.posterior.log_likelihood()
                + of_ignored,
            held: summary.centres.iter().map(|&centre| included[centre]).collect(),
            posterior: summary.posterior,
            mean: OnceLock::new(),
            fitted: Arc::new(data.clone()),
        })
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
        self.posterior.log_likelihood() + self.summarised_likelihood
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
        let mut warped = SmallVec::<[f64; 16]>::from_slice(point);
        let mut stretches = warped.clone();
        self.kernel.warp_with_slopes(&mut warped, &mut stretches);
        let rest = expansion.at(&warped, gradient)?;
        gradient.iter_mut().zip(stretches).for_each(|(slope, stretch)| *slope *= stretch);
        Ok(self.posterior.gp().mean() + rest + self.trend.at(coefficients, point, gradient))
    }

    fn leave_one_out(&self) -> Option<Prediction> {
        let own = self.posterior.leave_one_out().ok()?;
        if self.held.len() == self.fitted.len() {
            return Some(own);
        }
        // One observation has little sway on a summary that it is not a centre of.
        let mut all = self.predict(self.fitted.inputs()).ok()?;
        let noise = self.posterior.gp().noise_sd().powi(2);
        all.variance
            .iter_mut()
            .zip(self.fitted.extra_variances())
            .for_each(|(v, extra)| *v += noise + extra);
        for (place, &number) in self.held.iter().enumerate() {
            let spared = self.fitted.extra_variances()[number]
                - self.posterior.data().extra_variances()[place];
            (all.mean[number], all.variance[number]) =
                (own.mean[place], own.variance[place] + spared);
        }
        all.mean.extend(&own.mean[self.held.len()..]);
        all.variance.extend(&own.variance[self.held.len()..]);
        Some(all)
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
            *stored = self.posterior.predict_from_first(self.held.len(), points.view())?;
        }
        Ok(self.posterior.update(
            self.held.len() + seen.map_or(0, |seen| seen.saturating_sub(self.fitted.len())),
            points.view(),
            &mut stored.mean,
            &mut stored.variance,
        )?)
    }
}

/// The numbers of the observations that are not to be passed over.
pub(super) fn included(data: &Data) -> Vec<usize> {
    (0..data.len()).filter(|&number| data.extra_variances()[number] < IGNORED).collect()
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
