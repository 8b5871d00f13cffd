//! What the leader gets at one x, over draws from the posterior: in each, the follower responds.

use bilbo_model::SLACK;
use bilbo_space::{Error, distance};
use ndarray::Array2;

use super::expected::CONTENDING_SDS;
use super::ties::{Tie, WorstResponse, keep_least};
use super::{Follower, Response};
use crate::row::{Column, Row};
use crate::surrogate_problem::{
    Aim, Choice, Goal, ROUNDING, Sample, Samples, Term, merit, normals,
};

pub(super) const MAX_KNOTS: usize = 64;
/// Sites stand this far from a continuous response, so that draws vary in slope and curvature too.
const STENCIL: f64 = 0.1;
/// Contenders among the sites, where z is continuous.
const FAR_KNOTS: usize = 10;

/// The random numbers for some draws.
pub(crate) struct Sampler {
    normals: Vec<Array2<f64>>,
    /// A factor on every deviation. Above 1, a few draws reach as far into the tails as many would.
    inflation: f64,
}

/// What comes of one draw.
#[derive(Clone)]
pub(crate) struct SampledOutcome {
    /// F and the leader's constraints, at the response or else at the nearest miss.
    pub leader: Vec<f64>,
    /// F if a tie that was granted goes against the leader.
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

    /// The mean and sd of F, which is number 0, or of one of the leader's constraints.
    pub(crate) fn moments(&self, index: usize) -> (f64, f64) {
        let (values, count) =
            (self.0.iter().map(|outcome| outcome.leader[index]), self.0.len() as f64);
        let mean = values.clone().sum::<f64>() / count;
        (mean, (values.map(|value| (value - mean).powi(2)).sum::<f64>() / count).sqrt())
    }
}

