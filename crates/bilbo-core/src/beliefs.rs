//! What a caller may ask of the posterior, in the problem's own units.

use bilbo_model::{Estimate, Posterior};
use bilbo_space::{Error, Function, Point, Quantity};
use ndarray::{Array2, ArrayView2};

use crate::cross_check::CrossCheck;

/// What a [`Bilbo`](crate::Bilbo) has learnt about every function: its posterior.
#[derive(Clone)]
pub struct Beliefs {
    pub(crate) posterior: Posterior,
}

/// What is believed of one quantity, in its own units.
#[derive(Clone, Copy)]
pub struct Belief<'a> {
    posterior: &'a Posterior,
    quantity: Quantity,
}

impl Beliefs {
    /// What is believed of any quantity. The other methods are short for this, given a function.
    pub fn about(&self, quantity: Quantity) -> Belief<'_> {
        Belief { posterior: &self.posterior, quantity }
    }

    /// The mean and sd of `function` at each of `points`, in the problem's units.
    pub fn predict(&self, function: Function, points: &[Point]) -> Result<Vec<Estimate>, Error> {
        self.about(function.into()).predict(points)
    }

    /// As [`predict`](Self::predict), for points given as rows of x followed by z.
    pub fn predict_rows(
        &self,
        function: Function,
        points: ArrayView2<f64>,
    ) -> Result<Vec<Estimate>, Error> {
        self.posterior.estimates(function.into(), points)
    }

    /// The spread that counts as one output scale of `function`, given or estimated.
    pub fn scale(&self, function: Function) -> Result<f64, Error> {
        Ok(self.posterior.view(function)?.scale())
    }

    /// The sd of the noise in `function`, given or learnt.
    pub fn noise_sd(&self, function: Function) -> Result<f64, Error> {
        self.about(function.into()).noise_sd()
    }

    /// A leave-one-out check of `function`'s model; empty if the surrogate offers none.
    pub fn leave_one_out(&self, function: Function) -> Result<Vec<CrossCheck>, Error> {
        self.about(function.into()).leave_one_out()
    }
}

/// How well a cheap version has predicted, in the real quantity's units.
#[doc(hidden)]
pub struct Comparison {
    pub is_used: bool,
    /// Its own, in its own units.
    pub noise_sd: f64,
    /// The median leave-one-out errors.
    pub error: Option<f64>,
    pub error_without: Option<f64>,
    /// Its own value and the real one, at each real result.
    pub pairs: Vec<(f64, f64)>,
}

#[doc(hidden)]
impl Beliefs {
    pub fn comparison(&self, version: Quantity) -> Result<Comparison, Error> {
        let found = if let Quantity::Cheap(number) = version {
            self.posterior.version(number)
        } else {
            None
        };
        let (real, own) =
            found.ok_or_else(|| Error::Invalid(format!("{version:?} is no cheap version")))?;
        let median_error = |predicted: Vec<f64>| {
            let mut errors = Vec::from_iter(
                predicted
                    .iter()
                    .zip(real.values())
                    .map(|(own, value)| (real.original(*own) - value).abs()),
            );
            errors.sort_by(f64::total_cmp);
            errors.get(errors.len() / 2).copied()
        };
        Ok(Comparison {
            noise_sd: own.model.noise_sd() * own.model.scale(),
            is_used: real.version_in_use().is_some_and(|used| std::ptr::eq(used, own)),
            error: own.leave_one_out().and_then(median_error),
            error_without: real.leave_one_out_alone().and_then(median_error),
            pairs: real
                .inputs()
                .iter()
                .zip(real.values())
                .filter_map(|(point, value)| Some((own.matching(point)?, *value)))
                .collect(),
        })
    }
}

impl Belief<'_> {
    /// The mean and sd at each of `points`. A known formula has an sd of 0.
    pub fn predict(&self, points: &[Point]) -> Result<Vec<Estimate>, Error> {
        let space = self.posterior.description.space();
        points.iter().try_for_each(|point| space.check(point))?;
        let flat =
            points.iter().flat_map(|point| point.x.iter().chain(&point.z)).copied().collect();
        let rows = Array2::from_shape_vec((points.len(), space.dimensions()), flat);
        self.posterior
            .estimates(self.quantity, rows.map_err(|e| Error::Invalid(e.to_string()))?.view())
    }

    /// The sd of its noise, given or learnt. For a formula, what its outputs' noise typically comes to.
    pub fn noise_sd(&self) -> Result<f64, Error> {
        let view = self.posterior.view(self.quantity)?;
        Ok(view.noise_sd() * view.scale())
    }

    /// The spread that counts as one output scale, given or estimated.
    pub fn scale(&self) -> Result<f64, Error> {
        Ok(self.posterior.view(self.quantity)?.scale())
    }

    /// How far it has moved between its first measurement and its last, if it clearly depends on the
    /// order in which they were told. A formula has no drift.
    pub fn drift(&self) -> Result<Option<f64>, Error> {
        let view = self.posterior.view(self.quantity)?;
        let Some((model, link)) = view.model() else { return Ok(None) };
        Ok(model.drift()?.map(|drift| link.sign * drift))
    }

    /// A leave-one-out check of its model; empty for a formula, or if the surrogate offers none.
    pub fn leave_one_out(&self) -> Result<Vec<CrossCheck>, Error> {
        let view = self.posterior.view(self.quantity)?;
        let Some((model, link)) = view.model() else { return Ok(Vec::new()) };
        let others = model.surrogate().leave_one_out().unwrap_or_default();
        let check = |(&observed, (&mean, &variance)): (&f64, (&f64, &f64))| CrossCheck {
            observed: link.function(observed),
            predicted: view.estimate(view.of(mean), variance),
            z_score: link.sign * (model.standard(observed) - mean) / variance.sqrt(),
        };
        Ok(model.values().iter().zip(others.mean.iter().zip(&others.variance)).map(check).collect())
    }
}
