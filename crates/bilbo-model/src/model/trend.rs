//! The terms of a sparse polynomial.
//!
//! Costs, balances and limits are often low-order polynomials in a few of the variables. Such an
//! output is then known everywhere from a handful of points, and its noise averages out over the
//! whole space.

use ndarray::{Array2, ArrayView2};

pub(super) const MAX_DEGREE: usize = 6;

/// A product of coordinates, each moved to the range -1 to 1. It lists their axes, ascending.
pub(super) type Monomial = Vec<usize>;

/// Monomials, each with the prior sd of its coefficient.
#[derive(Clone, Default)]
pub(super) struct Trend(pub Vec<(Monomial, f64)>);

impl Trend {
    pub(super) fn len(&self) -> usize {
        self.0.len()
    }

    /// A row for each term, scaled by its prior sd, and a column for each of `points`.
    pub(super) fn terms(&self, points: ArrayView2<f64>) -> Array2<f64> {
        let count = points.nrows();
        let centred: Vec<f64> = points.t().iter().map(|c| 2.0 * c - 1.0).collect();
        let mut flat = Vec::with_capacity(self.len() * count);
        for (monomial, sd) in &self.0 {
            let start = flat.len();
            flat.resize(start + count, *sd);
            for axis in monomial {
                let factors = &centred[axis * count..][..count];
                flat[start..].iter_mut().zip(factors).for_each(|(term, factor)| *term *= factor);
            }
        }
        Array2::from_shape_vec((self.len(), count), flat).expect("each term has each point")
    }

    /// The sum of the terms with these coefficients. Its gradient is added to `gradient`.
    pub(super) fn at(&self, coefficients: &[f64], point: &[f64], gradient: &mut [f64]) -> f64 {
        let mut sum = 0.0;
        for ((monomial, sd), coefficient) in self.0.iter().zip(coefficients) {
            let (mut before, mut product) = ([0.0; MAX_DEGREE], sd * coefficient);
            for (before, &axis) in before.iter_mut().zip(monomial) {
                *before = product;
                product *= 2.0 * point[axis] - 1.0;
            }
            sum += product;
            let mut after = 2.0;
            for (before, &axis) in before.iter().zip(monomial).rev() {
                gradient[axis] += before * after;
                after *= 2.0 * point[axis] - 1.0;
            }
        }
        sum
    }
}
