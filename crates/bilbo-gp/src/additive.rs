//! Sums of kernels that each see some of the axes (Duvenaud, Nickisch and Rasmussen, NeurIPS 2011).

use ndarray::{Array2, ArrayView2, ArrayViewMut2, Axis, s};

use crate::error::{Error, in_range, same_size};
use crate::kernel::Kernel;

/// A kernel on every axis, plus further terms on a few axes each. It learns a function that is nearly a
/// sum from far fewer points than the first kernel alone.
///
/// The [parameters](Kernel::parameters) are those of the first kernel, and then one for each further term.
#[derive(Debug, Clone, PartialEq)]
pub struct Additive<K> {
    whole: K,
    terms: Vec<Term<K>>,
}

#[derive(Debug, Clone, PartialEq)]
struct Term<K> {
    kernel: K,
    axes: Vec<usize>,
    /// Where each of its parameters stands among all.
    places: Vec<usize>,
}

impl<K: Kernel> Additive<K> {
    /// The `whole` kernel alone.
    pub fn new(whole: K) -> Self {
        Self { whole, terms: Vec::new() }
    }

    /// Adds `kernel` on these `axes`. Its first parameter, usually a variance, is its own. The rest are
    /// `shared` with the parameters of the whole kernel that have these numbers.
    pub fn with_term(mut self, kernel: K, axes: &[usize], shared: &[usize]) -> Result<Self, Error> {
        let (count, dimensions) = (self.whole.parameters().len(), self.whole.dimensions());
        same_size("shared parameters", kernel.parameters().len(), 1 + shared.len())?;
        same_size("axes", kernel.dimensions().unwrap_or(axes.len()), axes.len())?;
        for (what, numbers, end) in
            [("an axis", axes, dimensions.unwrap_or(0)), ("a parameter", shared, count)]
        {
            for &number in numbers {
                in_range(what, number as f64, 0.0, end as f64 - 1.0)?;
            }
        }
        let places = [&[count + self.terms.len()], shared].concat();
        self.terms.push(Term { kernel, axes: axes.to_vec(), places });
        self.set_parameters(&self.parameters());
        Ok(self)
    }

    /// The kernel on every axis.
    pub fn whole(&self) -> &K {
        &self.whole
    }

    /// Each further term, with its axes.
    pub fn terms(&self) -> impl Iterator<Item = (&K, &[usize])> {
        self.terms.iter().map(|term| (&term.kernel, &term.axes[..]))
    }

    /// The same sum of other kernels. Each must keep the first of the parameters, in their order, and may drop the rest.
    pub fn map<L: Kernel>(&self, convert: impl Fn(&K) -> L) -> Additive<L> {
        let whole = convert(&self.whole);
        let term = |(term, place): (&Term<K>, usize)| {
            let kernel = convert(&term.kernel);
            let shared = term.places.iter().take(kernel.parameters().len()).skip(1);
            Term {
                places: [&place].into_iter().chain(shared).copied().collect(),
                kernel,
                axes: term.axes.clone(),
            }
        };
        let terms = self.terms.iter().zip(whole.parameters().len()..).map(term).collect();
        Additive { whole, terms }
    }
}

impl<K> Term<K> {
    fn point(&self, point: &[f64]) -> Vec<f64> {
        self.axes.iter().map(|axis| point[*axis]).collect()
    }

    fn points(&self, points: ArrayView2<f64>) -> Array2<f64> {
        Array2::from_shape_fn((points.len_of(Axis(0)), self.axes.len()), |(row, own)| {
            points[[row, self.axes[own]]]
        })
    }

    fn add_gradient(&self, own: Vec<f64>, all: &mut [f64]) {
        self.places.iter().zip(own).for_each(|(place, slope)| all[*place] += slope);
    }
}

impl<K: Kernel> Kernel for Additive<K> {
    fn covariance(&self, a: &[f64], b: &[f64]) -> f64 {
        let each = self.terms.iter().map(|own| own.kernel.covariance(&own.point(a), &own.point(b)));
        each.fold(self.whole.covariance(a, b), |sum, part| sum + part)
    }

    fn parameters(&self) -> Vec<f64> {
        let mut parameters = self.whole.parameters();
        parameters.extend(self.terms.iter().map(|term| term.kernel.parameters()[0]));
        parameters
    }

    fn set_parameters(&mut self, parameters: &[f64]) {
        self.whole.set_parameters(&parameters[..parameters.len().saturating_sub(self.terms.len())]);
        for Term { kernel, places, .. } in &mut self.terms {
            kernel.set_parameters(&Vec::from_iter(
                places.iter().map_while(|own| parameters.get(*own).copied()),
            ));
        }
    }

    fn gradient(&self, a: &[f64], b: &[f64], out: &mut [f64]) {
        out.fill(0.0);
        let count = out.len() - self.terms.len();
        self.whole.gradient(a, b, &mut out[..count]);
        for term in &self.terms {
            let mut own = vec![0.0; term.places.len()];
            term.kernel.gradient(&term.point(a), &term.point(b), &mut own);
            term.add_gradient(own, out);
        }
    }

    fn dimensions(&self) -> Option<usize> {
        self.whole.dimensions()
    }

    fn variances(&self, points: ArrayView2<f64>, out: &mut [f64]) {
        self.whole.variances(points, out);
        for term in &self.terms {
            let mut part = vec![0.0; out.len()];
            term.kernel.variances(term.points(points).view(), &mut part);
            out.iter_mut().zip(part).for_each(|(sum, part)| *sum += part);
        }
    }

    fn covariances(
        &self,
        left: ArrayView2<f64>,
        right: ArrayView2<f64>,
        mut out: ArrayViewMut2<f64>,
    ) {
        self.whole.covariances(left, right, out.view_mut());
        let mut part = None;
        for term in &self.terms {
            let (left, right) = (term.points(left), term.points(right));
            // A search holds some axes still, and a term on those alone is then the same at every point.
            if right.nrows() > 1 && right.rows().into_iter().all(|own| own == right.row(0)) {
                let mut part = Array2::zeros((1, left.nrows()));
                term.kernel.covariances(right.slice(s![..1, ..]), left.view(), part.view_mut());
                out.rows_mut().into_iter().zip(&part).for_each(|(mut row, own)| row += *own);
            } else {
                let part = part.get_or_insert_with(|| Array2::zeros(out.dim()));
                term.kernel.covariances(left.view(), right.view(), part.view_mut());
                out += &*part;
            }
        }
    }

    fn upper_covariances(&self, points: ArrayView2<f64>, mut out: ArrayViewMut2<f64>) {
        self.whole.upper_covariances(points, out.view_mut());
        let mut part = None;
        for term in &self.terms {
            let part = part.get_or_insert_with(|| Array2::zeros(out.dim()));
            term.kernel.upper_covariances(term.points(points).view(), part.view_mut());
            out += &*part;
        }
    }

    fn weighted_gradient(&self, points: ArrayView2<f64>, weights: ArrayView2<f64>) -> Vec<f64> {
        let mut gradient = self.whole.weighted_gradient(points, weights);
        gradient.resize(gradient.len() + self.terms.len(), 0.0);
        for term in &self.terms {
            term.add_gradient(
                term.kernel.weighted_gradient(term.points(points).view(), weights),
                &mut gradient,
            );
        }
        gradient
    }
}
