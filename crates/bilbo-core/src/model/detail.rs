//! Observations made for a window, which a model of the whole space takes only a few of.
//!
//! They crowd together. Whatever fitted that crowd would win on evidence, however wrong it was elsewhere.

use std::ops::Range;
use std::sync::Arc;

use super::Model;
use crate::space::distance;

/// How far such an observation must lie from the others that are taken.
const APART: f64 = 0.04;

impl Model {
    /// Counts all that its surrogate has not yet seen as made for a window.
    pub(crate) fn take_as_detail(&mut self) {
        let stretch = self.state.seen..self.values().len();
        let crowd = self.crowd_in(stretch.clone());
        if !crowd.is_empty() {
            Arc::make_mut(&mut self.crowd).extend(crowd);
            self.state.detail.push(stretch);
        }
    }

    /// Those of a `stretch` that are passed over. The latest lie nearest the answer, so they go first.
    pub(super) fn crowd_in(&self, stretch: Range<usize>) -> Vec<usize> {
        let (mut taken, mut crowd) = (Vec::<&Vec<f64>>::new(), Vec::new());
        for number in stretch.rev() {
            let input = &self.inputs()[number];
            match taken.iter().all(|other| distance(other, input) > APART) {
                true => taken.push(input),
                false => crowd.push(number),
            }
        }
        crowd.reverse();
        crowd
    }

    pub(crate) fn is_crowded(&self, number: usize) -> bool {
        self.crowd.binary_search(&number).is_ok()
    }
}
