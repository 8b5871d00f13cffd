//! Fitting the built-in surrogate: which kind of model suits an output, and its hyperparameters.
//!
//! The kinds are a Gaussian process with one of two kernels, and a sparse polynomial. The one with
//! the greatest evidence (marginal likelihood) times prior is kept.

use std::sync::Arc;

use bilbo_gp::{Data, Family, Fit, Gp, Hyperprior, Kernel, Stationary, Warped};
use bilbo_space::{Axis, Error, Space, require};
use rayon::prelude::*;

use super::built_in::Conditioned;
use super::gp::{Process, selection};
use super::polynomial::Polynomial;
use super::stepwise::{Candidates, EXACT};
use super::trend::Trend;
use super::{Modelling, has_grown_by_a_third};
use crate::settings::{Fitting, GpSettings};

/// Hyperparameters are fitted on at most this many observations. Predictions use all of them.
const FIT_LIMIT: usize = 400;
/// The most evaluations of the likelihood from one start.
const STEPS: usize = 50;
const INITIAL_NOISE_SD: f64 = 0.02;
/// Even exact data are not trusted to more than this, in standard units.
pub(super) const LEAST_NOISE_SD: f64 = 1e-5;
/// Each kernel, and the log evidence that it must gain to be chosen. The smoother one learns far
/// faster where it is right, and is overconfident where it is not.
const FAMILIES: [(Family, f64); 2] = [(Family::Matern52, 0.0), (Family::SquaredExponential, 5.0)];

/// Everything that a fit learns.
#[derive(Clone)]
pub(super) struct Hyperparameters {
    pub noise_sd: f64,
    shape: Shape,
}

#[derive(Clone)]
enum Shape {
    Process { family: usize, mean: f64, kernel: Vec<f64> },
    Polynomial(Trend),
}

impl Hyperparameters {
    /// As journals hold them: the family or -1, the mean, the noise, and then the rest.
    pub(super) fn encode(&self) -> Vec<f64> {
        match &self.shape {
            Shape::Process { family, mean, kernel } => {
                [&[*family as f64, *mean, self.noise_sd][..], kernel].concat()
            }
            Shape::Polynomial(terms) => {
                [-1.0, 0.0, self.noise_sd].into_iter().chain(terms.encode()).collect()
            }
        }
    }
}

/// Where one maximisation of the evidence starts.
struct Start {
    values: Hyperparameters,
    /// The log prior of this kernel, or of these terms.
    log_prior: f64,
    /// The evaluations of the likelihood that it may take.
    steps: usize,
}

