//! The distribution of what the leader gets at one x. In each posterior sample the follower's
//! problem is solved again.

use bilbo_model::SLACK;
use bilbo_space::{Error, distance};
use ndarray::Array2;

use super::ties::{Tie, WorstResponse};
use super::{Case, Follower, Reducer, Response};
use crate::row::{Column, Row};
use crate::surrogate_problem::{Aim, Choice, Goal, ROUNDING, Sample, Samples, Term, normals};

pub(super) const MAX_KNOTS: usize = 64;
/// Knots stand this far to each side of a continuous response, so that samples vary in slope and
/// curvature too. Without the inner pair, a slope that is well known at the response would be sampled
/// with the doubt that holds further out.
const STENCIL: [f64; 2] = [0.005, 0.07];
/// Both pairs are used if they take at most this many knots, which leaves room for other optima.
const MAX_STENCIL_KNOTS: usize = 52;
/// Where z is continuous, this many further knots are placed away from the response.
const FAR_KNOTS: usize = 10;

/// The random numbers for some samples.
pub(crate) struct Sampler {
    pub(super) normals: Vec<Array2<f64>>,
    pub(super) count: usize,
    /// Whether the error of summing up only so many cases counts too.
    pub counts_cases: bool,
    /// A factor on each sample's deviation from the mean. Above 1, a few samples reach as far into
    /// the tails as many would.
    pub(super) inflation: f64,
}

/// What the leader gets in one sample.
#[derive(Clone)]
pub(crate) struct SampledOutcome {
    /// F and the leader's constraints, at the response or else at the nearest miss.
    pub leader: Vec<f64>,
    /// F without the help of any tie that favours the leader.
    pub untied: f64,
    pub responds: bool,
}

pub(crate) struct SampledOutcomes(pub Vec<SampledOutcome>);

impl SampledOutcomes {
    /// The chance of no response, or of one that breaks a constraint of the leader's.
    pub fn risk(&self) -> f64 {
        self.share(|outcome| {
            !outcome.responds || outcome.leader[1..].iter().any(|value| *value < -SLACK)
        })
    }

    pub(crate) fn share(&self, holds: impl Fn(&SampledOutcome) -> bool) -> f64 {
        self.0.iter().filter(|outcome| holds(outcome)).count() as f64 / self.0.len() as f64
    }

    /// An sd that a few samples beyond a jump do not inflate, from the median absolute deviation.
    pub(crate) fn robust_sd(&self, index: usize) -> f64 {
        let median = |mut all: Vec<f64>| {
            all.sort_by(f64::total_cmp);
            all[all.len() / 2]
        };
        let values = self.0.iter().map(|outcome| outcome.leader[index]);
        let middle = median(values.clone().collect());
        1.48 * median(values.map(|value| (value - middle).abs()).collect())
    }

    /// The mean and sd of F, which is number 0, or of one of the leader's constraints.
    pub(crate) fn moments(&self, index: usize) -> (f64, f64) {
        let (values, count) =
            (self.0.iter().map(|outcome| outcome.leader[index]), self.0.len() as f64);
        let mean = values.clone().sum::<f64>() / count;
        (mean, (values.map(|value| (value - mean).powi(2)).sum::<f64>() / count).sqrt())
    }
}

/// One level's means at the knots.
pub(super) struct AtKnots<'a> {
    row: &'a Row<'a>,
    terms: &'a [Term<'a>],
    columns: Vec<Column>,
}

impl<'a> AtKnots<'a> {
    pub(super) fn new(
        follower: &Follower,
        terms: &'a [Term<'a>],
        row: &'a Row<'a>,
    ) -> Result<Self, Error> {
        Ok(Self { row, terms, columns: follower.problem.columns(terms, row)? })
    }

    pub(super) fn values(&self, knot: usize, sample: Sample) -> Vec<f64> {
        let value = |(term, column): (&Term, &Column)| match term.view() {
            Some(view) if column.sd[knot] > 0.0 => {
                view.given([self.row.x, self.row.z(knot)], |output| sample.at_knot(output, knot))
            }
            _ => column.mean[knot],
        };
        self.terms.iter().zip(&self.columns).map(value).collect()
    }
}

