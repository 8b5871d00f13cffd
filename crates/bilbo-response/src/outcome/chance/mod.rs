//! The outcome when uncertain variables are drawn after the leader has chosen, or outputs are random.
//!
//! Each of the [cases] has its own response, for whatever kind of follower, and [statistics] reduce them. So a search sees
//! one value for each x, as it does without chance. [`doubt`] samples those values, and [`lessons`] finds the cases that would
//! teach most about them.

mod cases;
mod doubt;
mod lessons;
mod spread;
mod statistics;

use std::sync::Arc;

use bilbo_model::{Scatter, UNDEFINED, View};
use bilbo_space::{Error, Function, Quantity, Shared, Statistic, distance, normal_quantile};
use cases::{Cases, Draw};
pub use lessons::Lesson;
use rayon::prelude::*;
use smallvec::{SmallVec, smallvec};
pub use spread::Spread;

use super::{Breadth, Follower, Response};
use crate::levels::Levels;
use crate::surrogate_problem::Term;

/// The cases of a search, with a follower. With none, they are twice as many.
const CASES: usize = 32;
/// A tail with a smaller share than this has cases of its own.
const TAIL: f64 = 0.25;
/// The follower may lack a response in this share of cases, or in less if some statistic has a smaller tail.
const NO_RESPONSE: f64 = 1e-3;
/// An evaluator may fail in this share of cases.
const FAILING: f64 = 0.05;
/// The follower's choices are searched widely in one case in this many. The others start from the nearest of those.
const WIDELY_EVERY: usize = 16;
/// The sets of cases that are always there: the median alone, and the whole distribution.
const MEDIAN: usize = 0;
const WHOLE: usize = 1;

pub(super) struct Chance<'a> {
    sums: Vec<Sum<'a>>,
    sets: Vec<Cases>,
    /// For each of the leader's terms, its formula of statistics if it has one.
    formulas: Vec<Option<Shared>>,
    /// Each random output, by its number.
    scatters: Vec<(usize, Scatter<'a>)>,
    /// The share of cases in which the follower may lack a response.
    allowed: f64,
}

/// One statistic that one of the leader's terms needs.
#[derive(Clone, Copy)]
struct Sum<'a> {
    term: usize,
    of: View<'a>,
    statistic: Statistic,
    /// Its number among the problem's statistics. A term that has none counts by its own mean, without any scatter.
    number: Option<usize>,
    set: usize,
}

/// What one sum comes to at one x.
pub(crate) struct Summed {
    cases: Vec<Seen>,
    /// In the quantity's own units.
    values: Vec<f64>,
    value: f64,
}

/// The models' means in one case.
#[derive(Clone)]
struct Seen {
    point: Vec<f64>,
    /// For each output that the quantity uses: its mean, its scatter in this case, and the relative error of that.
    outputs: SmallVec<[[f64; 3]; 2]>,
}

impl Sum<'_> {
    /// The quantity in its own units, once `change` is added to each output. It is NaN where a formula is not defined.
    fn value(&self, seen: &Seen, change: impl Fn(usize) -> f64) -> f64 {
        let output = |output: usize| {
            let place = self.of.links().iter().position(|link| link.output == output).unwrap_or(0);
            seen.outputs[place][0] + seen.outputs[place][1] + change(place)
        };
        let standard = self.of.given([&seen.point, &[]], output);
        if standard == self.of.of(UNDEFINED) { f64::NAN } else { self.of.original(standard) }
    }
}

impl<'a> Follower<'a> {
    pub(crate) fn has_chance(&self) -> bool {
        self.chance.is_some()
    }

    /// How many times the work of one response an outcome takes, roughly.
    pub(crate) fn cost_of_outcome(&self) -> usize {
        self.chance.as_ref().map_or(1, |own| own.sets[WHOLE].weights.len())
    }

    /// The same follower with `factor` times as many cases, whose tails are sampled as suits `x`. Without chance it is unchanged.
    pub fn with_cases(&self, x: &[f64], factor: usize) -> Result<Self, Error> {
        let (posterior, one_case) = (self.problem.posterior, Self { chance: None, ..self.clone() });
        if !posterior.is_summed_up {
            return Ok(one_case);
        }
        let (description, mut chance) = (&posterior.description, one_case.sums()?);
        let (uncertain, count) =
            (description.uncertain(), factor * if self.is_absent() { 2 * CASES } else { CASES });
        let draw = Draw {
            uncertain,
            random_outputs: chance.scatters.len(),
            count,
            scramble: self.seed as u32,
        };
        let listed = draw.listed();
        let is_listed = listed.is_some();
        chance.sets = vec![Cases::median(uncertain), listed.unwrap_or_else(|| draw.around(&[]))];
        let mut median = None;
        for number in 0..chance.sums.len() {
            let sum = chance.sums[number];
            if matches!(sum.statistic, Statistic::Mean | Statistic::Sd) {
                continue;
            }
            let median = match &median {
                Some(median) => median,
                None => median.insert(one_case.respond(
                    &description.in_case(x, uncertain.median()),
                    &[],
                    Breadth::Starts(2),
                )?),
            };
            let (side, tail) = one_case.tail(&chance, sum, median)?;
            chance.allowed = chance.allowed.min(tail);
            if tail < TAIL && !is_listed {
                let cases = one_case.cases_of_tail(&chance, sum, median, draw, (side, tail))?;
                chance.sums[number].set = chance.sets.len();
                chance.sets.push(cases);
            }
        }
        Ok(Self { chance: Some(Arc::new(chance)), ..one_case })
    }

