//! When a run may end, and what must be checked first.

use std::collections::BTreeSet;

use bilbo_model::Posterior;
use bilbo_response::{Follower, Leader, Levels, Row};
use bilbo_space::{Error, EvaluatorId, Function, Point, Quantity, Query};

use super::Bilbo;
use super::step::{Move, Proposal, Turn};
use crate::rule::{Answer, Wish};
use crate::search::{Exhaustive, Finding, Searches};
use crate::strategy::{Recommendation, Stop};

/// A verdict is checked at every point of a space up to this size.
const VERDICT_EXHAUSTIVE: usize = 20_000_000;
/// With nothing left to learn, a regret bound above this means that a search has missed something.
const NEGLIGIBLE_REGRET: f64 = 1e-3;
/// The same for the gain of the best row under the widest bounds, which always flatter it a little.
const MISSED_GAIN: f64 = 1e-2;
/// The share of the leader's stake that is negligible.
const NEGLIGIBLE_SHARE: f64 = 0.05;
/// Models of the whole space cannot tell a smaller stake from none, nor vouch for a smaller regret.
const RESOLUTION: f64 = 1e-4;

impl Bilbo {
    /// The rule's proposal, unless it is time for a verdict or for the evidence that one needs.
    pub(super) fn review(
        &self,
        turn: &Turn,
        proposal: Proposal,
        answer: Answer,
    ) -> Result<Move, Error> {
        let (posterior, pending) = (turn.searches.posterior, turn.pending);
        let (stop, answer) = match &proposal {
            Proposal::Chosen(choice) => match self.within_tolerance(turn, &choice.wish, answer)? {
                Some(answer) => (Stop::Converged, Some(answer)),
                None => return Ok(proposal.into()),
            },
            _ => {
                let (stop, witnesses) = match &proposal {
                    Proposal::NothingTrusted(miss) => blocking(posterior, miss)?,
                    _ => (Stop::Converged, all_quantities(posterior)),
                };
                if let Some(probe) = self.more_evidence(turn, stop, &witnesses)? {
                    return Ok(Move::Probe(probe));
                }
                if let Some(probe) = self.spot_check(turn, &witnesses)? {
                    return Ok(Move::Probe(probe));
                }
                (stop, if pending.is_empty() { answer()? } else { None })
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
            if let Some(answer) = &answer
                && let Some(probe) = self.second_opinion(turn, stop, answer)?
            {
                return Ok(probe);
            }
            match (self.propose_thoroughly(turn)?, point) {
                (thorough @ Proposal::Chosen(_), _) => return Ok(thorough.into()),
                (Proposal::NothingToLearn(Some(best)), Some(answer)) => {
                    let row = Row::new(posterior, &answer.x, &answer.z);
                    let gain = best.score - row.column(Function::Upper, &[0])?.mean[0];
                    // It has found a better row that the answer's lighter search had missed.
                    if gain > MISSED_GAIN
                        && let Some(query) = self
                            .new_at(posterior, &best.place.point())
                            .or_else(|| self.survey(posterior))
                    {
                        return Ok(Move::Pursue(query, best.place));
                    }
                }
                _ => {}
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
        witnesses: &[Quantity],
    ) -> Result<Option<Query>, Error> {
        let (posterior, description) = (turn.searches.posterior, self.description());
        let (enough, mut due) = (10 + 5 * description.space().dimensions(), Vec::new());
        for (model, evaluator) in
            witnesses.iter().flat_map(|quantity| posterior.models_of(*quantity))
        {
            let seen = model.distinct_points();
            due.extend((seen < enough).then_some((seen, evaluator)));
        }
        due.sort_by_key(|(seen, _)| *seen);
        let fails = |evaluator: &EvaluatorId| {
            stop == Stop::Failing && posterior.failures[evaluator.0].any()
        };
        let mut due = due.into_iter().map(|(_, e)| e).chain(description.evaluators().filter(fails));
        Ok(due.find_map(|evaluator| self.design(posterior, turn.pending).unseen(evaluator)))
    }

    /// A model that is sure of an x never asks there, and z at random cannot show a small error. So
    /// the leader's objective and the constraints are tried at the responses to a spread of x.
    fn spot_check(&self, turn: &Turn, witnesses: &[Quantity]) -> Result<Option<Query>, Error> {
        let posterior = turn.searches.posterior;
        let is_followers = |own: Quantity| {
            self.description().players().iter().any(|player| player.objective == own)
        };
        let models = witnesses
            .iter()
            .filter(|own| !is_followers(**own))
            .flat_map(|own| posterior.models_of(*own));
        let evaluators = BTreeSet::from_iter(models.map(|(_, evaluator)| evaluator.0));
        let (design, follower) =
            (self.design(posterior, turn.pending), Follower::new(posterior, self.settings.seed)?);
        Ok(evaluators.into_iter().find_map(|own| design.unchecked(EvaluatorId(own), &follower)))
    }

    /// The recommendation comes from a search of its own, which can follow a thin feasible set. If
    /// that disagrees with the verdict, the run goes on: first at the recommendation itself.
    fn second_opinion(
        &self,
        turn: &Turn,
        stop: Stop,
        answer: &Recommendation,
    ) -> Result<Option<Move>, Error> {
        let posterior = turn.searches.posterior;
        let disagrees = match stop {
            Stop::Converged => {
                answer.regret_bound.map(|bound| bound.max(RESOLUTION))
                    > Some(self.negligible_regret(posterior)?)
            }
            _ => answer.outcome.is_some_and(|outcome| outcome.risk < 1.0),
        };
        let there =
            (disagrees || stop == Stop::Converged).then(|| self.new_at(posterior, &answer.point));
        let elsewhere = || disagrees.then(|| self.survey(posterior)).flatten().map(Move::Survey);
        Ok(there.flatten().map(Move::Probe).or_else(elsewhere))
    }

    /// F's scale may be set by z that the follower never takes, and dwarf all that the leader's choice
    /// can change. A regret must be small beside that too, unless its choice seems not to matter at all.
    fn negligible_regret(&self, posterior: &Posterior) -> Result<f64, Error> {
        let follower = Follower::new(posterior, self.settings.seed)?;
        let stake = Leader::new(&follower, self.settings.seed).stake()?;
        Ok(if stake > RESOLUTION {
            NEGLIGIBLE_REGRET.min(NEGLIGIBLE_SHARE * stake)
        } else {
            NEGLIGIBLE_REGRET
        })
    }

    /// An evaluation at `point` that has not been made at much the same place.
    fn new_at(&self, posterior: &Posterior, point: &Point) -> Option<Query> {
        let point = posterior.domain.settled(point)?;
        let mut all = self.description().evaluators().map(|e| Query::new(point.clone(), e));
        all.find(|query| posterior.is_new_near(query))
    }

    /// An evaluation somewhere new, for the evaluator that has been run least.
    pub(super) fn survey(&self, posterior: &Posterior) -> Option<Query> {
        let design = self.design(posterior, &[]);
        design.unseen(self.description().evaluators().min_by_key(|&e| design.progress(e))?)
    }

    /// A verdict must not rest on a thin sample, so the space is searched again with far more care.
    fn propose_thoroughly(&self, turn: &Turn) -> Result<Proposal, Error> {
        if turn.searches.exhaustive {
            return Ok(Proposal::NothingToLearn(None));
        }
        let (space, widths) = (self.description().space(), turn.rule.widths(self.description())?);
        let exhaustive = space.size().is_some_and(|size| size <= VERDICT_EXHAUSTIVE)
            && Exhaustive::check(space).is_ok();
        let searches = Searches { exhaustive, ..turn.searches };
        Turn { searches, ..*turn }.propose(16, &widths[widths.len() - 1..])
    }

    /// The answer, if its regret bound is within the tolerance.
    fn within_tolerance(
        &self,
        turn: &Turn,
        wish: &Wish,
        answer: Answer,
    ) -> Result<Option<Recommendation>, Error> {
        let Some(tolerance) = self.settings.tolerance else { return Ok(None) };
        // Bounds from a handful of points are not to be believed, and the bound is costly: it is
        // skipped while the query point itself is plainly too uncertain.
        let (posterior, space) = (turn.searches.posterior, self.description().space());
        let enough = (4 + 3 * space.dimensions()).min(space.size().unwrap_or(usize::MAX));
        let followers = self.description().players().iter().map(|player| player.objective);
        let mut models =
            followers.chain([Function::Upper.into()]).flat_map(|own| posterior.models_of(own));
        if wish.sd > 2.0 * tolerance || models.any(|(model, _)| model.values().len() < enough) {
            return Ok(None);
        }
        Ok(answer()?.filter(|answer| answer.regret_bound < Some(tolerance)))
    }
}

/// Every objective and constraint.
fn all_quantities(posterior: &Posterior) -> Vec<Quantity> {
    let others = posterior.description.players()[1..].iter().map(|player| player.objective);
    posterior
        .description
        .functions()
        .iter()
        .map(|&function| function.into())
        .chain(others)
        .collect()
}

/// What rules out the nearest miss: constraints, or the lack of an equilibrium. If nothing does,
/// only failures do.
fn blocking(posterior: &Posterior, miss: &Finding) -> Result<(Stop, Vec<Quantity>), Error> {
    let (Point { x, z }, description) = (miss.place.point(), &posterior.description);
    let mut broken = Vec::new();
    for &function in description.functions().iter().filter(|f| f.is_constraint()) {
        for side in posterior.sides(function)? {
            if Row::new(posterior, &x, &z).column_of(side, &[0])?.mean[0] < 0.0 {
                broken.push(function.into());
                // A known constraint is beyond doubt, but the response that breaks it is not.
                broken.extend(description.followers_quantities().filter(|_| side.is_known()));
            }
        }
    }
    let fails = posterior.failures.iter().any(|failures| failures.any());
    let stop = if broken.is_empty() && fails { Stop::Failing } else { Stop::Infeasible };
    broken.extend(description.followers_quantities().filter(|_| description.is_game()));
    Ok((stop, broken))
}
