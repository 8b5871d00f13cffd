//! What the built-in surrogate learns from its data: a kernel, a trend and the noise.

use std::sync::Arc;

use bilbo_gp::{Data, Family, Fit, Gp, Hyperprior, Kernel, Stationary, Trended, Warped};
use bilbo_space::{Axis, Error, Space, require};
use rayon::prelude::*;

use super::built_in::Conditioned;
use super::gp::{Process, included, selection};
use super::polynomial::Polynomial;
use super::stepwise::{Candidates, EXACT, Selected};
use super::trend::Trend;
use super::{Modelling, has_grown_by_a_third};
use crate::settings::{Fitting, GpSettings};

/// Hyperparameters are fitted on at most this many observations; predictions use all.
const FIT_LIMIT: usize = 400;
/// Evaluations of the likelihood in one climb.
const STEPS: usize = 50;
const INITIAL_NOISE_SD: f64 = 0.02;
const LEAST_NOISE_SD: f64 = 1e-5;
/// Each kernel on offer, and the log evidence that it must gain to be chosen. The smoother one
/// learns far faster where it is right, and is overconfident where it is not.
const FAMILIES: [(Family, f64); 2] = [(Family::Matern52, 0.0), (Family::SquaredExponential, 5.0)];

/// The same for a kernel over a trend, against the trend alone.
const KERNEL_OVER_TREND: f64 = 2.0;

/// Everything that a fit learns.
#[derive(Clone)]
pub(super) struct Hyperparameters {
    /// `None` if the trend needs no kernel.
    family: Option<usize>,
    mean: f64,
    pub noise_sd: f64,
    kernel: Vec<f64>,
    trend: Trend,
}

impl Hyperparameters {
    /// Its own trend again, if it has one under its kernel.
    fn kept_trend(&self) -> Option<Selected> {
        let residual_sd =
            (0.5 * self.kernel.first()?).exp().max(2.0 * self.noise_sd).max(2.0 * EXACT);
        (self.trend.len() > 0).then(|| Selected {
            trend: self.trend.clone(),
            residual_sd,
            log_prior: 0.0,
        })
    }

    pub(super) fn encode(&self) -> Vec<f64> {
        let head = [self.family.map_or(-1.0, |family| family as f64), self.mean, self.noise_sd];
        head.into_iter().chain(self.kernel.iter().copied()).chain(self.trend.encode()).collect()
    }
}

/// Where one climb of the evidence starts.
struct Start {
    hyperparameters: Hyperparameters,
    signal_variance: Hyperprior,
    /// The log prior of this kernel and trend.
    log_prior: f64,
    /// Evaluations of the likelihood allowed.
    steps: usize,
}

#[derive(Clone)]
pub(super) struct Fitter {
    fitting: Fitting,
    modelling: Modelling,
    /// For each family in use, its kernel before any fit.
    initial: Vec<Warped>,
    trends: Option<Arc<Candidates>>,
    pub dimensions: usize,
}

impl Fitter {
    pub(super) fn new(gp: GpSettings, modelling: Modelling, space: &Space) -> Result<Self, Error> {
        let scale = gp.length_scale;
        require((1e-3..=1e3).contains(&scale), "the length scale must lie between 0.001 and 1000")?;
        let axes_where = |wanted: &dyn Fn(&Axis) -> bool| -> Vec<usize> {
            let numbered = space.axes().enumerate();
            numbered.filter(|(_, axis)| wanted(axis)).map(|(index, _)| index).collect()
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
            Ok(Warped::new(plain?.with_unordered_axes(&axes_where(&Axis::is_unordered)), &bending))
        };
        let families = if modelling.kernel_choice { &FAMILIES[..] } else { &FAMILIES[..1] };
        Ok(Self {
            fitting: gp.fitting,
            modelling,
            initial: families.iter().map(kernel).collect::<Result<_, Error>>()?,
            trends: modelling.trend.then(|| Arc::new(Candidates::new(space))),
            dimensions: space.dimensions(),
        })
    }

    pub(super) fn initial_values(&self) -> Hyperparameters {
        let (kernel, trend) = (self.initial[0].parameters(), Trend::default());
        Hyperparameters { family: Some(0), mean: 0.0, noise_sd: INITIAL_NOISE_SD, kernel, trend }
    }

    pub(super) fn decode(&self, numbers: &[f64]) -> Option<Hyperparameters> {
        let [family, mean, noise_sd, ref rest @ ..] = *numbers else { return None };
        let family = (family >= 0.0).then_some(family as usize);
        let kernel_parameters =
            family.map_or(Some(0), |f| Some(self.initial.get(f)?.parameters().len()));
        let (kernel, trend) = rest.split_at_checked(kernel_parameters?)?;
        let trend = Trend::decode(trend, self.dimensions)?;
        Some(Hyperparameters { family, mean, noise_sd, kernel: kernel.to_vec(), trend })
    }

    fn kernel(&self, family: usize, hyperparameters: &Hyperparameters) -> Warped {
        let mut kernel = self.initial[family].clone();
        kernel.set_parameters(&hyperparameters.kernel);
        kernel
    }

