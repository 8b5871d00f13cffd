//! Batch predictions of the latent function, streamed in blocks that stay in cache.

use ndarray::{Array2, ArrayView2, ArrayViewMut2, Axis, aview1, s};
use rand::{Rng, RngExt};
use rand_distr::StandardNormal;
use rayon::prelude::*;

use crate::backend::cholesky_with_jitter;
use crate::data::check_count;
use crate::error::{Error, same_size};
use crate::kernel::Kernel;
use crate::likelihood::inner;
use crate::posterior::Posterior;
use crate::simd::{FEW, Panel, WIDTH, column_squares, combine_rows};

/// Points in one thread's share of a large batch.
const CHUNK: usize = 64 * WIDTH;

/// A mean and a variance for each point of a batch.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Prediction {
    /// The means.
    pub mean: Vec<f64>,
    /// The variances, never negative.
    pub variance: Vec<f64>,
}

impl<K: Kernel> Posterior<K> {
    /// The mean and variance of the latent function (without noise) at each row of `points`.
    pub fn predict(&self, points: ArrayView2<f64>) -> Result<Prediction, Error> {
        self.predict_from_first(self.data.len(), points)
    }

    /// What [`predict`](Self::predict) gave when only `count` observations had been made.
    pub fn predict_from_first(
        &self,
        count: usize,
        points: ArrayView2<f64>,
    ) -> Result<Prediction, Error> {
        self.check(count, points)?;
        let n = points.nrows();
        let (mut mean, mut variance) = (vec![self.gp.mean; n], vec![0.0; n]);
        self.gp.kernel.variances(points, &mut variance);
        self.for_blocks(count, points, &mut mean, &mut variance, |panel, mean, variance| {
            self.factor.solve_panel(panel, mean.len());
            let (shifts, explained) = (combine_rows(panel, &self.whitened), column_squares(panel));
            for lane in 0..mean.len() {
                mean[lane] += shifts[lane];
                variance[lane] = (variance[lane] - explained[lane]).max(0.0);
            }
        });
        Ok(Prediction { mean, variance })
    }

    /// Brings predictions made from the first `count` observations up to date.
    ///
    /// Each newer observation costs O(n) a point, where a fresh prediction costs O(n²). Updating
    /// in several steps gives exactly the same numbers as updating in one.
    pub fn update(
        &self,
        count: usize,
        points: ArrayView2<f64>,
        mean: &mut [f64],
        variance: &mut [f64],
    ) -> Result<(), Error> {
        self.check(count, points)?;
        same_size("means", points.nrows(), mean.len())?;
        same_size("variances", points.nrows(), variance.len())?;
        let inverse_row = |i: usize| {
            let mut row = vec![0.0; i + 1];
            row[i] = 1.0;
            self.factor.solve_transposed(&mut row);
            row
        };
        let inverse_rows: Vec<_> = (count..self.data.len()).map(inverse_row).collect();
        if inverse_rows.is_empty() {
            return Ok(());
        }
        self.for_blocks(self.data.len(), points, mean, variance, |panel, mean, variance| {
            for (row, surprise) in inverse_rows.iter().zip(&self.whitened[count..]) {
                let gains = combine_rows(panel, row);
                for lane in 0..mean.len() {
                    mean[lane] += gains[lane] * surprise;
                    variance[lane] = (variance[lane] - gains[lane] * gains[lane]).max(0.0);
                }
            }
        });
        Ok(())
    }

    /// The covariance of the latent function at each row of `points` with its value at
    /// `reference`, in O(n) a point.
    pub fn covariance_with(
        &self,
        points: ArrayView2<f64>,
        reference: &[f64],
    ) -> Result<Vec<f64>, Error> {
        self.check(0, points)?;
        self.check(0, aview1(reference).insert_axis(Axis(0)))?;
        let mut weights = self.whitened_covariances(reference);
        self.factor.solve_transposed(&mut weights);
        let mut covariances = self.prior_covariances(reference, points);
        let mut unused = vec![0.0; points.nrows()];
        self.for_blocks(weights.len(), points, &mut covariances, &mut unused, |panel, out, _| {
            out.iter_mut()
                .zip(combine_rows(panel, &weights))
                .for_each(|(out, known)| *out -= known);
        });
        Ok(covariances)
    }

