//! The leader's decision: the x whose real outcome is best, allowing for uncertainty.
//!
//! The search first finds the local optima on the posterior mean. These tend to lie right at a jump
//! in the response, or at the edge of a constraint. So each is then moved to where it does best
//! over posterior samples. That is on the safe side, by a margin that shrinks with the uncertainty.

mod ascent;
mod optimism;
mod sensitivity;

use std::collections::HashSet;

pub use ascent::{Margins, ascend};
use bilbo_model::SLACK;
use bilbo_space::{
    Axis, Error, Point, distance, key, normal_quantile, nth, size, snapped, sobol, stream, varying,
};

pub use optimism::Promise;
use rand::RngExt;
use rayon::prelude::*;
pub use sensitivity::{Leeway, Price, Sensitivity};

use crate::moves::{extend, scatter, step};
use crate::outcome::{Breadth, Follower, INFLATION, Response, SampledOutcomes, Sampler, THOROUGH};
use crate::row::RowSummary;
use crate::surrogate_problem::PRICE;

/// Names this module's random streams.
const LEADER: usize = usize::MAX - 3;
/// The most SQP steps from one start.
const STEPS: usize = 25;
/// The local optima that are compared over posterior samples.
const OPTIMA: usize = 3;
/// What it costs if the follower has no response, in output scales.
const NO_RESPONSE: f64 = 3.0;
/// What it costs to break a constraint of the leader's by a hair, and by each further output scale.
/// A margin that costs more than the risk which it removes is not kept. The answer then warns, and
/// `max_risk` overrides this.
const RISK_COST: f64 = 0.35;
const VIOLATION_COST: f64 = 3.0;
/// An x is scored by its mean outcome less this many sds, since the best-looking x is often where
/// the models err in its favour.
const CAUTION: f64 = 0.5;
/// The sds by which the answer stays inside the leader's constraints, if it can.
const LEADERS_MARGIN: f64 = 1.5;
/// The same for the follower's constraints. It is wider, since having no response at all is worse.
const FOLLOWERS_MARGIN: f64 = 3.0;

/// Alternatives are chosen among this many x. Two must lie a tenth of the range apart, less
/// rounding.
const SCANNED: usize = 256;
const APART: f64 = 0.1 - 1e-9;

pub struct Leader<'a> {
    follower: &'a Follower<'a>,
    sampler: Sampler,
    seed: u64,
    risk_cost: f64,
    /// The sds by which the answer stays inside the leader's constraints.
    margin: f64,
}

/// An x with its response and its score.
#[derive(Clone)]
struct Scored {
    response: Response,
    score: f64,
}

fn best_first(options: &mut [Scored]) {
    options.sort_by(|a, b| b.score.total_cmp(&a.score));
}

/// Up to `count` of `options`, best first, whose x lie more than `apart` from each other.
fn distinct(mut options: Vec<Scored>, count: usize, apart: f64) -> Vec<Scored> {
    best_first(&mut options);
    let mut kept: Vec<Scored> = Vec::new();
    for option in options {
        let is_far = |other: &Scored| distance(&other.response.x, &option.response.x) > apart;
        if kept.len() < count && kept.iter().all(is_far) {
            kept.push(option);
        }
    }
    kept
}

fn scored_by_mean(response: Response) -> Scored {
    Scored { score: response.merit(), response }
}

impl<'a> Leader<'a> {
    pub fn new(follower: &'a Follower<'a>, seed: u64) -> Self {
        let sampler = match follower.has_continuous_z() {
            true => follower.sampler(32, 1.25),
            false => follower.sampler(128, 1.0),
        };
        let Some(max_risk) = follower.problem.posterior.description.max_risk() else {
            return Self { follower, sampler, seed, risk_cost: RISK_COST, margin: LEADERS_MARGIN };
        };
        // Each constraint gets a share of the risk, and one more share is left for the error of sampling.
        let shares = follower.problem.upper.len() + follower.problem.lower.len() - 1;
        let margin = normal_quantile(1.0 - max_risk / shares as f64).max(0.0);
        Self {
            follower,
            sampler: follower.sampler(128, 1.1 * INFLATION),
            seed,
            risk_cost: f64::MAX,
            margin,
        }
    }

    /// A leader who keeps its margins whatever they cost, as suits a small trust region.
    pub fn taking_no_risk(self) -> Self {
        Self { risk_cost: f64::MAX, ..self }
    }

