//! The leader's decision: the x whose real outcome is best, all doubts considered.
//!
//! The search first finds the best x if the means are right. Such an x tends to lie right at a
//! jump, or at the edge of where the follower can respond. So each is then moved to where draws from
//! the posterior turn out best, which is the safe side, by a margin as wide as the doubt.

mod ascent;
mod outcome;

use std::collections::HashSet;

pub use ascent::ascend;
use bilbo_space::{
    Axis, Error, Point, distance, extend, key, nth, scatter, size, snapped, sobol, step, stream,
};
pub use outcome::{Assessment, IMPRECISION};
use rand::RngExt;
use rayon::prelude::*;

use crate::follower::{Breadth, Follower, Response, SampledOutcomes, Sampler, THOROUGH};
use crate::row::RowSummary;
use crate::surrogate_problem::PRICE;

/// Names this module's random streams.
const LEADER: usize = usize::MAX - 3;
/// The most steps of one climb.
const STEPS: usize = 25;
/// What it costs if the follower has no response, in output scales.
const NO_RESPONSE: f64 = 3.0;
/// The weight of the wide draws. It buys a wider margin where that is cheap.
const OVERCONFIDENCE: f64 = 0.03;
/// The sds of its outcome that an x forfeits. The best-looking x is where the models err in its favour.
const CAUTION: f64 = 0.5;
/// The sds by which the answer stays inside the leader's constraints, if it can.
const LEADERS_MARGIN: f64 = 1.5;
/// The same for the follower's feasible set. Nothing is worse than no response.
const FOLLOWERS_MARGIN: f64 = 3.0;

/// The x that are looked at for alternatives, and how far apart two must lie: a tenth, less rounding.
const SCANNED: usize = 256;
const APART: f64 = 0.1 - 1e-9;

pub struct Leader<'a> {
    follower: &'a Follower<'a>,
    sampler: Sampler,
    /// A few far wider draws, in case the models are surer than they should be.
    wide: Sampler,
    seed: u64,
}

