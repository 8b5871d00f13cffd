//! The built-in surrogate: a Gaussian process with a constant mean.

use bilbo_gp::{
    Data, Family, Fit, Gp, Hyperprior, Kernel, Posterior, Prediction, Stationary, Warped,
};
use ndarray::{ArrayView2, Axis, aview1};
use rayon::prelude::*;

use super::{Modelling, Surrogate};
use crate::error::{Error, require};
use crate::settings::{Fitting, GpSettings};
use crate::space::Space;

/// Hyperparameters are fitted on at most this many observations; predictions use all.
const FIT_LIMIT: usize = 400;
const INITIAL_NOISE_SD: f64 = 0.02;
/// Each kernel on offer, and the log evidence that it must gain to be chosen. The smoother one
/// learns far faster where it is right, and is overconfident where it is not.
const FAMILIES: [(Family, f64); 2] = [(Family::Matern52, 0.0), (Family::SquaredExponential, 5.0)];

/// Everything that a fit learns.
#[derive(Clone)]
struct Learnt {
    family: usize,
    mean: f64,
    noise_sd: f64,
    kernel: Vec<f64>,
}

#[derive(Clone)]
pub(crate) struct GpSurrogate {
    settings: GpSettings,
    /// The sd of the prior on each log length scale.
    length_scale_sd: f64,
    /// For each family in use, its kernel before any fit.
    initial: Vec<Warped>,
    learnt: Learnt,
    kernel: Warped,
    /// On warped inputs, so that they are warped once and not at every prediction.
    posterior: Posterior,
    fitted: usize,
}

impl GpSurrogate {
    pub(crate) fn new(gp: GpSettings, modelling: Modelling, space: &Space) -> Result<Self, Error> {
        let scale = gp.length_scale;
        require((1e-3..=1e3).contains(&scale), "the length scale must lie between 0.001 and 1000")?;
        let axes_where = |wanted: &dyn Fn(&crate::Axis) -> bool| -> Vec<usize> {
            space
                .axes()
                .enumerate()
                .filter(|(_, axis)| wanted(axis))
                .map(|(index, _)| index)
                .collect()
        };
        let bending = axes_where(&|axis| {
            modelling.warping
                && !axis.is_unordered()
                && axis.levels().is_none_or(|levels| levels >= 5)
        });
        // Two labels are a whole unit apart, three times the usual gap on an ordered axis.
        let scales: Vec<f64> = space
            .axes()
            .map(|axis| if axis.is_unordered() { 3.0 * scale } else { scale })
            .collect();
        let kernel = |(family, _): &(Family, f64)| {
            let plain = if gp.per_axis {
                Stationary::per_axis(*family, 1.0, &scales)
            } else {
                Stationary::shared(*family, 1.0, scale)
            };
            Ok(Warped::new(
                plain?.with_unordered_axes(&axes_where(&|axis| axis.is_unordered())),
                &bending,
            ))
        };
        let families = if modelling.kernel_choice { &FAMILIES[..] } else { &FAMILIES[..1] };
        let initial = families.iter().map(kernel).collect::<Result<Vec<_>, Error>>()?;
        let kernel = initial[0].clone();
        let posterior =
            Gp::new(kernel.inner().clone()).condition(&Data::empty(space.dimensions()))?;
        Ok(Self {
            settings: gp,
            length_scale_sd: modelling.length_scale_sd,
            learnt: Learnt::initial(&kernel),
            initial,
            kernel,
            posterior,
            fitted: 0,
        })
    }

    fn prior(&self, learnt: &Learnt) -> Result<Gp<Warped>, Error> {
        let mut kernel = self.initial[learnt.family].clone();
        kernel.set_parameters(&learnt.kernel);
        Ok(Gp::new(kernel).with_mean(learnt.mean)?.with_noise_sd(learnt.noise_sd)?)
    }

