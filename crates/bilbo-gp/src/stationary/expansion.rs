//! A weighted sum of kernels, evaluated one point at a time with its gradient.

use ndarray::ArrayView2;
use pulp::{Simd, WithSimd};

use super::Stationary;
use crate::error::{Error, same_size};

/// Centres are padded to a whole number of vectors on every instruction set.
const LANES: usize = 8;

/// Σᵢ wᵢ k(cᵢ, ·). With a posterior's inputs and [weights](crate::Posterior::weights) it is the
/// posterior mean less the prior's, in the form that a gradient-based search needs.
#[derive(Debug, Clone)]
pub struct Expansion {
    kernel: Stationary,
    /// For each axis, 1/ℓ² and whether it is unordered.
    axes: Vec<(f64, bool)>,
    /// For each group of [`LANES`] centres: their weights, then their coordinates axis by axis.
    groups: Vec<f64>,
}

impl Expansion {
    /// One centre for each row of `centres`, each with its weight.
    pub fn new(
        kernel: &Stationary,
        centres: ArrayView2<f64>,
        weights: &[f64],
    ) -> Result<Self, Error> {
        let dimensions = centres.ncols();
        same_size("weights", centres.nrows(), weights.len())?;
        if !kernel.shared {
            same_size("coordinates", kernel.length_scales.len(), dimensions)?;
        }
        let stride = LANES * (1 + dimensions);
        let mut groups = vec![0.0; weights.len().div_ceil(LANES) * stride];
        for (index, (centre, weight)) in centres.rows().into_iter().zip(weights).enumerate() {
            let slots = groups[index / LANES * stride + index % LANES..].iter_mut().step_by(LANES);
            let values = [weight * kernel.variance].into_iter().chain(centre.iter().copied());
            values.zip(slots).for_each(|(value, slot)| *slot = value);
        }
        let describe = |axis| {
            let scale = kernel.length_scales[kernel.scale_index(axis)];
            (scale.powi(-2), kernel.unordered.contains(&axis))
        };
        Ok(Self { kernel: kernel.clone(), axes: (0..dimensions).map(describe).collect(), groups })
    }

    /// The value at `point`. It writes the gradient too, which is 0 along an unordered axis.
    pub fn at(&self, point: &[f64], gradient: &mut [f64]) -> Result<f64, Error> {
        same_size("coordinates", self.axes.len(), point.len())?;
        same_size("slopes", self.axes.len(), gradient.len())?;
        Ok(pulp::Arch::new().dispatch(Evaluation { expansion: self, point, gradient }))
    }
}

struct Evaluation<'a> {
    expansion: &'a Expansion,
    point: &'a [f64],
    gradient: &'a mut [f64],
}

impl WithSimd for Evaluation<'_> {
    type Output = f64;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> f64 {
        let Self { expansion: Expansion { kernel, axes, groups }, point, gradient } = self;
        let (zero, one, per_group) =
            (simd.splat_f64s(0.0), simd.splat_f64s(1.0), LANES / S::F64_LANES);
        // An aligned allocation would cost as much as a small sum does.
        let (mut value, mut few, mut many) = (zero, [zero; 12], Vec::new());
        let slopes = few.get_mut(..axes.len()).unwrap_or_else(|| {
            many.resize(axes.len(), zero);
            &mut many
        });
        for group in S::as_simd_f64s(groups).0.chunks_exact(per_group * (1 + axes.len())) {
            for part in 0..per_group {
                let mut squared = zero;
                for (axis, &(weight, unordered)) in axes.iter().enumerate() {
                    let centre = group[(1 + axis) * per_group + part];
                    let gap = simd.sub_f64s(centre, simd.splat_f64s(point[axis]));
                    let gap = match unordered {
                        true => simd.select_f64s(simd.equal_f64s(gap, zero), zero, one),
                        false => simd.mul_f64s(gap, gap),
                    };
                    squared = simd.mul_add_e_f64s(gap, simd.splat_f64s(weight), squared);
                }
                let (correlation, slope) = kernel.family.profile(simd, squared);
                value = simd.mul_add_e_f64s(group[part], correlation, value);
                let pull = simd.mul_f64s(group[part], slope);
                for (axis, sum) in slopes.iter_mut().enumerate() {
                    let centre = group[(1 + axis) * per_group + part];
                    let gap = simd.sub_f64s(centre, simd.splat_f64s(point[axis]));
                    *sum = simd.mul_add_e_f64s(gap, pull, *sum);
                }
            }
        }
        for ((out, sum), &(weight, unordered)) in gradient.iter_mut().zip(slopes).zip(axes) {
            *out = if unordered { 0.0 } else { weight * simd.reduce_sum_f64s(*sum) };
        }
        simd.reduce_sum_f64s(value)
    }
}
