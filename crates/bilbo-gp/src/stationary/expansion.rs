//! A weighted sum of kernels, evaluated one point at a time with its gradient.

use ndarray::ArrayView2;
use pulp::{Simd, WithSimd};

use super::batch::TILE;
use super::{Family, Stationary};
use crate::error::{Error, same_size};

/// Centres are padded to a whole number of tiles on every instruction set.
const LANES: usize = TILE * 8;

/// Σᵢ wᵢ k(cᵢ, ·). With a posterior's inputs and [weights](crate::Posterior::weights) it is the
/// posterior mean less the prior's, in the form that a gradient-based search needs.
#[derive(Debug, Clone)]
pub struct Expansion {
    kernel: Stationary,
    /// For each axis, 1/ℓ² and whether it is unordered.
    axes: Vec<(f64, bool)>,
    /// For each group of [`LANES`] centres: their weights, then their coordinates axis by axis.
    groups: Vec<f64>,
    centres: usize,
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
        Ok(Self {
            kernel: kernel.clone(),
            axes: (0..dimensions).map(describe).collect(),
            groups,
            centres: weights.len(),
        })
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
        // A constant family lets the compiler build a branch-free loop for each.
        match self.expansion.kernel.family {
            Family::Matern52 => self.sum(simd, Family::Matern52),
            Family::SquaredExponential => self.sum(simd, Family::SquaredExponential),
            other => self.sum(simd, other),
        }
    }
}

impl Evaluation<'_> {
    #[inline(always)]
    fn sum<S: Simd>(self, simd: S, family: Family) -> f64 {
        let Self { expansion: Expansion { axes, groups, centres, .. }, point, gradient } = self;
        let (zero, one, per_group) =
            (simd.splat_f64s(0.0), simd.splat_f64s(1.0), LANES / S::F64_LANES);
        // An aligned allocation would cost as much as a small sum does.
        let (mut value, mut few, mut many) = (zero, [zero; 12], Vec::new());
        let slopes = few.get_mut(..axes.len()).unwrap_or_else(|| {
            many.resize(axes.len(), zero);
            &mut many
        });
        let vectors = S::as_simd_f64s(groups).0;
        for first in (0..centres.div_ceil(S::F64_LANES)).step_by(TILE) {
            let start = first / per_group * per_group * (1 + axes.len()) + first % per_group;
            let (weights, mut squared) = (&vectors[start..][..TILE], [zero; TILE]);
            for (axis, &(weight, unordered)) in axes.iter().enumerate() {
                let centres = &vectors[start + (1 + axis) * per_group..][..TILE];
                for v in 0..TILE {
                    let gap = simd.sub_f64s(centres[v], simd.splat_f64s(point[axis]));
                    let gap = match unordered {
                        true => simd.select_f64s(simd.equal_f64s(gap, zero), zero, one),
                        false => simd.mul_f64s(gap, gap),
                    };
                    squared[v] = simd.mul_add_e_f64s(gap, simd.splat_f64s(weight), squared[v]);
                }
            }
            let [correlations, mut pulls] = family.profile(simd, squared);
            for v in 0..TILE {
                value = simd.mul_add_e_f64s(weights[v], correlations[v], value);
                pulls[v] = simd.mul_f64s(weights[v], pulls[v]);
            }
            for (axis, sum) in slopes.iter_mut().enumerate() {
                let centres = &vectors[start + (1 + axis) * per_group..][..TILE];
                for v in 0..TILE {
                    let gap = simd.sub_f64s(centres[v], simd.splat_f64s(point[axis]));
                    *sum = simd.mul_add_e_f64s(gap, pulls[v], *sum);
                }
            }
        }
        for ((out, sum), &(weight, unordered)) in gradient.iter_mut().zip(slopes).zip(axes) {
            *out = if unordered { 0.0 } else { weight * simd.reduce_sum_f64s(*sum) };
        }
        simd.reduce_sum_f64s(value)
    }
}