    pub(super) fn condition(
        &self,
        hyperparameters: &Hyperparameters,
        data: &Data,
    ) -> Result<Box<dyn Conditioned>, Error> {
        let Some(family) = hyperparameters.family else {
            return Ok(Box::new(Polynomial::new(
                &hyperparameters.trend,
                hyperparameters.noise_sd,
                data,
            )?));
        };
        let prior = Gp::new(self.kernel(family, hyperparameters))
            .with_mean(hyperparameters.mean)?
            .with_noise_sd(hyperparameters.noise_sd)?;
        Ok(Box::new(Process::new(&prior, &hyperparameters.trend, data, self.modelling.summary)?))
    }

    /// What `data` teach, and its log prior. `last` was learnt from `fitted` observations.
    pub(super) fn learn(
        &self,
        data: &Data,
        noise_sd: Option<f64>,
        last: &Hyperparameters,
        fitted: usize,
    ) -> Result<(Hyperparameters, f64), Error> {
        let mut fallback = self.initial_values();
        fallback.noise_sd = noise_sd.unwrap_or(fallback.noise_sd);
        if self.fitting == Fitting::Fixed {
            return Ok((fallback, 0.0));
        }
        let included = included(data);
        let count = included.len().min(FIT_LIMIT);
        let sample = selection(
            data,
            data.inputs(),
            (0..count).map(|i| included[i * included.len() / count]),
        )?;
        fallback.mean = sample.outputs().first().copied().unwrap_or(0.0);
        // Outputs that are all alike would only say that the function is flat everywhere.
        if sample.outputs().iter().all(|output| *output == fallback.mean) {
            return Ok((fallback, 0.0));
        }
        // Warm starts can settle in a poor optimum. So whenever the data have grown by a third, the
        // fit also starts afresh, and tries every kind of model.
        let afresh = has_grown_by_a_third(fitted, data.len());
        let starts = self.starts(&sample, (fitted > 0).then_some(last), afresh, noise_sd);
        let climbs: Vec<_> =
            starts.into_par_iter().map(|start| self.climb(start, &sample, noise_sd)).collect();
        // A fit that fails leaves the other starts, and at worst the initial values.
        let best = climbs.into_iter().flatten().max_by(|a, b| a.0.total_cmp(&b.0));
        Ok(best.map_or((fallback, 0.0), |(_, hyperparameters, log_prior)| {
            (hyperparameters, log_prior)
        }))
    }

    fn starts(
        &self,
        sample: &Data,
        last: Option<&Hyperparameters>,
        mut afresh: bool,
        noise_sd: Option<f64>,
    ) -> Vec<Start> {
        let trends = self.trends.as_ref().filter(|_| !is_compressed(sample));
        let (mut starts, noise_sd) = (Vec::new(), noise_sd.or(last.map(|last| last.noise_sd)));
        let was_bare = last.is_some_and(|last| last.family.is_none());
        let at_the_noise =
            |s: &Selected| noise_sd.is_none_or(|sd| s.residual_sd <= 1.3 * sd + EXACT);
        // In many variables a selection is dear, so between fresh starts the last one guides it.
        let selected = trends.and_then(|trends| match last {
            Some(last) if !afresh && !trends.are_few(sample.len()) && was_bare => {
                let alike = trends.select(sample, Some(&last.trend)).filter(at_the_noise);
                alike.or_else(|| trends.select(sample, None))
            }
            Some(last) if !afresh && !trends.are_few(sample.len()) => last.kept_trend(),
            _ => trends.select(sample, None),
        });
        match selected.as_ref() {
            Some(exact) if exact.residual_sd <= EXACT => return vec![self.bare(exact)],
            Some(selected) if at_the_noise(selected) => starts.push(self.bare(selected)),
            _ => afresh |= was_bare,
        }
        let warm = last.filter(|_| !was_bare);
        match (warm, &selected) {
            (Some(warm), _) if warm.trend.len() == 0 => starts.push(self.plain(warm.clone())),
            (Some(warm), Some(selected)) => starts.push(self.trended(selected, Some(warm))),
            (Some(_), None) => afresh = true,
            (None, _) => {}
        }
        // A selection is greedy, and may miss a trend that has served well.
        if let Some(warm) = warm.filter(|_| afresh && trends.is_some()) {
            starts.extend(warm.kept_trend().map(|kept| self.trended(&kept, Some(warm))));
        }
        // On many points, a few more move the optimum little.
        for start in starts.iter_mut().filter(|_| self.modelling.brief_refits) {
            start.steps = (3000 / sample.len()).clamp(12, STEPS);
        }
        if afresh {
            let is_warm =
                |family| warm.is_some_and(|w| w.family == Some(family) && w.trend.len() == 0);
            let families =
                (0..self.initial.len()).filter(|&family| family == 0 || !is_warm(family));
            starts.extend(
                families.map(|f| {
                    self.plain(Hyperparameters { family: Some(f), ..self.initial_values() })
                }),
            );
            starts.extend(selected.map(|selected| self.trended(&selected, None)));
        }
        starts
    }

