//! The hyperparameters of one kind of built-in model, by the greatest evidence times prior.

use std::sync::Arc;

use bilbo_gp::{Additive, Data, Family, Fit, Gp, Hyperprior, Kernel, Stationary, Warped};
use bilbo_space::{Axis, Error, Space, require, varying};

use super::gp::Process;
use super::hyperparameters::{
    FEW, Hyperparameters, LEAST_NOISE_SD, Shape, decode_terms, length_scale_prior,
};
use super::polynomial::Polynomial;
use super::projected::{Projected, projected};
use super::stepwise::Candidates;
use super::trend::Trend;
use super::{Modelling, Surrogate, additive};
use crate::settings::{Fitting, GpSettings};

/// The most evaluations of the likelihood from one start.
pub(super) const STEPS: usize = 50;
pub(super) const INITIAL_NOISE_SD: f64 = 0.02;
/// Each kernel, and the log evidence that it must gain to be chosen. The smoother one learns far
/// faster where it is right, and is overconfident where it is not.
pub(super) const FAMILIES: [(Family, f64); 2] =
    [(Family::Matern52, 0.0), (Family::SquaredExponential, 5.0)];

/// Where one maximisation of the evidence starts.
pub(super) struct Start {
    pub values: Hyperparameters,
    /// The log prior of this kernel, or of these terms.
    pub log_prior: f64,
    /// The evaluations of the likelihood that it may take.
    pub steps: usize,
}

/// Where it ends.
pub(super) struct Fitted {
    pub values: Hyperparameters,
    pub log_prior: f64,
    /// The log evidence plus that log prior.
    pub score: f64,
}

#[derive(Clone)]
pub(super) struct Fitter {
    pub gp: GpSettings,
    pub modelling: Modelling,
    pub axes: Vec<Axis>,
    /// The axes that may be warped.
    bending: Vec<usize>,
    /// The kernel's parameters before any fit.
    initial: Vec<f64>,
    pub monomials: Option<Arc<Candidates>>,
    pub dimensions: usize,
    /// How many of the axes are the leader's.
    pub upper: usize,

    /// Whether a model may ignore some axes.
    pub selects: bool,
}

impl Fitter {
    pub(super) fn new(gp: GpSettings, modelling: Modelling, space: &Space) -> Result<Self, Error> {
        let scale = gp.length_scale;
        require((1e-3..=1e3).contains(&scale), "the length scale must lie between 0.001 and 1000")?;
        let axes = Vec::from_iter(space.axes().cloned());
        let bends = |axis: &Axis| {
            modelling.warping
                && !axis.is_unordered()
                && axis.levels().is_none_or(|levels| levels >= 5)
        };
        // Conditions already say where their variables matter.
        let in_doubt = varying(space.axes()).filter(|axis| !space.is_in_a_condition(*axis));
        let mut fitter = Self {
            gp,
            modelling,
            bending: (0..axes.len()).filter(|own| bends(&axes[*own])).collect(),
            initial: Vec::new(),
            monomials: modelling.polynomials.then(|| Arc::new(Candidates::new(space))),
            dimensions: axes.len(),
            upper: space.upper().len(),

            selects: modelling.variable_selection
                && gp.per_axis
                && gp.fitting == Fitting::Priors
                && in_doubt.count() > FEW,
            axes,
        };
        fitter.initial = fitter.kernel(0, &Vec::from_iter(0..fitter.dimensions))?.parameters();
        Ok(fitter)
    }

    pub(super) fn families(&self) -> usize {
        if self.modelling.kernel_choice { FAMILIES.len() } else { 1 }
    }

    /// A kernel on these `axes` alone, before any fit.
    fn kernel(&self, family: usize, axes: &[usize]) -> Result<Warped, Error> {
        let places = |wanted: &dyn Fn(usize) -> bool| {
            Vec::from_iter((0..axes.len()).filter(|own| wanted(axes[*own])))
        };
        // Two labels are a whole unit apart, three times the usual gap on an ordered axis.
        let (family, scale) = (FAMILIES[family].0, self.gp.length_scale);
        let scales = Vec::from_iter(
            axes.iter().map(|own| if self.axes[*own].is_unordered() { 3.0 * scale } else { scale }),
        );
        let plain = if self.gp.per_axis {
            Stationary::per_axis(family, 1.0, &scales)
        } else {
            Stationary::shared(family, 1.0, scale)
        };
        let plain = plain?.with_unordered_axes(&places(&|axis| self.axes[axis].is_unordered()));
        Ok(Warped::new(plain, &places(&|axis| self.bending.contains(&axis))))
    }

