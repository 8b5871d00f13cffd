//! SLSQP turned inside out, so that each function call can be a query.
//!
//! The solver is deterministic. It is rerun from the start on the values known so far, until it
//! either finishes or wants one that is not known.

use std::cell::{Cell, RefCell};

use bilbo_core::Axis;
use slsqp::{Func, StopTols, minimize};

/// The step of the central differences. A small one would only measure noise. It and the next two
/// were tuned in the baseline's favour.
const DIFFERENCE_STEP: f64 = 0.1;
/// The length of SLSQP's first step, and the most points that it tries: without noise, and with.
const FIRST_STEP: f64 = 0.4;
const MAX_ITERATES: [usize; 2] = [20, 6];

pub(super) enum Progress {
    Needs(Vec<f64>),
    Solved(Vec<f64>),
}

/// The follower's problem at one x.
pub(super) struct Solve {
    pub start: Vec<f64>,
    /// Each z evaluated, with its f unless the evaluation failed. None is paid for twice.
    pub known: Vec<(Vec<f64>, Option<f64>)>,
}

impl Solve {
    pub(super) fn advance(&self, axes: &[Axis], noise_sd: f64) -> Progress {
        let wanted = RefCell::new(None);
        let snap =
            |z: &[f64]| axes.iter().zip(z).map(|(axis, c)| axis.snap(*c)).collect::<Vec<_>>();
        let value = |z: &[f64]| match self.known.iter().find(|(known, _)| known == z) {
            Some((_, value)) => *value,
            None => {
                wanted.borrow_mut().get_or_insert_with(|| z.to_vec());
                None
            }
        };
        let slope = |z: &[f64], index: usize| {
            let step =
                DIFFERENCE_STEP.max(axes[index].levels().map_or(0.0, |levels| 1.0 / levels as f64));
            let moved = |by: f64| {
                let mut moved = z.to_vec();
                moved[index] = axes[index].snap(z[index] + by);
                moved
            };
            let (below, above) = (moved(-step), moved(step));
            let rise = value(&above).zip(value(&below)).map_or(0.0, |(above, below)| above - below);
            rise / (above[index] - below[index]).max(f64::MIN_POSITIVE)
        };
        let start = snap(&self.start);
        let first = value(&start);
        // SLSQP's first step is the gradient itself, so f is scaled to give that a sensible length.
        let steepness =
            (0..axes.len()).map(|index| slope(&start, index).powi(2)).sum::<f64>().sqrt();
        let scale = steepness / FIRST_STEP;
        let best = Cell::new(f64::NEG_INFINITY);
        let cost = |z: &[f64], gradient: Option<&mut [f64]>, _: &mut ()| {
            let z = snap(z);
            let found = value(&z).unwrap_or(best.get() - scale);
            // The line search will reject a step that is no better, so its gradient is not bought.
            // After a shortened step, SLSQP asks at the same point again. Under noise it is then
            // given no gradient on purpose, which ends the solve: going on costs more than it gains.
            let promising = found > best.get() || (found == best.get() && noise_sd == 0.0);
            best.set(best.get().max(found));
            for (index, out) in gradient.into_iter().flatten().enumerate() {
                *out = if promising { -slope(&z, index) / scale } else { 0.0 };
            }
            -found / scale
        };
        if first.is_some() && scale.is_normal() && wanted.borrow().is_none() {
            let stop = StopTols {
                ftol_abs: (noise_sd / scale).max(1e-9),
                xtol_abs: vec![1e-3; axes.len()],
                ..StopTols::default()
            };
            let none: [&dyn Func<()>; 0] = [];
            // However it ends, the best value seen is the answer.
            let _ = minimize(
                cost,
                &start,
                &vec![(0.0, 1.0); axes.len()],
                &none,
                (),
                MAX_ITERATES[usize::from(noise_sd > 0.0)],
                Some(stop),
            );
        }
        if let Some(z) = wanted.take() {
            return Progress::Needs(z);
        }
        let values = self.known.iter().filter_map(|(z, value)| Some((z, (*value)?)));
        Progress::Solved(
            values.max_by(|a, b| a.1.total_cmp(&b.1)).map_or(start, |(z, _)| z.clone()),
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quadratics_are_solved_precisely_even_after_a_shortened_step() {
        for (start, steepness) in [([0.5, 0.5], 1.0), ([0.35, 0.5], 6.0), ([0.8, 0.3], 3.0)] {
            let f = |z: &[f64]| -(z[0] - 0.45).powi(2) - steepness * (z[1] - 0.55).powi(2);
            let mut solve = Solve { start: start.to_vec(), known: Vec::new() };
            let z = loop {
                match solve.advance(&[Axis::continuous(), Axis::continuous()], 0.0) {
                    Progress::Needs(z) => solve.known.push((z.clone(), Some(f(&z)))),
                    Progress::Solved(z) => break z,
                }
            };
            assert!(f(&z) > -1e-6, "from {start:?}: {z:?}");
        }
    }
}
