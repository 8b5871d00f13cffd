//! Each of the leader's constraints, where it is decided.

use bilbo_model::SLACK;
use bilbo_space::{Error, Function, Point, snapped};

use super::assessment::{IMPRECISION, INFLATION, SAMPLES, quantile};
use super::{Follower, Response, SampledOutcomes};

/// A constraint binds if its margin is under this many times the lower half of its interval.
const BINDING: f64 = 2.0;
/// Samples stray by up to this many of a model's sds from a value that was measured exactly.
const ROUNDING_SDS: f64 = 6.0;

/// One of the leader's constraints at one choice, in its own units. It holds at 0 or more.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Margin {
    /// The constraint.
    pub constraint: Function,
    /// Its value, and the ends of a 95% interval.
    pub value: [f64; 3],
    /// Whether the choice lies at its limit, apart from a margin for doubt.
    pub binds: bool,
    /// The chance that it is broken.
    pub risk: f64,
    /// Where it is decided: at the response, or at a worst case.
    pub z: Vec<f64>,
}

impl Follower<'_> {
    /// The z of `response` that gives the leader's `term` its value.
    pub(super) fn deciding_z(&self, term: usize, response: &Response) -> Result<Vec<f64>, Error> {
        if let Some((_, own)) =
            self.adversaries.iter().zip(&response.adversaries_responses).find(|own| own.0.0 == term)
        {
            return Ok(own.choice.z.clone());
        }
        let mut least = (f64::INFINITY, &response.choice.z);
        for choice in response
            .optima
            .first()
            .into_iter()
            .chain(response.worst_responses.iter().map(|own| &own.choice))
            .filter(|_| !response.worst_responses.is_empty())
        {
            let value = self.problem.values(
                &self.problem.upper[term..=term],
                [&response.x, &choice.z],
                None,
            )?[0];
            least = if value < least.0 { (value, &choice.z) } else { least };
        }
        Ok(least.1.clone())
    }

    /// Samples for an interval. A constraint that was measured to hold where it is decided is not broken there by a model's rounding.
    pub(super) fn for_interval(
        &self,
        response: &Response,
        count: usize,
    ) -> Result<SampledOutcomes, Error> {
        let mut sampled = self.sampled(response, &self.sampler(count, INFLATION))?;
        for (index, term) in
            self.problem.upper.iter().enumerate().skip(1).filter(|_| !self.has_chance())
        {
            let point =
                Point::new(&response.x, &snapped(self.axes(), &self.deciding_z(index, response)?));
            let Some(measured) =
                term.view().and_then(|own| own.measured(&point)).filter(|own| *own >= -SLACK)
            else {
                continue;
            };
            let rounding = ROUNDING_SDS * term.sd(&point.coordinates())?
                + (response.leader[index] - measured).abs();
            for own in sampled.0.iter_mut().filter(|own| {
                (own.leader[index] - measured).abs() <= rounding.min(10.0 * IMPRECISION)
            }) {
                own.leader[index] = measured;
            }
        }
        Ok(sampled)
    }

    /// One for each of the leader's constraints.
    pub fn margins(&self, response: &Response) -> Result<Vec<Margin>, Error> {
        let (functions, mut all) = (self.functions_of_terms()?, Vec::<Margin>::new());
        if functions.len() == 1 {
            return Ok(all);
        }
        let sampled = self.for_interval(response, SAMPLES)?;
        for (index, constraint) in functions.into_iter().enumerate().skip(1) {
            let (view, term) =
                (self.problem.posterior.view(constraint)?, &self.problem.upper[index]);
            let risk = sampled.share(|own| own.leader[index] < -SLACK);
            // An equality has a term for each side.
            if let Some(first) = all.last_mut().filter(|own| own.constraint == constraint) {
                (first.risk, first.binds) = ((first.risk + risk).min(1.0), true);
                continue;
            }
            let column = || sampled.0.iter().map(|own| own.leader[index] - term.band()).collect();
            let [mean, low, high] = [0.5, 0.025, 0.975].map(|share| quantile(column(), share));
            all.push(Margin {
                constraint,
                value: [mean, low, high].map(|own| view.original(own)),
                binds: mean <= BINDING * (mean - low) + 2.0 * IMPRECISION,
                risk,
                z: snapped(self.axes(), &self.deciding_z(index, response)?),
            });
        }
        Ok(all)
    }
}
