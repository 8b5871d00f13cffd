//! When a run may end, and what must be checked first.

use super::Bilbo;
use super::step::{Move, Proposal};
use crate::beliefs::Beliefs;
use crate::error::Error;
use crate::failures::Failures;
use crate::problem::{EvaluatorId, Function};
use crate::rule::Wish;
use crate::search::{Exhaustive, Finding, Row, Searches};
use crate::strategy::{Query, Stop};

/// A verdict is checked at every point of a space up to this size.
const VERDICT_EXHAUSTIVE: usize = 20_000_000;

impl Bilbo {
    /// The rule's proposal, unless it is time for a verdict or for the evidence that one needs.
    pub(super) fn review(
        &self,
        proposal: Proposal,
        beliefs: &Beliefs,
        pending: &[Query],
    ) -> Result<Move, Error> {
        let weigh = |proposal| match proposal {
            Proposal::Chosen(choice) if self.is_within_tolerance(beliefs, &choice.wish)? => {
                Ok((Move::Verdict(Stop::Converged), true))
            }
            Proposal::Chosen(choice) => Ok((Move::Chosen(choice), true)),
            Proposal::NothingTrusted(miss) => {
                self.nothing_trusted(beliefs, &miss, pending).map(|next| (next, false))
            }
            Proposal::NothingToLearn => Ok((self.nothing_to_learn(beliefs, pending), false)),
        };
        match weigh(proposal)? {
            (Move::Verdict(_), false) if pending.is_empty() && !self.is_exhaustive() => {
                Ok(weigh(self.propose_thoroughly(beliefs)?)?.0)
            }
            (next, _) => Ok(next),
        }
    }

    /// A verdict must not rest on a thin sample, so the space is searched again with far more care.
    fn propose_thoroughly(&self, beliefs: &Beliefs) -> Result<Proposal, Error> {
        let (space, widths) = (self.description().space(), self.rule.widths(self.description())?);
        let exhaustive = space.size().is_some_and(|size| size <= VERDICT_EXHAUSTIVE)
            && Exhaustive::check(space).is_ok();
        let search = Searches { exhaustive, ..self.searches(beliefs, 0) }.with_effort(16);
        self.propose(beliefs, &*search, &[], &widths[widths.len() - 1..])
    }

    /// A model fitted to a few points can be sure and wrong. Before a verdict, each constraint that
    /// blocks the nearest miss must have been observed at enough points across the space.
    fn nothing_trusted(
        &self,
        beliefs: &Beliefs,
        miss: &Finding,
        pending: &[Query],
    ) -> Result<Move, Error> {
        let description = self.description();
        let design = self.design(beliefs, pending);
        let enough = 10 + 5 * description.space().dimensions();
        let row = Row::new(beliefs, &miss.place.x, &miss.place.leads.pick);
        let mut blocking = Vec::new();
        for &function in description.functions().iter().filter(|function| function.is_constraint())
        {
            if row.column(function, &[0])?.mean[0] < 0.0 {
                blocking.push(function);
            }
        }
        let mut evaluators = Vec::new();
        for function in blocking.iter().copied() {
            if beliefs.model(function)?.distinct_points() < enough {
                evaluators.push(description.evaluator_of(function)?);
            }
        }
        // Failures prove nothing about untried points, least of all while they make the search wary.
        let suspect =
            |failures: &Failures| failures.recent() > 0 || (failures.any() && blocking.is_empty());
        evaluators.extend(
            description.evaluators().filter(|evaluator| suspect(&beliefs.failures[evaluator.0])),
        );
        let stop = if blocking.is_empty() { Stop::Failing } else { Stop::Infeasible };
        let probe = evaluators.into_iter().find_map(|evaluator| design.unseen(evaluator));
        Ok(probe.map_or(Move::Verdict(stop), Move::Probe))
    }

    /// All that the rule wishes for is known exactly, or on its way. But an outage can make everything
    /// left look hopeless, so no run converges on a failure while there is a point to try.
    fn nothing_to_learn(&self, beliefs: &Beliefs, pending: &[Query]) -> Move {
        let design = self.design(beliefs, pending);
        let just_failed = |evaluator: &EvaluatorId| {
            beliefs.failures[evaluator.0].outcomes.values().last() == Some(&-1.0)
        };
        self.description()
            .evaluators()
            .filter(just_failed)
            .find_map(|evaluator| design.unseen(evaluator))
            .map_or(Move::Verdict(Stop::Converged), Move::Probe)
    }

    fn is_within_tolerance(&self, beliefs: &Beliefs, wish: &Wish) -> Result<bool, Error> {
        let Some(tolerance) = self.settings.tolerance else { return Ok(false) };
        // Bounds from a handful of points are not to be believed, and the bound is costly: it is
        // skipped while the query point itself is plainly too uncertain.
        let enough = (4 + 3 * self.description().space().dimensions())
            .min(self.description().space().size().unwrap_or(usize::MAX));
        let observed = |function| beliefs.model(function).map(|model| model.values().len());
        if wish.sd > 2.0 * tolerance
            || observed(Function::Upper)?.min(observed(Function::Lower)?) < enough
        {
            return Ok(false);
        }
        Ok(self
            .answer(beliefs)?
            .and_then(|answer| answer.regret_bound)
            .is_some_and(|bound| bound < tolerance))
    }
}
