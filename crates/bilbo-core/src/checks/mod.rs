//! The evaluations that check one x, by finding out what the follower really does there.
//!
//! They serve the search from time to time, a confirmation, a verdict and the result of a local search.
//! None rests on the models' doubt, which may be too small.

mod basins;

pub(crate) use basins::{Check, ELSEWHERE};
use bilbo_model::Posterior;
use bilbo_response::{Row, scatter};
use bilbo_space::{
    Error, EvaluatorId, Point, Query, distance, is_same_place, sobol, stream, varying,
};

use crate::beta::SQRT_BETA;

/// Without noise, a z this near to one that was measured is not worth measuring.
const SAME_Z: f64 = 1e-4;
/// The unseen z is chosen among this many.
const SCANNED: usize = 128;
/// So many of those tend to lie on the faces of the box.
const ON_FACES: usize = 48;
/// The slopes of f that are allowed for in turn, in output scales over a whole range. The first looks far
/// from the response, and the second beside it.
const SLOPES: [f64; 2] = [15.0, 4.0];

/// What has been measured at one x, or is about to be.
pub(crate) struct Checks<'a> {
    posterior: &'a Posterior,
    x: &'a [f64],
    pending: &'a [Query],
    /// For each evaluator.
    zs: Vec<Vec<&'a [f64]>>,
}

impl<'a> Checks<'a> {
    pub(crate) fn new(posterior: &'a Posterior, x: &'a [f64], pending: &'a [Query]) -> Self {
        let zs = |evaluator| {
            let coming =
                pending.iter().filter(|q| q.evaluator == evaluator && is_same_place(&q.point.x, x));
            posterior.measured_at(x, evaluator).chain(coming.map(|q| &q.point.z[..])).collect()
        };
        Self { posterior, x, pending, zs: posterior.description.evaluators().map(zs).collect() }
    }

    /// The evaluations at this x, of each evaluator.
    pub(crate) fn counts(&self) -> impl Iterator<Item = usize> {
        self.zs.iter().map(Vec::len)
    }

    /// The query that is farthest from the earlier ones. It trusts no model, which may fall steeply where it has no data.
    pub(crate) fn far_away(&self, seed: u64) -> Option<Query> {
        let axes = self.posterior.description.space().lower();
        let zs = Vec::from_iter((0..SCANNED).map(|index| sobol(axes, index, seed as u32)));
        self.farthest(zs.iter().map(Vec::as_slice))
    }

    /// An evaluation at `z` that has not been made at much the same place.
    pub(crate) fn first_at(&self, z: &[f64]) -> Option<Query> {
        let point = self.posterior.domain.nearest_allowed(&Point::new(self.x, z))?;
        let mut all = self.posterior.description.evaluators().map(|e| Query::new(point.clone(), e));
        all.find(|query| self.posterior.is_new_near(query))
    }

    /// The next check that a verdict about `response` must wait for.
    pub(crate) fn before_verdict(
        &self,
        response: &[f64],
        seed: u64,
    ) -> Result<Option<Query>, Error> {
        if let Some(query) = self.first_at(response) {
            return Ok(Some(query));
        }
        let elsewhere =
            self.zs.iter().flatten().filter(|z| distance(z, response) > ELSEWHERE).count();
        if elsewhere < SLOPES.len() { self.unseen(response, seed, elsewhere) } else { Ok(None) }
    }

    fn clearance(&self, z: &[f64], evaluator: EvaluatorId) -> f64 {
        self.zs[evaluator.0].iter().map(|seen| distance(seen, z)).fold(f64::INFINITY, f64::min)
    }

    /// The query for the allowed z nearest to `z`, unless it would be wasted.
    pub(crate) fn query(&self, z: &[f64], evaluator: EvaluatorId) -> Option<Query> {
        let point = self.posterior.domain.nearest_allowed(&Point::new(self.x, z))?;
        let is_exact = self.posterior.models_from(evaluator).all(|own| own.is_deterministic());
        let is_known = is_exact && self.clearance(&point.z, evaluator) < SAME_Z;
        let query = Query::new(point, evaluator);
        let is_useful = !is_known && self.posterior.is_worth_trying(&query, self.pending);
        (is_useful && is_same_place(&query.point.x, self.x)).then_some(query)
    }

    /// Where a follower could gain most by leaving `response`, if f were only known to have a limited slope.
    /// This is the bound of Piyavskii and Shubert (1972), with the distance to the nearest measurement.
    pub(crate) fn unseen(
        &self,
        response: &[f64],
        seed: u64,
        turn: usize,
    ) -> Result<Option<Query>, Error> {
        let (posterior, players) = (self.posterior, self.posterior.description.players());
        let (player, slope) =
            (&players[turn / SLOPES.len() % players.len()], SLOPES[turn % SLOPES.len()]);
        let fewest = posterior.models_of(player.objective).min_by_key(|own| own.0.values().len());
        let Some((model, evaluator)) = fewest else { return Ok(None) };
        let (space, mut rng, mut zs) =
            (posterior.description.space(), stream(seed, [turn, 3, 0]), response.to_vec());
        for index in 0..SCANNED {
            let axes = &space.lower()[player.axes.clone()];
            zs.extend(&response[..player.axes.start]);
            if index < ON_FACES {
                scatter(axes, &mut rng, &mut zs)
            } else {
                zs.extend(sobol(axes, index, turn as u32))
            }
            zs.extend(&response[player.axes.end..]);
        }
        let row = Row::new(posterior, self.x, &zs);
        let (f, limits) = (
            row.column(player.objective, &row.indices())?,
            row.constraints_of(player, &row.indices())?,
        );
        let coming = Vec::from_iter(self.pending.iter().map(|own| own.point.coordinates()));
        // Idle variables would make every measurement seem far away.
        let axes = Vec::from_iter(varying(space.axes()));
        let bound = |z: usize| {
            let at = space.held(Point::new(self.x, row.z(z))).coordinates();
            let squared =
                |seen: &Vec<f64>| axes.iter().map(|&axis| (seen[axis] - at[axis]).powi(2)).sum();
            let clearance =
                model.inputs().iter().chain(&coming).map(squared).fold(f64::MAX, f64::min).sqrt();
            (z, f.mean[z] + slope * clearance)
        };
        let open = (1..=SCANNED).filter(|&z| {
            row.z(z) != response && limits.iter().all(|own| own.at(z, SQRT_BETA) >= 0.0)
        });
        let mut open = Vec::from_iter(open.map(bound).filter(|own| own.1 > f.mean[0]));
        open.sort_by(|a, b| b.1.total_cmp(&a.1));
        Ok(open.into_iter().find_map(|(z, _)| self.query(row.z(z), evaluator)))
    }

    /// The query among `zs` that is farthest from its evaluator's earlier ones. A tie goes to the
    /// evaluator that has run least, and then to the first z.
    pub(crate) fn farthest<'z>(&self, zs: impl Iterator<Item = &'z [f64]>) -> Option<Query> {
        let evaluators = || self.posterior.description.evaluators();
        let queries = zs.flat_map(|z| evaluators().filter_map(move |e| self.query(z, e)));
        let clearance = |query: &Query| self.clearance(&query.point.z, query.evaluator);
        let runs = |query: &Query| self.zs[query.evaluator.0].len();
        queries.min_by(|a, b| clearance(b).total_cmp(&clearance(a)).then(runs(a).cmp(&runs(b))))
    }
}
