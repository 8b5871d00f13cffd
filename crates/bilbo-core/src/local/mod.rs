//! Gaining digits once the basin is found, where outputs have no noise to speak of.
//!
//! The global search takes turns with [descents](super::search) from its incumbent, and has the last
//! word on whether their results stand.

use bilbo_model::{Model, Posterior, QUIET};
use bilbo_response::{Follower, Leader, RowSummary};
use bilbo_space::{Error, Point, Query, Space, distance, snapped};
use search::LocalSearch;
pub(crate) use search::{LocalContext, LocalResult};
use serde::{Deserialize, Serialize};
use trust_region::TrustRegion;

mod search;
mod trust_region;

/// Queries of the global search for each variable, before a descent and between two.
const REST: usize = 30;
/// Descents from one place that a verdict waits for, if none of them settles.
const TRIES: usize = 2;
/// How far the first window reaches if the global models have nothing left to learn. Otherwise it takes
/// the other two in turn, since a wide window can see across ripples that trap a narrow one.
const FIRST_REACH: [f64; 3] = [0.01, 0.03, 0.12];

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct LocalSearches {
    #[serde(rename = "descent")]
    search: Option<LocalSearch>,
    /// What earlier descents found, and where they began.
    found: Vec<LocalResult>,
    origins: Vec<Point>,
    /// Queries of the global search since the last descent.
    rested: usize,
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

    /// Whether a descent is under way, or has only just ended.
    pub(crate) fn is_recent(&self) -> bool {
        self.search.is_some() || (self.rested == 0 && !self.origins.is_empty())
    }

    pub(crate) fn count_global_query(&mut self) {
        self.rested = self.rested.saturating_add(1);
    }

    /// Whether a descent may be due. The global search may be `exhausted`.
    pub(crate) fn may_start(&self, posterior: &Posterior, exhausted: bool) -> bool {
        let is_quiet = |model: &Model| model.is_deterministic() || model.noise_sd() <= QUIET;
        self.search.is_none()
            && (exhausted
                || self.rested.is_multiple_of(REST * posterior.description.space().dimensions()))
            && posterior.description.allows_local_search()
            && posterior.outputs().next().is_some()
            && posterior.outputs().all(is_quiet)
    }

    /// Begins a descent from the `answer` so far, unless that place has had its share.
    pub(crate) fn start_if_due(
        &mut self,
        context: LocalContext,
        answer: &Point,
        exhausted: bool,
    ) -> Result<(), Error> {
        let (space, mut centre) = (context.posterior.description.space(), answer.clone());
        // With rough constraints the answer is only a lucky find. A window can model them anywhere.
        if context.posterior.outputs().any(Model::is_rough) {
            let follower = Follower::new(context.posterior, context.seed)?.heedless();
            let best = Leader::new(&follower, context.seed).decide(&[RowSummary::at(answer)])?;
            centre = Point::new(&best.x, &snapped(space.lower(), &best.choice.z));
        }
        let tries = self.origins.iter().filter(|origin| is_near(origin, &centre)).count();
        let visits = tries + self.found.iter().filter(|own| is_near(&own.point, &centre)).count();
        let is_settled =
            self.found.iter().any(|own| own.is_settled && distance(&own.point.x, &answer.x) < 1e-9);
        let is_due = match exhausted {
            true => !is_settled && tries < TRIES,
            false => self.rested >= REST * space.dimensions() * (1 + visits * visits),
        };
        if is_due {
            let reach = FIRST_REACH[if exhausted { tries } else { 1 + self.origins.len() % 2 }];
            self.origins.push(centre.clone());
            self.search = Some(LocalSearch::new(centre, vec![reach; space.dimensions()]));
        }
        Ok(())
    }

    /// The next query of the descent under way, if there is one and it need not wait.
    pub(crate) fn next_query(&mut self, context: LocalContext) -> Option<Query> {
        let search = self.search.as_mut()?;
        loop {
            let region = search.region(context.posterior.description.space());
            if let Some(query) = search.fill(&region, context) {
                return Some(query);
            }
            if context
                .pending
                .iter()
                .any(|query| region.inward(&query.point.coordinates()).is_some())
            {
                return None;
            }
            // Whatever goes wrong inside a window only ends the descent.
            if !search.advance(&region, context).unwrap_or(false) {
                break;
            }
        }
        let found = self.search.take()?.found;
        self.rested = 0;
        self.found.extend(found.clone());
        self.found.drain(..self.found.len().saturating_sub(4));
        self.origins.drain(..2 * usize::from(self.origins.len() > 16));
        let point = context.posterior.domain.nearest_allowed(&found?.point)?;
        let mut all =
            context.posterior.description.evaluators().map(|e| Query::new(point.clone(), e));
        all.find(|query| context.posterior.is_open(query, context.pending))
    }
}

fn is_near(a: &Point, b: &Point) -> bool {
    distance(&a.x, &b.x) < 0.01 && distance(&a.z, &b.z) < 0.1
}
