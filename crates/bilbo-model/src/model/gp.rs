//! A Gaussian process on warped inputs, with fixed hyperparameters.

use std::sync::{Arc, OnceLock};

use bilbo_gp::{Additive, Data, Expansion, Gp, Posterior, Prediction, Stationary, Warped};
use bilbo_space::Error;
use ndarray::{Array2, ArrayView2, Axis, aview1};
use smallvec::SmallVec;

use super::surrogate::Surrogate;

/// Beyond this many observations, the posterior holds a summary of them of this size.
const MOST_EXACT: usize = 1000;
const SUMMARY: usize = 800;

#[derive(Clone)]
pub(super) struct Process {
    kernel: Warped,
    /// On warped inputs, so that they are warped once and not at every prediction.
    posterior: Posterior<Additive<Stationary>>,
    /// The posterior mean, in a form that is quick to evaluate at one point. Any further terms follow.
    mean: OnceLock<Result<Vec<Expansion>, Error>>,
    /// The observations at the fit, and the numbers of those that the posterior then held.
    fitted: Arc<Data>,
    held: Arc<[usize]>,
    may_summarise: bool,
}

impl Process {
    pub(super) fn new(
        prior: &Gp<Additive<Warped>>,
        dimensions: usize,
        may_summarise: bool,
    ) -> Result<Self, Error> {
        let (kernel, none) = (prior.kernel().whole().clone(), Data::empty(dimensions));
        let gp = Gp::new(prior.kernel().map(|own| own.inner().clone()))
            .with_mean(prior.mean())?
            .with_noise_sd(prior.noise_sd())?;
        let (posterior, mean, held) = (gp.condition(&none)?, OnceLock::new(), Arc::default());
        Ok(Self { kernel, posterior, mean, fitted: Arc::new(none), held, may_summarise })
    }

    fn expansions(&self) -> Result<Vec<Expansion>, Error> {
        let (kernel, inputs) = (self.posterior.gp().kernel(), self.posterior.data().inputs());
        let weights = self.posterior.weights();
        let terms = kernel
            .terms()
            .map(|(own, axes)| Expansion::new(own, inputs.select(Axis(1), axes).view(), &weights));
        Ok([Expansion::new(kernel.whole(), inputs, &weights)]
            .into_iter()
            .chain(terms)
            .collect::<Result<_, _>>()?)
    }

    fn warp_one(&self, point: &[f64]) -> Vec<f64> {
        self.kernel.warp(aview1(point).insert_axis(Axis(0))).into_iter().collect()
    }
}

impl Surrogate for Process {
    fn fit(&mut self, data: &Data, _: Option<f64>) -> Result<Option<f64>, Error> {
        let warped = selection(data, self.kernel.warp(data.inputs()).view(), 0..data.len())?;
        let size = if self.may_summarise && data.len() > MOST_EXACT { SUMMARY } else { usize::MAX };
        let summary = self.posterior.gp().summarise(&warped, size)?;
        (self.posterior, self.held) = (summary.posterior, summary.centres.into());
        (self.mean, self.fitted) = (OnceLock::new(), Arc::new(data.clone()));
        Ok(Some(summary.log_likelihood))
    }

    fn noise_sd(&self) -> f64 {
        self.posterior.gp().noise_sd()
    }

    fn observe(&mut self, input: &[f64], output: f64, extra_variance: f64) -> Result<(), Error> {
        self.mean = OnceLock::new();
        Ok(self.posterior.observe_with_variance(&self.warp_one(input), output, extra_variance)?)
    }

    fn predict(&self, points: ArrayView2<f64>) -> Result<Prediction, Error> {
        Ok(self.posterior.predict(self.kernel.warp(points).view())?)
    }

    fn covariance_with(&self, points: ArrayView2<f64>, other: &[f64]) -> Result<Vec<f64>, Error> {
        Ok(self
            .posterior
            .covariance_with(self.kernel.warp(points).view(), &self.warp_one(other))?)
    }

    fn covariance(&self, points: ArrayView2<f64>) -> Result<Array2<f64>, Error> {
        Ok(self.posterior.covariance(self.kernel.warp(points).view())?)
    }

    fn mean_and_gradient(&self, point: &[f64], gradient: &mut [f64]) -> Result<f64, Error> {
        let expansions =
            self.mean.get_or_init(|| self.expansions()).as_ref().map_err(Error::clone)?;
        let mut warped = SmallVec::<[f64; 16]>::from_slice(point);
        let mut stretches = warped.clone();
        self.kernel.warp_with_slopes(&mut warped, &mut stretches);
        let mut rest = expansions[0].at(&warped, gradient)?;
        for ((_, axes), expansion) in self.posterior.gp().kernel().terms().zip(&expansions[1..]) {
            let own = SmallVec::<[f64; 8]>::from_iter(axes.iter().map(|axis| warped[*axis]));
            let mut slopes = own.clone();
            rest += expansion.at(&own, &mut slopes)?;
            axes.iter().zip(slopes).for_each(|(axis, slope)| gradient[*axis] += slope);
        }
        gradient.iter_mut().zip(stretches).for_each(|(slope, stretch)| *slope *= stretch);
        Ok(self.posterior.gp().mean() + rest)
    }

    fn leave_one_out(&self) -> Option<Prediction> {
        let own = self.posterior.leave_one_out().ok()?;
        if self.held.len() == self.fitted.len() {
            return Some(own);
        }
        // An observation that is not in the summary has little effect on it, so the usual
        // prediction serves.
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
        let points = self.kernel.warp(points);
        // Predictions are always updated from the last fit, so that a resumed run rounds as an
        // unbroken one does.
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
