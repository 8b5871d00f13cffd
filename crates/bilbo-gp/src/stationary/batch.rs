//! The vectorised forms of [`Stationary`]: one point against a block of [`WIDTH`] others.

use ndarray::{Array2, ArrayView2, ArrayViewMut2, s};
use pulp::{Simd, WithSimd};

use super::{Family, Stationary};
use crate::simd::{Panel, WIDTH};

/// Vectors in flight at once, to hide the latency of the square root and the series.
pub(super) const TILE: usize = 4;

/// A block of points, stored axis by axis.
struct Block {
    coordinates: Panel,
    /// For each axis, 1/ℓ² and whether it is unordered.
    axes: Vec<(f64, bool)>,
}

impl Block {
    fn new(kernel: &Stationary, dimensions: usize) -> Self {
        let describe = |axis| {
            let scale = kernel.length_scales.get(kernel.scale_index(axis)).unwrap_or(&f64::NAN);
            (scale.powi(-2), kernel.unordered.contains(&axis))
        };
        Self {
            coordinates: Panel::zeros(dimensions),
            axes: (0..dimensions).map(describe).collect(),
        }
    }

    fn load(&mut self, points: ArrayView2<f64>) {
        let rows = self.coordinates.values().chunks_exact_mut(WIDTH);
        for (row, column) in rows.zip(points.columns()) {
            row.iter_mut().zip(column).for_each(|(slot, value)| *slot = *value);
        }
    }

    /// Each coordinate less `from`, along one axis, for the tile that starts at `lane`.
    #[inline(always)]
    fn offsets<S: Simd>(
        &mut self,
        simd: S,
        axis: usize,
        from: f64,
        lane: usize,
    ) -> [S::f64s; TILE] {
        let values = &S::as_simd_f64s(&self.coordinates.values()[axis * WIDTH + lane..]).0[..TILE];
        let mut offsets = [simd.splat_f64s(from); TILE];
        for v in 0..TILE {
            offsets[v] = simd.sub_f64s(values[v], offsets[v]);
        }
        offsets
    }

    /// The squared gaps along one axis, before scaling.
    #[inline(always)]
    fn gaps<S: Simd>(&mut self, simd: S, axis: usize, from: f64, lane: usize) -> [S::f64s; TILE] {
        let (zero, one) = (simd.splat_f64s(0.0), simd.splat_f64s(1.0));
        let mut gaps = self.offsets(simd, axis, from, lane);
        for gap in &mut gaps {
            *gap = match self.axes[axis].1 {
                true => simd.select_f64s(simd.equal_f64s(*gap, zero), zero, one),
                false => simd.mul_f64s(*gap, *gap),
            };
        }
        gaps
    }

    #[inline(always)]
    fn distances<S: Simd>(&mut self, simd: S, point: &[f64], lane: usize) -> [S::f64s; TILE] {
        let mut sums = [simd.splat_f64s(0.0); TILE];
        for (axis, &from) in point.iter().enumerate() {
            let weight = simd.splat_f64s(self.axes[axis].0);
            let gaps = self.gaps(simd, axis, from, lane);
            for v in 0..TILE {
                sums[v] = simd.mul_add_e_f64s(gaps[v], weight, sums[v]);
            }
        }
        sums
    }
}

pub(super) struct Covariances<'a> {
    pub kernel: &'a Stationary,
    pub left: ArrayView2<'a, f64>,
    pub right: ArrayView2<'a, f64>,
    pub out: ArrayViewMut2<'a, f64>,
}

impl WithSimd for Covariances<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        // A constant family lets the compiler build a branch-free loop for each.
        match self.kernel.family {
            Family::Matern12 => self.fill(simd, Family::Matern12),
            Family::Matern32 => self.fill(simd, Family::Matern32),
            Family::Matern52 => self.fill(simd, Family::Matern52),
            Family::SquaredExponential => self.fill(simd, Family::SquaredExponential),
        }
    }
}

impl Covariances<'_> {
    #[inline(always)]
    fn fill<S: Simd>(mut self, simd: S, family: Family) {
        let dimensions = self.left.ncols();
        let left = self.left.as_standard_layout();
        let left = left.as_slice().unwrap_or_default();
        let variance = simd.splat_f64s(self.kernel.variance);
        let mut block = Block::new(self.kernel, dimensions);
        let mut scratch = Panel::zeros(0);
        for start in (0..self.right.nrows()).step_by(WIDTH) {
            let end = self.right.nrows().min(start + WIDTH);
            block.load(self.right.slice(s![start..end, ..]));
            let mut out = self.out.slice_mut(s![.., start..end]);
            let in_place = end - start == WIDTH && out.is_standard_layout();
            if !in_place && scratch.values().is_empty() {
                scratch = Panel::zeros(out.nrows());
            }
            let target = match out.as_slice_mut() {
                Some(values) if in_place => values,
                _ => scratch.values(),
            };
            // Two sweeps: short loop bodies let the processor overlap many rows.
            for (i, row) in target.chunks_exact_mut(WIDTH).enumerate() {
                let point = &left[i * dimensions..][..dimensions];
                for (t, tile) in S::as_mut_simd_f64s(row).0.chunks_exact_mut(TILE).enumerate() {
                    tile.copy_from_slice(&block.distances(simd, point, t * TILE * S::F64_LANES));
                }
            }
            for tile in S::as_mut_simd_f64s(target).0.as_chunks_mut::<TILE>().0 {
                let [values, _] = family.profile(simd, *tile);
                for v in 0..TILE {
                    tile[v] = simd.mul_f64s(variance, values[v]);
                }
            }
            if !in_place {
                let filled = ArrayView2::from_shape((out.nrows(), WIDTH), scratch.values())
                    .expect("the scratch panel has a row for each point");
                out.assign(&filled.slice(s![.., ..end - start]));
            }
        }
    }
}

