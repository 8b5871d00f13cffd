//! What a cheap version says of the real output: an offset, plus a factor times its own mean at a point nearby.
//!
//! The factor is the ρ of Kennedy and O'Hagan (Biometrika, 2000). Each axis may also be shifted and stretched, which
//! is the space mapping of Bandler et al. (IEEE Transactions on Microwave Theory and Techniques, 1994).

use std::sync::Arc;

use bilbo_gp::Data;
use bilbo_solve::{inverse_root, root};
use bilbo_space::Error;
use ndarray::{Array1, Array2, ArrayView2};
use smallvec::SmallVec;

use crate::model::Model;
use crate::model::scaling::Scaling;

/// The sds of the priors on each axis's shift and stretch, and on the offset and the factor, in output scales.
const SHIFT_SD: f64 = 0.05;
const STRETCH_SD: f64 = 0.1;
const SIZE_SD: f64 = 2.0;
const STEPS: usize = 12;
/// The cheap value about which the factor acts, the offset and the factor. Each axis's two numbers follow.
const FIRST: usize = 3;

type Slopes = SmallVec<[f64; 16]>;

#[derive(Clone)]
pub(super) struct Relation {
    pub version: Model,
    /// The real output's.
    pub scaling: Scaling,
    /// Those that may be shifted and stretched.
    pub axes: Arc<[usize]>,
    pub numbers: Vec<f64>,
}

/// What fitting the numbers has cost.
pub(super) struct Complexity {
    /// The log of the Occam factor, by Laplace's approximation.
    pub log_factor: f64,
    /// How many of them the data have settled (MacKay, Neural Computation, 1992).
    pub settled: f64,
}

fn mean_and_sd(values: &[f64]) -> (f64, f64) {
    let values = ndarray::aview1(values);
    (values.mean().unwrap_or(0.0), values.std(0.0))
}

impl Relation {
    /// The straight line through the `real` values against the cheap ones, with no axis moved.
    pub(super) fn start(&mut self, real: &Model) -> Result<(), Error> {
        self.numbers = vec![0.0; FIRST + 2 * self.axes.len()];
        let cheap =
            real.inputs().iter().map(|own| self.cheap_value(own)).collect::<Result<Vec<_>, _>>()?;
        let ((centre, sd), (offset, _)) = (mean_and_sd(&cheap), mean_and_sd(real.values()));
        let products =
            cheap.iter().zip(real.values()).map(|(a, b)| (a - centre) / sd * (b - offset));
        let factor = products.sum::<f64>() / cheap.len() as f64 / sd;
        self.numbers[..FIRST].copy_from_slice(&[
            centre,
            offset,
            if factor.is_finite() { factor } else { 0.0 },
        ]);
        Ok(())
    }

    pub(super) fn is_sound(&self) -> bool {
        self.numbers.len() == FIRST + 2 * self.axes.len()
            && self.numbers.iter().all(|own| own.is_finite())
    }

    fn moves(&self) -> impl Iterator<Item = (usize, &[f64])> {
        self.axes.iter().copied().zip(self.numbers[FIRST..].chunks(2))
    }

    /// The point of the cheap version's that matches `point`.
    pub(super) fn moved(&self, point: &[f64]) -> Slopes {
        let mut moved = Slopes::from_slice(point);
        self.moves().for_each(|(axis, own)| moved[axis] += own[0] + own[1] * (point[axis] - 0.5));
        moved
    }

    pub(super) fn all_moved(&self, points: ArrayView2<f64>) -> Array2<f64> {
        let mut moved = points.to_owned();
        self.moves().for_each(|(axis, own)| {
            moved.column_mut(axis).mapv_inplace(|at| at + (own[0] + own[1] * (at - 0.5)))
        });
        moved
    }

    /// The real standard value, where the cheap version's is `standard`.
    pub(super) fn trend(&self, standard: f64) -> f64 {
        self.real(self.version.original(standard)).0
    }

    /// The cheap version's mean in its own units, at the point that matches `point`, and its `slopes` there.
    fn cheap(&self, point: &[f64], slopes: &mut [f64]) -> Result<f64, Error> {
        let standard = self.version.surrogate().mean_and_gradient(&self.moved(point), slopes)?;
        let unit = self.version.scale() * self.version.magnification(standard);
        slopes.iter_mut().for_each(|own| *own *= unit);
        Ok(self.version.original(standard))
    }

    pub(super) fn cheap_value(&self, point: &[f64]) -> Result<f64, Error> {
        self.cheap(point, &mut Slopes::from_slice(point))
    }

    /// The real standard value for a `cheap` one, and its slope against the offset.
    fn real(&self, cheap: f64) -> (f64, f64) {
        let value = self.numbers[1] + self.numbers[2] * (cheap - self.numbers[0]);
        (self.scaling.standard(value), self.scaling.slope(value) / self.scaling.scale())
    }

