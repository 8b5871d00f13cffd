//! Gaining digits once the basin is found, where outputs have no noise to speak of.
//!
//! The global search takes turns with [descents](super::descent) from its incumbent, and has the last
//! word on whether their results stand.

use bilbo_model::{Model, Modelling, Posterior, QUIET};
use bilbo_response::{Follower, Leader, Place};
use bilbo_space::{Error, Point, Query, Space, distance, snapped};
use serde::{Deserialize, Serialize};

use super::descent::{Descent, Refined, Site};

/// Queries of the global search for each variable, before a descent and between two.
const REST: usize = 30;
/// Descents from one place that a verdict waits for, if none of them settles.
const TRIES: usize = 2;
/// How far the first window reaches if the global models have nothing left to learn. Otherwise it takes
/// the other two in turn, since a wide window can see across ripples that trap a narrow one.
const FIRST_REACH: [f64; 3] = [0.01, 0.03, 0.12];

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Refinement {
    descent: Option<Descent>,
    /// What earlier descents found, and where they began.
    found: Vec<Refined>,
    origins: Vec<Point>,
    /// Queries of the global search since the last descent.
    rested: usize,
}

impl Refinement {
    pub(crate) fn is_idle(&self) -> bool {
        *self == Self::default()
    }

    pub(crate) fn check(&self, space: &Space) -> Result<(), Error> {
        if let Some(descent) = &self.descent {
            descent.check(space)?;
        }
        self.results()
            .map(|own| &own.point)
            .chain(&self.origins)
            .try_for_each(|point| space.check(point))
    }

    pub(super) fn results(&self) -> impl Iterator<Item = &Refined> {
        self.found.iter().chain(self.descent.iter().filter_map(|descent| descent.found.as_ref()))
    }

    /// Whether a descent is under way, or has only just ended.
    pub(super) fn is_recent(&self) -> bool {
        self.descent.is_some() || (self.rested == 0 && !self.origins.is_empty())
    }

    pub(super) fn rest(&mut self) {
        self.rested = self.rested.saturating_add(1);
    }

    /// Whether a descent may be due. The global search may be `exhausted`.
    pub(super) fn is_ready(&self, posterior: &Posterior, exhausted: bool) -> bool {
        let is_quiet = |model: &Model| model.is_deterministic() || model.noise_sd() <= QUIET;
        self.descent.is_none()
            && (exhausted
                || self.rested.is_multiple_of(REST * posterior.description.space().dimensions()))
            && posterior.description.can_be_refined()
            && posterior.outputs().next().is_some()
            && posterior.outputs().all(is_quiet)
    }

    /// Begins a descent from the `answer` so far, unless that place has had its share.
    pub(super) fn consider(
        &mut self,
        site: Site,
        answer: &Point,
        exhausted: bool,
    ) -> Result<(), Error> {
        let (space, mut centre) = (site.posterior.description.space(), answer.clone());
        // With rough constraints the answer is only a lucky find. A window can model them anywhere.
        if site.posterior.outputs().any(Model::is_rough) {
            let follower = Follower::new(site.posterior, site.seed)?.heedless();
            let best = Leader::new(&follower, site.seed).decide(&[Place::at(answer)])?;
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
            self.descent = Some(Descent::new(centre, vec![reach; space.dimensions()]));
        }
        Ok(())
    }

    /// The next query of the descent under way, if there is one and it need not wait.
    pub(super) fn next(&mut self, site: Site, modelling: Modelling) -> Option<Query> {
        let descent = self.descent.as_mut()?;
        loop {
            let window = descent.window(site.posterior.description.space());
            if let Some(query) = descent.fill(&window, site) {
                return Some(query);
            }
            if site.pending.iter().any(|query| window.inward(&query.point.coordinates()).is_some())
            {
                return None;
            }
            // Whatever goes wrong inside a window only ends the descent.
            if !descent.advance(&window, site, modelling).unwrap_or(false) {
                break;
            }
        }
        let found = self.descent.take()?.found;
        self.rested = 0;
        self.found.extend(found.clone());
        self.found.drain(..self.found.len().saturating_sub(4));
        self.origins.drain(..2 * usize::from(self.origins.len() > 16));
        let point = site.posterior.domain.settled(&found?.point)?;
        let mut all = site.posterior.description.evaluators().map(|e| Query::new(point.clone(), e));
        all.find(|query| site.posterior.is_open(query, site.pending))
    }
}

fn is_near(a: &Point, b: &Point) -> bool {
    distance(&a.x, &b.x) < 0.01 && distance(&a.z, &b.z) < 0.1
}
