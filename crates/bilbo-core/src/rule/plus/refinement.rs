//! Gaining digits once the basin is found, where outputs have no noise to speak of.
//!
//! The global search takes turns with [descents](super::descent) from its incumbent, and has the last
//! word on whether their results stand.

use serde::{Deserialize, Serialize};

use super::descent::{Descent, Refined, Site};
use crate::beliefs::Beliefs;
use crate::error::Error;
use crate::model::{Model, Modelling};
use crate::search::Place;
use crate::space::{Point, Space, distance};
use crate::strategy::Query;

/// Queries of the global search for each variable, before a descent and between two.
const REST: f64 = 30.0;
/// Noise up to this many output scales leaves digits to gain.
const QUIET: f64 = 1e-3;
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

    /// Begins a descent from `incumbent` if one is due. The global search may be `exhausted`.
    pub(super) fn consider(&mut self, beliefs: &Beliefs, incumbent: &Place, exhausted: bool) {
        let (space, centre) = (beliefs.description.space(), incumbent.point());
        let is_quiet =
            |model: &Model| model.is_deterministic() || model.surrogate().noise_sd() <= QUIET;
        let is_near = |other: &Point| {
            distance(&other.x, &centre.x) < 0.01 && distance(&other.z, &centre.z) < 0.1
        };
        let visits = self
            .origins
            .iter()
            .chain(self.found.iter().map(|own| &own.point))
            .filter(|own| is_near(own))
            .count();
        let rest = REST * space.dimensions() as f64 * (1 + visits * visits) as f64;
        let is_due = if exhausted { visits == 0 } else { self.rested as f64 >= rest };
        // A window must hold every z that the leader's values rest on.
        let is_local = beliefs.description.rests_on_response_alone();
        let glides = space.axes().any(|axis| axis.levels().is_none());
        let mut outputs = beliefs.outputs().peekable();
        if self.descent.is_none()
            && is_due
            && is_local
            && glides
            && outputs.peek().is_some()
            && outputs.all(is_quiet)
        {
            let reaches = vec![
                if exhausted {
                    FIRST_REACH[0]
                } else {
                    FIRST_REACH[1 + self.origins.len() % 2]
                };
                space.dimensions()
            ];
            self.origins.push(centre.clone());
            self.descent = Some(Descent::new(centre, reaches));
        }
    }

    /// The next query of the descent under way, if there is one and it need not wait.
    pub(super) fn next(&mut self, site: Site, modelling: Modelling) -> Option<Query> {
        let descent = self.descent.as_mut()?;
        loop {
            let window = descent.window(site.beliefs.description.space());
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
        let point = site.beliefs.domain.settled(&found?.point)?;
        let mut all = site.beliefs.description.evaluators().map(|e| Query::new(point.clone(), e));
        all.find(|query| site.beliefs.is_open(query, site.pending))
    }
}
