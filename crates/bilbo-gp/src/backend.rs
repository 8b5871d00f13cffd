//! The O(n³) work, and the one place that knows whether this crate or LAPACK does it.
//!
//! Matrices are square, in standard layout, and only their upper triangles count.

#[cfg(feature = "lapack")]
mod lapack;
#[cfg(any(test, not(feature = "lapack")))]
mod panels;

use ndarray::Array2;

use crate::error::Error;
use crate::factor::Factor;
#[cfg(feature = "lapack")]
use lapack as chosen;
#[cfg(not(feature = "lapack"))]
use panels as chosen;

/// The jitters tried in turn, as shares of the mean prior variance.
const JITTERS: [f64; 5] = [1e-12, 1e-10, 1e-8, 1e-6, 1e-4];

/// Factorises the matrix that `build` makes for a jitter, with the least jitter that works.
pub(crate) fn cholesky_with_jitter(
    mut build: impl FnMut(f64) -> Array2<f64>,
) -> Result<(Factor, f64), Error> {
    JITTERS
        .into_iter()
        .find_map(|jitter| Some((chosen::cholesky(build(jitter))?, jitter)))
        .ok_or(Error::NotPositiveDefinite)
}

/// (LLᵀ)⁻¹.
pub(crate) fn inverse(factor: &Factor) -> Result<Array2<f64>, Error> {
    chosen::inverse(factor).ok_or(Error::NotPositiveDefinite)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn dense(n: usize) -> Array2<f64> {
        Array2::from_shape_fn((n, n), |(i, j)| {
            let (a, b) = ((i as f64).sin(), (j as f64).sin());
            (-4.0 * (a - b).abs()).exp() + if i == j { 0.01 * (1 + i % 7) as f64 } else { 0.0 }
        })
    }

    #[test]
    fn the_inverse_is_right_at_every_size_about_a_panels_edge_from_the_upper_triangle_alone() {
        for n in [0, 1, 2, 7, 31, 32, 33, 63, 64, 65, 100] {
            let matrix = dense(n);
            let upper = |(i, j)| if i <= j { matrix[[i, j]] } else { f64::NAN };
            let upper = Array2::from_shape_fn((n, n), upper);
            let own = panels::inverse(&panels::cholesky(upper.clone()).unwrap());
            for half in [own, chosen::inverse(&chosen::cholesky(upper).unwrap())] {
                let half = half.unwrap();
                let whole = Array2::from_shape_fn((n, n), |(i, j)| half[[i.min(j), i.max(j)]]);
                let residual = whole.dot(&matrix) - Array2::<f64>::eye(n);
                assert!(residual.iter().all(|entry| entry.abs() < 1e-10), "at {n}");
            }
        }
    }

    #[test]
    fn a_matrix_that_is_not_positive_definite_is_refused() {
        let faults = [0.0, -1.0, f64::NAN, f64::INFINITY];
        for (place, value) in [0, 20, 39].into_iter().flat_map(|i| faults.map(|v| (i, v))) {
            let mut matrix = dense(40);
            matrix[[place, place]] = value;
            assert!(panels::cholesky(matrix.clone()).is_none(), "{value} at {place}");
            assert!(chosen::cholesky(matrix).is_none(), "{value} at {place}");
        }
    }
}
