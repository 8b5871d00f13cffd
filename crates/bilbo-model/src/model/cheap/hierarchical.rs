//! Hierarchical kriging (Han and Görtz, AIAA Journal, 2012): a cheap version gives the trend, and a surrogate of
//! the usual kind learns what that leaves.
//!
//! The trend's own errors are a part of what is left. So the real results set the least doubt, and the cheap
//! version's own doubt is added to that, as in recursive co-kriging (Le Gratiet and Garnier, 2014).

use std::sync::OnceLock;

use bilbo_gp::{Data, Prediction};
use bilbo_space::Error;
use ndarray::{Array1, Array2, ArrayView2, Axis, aview1};
use smallvec::SmallVec;

use super::relation::Relation;
use crate::model::{Model, Surrogate};

/// Only so many of the latest real results settle the cheap version's doubt.
const MOST_KNOWN: usize = 200;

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
    /// The cheap version, as if it were known wherever the real output has been measured. It is made on demand.
    pub known: OnceLock<Result<Model, Error>>,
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

    fn known(&self) -> Result<&Model, Error> {
        let make = || {
            let (mut model, moved) =
                (self.relation.version.clone(), self.relation.all_moved(self.inputs.view()));
            moved
                .rows()
                .into_iter()
                .rev()
                .take(MOST_KNOWN)
                .try_for_each(|own| model.fantasise(&own.to_vec()))?;
            Ok(model)
        };
        self.known.get_or_init(make).as_ref().map_err(Error::clone)
    }

    /// How far the real value moves with the cheap one at each of the `moved` points.
    fn leverages(&self, moved: ArrayView2<f64>) -> Result<Array1<f64>, Error> {
        Ok(self
            .known()?
            .surrogate()
            .predict(moved)?
            .mean
            .iter()
            .map(|own| self.relation.leverage(*own))
            .collect())
    }
}

impl Surrogate for Hierarchical {
    fn fit(&mut self, data: &Data, noise_sd: Option<f64>) -> Result<Option<f64>, Error> {
        let (left, scale) = (self.left(data)?, self.scale);
        (self.inputs, self.known) = (data.inputs().to_owned(), OnceLock::new());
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
        (self.inputs, self.known) = (data.inputs().to_owned(), OnceLock::new());
        self.difference.restore(parameters, &left, noise_sd.map(|own| own / scale))
    }

    fn parameters(&self) -> Vec<f64> {
        self.difference.parameters()
    }

    fn observe(&mut self, input: &[f64], output: f64, extra_variance: f64) -> Result<(), Error> {
        let (trend, scale) =
            (self.relation.mean_and_gradient(input, &mut input.to_vec())?, self.scale);
        let mut known = self.known()?.clone();
        self.known = OnceLock::from(known.fantasise(&self.relation.moved(input)).map(|()| known));
        self.difference.observe(input, (output - trend) / scale, extra_variance / (scale * scale))
    }

    fn predict(&self, points: ArrayView2<f64>) -> Result<Prediction, Error> {
        let (mut own, cheap) = (
            self.difference.predict(points)?,
            self.known()?.surrogate().predict(self.relation.all_moved(points).view())?,
        );
        for (i, (mean, variance)) in cheap.mean.into_iter().zip(cheap.variance).enumerate() {
            own.mean[i] = self.relation.trend(mean) + self.scale * own.mean[i];
            own.variance[i] = self.unit_variance() * own.variance[i]
                + self.relation.leverage(mean).powi(2) * variance;
        }
        Ok(own)
    }

    fn noise_sd(&self) -> f64 {
        self.scale * self.difference.noise_sd()
    }

    fn covariance_with(&self, points: ArrayView2<f64>, other: &[f64]) -> Result<Vec<f64>, Error> {
        let (moved, there) = (self.relation.all_moved(points), self.relation.moved(other));
        let cheap = Array1::from(self.known()?.surrogate().covariance_with(moved.view(), &there)?);
        let leverages =
            self.leverages(moved.view())? * self.leverages(aview1(&there).insert_axis(Axis(0)))?[0];
        Ok((Array1::from(self.difference.covariance_with(points, other)?) * self.unit_variance()
            + cheap * leverages)
            .to_vec())
    }

    fn covariance(&self, points: ArrayView2<f64>) -> Result<Array2<f64>, Error> {
        let moved = self.relation.all_moved(points);
        let (cheap, leverages) =
            (self.known()?.surrogate().covariance(moved.view())?, self.leverages(moved.view())?);
        Ok(self.difference.covariance(points)? * self.unit_variance()
            + cheap * &leverages * leverages.view().insert_axis(Axis(1)))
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
        let (mut own, trends) =
            (self.difference.leave_one_out()?, self.relation.means(self.inputs.view()).ok()?);
        own.mean.iter_mut().zip(trends).for_each(|(own, trend)| *own = trend + self.scale * *own);
        own.variance.iter_mut().for_each(|own| *own *= self.unit_variance());
        Some(own)
    }
}