    fn plain(&self, hyperparameters: Hyperparameters) -> Start {
        // The floor keeps unseen points uncertain. Near-quadratic functions need thousands.
        let signal_variance = self.normal(0.0, 2.0).within(0.3_f64.ln(), 1e6_f64.ln());
        Start {
            signal_variance,
            log_prior: -FAMILIES[hyperparameters.family.unwrap_or(0)].1,
            hyperparameters,
            steps: STEPS,
        }
    }

    /// Over a trend, the kernel is for the residual.
    fn trended(&self, selected: &Selected, warm: Option<&Hyperparameters>) -> Start {
        let usual = selected.residual_sd.powi(2).ln();
        let mut hyperparameters = warm.cloned().unwrap_or_else(|| {
            let mut fresh =
                Hyperparameters { noise_sd: 0.5 * selected.residual_sd, ..self.initial_values() };
            fresh.kernel[0] = usual;
            fresh
        });
        hyperparameters.trend = selected.trend.clone();
        let signal_variance = self.normal(usual, 3.0).within(usual - 2.0, 1e6_f64.ln());
        Start {
            hyperparameters,
            signal_variance,
            log_prior: selected.log_prior - KERNEL_OVER_TREND,
            steps: STEPS,
        }
    }

    fn bare(&self, selected: &Selected) -> Start {
        let (noise_sd, trend) = (selected.residual_sd.max(LEAST_NOISE_SD), selected.trend.clone());
        let hyperparameters =
            Hyperparameters { family: None, mean: 0.0, noise_sd, kernel: Vec::new(), trend };
        Start {
            hyperparameters,
            signal_variance: Hyperprior::flat(),
            log_prior: selected.log_prior,
            steps: 0,
        }
    }

    fn normal(&self, centre: f64, sd: f64) -> Hyperprior {
        Hyperprior::normal(centre, if self.fitting == Fitting::Priors { sd } else { f64::INFINITY })
    }

    /// Only outputs so extreme that they were compressed suggest poles, and so let the axes flare.
    fn kernel_priors(&self, signal_variance: Hyperprior, data: &Data) -> Vec<Hyperprior> {
        let inner = self.initial[0].inner();
        let warps = (self.initial[0].parameters().len() - inner.parameters().len()) / 2;
        let length_scale = |scale: &f64| {
            self.normal(scale.ln(), self.modelling.length_scale_sd)
                .within(1e-3_f64.ln(), 1e3_f64.ln())
        };
        let length_scales = inner.length_scales().iter().map(length_scale).collect();
        let bend = Hyperprior::normal(0.0, 1.0).within(-15.0, 15.0);
        let flare =
            Hyperprior::normal(0.0, 1.5).within(0.0, if is_compressed(data) { 6.0 } else { 0.0 });
        [vec![signal_variance], length_scales, vec![bend; warps], vec![flare; warps]].concat()
    }

    /// The log posterior density that the climb reaches, where, and its log prior.
    fn climb(
        &self,
        start: Start,
        sample: &Data,
        noise_sd: Option<f64>,
    ) -> Result<(f64, Hyperparameters, f64), Error> {
        let Start { mut hyperparameters, signal_variance, mut log_prior, steps } = start;
        hyperparameters.noise_sd = noise_sd.unwrap_or(hyperparameters.noise_sd);
        let noise_prior = noise_sd.is_none().then(|| {
            Hyperprior::normal(INITIAL_NOISE_SD.ln(), 1.5).within(LEAST_NOISE_SD.ln(), 10_f64.ln())
        });
        if let Some(family) = hyperparameters.family {
            let priors = self.kernel_priors(signal_variance, sample);
            let fit = Fit::new().with_kernel_priors(priors.clone()).with_max_evaluations(steps);
            let fit = noise_prior.into_iter().fold(fit, Fit::with_learnt_noise);
            let inputs = hyperparameters.trend.after(sample.inputs().to_owned(), sample.inputs());
            let gp = Gp::new(Trended::new(
                self.kernel(family, &hyperparameters),
                hyperparameters.trend.len(),
            ));
            let gp = fit.run(
                &gp.with_mean(hyperparameters.mean)?.with_noise_sd(hyperparameters.noise_sd)?,
                &selection(sample, inputs.view(), 0..sample.len())?,
            )?;
            (hyperparameters.mean, hyperparameters.noise_sd) = (gp.mean(), gp.noise_sd());
            hyperparameters.kernel = gp.kernel().parameters();
            log_prior += priors
                .iter()
                .zip(&hyperparameters.kernel)
                .map(|(p, at)| p.log_density(*at))
                .sum::<f64>();
        }
        log_prior +=
            noise_prior.map_or(0.0, |prior| prior.log_density(hyperparameters.noise_sd.ln()));
        Ok((
            self.condition(&hyperparameters, sample)?.log_likelihood() + log_prior,
            hyperparameters,
            log_prior,
        ))
    }
}

/// Compression gives extra variance to some observations, and standard errors give it to all.
fn is_compressed(data: &Data) -> bool {
    data.extra_variances().contains(&0.0)
        && data.extra_variances().iter().any(|variance| *variance > 0.0)
}
