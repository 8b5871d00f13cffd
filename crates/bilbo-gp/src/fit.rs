//! Hyperparameter fitting: the greatest likelihood, or posterior density, by L-BFGS.

use std::cell::RefCell;

use argmin::core::{CostFunction, Executor, Gradient};
use argmin::solver::{linesearch::MoreThuenteLineSearch, quasinewton::LBFGS};

use crate::data::Data;
use crate::error::{Error, in_range, same_size};
use crate::gp::Gp;
use crate::kernel::Kernel;

/// What is believed of one parameter, on the scale of [`Kernel::parameters`].
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Hyperprior {
    centre: f64,
    sd: f64,
    low: f64,
    high: f64,
}

impl Hyperprior {
    /// No preference between -40 and 40: plain maximum likelihood.
    pub fn flat() -> Self {
        Self::normal(0.0, f64::INFINITY)
    }

    /// A normal prior, which is log-normal for a parameter that is a logarithm.
    pub fn normal(centre: f64, sd: f64) -> Self {
        Self { centre, sd, low: -40.0, high: 40.0 }
    }

    /// Confines the parameter to a range. Equal ends hold it fixed.
    pub fn within(self, low: f64, high: f64) -> Self {
        Self { low, high, ..self }
    }

    /// The log density at `parameter`, less its greatest value.
    pub fn log_density(&self, parameter: f64) -> f64 {
        -0.5 * ((parameter - self.centre) / self.sd).powi(2)
    }

    fn check(&self) -> Result<(), Error> {
        in_range("a prior's centre", self.centre, f64::MIN, f64::MAX)?;
        in_range("a prior's sd", self.sd, 1e-100, f64::INFINITY)?;
        in_range("a prior's lower end", self.low, f64::MIN, self.high).map(drop)
    }
}

/// How to fit a [`Gp`]. By default the kernel and the mean are fitted and the noise is kept.
#[derive(Debug, Clone, PartialEq)]
pub struct Fit {
    kernel_priors: Option<Vec<Hyperprior>>,
    noise_prior: Option<Hyperprior>,
    fit_mean: bool,
    max_evaluations: usize,
}

impl Default for Fit {
    fn default() -> Self {
        Self { kernel_priors: None, noise_prior: None, fit_mean: true, max_evaluations: 200 }
    }
}

impl Fit {
    /// Plain maximum likelihood.
    pub fn new() -> Self {
        Self::default()
    }

    /// A prior for each of the kernel's parameters.
    pub fn with_kernel_priors(self, priors: Vec<Hyperprior>) -> Self {
        Self { kernel_priors: Some(priors), ..self }
    }

    /// Learns the noise too, with this prior on the logarithm of its sd.
    pub fn with_learnt_noise(self, prior: Hyperprior) -> Self {
        Self { noise_prior: Some(prior), ..self }
    }

    /// Keeps the mean as it is.
    pub fn with_fixed_mean(self) -> Self {
        Self { fit_mean: false, ..self }
    }

    /// Bounds the work, in evaluations of the likelihood (200 unless set).
    pub fn with_max_evaluations(self, max_evaluations: usize) -> Self {
        Self { max_evaluations: max_evaluations.max(1), ..self }
    }

    /// Climbs from `start`, so passing an earlier result gives a warm start.
    ///
    /// A search that diverges or runs out of evaluations returns the best prior that it saw. It
    /// is an error only when the likelihood cannot be computed at the start.
    pub fn run<K: Kernel>(&self, start: &Gp<K>, data: &Data) -> Result<Gp<K>, Error> {
        let mut position = start.kernel.parameters();
        let flat = || vec![Hyperprior::flat(); position.len()];
        let mut priors = self.kernel_priors.clone().unwrap_or_else(flat);
        same_size("kernel priors", position.len(), priors.len())?;
        if let Some(prior) = self.noise_prior {
            priors.push(prior);
            // The gradient vanishes at zero noise, so that is no place to start.
            position.push(if start.noise_sd > 0.0 { start.noise_sd.ln() } else { prior.centre });
        }
        for (value, prior) in position.iter_mut().zip(&priors) {
            prior.check()?;
            *value = value.clamp(prior.low, prior.high);
        }
        let objective = Objective { fit: self, start, data, priors, trail: RefCell::default() };
        let (_, slope) = objective.at(&position)?;
        // L-BFGS first steps by the whole gradient; scaling makes that a step of at most 1.
        let scale = slope.iter().map(|g| g * g).sum::<f64>().sqrt().max(1.0).recip();
        // However the search ends, the trail holds the best point seen.
        let _ = minimise(Scaled(&objective, scale), position);
        objective.trail.into_inner().best.map(|(_, gp)| gp).ok_or(Error::NotPositiveDefinite)
    }
}

