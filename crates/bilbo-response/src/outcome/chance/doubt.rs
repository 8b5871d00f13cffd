//! The doubt about an outcome that is summed up over chance.
//!
//! It has four parts. The outputs are sampled jointly at a few *knots* among the cases that matter, and each other case
//! follows its nearest knot. The follower responds afresh at some of those knots. The size of any scatter is itself an
//! estimate. And there are only so many cases.

use bilbo_gp::Prediction;
use bilbo_solve::root;
use bilbo_space::{Error, Statistic, distance};
use ndarray::s;
use rayon::prelude::*;

use super::{Chance, Sum, Summed, rows};
use crate::levels::Levels;
use crate::outcome::sampled::{MAX_KNOTS, SampledOutcome};
use crate::outcome::{Breadth, Follower, Response, Sampler};
use crate::surrogate_problem::normals;

/// The cases of one sum that matter most.
pub(super) struct Knots {
    /// For each output that the quantity uses, its prediction in every case.
    pub outputs: Vec<Prediction>,
    /// Each case's part in the statistic.
    pub influences: Vec<f64>,
}

impl Knots {
    /// `count` cases, each drawn in proportion to its influence. One may come several times.
    pub(super) fn resampled(&self, count: usize) -> Vec<usize> {
        let (mut drawn, mut sum) = (Vec::new(), 0.0);
        for (case, influence) in self.influences.iter().enumerate() {
            sum += influence * count as f64;
            while drawn.len() < count && drawn.len() as f64 + 0.5 < sum {
                drawn.push(case);
            }
        }
        drawn
    }

    /// The same, with each point once.
    pub(super) fn distinct(&self, summed: &Summed, count: usize) -> Vec<usize> {
        let mut drawn = self.resampled(count);
        drawn.dedup_by(|a, b| summed.cases[*a].point == summed.cases[*b].point);
        drawn
    }
}

