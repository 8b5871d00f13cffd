//! The cases in which an evaluation would teach most about a summed-up outcome.
//!
//! A statistic changes with the values of its cases by their influences. So the best case is the one that would move that
//! weighted sum most, as in Bayesian quadrature (Janusevskis and Le Riche, Journal of Global Optimization, 2013).

use bilbo_space::{Error, EvaluatorId, Point, distance};

use super::rows;
use crate::outcome::{Follower, Response};

/// The cases that are compared, for each statistic.
const COMPARED: usize = 48;

/// An evaluation, and what it would teach.
#[derive(Clone)]
pub struct Lesson {
    pub point: Point,
    pub evaluator: EvaluatorId,
    /// The index of the leader's term that it is about.
    pub term: usize,
    /// The sd of the change that it would make to the statistic, in its output's scale.
    pub gain: f64,
    /// Its output's sd there, and its noise.
    pub sd: f64,
    pub noise_sd: f64,
    pub is_deterministic: bool,
    /// Whether the follower's problem rests on its output.
    pub is_followers: bool,
    /// Its case's influence times the distance to the nearest measurement, which trusts no model's doubt.
    pub novelty: f64,
}

impl Follower<'_> {
    /// The lessons at the x of `response`. There are none without chance.
    pub fn lessons(&self, response: &Response) -> Result<Vec<Lesson>, Error> {
        let (posterior, mut lessons) = (self.problem.posterior, Vec::new());
        let Some(chance) = &self.chance else { return Ok(lessons) };
        let views =
            posterior.description.followers_quantities().flat_map(|own| posterior.view(own));
        let followers = Vec::from_iter(views.flat_map(|view| view.links()));
        for (sum, summed) in chance.sums.iter().zip(&*response.sums) {
            let knots = self.knots_of(chance, *sum, summed)?;
            let drawn = knots.resampled(2 * COMPARED);
            let same = Vec::from_iter(
                drawn.chunk_by(|a, b| summed.cases[*a].point == summed.cases[*b].point),
            );
            let points = Vec::from_iter(same.iter().map(|own| &summed.cases[own[0]].point));
            let weights = ndarray::Array1::from_iter(
                same.iter().map(|own| own.len() as f64 / drawn.len() as f64),
            );
            for link in sum.of.links().iter().chain(followers.iter().copied()) {
                let model = &posterior.models[link.output];
                let covariance = model.surrogate().covariance(rows(&points).view())?;
                for (knot, shared) in covariance.dot(&weights).into_iter().enumerate() {
                    let (sd, noise_sd) =
                        (covariance[[knot, knot]].max(0.0).sqrt(), model.noise_sd());
                    let clearance = model
                        .inputs()
                        .iter()
                        .map(|seen| distance(seen, points[knot]))
                        .fold(f64::MAX, f64::min);
                    lessons.push(Lesson {
                        point: posterior.description.space().split(points[knot]),
                        evaluator: link.evaluator,
                        term: sum.term,
                        gain: shared.abs() / sd.hypot(noise_sd).max(1e-12),
                        sd,
                        noise_sd,
                        is_deterministic: model.is_deterministic(),
                        is_followers: self.depends_on(link.output),
                        novelty: weights[knot] * clearance,
                    });
                }
            }
        }
        Ok(lessons)
    }
}