    /// The axes that `values` do not ignore.
    pub(super) fn active(&self, values: &Hyperparameters) -> Vec<usize> {
        (0..self.dimensions).filter(|axis| !(self.selects && values.ignores(*axis))).collect()
    }

    /// Where the parameters of a kernel on these `axes` stand among those of one on every axis.
    fn places(&self, axes: &[usize]) -> Vec<usize> {
        if axes.len() == self.dimensions {
            return (0..self.initial.len()).collect();
        }
        let warps = (0..self.bending.len()).filter(|own| axes.contains(&self.bending[*own]));
        [0].into_iter()
            .chain(axes.iter().map(|axis| 1 + axis))
            .chain(warps.map(|own| 1 + self.dimensions + own))
            .collect()
    }

    pub(super) fn initial_values(&self, family: usize, mean: f64) -> Hyperparameters {
        let kernel = self.initial.clone();
        Hyperparameters {
            noise_sd: INITIAL_NOISE_SD,
            shape: Shape::Process { family, mean, kernel },
            terms: Vec::new(),
        }
    }

    /// `None` if the `numbers` describe no model that this fitter makes.
    pub(super) fn decode(&self, numbers: &[f64]) -> Option<Hyperparameters> {
        let [family, mean, noise_sd, ref rest @ ..] = *numbers else { return None };
        if family < 0.0 {
            let shape = Shape::Polynomial(Trend(decode_terms(rest, self.dimensions)?));
            return Some(Hyperparameters { noise_sd, shape, terms: Vec::new() });
        }
        let (kernel, terms) = rest.split_at_checked(self.initial.len())?;
        let shape = Shape::Process { family: family as usize, mean, kernel: kernel.to_vec() };
        let terms = decode_terms(terms, self.dimensions)?;
        let is_sound = (family as usize) < self.families()
            && terms.iter().all(|(axes, size)| !axes.is_empty() && size.is_finite());
        is_sound.then_some(Hyperparameters { noise_sd, shape, terms })
    }

    /// The Gaussian process that `values` describe, on its [active](Self::active) axes.
    pub(super) fn prior(&self, values: &Hyperparameters) -> Result<Gp<Additive<Warped>>, Error> {
        let Shape::Process { family, mean, kernel: all } = &values.shape else {
            return Err(Error::Model("a polynomial has no kernel".into()));
        };
        let axes = self.active(values);
        let (places, mut whole) = (self.places(&axes), self.kernel(*family, &axes)?);
        whole.set_parameters(&Vec::from_iter(places.iter().map(|own| all[*own])));
        let mut kernel = Additive::new(whole);
        let among = |own: &[usize], all: &[usize]| -> Option<Vec<usize>> {
            own.iter().map(|own| all.iter().position(|other| other == own)).collect()
        };
        for (own, log_variance) in &values.terms {
            if let Some((within, shared)) =
                among(own, &axes).zip(among(&self.places(own)[1..], &places))
            {
                let mut term = self.kernel(*family, own)?;
                term.set_parameters(&[*log_variance]);
                kernel = kernel.with_term(term, &within, &shared)?;
            }
        }
        Ok(Gp::new(kernel).with_mean(*mean)?.with_noise_sd(values.noise_sd)?)
    }

    /// The model that `values` describe given `data`, and its log evidence.
    pub(super) fn condition(
        &self,
        values: &Hyperparameters,
        data: &Data,
    ) -> Result<(Box<dyn Surrogate>, f64), Error> {
        let mut model: Box<dyn Surrogate> = match &values.shape {
            Shape::Polynomial(terms) => {
                Box::new(Polynomial::new(terms, values.noise_sd, self.dimensions))
            }
            Shape::Process { .. } => {
                let axes = self.active(values);
                let inner = Box::new(Process::new(
                    &self.prior(values)?,
                    axes.len(),
                    self.modelling.large_data,
                )?);
                if axes.len() == self.dimensions {
                    inner
                } else {
                    Box::new(Projected { axes, inner })
                }
            }
        };
        let evidence = model.fit(data, None)?.unwrap_or(0.0);
        Ok((model, evidence))
    }