#[derive(Clone)]
pub(super) struct Fitter {
    fitting: Fitting,
    modelling: Modelling,
    /// For each family in use, its kernel before any fit.
    initial: Vec<Warped>,
    monomials: Option<Arc<Candidates>>,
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
            monomials: modelling.polynomials.then(|| Arc::new(Candidates::new(space))),
            dimensions: space.dimensions(),
        })
    }

    pub(super) fn initial_values(&self, family: usize, mean: f64) -> Hyperparameters {
        let kernel = self.initial[0].parameters();
        Hyperparameters {
            noise_sd: INITIAL_NOISE_SD,
            shape: Shape::Process { family, mean, kernel },
        }
    }

    /// `None` if the `numbers` describe no model that this fitter makes.
    pub(super) fn decode(&self, numbers: &[f64]) -> Option<Hyperparameters> {
        let [family, mean, noise_sd, ref rest @ ..] = *numbers else { return None };
        let shape = match family >= 0.0 {
            true if self.initial.get(family as usize)?.parameters().len() != rest.len() => {
                return None;
            }
            true => Shape::Process { family: family as usize, mean, kernel: rest.to_vec() },
            false => Shape::Polynomial(Trend::decode(rest, self.dimensions)?),
        };
        Some(Hyperparameters { noise_sd, shape })
    }

    fn prior(
        &self,
        family: usize,
        mean: f64,
        parameters: &[f64],
        noise_sd: f64,
    ) -> Result<Gp<Warped>, Error> {
        let mut kernel = self.initial[family].clone();
        kernel.set_parameters(parameters);
        Ok(Gp::new(kernel).with_mean(mean)?.with_noise_sd(noise_sd)?)
    }

    pub(super) fn condition(
        &self,
        values: &Hyperparameters,
        data: &Data,
    ) -> Result<Box<dyn Conditioned>, Error> {
        Ok(match &values.shape {
            Shape::Polynomial(terms) => Box::new(Polynomial::new(terms, values.noise_sd, data)?),
            Shape::Process { family, mean, kernel } => {
                let prior = self.prior(*family, *mean, kernel, values.noise_sd)?;
                Box::new(Process::new(&prior, data, self.modelling.large_data)?)
            }
        })
    }

    /// The best hyperparameters for `data`, and their log prior. The `last` ones came from `fitted`
    /// observations.
    pub(super) fn fit(
        &self,
        data: &Data,
        noise_sd: Option<f64>,
        last: &Hyperparameters,
        fitted: usize,
    ) -> Result<(Hyperparameters, f64), Error> {
        let fallback = |mean| Hyperparameters {
            noise_sd: noise_sd.unwrap_or(INITIAL_NOISE_SD),
            ..self.initial_values(0, mean)
        };
        if self.fitting == Fitting::Fixed {
            return Ok((fallback(0.0), 0.0));
        }
        let count = data.len().min(FIT_LIMIT);
        let sample = selection(data, data.inputs(), (0..count).map(|i| i * data.len() / count))?;
        let first = sample.outputs().first().copied().unwrap_or(0.0);
        // Outputs that are all alike would only say that the function is flat everywhere.
        if sample.outputs().iter().all(|output| *output == first) {
            return Ok((fallback(first), 0.0));
        }
        // A warm start can stay in a poor optimum, so now and then the fit also starts afresh.
        let afresh = has_grown_by_a_third(fitted, data.len());
        let starts = self.starts(&sample, (fitted > 0).then_some(last), afresh, noise_sd);
        let fits: Vec<_> =
            starts.into_par_iter().map(|start| self.maximise(start, &sample, noise_sd)).collect();
        // A start that fails leaves the others, and at worst the initial values.
        let best = fits.into_iter().flatten().max_by(|a, b| a.0.total_cmp(&b.0));
        Ok(best.map_or((fallback(first), 0.0), |(_, values, log_prior)| (values, log_prior)))
    }

    fn starts(
        &self,
        sample: &Data,
        last: Option<&Hyperparameters>,
        afresh: bool,
        noise_sd: Option<f64>,
    ) -> Vec<Start> {
        let last_family = last.and_then(|last| match last.shape {
            Shape::Process { family, .. } => Some(family),
            Shape::Polynomial(_) => None,
        });
        // Choosing terms is expensive, so an output that was no polynomial is tried only afresh.
        let monomials = self
            .monomials
            .as_ref()
            .filter(|own| afresh || last_family.is_none() || own.are_few(sample.len()));
        let selected =
            monomials.filter(|_| !is_compressed(sample)).and_then(|own| own.select(sample));
        // A polynomial is a model only if it leaves nothing but noise.
        let usual_noise = noise_sd.or(last.map(|last| last.noise_sd));
        let selected =
            selected.filter(|own| usual_noise.is_none_or(|sd| own.residual_sd <= 1.3 * sd + EXACT));
        let is_exact = selected.as_ref().is_some_and(|own| own.residual_sd <= EXACT);
        let mut starts = Vec::from_iter(selected.map(|own| {
            let (noise_sd, shape) =
                (own.residual_sd.max(LEAST_NOISE_SD), Shape::Polynomial(own.trend));
            Start {
                values: Hyperparameters { noise_sd, shape },
                log_prior: own.log_prior,
                steps: 0,
            }
        }));
        if is_exact {
            return starts;
        }
        let process =
            |family: usize, values, steps| Start { values, log_prior: -FAMILIES[family].1, steps };
        if let Some((family, last)) = last_family.zip(last) {
            // With many observations, a few more move the optimum little.
            let steps = if self.modelling.large_data {
                (3000 / sample.len()).clamp(12, STEPS)
            } else {
                STEPS
            };
            starts.push(process(family, last.clone(), steps));
        }
        if afresh || starts.is_empty() {
            let families =
                (0..self.initial.len()).filter(|&own| own == 0 || Some(own) != last_family);
            starts.extend(
                families.map(|family| process(family, self.initial_values(family, 0.0), STEPS)),
            );
        }
        starts
    }

    /// Priors on the logarithms of the signal variance and length scales, and then on the warps.
    fn kernel_priors(&self) -> Vec<Hyperprior> {
        let normal = |centre, sd| {
            Hyperprior::normal(
                centre,
                if self.fitting == Fitting::Priors { sd } else { f64::INFINITY },
            )
        };
        // The least variance keeps unseen points uncertain. Nearly quadratic functions need thousands.
        let signal_variance = normal(0.0, 2.0).within(0.3_f64.ln(), 1e6_f64.ln());
        let inner = self.initial[0].inner();
        let length_scale = |scale: &f64| {
            normal(scale.ln(), self.modelling.length_scale_sd).within(1e-3_f64.ln(), 1e3_f64.ln())
        };
        let length_scales = inner.length_scales().iter().map(length_scale).collect();
        // Of the kernel's two warps for each axis, only the first is used.
        let warps = (self.initial[0].parameters().len() - inner.parameters().len()) / 2;
        let [bend, flare] =
            [15.0, 0.0].map(|most| Hyperprior::normal(0.0, 1.0).within(-most, most));
        [vec![signal_variance], length_scales, vec![bend; warps], vec![flare; warps]].concat()
    }

    /// The greatest log evidence plus log prior that is found from `start`, where, and that log prior.
    fn maximise(
        &self,
        start: Start,
        sample: &Data,
        noise_sd: Option<f64>,
    ) -> Result<(f64, Hyperparameters, f64), Error> {
        let Start { mut values, mut log_prior, steps } = start;
        values.noise_sd = noise_sd.unwrap_or(values.noise_sd);
        let noise_prior = noise_sd.is_none().then(|| {
            Hyperprior::normal(INITIAL_NOISE_SD.ln(), 1.5).within(LEAST_NOISE_SD.ln(), 10_f64.ln())
        });
        if let Shape::Process { family, mean, kernel } = &mut values.shape {
            let priors = self.kernel_priors();
            let fit = Fit::new().with_kernel_priors(priors.clone()).with_max_evaluations(steps);
            let fit = noise_prior.into_iter().fold(fit, Fit::with_learnt_noise);
            let gp = fit.run(&self.prior(*family, *mean, kernel, values.noise_sd)?, sample)?;
            (*mean, *kernel, values.noise_sd) =
                (gp.mean(), gp.kernel().parameters(), gp.noise_sd());
            log_prior += priors.iter().zip(kernel).map(|(p, at)| p.log_density(*at)).sum::<f64>();
        }
        log_prior += noise_prior.map_or(0.0, |prior| prior.log_density(values.noise_sd.ln()));
        Ok((self.condition(&values, sample)?.log_likelihood() + log_prior, values, log_prior))
    }
}

/// Compression gives extra variance to some observations, while standard errors give it to all.
fn is_compressed(data: &Data) -> bool {
    data.extra_variances().contains(&0.0)
        && data.extra_variances().iter().any(|variance| *variance > 0.0)
}
