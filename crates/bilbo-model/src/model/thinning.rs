//! Observations made for a window, which a model of the whole space takes only a few of.
//!
//! They crowd together. Whatever fitted that crowd would win on evidence, however wrong it was elsewhere.

use std::ops::Range;
use std::sync::Arc;

use bilbo_space::{Axis, distance, sobol};
use ndarray::{Array1, Array2, aview1};

use super::{Model, QUIET};

/// How far such an observation must lie from the others that are taken.
const APART: f64 = 0.04;
/// The share of a rough output's variance that its model leaves unexplained, and the points that judge it.
const UNEXPLAINED: f64 = 0.4;
const PROBES: usize = 32;

impl Model {
    /// Counts all that its surrogate has not yet seen as made for a window.
    pub fn thin_new_observations(&mut self) {
        let stretch = self.state.seen..self.values().len();
        let thinned = self.thinned_in(stretch.clone());
        if !thinned.is_empty() {
            Arc::make_mut(&mut self.thinned).extend(thinned);
            self.state.detail.push(stretch);
        }
    }

    /// Those of a `stretch` that are passed over. The latest lie nearest the answer, so they go first.
    pub(super) fn thinned_in(&self, stretch: Range<usize>) -> Vec<usize> {
        let (mut taken, mut thinned) = (Vec::<&Vec<f64>>::new(), Vec::new());
        for number in stretch.rev() {
            let input = &self.inputs()[number];
            match taken.iter().all(|other| distance(other, input) > APART) {
                true => taken.push(input),
                false => thinned.push(number),
            }
        }
        thinned.reverse();
        thinned
    }

    /// Whether it is a constraint that varies too quickly to be modelled across the whole space: after
    /// many exact observations, next to nothing is known between them.
    pub fn is_rough(&self) -> bool {
        self.rough
    }

    pub(super) fn judge_roughness(&mut self) {
        let (cube, fitted) = (vec![Axis::continuous(); self.dimensions], self.state.fitted);
        let is_unknown = || {
            let probes =
                Array2::from_shape_fn((PROBES, cube.len()), |(i, axis)| sobol(&cube, i, 0)[axis]);
            let variances = self.surrogate().predict(probes.view()).unwrap_or_default().variance;
            let values = self.values()[..fitted].iter().map(|value| self.standard(*value));
            aview1(&variances).mean() > Some(UNEXPLAINED * Array1::from_iter(values).var(0.0))
        };
        self.rough = self.policy.may_be_rough
            && fitted >= 8 * cube.len() + 10
            && self.noise_sd() <= QUIET
            && is_unknown();
    }

    pub fn is_thinned(&self, number: usize) -> bool {
        self.thinned.binary_search(&number).is_ok()
    }
}