    /// The same at the x of `response`, with that response worked out again.
    pub fn more_precisely(
        &self,
        response: Response,
        factor: usize,
    ) -> Result<(Self, Response), Error> {
        let precise = self.with_cases(&response.x, factor)?;
        let response = if self.chance.is_some() {
            precise.respond(&response.x, &response.hints(), super::THOROUGH)?
        } else {
            response
        };
        Ok((precise, response))
    }

    fn is_absent(&self) -> bool {
        self.problem.posterior.description.space().lower_size() == Some(1)
            && self.problem.lower.len() == 1
    }

    /// What the leader's terms need, with no cases yet.
    fn sums(&self) -> Result<Chance<'a>, Error> {
        let posterior = self.problem.posterior;
        let (description, mut sums, mut formulas) =
            (&posterior.description, Vec::new(), Vec::new());
        let uncertain = description.uncertain().median().len();
        let uncertain =
            description.space().upper().len() - uncertain..description.space().upper().len();
        for &function in description.functions().iter().filter(|own| !own.is_lower_level()) {
            let entry = description.entry(function.into())?;
            let is_certain = |own: &Shared| {
                own.0.uses().is_empty()
                    && !own.0.involves_follower()
                    && !uncertain.clone().any(|axis| own.0.involves(axis))
            };
            let set = if uncertain.is_empty() || entry.formula().is_some_and(is_certain) {
                MEDIAN
            } else {
                WHOLE
            };
            for side in posterior.sides(function)? {
                let term = formulas.len();
                formulas.push(entry.summary.clone());
                let Some(summary) = &entry.summary else {
                    sums.push(Sum {
                        term,
                        of: side,
                        statistic: Statistic::Mean,
                        number: None,
                        set,
                    });
                    continue;
                };
                for used in summary.0.uses() {
                    let (statistic, of) = description.statistic(*used);
                    let number =
                        if let Quantity::Statistic(number) = *used { Some(number) } else { None };
                    sums.push(Sum { term, of: posterior.view(of)?, statistic, number, set: WHOLE });
                }
            }
        }
        let random = description.entries().iter().filter(|entry| entry.random);
        let random = random.filter_map(|entry| posterior.view(entry.quantity).ok()?.model());
        let scatters = random.map(|(model, link)| (link.output, model.scatter())).collect();
        Ok(Chance { sums, sets: Vec::new(), formulas, scatters, allowed: NO_RESPONSE })
    }

    /// Whether the greatest values decide a statistic (1) or the least (-1), and their share.
    fn tail(&self, chance: &Chance, sum: Sum, median: &Response) -> Result<(f64, f64), Error> {
        let below = match sum.statistic {
            Statistic::MeanOfLeast(share) => return Ok((-1.0, share)),
            Statistic::MeanOfGreatest(share) => return Ok((1.0, share)),
            Statistic::Quantile(share) => share,
            _ => {
                let responses = self.responses(median, &chance.sets[WHOLE], Breadth::Local)?;
                (1.0 - self.summed(chance, sum, median, &responses)?.0.value)
                    .clamp(NO_RESPONSE, 1.0 - NO_RESPONSE)
            }
        };
        Ok(if below <= 0.5 { (-1.0, below) } else { (1.0, 1.0 - below) })
    }

    fn cases_of_tail(
        &self,
        chance: &Chance,
        sum: Sum,
        median: &Response,
        draw: Draw,
        (side, tail): (f64, f64),
    ) -> Result<Cases, Error> {
        let (description, hints, follower) =
            (&self.problem.posterior.description, median.hints(), self.like(median));
        let value = |point, scatter: &[f64]| {
            Ok::<_, Error>(sum.value(&self.seen(chance, sum, point, scatter)?, |_| 0.0))
        };
        // The order only guides the sample, so the response need not follow.
        let uncertain = &draw.uncertain.sorted_by(|case| {
            value([description.chosen(&median.x), case, &median.choice.z].concat(), &[])
        })?;
        let in_tail = |normals: &[f64]| {
            let x = description.in_case(&median.x, &uncertain.case(normals));
            let response = (!self.is_absent())
                .then(|| follower.respond_in_case(&x, &hints, Breadth::Local))
                .transpose()?;
            let point =
                [x, self.deciding_z(sum.term, response.as_ref().unwrap_or(median))?].concat();
            Ok((side * value(point, &normals[uncertain.sources()..])?).max(f64::MIN))
        };
        let draw = Draw { uncertain, ..draw };
        Ok(draw.around(&draw.design_points(-normal_quantile(tail), in_tail)?))
    }

    /// The outcome at `x`, with the response in the case that `x` names.
    pub(super) fn respond_to_chance(
        &self,
        chance: &Chance,
        x: &[f64],
        hints: &[Vec<f64>],
        breadth: Breadth,
    ) -> Result<Response, Error> {
        let (mut response, mut by_set) = (self.respond_in_case(x, hints, breadth)?, Vec::new());
        for (number, set) in chance.sets.iter().enumerate() {
            let is_used = chance.sums.iter().any(|sum| sum.set == number)
                || (number == WHOLE && self.problem.lower.len() > 1);
            by_set.push(if is_used && number != MEDIAN {
                self.responses(&response, set, breadth)?
            } else {
                Vec::new()
            });
        }
        let mut sums = Vec::new();
        let mut undefined = vec![false; chance.formulas.len()];
        for sum in &chance.sums {
            let (summed, share) = self.summed(chance, *sum, &response, &by_set[sum.set])?;
            undefined[sum.term] |= share > chance.allowed;
            sums.push(summed);
        }
        let point = [x, &response.choice.z].concat();
        for (term, is_undefined) in undefined.into_iter().enumerate() {
            let value = self.term(chance, term, &point, |sum| sums[sum].value);
            if chance.sums.iter().any(|sum| sum.term == term && sum.set != MEDIAN) {
                response.leader[term] = if is_undefined { UNDEFINED } else { value };
            }
        }
        for (term, value) in self.problem.upper.iter().zip(&mut response.leader) {
            let Term::Working(failures, margins) = term else { continue };
            let (description, cases) = (&self.problem.posterior.description, &chance.sets[WHOLE]);
            let points = cases
                .coordinates
                .iter()
                .map(|case| [description.chosen(x), case, &response.choice.z].concat());
            let margins = margins(failures, rows(&Vec::from_iter(points)).view())?;
            *value = cases.weighted(&margins).reduce(Statistic::Quantile(FAILING));
        }
        for (responses, set) in by_set.iter().zip(&chance.sets) {
            let lacking =
                || responses.iter().zip(&set.weights).filter(|(own, _)| !own.choice.is_feasible());
            let hardest = lacking()
                .map(|own| own.0)
                .max_by(|a, b| a.choice.shortfall.total_cmp(&b.choice.shortfall));
            if let Some(own) = hardest.filter(|own| {
                lacking().map(|own| own.1).sum::<f64>() > chance.allowed
                    && own.choice.shortfall > response.choice.shortfall
            }) {
                (response.choice.shortfall, response.hardest) =
                    (own.choice.shortfall, Some(own.x.clone()));
            }
        }
        Ok(Response { sums: sums.into(), ..response })
    }

    /// The follower for other cases. Looking for ties would take most of their time, so it does that only if ties are
    /// expected: by the problem, or by the `median` case.
    fn like(&self, median: &Response) -> Self {
        let has_ties = median.is_tied()
            || self.is_pessimistic()
            || self.has_epsilon()
            || self.is_game()
            || !self.has_continuous_z();
        Self { breaks_ties: has_ties, ..self.clone() }
    }

    /// The response in each of `cases`. There are none if it is always that of the `median`.
    fn responses(
        &self,
        median: &Response,
        cases: &Cases,
        breadth: Breadth,
    ) -> Result<Vec<Response>, Error> {
        let (description, hints, all) =
            (&self.problem.posterior.description, median.hints(), &cases.coordinates);
        if self.is_absent() || description.uncertain().sources() == 0 {
            return Ok(Vec::new());
        }
        let follower = self.like(median);
        let respond = |case: &[f64], hints: &[Vec<f64>], breadth| {
            follower.respond_in_case(&description.in_case(&median.x, case), hints, breadth)
        };
        let wide = if breadth == Breadth::Local {
            0
        } else {
            (all.len() / WIDELY_EVERY).max(4).min(all.len())
        };
        let mut responses = all[..wide]
            .par_iter()
            .map(|case| respond(case, &hints, breadth))
            .collect::<Result<Vec<_>, _>>()?;
        let from_nearest = |case: &Vec<f64>| {
            let nearest = (0..wide)
                .min_by(|a, b| distance(&all[*a], case).total_cmp(&distance(&all[*b], case)));
            respond(
                case,
                &nearest.map_or(hints.clone(), |own| responses[own].hints()),
                Breadth::Local,
            )
        };
        let rest = all[wide..]
            .par_iter()
            .with_min_len(CASES)
            .map(from_nearest)
            .collect::<Result<Vec<_>, _>>()?;
        responses.extend(rest);
        Ok(responses)
    }

    fn seen(
        &self,
        chance: &Chance,
        sum: Sum,
        point: Vec<f64>,
        scatter: &[f64],
    ) -> Result<Seen, Error> {
        let (mut gradient, mut outputs): (SmallVec<[f64; 16]>, _) =
            (smallvec![0.0; point.len()], SmallVec::new());
        for link in sum.of.links() {
            let mean = self.problem.posterior.models[link.output]
                .surrogate()
                .mean_and_gradient(&point, &mut gradient)?;
            let random = chance
                .scatters
                .iter()
                .zip(scatter)
                .find(|(own, _)| own.0 == link.output && sum.number.is_some());
            let ((sd, error), sds) =
                random.map_or(((0.0, 0.0), 0.0), |(own, sds)| (own.1.at(&point), *sds));
            outputs.push([mean, sd * sds, error]);
        }
        Ok(Seen { point, outputs })
    }

    /// One sum over its cases, and the share of those in which its quantity is not defined.
    fn summed(
        &self,
        chance: &Chance,
        sum: Sum,
        median: &Response,
        responses: &[Response],
    ) -> Result<(Summed, f64), Error> {
        let (description, set, usual_z) = (
            &self.problem.posterior.description,
            &chance.sets[sum.set],
            self.deciding_z(sum.term, median)?,
        );
        // With no uncertain variable, the cases differ only in their scatter.
        let shared = (description.uncertain().sources() == 0)
            .then(|| {
                self.seen(
                    chance,
                    sum,
                    [&median.x[..], &usual_z].concat(),
                    &vec![1.0; chance.scatters.len()],
                )
            })
            .transpose()?;
        let seen = |index: usize| {
            if let Some(mut seen) = shared.clone() {
                for (link, own) in sum.of.links().iter().zip(&mut seen.outputs) {
                    let random = chance
                        .scatters
                        .iter()
                        .zip(&set.scatters[index])
                        .find(|(own, _)| own.0 == link.output);
                    own[1] *= random.map_or(0.0, |own| *own.1);
                }
                return Ok(seen);
            }
            let z = responses.get(index).map(|own| self.deciding_z(sum.term, own)).transpose()?;
            let point = [
                description.chosen(&median.x),
                &set.coordinates[index],
                z.as_ref().unwrap_or(&usual_z),
            ]
            .concat();
            self.seen(chance, sum, point, &set.scatters[index])
        };
        let cases = (0..set.weights.len()).map(seen).collect::<Result<Vec<_>, Error>>()?;
        let mut values = Vec::from_iter(cases.iter().map(|own| sum.value(own, |_| 0.0)));
        let (usual, mut undefined) =
            (values.iter().copied().find(|own| own.is_finite()).unwrap_or(0.0), 0.0);
        for (value, weight) in values.iter_mut().zip(&set.weights).filter(|own| !own.0.is_finite())
        {
            (*value, undefined) = (usual, undefined + weight);
        }
        Ok((
            Summed { value: set.weighted(&values).reduce(sum.statistic), cases, values },
            undefined,
        ))
    }

    /// One of the leader's terms in standard units, given the `value` of each sum by its index.
    fn term(
        &self,
        chance: &Chance,
        term: usize,
        point: &[f64],
        value: impl Fn(usize) -> f64,
    ) -> f64 {
        let own = (0..chance.sums.len()).filter(|sum| chance.sums[*sum].term == term).map(value);
        let inputs = SmallVec::<[f64; 16]>::from_iter(point.iter().copied().chain(own));
        let value =
            chance.formulas[term].as_ref().map_or(inputs[point.len()], |own| own.0.value(&inputs));
        self.problem.upper[term].view().map_or(value, |view| view.standard(value))
    }

    /// F and the leader's constraints, one for each of its first terms.
    pub fn functions_of_terms(&self) -> Result<Vec<Function>, Error> {
        let (posterior, mut all) = (self.problem.posterior, Vec::new());
        for &function in
            posterior.description.functions().iter().filter(|own| !own.is_lower_level())
        {
            all.extend(posterior.sides(function)?.map(|_| function));
        }
        Ok(all)
    }
}

fn rows(points: &[impl AsRef<[f64]>]) -> ndarray::Array2<f64> {
    ndarray::Array2::from_shape_fn((points.len(), points[0].as_ref().len()), |(row, axis)| {
        points[row].as_ref()[axis]
    })
}