    fn axes(&self) -> &'a [Axis] {
        self.follower.problem.posterior.description.space().upper()
    }

    fn projected(&self, x: &[f64]) -> Vec<f64> {
        let posterior = self.follower.problem.posterior;
        let (space, x) = (posterior.description.space(), posterior.domain.projected_x(x));
        // Two x that differ only in an inactive variable are one choice.
        if space.has_conditions() { space.held(Point { x, z: space.lower_at(0) }).x } else { x }
    }

    /// The best x and its response. The search starts from the `promising` rows, of which there is
    /// at least one.
    pub fn decide(&self, promising: &[RowSummary]) -> Result<Response, Error> {
        let respond = |summary: &RowSummary| {
            let hints = [summary.estimates.selected.clone(), summary.estimates.reference.clone()];
            self.follower.respond(&summary.x, &hints, THOROUGH)
        };
        let mut responses = promising.par_iter().map(respond).collect::<Result<Vec<_>, _>>()?;
        let local_optima = self.local_optima(&responses)?;
        responses.extend(local_optima.iter().map(|optimum| optimum.response.clone()));
        let mut options = self.ranked(responses)?;
        // A margin can only cost an optimum something, so one that is already beaten is left alone.
        for (number, optimum) in local_optima.into_iter().enumerate() {
            if optimum.score > options[0].score + 1e-5 {
                options.push(self.random_search(self.with_margins(optimum.response)?, number)?);
                best_first(&mut options);
            }
        }
        Ok(self.random_search(options.swap_remove(0), usize::MAX)?.response)
    }

    /// The one of `options` that scores best over posterior samples.
    pub fn best_of(&self, options: Vec<Response>) -> Result<Option<Response>, Error> {
        Ok(self.ranked(options)?.into_iter().next().map(|own| own.response))
    }

    fn ranked(&self, responses: Vec<Response>) -> Result<Vec<Scored>, Error> {
        let scored = responses.into_par_iter().map(|own| self.score_by_samples(own));
        let mut options = scored.collect::<Result<Vec<_>, _>>()?;
        best_first(&mut options);
        Ok(options)
    }

    /// The best of the local optima that the `promising` rows lead to. It is quicker than [`decide`](Self::decide), and keeps no margin.
    pub fn decide_among(&self, promising: &[RowSummary]) -> Result<Response, Error> {
        let respond = |own: &RowSummary| {
            self.follower
                .respond(&own.x, std::slice::from_ref(&own.estimates.selected), THOROUGH)
                .map(scored_by_mean)
        };
        let climb = |Scored { response: start, .. }| {
            let top = ascend(self.follower, &start, &Margins::default(), STEPS / 2)?;
            let response = if top.merit() >= start.merit() { top } else { start };
            let (_, sd) = self.follower.sampled(&response, &self.sampler)?.moments(0);
            Ok(Scored { score: response.merit() - CAUTION * sd, response })
        };
        let starts = distinct(
            promising.par_iter().map(respond).collect::<Result<_, _>>()?,
            2 * OPTIMA,
            0.02,
        );
        let mut tops = starts.into_par_iter().map(climb).collect::<Result<Vec<_>, Error>>()?;
        best_first(&mut tops);
        Ok(tops.swap_remove(0).response)
    }

    /// The optimum on the posterior mean near `start`, and the best x near that. It corrects a decision that rested on fewer cases.
    pub fn refine(&self, start: &Response) -> Result<[Response; 2], Error> {
        let start = self.follower.respond(&start.x, &start.hints(), THOROUGH)?;
        let top = ascend(self.follower, &start, &Margins::default(), STEPS / 2)?;
        let optimum = if top.merit() >= start.merit() { top } else { start.clone() };
        let mut options = [self.with_margins(optimum.clone())?, self.score_by_samples(start)?];
        best_first(&mut options);
        let [best, _] = options;
        let is_smooth = self.follower.problem.free_x.len() == varying(self.axes()).count()
            && best.response.choice.is_feasible();
        Ok([optimum, if is_smooth { best } else { self.random_search(best, 0)? }.response])
    }

    /// F at the response, for a spread of x, if the means are right.
    pub fn outcomes(&self) -> Result<Vec<f64>, Error> {
        let value = |index: usize| {
            let x = self.projected(&sobol(self.axes(), index, self.seed as u32));
            Ok(self.follower.respond(&x, &[], Breadth::Starts(2))?.leader[0])
        };
        (0..32).into_par_iter().map(value).collect()
    }

    /// Up to `count` of the best x that lie apart from `best` and from each other, with their
    /// responses.
    pub fn alternatives(&self, best: &Point, count: usize) -> Result<Vec<Response>, Error> {
        let (axes, hints) = (self.axes(), std::slice::from_ref(&best.z));
        let spread = |index| match size(axes).filter(|size| *size <= SCANNED) {
            Some(size) => nth(axes, index % size),
            None => sobol(axes, index, self.seed as u32),
        };
        let mut seen = HashSet::new();
        let xs = (0..SCANNED).map(|index| self.projected(&spread(index)));
        let xs: Vec<Vec<f64>> = xs.filter(|x| seen.insert(key(x))).collect();
        let scored =
            |x: &Vec<f64>| self.follower.respond(x, hints, Breadth::Starts(2)).map(scored_by_mean);
        let mut options = xs.par_iter().map(scored).collect::<Result<Vec<_>, _>>()?;
        options.extend(self.local_optima(&[self.follower.respond(&best.x, hints, THOROUGH)?])?);
        options.retain(|option| distance(&option.response.x, &best.x) > APART);
        let thorough = |Scored { response, .. }| {
            self.follower.respond(&response.x, &response.hints(), THOROUGH)
        };
        distinct(options, count, APART).into_iter().map(thorough).collect()
    }

    /// The best few local optima on the posterior mean.
    fn local_optima(&self, promising: &[Response]) -> Result<Vec<Scored>, Error> {
        let mut starts: Vec<Scored> = promising.iter().cloned().map(scored_by_mean).collect();
        let (axes, mut rng) = (self.axes(), stream(self.seed, [LEADER, 0, 0]));
        if !self.follower.has_continuous_z() && self.follower.problem.free_x.is_empty() {
            return Ok(distinct(starts, OPTIMA, 0.0));
        }
        let mut xs = Vec::new();
        let size = varying(axes).count();
        for index in 0..if self.follower.is_smooth() { 16 + 16 * size.min(5) } else { 0 } {
            xs.extend(sobol(axes, index, self.seed as u32));
            scatter(axes, &mut rng, &mut xs);
        }
        let mut seen = HashSet::new();
        let xs = xs.chunks_exact(axes.len()).map(|x| self.projected(x));
        let xs: Vec<Vec<f64>> = xs.filter(|x| seen.insert(key(x))).collect();
        let responses = xs.par_iter().map(|x| self.follower.respond(x, &[], Breadth::Starts(2)));
        for response in responses.collect::<Result<Vec<_>, _>>()? {
            // A start that breaks a constraint may still be near the best optimum, so its penalty
            // is mild.
            let violation = response.leader[1..].iter().map(|value| value.min(0.0)).sum::<f64>();
            let score = response.leader[0] + 3.0 * (violation - response.choice.shortfall);
            starts.push(Scored { response, score });
        }
        let starts = distinct(starts, 4 + 2 * size.min(4), 0.1 * (size as f64).sqrt());
        let climb = |start: Scored| {
            let start =
                self.follower.respond(&start.response.x, &start.response.hints(), THOROUGH)?;
            let top = ascend(self.follower, &start, &Margins::default(), STEPS)?;
            Ok(scored_by_mean(if top.merit() >= start.merit() { top } else { start }))
        };
        let tops = starts.into_par_iter().map(climb).collect::<Result<_, Error>>()?;
        Ok(distinct(tops, OPTIMA, 0.05))
    }

    /// The score of `x`, unless its response on the mean shows that it cannot beat `best`, nearby.
    fn score_nearby(&self, x: &[f64], best: &Scored) -> Result<Option<Scored>, Error> {
        let x = &self.projected(x);
        let mut response = self.follower.respond(x, &best.response.hints(), Breadth::Local)?;
        if response.merit() <= best.score {
            return Ok(None);
        }
        if self.follower.has_continuous_z() {
            response = self.follower.respond(x, &response.hints(), Breadth::Starts(3))?;
        }
        self.score_by_samples(response).map(Some)
    }

    fn score_by_samples(&self, response: Response) -> Result<Scored, Error> {
        let sampled = self.follower.sampled(&response, &self.sampler)?;
        Ok(Scored { score: score(&response, &sampled, self.risk_cost, self.margin), response })
    }

    /// The better of `optimum` and the nearest optimum that keeps a margin from each constraint.
    fn with_margins(&self, optimum: Response) -> Result<Scored, Error> {
        let sampled = self.follower.sampled(&optimum, &self.sampler)?;
        let (problem, point) =
            (&self.follower.problem, [&optimum.x[..], &optimum.choice.z].concat());
        let mut margins = Vec::new();
        for (index, constraint) in problem.upper.iter().enumerate().skip(1) {
            // The uncertainty of the response counts too, but is capped in case it comes from a
            // jump.
            let sd = sampled.moments(index).1.min(2.0 * sampled.robust_sd(index));
            margins.push(if constraint.band() > 0.0 { 0.0 } else { self.margin * sd });
        }
        for constraint in &problem.lower[1..] {
            let sds = if constraint.band() > 0.0 {
                0.0
            } else {
                FOLLOWERS_MARGIN.max(INFLATION * self.margin)
            };
            margins.push(sds * constraint.sd(&point)?);
        }
        let (mut margins, mut best) = (
            Margins { constraints: margins, jump_sds: 0.0 },
            self.score_by_samples(optimum.clone())?,
        );
        // How wide a margin from a jump pays depends on how much the jump costs.
        let widths = if optimum.optima.len() > 1 && !self.follower.has_chance() {
            &[1.0, 2.0, 3.5][..]
        } else {
            &[0.0]
        };
        for &jump_sds in widths {
            margins.jump_sds = jump_sds;
            let inside =
                self.score_by_samples(ascend(self.follower, &optimum, &margins, STEPS)?)?;
            best = if inside.score > best.score { inside } else { best };
        }
        Ok(best)
    }

    /// Random steps from `best`, each kept if it scores better. They need no smoothness, so they
    /// work at a jump in the response and on discrete axes.
    fn random_search(&self, mut best: Scored, number: usize) -> Result<Scored, Error> {
        let (mut radius, size) = (0.03, varying(self.axes()).count().min(8));
        let (axes, mut rng) = (self.axes(), stream(self.seed, [LEADER, 2, number]));
        let (mut seen, mut behind) = (HashSet::from([key(&best.response.x)]), None::<Vec<f64>>);
        for _ in 0..12 + 8 * size {
            let mut x = Vec::new();
            match behind.take() {
                Some(behind) => {
                    extend(axes, &best.response.x, &behind, rng.random_range(0.5..2.0), &mut x)
                }
                None => step(axes, &best.response.x, radius, &mut rng, &mut x),
            }
            let x = snapped(axes, &x);
            let scored = if seen.insert(key(&x)) { self.score_nearby(&x, &best)? } else { None };
            match scored.filter(|scored| scored.score > best.score) {
                Some(better) => {
                    behind = Some(std::mem::replace(&mut best, better).response.x);
                    radius = f64::min(1.5 * radius, 0.3);
                }
                None => radius *= 0.75_f64.powf(1.0 / size as f64),
            }
        }
        Ok(best)
    }
}

/// The mean outcome, less penalties for its spread, for likely violations and for the chance of no
/// response.
fn score(response: &Response, sampled: &SampledOutcomes, risk_cost: f64, margin: f64) -> f64 {
    if !response.choice.is_feasible() {
        return response.merit();
    }
    let (mean, sd) = sampled.moments(0);
    let inside = (1..response.leader.len()).map(|index| {
        let (mean, sd) = sampled.moments(index);
        (mean - margin * sd).min(0.0)
    });
    let mut penalty = -PRICE * inside.sum::<f64>();
    if response.leader[1..].iter().all(|value| *value >= -SLACK) {
        let constraints = sampled.0.iter().flat_map(|outcome| &outcome.leader[1..]);
        let violation =
            constraints.map(|value| -value.min(0.0)).sum::<f64>() / sampled.0.len() as f64;
        // A few samples cannot show that there is no risk at all.
        penalty = penalty.min(risk_cost * (sampled.risk() + 1e-3) + VIOLATION_COST * violation);
    }
    mean - CAUTION * sd - penalty - NO_RESPONSE * sampled.share(|outcome| !outcome.responds)
}
