//! The built-in surrogate: a Matérn 5/2 Gaussian process with a constant mean.

use bilbo_gp::{Data, Family, Fit, Gp, Hyperprior, Kernel, Posterior, Prediction, Stationary};
use ndarray::ArrayView2;

use super::Surrogate;
use crate::error::{Error, require};
use crate::knob;
use crate::space::Space;

/// Hyperparameters are fitted on at most this many observations; predictions use all.
const FIT_LIMIT: usize = 400;

/// How the hyperparameters are chosen.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Fitting {
    /// By likelihood, with weak priors that keep a fit on few points sensible.
    #[default]
    Priors,
    /// By likelihood alone, as in the paper.
    Likelihood,
    /// Not at all: mean 0, an sd of one output scale and the initial length scale, for functions
    /// known to come from that prior.
    Fixed,
}

/// The options of the built-in Gaussian process.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct GpSettings {
    /// The initial length scale, and the centre of its prior, in unit coordinates (0.4).
    pub length_scale: f64,
    /// Whether each axis has its own length scale (true).
    pub per_axis: bool,
    /// How the hyperparameters are chosen.
    pub fitting: Fitting,
}

impl Default for GpSettings {
    fn default() -> Self {
        Self { length_scale: knob("ls", 0.4), per_axis: true, fitting: Fitting::Priors }
    }
}

#[derive(Clone)]
pub(crate) struct GpSurrogate {
    settings: GpSettings,
    initial: Gp,
    posterior: Posterior,
    fitted: usize,
}

impl GpSurrogate {
    pub(crate) fn new(settings: GpSettings, space: &Space) -> Result<Self, Error> {
        let scale = settings.length_scale;
        require((1e-3..=1e3).contains(&scale), "the length scale must lie between 0.001 and 1000")?;
        let labels: Vec<usize> = space.axes().zip(0..).filter(|(a, _)| a.is_unordered()).map(|(_, i)| i).collect();
        let kernel = if settings.per_axis {
            // Two labels are a whole unit apart, three times the usual gap on an ordered axis.
            let scales = space.axes().map(|axis| if axis.is_unordered() { 3.0 * scale } else { scale });
            Stationary::per_axis(Family::Matern52, 1.0, &scales.collect::<Vec<_>>())?
        } else {
            Stationary::shared(Family::Matern52, 1.0, scale)?
        };
        let initial = Gp::new(kernel.with_unordered_axes(&labels)).with_noise_sd(knob("n0", 0.02))?;
        let posterior = initial.condition(&Data::empty(space.dimensions()))?;
        Ok(Self { settings, initial, posterior, fitted: 0 })
    }

    fn kernel_priors(&self) -> Vec<Hyperprior> {
        let loosen = if self.settings.fitting == Fitting::Priors { 1.0 } else { f64::INFINITY };
        // The floor keeps unseen points uncertain when every output so far is the same. The
        // variance must be free to reach thousands on near-quadratic functions.
        let variance = Hyperprior::normal(0.0, knob("vsd", 2.0) * loosen).within(knob("vmin", 0.05).ln(), 1e6_f64.ln());
        let scale = |centre: &f64| Hyperprior::normal(*centre, knob("lsd", 1.0) * loosen).within(1e-3_f64.ln(), 1e3_f64.ln());
        [variance].into_iter().chain(self.initial.kernel().parameters()[1..].iter().map(scale)).collect()
    }

    fn noise_prior(&self) -> Hyperprior {
        Hyperprior::normal(self.initial.noise_sd().ln(), knob("nsd", 1.5)).within(1e-5_f64.ln(), 10_f64.ln())
    }

    fn log_posterior(&self, posterior: &Posterior, learnt_noise: bool) -> f64 {
        let gp = posterior.gp();
        let kernel = self.kernel_priors().into_iter().zip(gp.kernel().parameters());
        let noise = learnt_noise.then(|| (self.noise_prior(), gp.noise_sd().ln()));
        posterior.log_likelihood() + kernel.chain(noise).map(|(prior, at)| prior.log_density(at)).sum::<f64>()
    }

    /// Warm starts can settle in a poor optimum, so whenever the data have grown by half the fit
    /// also starts afresh.
    fn starts(&self, count: usize) -> Vec<&Gp> {
        let era = |count: usize| ((count as f64).ln() / 1.5_f64.ln()) as usize;
        match self.fitted {
            0 => vec![&self.initial],
            fitted if era(fitted) == era(count) => vec![self.posterior.gp()],
            _ => vec![self.posterior.gp(), &self.initial],
        }
    }
}

