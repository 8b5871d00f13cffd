//! The queries for cheap evaluators.
//!
//! Each first fills the space. After that it serves for as long as the real results bear it out. It takes over a query
//! whose doubt is mostly its own, and it is run around the places where the search is working. Its share ignores the
//! budget, so a run may be stopped at any time.

use bilbo_model::{Model, Posterior, Version};
use bilbo_space::{Error, EvaluatorId, Point, Query, snapped, stream, varying};
use ndarray::{Array2, Axis, aview1};
use rand::RngExt;

use super::Bilbo;
use crate::design::drawn;

/// For each variable, its design has at most this many points, and costs at most one real evaluation.
const DESIGN: f64 = 12.0;
/// After that it may cost this share of each real evaluation, and make at most so many runs for each.
const SHARE: f64 = 0.25;
const PER_REAL: f64 = 8.0;
/// Beyond this many results, its model would be the slow part.
const MOST: usize = 500;
/// A result must move the real mean by this share of the real sd there.
const WORTH: f64 = 0.1;
/// To take over a query, it must move it by this share.
const TAKES_OVER: f64 = 0.5;
/// This much of its share may go round the search's places, and the rest is kept for taking over.
const AROUND: f64 = 0.4;
const CANDIDATES: usize = 16;
/// How far a candidate lies from its centre, at most, on each axis of x and of z. The last two fill the follower's
/// space and then the whole.
const REACHES: [[f64; 2]; 4] = [[0.1, 0.1], [0.2, 0.2], [0.15, 1.0], [1.0, 1.0]];

impl Bilbo {
    /// The runs of a cheap `evaluator` so far, the size of its design, and how many more it may have made by now.
    fn allowance(&self, evaluator: EvaluatorId, pending: &[Query]) -> Option<(usize, f64, f64)> {
        let (posterior, description) = (self.posterior(), self.description());
        let saving = Some(description.saving(evaluator)).filter(|own| *own > 1.0)?;
        // The real design comes first, so that even a small budget gives an answer.
        let real = posterior.versions_from(evaluator).map(|own| own.0.values().len()).min()?;
        let real = Some(real).filter(|own| {
            *own >= self.setup.design.points.min(description.space().size().unwrap_or(usize::MAX))
        })?;
        let made = self.cheap_told.get(&evaluator).unwrap_or(&0)
            + pending.iter().filter(|own| own.evaluator == evaluator).count();
        let first = saving.min(DESIGN) * varying(description.space().axes()).count() as f64;
        (made < MOST).then_some((
            made,
            first.min(0.5 * MOST as f64),
            real as f64 * (SHARE * saving).min(PER_REAL),
        ))
    }

    /// A query that needs no search and no fit, and so takes next to no time.
    pub(super) fn cheap_query(&self, pending: &[Query]) -> Result<Option<Query>, Error> {
        for evaluator in self.description().cheap_evaluators() {
            let query = match self.allowance(evaluator, pending) {
                Some((made, first, _)) if (made as f64) < first => {
                    self.design(self.posterior(), pending).unseen(evaluator)
                }
                Some((made, first, more)) if (made as f64) < first + AROUND * more => {
                    self.most_instructive(evaluator, made, pending)?
                }
                _ => None,
            };
            if query.is_some() {
                return Ok(query);
            }
        }
        Ok(None)
    }

    /// A cheap query that would teach most of what the rule's own `query` would.
    pub(super) fn cheap_instead(
        &self,
        query: &Query,
        pending: &[Query],
    ) -> Result<Option<Query>, Error> {
        let (posterior, space, at) =
            (self.posterior(), self.description().space(), query.point.coordinates());
        for evaluator in self.description().cheap_evaluators().filter(|_| self.decision.is_some()) {
            let is_asked = |real: &Model| {
                posterior.models_from(query.evaluator).any(|own| std::ptr::eq(own, real))
            };
            let useful = Vec::from_iter(
                posterior
                    .versions_from(evaluator)
                    .filter(|own| own.1.is_useful() && is_asked(own.0)),
            );
            let has_room = self
                .allowance(evaluator, pending)
                .is_some_and(|(made, first, more)| (made as f64) < first + more);
            let Some((_, version)) = useful.first().filter(|_| has_room) else { continue };
            let Point { x, z } = space.split(&version.matching_point(&at));
            let x = self.description().in_case(
                &snapped(space.upper(), &x),
                &query.point.x[self.description().chosen(&x).len()..],
            );
            let own = posterior
                .domain
                .nearest_allowed(&Point::new(&x, &snapped(space.lower(), &z)))
                .map(|own| Query::new(own, evaluator));
            let own = Vec::from_iter(own.filter(|own| posterior.is_worth_trying(own, pending)));
            if let Some(own) = best(&useful, own, Some(&at), pending)? {
                return Ok(Some(own));
            }
        }
        Ok(None)
    }

