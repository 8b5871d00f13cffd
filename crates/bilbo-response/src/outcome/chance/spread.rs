//! How the quantity of each statistic is distributed at one choice, and which uncertain variable spreads it.

use bilbo_space::{Error, Statistic, normal_sobol};

use super::{Chance, Sum, WHOLE};
use crate::outcome::assessment::{INFLATION, quantile};
use crate::outcome::{Breadth, Follower, Response};

const SAMPLES: usize = 200;
/// The pairs of cases that go into the Sobol indices.
const PAIRS: usize = 256;

/// One [statistic](bilbo_space::Description::with_statistic) at one choice of the leader's, in its quantity's own units.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Spread {
    /// Its number.
    pub statistic: usize,
    /// Its value, and the ends of a 95% interval.
    pub value: [f64; 3],
    /// The same for the chance that its quantity is 0 or more.
    pub probability: [f64; 3],
    /// Pairs of a value and the chance that the quantity stays under it, in rising order.
    pub distribution: Vec<(f64, f64)>,
    /// For each uncertain variable, its total Sobol index: the share of the quantity's variance that it has a part in.
    pub shares: Vec<f64>,
}

impl Follower<'_> {
    /// One for each statistic that the leader's terms use.
    pub fn spreads(&self, response: &Response) -> Result<Vec<Spread>, Error> {
        let (mut spreads, sampler) = (Vec::<Spread>::new(), self.sampler(SAMPLES, INFLATION));
        let Some(chance) = &self.chance else { return Ok(spreads) };
        let one_case = self.respond_in_case(&response.x, &response.hints(), Breadth::Starts(2))?;
        let whole = self.responses(&one_case, &chance.sets[WHOLE], Breadth::Starts(2))?;
        for (number, (sum, summed)) in chance.sums.iter().zip(&*response.sums).enumerate() {
            let Some(statistic) =
                sum.number.filter(|own| spreads.iter().all(|other| other.statistic != *own))
            else {
                continue;
            };
            let (set, knots, both) = (
                &chance.sets[sum.set],
                self.knots_of(chance, *sum, summed)?,
                [sum.statistic, Statistic::Probability],
            );
            let mut sampled = self.sampled_statistics(
                (chance, number),
                (summed, &knots),
                &both,
                &sampler,
                |output| !self.depends_on(output),
            )?;
            // The doubt about the response is known as a change in the term, which is converted by the term's slope.
            let point = [&response.x[..], &response.choice.z].concat();
            let step =
                1e-4 * if sum.statistic == Statistic::Probability { 1.0 } else { sum.of.scale() };
            let term = |by: f64| {
                self.term(chance, sum.term, &point, |own| {
                    response.sums[own].value + f64::from(own == number) * by
                })
            };
            let (slope, responses) = (
                (term(step) - term(0.0)) / step,
                self.like(response).sampled_responses_of(summed, &knots, &sampler)?,
            );
            let expected = both.map(|own| set.weighted(&summed.values).reduce(own));
            for (index, own) in sampled
                .iter_mut()
                .enumerate()
                .filter(|_| slope.is_normal() && !responses.is_empty())
            {
                let shift = responses
                    .iter()
                    .map(|(weight, all)| weight * all[index % all.len()].leader[sum.term])
                    .sum::<f64>()
                    / slope;
                let shifted = Vec::from_iter(summed.values.iter().map(|value| value + shift));
                let moved = set.weighted(&shifted).reduce(Statistic::Probability) - expected[1];
                (own[0], own[1]) = (
                    own[0] + shift,
                    own[1] + if sum.statistic == Statistic::Probability { shift } else { moved },
                );
            }
            let [value, probability] = [0, 1].map(|which| {
                let [low, high] = [0.025, 0.975]
                    .map(|share| quantile(sampled.iter().map(|own| own[which]).collect(), share));
                let ends = [expected[which], low.min(expected[which]), high.max(expected[which])];
                ends.map(|end| {
                    if both[which] == Statistic::Probability { end.clamp(0.0, 1.0) } else { end }
                })
            });
            let all = self.summed(chance, Sum { set: WHOLE, ..*sum }, &one_case, &whole)?.0.values;
            let shares = (0..100).map(|step| (f64::from(step) + 0.5) / 100.0);
            let distribution = shares.map(|share| {
                (chance.sets[WHOLE].weighted(&all).reduce(Statistic::Quantile(share)), share)
            });
            spreads.push(Spread {
                statistic,
                value,
                probability,
                distribution: distribution.collect(),
                shares: self.shares(chance, *sum, &one_case)?,
            });
        }
        Ok(spreads)
    }

    /// The share of F's variance that each uncertain variable has a part in.
    pub(crate) fn shares_of_outcome(&self, response: &Response) -> Result<Vec<f64>, Error> {
        let Some(chance) = &self.chance else { return Ok(Vec::new()) };
        let of = self.problem.posterior.view(bilbo_space::Function::Upper)?;
        self.shares(
            chance,
            Sum { term: 0, of, statistic: Statistic::Mean, number: Some(0), set: WHOLE },
            response,
        )
    }

    /// By Jansen's estimator (Saltelli et al., Computer Physics Communications, 2010).
    fn shares(&self, chance: &Chance, sum: Sum, median: &Response) -> Result<Vec<f64>, Error> {
        let (description, hints, follower) =
            (&self.problem.posterior.description, median.hints(), self.like(median));
        let (uncertain, random) = (description.uncertain(), chance.scatters.len());
        let value = |case: &[f64], scatter: &[f64]| {
            let response = follower.respond_in_case(
                &description.in_case(&median.x, case),
                &hints,
                Breadth::Local,
            )?;
            let point = [&response.x[..], &self.deciding_z(sum.term, &response)?].concat();
            Ok::<_, Error>(sum.value(&self.seen(chance, sum, point, scatter)?, |_| 0.0))
        };
        let (mut values, mut squares) = (Vec::new(), vec![0.0; uncertain.median().len()]);
        for index in 0..if squares.is_empty() { 0 } else { PAIRS } {
            // A Sobol sequence has only so many axes, so the second case has a sequence of its own, in another order.
            let normals = normal_sobol(uncertain.sources() + random, index, self.seed as u32);
            let other = uncertain.case(&normal_sobol(
                uncertain.sources(),
                index * 157 % PAIRS,
                !self.seed as u32,
            ));
            let (case, scatter) = (uncertain.case(&normals), &normals[uncertain.sources()..]);
            let here = value(&case, scatter)?;
            for (axis, square) in squares.iter_mut().enumerate() {
                let moved = value(
                    &[&case[..axis], &other[axis..=axis], &case[axis + 1..]].concat(),
                    scatter,
                )?;
                *square += (moved - here).powi(2).max(0.0);
            }
            values.extend(Some(here).filter(|own| own.is_finite()));
        }
        let variance = if values.is_empty() { 0.0 } else { ndarray::aview1(&values).var(0.0) };
        // Less than this is only a model's rounding.
        let is_certain = variance.sqrt() <= 1e-4 * sum.of.scale();
        Ok(squares
            .iter()
            .map(|own| {
                if is_certain { 0.0 } else { (0.5 * own / values.len() as f64 / variance).min(1.0) }
            })
            .collect())
    }
}