pub(super) struct WeightedGradient<'a> {
    pub kernel: &'a Stationary,
    pub points: ArrayView2<'a, f64>,
    pub weights: ArrayView2<'a, f64>,
    /// For each kind of parameter that every axis has, how fast the coordinates move with it.
    pub motions: &'a [Array2<f64>],
}

impl WithSimd for WeightedGradient<'_> {
    /// The gradient for the kernel's own parameters, and for each motion along each axis.
    type Output = (Vec<f64>, Vec<Vec<f64>>);

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> Self::Output {
        let Self { kernel, points, weights, motions } = self;
        let (count, dimensions) = points.dim();
        let (flat, weights) = (points.as_standard_layout(), weights.as_standard_layout());
        let flat = flat.as_slice().unwrap_or_default();
        let weights = weights.as_slice().unwrap_or_default();
        let mut block = Block::new(kernel, dimensions);
        let mut by_variance = simd.splat_f64s(0.0);
        let mut by_axis = vec![by_variance; dimensions];
        let mut moving: Vec<_> = motions
            .iter()
            .map(|motion| (motion, Block::new(kernel, dimensions), by_axis.clone()))
            .collect();
        for start in (0..count).step_by(WIDTH) {
            let end = count.min(start + WIDTH);
            for (motion, block, _) in &mut moving {
                block.load(motion.slice(s![start..end, ..]));
            }
            block.load(points.slice(s![start..end, ..]));
            let mut padded = [0.0; WIDTH];
            for i in 0..end {
                let point = &flat[i * dimensions..][..dimensions];
                padded[..end - start].copy_from_slice(&weights[i * count..][start..end]);
                // Rows above the diagonal block stand for their mirror images too.
                let copies = simd.splat_f64s(if i < start { 2.0 } else { 1.0 });
                for (t, tile) in S::as_simd_f64s(&padded).0.chunks_exact(TILE).enumerate() {
                    let lane = t * TILE * S::F64_LANES;
                    let [values, mut slopes] =
                        kernel.family.profile(simd, block.distances(simd, point, lane));
                    for v in 0..TILE {
                        let weight = simd.mul_f64s(tile[v], copies);

                        by_variance = simd.mul_add_e_f64s(weight, values[v], by_variance);
                        slopes[v] = simd.mul_f64s(weight, slopes[v]);
                    }
                    for (axis, sum) in by_axis.iter_mut().enumerate() {
                        let gaps = block.gaps(simd, axis, point[axis], lane);
                        for v in 0..TILE {
                            *sum = simd.mul_add_e_f64s(gaps[v], slopes[v], *sum);
                        }
                    }
                    for (motion, speeds, by_motion) in &mut moving {
                        for (axis, sum) in by_motion.iter_mut().enumerate() {
                            let apart = block.offsets(simd, axis, point[axis], lane);
                            let parting = speeds.offsets(simd, axis, motion[[i, axis]], lane);
                            for v in 0..TILE {
                                *sum = simd.mul_add_e_f64s(
                                    simd.mul_f64s(apart[v], parting[v]),
                                    slopes[v],
                                    *sum,
                                );
                            }
                        }
                    }
                }
            }
        }
        let mut gradient = vec![0.0; 1 + kernel.length_scales.len()];
        gradient[0] = kernel.variance * simd.reduce_sum_f64s(by_variance);
        for (axis, sum) in by_axis.into_iter().enumerate() {
            if let Some(slot) = gradient.get_mut(1 + kernel.scale_index(axis)) {
                *slot += kernel.variance * block.axes[axis].0 * simd.reduce_sum_f64s(sum);
            }
        }
        let total = |(sum, (weight, unordered)): (&S::f64s, &(f64, bool))| {
            if *unordered { 0.0 } else { -kernel.variance * weight * simd.reduce_sum_f64s(*sum) }
        };
        let moved =
            moving.iter().map(|(.., sums)| sums.iter().zip(&block.axes).map(total).collect());
        (gradient, moved.collect())
    }
}