fn minimise<K: Kernel>(problem: Scaled<K>, position: Vec<f64>) -> Result<(), argmin::core::Error> {
    let solver = LBFGS::new(MoreThuenteLineSearch::new(), 10)
        .with_tolerance_grad(1e-2 * problem.1)?
        .with_tolerance_cost(1e-3 * problem.1)?;
    Executor::new(problem, solver)
        .configure(|state| state.param(position).max_iters(1000))
        .run()?;
    Ok(())
}

/// A cost and its gradient.
type Evaluation = (f64, Vec<f64>);

struct Objective<'a, K> {
    fit: &'a Fit,
    start: &'a Gp<K>,
    data: &'a Data,
    priors: Vec<Hyperprior>,
    trail: RefCell<Trail<K>>,
}

struct Trail<K> {
    evaluations: usize,
    /// argmin asks for the cost and the gradient separately, and more than once.
    last: Option<(Vec<f64>, Evaluation)>,
    best: Option<(f64, Gp<K>)>,
}

impl<K> Default for Trail<K> {
    fn default() -> Self {
        Self { evaluations: 0, last: None, best: None }
    }
}

impl<K: Kernel> Objective<'_, K> {
    fn at(&self, position: &[f64]) -> Result<Evaluation, Error> {
        let mut trail = self.trail.borrow_mut();
        if let Some((_, known)) = trail.last.as_ref().filter(|(last, _)| last == position) {
            return Ok(known.clone());
        }
        trail.evaluations += 1;
        in_range(
            "the evaluation count",
            trail.evaluations as f64,
            0.0,
            self.fit.max_evaluations as f64,
        )?;
        let inside: Vec<f64> =
            position.iter().zip(&self.priors).map(|(v, p)| v.clamp(p.low, p.high)).collect();
        let mut gp = self.start.clone();
        let (kernel, noise) =
            inside.split_at(inside.len() - usize::from(self.fit.noise_prior.is_some()));
        gp.kernel.set_parameters(kernel);
        gp.noise_sd = noise.first().map_or(gp.noise_sd, |log_sd| log_sd.exp());
        let (likelihood, mean) = gp.likelihood_and_mean(self.data, self.fit.fit_mean)?;
        gp.mean = mean;

        let mut cost = -likelihood.value;
        let mut outside_cost = 0.0;
        let mut gradient = Vec::with_capacity(position.len());
        let slopes = likelihood.kernel_gradient.iter().chain([&likelihood.noise_gradient]);
        for ((i, prior), slope) in self.priors.iter().enumerate().zip(slopes) {
            cost -= prior.log_density(inside[i]);
            let slope = (inside[i] - prior.centre) / prior.sd.powi(2) - slope;
            // Beyond its range a parameter stops acting, and a spring pulls it back.
            let excess = position[i] - inside[i];
            outside_cost += 0.5 * excess * excess;
            let pressed =
                (inside[i] == prior.low && slope > 0.0) || (inside[i] == prior.high && slope < 0.0);
            gradient.push(if excess != 0.0 || pressed { excess } else { slope });
        }
        if !cost.is_finite() || !gradient.iter().all(|g| g.is_finite()) {
            return Err(Error::NotPositiveDefinite);
        }
        if trail.best.as_ref().is_none_or(|(best, _)| cost < *best) {
            trail.best = Some((cost, gp));
        }
        let evaluation = (cost + outside_cost, gradient);
        trail.last = Some((position.to_vec(), evaluation.clone()));
        Ok(evaluation)
    }
}

struct Scaled<'a, K>(&'a Objective<'a, K>, f64);

impl<K: Kernel> CostFunction for Scaled<'_, K> {
    type Param = Vec<f64>;
    type Output = f64;

    fn cost(&self, position: &Vec<f64>) -> Result<f64, argmin::core::Error> {
        Ok(self.0.at(position)?.0 * self.1)
    }
}

impl<K: Kernel> Gradient for Scaled<'_, K> {
    type Param = Vec<f64>;
    type Gradient = Vec<f64>;

    fn gradient(&self, position: &Vec<f64>) -> Result<Vec<f64>, argmin::core::Error> {
        Ok(self.0.at(position)?.1.into_iter().map(|g| g * self.1).collect())
    }
}