/// One level's means at the sites.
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
        Sampler { normals: normals(self.seed, outputs, MAX_KNOTS, count), inflation }
    }

    pub(crate) fn sampled(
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
        for ((term, adversary), attack) in
            self.adversaries.iter().zip(&response.adversaries_responses)
        {
            let attacked = outcomes.iter_mut().zip(adversary.sampled(attack, sampler)?.0);
            for (outcome, attack) in attacked.filter(|(_, attack)| attack.responds) {
                outcome.leader[*term] = outcome.leader[*term].min(attack.leader[0]);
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

    /// Each draw's case, for one follower.
    fn outcomes(
        &self,
        response: &Response,
        sampler: &Sampler,
    ) -> Result<Vec<SampledOutcome>, Error> {
        let (posterior, x) = (self.problem.posterior, &response.x[..]);
        let starts = self.live_modes(response)?;
        // The response may be the leader's favourite by luck alone, among others that tie with it.
        let worst_tied = self.worst_tied(response)?;
        let tie = response.tie.or(worst_tied.as_ref().map(|(_, tie)| *tie));
        let worst_tied = worst_tied.map(|(choice, _)| choice.z);
        let worst_responses = response.worst_responses.iter().map(|threat| &threat.choice.z);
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

    /// The local solutions that some draw may make the response.
    fn live_modes(&self, response: &Response) -> Result<Vec<Vec<f64>>, Error> {
        let (best, mut live) = (&response.modes[0], vec![response.modes[0].z.clone()]);
        // How far f there may move, with its active constraints, and how far those may give.
        let uncertainties = |mode: &Choice| {
            let point = [&response.x[..], &mode.z].concat();
            let sds = self.problem.lower.iter().map(|term| term.sd(&point));
            let sds = sds.collect::<Result<Vec<f64>, _>>()?;
            let moved = sds.iter().zip([1.0].iter().chain(&mode.multipliers)).map(|(sd, m)| sd * m);
            Ok::<_, Error>((
                CONTENDING_SDS * moved.sum::<f64>(),
                CONTENDING_SDS * sds[1..].iter().sum::<f64>(),
            ))
        };
        for mode in &response.modes[1..] {
            let (doubt, slack) = uncertainties(mode)?;
            let may_win = mode.objective + doubt + uncertainties(best)?.0
                >= self.problem.least_acceptable(best.objective);
            // The best may lose its feasibility, and then any other can win.
            let best_is_constrained = best.multipliers.iter().any(|multiplier| *multiplier > 0.0);
            if mode.shortfall <= slack && (may_win || best_is_constrained) {
                live.push(mode.z.clone());
            }
        }
        Ok(live)
    }

    /// Two z this near are one site.
    pub(super) fn close(&self) -> f64 {
        if self.has_continuous_z() { 0.2 * STENCIL } else { 0.0 }
    }

    /// The response comes first.
    pub(super) fn knots<'a>(
        &self,
        response: &Response,
        modes: impl Iterator<Item = &'a Vec<f64>>,
    ) -> Vec<Vec<f64>> {
        let (mut knots, z) = (Vec::<Vec<f64>>::new(), &response.choice.z);
        let mut add = |knot: &[f64], apart: f64| {
            // Off an equality nothing is ever measured, and the spline would spread that doubt onto it.
            let knot = &self.problem.posterior.domain.onto_equalities(&response.x, knot);
            let new = knots.len() < MAX_KNOTS && knots.iter().all(|s| distance(s, knot) > apart);
            knots.extend(new.then(|| knot.to_vec()));
            new
        };
        let (close, far) = (self.close(), 10.0 * self.close());
        add(z, 0.0);
        for &axis in &self.problem.free_z {
            for steps in [1.0, -1.0] {
                let mut knot = z.clone();
                knot[axis] += steps * STENCIL;
                if !(0.0..=1.0).contains(&knot[axis]) {
                    knot[axis] -= 3.0 * steps * STENCIL;
                }
                add(&knot, close);
            }
        }
        modes.for_each(|mode| _ = add(mode, close));
        // Where a lax follower will not go quite as far as the response, it stops just short.
        if !self.has_continuous_z() && self.has_epsilon() {
            let mut near: Vec<&Choice> = response.contenders.iter().collect();
            near.sort_by(|a, b| distance(&a.z, z).total_cmp(&distance(&b.z, z)));
            near.into_iter().take(MAX_KNOTS / 2).for_each(|other| _ = add(&other.z, close));
        }
        let most = if self.has_continuous_z() { FAR_KNOTS } else { MAX_KNOTS };
        // The spread of starts ties the spline down, in case a draw sends the response far away.
        let spread = self.starts.chunks_exact(z.len()).filter(|_| self.has_continuous_z());
        let others = response.contenders.iter().map(|other| &other.z[..]).chain(spread);
        others.filter(|knot| add(knot, far)).take(most).for_each(drop);
        knots
    }

    /// One draw, where z is picked from the sites. `top` is the follower's best, and `tied` are the
    /// sites that a tie leads to.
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
        let least_acceptable = (0..choices.len()).filter(|&knot| reaches(knot, floor)).map(&leader);
        let tied = tied.iter().filter(|(knot, tie)| reaches(*knot, floor - tie.allowance));
        let (mut tied, responds) =
            (tied.map(|(knot, _)| leader(*knot)), choices[top].is_feasible());
        if self.is_pessimistic() {
            let mut least = leader(top);
            least_acceptable.chain(tied).for_each(|other| keep_least(&mut least, &other));
            return SampledOutcome { untied: least[0], leader: least, responds };
        }
        let own = least_acceptable
            .max_by(|a, b| merit(a).total_cmp(&merit(b)))
            .unwrap_or_else(|| leader(top));
        SampledOutcome { untied: own[0], leader: tied.next().unwrap_or(own), responds }
    }

    /// One draw, where z is solved for. `top` is the best of the sites, and `tie` says whether that
    /// shares it. Between the sites a draw is too rough to judge a tie that is known closely.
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
        let mut modes = starts.iter().map(|z| solve(z, Aim::Own)).collect::<Result<Vec<_>, _>>()?;
        if top.is_feasible() && modes.iter().all(|mode| top.order(mode).is_lt()) {
            modes.push(solve(&top.z, Aim::Own)?);
        }
        modes.sort_by(Choice::order);
        let best = &modes[0];
        let (floor, responds) = (problem.least_acceptable(best.objective), best.is_feasible());
        let (has_epsilon, mut own) = (floor < best.objective, leader(best)?);
        let offer = |own: &mut Vec<f64>, other: &Choice, least: f64| {
            if responds && other.is_feasible() && other.objective >= least {
                let values = leader(other)?;
                if self.is_pessimistic() {
                    keep_least(own, &values);
                } else if merit(&values) > merit(own) {
                    *own = values;
                }
            }
            Ok::<_, Error>(())
        };
        if self.is_pessimistic() {
            let least_acceptable = |z, goal| solve(z, Aim::WithinEpsilon(goal, floor));
            // A draw may bring another local solution within ε.
            for mode in modes.iter().filter(|mode| has_epsilon && mode.objective >= floor) {
                for goal in self.goals() {
                    offer(&mut own, &least_acceptable(&mode.z, goal)?, floor - 10.0 * ROUNDING)?;
                }
            }
            for WorstResponse { goal, choice, tie } in &response.worst_responses {
                if has_epsilon {
                    offer(&mut own, &least_acceptable(&choice.z, *goal)?, floor - 10.0 * ROUNDING)?;
                } else if let Some(tie) = tie {
                    let tilted = solve(&choice.z, Aim::Tilted(*goal, tie.tilt))?;
                    offer(&mut own, &tilted, f64::NEG_INFINITY)?;
                }
            }
            return Ok(SampledOutcome { untied: own[0], leader: own, responds });
        }
        if has_epsilon {
            let favourite = solve(&response.choice.z, Aim::WithinEpsilon(Goal::Favour, floor))?;
            offer(&mut own, &favourite, floor - SLACK)?;
        }
        let untied = own[0];
        if let Some((tie, is_shared)) = tie {
            // A tie among some z is no help when a draw jumps to another.
            let favourite = solve(&response.choice.z, Aim::Tilted(Goal::Favour, tie.tilt))?;
            if is_shared && !has_epsilon {
                offer(&mut own, &favourite, f64::NEG_INFINITY)?;
            } else if self.stay_tied(x, [best, &favourite], tie)? {
                offer(&mut own, &favourite, floor - tie.allowance)?;
            }
        }
        Ok(SampledOutcome { leader: own, untied, responds })
    }
}