impl Surrogate for GpSurrogate {
    fn fit(&mut self, data: &Data, noise_sd: Option<f64>) -> Result<Option<f64>, Error> {
        let with_noise = |gp: &Gp| gp.clone().with_noise_sd(noise_sd.unwrap_or(gp.noise_sd()));
        let mut best = (f64::NEG_INFINITY, with_noise(&self.initial)?);
        // Outputs that are all alike would only say that the function is flat everywhere.
        let varied = data.outputs().windows(2).any(|pair| pair[0] != pair[1]);
        if self.settings.fitting != Fitting::Fixed && varied {
            let mut fit = Fit::new().with_kernel_priors(self.kernel_priors()).with_max_evaluations(50);
            if noise_sd.is_none() {
                fit = fit.with_learnt_noise(self.noise_prior());
            }
            let sample = thinned(data)?;
            for start in self.starts(data.len()) {
                // A fit that fails leaves the other starts, and at worst the initial values.
                let Ok(found) = fit.run(&with_noise(start)?, &sample).and_then(|gp| gp.condition(&sample)) else { continue };
                let score = self.log_posterior(&found, noise_sd.is_none());
                if score > best.0 {
                    best = (score, found.gp().clone());
                }
            }
        } else if self.settings.fitting != Fitting::Fixed {
            best.1 = best.1.with_mean(data.outputs().first().copied().unwrap_or(0.0))?;
        }
        // Passing through the saved form makes a restored model identical to this one.
        let gp = best.1;
        self.restore(&parameters_of(&gp), data, noise_sd)?;
        Ok(Some(self.log_posterior(&self.posterior, noise_sd.is_none())))
    }

    fn observe(&mut self, input: &[f64], output: f64, extra_variance: f64) -> Result<(), Error> {
        Ok(self.posterior.observe_with_variance(input, output, extra_variance)?)
    }

    fn predict(&self, points: ArrayView2<f64>) -> Result<Prediction, Error> {
        Ok(self.posterior.predict(points)?)
    }

    fn noise_sd(&self) -> f64 {
        self.posterior.gp().noise_sd()
    }

    fn covariance_with(&self, points: ArrayView2<f64>, reference: &[f64]) -> Result<Vec<f64>, Error> {
        Ok(self.posterior.covariance_with(points, reference)?)
    }

    fn refresh(&self, seen: Option<usize>, points: ArrayView2<f64>, stored: &mut Prediction) -> Result<(), Error> {
        // Always by way of the last fit, so that a resumed run rounds exactly as an unbroken one.
        if seen.is_none() {
            *stored = self.posterior.predict_from_first(self.fitted, points)?;
        }
        Ok(self.posterior.update(seen.unwrap_or(self.fitted), points, &mut stored.mean, &mut stored.variance)?)
    }

    fn parameters(&self) -> Vec<f64> {
        parameters_of(self.posterior.gp())
    }

    fn restore(&mut self, parameters: &[f64], data: &Data, _: Option<f64>) -> Result<(), Error> {
        let [mean, noise_sd, variance, scales @ ..] = parameters else {
            return Err(Error::Invalid("the saved hyperparameters are incomplete".into()));
        };
        let kernel = self.initial.kernel().rescaled(*variance, scales)?;
        self.posterior = Gp::new(kernel).with_mean(*mean)?.with_noise_sd(*noise_sd)?.condition(data)?;
        self.fitted = data.len();
        Ok(())
    }

    fn leave_one_out(&self) -> Option<Prediction> {
        self.posterior.leave_one_out().ok()
    }
}

fn parameters_of(gp: &Gp) -> Vec<f64> {
    [&[gp.mean(), gp.noise_sd(), gp.kernel().variance()], gp.kernel().length_scales()].concat()
}

/// At most [`FIT_LIMIT`] observations, evenly spread over the history.
fn thinned(data: &Data) -> Result<Data, Error> {
    let (inputs, count) = (data.inputs(), data.len().min(FIT_LIMIT));
    let mut sample = Data::empty(inputs.ncols());
    for index in (0..count).map(|i| i * data.len() / count) {
        sample.push(&inputs.row(index).to_vec(), data.outputs()[index], data.extra_variances()[index])?;
    }
    Ok(sample)
}