    /// Priors on the logarithms of the signal variance and of the length scales, and then on the warps,
    /// for a kernel on these `axes`.
    fn kernel_priors(&self, axes: &[usize]) -> Vec<Hyperprior> {
        let normal = |centre, sd| {
            Hyperprior::normal(
                centre,
                if self.gp.fitting == Fitting::Priors { sd } else { f64::INFINITY },
            )
        };
        // The least variance keeps unseen points uncertain. Nearly quadratic functions need thousands.
        let signal_variance = normal(0.0, 2.0).within(0.3_f64.ln(), 1e6_f64.ln());
        let (shift, sd) = match self.selects {
            true => length_scale_prior(axes.len()),
            false => (0.0, self.modelling.length_scale_sd),
        };
        let (warps, count) = (self.bending.len(), self.initial.len() - self.bending.len());
        let length_scale =
            |initial: &f64| normal(initial + shift, sd).within(1e-3_f64.ln(), 1e3_f64.ln());
        let length_scales = self.initial[1..count].iter().map(length_scale).collect();
        let bend = Hyperprior::normal(0.0, 1.0).within(-15.0, 15.0);
        let all = [vec![signal_variance], length_scales, vec![bend; warps]].concat();
        self.places(axes).into_iter().map(|own| all[own]).collect()
    }

    /// The greatest log evidence plus log prior that is found from `start`.
    pub(super) fn maximise(
        &self,
        start: Start,
        sample: &Data,
        noise_sd: Option<f64>,
    ) -> Result<Fitted, Error> {
        let Start { mut values, mut log_prior, steps } = start;
        let (axes, is_process) =
            (self.active(&values), matches!(values.shape, Shape::Process { .. }));
        // The sd of the prior on the log noise, and the least noise.
        let noise_prior = match noise_sd {
            None => Some((1.5, LEAST_NOISE_SD)),
            // What the ignored axes do passes for noise, until it is great enough to bring one back.
            Some(sd) if is_process && axes.len() < varying(&self.axes).count() => {
                Some((5.0, sd.max(LEAST_NOISE_SD)))
            }
            Some(sd) => {
                values.noise_sd = sd;
                None
            }
        };
        let noise_prior = noise_prior.map(|(sd, least)| {
            Hyperprior::normal(INITIAL_NOISE_SD.max(least).ln(), sd)
                .within(least.ln(), least.max(10.0).ln())
        });
        values.terms.retain(|(own, _)| own.iter().all(|axis| axes.contains(axis)));
        let start = self.prior(&values);
        if let Shape::Process { mean, kernel, .. } = &mut values.shape {
            let priors = additive::priors(self.kernel_priors(&axes), values.terms.len());
            log_prior += additive::log_prior(values.terms.len());
            let fit = Fit::new().with_kernel_priors(priors.clone()).with_max_evaluations(steps);
            let fit = noise_prior.into_iter().fold(fit, Fit::with_learnt_noise);
            let gp = fit.run(&start?, &projected(sample, &axes)?)?;
            (*mean, values.noise_sd) = (gp.mean(), gp.noise_sd());
            let found = gp.kernel().parameters();
            self.places(&axes)
                .into_iter()
                .zip(&found)
                .for_each(|(place, own)| kernel[place] = *own);
            values
                .terms
                .iter_mut()
                .rev()
                .zip(found.iter().rev())
                .for_each(|(term, own)| term.1 = *own);
            log_prior += priors.iter().zip(found).map(|(p, at)| p.log_density(at)).sum::<f64>();
        }
        log_prior += noise_prior.map_or(0.0, |prior| prior.log_density(values.noise_sd.ln()));
        let score = self.condition(&values, sample)?.1 + log_prior;
        Ok(Fitted { values, log_prior, score })
    }
}
