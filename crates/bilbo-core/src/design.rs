//! The queries that no rule chooses: retries, the initial design, spot checks and space-filling
//! fallbacks.

use std::collections::HashSet;

use bilbo_model::{Model, Posterior};
use bilbo_response::{Follower, Levels};
use bilbo_space::{
    Description, EvaluatorId, Key, Point, Query, distance, normal_sobol, sobol, stream,
};
use rand::RngExt;

/// Names this module's random streams.
const DESIGN: usize = usize::MAX;
/// Each of these draws may need a search to meet the known constraints. After so many, the domain
/// counts as used up.
const COSTLY_TRIES: usize = 512;
/// The expected response moves with every observation, so a spot check at one x ends after this
/// many evaluations.
const MAX_VISITS: usize = 3;

/// A design draws uncertain variables this many times as widely as chance does, since a model must know the tails too.
const WIDENING: f64 = 1.5;

/// `x` in case number `index` of a space-filling sequence.
pub(crate) fn drawn(description: &Description, x: &[f64], index: usize, scramble: u32) -> Vec<f64> {
    // The numbers take the place of the uncertain axes in a sequence over all of x.
    let (first, uncertain) = (description.chosen(x).len(), description.uncertain());
    let normals = normal_sobol(first + uncertain.sources(), index, scramble);
    description.in_case(
        x,
        &uncertain.case(&Vec::from_iter(normals[first..].iter().map(|own| WIDENING * own))),
    )
}

/// A rule's initial design, and its checks before a verdict.
#[derive(Clone, Copy)]
pub(crate) struct Plan {
    /// Observations of each function before the rule takes over.
    pub points: usize,
    /// Whether all evaluators share one Sobol sequence. Otherwise each has its own uniform draws.
    pub space_filling: bool,
    /// How many x of that sequence must be tried, at their responses, before a verdict.
    pub checks: usize,
    /// The points at the start of the sequence that are left out.
    pub start: usize,
}

pub(crate) struct Design<'a> {
    pub posterior: &'a Posterior,
    pub plan: Plan,
    pub seed: u64,
    pub pending: &'a [Query],
    pub passed_over: &'a HashSet<(usize, Key)>,
}

