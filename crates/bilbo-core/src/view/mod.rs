//! A function as the rules see it: in standard units, through the model of the output it uses.

use bilbo_gp::Prediction;
use ndarray::ArrayView2;

use crate::error::Error;
use crate::model::Model;
use crate::problem::Link;
use crate::strategy::Estimate;

#[derive(Clone, Copy)]
pub(crate) struct View<'a> {
    pub model: &'a Model,
    pub link: Link,
    /// The model's standard value at which the function's is 0: for a constraint, its boundary.
    origin: f64,
}

impl<'a> View<'a> {
    pub(crate) fn new(model: &'a Model, link: Link, constraint: bool) -> Self {
        Self {
            model,
            link,
            origin: if constraint { model.standard(link.output(0.0)) } else { 0.0 },
        }
    }

    /// The function's standard value, given the model's.
    pub(crate) fn of(&self, modelled: f64) -> f64 {
        self.link.sign * (modelled - self.origin)
    }

    fn modelled(&self, standard: f64) -> f64 {
        self.link.sign * standard + self.origin
    }

    /// A standard value in the function's own units.
    pub(crate) fn original(&self, standard: f64) -> f64 {
        self.estimate(standard, 0.0).mean
    }

    /// The standard value that lies `by` below `standard`, in the function's own units.
    pub(crate) fn lowered(&self, standard: f64, by: f64) -> f64 {
        if by == 0.0 {
            return standard;
        }
        self.of(self.model.standard(self.link.output(self.original(standard) - by))).min(standard)
    }

    pub(crate) fn estimate(&self, mean: f64, variance: f64) -> Estimate {
        let Estimate { mean, sd } = self.model.estimate(self.modelled(mean), variance);
        Estimate { mean: self.link.function(mean), sd }
    }

    /// How many standard units one stands for at this level: 1, unless it is compressed.
    pub(crate) fn magnification(&self, standard: f64) -> f64 {
        self.model.magnification(self.modelled(standard))
    }

    /// The noise that an observation at this level would be given.
    pub(crate) fn noise_sd_at(&self, standard: f64) -> f64 {
        self.model.noise_sd_at(self.modelled(standard))
    }

    pub(crate) fn predict(&self, points: ArrayView2<f64>) -> Result<Prediction, Error> {
        let mut prediction = self.model.surrogate().predict(points)?;
        prediction.mean.iter_mut().for_each(|mean| *mean = self.of(*mean));
        Ok(prediction)
    }
}
