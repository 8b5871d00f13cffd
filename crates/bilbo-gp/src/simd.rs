//! Vector building blocks. Everything here is inlined into a `pulp` dispatch. Dispatch a `WithSimd`,
//! never a closure: that is called through a shim, which is compiled without the wide instructions.

use pulp::{Simd, WithSimd};

/// Points handled together: a whole number of vectors on every instruction set.
pub(crate) const WIDTH: usize = 32;
/// So few points would leave most of a block empty.
pub(crate) const FEW: usize = 12;

/// Rows of [`WIDTH`] values, each starting on a cache line.
pub(crate) struct Panel {
    storage: Vec<f64>,
    start: usize,
    len: usize,
}

impl Panel {
    pub(crate) fn zeros(rows: usize) -> Self {
        let len = rows * WIDTH;
        let storage = vec![0.0; len + 8];
        let start = storage.as_ptr().align_offset(64).min(8);
        Self { storage, start, len }
    }

    #[inline(always)]
    pub(crate) fn values(&mut self) -> &mut [f64] {
        &mut self.storage[self.start..self.start + self.len]
    }
}

/// exp(-x) for x >= 0, to about one unit in the last place. Past 300 it returns exp(-300), which
/// keeps later products clear of slow subnormal numbers. Each term of the series waits for the last, so
/// several vectors take turns.
#[inline(always)]
pub(crate) fn exp_negative<S: Simd, const N: usize>(simd: S, x: [S::f64s; N]) -> [S::f64s; N] {
    const ROUNDER: f64 = 6_755_399_441_055_744.0 + 1023.0; // 1.5 × 2^52, plus the exponent bias
    const LN_2_HIGH: f64 = 0.693_147_180_369_123_8;
    const LN_2_LOW: f64 = 1.908_214_929_270_587_7e-10;
    const FACTORIALS: [f64; 12] =
        [39916800., 3628800., 362880., 40320., 5040., 720., 120., 24., 6., 2., 1., 1.];

    let (rounder, mut shifted, mut rest) = (simd.splat_f64s(ROUNDER), x, x);
    for v in 0..N {
        let x = simd.min_f64s(x[v], simd.splat_f64s(300.0));
        shifted[v] = simd.mul_add_e_f64s(x, simd.splat_f64s(-std::f64::consts::LOG2_E), rounder);
        let power = simd.sub_f64s(shifted[v], rounder);
        rest[v] = simd.mul_add_e_f64s(power, simd.splat_f64s(-LN_2_HIGH), simd.neg_f64s(x));
        rest[v] = simd.mul_add_e_f64s(power, simd.splat_f64s(-LN_2_LOW), rest[v]);
    }
    let mut series = [simd.splat_f64s(1.0 / 479_001_600.0); N];
    for factorial in FACTORIALS {
        for v in 0..N {
            series[v] = simd.mul_add_e_f64s(series[v], rest[v], simd.splat_f64s(1.0 / factorial));
        }
    }
    // The low bits of `shifted` are the biased exponent of 2^power. pulp has no 64-bit shift, but
    // the compiler turns this loop into one.
    for word in pulp::bytemuck::cast_slice_mut::<_, u64>(&mut shifted) {
        *word <<= 52;
    }
    for v in 0..N {
        series[v] = simd.mul_f64s(series[v], shifted[v]);
    }
    series
}

#[inline(always)]
pub(crate) fn dot<S: Simd>(simd: S, a: &[f64], b: &[f64]) -> f64 {
    let ((a, a_tail), (b, b_tail)) = (S::as_simd_f64s(a), S::as_simd_f64s(b));
    let mut sum = simd.splat_f64s(0.0);
    for (a, b) in a.iter().zip(b) {
        sum = simd.mul_add_e_f64s(*a, *b, sum);
    }
    sum = simd.mul_add_e_f64s(simd.partial_load_f64s(a_tail), simd.partial_load_f64s(b_tail), sum);
    simd.reduce_sum_f64s(sum)
}

/// Σᵢ weightsᵢ × (row i of `panel`).
pub(crate) fn combine_rows(panel: &[f64], weights: &[f64]) -> [f64; WIDTH] {
    pulp::Arch::new().dispatch(ColumnSums { panel, weights: Some(weights) })
}

/// The sum of squares of each column of `panel`.
pub(crate) fn column_squares(panel: &[f64]) -> [f64; WIDTH] {
    pulp::Arch::new().dispatch(ColumnSums { panel, weights: None })
}

/// Sums each entry times its row's weight, or times itself.
struct ColumnSums<'a> {
    panel: &'a [f64],
    weights: Option<&'a [f64]>,
}

impl WithSimd for ColumnSums<'_> {
    type Output = [f64; WIDTH];

    #[inline(always)]
    fn with_simd<S: Simd>(self, _: S) -> [f64; WIDTH] {
        let (rows, mut sums) = (self.panel.as_chunks::<WIDTH>().0, [0.0; WIDTH]);
        if let Some(weights) = self.weights {
            for (row, weight) in rows.iter().zip(weights) {
                for lane in 0..WIDTH {
                    sums[lane] += weight * row[lane];
                }
            }
        } else {
            for row in rows {
                for lane in 0..WIDTH {
                    sums[lane] += row[lane] * row[lane];
                }
            }
        }
        sums
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    struct Exp(f64);

    impl WithSimd for Exp {
        type Output = f64;
        fn with_simd<S: Simd>(self, simd: S) -> f64 {
            simd.reduce_max_f64s(exp_negative(simd, [simd.splat_f64s(self.0)])[0])
        }
    }

    #[test]
    fn exp_matches_the_standard_library_with_and_without_vectors() {
        for x in (0..3000).map(|i| f64::from(i) * 0.0997) {
            for arch in [pulp::Arch::new(), pulp::Arch::Scalar] {
                assert!((arch.dispatch(Exp(x)) / (-x).exp() - 1.0).abs() < 1e-15, "at {x}");
            }
        }
    }
}
