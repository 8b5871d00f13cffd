//! How `bilbo-plus` keeps from getting stuck: the width of its bounds, and the objectives' turns.

use bilbo_space::Function;
use serde::{Deserialize, Serialize};

/// The usual √β: confidence bounds are this many sds wide.
pub(crate) const SQRT_BETA: f64 = 2.0;
/// √β for the gap of an answer. Among the many points not yet seen, some always lie beyond the
/// usual bounds.
pub(crate) const GAP_SQRT_BETA: f64 = 5.0;
/// The greatest width that `bilbo-plus` uses.
pub(crate) const MAX_SQRT_BETA: f64 = 8.0;
/// The factor by which one notch widens the bounds.
const NOTCH: f64 = 1.032;
/// The notches that reach [`MAX_SQRT_BETA`].
const MAX_NOTCHES: u32 = 45;
/// The notches that a stalled query adds. Any other takes one off, so that once the best region is
/// known, about a quarter of the queries refine it and the rest look elsewhere.
const NOTCHES_PER_STALL: u32 = 3;
/// Being passed over this often in a row doubles an objective's priority.
const PATIENCE: f64 = 3.0;

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct BetaSchedule {
    notches: u32,
    /// For F and for f, how often the other has been chosen since it last was.
    passed_over: [u32; 2],
    /// Queries since one last went to the incumbent.
    #[serde(default)]
    challenges: u32,
}

impl BetaSchedule {
    pub(crate) fn sqrt_beta(&self) -> f64 {
        (SQRT_BETA * NOTCH.powf(self.notches.into())).min(MAX_SQRT_BETA)
    }

    /// A factor on `function`'s priority. A model whose sds are on the wrong scale would otherwise
    /// take every query, while one evaluation of the other objective could dismiss the point.
    pub(crate) fn urgency(&self, function: Function) -> f64 {
        let passed_over = match function {
            Function::Upper => self.passed_over[0],
            Function::Lower => self.passed_over[1],
            _ => 0,
        };
        1.0 + (f64::from(passed_over) / PATIENCE).powi(2)
    }

    /// The same for the incumbent's wishes, against the query point's.
    pub(crate) fn incumbents_weight(&self) -> f64 {
        0.5 * f64::from(self.challenges)
    }

    /// Takes note of a query. For one at the query point, `stalled` says whether its value was
    /// already known well within its noise.
    pub(crate) fn record(&mut self, function: Function, stalled: Option<bool>) {
        self.challenges = stalled.map_or(0, |_| self.challenges.saturating_add(1));
        self.notches = match stalled {
            Some(true) => self.notches.saturating_add(NOTCHES_PER_STALL).min(MAX_NOTCHES),
            Some(false) => self.notches.saturating_sub(1),
            None => self.notches,
        };
        let [upper, lower] = self.passed_over;
        match function {
            Function::Upper => self.passed_over = [0, lower.saturating_add(1)],
            Function::Lower => self.passed_over = [upper.saturating_add(1), 0],
            _ => {}
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bounds_widen_on_stalls_and_narrow_again() {
        let mut pace = BetaSchedule::default();
        (0..100).for_each(|_| pace.record(Function::Upper, Some(true)));
        assert_eq!(pace.sqrt_beta(), MAX_SQRT_BETA);
        (0..MAX_NOTCHES).for_each(|_| pace.record(Function::Upper, Some(false)));
        assert_eq!(pace.sqrt_beta(), SQRT_BETA);
    }

    #[test]
    fn an_objective_that_is_passed_over_grows_urgent_until_its_turn() {
        let mut pace = BetaSchedule::default();
        (0..3).for_each(|_| pace.record(Function::Lower, Some(false)));
        pace.record(Function::LowerConstraint(0), Some(false));
        assert_eq!([Function::Upper, Function::Lower].map(|f| pace.urgency(f)), [2.0, 1.0]);
        pace.record(Function::Upper, Some(false));
        assert_eq!(pace.urgency(Function::Upper), 1.0);
    }
}
