//! Acquisition rules, which choose the next evaluation from the posterior.
//!
//! [`published`] is the paper's rule, and [`plus`] is the default, with [`chance`] for uncertain variables.
//! To add another, implement [`Rule`]
//! in a new module here, name it in [`RuleName`], and return it from [`of`].

mod chance;
mod plus;
mod published;

use std::sync::Arc;

use bilbo_model::Modelling;
use bilbo_response::{Row, RowSummary};
use bilbo_space::{Description, Error, EvaluatorId, Function, Point, Query};
pub(crate) use chance::ANSWER_CASES;
use plus::Plus;
pub(crate) use plus::evidence_of_no_response;

use crate::design::Plan;
use crate::search::{SearchContext, SearchResult, Searcher};
use crate::settings::{RuleName, Settings};
use crate::state::State;
use crate::strategy::Recommendation;
use crate::trusted::Responses;

/// The three parts of the paper's algorithm, with the set and the β that they rest on. A rule keeps
/// no state of its own, so that a [`State`] is all that a resume needs.
pub(crate) trait Rule: Send + Sync {
    /// What the rule needs around it. It refuses a problem that it cannot solve.
    fn setup(&self, description: &Description) -> Result<Setup, Error>;

    /// √β for this step: how many sds wide the confidence bounds are. Greater values follow, which
    /// are tried in turn if the first leaves nothing to evaluate.
    fn sqrt_betas(&self, state: &State, description: &Description) -> Result<Vec<f64>, Error>;

    /// The z of one row that may be the follower's response, whatever the leader's constraints. This
    /// serves [`Bilbo::trusted`](crate::Bilbo::trusted). A step does not call it.
    fn trusted(&self, row: &Row, sqrt_beta: f64) -> Result<Option<Responses>, Error>;

    /// The query point: the trusted point with the greatest u_F, or else the nearest miss.
    ///
    /// Its score must be an upper bound on F, since the gap and the stopping rule rest on it. A rule
    /// that ranks by anything else, such as expected improvement, does so in `function_query`, whose
    /// candidates may lie anywhere.
    fn query_point(&self, search: &dyn Searcher, sqrt_beta: f64) -> Result<SearchResult, Error>;

    /// The function query: the evaluations that would teach most about the query point.
    fn function_query(
        &self,
        state: &State,
        search: &dyn Searcher,
        summary: &RowSummary,
        sqrt_beta: f64,
    ) -> Result<Vec<Candidate>, Error>;

    /// Updates `state` once `candidate` has become a query. That is for the leader's choice at `query_point`, or else for the incumbent.
    fn record(
        &self,
        state: &mut State,
        query_point: &Point,
        is_at_query_point: bool,
        candidate: &Candidate,
    );

    /// Whether the rule has stalled: `candidate`, at the query point, would teach so little that a space-filling point is
    /// worth more. A model that is sure and wrong never asks where it errs.
    fn has_stalled(&self, _state: &State, _candidate: &Candidate) -> bool {
        false
    }

    /// The row that looks best so far, given the `last` one, if the rule [tracks](Setup::tracks_incumbent) it.
    fn incumbent(
        &self,
        _last: Option<&RowSummary>,
        _context: &SearchContext,
    ) -> Result<Option<RowSummary>, Error> {
        Ok(None)
    }

    /// The next evaluation at the x of `answer`, if any is left that could teach something. The context's posterior counts
    /// the `pending` queries as observed.
    fn confirming_query(
        &self,
        context: &SearchContext,
        answer: &Point,
        pending: &[Query],
    ) -> Result<Option<Query>, Error> {
        Plus::of(&Settings::plus()).confirmation(context, answer, pending)
    }

    /// The estimator: the best answer so far, if any point is trusted.
    fn estimator(
        &self,
        state: &State,
        context: &SearchContext,
    ) -> Result<Option<Recommendation>, Error>;
}

/// How the other phases of a step work under one rule.
#[derive(Clone, Copy)]
pub(crate) struct Setup {
    pub modelling: Modelling,
    pub design: Plan,
    pub searches_locally: bool,
    /// Whether the state keeps the row that looks best, as `bilbo-plus` judges rows.
    pub tracks_incumbent: bool,

    /// Whether some queries [check](crate::checks) the incumbent.
    pub checks_incumbent: bool,
}

/// An evaluation that a rule offers. The one with the greatest acquisition value becomes the query.
#[derive(Debug, Clone)]
pub(crate) struct Candidate {
    /// Any follower's objective counts as f.
    pub function: Function,
    pub evaluator: EvaluatorId,
    pub point: Point,
    /// The function's posterior sd there, in standard units.
    pub sd: f64,
    pub noise_sd: f64,
    pub acquisition: f64,
}

/// The rule that the settings name. The other phases of a step know it only by its [`Setup`].
pub(crate) fn of(settings: &Settings, description: &Description) -> Arc<dyn Rule> {
    match settings.rule {
        RuleName::Published(options) => Arc::new(published::PublishedRule { options }),
        RuleName::Plus if description.has_chance() => {
            Arc::new(chance::UnderChance(Plus::of(settings)))
        }
        RuleName::Plus => Arc::new(Plus::of(settings)),
    }
}

/// The most that any x may give, if any point is trusted.
fn upper_bound(
    rule: &dyn Rule,
    search: &dyn Searcher,
    sqrt_beta: f64,
) -> Result<Option<f64>, Error> {
    let best = rule.query_point(search, sqrt_beta)?.best;
    Ok(best.is_trusted().then_some(best.score))
}

/// An answer is asked for less often than a query and matters more, so its search works harder.
const ANSWER_EFFORT: usize = 4;

/// What `search` finds at the first of `sqrt_betas` that trusts any point, or else at the last.
fn first_trusted(
    sqrt_betas: impl IntoIterator<Item = f64>,
    search: impl Fn(f64) -> Result<SearchResult, Error>,
) -> Result<SearchResult, Error> {
    let mut found = Err(Error::Invalid("there is no β to search at".into()));
    for sqrt_beta in sqrt_betas {
        found = search(sqrt_beta);
        if !found.as_ref().is_ok_and(|found| !found.best.is_trusted()) {
            break;
        }
    }
    found
}
