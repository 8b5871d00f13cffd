//! Checks a local result against the follower's other basins, which its trust region cannot see.
//!
//! Where the models of the whole space expect the follower to go elsewhere, f is measured at both z.
//! Only those measurements can refute the result.

use bilbo_model::{SLACK, View};
use bilbo_response::{Follower, Levels};
use bilbo_space::{Error, Function, Point, Query, distance};

use super::Checks;

/// How far apart two x or two z lie if they are in different basins.
pub(crate) const ELSEWHERE: f64 = 0.03;
/// A measurement this near to the expected response stands for it.
const NEAR: f64 = 0.1 * ELSEWHERE;
/// The expected response moves with every observation, so at most this many are measured at one x.
const MAX_RIVALS: usize = 3;
/// A smaller lead in f than this, in output scales, is a tie.
const TIE: f64 = 1e-6;

#[derive(PartialEq)]
pub(crate) enum Check {
    Stands,
    /// This evaluation is needed to tell.
    Needs(Query),
    Refuted,
    /// Several followers may have several equilibria, so no measurement elsewhere refutes theirs.
    Unknowable,
}

impl Checks<'_> {
    /// Whether the follower would stay at `z`.
    pub(crate) fn basins(&self, follower: &Follower, z: &[f64]) -> Result<Check, Error> {
        let (posterior, x, point) = (self.posterior, self.x, &Point::new(self.x, z));
        if follower.is_game() {
            return Ok(Check::Unknowable);
        }
        let (f, constraints) = (posterior.view(Function::Lower)?, posterior.constraints(true)?);
        let links = || constraints.iter().chain([&f]).flat_map(View::links);
        let measured = links().take(1).flat_map(|link| &self.zs[link.evaluator.0]);
        let mut rivals = Vec::from_iter(measured.map(|z| Point::new(x, z)));
        rivals.retain(|rival| distance(&rival.z, z) > ELSEWHERE);
        let expected = follower.own_response(point)?;
        let is_new = rivals.iter().all(|rival| distance(&rival.z, &expected.z) > NEAR);
        if is_new && rivals.len() < MAX_RIVALS && distance(&expected.z, z) > ELSEWHERE {
            rivals.extend(posterior.domain.nearest_allowed(&expected));
        }
        let noisy =
            posterior.models_of(Function::Lower).any(|(model, _)| !model.is_deterministic());
        let lead = TIE + if noisy { 4.0 * f.noise_sd() } else { 0.0 };
        for rival in &rivals {
            let queries = [rival, point].into_iter().flat_map(|at| {
                links().map(move |link| (link, Query::new(at.clone(), link.evaluator)))
            });
            let mut due = queries.filter(|(link, query)| {
                !posterior.models[link.output].has_seen(&query.point.key())
                    && posterior.is_worth_trying(query, &[])
            });
            if let Some((_, query)) = due.next() {
                return Ok(Check::Needs(query));
            }
            let holds = |view: &View| view.measured(rival) >= Some(-SLACK);
            // A rival on the edge of a constraint misses it by a hair as often as not.
            let is_feasible =
                constraints.iter().all(holds) || distance(&rival.z, &expected.z) < NEAR;
            let both = f.measured(rival).zip(f.measured(point));
            if is_feasible && both.is_some_and(|(theirs, own)| theirs > own + lead) {
                return Ok(Check::Refuted);
            }
        }
        Ok(Check::Stands)
    }
}
