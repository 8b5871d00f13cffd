//! The built-in surrogate: a Gaussian process, or a sparse polynomial where that fits to the noise.

use bilbo_gp::{Data, Prediction};
use bilbo_space::{Error, Space};

use ndarray::{Array2, ArrayView2, aview1};

use super::choice::FIT_LIMIT;
use super::fit::Fitter;
use super::hyperparameters::{Hyperparameters, LEAST_NOISE_SD, Shape};
use super::{Modelling, Surrogate, has_grown_by_a_third};
use crate::settings::GpSettings;

/// A fit has failed if it trails pure noise by this much log evidence, which the priors cannot account for.
const FAILED: f64 = 100.0;
/// So many of the observations that it explains worst join the sample for the next try.
const WORST_EXPLAINED: usize = 100;

#[derive(Clone)]
pub struct BuiltIn {
    fitter: Fitter,
    hyperparameters: Hyperparameters,
    posterior: Box<dyn Surrogate>,
    fitted: usize,
}

impl BuiltIn {
    pub fn new(gp: GpSettings, modelling: Modelling, space: &Space) -> Result<Self, Error> {
        let fitter = Fitter::new(gp, modelling, space)?;
        let hyperparameters = fitter.initial_values(0, 0.0);
        let (posterior, _) =
            fitter.condition(&hyperparameters, &Data::empty(space.dimensions()))?;
        Ok(Self { fitter, hyperparameters, posterior, fitted: 0 })
    }

    /// Returns the log evidence.
    fn adopt(&mut self, hyperparameters: Hyperparameters, data: &Data) -> Result<f64, Error> {
        let (posterior, evidence) = self.fitter.condition(&hyperparameters, data)?;
        (self.posterior, self.hyperparameters, self.fitted) =
            (posterior, hyperparameters, data.len());
        Ok(evidence)
    }

    /// Returns the log evidence plus the log prior.
    fn fit_once(
        &mut self,
        data: &Data,
        noise_sd: Option<f64>,
        afresh: bool,
        required: &[usize],
    ) -> Result<f64, Error> {
        let last = (self.fitted > 0).then_some(&self.hyperparameters);
        let (found, log_prior) = self.fitter.fit(data, noise_sd, last, afresh, required)?;
        Ok(self.adopt(found, data)? + log_prior)
    }

    /// The observations that lie most sds from what the others predict.
    fn worst_explained(&self, data: &Data) -> Vec<usize> {
        let Prediction { mean, variance } = self.leave_one_out().unwrap_or_default();
        let error = |row: usize| (data.outputs()[row] - mean[row]).powi(2) / variance[row];
        let mut rows = Vec::from_iter(0..mean.len());
        rows.sort_by(|a, b| error(*b).total_cmp(&error(*a)));
        rows.truncate(WORST_EXPLAINED);
        rows
    }

    fn check(&self, coordinates: usize) -> Result<&dyn Surrogate, Error> {
        match coordinates == self.fitter.dimensions {
            true => Ok(&*self.posterior),
            false => Err(Error::Invalid("a point needs one coordinate for each variable".into())),
        }
    }
}

/// Whether a log evidence is far below that of taking the outputs for independent noise.
fn has_failed(evidence: f64, data: &Data) -> bool {
    if data.len() < 2 {
        return false;
    }
    let variance = aview1(data.outputs()).var(0.0);
    let of_noise = -0.5 * (1.0 + (std::f64::consts::TAU * variance).ln());
    variance > 0.0 && evidence < of_noise * data.len() as f64 - FAILED
}

impl Surrogate for BuiltIn {
    fn fit(&mut self, data: &Data, noise_sd: Option<f64>) -> Result<Option<f64>, Error> {
        // A warm start can stay in a poor optimum, so now and then the fit also starts afresh.
        let afresh = has_grown_by_a_third(self.fitted, data.len());
        let evidence = self.fit_once(data, noise_sd, afresh, &[])?;
        if !has_failed(evidence, data) || (afresh && data.len() <= FIT_LIMIT) {
            return Ok(Some(evidence));
        }
        // The start was too far off, as after an extreme value, or the sample lacked what is hard to fit.
        let mut other = self.clone();
        let again = other.fit_once(data, noise_sd, true, &self.worst_explained(data))?;
        if again > evidence {
            *self = other;
        }
        Ok(Some(again.max(evidence)))
    }

