//! `bilbo-plus`, the default rule. It follows the paper's rule, with these changes:
//!
//! - Two z are compared by the posterior of their difference in f, which is far narrower than
//!   either bound.
//! - They are compared with a *reference*: the best z that surely meets the follower's constraints.
//!   Such a z is *certified*.
//! - The [outcome] of each kind of follower has bounds of its own.
//! - The [function query](acquisition) allows for noise, for costs and for the [incumbent].
//! - The [estimator] aims at what the leader gets when the follower really responds.

mod acquisition;
mod confirmation;
mod estimator;

mod incumbent;
mod measured;

mod outcome;

pub(super) use acquisition::{FOLLOWER_WEIGHT, KNOWN, cost_factor, weight_of_constraint};
use bilbo_model::Modelling;
use bilbo_response::{Row, RowSummary};
use bilbo_space::{Description, Error, Point};
pub(crate) use estimator::gap_sqrt_beta;

use outcome::OutcomeBounds;
pub(crate) use outcome::evidence_of_no_response;

use super::{Candidate, Rule, Setup};
use crate::beta::{MAX_SQRT_BETA, SQRT_BETA};
use crate::design::Plan;
use crate::search::{SearchContext, SearchResult, Searcher};
use crate::settings::{Part, Settings};
use crate::state::State;
use crate::strategy::Recommendation;
use crate::trusted::Responses;

/// The incumbent takes its turn unless the query point has this many times more to teach.
const INCUMBENTS_WEIGHT: f64 = 1e3;

pub(crate) struct Plus {
    without: Vec<Part>,
}

impl Rule for Plus {
    fn setup(&self, description: &Description) -> Result<Setup, Error> {
        let modelling = Modelling {
            always_compress: self.has(Part::Compression),
            compress_raw: false,
            warping: self.has(Part::Warping),
            output_warping: self.has(Part::OutputWarping),
            uneven_noise: self.has(Part::UnevenNoise),
            nugget: true,
            kernel_choice: self.has(Part::KernelChoice),
            polynomials: self.has(Part::Polynomials),
            additive: self.has(Part::AdditiveKernel),
            large_data: true,
            variable_selection: self.has(Part::VariableSelection),
            length_scale_sd: 0.75,
        };
        let space = description.space();
        let (points, checks) = (3 + space.dimensions() / 2, 4 + 2 * space.upper().len());
        Ok(Setup {
            modelling,
            design: Plan { points, space_filling: true, checks, start: 0 },
            searches_locally: self.has(Part::LocalSearch),
            tracks_incumbent: self.has(Part::Incumbent),

            checks_incumbent: self.has(Part::AnswerChecks),
        })
    }

    fn sqrt_betas(&self, state: &State, _: &Description) -> Result<Vec<f64>, Error> {
        let first = state.beta.sqrt_beta();
        let mut all = vec![first, first.max(2.0 * SQRT_BETA), MAX_SQRT_BETA];
        all.dedup();
        Ok(all)
    }

    fn trusted(&self, row: &Row, sqrt_beta: f64) -> Result<Option<Responses>, Error> {
        OutcomeBounds::new(self, row.posterior)?.trusted(row, sqrt_beta)
    }

    fn query_point(&self, search: &dyn Searcher, sqrt_beta: f64) -> Result<SearchResult, Error> {
        let bounds = OutcomeBounds::new(self, search.posterior())?;
        search.best(&|row| bounds.score(row, sqrt_beta, sqrt_beta))
    }

    fn function_query(
        &self,
        state: &State,
        search: &dyn Searcher,
        summary: &RowSummary,
        sqrt_beta: f64,
    ) -> Result<Vec<Candidate>, Error> {
        Self::in_turn(state, summary, sqrt_beta, |at, sqrt_beta| {
            self.candidates(search, at, sqrt_beta)
        })
    }

    fn record(&self, state: &mut State, _: &Point, is_at_query_point: bool, candidate: &Candidate) {
        state.beta.record(is_at_query_point.then(|| self.is_known(candidate)));
    }

    fn has_stalled(&self, state: &State, candidate: &Candidate) -> bool {
        state.beta.sqrt_beta() >= 2.0 * SQRT_BETA
            && self.has(Part::SpaceFilling)
            && self.is_known(candidate)
    }

    fn incumbent(
        &self,
        last: Option<&RowSummary>,
        context: &SearchContext,
    ) -> Result<Option<RowSummary>, Error> {
        self.updated_incumbent(last, context)
    }

    fn estimator(
        &self,
        state: &State,
        context: &SearchContext,
    ) -> Result<Option<Recommendation>, Error> {
        self.best_outcome(state, context)
    }
}

impl Plus {
    pub(crate) fn of(settings: &Settings) -> Self {
        Self { without: settings.without.clone() }
    }

    /// The `candidates` of the query point, and those of the incumbent.
    pub(super) fn in_turn(
        state: &State,
        query_point: &RowSummary,
        sqrt_beta: f64,
        candidates: impl Fn(&RowSummary, f64) -> Result<Vec<Candidate>, Error>,
    ) -> Result<Vec<Candidate>, Error> {
        let mut all = candidates(query_point, sqrt_beta)?;
        if let Some(incumbent) = &state.incumbent {
            // Out of turn its candidates come last, and serve only if the query point has none.
            let weight = if state.beta.is_incumbents_turn() { INCUMBENTS_WEIGHT } else { 0.0 };
            let own = candidates(incumbent, SQRT_BETA)?.into_iter();
            all.extend(own.map(|c| Candidate { acquisition: weight * c.acquisition, ..c }));
        }
        Ok(all)
    }

    fn has(&self, part: Part) -> bool {
        !self.without.contains(&part)
    }

    /// Even the best candidate may already be known well within its noise.
    fn is_known(&self, candidate: &Candidate) -> bool {
        candidate.sd < 0.5 * candidate.noise_sd + 1e-4 && self.has(Part::Widening)
    }
}