    /// Only outputs so extreme that they were compressed suggest poles, and so let the axes flare.
    fn kernel_priors(&self, data: &Data) -> Vec<Hyperprior> {
        let compressed = data.extra_variances().iter().any(|variance| *variance > 0.0);
        let loosen = if self.settings.fitting == Fitting::Priors { 1.0 } else { f64::INFINITY };
        let (start, inner) = (self.initial[0].parameters(), self.initial[0].inner());
        let scales = inner.length_scales();
        let warps = (start.len() - inner.parameters().len()) / 2;
        // The floor keeps unseen points uncertain. Near-quadratic functions need thousands.
        let variance = Hyperprior::normal(0.0, 2.0 * loosen).within(0.3_f64.ln(), 1e6_f64.ln());
        let length_scale = |scale: &f64| {
            Hyperprior::normal(scale.ln(), self.length_scale_sd * loosen)
                .within(1e-3_f64.ln(), 1e3_f64.ln())
        };
        let bend = Hyperprior::normal(0.0, 1.0).within(-15.0, 15.0);
        let flare = Hyperprior::normal(0.0, 1.5).within(0.0, if compressed { 6.0 } else { 0.0 });
        let length_scales = scales.iter().map(length_scale).collect();
        [vec![variance], length_scales, vec![bend; warps], vec![flare; warps]].concat()
    }

    fn noise_prior() -> Hyperprior {
        Hyperprior::normal(INITIAL_NOISE_SD.ln(), 1.5).within(1e-5_f64.ln(), 10_f64.ln())
    }

    fn log_prior(&self, learnt: &Learnt, data: &Data, learns_noise: bool) -> f64 {
        let kernel = self.kernel_priors(data).into_iter().zip(learnt.kernel.iter().copied());
        let noise = learns_noise.then(|| (Self::noise_prior(), learnt.noise_sd.ln()));
        kernel.chain(noise).map(|(prior, at)| prior.log_density(at)).sum::<f64>()
            - FAMILIES[learnt.family].1
    }

    /// Warm starts can settle in a poor optimum. So whenever the data have grown by a third, the
    /// fit also starts afresh, and tries the other kernel.
    fn starts(&self, count: usize) -> Vec<Learnt> {
        let era = |count: usize| ((count as f64).ln() / (4.0_f64 / 3.0).ln()) as usize;
        let mut starts: Vec<Learnt> =
            (self.fitted > 0).then(|| self.learnt.clone()).into_iter().collect();
        if self.fitted == 0 || era(self.fitted) != era(count) {
            starts.push(Learnt::initial(&self.initial[0]));
            let others = (1..self.initial.len()).filter(|family| *family != self.learnt.family);
            starts.extend(
                others.map(|family| Learnt { family, ..Learnt::initial(&self.initial[0]) }),
            );
        }
        starts
    }

    fn climb(
        &self,
        start: Learnt,
        sample: &Data,
        noise_sd: Option<f64>,
    ) -> Result<(f64, Learnt), Error> {
        let mut fit =
            Fit::new().with_kernel_priors(self.kernel_priors(sample)).with_max_evaluations(50);
        if noise_sd.is_none() {
            fit = fit.with_learnt_noise(Self::noise_prior());
        }
        let gp = fit.run(
            &self.prior(&Learnt { noise_sd: noise_sd.unwrap_or(start.noise_sd), ..start })?,
            sample,
        )?;
        let learnt = Learnt {
            family: start.family,
            mean: gp.mean(),
            noise_sd: gp.noise_sd(),
            kernel: gp.kernel().parameters(),
        };
        Ok((
            gp.condition(sample)?.log_likelihood()
                + self.log_prior(&learnt, sample, noise_sd.is_none()),
            learnt,
        ))
    }

    fn adopt(&mut self, learnt: Learnt, data: &Data) -> Result<(), Error> {
        let kernel = self.prior(&learnt)?.kernel().clone();
        let warped = selection(data, kernel.warp(data.inputs()).view(), 0..data.len())?;
        self.posterior = Gp::new(kernel.inner().clone())
            .with_mean(learnt.mean)?
            .with_noise_sd(learnt.noise_sd)?
            .condition(&warped)?;
        (self.learnt, self.kernel, self.fitted) = (learnt, kernel, data.len());
        Ok(())
    }