    /// The joint covariance of the latent function at the rows of `points`.
    pub fn covariance(&self, points: ArrayView2<f64>) -> Result<Array2<f64>, Error> {
        let m = points.nrows();
        check_count(m)?;
        self.check(0, points)?;
        let (inputs, mut panel) = (self.data.inputs(), Panel::zeros(self.data.len()));
        let mut whitened = Array2::zeros((inputs.nrows(), m));
        for start in (0..m).step_by(WIDTH) {
            let (count, shape) = (WIDTH.min(m - start), (inputs.nrows(), WIDTH));
            let block = points.slice(s![start..start + count, ..]);
            let as_matrix = "the panel has a row for each input";
            let mut out = ArrayViewMut2::from_shape(shape, panel.values()).expect(as_matrix);
            out.fill(0.0);
            self.gp.kernel.covariances(inputs, block, out.slice_mut(s![.., ..count]));
            self.factor.solve_panel(panel.values(), count);
            let solved = ArrayView2::from_shape(shape, panel.values()).expect(as_matrix);
            whitened.slice_mut(s![.., start..start + count]).assign(&solved.slice(s![.., ..count]));
        }
        let mut covariance = Array2::zeros((m, m));
        self.gp.kernel.covariances(points, points, covariance.view_mut());
        covariance -= &whitened.t().dot(&whitened);
        covariance.diag_mut().mapv_inplace(|variance| variance.max(0.0));
        Ok(covariance)
    }

    /// `count` joint draws of the latent function, one to a row, at the rows of `points`.
    pub fn sample(
        &self,
        points: ArrayView2<f64>,
        count: usize,
        rng: &mut impl Rng,
    ) -> Result<Array2<f64>, Error> {
        check_count(count)?;
        let covariance = self.covariance(points)?;
        let (mean, m) = (self.predict(points)?.mean, points.nrows());
        let mut priors = vec![0.0; m];
        self.gp.kernel.variances(points, &mut priors);
        let (factor, _) = cholesky_with_jitter(|jitter| {
            let mut matrix = covariance.clone();
            matrix.diag_mut().iter_mut().zip(&priors).for_each(|(v, prior)| *v += jitter * prior);
            matrix
        })?;
        let mut draws = Array2::zeros((count, m));
        for mut draw in draws.rows_mut() {
            let normals: Vec<f64> = (0..m).map(|_| rng.sample(StandardNormal)).collect();
            (0..m).for_each(|i| draw[i] = mean[i] + inner(factor.row(i), &normals));
        }
        Ok(draws)
    }

    fn check(&self, count: usize, points: ArrayView2<f64>) -> Result<(), Error> {
        same_size("coordinates", self.data.inputs().ncols(), points.ncols())?;
        if count > self.data.len() {
            return Err(Error::OutOfRange { what: "the observation count", value: count as f64 });
        }
        if points.fold(true, |finite, value| finite & value.is_finite()) {
            return Ok(());
        }
        let index = points.rows().into_iter().position(|row| row.iter().any(|v| !v.is_finite()));
        Err(Error::NotFinite { what: "point", index: index.unwrap_or(0) })
    }

    /// Hands `visit` each block's covariances with the first `count` inputs, as a panel, and the
    /// block's part of two output slices.
    fn for_blocks(
        &self,
        count: usize,
        points: ArrayView2<f64>,
        first: &mut [f64],
        second: &mut [f64],
        visit: impl Fn(&mut [f64], &mut [f64], &mut [f64]) + Sync,
    ) {
        let inputs = self.data.inputs().slice_move(s![..count, ..]);
        let run = |(chunk, (first, second)): (usize, (&mut [f64], &mut [f64]))| {
            let mut panel = Panel::zeros(count);
            let outputs = first.chunks_mut(WIDTH).zip(second.chunks_mut(WIDTH));
            for (index, (first, second)) in outputs.enumerate() {
                let start = chunk * CHUNK + index * WIDTH;
                let source = points.slice(s![start..start + first.len(), ..]);
                let out = ArrayViewMut2::from_shape((count, WIDTH), panel.values())
                    .expect("the panel has a row for each input");
                if (FEW + 1..WIDTH).contains(&first.len()) {
                    // Repeating a point is quicker than writing to part of each row.
                    let padded = Array2::from_shape_fn((WIDTH, points.ncols()), |(row, axis)| {
                        source[[row.min(first.len() - 1), axis]]
                    });
                    self.gp.kernel.covariances(inputs, padded.view(), out);
                } else {
                    self.gp.kernel.covariances(
                        inputs,
                        source,
                        out.slice_move(s![.., ..first.len()]),
                    );
                }
                visit(panel.values(), first, second);
            }
        };
        if points.nrows() <= CHUNK {
            run((0, (first, second)));
        } else {
            first.par_chunks_mut(CHUNK).zip(second.par_chunks_mut(CHUNK)).enumerate().for_each(run);
        }
    }
}
