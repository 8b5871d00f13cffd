//! Hierarchical kriging (Han and Görtz, AIAA Journal, 2012): a cheap version gives the trend, and a surrogate of
//! the usual kind learns what that leaves.
//!
//! The trend's own errors are a part of what is left. So the doubt comes from the real results alone.

use bilbo_gp::{Data, Prediction};
use bilbo_space::Error;
use ndarray::{Array2, ArrayView2};
use smallvec::SmallVec;

use super::relation::Relation;
use crate::model::Surrogate;

#[derive(Clone)]
pub(super) struct Hierarchical {
    pub relation: Relation,
    /// Of what the trend leaves, in units of `scale`.
    pub difference: Box<dyn Surrogate>,
    pub scale: f64,
    /// The trend was fitted to the same data, so a variance is this many times what the difference shows.
    pub inflation: f64,
    /// Those of its observations.
    pub inputs: Array2<f64>,
}

impl Hierarchical {
    fn left(&self, data: &Data) -> Result<Data, Error> {
        let mut left = Data::empty(data.inputs().ncols());
        for (i, trend) in self.relation.means(data.inputs())?.into_iter().enumerate() {
            let variance = data.extra_variances()[i] / self.scale.powi(2);
            left.push(
                &data.inputs().row(i).to_vec(),
                (data.outputs()[i] - trend) / self.scale,
                variance,
            )?;
        }
        Ok(left)
    }

    fn unit_variance(&self) -> f64 {
        self.inflation * self.scale * self.scale
    }

    fn whole(&self, points: ArrayView2<f64>, mut own: Prediction) -> Result<Prediction, Error> {
        own.mean
            .iter_mut()
            .zip(self.relation.means(points)?)
            .for_each(|(own, trend)| *own = trend + self.scale * *own);
        own.variance.iter_mut().for_each(|own| *own *= self.unit_variance());
        Ok(own)
    }
}

impl Surrogate for Hierarchical {
    fn fit(&mut self, data: &Data, noise_sd: Option<f64>) -> Result<Option<f64>, Error> {
        let (left, scale) = (self.left(data)?, self.scale);
        self.inputs = data.inputs().to_owned();
        let evidence = self.difference.fit(&left, noise_sd.map(|own| own / scale))?;
        Ok(evidence.map(|own| own - data.len() as f64 * scale.ln()))
    }

    fn restore(
        &mut self,
        parameters: &[f64],
        data: &Data,
        noise_sd: Option<f64>,
    ) -> Result<(), Error> {
        let (left, scale) = (self.left(data)?, self.scale);
        self.inputs = data.inputs().to_owned();
        self.difference.restore(parameters, &left, noise_sd.map(|own| own / scale))
    }

    fn parameters(&self) -> Vec<f64> {
        self.difference.parameters()
    }

    fn observe(&mut self, input: &[f64], output: f64, extra_variance: f64) -> Result<(), Error> {
        let (trend, scale) =
            (self.relation.mean_and_gradient(input, &mut input.to_vec())?, self.scale);
        self.difference.observe(input, (output - trend) / scale, extra_variance / (scale * scale))
    }

    fn predict(&self, points: ArrayView2<f64>) -> Result<Prediction, Error> {
        self.whole(points, self.difference.predict(points)?)
    }

    fn noise_sd(&self) -> f64 {
        self.scale * self.difference.noise_sd()
    }

    fn covariance_with(&self, points: ArrayView2<f64>, other: &[f64]) -> Result<Vec<f64>, Error> {
        Ok(self
            .difference
            .covariance_with(points, other)?
            .into_iter()
            .map(|own| own * self.unit_variance())
            .collect())
    }

    fn covariance(&self, points: ArrayView2<f64>) -> Result<Array2<f64>, Error> {
        Ok(self.difference.covariance(points)? * self.unit_variance())
    }

    fn mean_and_gradient(&self, point: &[f64], gradient: &mut [f64]) -> Result<f64, Error> {
        let mut slopes = SmallVec::<[f64; 16]>::from_slice(point);
        let left = self.difference.mean_and_gradient(point, &mut slopes)?;
        let trend = self.relation.mean_and_gradient(point, gradient)?;
        gradient.iter_mut().zip(slopes).for_each(|(own, slope)| *own += self.scale * slope);
        Ok(trend + self.scale * left)
    }

    fn ignores(&self, axis: usize) -> bool {
        self.difference.ignores(axis) && self.relation.version.surrogate().ignores(axis)
    }

    fn rougher(&self) -> Option<Box<dyn Surrogate>> {
        Some(Box::new(Self { difference: self.difference.rougher()?, ..self.clone() }))
    }

    fn leave_one_out(&self) -> Option<Prediction> {
        self.whole(self.inputs.view(), self.difference.leave_one_out()?).ok()
    }
}