/// An x with its response, and what the leader makes of it.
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
        Self { follower, sampler, wide: follower.sampler(8, 4.0), seed }
    }

    fn axes(&self) -> &'a [Axis] {
        self.follower.problem.posterior.description.space().upper()
    }

    fn projected(&self, x: &[f64]) -> Vec<f64> {
        self.follower.problem.posterior.domain.projected_x(x)
    }

    /// The best x and its response. `leads` are promising rows, of which there is at least one.
    pub fn decide(&self, leads: &[RowSummary]) -> Result<Response, Error> {
        let respond = |place: &RowSummary| {
            let hints = [place.leads.pick.clone(), place.leads.anchor.clone()];
            self.follower.respond(&place.x, &hints, THOROUGH)
        };
        let mut responses = leads.par_iter().map(respond).collect::<Result<Vec<_>, _>>()?;
        let local_optima = self.local_optima(&responses)?;
        responses.extend(local_optima.iter().map(|optimum| optimum.response.clone()));
        let mut options = responses
            .into_par_iter()
            .map(|r| self.score_by_samples(r))
            .collect::<Result<Vec<_>, _>>()?;
        best_first(&mut options);
        // A peak can only lose by stepping back, so one that is already beaten is left alone.
        for (number, optimum) in local_optima.into_iter().enumerate().take(3) {
            if optimum.score > options[0].score + 1e-5 {
                options.push(self.step_back(optimum.response, number)?);
                best_first(&mut options);
            }
        }
        let score_by_samples =
            |x: &[f64], from: &Response, bar: f64| self.score_nearby(x, from, bar);
        let tries = 12 + 8 * self.axes().len().min(8);
        Ok(self
            .random_search(options.swap_remove(0), 0.03, tries, usize::MAX, score_by_samples)?
            .response)
    }

    /// The sd of F at the response, over a spread of x, if the means are right.
    pub fn outcome_sd(&self) -> Result<f64, Error> {
        let value = |index: usize| {
            let x = self.projected(&sobol(self.axes(), index, self.seed as u32));
            Ok(self.follower.respond(&x, &[], Breadth::Starts(2))?.leader[0])
        };
        let values = (0..32).into_par_iter().map(value).collect::<Result<Vec<f64>, Error>>()?;
        Ok(ndarray::aview1(&values).std(0.0))
    }

    /// Up to `count` of the best x that lie apart from `best` and from each other, with their responses.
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
        let nearest_allowed = |Scored { response, .. }| {
            self.follower.respond(&response.x, &response.hints(), THOROUGH)
        };
        distinct(options, count, APART).into_iter().map(nearest_allowed).collect()
    }

    /// The best x, in different regions, if the means are right.
    fn local_optima(&self, leads: &[Response]) -> Result<Vec<Scored>, Error> {
        let mut starts: Vec<Scored> = leads.iter().cloned().map(scored_by_mean).collect();
        let (axes, mut rng) = (self.axes(), stream(self.seed, [LEADER, 0, 0]));
        if !self.follower.has_continuous_z() && self.follower.problem.free_x.is_empty() {
            return Ok(distinct(starts, 3, 0.0));
        }
        let mut xs = Vec::new();
        for index in 0..if self.follower.is_smooth() { 16 + 16 * axes.len().min(5) } else { 0 } {
            xs.extend(sobol(axes, index, self.seed as u32));
            scatter(axes, &mut rng, &mut xs);
        }
        let mut seen = HashSet::new();
        let xs = xs.chunks_exact(axes.len()).map(|x| self.projected(x));
        let xs: Vec<Vec<f64>> = xs.filter(|x| seen.insert(key(x))).collect();
        let discrete_neighbours =
            xs.par_iter().map(|x| self.follower.respond(x, &[], Breadth::Starts(2)));
        for response in discrete_neighbours.collect::<Result<Vec<_>, _>>()? {
            // A start that breaks a constraint may still be near the best peak.
            let violation = response.leader[1..].iter().map(|value| value.min(0.0)).sum::<f64>();
            let score = response.leader[0] + 3.0 * (violation - response.choice.shortfall);
            starts.push(Scored { response, score });
        }
        let starts = distinct(starts, 4 + 2 * axes.len().min(4), 0.1 * (axes.len() as f64).sqrt());
        let climb = |start: Scored| {
            let start =
                self.follower.respond(&start.response.x, &start.response.hints(), THOROUGH)?;
            let top = ascend(self.follower, &start, None, STEPS)?;
            Ok(scored_by_mean(if top.merit() >= start.merit() { top } else { start }))
        };
        let tops = starts.into_par_iter().map(climb).collect::<Result<_, Error>>()?;
        let rate = |x: &[f64], from: &Response, bar: f64| {
            Ok(self.nearby(x, from, bar)?.map(scored_by_mean))
        };
        let polish =
            |(number, top)| self.random_search(top, 0.05, 30 * axes.len().min(8), number, rate);
        let tops = distinct(tops, 4, 0.05).into_par_iter().enumerate().map(polish);
        Ok(distinct(tops.collect::<Result<_, _>>()?, 4, 0.05))
    }

    /// The response at `x`, near `from`, unless it is plainly worth less than `bar`.
    fn nearby(&self, x: &[f64], from: &Response, bar: f64) -> Result<Option<Response>, Error> {
        let x = &self.projected(x);
        let response = self.follower.respond(x, &from.hints(), Breadth::Local)?;
        Ok(match response.merit() > bar {
            true if self.follower.has_continuous_z() => {
                Some(self.follower.respond(x, &response.hints(), Breadth::Starts(3))?)
            }
            may_beat => may_beat.then_some(response),
        })
    }

    fn score_nearby(&self, x: &[f64], from: &Response, bar: f64) -> Result<Option<Scored>, Error> {
        self.nearby(x, from, bar)?.map(|response| self.score_by_samples(response)).transpose()
    }

    fn score_by_samples(&self, response: Response) -> Result<Scored, Error> {
        let sampled = self.follower.sampled(&response, &self.sampler)?;
        let mut score = score(&response, &sampled);
        if response.choice.is_feasible() {
            let wide = self.follower.sampled(&response, &self.wide)?;
            let lost = (response.leader[0] - wide.moments(0).0).max(0.0);
            score -=
                OVERCONFIDENCE * (lost + NO_RESPONSE * wide.share(|outcome| !outcome.responds));
        }
        Ok(Scored { score, response })
    }

    /// Moves a peak inside its constraints by their margins, and then away from any jump.
    fn step_back(&self, optimum: Response, number: usize) -> Result<Scored, Error> {
        let sampled = self.follower.sampled(&optimum, &self.sampler)?;
        let (problem, point) =
            (&self.follower.problem, [&optimum.x[..], &optimum.choice.z].concat());
        let mut margins = Vec::new();
        for (index, constraint) in problem.upper.iter().enumerate().skip(1) {
            // Doubt about the response counts too, though not that of a jump.
            let sd = sampled.moments(index).1.min(10.0 * constraint.sd(&point)?);
            margins.push(if constraint.band() > 0.0 { 0.0 } else { LEADERS_MARGIN * sd });
        }
        for constraint in &problem.lower[1..] {
            let sds = if constraint.band() > 0.0 { 0.0 } else { FOLLOWERS_MARGIN };
            margins.push(sds * constraint.sd(&point)?);
        }
        let inside =
            self.score_by_samples(ascend(self.follower, &optimum, Some(&margins), STEPS)?)?;
        let mut options = vec![self.score_by_samples(optimum)?, inside];
        best_first(&mut options);
        // How far to go is unknown, so every distance is tried in some direction.
        let (centre, mut rng) =
            (options[0].response.clone(), stream(self.seed, [LEADER, 1, number]));
        let mut radius = 0.2;
        while centre.merit() - options[0].score > 1e-5 && radius > 1e-6 {
            let mut xs = Vec::new();
            for _ in 0..self.axes().len().min(4) {
                let start = xs.len();
                step(self.axes(), &centre.x, radius, &mut rng, &mut xs);
                let ahead = xs[start..].to_vec();
                extend(self.axes(), &centre.x, &ahead, 1.0, &mut xs);
            }
            let (bar, xs) = (options[0].score, xs.par_chunks_exact(self.axes().len()));
            let scored =
                xs.map(|x| self.score_nearby(x, &centre, bar)).collect::<Result<Vec<_>, _>>()?;
            options.extend(scored.into_iter().flatten());
            best_first(&mut options);
            let moved = distance(&options[0].response.x, &centre.x);
            // Far inside the best so far, steps only return to the jump.
            radius = if moved > 10.0 * radius { 0.0 } else { 0.4 * radius };
        }
        let best = options.swap_remove(0);
        let radius = (0.5 * distance(&best.response.x, &centre.x)).max(1e-4);
        let score_by_samples =
            |x: &[f64], from: &Response, bar: f64| self.score_nearby(x, from, bar);
        self.random_search(best, radius, 8 * self.axes().len().min(8), number, score_by_samples)
    }

    /// Random steps from `best`, kept when they score better. They need no smoothness, so they work
    /// at jumps and on discrete axes. `rate` may pass over an x that cannot beat the given score.
    fn random_search(
        &self,
        mut best: Scored,
        mut radius: f64,
        tries: usize,
        number: usize,
        rate: impl Fn(&[f64], &Response, f64) -> Result<Option<Scored>, Error>,
    ) -> Result<Scored, Error> {
        let (axes, mut rng) = (self.axes(), stream(self.seed, [LEADER, 2, number]));
        let (mut seen, mut behind) = (HashSet::from([key(&best.response.x)]), None::<Vec<f64>>);
        for _ in 0..tries {
            let mut x = Vec::new();
            match behind.take() {
                Some(behind) => {
                    extend(axes, &best.response.x, &behind, rng.random_range(0.5..2.0), &mut x)
                }
                None => step(axes, &best.response.x, radius, &mut rng, &mut x),
            }
            let x = snapped(axes, &x);
            let scored =
                if seen.insert(key(&x)) { rate(&x, &best.response, best.score)? } else { None };
            match scored.filter(|scored| scored.score > best.score) {
                Some(better) => {
                    behind = Some(std::mem::replace(&mut best, better).response.x);
                    radius = (1.5 * radius).min(0.3);
                }
                None => radius *= 0.75_f64.powf(1.0 / axes.len().min(8) as f64),
            }
        }
        Ok(best)
    }
}

/// What an x is worth to a leader who must live with the real response.
fn score(response: &Response, sampled: &SampledOutcomes) -> f64 {
    if !response.choice.is_feasible() {
        return response.merit();
    }
    let (mean, sd) = sampled.moments(0);
    let inside = (1..response.leader.len()).map(|index| {
        let (mean, sd) = sampled.moments(index);
        (mean - LEADERS_MARGIN * sd).min(0.0)
    });
    mean - CAUTION * sd + PRICE * inside.sum::<f64>()
        - NO_RESPONSE * sampled.share(|outcome| !outcome.responds)
}
