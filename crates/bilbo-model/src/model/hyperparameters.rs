//! What a fit of the built-in surrogate learns.

use bilbo_space::MAX_DIMENSIONS;

use super::trend::{MAX_DEGREE, Trend};

/// Even exact data are not trusted to more than this, in standard units.
pub(super) const LEAST_NOISE_SD: f64 = 1e-5;
/// With no more variables than this, a model keeps them all.
pub(super) const FEW: usize = 6;
/// The log length scale that marks an axis as ignored.
pub(super) const IGNORED: f64 = 20.0;

/// Everything that a fit learns.
#[derive(Clone)]
pub(super) struct Hyperparameters {
    pub noise_sd: f64,
    pub shape: Shape,
    /// The axes of each [further term](super::additive) of a kernel, and its log variance.
    pub terms: Vec<(Vec<usize>, f64)>,
}

#[derive(Clone)]
pub(super) enum Shape {
    /// `kernel` has the parameters of a warped kernel on every axis, even those that are [`IGNORED`].
    Process {
        family: usize,
        mean: f64,
        kernel: Vec<f64>,
    },
    Polynomial(Trend),
}

impl Hyperparameters {
    pub(super) fn ignores(&self, axis: usize) -> bool {
        match &self.shape {
            Shape::Process { kernel, .. } => kernel.get(1 + axis) == Some(&IGNORED),
            Shape::Polynomial(trend) => {
                trend.0.iter().all(|(monomial, _)| !monomial.contains(&axis))
            }
        }
    }

    /// As journals hold them: the family or -1, the mean, the noise, and then the rest.
    pub(super) fn encode(&self) -> Vec<f64> {
        match &self.shape {
            Shape::Process { family, mean, kernel } => {
                [&[*family as f64, *mean, self.noise_sd][..], kernel, &encode(&self.terms)].concat()
            }
            Shape::Polynomial(terms) => {
                [&[-1.0, 0.0, self.noise_sd][..], &encode(&terms.0)].concat()
            }
        }
    }
}

/// Two numbers a term: its axes as the digits of a whole number, and its size.
fn encode(terms: &[(Vec<usize>, f64)]) -> Vec<f64> {
    let digit = |code: f64, axis: &usize| code * (MAX_DIMENSIONS + 1) as f64 + (axis + 1) as f64;
    terms.iter().flat_map(|(axes, size)| [axes.iter().rev().fold(0.0, digit), *size]).collect()
}

pub(super) fn decode_terms(numbers: &[f64], dimensions: usize) -> Option<Vec<(Vec<usize>, f64)>> {
    let base = MAX_DIMENSIONS as u64 + 1;
    let term = |&[code, size]: &[f64; 2]| {
        let rests = std::iter::successors(Some(code as u64), |rest| Some(rest / base));
        let digits = rests.take_while(|rest| *rest > 0).map(|rest| (rest % base) as usize);
        let axes = Vec::from_iter(digits.map(|digit| digit.wrapping_sub(1)));
        let sound = axes.len() <= MAX_DEGREE && axes.iter().all(|axis| *axis < dimensions);
        sound.then_some((axes, size))
    };
    let (pairs, []) = numbers.as_chunks() else { return None };
    pairs.iter().map(term).collect()
}

/// How far the prior's centre moves, and its sd, for the log length scales of so many `axes`. Distances
/// grow as the root of their number, and so do the length scales (Hvarfner et al., ICML 2024).
pub(super) fn length_scale_prior(axes: usize) -> (f64, f64) {
    (0.5 * (axes as f64 / 4.0).max(1.0).ln(), 1.0)
}
