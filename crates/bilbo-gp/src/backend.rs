//! The one place that knows whether faer or LAPACK does the O(n³) work.
//!
//! Matrices are square, in standard layout, and only their upper triangles count.

#[cfg(not(feature = "lapack"))]
pub(crate) use by_faer::{cholesky, inverse};
#[cfg(feature = "lapack")]
pub(crate) use by_lapack::{cholesky, inverse};

#[cfg(any(test, not(feature = "lapack")))]
mod by_faer {
    use faer::dyn_stack::{MemBuffer, MemStack};
    use faer::linalg::cholesky::llt;
    use faer::{MatMut, MatRef, Par};
    use ndarray::Array2;

    // An upper triangle read by rows is a lower one read by columns. `Par::Seq` keeps the results
    // independent of the thread count.

    /// The U with UᵀU = `matrix`, if that is positive definite.
    pub(crate) fn cholesky(mut matrix: Array2<f64>) -> Option<Array2<f64>> {
        let n = matrix.nrows();
        let lower = MatMut::from_column_major_slice_mut(matrix.as_slice_mut()?, n, n);
        let needs = llt::factor::cholesky_in_place_scratch::<f64>(n, Par::Seq, Default::default());
        let mut memory = MemBuffer::new(needs);
        let stack = MemStack::new(&mut memory);
        llt::factor::cholesky_in_place(
            lower,
            Default::default(),
            Par::Seq,
            stack,
            Default::default(),
        )
        .ok()?;
        Some(matrix)
    }

    /// (UᵀU)⁻¹.
    pub(crate) fn inverse(upper: Array2<f64>) -> Option<Array2<f64>> {
        let n = upper.nrows();
        let mut out = Array2::zeros((n, n));
        let mut memory = MemBuffer::new(llt::inverse::inverse_scratch::<f64>(n, Par::Seq));
        llt::inverse::inverse(
            MatMut::from_column_major_slice_mut(out.as_slice_mut()?, n, n),
            MatRef::from_column_major_slice(upper.as_slice()?, n, n),
            Par::Seq,
            MemStack::new(&mut memory),
        );
        Some(out)
    }
}

#[cfg(feature = "lapack")]
mod by_lapack {
    use ndarray::Array2;
    use ndarray_linalg::{CholeskyFactorized, CholeskyInto, InverseCInto, UPLO};

    /// The U with UᵀU = `matrix`, if that is positive definite.
    pub(crate) fn cholesky(matrix: Array2<f64>) -> Option<Array2<f64>> {
        if matrix.is_empty() { Some(matrix) } else { matrix.cholesky_into(UPLO::Upper).ok() }
    }

    /// (UᵀU)⁻¹.
    pub(crate) fn inverse(upper: Array2<f64>) -> Option<Array2<f64>> {
        if upper.is_empty() {
            return Some(upper);
        }
        CholeskyFactorized { factor: upper, uplo: UPLO::Upper }.invc_into().ok()
    }
}

#[cfg(feature = "lapack")]
#[test]
fn both_backends_agree() {
    let matrix =
        ndarray::Array2::from_shape_fn((40, 40), |(i, j)| 0.9_f64.powi(i.abs_diff(j) as i32));
    let faer = by_faer::cholesky(matrix.clone()).and_then(by_faer::inverse).unwrap();
    let lapack = by_lapack::cholesky(matrix).and_then(by_lapack::inverse).unwrap();
    assert!(
        faer.indexed_iter().all(|((i, j), value)| i > j || (value - lapack[[i, j]]).abs() < 1e-9)
    );
}
