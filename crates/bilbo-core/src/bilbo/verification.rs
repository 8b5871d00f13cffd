//! The checks before a verdict. A model can be sure and wrong, and then it never asks where it errs.

use std::collections::BTreeSet;

use bilbo_response::{Follower, Leader, Row, THOROUGH};
use bilbo_space::{Error, EvaluatorId, Function, Point, Quantity, Query};

use super::global::Proposal;
use super::round::Round;
use crate::checks::Checks;
use crate::search::{Exhaustive, SearchContext};
use crate::strategy::{Recommendation, Step, Stop};

/// A space of up to this many points is searched in full before a verdict.
const MOST_SEARCHED_IN_FULL: usize = 20_000_000;
/// With nothing left to learn, a regret bound above this means that a search has missed something.
const NEGLIGIBLE_REGRET: f64 = 1e-3;
/// A global model cannot resolve a smaller difference than this, in output scales.
const RESOLUTION: f64 = 0.1 * NEGLIGIBLE_REGRET;

impl Round<'_> {
    /// The next evaluation that `stop` must wait for, if there is one.
    pub(super) fn verification(
        &mut self,
        stop: Stop,
        proposal: &Proposal,
    ) -> Result<Option<Step>, Error> {
        // A user who sets a tolerance wants to stop early, so only failures are checked then.
        let by_tolerance = matches!(proposal, Proposal::Evaluate(_));
        if !by_tolerance {
            let evidence = self.evidence(proposal)?;
            let query = self.space_filling(proposal).or_else(|| self.more_data(stop, &evidence));
            if let Some(query) =
                query.map_or_else(|| self.spot_check(&evidence), |own| Ok(Some(own)))?
            {
                return Ok(Some(Step::Evaluate(query)));
            }
        }
        if !self.pending.is_empty() {
            return Ok(None);
        }
        let answer = self.recommendation()?;
        let point = answer.as_ref().map(|answer| &answer.point);
        let mut query = self.bilbo.retry_before_verdict(&self.context(), point)?;
        if let Some(answer) = answer.as_ref().filter(|_| query.is_none() && !by_tolerance) {
            query = self.check_recommendation(stop, answer)?;
        }
        match query {
            None if !by_tolerance => self.thorough_search(point),
            query => Ok(query.map(Step::Evaluate)),
        }
    }

    /// Each model that the verdict rests on must have data from across the space. And no point is
    /// known to fail until it has been tried.
    pub(super) fn more_data(&self, stop: Stop, evidence: &[Quantity]) -> Option<Query> {
        let (posterior, description) = (self.posterior, &self.posterior.description);
        let enough = 10 + 5 * description.space().dimensions();
        let models = evidence.iter().flat_map(|quantity| posterior.models_of(*quantity));
        let design = self.bilbo.design(self.whole, self.pending);
        let mut due = Vec::from_iter(models.filter(|(model, evaluator)| {
            model.distinct_points() < enough || design.has_gaps(*evaluator, enough)
        }));
        due.sort_by_key(|(model, _)| model.distinct_points());
        let fails = |evaluator: &EvaluatorId| {
            stop == Stop::Failing && posterior.failures[evaluator.0].any()
        };
        let mut due = due.into_iter().map(|(_, e)| e).chain(description.evaluators().filter(fails));
        due.find_map(|evaluator| design.unseen(evaluator))
    }

    /// A random z cannot show a small error where the follower really goes. So the leader's objective
    /// and the constraints are also measured at the responses to a spread of x.
    fn spot_check(&self, evidence: &[Quantity]) -> Result<Option<Query>, Error> {
        let (posterior, players) = (self.posterior, self.posterior.description.players());
        let checked =
            evidence.iter().filter(|own| players.iter().all(|player| player.objective != **own));
        let models = checked.flat_map(|own| posterior.models_of(*own));
        let evaluators = BTreeSet::from_iter(models.map(|(_, evaluator)| evaluator.0));
        let design = self.bilbo.design(self.whole, self.pending);
        let follower = Follower::new(self.whole, self.bilbo.settings.seed)?;
        Ok(evaluators.into_iter().find_map(|own| design.unchecked(EvaluatorId(own), &follower)))
    }

    /// The recommendation must have been measured. It also comes from a search of its own, and if that
    /// disagrees with the verdict, the run goes on filling the space.
    fn check_recommendation(
        &mut self,
        stop: Stop,
        answer: &Recommendation,
    ) -> Result<Option<Query>, Error> {
        let disagrees = match stop {
            Stop::Converged => {
                answer.regret_bound.map(|bound| bound.max(RESOLUTION))
                    > Some(self.negligible_regret()?)
            }
            _ => answer.outcome.is_some_and(|outcome| outcome.risk < 1.0),
        };
        let (Point { x, z }, seed) = (&answer.point, self.bilbo.settings.seed);
        let there = match (stop, Checks::new(self.posterior, x, &[])) {
            (Stop::Converged, checks) if self.bilbo.setup.checks_incumbent => {
                checks.before_verdict(z, seed)?
            }
            (_, checks) => checks.first_at(z).filter(|_| disagrees || stop == Stop::Converged),
        };
        if there.is_some() || !disagrees {
            return Ok(there);
        }
        let elsewhere = self.unmeasured_anywhere();
        if elsewhere.is_some() {
            // These checks are expensive, so they are not repeated until the data have grown by 4%.
            self.state.space_filling_until = self.bilbo.told + self.bilbo.told / 25;
        }
        Ok(elsewhere)
    }

    /// The next point, while verification only fills the space.
    pub(super) fn space_filling(&self, proposal: &Proposal) -> Option<Query> {
        let is_due =
            self.is_exhausted(proposal) && self.bilbo.told < self.state.space_filling_until;
        is_due.then(|| self.unmeasured_anywhere()).flatten()
    }

    /// F's scale may be set by z that the follower never takes. So a negligible regret must also be
    /// under 5% of the outcome's own spread over x, unless x seems not to matter at all.
    fn negligible_regret(&self) -> Result<f64, Error> {
        let seed = self.bilbo.settings.seed;
        let outcomes =
            Leader::new(&Follower::new(&self.posterior.summed_up()?, seed)?, seed).outcomes()?;
        let spread = ndarray::aview1(&outcomes).std(0.0);
        Ok(if spread > RESOLUTION {
            NEGLIGIBLE_REGRET.min(0.05 * spread)
        } else {
            NEGLIGIBLE_REGRET
        })
    }

    /// The adaptive search looks at a sample of the space, so it is repeated with far more effort.
    fn thorough_search(&mut self, answer: Option<&Point>) -> Result<Option<Step>, Error> {
        let (context, space) = (self.context(), self.posterior.description.space());
        if context.exhaustive {
            return Ok(None);
        }
        let exhaustive = !self.posterior.description.has_chance()
            && space.size().is_some_and(|size| size <= MOST_SEARCHED_IN_FULL)
            && Exhaustive::check(space).is_ok();
        let all = self.sqrt_betas()?;
        let proposal = self.propose(
            &*SearchContext { exhaustive, ..context }.with_effort(16)?,
            &all[all.len() - 1..],
        )?;
        match (proposal, answer) {
            (proposal @ Proposal::Evaluate(_), _) => Ok(Some(self.accept(proposal))),
            (Proposal::NothingToLearn(Some(best)), Some(Point { x, z })) => {
                let expected = match self.posterior.description.has_chance() {
                    true => {
                        Follower::new(&self.posterior.summed_up()?, context.seed)?
                            .respond(x, std::slice::from_ref(z), THOROUGH)?
                            .leader[0]
                    }
                    false => Row::new(self.posterior, x, z).column(Function::Upper, &[0])?.mean[0],
                };
                // The widest bounds always flatter a row a little, so it must lead by more than that.
                if best.score - expected <= 10.0 * NEGLIGIBLE_REGRET {
                    return Ok(None);
                }
                let query = Checks::new(self.posterior, &best.summary.x, &[])
                    .first_at(&best.summary.estimates.selected)
                    .or_else(|| self.unmeasured_anywhere());
                self.state.memory = vec![best.summary];
                Ok(query.map(Step::Evaluate))
            }
            _ => Ok(None),
        }
    }

    /// A new space-filling point, for the evaluator that has been run least.
    fn unmeasured_anywhere(&self) -> Option<Query> {
        let design = self.bilbo.design(self.whole, &[]);
        design.unseen(self.posterior.description.evaluators().min_by_key(|&e| design.progress(e))?)
    }
}