    fn observe(&mut self, input: &[f64], output: f64, extra_variance: f64) -> Result<(), Error> {
        self.posterior.observe(input, output, extra_variance)
    }

    fn predict(&self, points: ArrayView2<f64>) -> Result<Prediction, Error> {
        self.check(points.ncols())?.predict(points)
    }

    fn noise_sd(&self) -> f64 {
        self.hyperparameters.noise_sd
    }

    fn covariance_with(
        &self,
        points: ArrayView2<f64>,
        reference: &[f64],
    ) -> Result<Vec<f64>, Error> {
        self.posterior.covariance_with(points, reference)
    }

    fn covariance(&self, points: ArrayView2<f64>) -> Result<Array2<f64>, Error> {
        self.posterior.covariance(points)
    }

    fn mean_and_gradient(&self, point: &[f64], gradient: &mut [f64]) -> Result<f64, Error> {
        self.posterior.mean_and_gradient(point, gradient)
    }

    fn refresh(
        &self,
        seen: Option<usize>,
        points: ArrayView2<f64>,
        stored: &mut Prediction,
    ) -> Result<(), Error> {
        self.posterior.refresh(seen, points, stored)
    }

    fn parameters(&self) -> Vec<f64> {
        self.hyperparameters.encode()
    }

    fn restore(
        &mut self,
        parameters: &[f64],
        data: &Data,
        noise_sd: Option<f64>,
    ) -> Result<(), Error> {
        match self.fitter.decode(parameters) {
            Some(hyperparameters) => self.adopt(hyperparameters, data).map(drop),
            // An earlier release had other kinds of model, so such a one is fitted again.
            None => self.fit(data, noise_sd).map(drop),
        }
    }

    fn ignores(&self, axis: usize) -> bool {
        self.fitter.selects && self.hyperparameters.ignores(axis)
    }

    /// The Matérn kernel, in place of a polynomial or the smoother kernel.
    fn rougher(&self) -> Option<Box<dyn Surrogate>> {
        let mut own = self.clone();
        (own.fitter.monomials, own.fitter.modelling.kernel_choice) = (None, false);
        match &mut own.hyperparameters.shape {
            Shape::Process { family: 0, .. } => return None,
            Shape::Process { family, .. } => *family = 0,
            // One that fits to the last digit has left no doubt.
            Shape::Polynomial(_) if self.noise_sd() <= LEAST_NOISE_SD => return None,
            Shape::Polynomial(_) => own.fitted = 0,
        }
        Some(Box::new(own))
    }

    fn leave_one_out(&self) -> Option<Prediction> {
        self.posterior.leave_one_out()
    }
}

#[cfg(test)]
mod tests {
    use bilbo_space::{Axis, sobol};

    use super::*;

    fn model() -> (BuiltIn, Space) {
        let space = Space::new(vec![Axis::continuous()], vec![Axis::continuous()]).unwrap();
        let modelling = Modelling {
            kernel_choice: true,
            large_data: true,
            length_scale_sd: 0.75,
            ..Modelling::PLAIN
        };
        (BuiltIn::new(GpSettings::default(), modelling, &space).unwrap(), space)
    }

    /// A smooth function, with 1 added in the `odd` row.
    fn data(space: &Space, count: usize, odd: usize) -> Data {
        let (axes, mut data) = (Vec::from_iter(space.axes().cloned()), Data::empty(2));
        for row in 0..count {
            let at = sobol(&axes, row, 0);
            let value = (3.0 * at[0]).sin() + (4.0 * at[1]).cos() + f64::from(row == odd);
            data.push(&at, value, 0.0).unwrap();
        }
        data
    }

    #[test]
    fn a_warm_start_that_a_new_value_makes_hopeless_is_dropped() {
        let (mut model, space) = model();
        model.fit(&data(&space, 200, 200), Some(0.0)).unwrap();
        let evidence = model.fit(&data(&space, 201, 200), Some(0.0)).unwrap().unwrap();
        assert!(evidence > 0.0, "{evidence}");
    }

    #[test]
    fn a_value_outside_the_sample_shapes_the_fit_if_it_contradicts_it() {
        let (mut model, space) = model();
        let evidence = model.fit(&data(&space, 500, 499), Some(0.0)).unwrap().unwrap();
        assert!(evidence > 0.0, "{evidence}");
    }
}
