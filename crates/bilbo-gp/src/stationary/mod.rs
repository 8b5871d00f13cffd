//! Kernels that depend on a scaled distance alone.

mod batch;
mod expansion;
mod warped;

use ndarray::{ArrayView2, ArrayViewMut2};
use pulp::{Scalar, Simd};

pub use expansion::Expansion;
pub use warped::Warped;

use crate::error::{Error, in_range};
use crate::kernel::Kernel;
use crate::simd::exp_negative;

/// How fast correlation falls with distance, from the roughest functions to the smoothest.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Family {
    /// Matérn with ν = 1/2: continuous functions.
    Matern12,
    /// Matérn with ν = 3/2: once differentiable.
    Matern32,
    /// Matérn with ν = 5/2: twice differentiable.
    Matern52,
    /// Squared exponential: infinitely differentiable.
    SquaredExponential,
}

impl Family {
    /// The correlation ρ at each squared distance r², and its slope -2 ∂ρ/∂r².
    #[inline(always)]
    fn profile<S: Simd, const N: usize>(
        self,
        simd: S,
        mut squared: [S::f64s; N],
    ) -> [[S::f64s; N]; 2] {
        let mut exponents = squared;
        for v in 0..N {
            // An overflow to infinity would turn the products below into NaN.
            squared[v] = simd.min_f64s(squared[v], simd.splat_f64s(1e6));
            exponents[v] = match self {
                Self::Matern12 => simd.sqrt_f64s(squared[v]),
                Self::Matern32 => simd.sqrt_f64s(simd.mul_f64s(squared[v], simd.splat_f64s(3.0))),
                Self::Matern52 => simd.sqrt_f64s(simd.mul_f64s(squared[v], simd.splat_f64s(5.0))),
                Self::SquaredExponential => simd.mul_f64s(squared[v], simd.splat_f64s(0.5)),
            };
        }
        let [mut values, mut slopes] = [exp_negative(simd, exponents); 2];
        for v in 0..N {
            let (r, decay) = (exponents[v], values[v]);
            (values[v], slopes[v]) = match self {
                Self::Matern12 => {
                    (decay, simd.div_f64s(decay, simd.max_f64s(r, simd.splat_f64s(1e-100))))
                }
                Self::Matern32 => (
                    simd.mul_add_e_f64s(r, decay, decay),
                    simd.mul_f64s(decay, simd.splat_f64s(3.0)),
                ),
                Self::Matern52 => {
                    let linear = simd.add_f64s(simd.splat_f64s(1.0), r);
                    let five_thirds = simd.splat_f64s(5.0 / 3.0);
                    (
                        simd.mul_f64s(simd.mul_add_e_f64s(squared[v], five_thirds, linear), decay),
                        simd.mul_f64s(simd.mul_f64s(linear, five_thirds), decay),
                    )
                }
                Self::SquaredExponential => (decay, decay),
            };
        }
        [values, slopes]
    }
}

/// A Matérn or squared-exponential kernel.
///
/// Its [parameters](Kernel::parameters) are the logarithm of the variance, then the logarithm of
/// each length scale. All of these values must lie between 1e-100 and 1e100.
#[derive(Debug, Clone, PartialEq)]
pub struct Stationary {
    family: Family,
    variance: f64,
    length_scales: Vec<f64>,
    shared: bool,
    unordered: Vec<usize>,
}

const SMALLEST: f64 = 1e-100;
const LARGEST: f64 = 1e100;

impl Stationary {
    /// One length scale for every axis.
    pub fn shared(family: Family, variance: f64, length_scale: f64) -> Result<Self, Error> {
        Ok(Self { shared: true, ..Self::per_axis(family, variance, &[length_scale])? })
    }

    /// A length scale for each axis.
    pub fn per_axis(family: Family, variance: f64, length_scales: &[f64]) -> Result<Self, Error> {
        in_range("the signal variance", variance, SMALLEST, LARGEST)?;
        for &scale in length_scales {
            in_range("a length scale", scale, SMALLEST, LARGEST)?;
        }
        let length_scales = length_scales.to_vec();
        Ok(Self { family, variance, length_scales, shared: false, unordered: Vec::new() })
    }

    /// Treats these axes as labels: any two different values on one of them are 1 apart.
    pub fn with_unordered_axes(self, axes: &[usize]) -> Self {
        Self { unordered: axes.to_vec(), ..self }
    }

    /// The signal variance k(p, p).
    pub fn variance(&self) -> f64 {
        self.variance
    }

    /// The length scales: one if shared, otherwise one for each axis.
    pub fn length_scales(&self) -> &[f64] {
        &self.length_scales
    }

    fn scale_index(&self, axis: usize) -> usize {
        if self.shared { 0 } else { axis }
    }

    /// Each axis's share of the squared distance.
    fn squared_gaps(&self, a: &[f64], b: &[f64]) -> impl Iterator<Item = f64> {
        a.iter().zip(b).enumerate().map(|(axis, (a, b))| {
            let gap = if self.unordered.contains(&axis) { f64::from(a != b) } else { a - b };
            let scale = self.length_scales.get(self.scale_index(axis)).unwrap_or(&f64::NAN);
            (gap / scale).powi(2)
        })
    }
}

impl Kernel for Stationary {
    fn covariance(&self, a: &[f64], b: &[f64]) -> f64 {
        let [[value], _] = self.family.profile(Scalar::new(), [self.squared_gaps(a, b).sum()]);
        self.variance * value
    }

    fn parameters(&self) -> Vec<f64> {
        [self.variance].iter().chain(&self.length_scales).map(|value| value.ln()).collect()
    }

    fn set_parameters(&mut self, parameters: &[f64]) {
        let values = [&mut self.variance].into_iter().chain(&mut self.length_scales);
        for (value, parameter) in values.zip(parameters) {
            *value = parameter.exp().clamp(SMALLEST, LARGEST);
        }
    }

    fn gradient(&self, a: &[f64], b: &[f64], out: &mut [f64]) {
        let [[value], [slope]] =
            self.family.profile(Scalar::new(), [self.squared_gaps(a, b).sum()]);
        out.fill(0.0);
        let Some((by_variance, by_scale)) = out.split_first_mut() else { return };
        *by_variance = self.variance * value;
        for (axis, gap) in self.squared_gaps(a, b).enumerate() {
            if let Some(out) = by_scale.get_mut(self.scale_index(axis)) {
                *out += self.variance * slope * gap;
            }
        }
    }

    fn dimensions(&self) -> Option<usize> {
        (!self.shared).then_some(self.length_scales.len())
    }

    fn variances(&self, _: ArrayView2<f64>, out: &mut [f64]) {
        out.fill(self.variance);
    }

    fn covariances(&self, left: ArrayView2<f64>, right: ArrayView2<f64>, out: ArrayViewMut2<f64>) {
        let (mut left, mut right, mut out) = (left.view(), right.view(), out.reborrow());
        // Blocks are made of the right-hand points. The kernel is symmetric to the last bit.
        if right.nrows() <= crate::simd::FEW && left.nrows() > right.nrows() {
            (left, right, out) = (right, left, out.reversed_axes());
        }
        pulp::Arch::new().dispatch(batch::Covariances { kernel: self, left, right, out });
    }

    fn weighted_gradient(&self, points: ArrayView2<f64>, weights: ArrayView2<f64>) -> Vec<f64> {
        let (points, weights) = (points.view(), weights.view());
        pulp::Arch::new()
            .dispatch(batch::WeightedGradient { kernel: self, points, weights, motions: &[] })
            .0
    }
}