    fn warp_one(&self, point: &[f64]) -> Vec<f64> {
        self.kernel.warp(aview1(point).insert_axis(Axis(0))).into_iter().collect()
    }
}

impl Learnt {
    fn initial(kernel: &Warped) -> Self {
        Self { family: 0, mean: 0.0, noise_sd: INITIAL_NOISE_SD, kernel: kernel.parameters() }
    }
}

impl Surrogate for GpSurrogate {
    fn fit(&mut self, data: &Data, noise_sd: Option<f64>) -> Result<Option<f64>, Error> {
        let mut best = Learnt::initial(&self.initial[0]);
        best.noise_sd = noise_sd.unwrap_or(best.noise_sd);
        if self.settings.fitting != Fitting::Fixed {
            best.mean = data.outputs().first().copied().unwrap_or(0.0);
            // Outputs that are all alike would only say that the function is flat everywhere.
            if data.outputs().iter().any(|output| *output != best.mean) {
                let count = data.len().min(FIT_LIMIT);
                let sample =
                    selection(data, data.inputs(), (0..count).map(|i| i * data.len() / count))?;
                // A fit that fails leaves the other starts, and at worst the initial values.
                let climbs: Vec<_> = self
                    .starts(data.len())
                    .into_par_iter()
                    .map(|start| self.climb(start, &sample, noise_sd))
                    .collect();
                best = climbs
                    .into_iter()
                    .flatten()
                    .max_by(|a, b| a.0.total_cmp(&b.0))
                    .map_or(best, |(_, learnt)| learnt);
            }
        }
        self.adopt(best, data)?;
        Ok(Some(
            self.posterior.log_likelihood()
                + self.log_prior(&self.learnt, data, noise_sd.is_none()),
        ))
    }

    fn observe(&mut self, input: &[f64], output: f64, extra_variance: f64) -> Result<(), Error> {
        Ok(self.posterior.observe_with_variance(&self.warp_one(input), output, extra_variance)?)
    }

    fn predict(&self, points: ArrayView2<f64>) -> Result<Prediction, Error> {
        Ok(self.posterior.predict(self.kernel.warp(points).view())?)
    }

    fn noise_sd(&self) -> f64 {
        self.learnt.noise_sd
    }

    fn covariance_with(
        &self,
        points: ArrayView2<f64>,
        reference: &[f64],
    ) -> Result<Vec<f64>, Error> {
        Ok(self
            .posterior
            .covariance_with(self.kernel.warp(points).view(), &self.warp_one(reference))?)
    }

    fn refresh(
        &self,
        seen: Option<usize>,
        points: ArrayView2<f64>,
        stored: &mut Prediction,
    ) -> Result<(), Error> {
        let points = self.kernel.warp(points);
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

    fn parameters(&self) -> Vec<f64> {
        [
            &[self.learnt.family as f64, self.learnt.mean, self.learnt.noise_sd],
            &self.learnt.kernel[..],
        ]
        .concat()
    }

    fn restore(&mut self, parameters: &[f64], data: &Data, _: Option<f64>) -> Result<(), Error> {
        match *parameters {
            [family, mean, noise_sd, ref kernel @ ..]
                if kernel.len() == self.learnt.kernel.len()
                    && (family as usize) < self.initial.len() =>
            {
                self.adopt(
                    Learnt { family: family as usize, mean, noise_sd, kernel: kernel.to_vec() },
                    data,
                )
            }
            _ => Err(Error::Invalid("the saved hyperparameters do not fit the problem".into())),
        }
    }

    fn leave_one_out(&self) -> Option<Prediction> {
        self.posterior.leave_one_out().ok()
    }
}

/// Some of `data`'s observations, placed at `inputs`.
fn selection(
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
