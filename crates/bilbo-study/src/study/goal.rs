//! Stopping once the answer is good enough, by a `target` or a `gap`.

use super::imposing::Imposed;
use super::status::Answer;
use super::{Study, WarningKind};
use crate::error::Error;
use crate::journal::Event;

/// An answer with more risk than this does not surely meet anything, unless `max_risk` says otherwise.
const RISK: f64 = 0.05;

impl Study {
    fn real_results(&self) -> usize {
        let real = self.file.definition.evaluators.iter().filter(|own| !own.cheap);
        let count = |outputs| {
            self.history
                .events()
                .filter(|own| matches!(own, Event::Observed(seen) if seen.has_any(outputs)))
                .count()
        };
        real.map(|own| count(&own.outputs)).sum()
    }

    pub(super) fn meets_goal(&self, answer: &Answer) -> bool {
        let (definition, goal) = (&self.file.definition, self.file.goal);
        let Some(outcome) = answer.recommendation.as_ref().and_then(|own| own.outcome) else {
            return false;
        };
        let meets = |[low, high]: [f64; 2]| {
            goal.target
                .is_some_and(|own| if definition.upper.maximize { low >= own } else { high <= own })
        };
        let is_measured = definition.lower.is_none()
            && answer.best_measured.as_ref().is_some_and(|own| meets([own.value; 2]));
        // An interval from a handful of points cannot be believed.
        let is_sound = self.real_results()
            >= (4 + 3 * definition.variables().count())
                * definition.evaluators.iter().filter(|own| !own.cheap).count()
            && outcome.risk <= definition.max_risk.unwrap_or(RISK)
            && answer.warnings.iter().all(|own| {
                matches!(own.kind, WarningKind::AtBound | WarningKind::Imposed | WarningKind::Ties)
            });
        is_measured
            || (is_sound
                && (meets([outcome.low, outcome.high])
                    || goal.gap.is_some_and(|own| outcome.gap <= own)))
    }

    /// It takes as long as a status, so it is worked out once for each real result.
    pub(super) fn has_reached_goal(&mut self) -> Result<bool, Error> {
        if self.file.goal == Default::default() {
            return Ok(false);
        }
        let now = (self.real_results(), self.history.retracted.len());
        if self.reached.is_none_or(|own| own.0 != now) {
            let answer = self.answer(&Imposed::default())?;
            self.reached = Some((now, self.meets_goal(&answer)));
        }
        Ok(self.reached.is_some_and(|own| own.1))
    }
}
