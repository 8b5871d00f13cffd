//! Keeps the answer where the evaluators work. A classifier blurs the edge of a region where they fail,
//! so a search for the best outcome on it ends just past that edge, or in a gap between failures.

use std::collections::BTreeSet;

use bilbo_model::{Failures, Posterior};
use bilbo_response::{Breadth, Follower, Leader, Response, THOROUGH};
use bilbo_space::{Description, Error, Point, distance, is_same_place, key};

/// A failure within this share of the range casts doubt on a choice.
const NEAR: f64 = 0.1;
/// So many of the latest choices that worked are ranked on the mean, and the best few are scored over samples.
const RANKED: usize = 200;
const SCORED: usize = 8;

/// The points at which one evaluator has worked, and those at which it was given up on.
struct Tried {
    worked: Vec<Point>,
    failed: Vec<Point>,
}

impl Tried {
    /// One for each evaluator that has a region to avoid.
    fn all(posterior: &Posterior) -> Vec<Self> {
        let description = &posterior.description;
        let (space, median) = (description.space(), description.uncertain().median());
        // An answer holds the uncertain variables at their median, whatever case was evaluated.
        let as_answer = |Point { x, z }| Point { x: description.in_case(&x, median), z };
        let points = |failures: &Failures, has_worked: bool| {
            let labelled = failures.outcomes.inputs().iter().zip(failures.outcomes.values());
            let chosen = labelled.filter(|(_, label)| (**label > 0.0) == has_worked);
            let answers = chosen.map(|(input, _)| as_answer(space.split(input)));
            answers.filter(|own| space.holds(own)).collect()
        };
        let failing = posterior.failures.iter().filter(|own| own.any());
        failing.map(|own| Self { worked: points(own, true), failed: points(own, false) }).collect()
    }

    /// Whether it has never worked at `x`, and has failed close by, or nearer than it has worked.
    fn may_fail(&self, description: &Description, x: &[f64]) -> bool {
        let x = description.chosen(x);
        let nearest = |points: &[Point]| {
            let apart = points.iter().map(|own| distance(description.chosen(&own.x), x));
            apart.fold(f64::INFINITY, f64::min)
        };
        !self.worked.iter().any(|own| is_same_place(description.chosen(&own.x), x))
            && nearest(&self.failed) < NEAR.max(nearest(&self.worked))
    }
}

pub(crate) fn may_fail(posterior: &Posterior, x: &[f64]) -> bool {
    Tried::all(posterior).iter().any(|own| own.may_fail(&posterior.description, x))
}

/// The best of `response` and the feasible choices that are known to work. If it may fail, it is only a last resort.
pub(crate) fn or_working(
    follower: &Follower,
    response: Response,
    seed: u64,
) -> Result<Response, Error> {
    let posterior = follower.problem.posterior;
    let description = &posterior.description;
    let (tried, mut seen) = (Tried::all(posterior), BTreeSet::new());
    let is_safe = |x: &[f64]| !tried.iter().any(|own| own.may_fail(description, x));
    let worked = tried.iter().flat_map(|own| own.worked.iter().rev());
    let allowed = worked
        .filter(|own| posterior.domain.admits(own) && seen.insert(key(description.chosen(&own.x))));
    let mut options = Vec::new();
    for Point { x, z } in allowed.filter(|own| is_safe(&own.x)).take(RANKED) {
        options.push(follower.respond(x, std::slice::from_ref(z), Breadth::Starts(2))?);
    }
    options.sort_by(|a, b| b.merit().total_cmp(&a.merit()));
    let thorough =
        |own: &Response| follower.respond(&own.x, std::slice::from_ref(&own.choice.z), THOROUGH);
    let mut options = options.iter().take(SCORED).map(thorough).collect::<Result<Vec<_>, _>>()?;
    options.retain(|own| own.merit() == own.leader[0]);
    if options.is_empty() {
        return Ok(response);
    }
    options.extend(is_safe(&response.x).then(|| response.clone()));
    Ok(Leader::new(follower, seed).best_of(options)?.unwrap_or(response))
}
