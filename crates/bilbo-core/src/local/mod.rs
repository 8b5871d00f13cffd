//! Local search, which refines the answer to many digits when the outputs have no noise.
//!
//! The global search and [local searches](search) take turns. This module decides when a local
//! search starts, and keeps the results of earlier ones.

use bilbo_model::{Model, Posterior};
use bilbo_response::{Follower, THOROUGH};
use bilbo_space::{Error, Point, Query, Space, distance, varying};

use search::LocalSearch;
pub(crate) use search::{LocalContext, LocalResult};
use serde::{Deserialize, Serialize};
use trust_region::design_size;

use crate::checks::{Check, Checks};

mod search;
mod trust_region;

/// The global search gets as many queries as this many trust regions need, before each local search.
const INTERVAL: usize = 5;
/// In more variables than this, a trust region costs too much.
const MAX_AXES: usize = 25;
/// A verdict waits for this many local searches from one point, unless one of them converges.
const TRIES: usize = 2;
/// The radius of the first trust region, as a share of each range.
const FIRST_RADIUS: f64 = 0.03;

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct LocalSearches {
    #[serde(rename = "descent")]
    search: Option<LocalSearch>,
    /// What earlier local searches found, and where they began.
    found: Vec<LocalResult>,
    origins: Vec<Point>,
    /// Queries of the global search since the last local search.
    #[serde(rename = "rested")]
    global_queries: usize,
}

impl LocalSearches {
    pub(crate) fn check(&self, space: &Space) -> Result<(), Error> {
        if let Some(search) = &self.search {
            search.check(space)?;
        }
        self.results()
            .map(|own| &own.point)
            .chain(&self.origins)
            .try_for_each(|point| space.check(point))
    }

    pub(crate) fn results(&self) -> impl Iterator<Item = &LocalResult> {
        self.found.iter().chain(self.search.iter().filter_map(|search| search.found.as_ref()))
    }

    pub(crate) fn count_global_query(&mut self) {
        self.global_queries = self.global_queries.saturating_add(1);
    }

    /// Whether a local search may be due. `exhausted` says that the global search has nothing left
    /// to ask.
    pub(crate) fn may_start(&self, posterior: &Posterior, exhausted: bool) -> bool {
        self.search.is_none()
            && (exhausted
                || self.global_queries.is_multiple_of(interval(posterior.description.space())))
            && varying(posterior.description.space().axes()).count() <= MAX_AXES
            && posterior.description.allows_local_search()
            && !posterior.models.is_empty()
            && posterior.models.iter().all(Model::is_quiet)
    }

    /// Starts a local search from `answer`. The more often that point has been searched, the longer
    /// this waits.
    pub(crate) fn start_if_due(
        &mut self,
        context: LocalContext,
        answer: &Point,
        exhausted: bool,
    ) -> Result<(), Error> {
        let (space, centre) = (context.searched.description.space(), answer.clone());
        let tries = self.origins.iter().filter(|origin| is_near(origin, &centre)).count();
        let visits = tries + self.found.iter().filter(|own| is_near(&own.point, &centre)).count();
        let has_converged = self
            .found
            .iter()
            .any(|own| own.has_converged && distance(&own.point.x, &answer.x) < 1e-9);
        let is_due = match exhausted {
            true => !has_converged && tries < TRIES,
            false => self.global_queries >= interval(space) * (1 + visits * visits),
        };
        if is_due {
            self.origins.push(centre.clone());
            let follower = Follower::new(context.searched, context.seed)?;
            let response =
                follower.respond(&answer.x, std::slice::from_ref(&answer.z), THOROUGH)?;
            let axes = space.axes().zip(context.posterior.description.space().axes());
            let radii =
                axes.map(|(own, whole)| if own == whole { FIRST_RADIUS } else { 0.0 }).collect();
            let fits = follower.has_only_nearby_cases(&response);
            self.search = fits.then(|| LocalSearch::new(centre, radii, !response.is_tied()));
        }
        Ok(())
    }

    /// The next point of a trust region that is being filled. This needs no model.
    pub(crate) fn fill(&mut self, context: LocalContext) -> Option<Query> {
        let search = self.search.as_mut().filter(|search| search.is_filling())?;
        search.fill(&search.region(context.posterior.description.space()), context)
    }

    /// The next query that checks a result or goes on with a local search, unless it has to wait. The
    /// context's models are up to date.
    pub(crate) fn next_query(&mut self, context: LocalContext) -> Result<Option<Query>, Error> {
        loop {
            if let Some(query) = self.check_results(context)? {
                return Ok(Some(query));
            }
            let Some(search) = self.search.as_mut() else { return Ok(None) };
            let region = search.region(context.posterior.description.space());
            if let Some(query) = search.fill(&region, context) {
                return Ok(Some(query));
            }
            let is_inside = |query: &Query| region.to_region(&query.point.coordinates()).is_some();
            if context.pending.iter().any(is_inside) {
                return Ok(None);
            }
            // An error inside a trust region only ends the local search.
            if !search.advance(&region, context).unwrap_or(false) {
                return Ok(self.finish(context));
            }
        }
    }

    /// Drops the results that measurements refute, and asks for any measurement that is missing.
    fn check_results(&mut self, context: LocalContext) -> Result<Option<Query>, Error> {
        let best = |all: &Self| all.results().max_by(|a, b| a.order(b)).cloned();
        let latest = self.search.as_ref().and_then(|search| search.found.clone());
        for result in latest.into_iter().chain(best(self)) {
            let (follower, Point { x, z }) =
                (Follower::new(context.searched, context.seed)?, &result.point);
            match Checks::new(context.searched, x, &[]).basins(&follower, z)? {
                Check::Needs(query) if context.posterior.is_open(&query, context.pending) => {
                    return Ok(Some(query));
                }
                Check::Refuted => {
                    self.found.retain(|own| *own != result);
                    if self.search.take_if(|own| own.found.as_ref() == Some(&result)).is_some() {
                        self.global_queries = 0;
                    }
                }
                _ => {}
            }
        }
        Ok(None)
    }

    /// Ends the local search, and asks for an evaluation at its result.
    fn finish(&mut self, context: LocalContext) -> Option<Query> {
        let found = self.search.take()?.found;
        self.global_queries = 0;
        self.found.extend(found.clone());
        self.found.drain(..self.found.len().saturating_sub(4));
        self.origins.drain(..2 * usize::from(self.origins.len() > 16));
        let point = context.posterior.domain.nearest_allowed(&found?.point)?;
        let mut all =
            context.posterior.description.evaluators().map(|e| Query::new(point.clone(), e));
        all.find(|query| context.posterior.is_open(query, context.pending))
    }
}

fn interval(space: &Space) -> usize {
    INTERVAL * (design_size(varying(space.axes()).count().max(2)) - design_size(0))
}

fn is_near(a: &Point, b: &Point) -> bool {
    distance(&a.x, &b.x) < 0.01 && distance(&a.z, &b.z) < 0.1
}