impl Follower<'_> {
    pub(super) fn knots_of(
        &self,
        chance: &Chance,
        sum: Sum,
        summed: &Summed,
    ) -> Result<Knots, Error> {
        let models = &self.problem.posterior.models;
        let points = rows(&Vec::from_iter(summed.cases.iter().map(|own| &own.point)));
        let outputs = sum
            .of
            .links()
            .iter()
            .map(|link| models[link.output].surrogate().predict(points.view()));
        let outputs = outputs.collect::<Result<Vec<_>, _>>()?;
        if outputs.iter().any(|own| own.variance.len() != points.nrows()) {
            return Err(Error::Model("it must predict each point".into()));
        }
        let sd = |case: usize| {
            let moved = |own: usize| {
                sum.value(&summed.cases[case], |place| {
                    f64::from(place == own) * outputs[own].variance[case].sqrt()
                })
            };
            (0..outputs.len())
                .map(|own| (moved(own) - summed.values[case]).abs().max(0.0))
                .fold(0.0, f64::hypot)
        };
        let sds = Vec::from_iter((0..points.nrows()).map(sd));
        Ok(Knots {
            influences: chance.sets[sum.set]
                .weighted(&summed.values)
                .influences(sum.statistic, &sds),
            outputs,
        })
    }

    /// Whether the follower's problem rests on this output.
    pub(super) fn depends_on(&self, output: usize) -> bool {
        let posterior = self.problem.posterior;
        let mut views =
            posterior.description.followers_quantities().flat_map(|own| posterior.view(own));
        views.any(|view| view.links().iter().any(|link| link.output == output))
    }

    /// Each of `statistics` of one sum's quantity, in each sample. Only the outputs that `moves` accepts are sampled.
    pub(super) fn sampled_statistics(
        &self,
        (chance, number): (&Chance, usize),
        (summed, knots): (&Summed, &Knots),
        statistics: &[Statistic],
        sampler: &Sampler,
        moves: impl Fn(usize) -> bool,
    ) -> Result<Vec<Vec<f64>>, Error> {
        let (sum, count) = (chance.sums[number], sampler.count);
        let (set, at) = (
            &chance.sets[sum.set],
            knots.distinct(summed, (summed.cases.len() / 4).clamp(16, MAX_KNOTS)),
        );
        let points = rows(&Vec::from_iter(at.iter().map(|case| &summed.cases[*case].point)));
        let gap = |case: usize, knot: usize| {
            distance(&summed.cases[case].point, &summed.cases[at[knot]].point)
        };
        let nearest = |case| {
            (0..at.len())
                .map(|knot| (knot, gap(case, knot)))
                .min_by(|a, b| a.1.total_cmp(&b.1))
                .map_or(0, |own| own.0)
        };
        let (nearest, mut deviations) =
            (Vec::from_iter((0..summed.cases.len()).map(nearest)), Vec::new());
        for link in sum.of.links() {
            let covariance =
                self.problem.posterior.models[link.output].surrogate().covariance(points.view())?;
            let mut factor = root(&covariance, 1e-13);
            for (mut row, variance) in factor.rows_mut().into_iter().zip(covariance.diag()) {
                row *=
                    f64::from(moves(link.output)) * sampler.inflation / variance.max(1e-300).sqrt();
            }
            deviations
                .push(sampler.normals[link.output].slice(s![.., ..at.len()]).dot(&factor.t()));
        }
        let sds = Vec::from_iter(
            knots
                .outputs
                .iter()
                .map(|own| Vec::from_iter(own.variance.iter().map(|own| own.sqrt()))),
        );
        let others = normals(self.seed.wrapping_add(1 + number as u64), 1, 1 + sds.len(), count)
            .remove(0)
            * sampler.inflation;
        let errors = statistics
            .iter()
            .map(|own| if sampler.counts_cases { set.error(&summed.values, *own) } else { 0.0 });
        let errors = Vec::from_iter(errors);
        let sample = |index: usize| {
            let value = |(case, seen): (usize, &super::Seen)| {
                let change = |place: usize| {
                    let [_, scatter, error] = seen.outputs[place];
                    let rescaled = if error > 0.0 {
                        scatter * (error * others[[index, 1 + place]]).exp_m1()
                    } else {
                        0.0
                    };
                    sds[place][case] * deviations[place][[index, nearest[case]]] + rescaled
                };
                Some(sum.value(seen, change))
                    .filter(|own| own.is_finite())
                    .unwrap_or(summed.values[case])
            };
            let values = Vec::from_iter(summed.cases.iter().enumerate().map(value));
            let each = statistics.iter().zip(&errors);
            each.map(|(own, error)| set.weighted(&values).reduce(*own) + error * others[[index, 0]])
                .collect()
        };
        Ok((0..count).into_par_iter().with_min_len(32).map(sample).collect())
    }

    /// What the follower's own models add to the doubt, in the case that `x` names. The values are changes.
    pub(super) fn sampled_responses(
        &self,
        x: &[f64],
        z: &[f64],
        sampler: &Sampler,
    ) -> Result<Vec<SampledOutcome>, Error> {
        let own = |(output, normals): (usize, &ndarray::Array2<f64>)| {
            normals * f64::from(self.depends_on(output))
        };
        let sampler =
            Sampler { normals: sampler.normals.iter().enumerate().map(own).collect(), ..*sampler };
        let response = self.respond_in_case(x, &[z.to_vec()], Breadth::Starts(2))?;
        let mut outcomes = self.sampled_in_case(&response, &sampler)?.0;
        for SampledOutcome { leader, untied, .. } in &mut outcomes {
            *untied -= leader[0];
            let each = leader.iter_mut().zip(&response.leader).zip(&self.problem.upper);
            each.for_each(|((own, mean), term)| *own -= mean + term.band());
        }
        Ok(outcomes)
    }

    /// The same, averaged over the cases that matter to one sum.
    pub(super) fn sampled_responses_of(
        &self,
        summed: &Summed,
        knots: &Knots,
        sampler: &Sampler,
    ) -> Result<Vec<(f64, Vec<SampledOutcome>)>, Error> {
        let is_known = self.problem.posterior.knows_follower();
        let drawn = if is_known {
            Vec::new()
        } else {
            knots.resampled((summed.cases.len() / 32).clamp(2, 12))
        };
        let same =
            Vec::from_iter(drawn.chunk_by(|a, b| summed.cases[*a].point == summed.cases[*b].point));
        let sampled = |same: &[usize]| {
            let point =
                self.problem.posterior.description.space().split(&summed.cases[same[0]].point);
            Ok((
                same.len() as f64 / drawn.len() as f64,
                self.sampled_responses(&point.x, &point.z, sampler)?,
            ))
        };
        same.into_par_iter().map(sampled).collect()
    }

    pub(in crate::outcome) fn sampled_over_chance(
        &self,
        chance: &Chance,
        response: &Response,
        sampler: &Sampler,
    ) -> Result<Vec<SampledOutcome>, Error> {
        let (mut statistics, mut responses) = (Vec::new(), Vec::new());
        for (number, (sum, summed)) in chance.sums.iter().zip(&*response.sums).enumerate() {
            let knots = self.knots_of(chance, *sum, summed)?;
            let moves = |output| !self.depends_on(output);
            statistics.push(self.sampled_statistics(
                (chance, number),
                (summed, &knots),
                &[sum.statistic],
                sampler,
                moves,
            )?);
            let is_certain = sum.set == super::MEDIAN
                && sum.of.is_known()
                && self.problem.posterior.description.uncertain().sources() > 0;
            let share = chance.sums.iter().filter(|other| other.term == sum.term).count() as f64;
            let own = if is_certain {
                Vec::new()
            } else {
                self.like(response).sampled_responses_of(summed, &knots, sampler)?
            };
            responses.extend(own.into_iter().map(|(weight, all)| (sum.term, weight / share, all)));
        }
        // With a weight of 0, this case only says whether the follower responds.
        let hardest = response.hardest.as_ref().unwrap_or(&response.x);
        if self.problem.lower.len() > 1 || self.is_game() {
            responses.push((0, 0.0, self.sampled_responses(hardest, &response.choice.z, sampler)?));
        }
        let point = [&response.x[..], &response.choice.z].concat();
        let outcome = |index: usize| {
            let (mut leader, mut untied, mut responds) = (response.leader.clone(), 0.0, true);
            for (term, value) in leader.iter_mut().enumerate().take(chance.formulas.len()) {
                let [sampled, expected] = [true, false].map(|is_sampled| {
                    self.term(chance, term, &point, |sum| {
                        if is_sampled {
                            statistics[sum][index][0]
                        } else {
                            response.sums[sum].value
                        }
                    })
                });
                *value += sampled - expected + self.problem.upper[term].band();
            }
            for (term, weight, all) in &responses {
                let own = &all[index % all.len()];
                leader[*term] += weight * own.leader[*term];
                untied += f64::from(*term == 0) * weight * own.untied;
                responds &= own.responds;
            }
            SampledOutcome { untied: leader[0] + untied, leader, responds }
        };
        Ok((0..sampler.count).map(outcome).collect())
    }
}
