//! The global search: the rule chooses a query point, and then what to evaluate for it.

use bilbo_space::{Error, Point, Query, stream, varying};
use rand::RngExt;

use super::Decision;
use super::round::Round;
use crate::checks::Checks;
use crate::design::drawn;
use crate::rule::Candidate;
use crate::search::{Remembered, ScoredRow, SearchContext, SearchResult, Searcher};
use crate::strategy::Step;

/// One query in this many checks the incumbent, once there are this many for each variable.
const CHECK_PERIOD: usize = 4;
const FIRST_CHECK: usize = 10;

/// What the rule makes of the posterior.
pub(super) enum Proposal {
    Evaluate(Box<Chosen>),
    /// No point is trusted. This row is the nearest miss.
    NothingTrusted(ScoredRow),
    /// All that the rule would ask for at this query point is known exactly, or is on its way.
    NothingToLearn(Option<ScoredRow>),
}

/// A query, and how the rule came to it.
pub(super) struct Chosen {
    query: Query,
    found: SearchResult,
    pub candidate: Candidate,
    sqrt_beta: f64,
}

impl Round<'_> {
    pub(super) fn global_search(&mut self) -> Result<Proposal, Error> {
        // Pending queries count as observed at their predicted mean, so they are not asked twice.
        let fantasised = self.posterior.fantasise(self.pending)?;
        if self.bilbo.setup.tracks_incumbent {
            let context = SearchContext { posterior: &fantasised, ..self.context() };
            self.state.incumbent =
                self.bilbo.rule.incumbent(self.state.incumbent.as_ref(), &context)?;
            self.starts.splice(0..0, self.state.incumbent.clone());
        }
        let search = SearchContext { posterior: &fantasised, ..self.context() }.with_effort(1)?;
        let sqrt_betas = self.sqrt_betas()?;
        // The search takes most of a step's time, and is wasted if the query then goes to the incumbent.
        // Its turn lasts for as long as it is the query point too, so every second step then searches again.
        if let Some((incumbent, last)) =
            self.state.incumbent.as_ref().zip(self.state.memory.first())
            && (self.state.beta.is_incumbents_turn() || self.is_check_due())
            && (!self.is_same_choice(&last.x, &incumbent.x) || self.context().step % 2 == 1)
            && !self.bilbo.is_exhaustive()
        {
            let search = Remembered { search: &*search, best: last, memory: &self.state.memory };
            if let Proposal::Evaluate(chosen) = self.propose(&search, &sqrt_betas[..1])?
                && (self.is_same_choice(&chosen.candidate.point.x, &incumbent.x)
                    || self.is_check_due())
            {
                return Ok(Proposal::Evaluate(chosen));
            }
        }
        self.propose(&*search, &sqrt_betas)
    }

    /// Whether the leader chooses the same at both, whatever chance does.
    fn is_same_choice(&self, x: &[f64], other: &[f64]) -> bool {
        let description = &self.posterior.description;
        description.chosen(x) == description.chosen(other)
    }

    /// The schedule ignores the budget, so a run may be stopped or lengthened at any time.
    fn is_check_due(&self) -> bool {
        let (step, axes) = (self.context().step, self.posterior.description.space().axes());
        self.bilbo.setup.checks_incumbent
            && self.posterior.description.space().lower_size() != Some(1)
            && step > FIRST_CHECK * varying(axes).count()
            && step.is_multiple_of(CHECK_PERIOD)
    }

    /// Whether the rule has nothing left to ask for, and no result is on its way.
    pub(super) fn is_exhausted(&self, proposal: &Proposal) -> bool {
        matches!(proposal, Proposal::NothingToLearn(_)) && self.pending.is_empty()
    }

    pub(super) fn sqrt_betas(&self) -> Result<Vec<f64>, Error> {
        self.bilbo.rule.sqrt_betas(&self.state, &self.posterior.description)
    }

    /// The best candidate that can be evaluated, at the first of `sqrt_betas` that has one.
    pub(super) fn propose(
        &self,
        search: &dyn Searcher,
        sqrt_betas: &[f64],
    ) -> Result<Proposal, Error> {
        let (rule, posterior) = (&self.bilbo.rule, search.posterior());
        let mut proposal = Proposal::NothingToLearn(None);
        for &sqrt_beta in sqrt_betas {
            let found = rule.query_point(search, sqrt_beta)?;
            if !found.best.is_trusted() {
                proposal = Proposal::NothingTrusted(found.best);
                continue;
            }
            proposal = Proposal::NothingToLearn(Some(found.best.clone()));
            let mut candidates =
                rule.function_query(&self.state, search, &found.best.summary, sqrt_beta)?;
            candidates.sort_by(|a, b| b.acquisition.total_cmp(&a.acquisition));
            for candidate in candidates {
                let Some(point) = posterior.domain.nearest_allowed(&candidate.point) else {
                    continue;
                };
                let query = Query::new(self.with_random_idle_axes(point), candidate.evaluator);
                if self.whole.is_open(&query, self.pending) {
                    return Ok(Proposal::Evaluate(Box::new(Chosen {
                        query,
                        found,
                        candidate,
                        sqrt_beta,
                    })));
                }
            }
        }
        Ok(proposal)
    }

    pub(super) fn scheduled_check(&self) -> Result<Option<Query>, Error> {
        let Some(best) = self.state.incumbent.as_ref().filter(|_| self.is_check_due()) else {
            return Ok(None);
        };
        let (SearchContext { seed, step, .. }, description) =
            (self.context(), &self.posterior.description);
        let x = drawn(description, &best.x, step / CHECK_PERIOD, seed as u32);
        let query = Checks::new(self.posterior, &x, self.pending).unseen(
            &best.estimates.selected,
            seed,
            step / CHECK_PERIOD,
        )?;
        let query =
            query.map(|own| Query::new(self.with_random_idle_axes(own.point), own.evaluator));
        Ok(query.filter(|own| self.whole.is_open(own, self.pending)))
    }

    /// Only if the idle variables keep changing can a weak one show itself. Their values follow from the
    /// rest of `point`, so that a repeat is still known for one.
    fn with_random_idle_axes(&self, point: Point) -> Point {
        let (space, searched) =
            (self.whole.description.space(), self.posterior.description.space());
        let mix =
            |hash: usize, own: i64| (hash ^ own as usize).wrapping_mul(0x9e37_79b9).rotate_left(13);
        let mut rng =
            stream(self.bilbo.settings.seed, [point.key().into_iter().fold(0, mix), 2, 0]);
        let each = space.axes().zip(searched.axes()).zip(point.coordinates());
        let drawn =
            each.map(|((axis, own), c)| if axis == own { c } else { axis.quantile(rng.random()) });
        space.split(&Vec::from_iter(drawn))
    }

    /// Takes the proposal's query, if it has one, and records how it was chosen.
    pub(super) fn accept(&mut self, proposal: Proposal) -> Step {
        let Proposal::Evaluate(chosen) = proposal else { return Step::Wait };
        let Chosen { query, found: SearchResult { best, memory, .. }, candidate, sqrt_beta } =
            *chosen;
        let is_at_query_point = self.is_same_choice(&candidate.point.x, &best.summary.x);
        let has_stalled = is_at_query_point && self.bilbo.rule.has_stalled(&self.state, &candidate);
        self.bilbo.rule.record(
            &mut self.state,
            &best.summary.point(),
            is_at_query_point,
            &candidate,
        );
        self.state.memory = memory;
        let design = self.bilbo.design(self.whole, self.pending);
        if has_stalled && let Some(query) = design.unseen(query.evaluator) {
            return Step::Evaluate(query);
        }
        self.decision = Some(Decision {
            query_point: best.summary.point(),
            upper_bound: best.score,
            z_bar: best.summary.estimates.z_bar,
            function: candidate.function,
            priority: candidate.acquisition,
            width: sqrt_beta,
        });
        Step::Evaluate(query)
    }
}
