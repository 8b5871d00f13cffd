//! Several objectives as one, by the smooth Chebyshev scalarisation (Lin et al., ICML 2024).
//!
//! Each objective is scaled so that the front runs from 0 to 1, and the leader maximises the least lead
//! over a reference point. Moving that point reaches every part of the front, concave parts too.

use bilbo_space::Formula;
use smallvec::SmallVec;

/// How soft the minimum is. A hard one would have a kink just at its optimum.
const SOFTNESS: f64 = 0.02;
/// The weight of the objectives' sum. Without it, a point could be best in one and needlessly poor in another.
const AUGMENTATION: f64 = 0.005;

type Numbers = SmallVec<[f64; 4]>;

/// Where the front lies: each objective's worst value on it, and its range there.
#[derive(Clone)]
pub(crate) struct Extent(Vec<(f64, f64)>);

/// Whether `a` is at least as good as `b` in everything, and better in something.
pub(crate) fn dominates(a: &[f64], b: &[f64]) -> bool {
    a != b && a.iter().zip(b).all(|(a, b)| a >= b)
}

impl Extent {
    /// That of the best among `values`, each of which has `count` objectives to maximise.
    pub(crate) fn of(values: &[Vec<f64>], count: usize) -> Self {
        let all = Vec::from_iter(values);
        let mut front = all.clone();
        front.retain(|own| !all.iter().any(|other| dominates(other, own)));
        let ends = |among: &[&Vec<f64>], objective: usize| {
            [f64::min, f64::max].map(|selected| {
                among.iter().map(|own| own[objective]).reduce(selected).unwrap_or(0.0)
            })
        };
        let extent = |objective| {
            let ([low, high], [least, _]) = (ends(&front, objective), ends(&all, objective));
            // A front of one point has no range of its own.
            let range = Some((high - low).max(0.01 * (high - least)))
                .filter(|own| own.is_normal())
                .unwrap_or(1.0);
            (high - range, range)
        };
        Self((0..count).map(extent).collect())
    }

    pub(crate) fn scaled<'a>(&'a self, values: &'a [f64]) -> impl Iterator<Item = f64> + 'a {
        values.iter().zip(&self.0).map(|(value, (worst, range))| (value - worst) / range)
    }

    /// The least lead of `values` over `reference`.
    pub(crate) fn lead(&self, values: &[f64], reference: &[f64]) -> f64 {
        self.scaled(values).zip(reference).map(|(own, at)| own - at).fold(f64::INFINITY, f64::min)
    }
}

/// A formula of the variables, which it ignores, and then of each objective.
pub(crate) struct Scalarisation {
    extent: Extent,
    reference: Vec<f64>,
}

impl Scalarisation {
    pub(crate) fn new(extent: &Extent, reference: &[f64]) -> Self {
        Self { extent: extent.clone(), reference: reference.to_vec() }
    }

    /// The soft minimum, and its slope along each objective.
    fn combined(&self, values: &[f64]) -> (f64, Numbers) {
        let least = self.extent.lead(values, &self.reference);
        let leads = self.extent.scaled(values).zip(&self.reference).map(|(own, at)| own - at);
        let weights: Numbers = leads.map(|lead| ((least - lead) / SOFTNESS).exp()).collect();
        let sum: f64 = weights.iter().sum();
        let slopes = weights
            .iter()
            .zip(&self.extent.0)
            .map(|(weight, (_, range))| (weight / sum + AUGMENTATION) / range);
        (
            least - SOFTNESS * sum.ln() + AUGMENTATION * self.extent.scaled(values).sum::<f64>(),
            slopes.collect(),
        )
    }
}

impl Formula for Scalarisation {
    fn value(&self, inputs: &[f64]) -> f64 {
        self.combined(&inputs[inputs.len() - self.reference.len()..]).0
    }

    fn involves(&self, _: usize) -> bool {
        false
    }

    fn value_and_gradient(&self, inputs: &[f64], gradient: &mut [f64]) -> f64 {
        let first = inputs.len() - self.reference.len();
        let (value, slopes) = self.combined(&inputs[first..]);
        gradient.fill(0.0);
        gradient[first..].copy_from_slice(&slopes);
        value
    }
}