    fn most_instructive(
        &self,
        evaluator: EvaluatorId,
        made: usize,
        pending: &[Query],
    ) -> Result<Option<Query>, Error> {
        let posterior = self.posterior();
        let useful =
            Vec::from_iter(posterior.versions_from(evaluator).filter(|own| own.1.is_useful()));
        let Some((real, _)) = useful.first() else { return Ok(None) };
        let latest = real.inputs().last().map(|own| posterior.description.space().split(own));
        let rows = self.state.incumbent.iter().chain(self.state.memory.first());
        let centres = Vec::from_iter(rows.map(|own| own.point()).chain(latest));
        for turn in made..made + REACHES.len() {
            let centre = &centres[turn / REACHES.len() % centres.len()];
            let near = (0..CANDIDATES).filter_map(|own| {
                near(
                    posterior,
                    centre,
                    REACHES[turn % REACHES.len()],
                    self.settings.seed,
                    turn * CANDIDATES + own,
                )
            });
            let queries = near
                .map(|own| Query::new(own, evaluator))
                .filter(|own| posterior.is_worth_trying(own, pending));
            if let Some(query) = best(&useful, queries.collect(), None, pending)? {
                return Ok(Some(query));
            }
        }
        Ok(None)
    }
}

/// Random point number `index` within `reaches` of `centre`.
fn near(
    posterior: &Posterior,
    centre: &Point,
    reaches: [f64; 2],
    seed: u64,
    index: usize,
) -> Option<Point> {
    let (description, mut rng) = (&posterior.description, stream(seed, [index, 4, 0]));
    let mut moved = |axes: &[bilbo_space::Axis], centre: &[f64], reach: f64| {
        let each = axes.iter().zip(centre).map(|(axis, &at)| match axis.is_unordered() {
            true if rng.random::<f64>() < reach => axis.quantile(rng.random()),
            true => at,
            false => {
                let (low, high) = ((at - reach).max(0.0), (at + reach).min(1.0));
                // Some fall on the faces of the box, where optima often lie.
                (low + (high - low) * (1.1 * rng.random::<f64>() - 0.05)).clamp(0.0, 1.0)
            }
        });
        snapped(axes, &Vec::from_iter(each))
    };
    let (x, z) = (
        moved(description.space().upper(), &centre.x, reaches[0]),
        moved(description.space().lower(), &centre.z, reaches[1]),
    );
    posterior.domain.nearest_allowed(&Point::new(&drawn(description, &x, index, seed as u32), &z))
}

/// The query that would move the real means most, if that is by enough. It may stand `instead` of a real one at that point.
fn best(
    versions: &[(&Model, &Version)],
    queries: Vec<Query>,
    instead: Option<&[f64]>,
    pending: &[Query],
) -> Result<Option<Query>, Error> {
    let Some(first) = queries.first() else { return Ok(None) };
    let coming = Vec::from_iter(
        pending
            .iter()
            .filter(|own| own.evaluator == first.evaluator)
            .map(|own| own.point.coordinates()),
    );
    let rows = Vec::from_iter(queries.iter().map(|own| own.point.coordinates()));
    let (points, mut scores) = (
        Array2::from_shape_fn((rows.len(), rows[0].len()), |(i, j)| rows[i][j]),
        vec![0.0; rows.len()],
    );
    for (real, version) in versions {
        let (there, worth) = instead
            .map_or((points.view(), WORTH), |own| (aview1(own).insert_axis(Axis(0)), TAKES_OVER));
        let variances = real.surrogate().predict(there)?.variance;
        for ((score, lesson), variance) in
            scores.iter_mut().zip(version.lessons(&points, &coming)?).zip(variances)
        {
            *score += if lesson > worth * variance.sqrt().max(1e-3) { lesson } else { 0.0 };
        }
    }
    let best = crate::search::greatest(scores.into_iter().enumerate()).filter(|own| own.1 > 0.0);
    Ok(best.map(|own| queries[own.0].clone()))
}
