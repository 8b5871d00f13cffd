//! By the system's OpenBLAS.

use ndarray::Array2;
use ndarray_linalg::{CholeskyFactorized, CholeskyInto, InverseCInto, UPLO};

use crate::factor::Factor;

pub(super) fn cholesky(matrix: Array2<f64>) -> Option<Factor> {
    let upper = if matrix.is_empty() { matrix } else { matrix.cholesky_into(UPLO::Upper).ok()? };
    let is_sound = upper.diag().iter().all(|entry| entry.is_finite() && *entry > 0.0);
    is_sound.then(|| Factor::from_fn(upper.nrows(), |i, j| upper[[j, i]]))
}

pub(super) fn inverse(factor: &Factor) -> Option<Array2<f64>> {
    let entry = |(i, j): (usize, usize)| factor.row(j).get(i).copied().unwrap_or(0.0);
    let upper = Array2::from_shape_fn((factor.rows(), factor.rows()), entry);
    if upper.is_empty() {
        return Some(upper);
    }
    CholeskyFactorized { factor: upper, uplo: UPLO::Upper }.invc_into().ok()
}