    /// How far the real standard value moves with the cheap version's, where that is `standard`.
    pub(super) fn leverage(&self, standard: f64) -> f64 {
        let unit = self.version.scale() * self.version.magnification(standard);
        (self.real(self.version.original(standard)).1 * self.numbers[2] * unit).abs()
    }

    pub(super) fn mean_and_gradient(
        &self,
        point: &[f64],
        gradient: &mut [f64],
    ) -> Result<f64, Error> {
        let (mean, slope) = self.real(self.cheap(point, gradient)?);
        gradient.iter_mut().for_each(|own| *own *= slope * self.numbers[2]);
        self.moves().for_each(|(axis, own)| gradient[axis] *= 1.0 + own[1]);
        Ok(mean)
    }

    pub(super) fn means(&self, points: ArrayView2<f64>) -> Result<Vec<f64>, Error> {
        let mean = |point: ndarray::ArrayView1<f64>| {
            Ok(self.real(self.cheap_value(&Slopes::from_iter(point.iter().copied()))?).0)
        };
        points.rows().into_iter().map(mean).collect()
    }

    /// What it leaves of `data`, and the slopes of its mean against each number that is fitted.
    fn linearised(&self, data: &Data) -> Result<(Array1<f64>, Array2<f64>), Error> {
        let (mut rest, mut all) =
            (Array1::zeros(data.len()), Array2::zeros((data.len(), self.numbers.len() - 1)));
        for (i, point) in data.inputs().rows().into_iter().enumerate() {
            let (point, mut slopes) = (point.to_vec(), Slopes::from_elem(0.0, point.len()));
            let cheap = self.cheap(&point, &mut slopes)?;
            let (mean, slope) = self.real(cheap);
            let moves = self.axes.iter().flat_map(|&axis| {
                [1.0, point[axis] - 0.5].map(|own| own * self.numbers[2] * slopes[axis])
            });
            let row =
                [1.0, cheap - self.numbers[0]].into_iter().chain(moves).map(|own| own * slope);
            all.row_mut(i).assign(&Array1::from_iter(row));
            rest[i] = data.outputs()[i] - mean;
        }
        Ok((rest, all))
    }

    /// Generalised least squares by Gauss and Newton's method, where what is left has some multiple of this `covariance`.
    pub(super) fn fit(
        &mut self,
        real: &Model,
        data: &Data,
        covariance: &Array2<f64>,
    ) -> Result<Complexity, Error> {
        let ((offset, spread), count) = (mean_and_sd(real.values()), data.len() as f64);
        let sizes = [SIZE_SD * spread, SIZE_SD * spread / mean_and_sd(self.version.values()).1];
        let sds = Array1::from_iter(
            sizes.into_iter().chain(self.axes.iter().flat_map(|_| [SHIFT_SD, STRETCH_SD])),
        );
        let white = inverse_root(&root(covariance, 0.0));
        // All is in units of the priors' sds, and of the noise once it is white.
        let at = |own: &Self| {
            let (rest, slopes) = own.linearised(data)?;
            let mut numbers = Array1::from_iter(own.numbers[1..].iter().copied());
            numbers[0] -= offset;
            Ok::<_, Error>((white.dot(&rest), white.dot(&slopes) * &sds, numbers / &sds))
        };
        let (mut rest, mut slopes, mut numbers) = at(self)?;
        let mut complexity = Complexity { log_factor: 0.0, settled: 2.0 };
        for _ in 0..STEPS {
            let variance = rest.dot(&rest).max(1e-12) / (count - complexity.settled).max(1.0);
            let cost = |rest: &Array1<f64>, numbers: &Array1<f64>| {
                rest.dot(rest) / variance + numbers.dot(numbers)
            };
            let factor =
                root(&(slopes.t().dot(&slopes) / variance + Array2::<f64>::eye(sds.len())), 0.0);
            let half = inverse_root(&factor);
            complexity = Complexity {
                log_factor: -0.5 * numbers.dot(&numbers)
                    - factor.diag().mapv(|own| own.max(1.0).ln()).sum(),
                settled: sds.len() as f64 - half.mapv(|own| own * own).sum(),
            };
            let step =
                half.t().dot(&half.dot(&(slopes.t().dot(&rest) / variance - &numbers))) * &sds;
            let (before, mut has_gained) = (cost(&rest, &numbers), false);
            for share in [1.0, 0.3, 0.1] {
                let mut next = self.clone();
                next.numbers[1..].iter_mut().zip(&step).for_each(|(own, by)| *own += share * by);
                let Some(there) = next.is_sound().then(|| at(&next)).transpose()? else { break };
                if cost(&there.0, &there.2) < before - 0.01 {
                    (*self, (rest, slopes, numbers), has_gained) = (next, there, true);
                    break;
                }
            }
            if !has_gained {
                break;
            }
        }
        Ok(complexity)
    }
}
