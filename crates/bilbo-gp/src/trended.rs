use ndarray::linalg::general_mat_mul;
use ndarray::{ArrayView2, ArrayViewMut2, Axis};

use crate::kernel::Kernel;
use crate::likelihood::inner;

/// A kernel with a linear trend under it (Rasmussen and Williams, section 2.7).
///
/// The last coordinates of each input are the values of some basis functions there, such as
/// monomials. Each has a coefficient with a standard normal prior, so scale it to the size that its
/// term may have. The inner kernel acts on the other coordinates, and has all the
/// [parameters](Kernel::parameters).
#[derive(Debug, Clone, PartialEq)]
pub struct Trended<K> {
    inner: K,
    terms: usize,
}

impl<K: Kernel> Trended<K> {
    /// `inner`, on inputs that end in the values of this many basis functions.
    pub fn new(inner: K, terms: usize) -> Self {
        Self { inner, terms }
    }

    /// The kernel for what the trend leaves unexplained.
    pub fn inner(&self) -> &K {
        &self.inner
    }

    fn split<'a>(&self, point: &'a [f64]) -> (&'a [f64], &'a [f64]) {
        point.split_at(point.len().saturating_sub(self.terms))
    }

    fn split_rows<'a>(&self, points: ArrayView2<'a, f64>) -> [ArrayView2<'a, f64>; 2] {
        points.split_at(Axis(1), points.ncols().saturating_sub(self.terms)).into()
    }
}

impl<K: Kernel> Kernel for Trended<K> {
    fn covariance(&self, a: &[f64], b: &[f64]) -> f64 {
        let ((a, a_terms), (b, b_terms)) = (self.split(a), self.split(b));
        self.inner.covariance(a, b) + inner(a_terms, b_terms)
    }

    fn parameters(&self) -> Vec<f64> {
        self.inner.parameters()
    }

    fn set_parameters(&mut self, parameters: &[f64]) {
        self.inner.set_parameters(parameters);
    }

    fn gradient(&self, a: &[f64], b: &[f64], out: &mut [f64]) {
        self.inner.gradient(self.split(a).0, self.split(b).0, out);
    }

    fn dimensions(&self) -> Option<usize> {
        self.inner.dimensions().map(|dimensions| dimensions.saturating_add(self.terms))
    }

    fn variances(&self, points: ArrayView2<f64>, out: &mut [f64]) {
        let [points, terms] = self.split_rows(points);
        self.inner.variances(points, out);
        if self.terms > 0 {
            out.iter_mut().zip(terms.rows()).for_each(|(out, row)| *out += row.dot(&row));
        }
    }

    fn covariances(
        &self,
        left: ArrayView2<f64>,
        right: ArrayView2<f64>,
        mut out: ArrayViewMut2<f64>,
    ) {
        let ([left, left_terms], [right, right_terms]) =
            (self.split_rows(left), self.split_rows(right));
        self.inner.covariances(left, right, out.view_mut());
        if self.terms > 0 {
            general_mat_mul(1.0, &left_terms, &right_terms.t(), 1.0, &mut out);
        }
    }

    fn weighted_gradient(&self, points: ArrayView2<f64>, weights: ArrayView2<f64>) -> Vec<f64> {
        self.inner.weighted_gradient(self.split_rows(points)[0], weights)
    }
}