impl Design<'_> {
    /// A failed query that is due another try.
    pub(crate) fn retry(&self) -> Option<Query> {
        let due = self.posterior.description.evaluators().flat_map(|evaluator| {
            let points = self.posterior.failures[evaluator.0].retries().iter();
            points.map(move |point| Query::new(point.clone(), evaluator))
        });
        let space = self.posterior.description.space();
        due.filter(|q| space.holds(&q.point))
            .find(|query| self.posterior.is_open(query, self.pending))
    }

    /// The next point of the initial design, for the evaluator that is furthest behind.
    pub(crate) fn initial(&self) -> Option<Query> {
        let wanted = self.plan.points;
        // Until some results are in, no model can be fitted, so the design goes on.
        let unready =
            self.posterior.models.iter().any(|model| model.values().len() < wanted.min(2));
        let mut behind: Vec<_> =
            self.posterior.description.evaluators().map(|e| (self.progress(e), e)).collect();
        behind.sort_by_key(|(progress, _)| *progress);
        let due = |(progress, _): &&(usize, _)| {
            *progress < wanted || (unready && !self.pending.is_empty())
        };
        behind.iter().filter(due).find_map(|&(_, evaluator)| self.unseen(evaluator))
    }

    pub(crate) fn progress(&self, evaluator: EvaluatorId) -> usize {
        let observed = self.posterior.models_from(evaluator).map(Model::distinct_points).min();
        let on_their_way = self.pending.iter().filter(|query| query.evaluator == evaluator);
        observed.unwrap_or(0) + on_their_way.count()
    }

    /// The first point of a space-filling sequence that `evaluator` has not been run at, if the
    /// domain has one.
    pub(crate) fn unseen(&self, evaluator: EvaluatorId) -> Option<Query> {
        let mut last_resort = None;
        for query in self.sequence(evaluator).filter(|query| self.is_new(query)) {
            if !self.was_passed_over(&query) {
                return Some(query);
            }
            last_resort.get_or_insert(query);
        }
        last_resort
    }

    /// A repeat of the pending query that has the fewest, among those whose outputs are noisy.
    pub(crate) fn replicate(&self) -> Option<Query> {
        let repeats = |query: &&Query| self.pending.iter().filter(|own| own == query).count();
        let open = self
            .pending
            .iter()
            .filter(|own| self.may_replicate(own) && self.posterior.is_open(own, &[]));
        let space = self.posterior.description.space();
        open.filter(|own| space.holds(&own.point)).min_by_key(repeats).cloned()
    }

    /// Whether a pending `query` may be asked for again. One that was called off only counts as pending.
    fn may_replicate(&self, query: &Query) -> bool {
        self.posterior.models_from(query.evaluator).any(Model::is_noisy)
            && !self.was_passed_over(query)
    }

    /// Whether `evaluator` has yet to be run at some of the first `count` points of a space-filling
    /// design. A count of observations cannot say so, since a search crowds them together.
    pub(crate) fn has_gaps(&self, evaluator: EvaluatorId, count: usize) -> bool {
        let is_due = |query: Query| self.is_new(&query) && !self.was_passed_over(&query);
        self.plan.space_filling && self.sequence(evaluator).take(count).any(is_due)
    }

    /// The first of the [checks](Plan::checks) that `evaluator` has not been run at.
    pub(crate) fn unchecked(&self, evaluator: EvaluatorId, follower: &Follower) -> Option<Query> {
        let posterior = self.posterior;
        let visits = |x: &[f64]| {
            let seen = posterior.models_from(evaluator).take(1).flat_map(Model::inputs);
            seen.filter(|input| distance(&input[..x.len()], x) < 1e-6).count()
        };
        let answered = |query: Query| {
            let point =
                posterior.domain.nearest_allowed(&follower.own_response(&query.point).ok()?)?;
            Some(Query::new(point, evaluator))
        };
        self.sequence(evaluator).take(self.plan.checks).filter_map(answered).find(|query| {
            visits(&query.point.x) < MAX_VISITS
                && posterior.is_new_near(query)
                && !self.was_passed_over(query)
                && posterior.is_worth_trying(query, self.pending)
        })
    }

    fn is_new(&self, query: &Query) -> bool {
        let seen = |model: &Model| model.has_seen(&query.point.key());
        !self.posterior.models_from(query.evaluator).all(seen)
            && self.posterior.is_open(query, self.pending)
    }

    fn was_passed_over(&self, query: &Query) -> bool {
        self.passed_over.contains(&(query.evaluator.0, query.point.key()))
    }

    fn sequence(&self, evaluator: EvaluatorId) -> impl Iterator<Item = Query> {
        let (space, domain, seed) =
            (self.posterior.description.space(), &self.posterior.domain, self.seed);
        let scramble = stream(seed, [DESIGN, 0, 0]).random();
        let draw = move |index: usize| match self.plan.space_filling {
            false => {
                let mut rng = stream(seed, [DESIGN, 1 + evaluator.0, self.plan.start + index]);
                space.axes().map(|axis| axis.quantile(rng.random())).collect()
            }
            true => {
                let (point, index) = (
                    space.split(&sobol(space.axes(), self.plan.start + index, scramble)),
                    self.plan.start + index,
                );
                [drawn(&self.posterior.description, &point.x, index, scramble), point.z].concat()
            }
        };
        // A follower that is known goes nowhere else, so nothing else is worth measuring.
        let responds = self.posterior.knows_follower() && space.lower_size() != Some(1);
        let follower = responds.then(|| Follower::new(self.posterior, seed).ok()).flatten();
        let costly = self.progress(evaluator) + COSTLY_TRIES;
        let place = move |index: usize| match space.split(&draw(index)) {
            point if domain.admits(&point) => domain.nearest_allowed(&point),
            point => (index < costly).then(|| domain.spread(&point.coordinates(), index))?,
        };
        let tries = match (&follower, space.size()) {
            (Some(_), _) => costly,
            (_, size) => size.map_or(1 << 16, |size| size.saturating_mul(64).min(1 << 16)),
        };
        let answered = move |point: Point| match &follower {
            Some(follower) => {
                follower.own_response(&point).ok().and_then(|p| domain.nearest_allowed(&p))
            }
            None => Some(point),
        };
        let points =
            (0..tries).filter_map(place).chain(domain.feasible_points()).filter_map(answered);
        points.map(move |point| Query::new(point, evaluator))
    }
}
