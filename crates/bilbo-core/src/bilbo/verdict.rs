//! When a run may end, and what must be checked first.

use super::Bilbo;
use super::step::{Move, Proposal, Turn};
use crate::beliefs::Beliefs;
use crate::error::Error;
use crate::problem::{EvaluatorId, Function};
use crate::rule::Wish;
use crate::search::{Exhaustive, Finding, Row, Searches};
use crate::space::Point;
use crate::strategy::{Query, Recommendation, Stop};

/// A verdict is checked at every point of a space up to this size.
const VERDICT_EXHAUSTIVE: usize = 20_000_000;
/// With nothing left to learn, a regret bound above this means that a search has missed something.
const NEGLIGIBLE_REGRET: f64 = 1e-3;

impl Bilbo {
    /// The rule's proposal, unless it is time for a verdict or for the evidence that one needs.
    pub(super) fn review(&self, turn: &Turn, proposal: Proposal) -> Result<Move, Error> {
        let (beliefs, pending) = (turn.searches.beliefs, turn.pending);
        let (stop, answer) = match &proposal {
            Proposal::Chosen(choice) => match self.within_tolerance(turn, &choice.wish)? {
                Some(answer) => (Stop::Converged, Some(answer)),
                None => return Ok(proposal.into()),
            },
            _ => {
                let (stop, witnesses) = match &proposal {
                    Proposal::NothingTrusted(miss) => blocking(beliefs, miss)?,
                    _ => (Stop::Converged, beliefs.description.functions().to_vec()),
                };
                if let Some(probe) = self.more_evidence(turn, stop, &witnesses)? {
                    return Ok(Move::Probe(probe));
                }
                (stop, if pending.is_empty() { self.answer(beliefs)? } else { None })
            }
        };
        if !pending.is_empty() {
            return Ok(Move::Wait);
        }
        let point = answer.as_ref().map(|answer| &answer.point);
        if let Some(probe) = self.recheck(&turn.searches, point)? {
            return Ok(Move::Probe(probe));
        }
        if !matches!(proposal, Proposal::Chosen(_)) {
            if let Some(probe) = answer.and_then(|answer| self.second_opinion(turn, stop, &answer))
            {
                return Ok(Move::Probe(probe));
            }
            if let thorough @ Proposal::Chosen(_) = self.propose_thoroughly(turn)? {
                return Ok(thorough.into());
            }
        }
        Ok(Move::Verdict(stop))
    }

    /// A model fitted to a few points can be sure and wrong. So each function that a verdict rests on
    /// must have been seen across the space. And no point is known to fail until it has been tried.
    fn more_evidence(
        &self,
        turn: &Turn,
        stop: Stop,
        witnesses: &[Function],
    ) -> Result<Option<Query>, Error> {
        let (beliefs, description) = (turn.searches.beliefs, self.description());
        let (enough, mut due) = (10 + 5 * description.space().dimensions(), Vec::new());
        for &function in witnesses {
            let seen = beliefs.model(function)?.distinct_points();
            due.extend((seen < enough).then_some((seen, description.evaluator_of(function)?)));
        }
        due.sort_by_key(|(seen, _)| *seen);
        let fails =
            |evaluator: &EvaluatorId| stop == Stop::Failing && beliefs.failures[evaluator.0].any();
        let mut due = due.into_iter().map(|(_, e)| e).chain(description.evaluators().filter(fails));
        Ok(due.find_map(|evaluator| self.design(beliefs, turn.pending).unseen(evaluator)))
    }

    /// The recommendation comes from a search of its own, which can follow a thin feasible set. If
    /// that disagrees with the verdict, the run goes on: first at the recommendation itself.
    fn second_opinion(&self, turn: &Turn, stop: Stop, answer: &Recommendation) -> Option<Query> {
        let (beliefs, evaluators) = (turn.searches.beliefs, || self.description().evaluators());
        let disagrees = match stop {
            Stop::Converged => answer.regret_bound > Some(NEGLIGIBLE_REGRET),
            _ => answer.outcome.is_some_and(|outcome| outcome.risk < 1.0),
        };
        let mut there = evaluators().map(|evaluator| Query::new(answer.point.clone(), evaluator));
        let least_seen =
            evaluators().min_by_key(|&evaluator| self.design(beliefs, &[]).progress(evaluator));
        let elsewhere = || self.design(beliefs, &[]).unseen(least_seen?);
        match (stop, disagrees) {
            (_, true) => there.find(|query| beliefs.is_new_near(query)).or_else(elsewhere),
            (Stop::Converged, false) => there.find(|query| beliefs.is_new_near(query)),
            _ => None,
        }
    }

    /// A verdict must not rest on a thin sample, so the space is searched again with far more care.
    fn propose_thoroughly(&self, turn: &Turn) -> Result<Proposal, Error> {
        if turn.searches.exhaustive {
            return Ok(Proposal::NothingToLearn);
        }
        let (space, widths) = (self.description().space(), turn.rule.widths(self.description())?);
        let exhaustive = space.size().is_some_and(|size| size <= VERDICT_EXHAUSTIVE)
            && Exhaustive::check(space).is_ok();
        let searches = Searches { exhaustive, ..turn.searches };
        Turn { searches, ..*turn }.propose(16, &widths[widths.len() - 1..])
    }

    /// The answer, if its regret bound is within the tolerance.
    fn within_tolerance(&self, turn: &Turn, wish: &Wish) -> Result<Option<Recommendation>, Error> {
        let Some(tolerance) = self.settings.tolerance else { return Ok(None) };
        // Bounds from a handful of points are not to be believed, and the bound is costly: it is
        // skipped while the query point itself is plainly too uncertain.
        let (beliefs, space) = (turn.searches.beliefs, self.description().space());
        let enough = (4 + 3 * space.dimensions()).min(space.size().unwrap_or(usize::MAX));
        let observed = |function| beliefs.model(function).map(|model| model.values().len());
        if wish.sd > 2.0 * tolerance
            || observed(Function::Upper)?.min(observed(Function::Lower)?) < enough
        {
            return Ok(None);
        }
        Ok(self.answer(beliefs)?.filter(|answer| answer.regret_bound < Some(tolerance)))
    }
}

/// The constraints that rule out the nearest miss. If there is none, only failures do.
fn blocking(beliefs: &Beliefs, miss: &Finding) -> Result<(Stop, Vec<Function>), Error> {
    let Point { x, z } = miss.place.point();
    let mut broken = Vec::new();
    for &function in beliefs.description.functions().iter().filter(|f| f.is_constraint()) {
        if Row::new(beliefs, &x, &z).column(function, &[0])?.mean[0] < 0.0 {
            broken.push(function);
        }
    }
    let fails = beliefs.failures.iter().any(|failures| failures.any());
    Ok((if broken.is_empty() && fails { Stop::Failing } else { Stop::Infeasible }, broken))
}