impl Follower<'_> {
    pub(crate) fn sampler(&self, count: usize, inflation: f64) -> Sampler {
        let outputs = self.problem.posterior.models.len();
        Sampler {
            normals: normals(self.seed, outputs, MAX_KNOTS, count),
            count,
            counts_cases: true,
            inflation,
        }
    }

    pub(crate) fn sampled(
        &self,
        response: &Response,
        sampler: &Sampler,
    ) -> Result<SampledOutcomes, Error> {
        match &self.chance {
            Some(chance) => {
                self.sampled_over_chance(chance, response, sampler).map(SampledOutcomes)
            }
            None => self.sampled_in_case(response, sampler),
        }
    }

    pub(super) fn sampled_in_case(
        &self,
        response: &Response,
        sampler: &Sampler,
    ) -> Result<SampledOutcomes, Error> {
        let mut outcomes = match self.is_game() {
            true => self.games(response, sampler)?,
            false => self.outcomes(response, sampler)?,
        };
        for outcome in &mut outcomes {
            outcome
                .leader
                .iter_mut()
                .zip(&self.problem.upper)
                .for_each(|(v, term)| *v += term.band());
        }
        for ((term, adversary), adversarial) in
            self.adversaries.iter().zip(&response.adversaries_responses)
        {
            let paired = outcomes.iter_mut().zip(adversary.sampled(adversarial, sampler)?.0);
            for (outcome, SampledOutcome { leader, responds, .. }) in paired {
                let case = Case::for_term(*term, outcome.leader.len(), leader[0], responds);
                outcome.leader = Reducer::Worst.reduce(std::mem::take(&mut outcome.leader), [case]);
            }
        }
        Ok(SampledOutcomes(outcomes))
    }

    pub(super) fn samples(
        &self,
        x: &[f64],
        knots: Vec<Vec<f64>>,
        sampler: &Sampler,
    ) -> Result<Samples, Error> {
        Samples::new(self.problem.posterior, x, knots, &sampler.normals, sampler.inflation)
    }

    /// The outcome in each sample, for a single follower.
    fn outcomes(
        &self,
        response: &Response,
        sampler: &Sampler,
    ) -> Result<Vec<SampledOutcome>, Error> {
        let (posterior, x) = (self.problem.posterior, &response.x[..]);
        let starts = Vec::from_iter(response.optima.iter().map(|optimum| optimum.z.clone()));
        // Other z may tie with the response and be worse for the leader.
        let worst_tied = self.worst_tied(response)?;
        let tie = response.tie.or(worst_tied.as_ref().map(|(_, tie)| *tie));
        let worst_tied = worst_tied.map(|(choice, _)| choice.z);
        let worst_responses = response.worst_responses.iter().map(|worst| &worst.choice.z);
        let knots = self.knots(response, starts.iter().chain(&worst_tied).chain(worst_responses));
        let knot_of = |z: &[f64]| knots.iter().position(|knot| distance(knot, z) <= self.close());
        let worst_tied = worst_tied.and_then(|z| knot_of(&z));
        let tied: Vec<(usize, Tie)> = match self.is_pessimistic() {
            true => response
                .worst_responses
                .iter()
                .filter_map(|t| knot_of(&t.choice.z).zip(t.tie))
                .collect(),
            false => tie.map(|tie| (0, tie)).into_iter().collect(),
        };
        let zs = knots.concat();
        let row = Row::new(posterior, x, &zs);
        let upper = AtKnots::new(self, &self.problem.upper, &row)?;
        let lower = AtKnots::new(self, &self.problem.lower, &row)?;
        let sharing = tie
            .filter(|_| self.has_continuous_z())
            .map(|tie| self.sharing(&row, &lower.columns[0], tie));
        let (sharing, samples) = (sharing.transpose()?, self.samples(x, knots, sampler)?);
        let outcome = |sample| {
            let at_knot = |knot: usize| Choice::new(Vec::new(), &lower.values(knot, sample));
            let choices: Vec<Choice> = (0..samples.knots().len()).map(at_knot).collect();
            let top =
                (0..choices.len()).min_by(|a, b| choices[*a].order(&choices[*b])).unwrap_or(0);
            let mut outcome = match self.has_continuous_z() {
                true => {
                    let tie = tie.zip(sharing.as_ref().map(|sharing| sharing[top]));
                    let top = Choice { z: samples.knots()[top].clone(), ..choices[top].clone() };
                    self.solved_outcome(response, tie, &starts, &top, sample)?
                }
                false => self.listed_outcome(&tied, &choices, top, |s| upper.values(s, sample)),
            };
            outcome.untied = worst_tied
                .map_or(outcome.untied, |knot| outcome.untied.min(upper.values(knot, sample)[0]));
            Ok(outcome)
        };
        samples.each().map(outcome).collect()
    }

    /// Two z this near are one knot.
    pub(super) fn close(&self) -> f64 {
        if self.has_continuous_z() { 0.02 } else { 0.0 }
    }

    /// The z at which samples are drawn exactly. The response comes first.
    pub(super) fn knots<'a>(
        &self,
        response: &Response,
        optima: impl Iterator<Item = &'a Vec<f64>>,
    ) -> Vec<Vec<f64>> {
        let (mut knots, z) = (Vec::<Vec<f64>>::new(), &response.choice.z);
        let mut add = |knot: &[f64], apart: f64| {
            // Nothing is measured off a known equality, and the spline would carry that uncertainty
            // onto it.
            let knot = &self.problem.posterior.domain.onto_equalities(&response.x, knot);
            let new = knots.len() < MAX_KNOTS && knots.iter().all(|s| distance(s, knot) > apart);
            knots.extend(new.then(|| knot.to_vec()));
            new
        };
        let (close, far) = (self.close(), 10.0 * self.close());
        add(z, 0.0);
        // With room for one pair only, the outer one says more about where a sample's response goes.
        let axes = &self.problem.free_z;
        for reach in &STENCIL[usize::from(4 * axes.len() > MAX_STENCIL_KNOTS)..] {
            for (&axis, step) in axes.iter().flat_map(|axis| [(axis, *reach), (axis, -reach)]) {
                let mut knot = z.clone();
                knot[axis] += step;
                if !(0.0..=1.0).contains(&knot[axis]) {
                    knot[axis] -= 3.0 * step;
                }
                add(&knot, 0.2 * reach);
            }
        }
        optima.for_each(|optimum| _ = add(optimum, close));
        // A follower with an ε may stop just short of the response, so its neighbours are needed
        // too.
        if !self.has_continuous_z() && self.has_epsilon() {
            let mut near: Vec<&Choice> = response.plausible.iter().collect();
            near.sort_by(|a, b| distance(&a.z, z).total_cmp(&distance(&b.z, z)));
            near.into_iter().take(MAX_KNOTS / 2).for_each(|other| _ = add(&other.z, close));
        }
        let most = if self.has_continuous_z() { FAR_KNOTS } else { MAX_KNOTS };
        // Distant knots keep the spline sensible, in case a sample moves the response far away.
        let spread = self.starts.chunks_exact(z.len()).filter(|_| self.has_continuous_z());
        let others = response.plausible.iter().map(|other| &other.z[..]).chain(spread);
        others.filter(|knot| add(knot, far)).take(most).for_each(drop);
        knots
    }

    /// One sample, where z is picked from the knots. `top` is the follower's best, and `tied` are
    /// the knots that a tie leads to.
    fn listed_outcome(
        &self,
        tied: &[(usize, Tie)],
        choices: &[Choice],
        top: usize,
        leader: impl Fn(usize) -> Vec<f64>,
    ) -> SampledOutcome {
        let floor = self.problem.least_acceptable(choices[top].objective);
        let reaches = |knot: usize, floor: f64| {
            choices[knot].is_feasible() && choices[knot].objective >= floor
        };
        let acceptable = (0..choices.len()).filter(|&knot| reaches(knot, floor)).map(&leader);
        let tied = tied.iter().filter(|(knot, tie)| reaches(*knot, floor - tie.allowance));
        let (mut tied, responds) =
            (tied.map(|(knot, _)| leader(*knot)), choices[top].is_feasible());
        if self.is_pessimistic() {
            let least = self.reducer.reduce(leader(top), acceptable.chain(tied));
            return SampledOutcome { untied: least[0], leader: least, responds };
        }
        let mut cases = acceptable.rev();
        let own = self.reducer.reduce(cases.next().unwrap_or_else(|| leader(top)), cases);
        SampledOutcome { untied: own[0], leader: tied.next().unwrap_or(own), responds }
    }

    /// One sample, where z is solved for. `top` is the follower's best knot. `tie` comes with
    /// whether that knot shares it, since the spline between knots is too rough to judge a tie.
    fn solved_outcome(
        &self,
        response: &Response,
        tie: Option<(Tie, bool)>,
        starts: &[Vec<f64>],
        top: &Choice,
        sample: Sample,
    ) -> Result<SampledOutcome, Error> {
        let (problem, x) = (&self.problem, &response.x[..]);
        let solve = |z: &[f64], aim| problem.solve([x, z], aim, Some(sample));
        let leader = |choice: &Choice| problem.values(&problem.upper, [x, &choice.z], Some(sample));
        let mut optima =
            starts.iter().map(|z| solve(z, Aim::Own)).collect::<Result<Vec<_>, _>>()?;
        if top.is_feasible() && optima.iter().all(|optimum| top.order(optimum).is_lt()) {
            optima.push(solve(&top.z, Aim::Own)?);
        }
        optima.sort_by(Choice::order);
        let best = &optima[0];
        let (floor, responds) = (problem.least_acceptable(best.objective), best.is_feasible());
        let (has_epsilon, first, mut cases) = (floor < best.objective, leader(best)?, Vec::new());
        let reduced =
            |cases: &[Vec<f64>]| self.reducer.reduce(first.clone(), cases.iter().cloned());
        let offer = |cases: &mut Vec<Vec<f64>>, other: &Choice, least: f64| {
            if responds && other.is_feasible() && other.objective >= least {
                cases.push(leader(other)?);
            }
            Ok::<_, Error>(())
        };
        if self.is_pessimistic() {
            let within_epsilon = |z, goal| solve(z, Aim::WithinEpsilon(goal, floor));
            // A sample may bring another local solution within ε.
            for optimum in optima.iter().filter(|optimum| has_epsilon && optimum.objective >= floor)
            {
                for goal in self.goals() {
                    offer(&mut cases, &within_epsilon(&optimum.z, goal)?, floor - 10.0 * ROUNDING)?;
                }
            }
            for WorstResponse { goal, choice, tie } in &response.worst_responses {
                if has_epsilon {
                    offer(&mut cases, &within_epsilon(&choice.z, *goal)?, floor - 10.0 * ROUNDING)?;
                } else if let Some(tie) = tie {
                    let tilted = solve(&choice.z, Aim::Tilted(*goal, tie.tilt))?;
                    offer(&mut cases, &tilted, f64::NEG_INFINITY)?;
                }
            }
            let leader = reduced(&cases);
            return Ok(SampledOutcome { untied: leader[0], leader, responds });
        }
        if has_epsilon {
            let favourite = solve(&response.choice.z, Aim::WithinEpsilon(Goal::Favour, floor))?;
            offer(&mut cases, &favourite, floor - SLACK)?;
        }
        let untied = reduced(&cases)[0];
        if let Some((tie, is_shared)) = tie {
            // The tie does not help the leader if this sample's response lies somewhere else.
            let favourite = solve(&response.choice.z, Aim::Tilted(Goal::Favour, tie.tilt))?;
            if is_shared && !has_epsilon {
                offer(&mut cases, &favourite, f64::NEG_INFINITY)?;
            } else if self.stay_tied(x, [best, &favourite], tie)? {
                offer(&mut cases, &favourite, floor - tie.allowance)?;
            }
        }
        Ok(SampledOutcome { leader: reduced(&cases), untied, responds })
    }
}
