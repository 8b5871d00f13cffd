//! The x whose outcome may be best, by confidence bounds on the outcome itself.
//!
//! Under chance no single row decides an outcome. So the bounds are on the summed-up values, as in V-UCB and CV-UCB
//! (Nguyen et al., ICML 2021 and NeurIPS 2021).

use bilbo_space::{Error, distance, key, sobol, stream, varying};
use rand::RngExt;
use rayon::prelude::*;

use super::{LEADER, Leader};
use crate::moves::{scatter, step};
use crate::outcome::{Breadth, Response};
use crate::row::RowSummary;

const SAMPLES: usize = 16;
/// Fresh x, and then generations of random steps from the best, at the usual effort.
const FRESH: usize = 12;
const GENERATIONS: usize = 3;
const CHILDREN: usize = 5;

/// An x with the doubt about its outcome.
#[derive(Clone)]
pub struct Promise {
    pub response: Response,
    /// For F and each of the leader's constraints: the mean and sd of its samples.
    pub moments: Vec<(f64, f64)>,
    /// Whether the follower responds in any sample.
    pub may_respond: bool,
}

impl Promise {
    /// The summed shortfalls of the constraints' upper bounds, as a number up to 0.
    pub fn shortfall(&self, sqrt_beta: f64) -> f64 {
        let broken = self.moments[1..]
            .iter()
            .map(|(mean, sd)| (mean + sqrt_beta * sd + bilbo_model::SLACK).min(0.0));
        if self.may_respond { broken.sum() } else { -self.response.choice.shortfall }
    }

    pub fn upper_bound(&self, sqrt_beta: f64) -> f64 {
        self.moments[0].0 + sqrt_beta * self.moments[0].1
    }
}

impl Leader<'_> {
    /// The doubt about one outcome. It is the models' alone, since more evaluations would not add cases.
    pub fn promise(&self, response: Response, sqrt_beta: f64) -> Result<Promise, Error> {
        // Wider bounds must reach other basins and feasible sets, so the samples widen with them.
        let inflation = (0.5 * sqrt_beta).max(1.0);
        let mut sampler = self.follower.sampler(SAMPLES, inflation);
        sampler.counts_cases = false;
        let sampled = self.follower.sampled(&response, &sampler)?;
        let moments = (0..response.leader.len()).map(|term| {
            let (mean, sd) = sampled.moments(term);
            (response.leader[term] + (mean - response.leader[term]) / inflation, sd / inflation)
        });
        let may_respond = response.choice.is_feasible() || sampled.share(|own| own.responds) > 0.0;
        Ok(Promise { moments: moments.collect(), may_respond, response })
    }

    /// Some x by falling upper bounds, with those that may be feasible first. At an `effort` of 0, they are only the `starts`.
    pub fn most_promising(
        &self,
        starts: &[RowSummary],
        sqrt_beta: f64,
        effort: usize,
    ) -> Result<Vec<Promise>, Error> {
        let (axes, mut rng, mut pool) =
            (self.axes(), stream(self.seed, [LEADER, 3, 0]), Vec::<Promise>::new());
        let mut due = Vec::from_iter(
            starts.iter().map(|own| (own.x.clone(), vec![own.estimates.selected.clone()])),
        );
        let size = varying(axes).count().clamp(2, 6);
        for index in 0..FRESH * effort * size / 2 {
            let mut x = Vec::new();
            if index % 3 == 0 {
                scatter(axes, &mut rng, &mut x)
            } else {
                x = sobol(axes, index, self.seed as u32)
            }
            due.push((x, Vec::new()));
        }
        let mut seen = std::collections::HashSet::new();
        for _ in 0..=GENERATIONS * effort {
            let new = due
                .drain(..)
                .map(|(x, hints)| (self.projected(&x), hints))
                .filter(|own| seen.insert(key(&own.0)));
            let promise = |(x, hints): (Vec<f64>, Vec<Vec<f64>>)| {
                self.promise(self.follower.respond(&x, &hints, Breadth::Starts(2))?, sqrt_beta)
            };
            pool.extend(
                Vec::from_iter(new).into_par_iter().map(promise).collect::<Result<Vec<_>, _>>()?,
            );
            let rank = |own: &Promise| {
                (own.may_respond, own.shortfall(sqrt_beta), own.upper_bound(sqrt_beta))
            };
            pool.sort_by(|a, b| {
                let (a, b) = (rank(a), rank(b));
                b.0.cmp(&a.0).then(b.1.total_cmp(&a.1)).then(b.2.total_cmp(&a.2))
            });
            let elsewhere =
                pool.iter().find(|own| distance(&own.response.x, &pool[0].response.x) > 0.1);
            for Promise { response, .. } in
                [pool.first(), elsewhere, pool.first()].into_iter().flatten().cycle().take(CHILDREN)
            {
                let mut x = Vec::new();
                step(axes, &response.x, rng.random_range(-4.0..-1.0_f64).exp(), &mut rng, &mut x);
                due.push((x, response.hints()));
            }
        }
        Ok(pool)
    }
}
