//! The outcome layer: what the leader gets from a choice of x.
//!
//! A choice leads to some *cases*, and a [`Reducer`] sums those up. This module knows which cases
//! each kind of follower makes:
//!
//! - One follower makes a case of its best response, and of those [`ties`] that are extreme for the leader.
//! - In a [`game`], each equilibrium is a case. A player is a follower who moves only its own part of z.
//! - A robust constraint adds the case of an *adversary*: a follower whose objective is to break it.
//! - Under [`chance`], each draw of the uncertain variables has such cases of its own.

//!
//! [`Follower::respond`] gives the outcome on the posterior mean, and [`sampled`] gives it in each of many
//! posterior samples. [`Assessment`] turns those into an interval.

mod assessment;
mod basins;
mod chance;
mod expected;
mod game;
mod margins;
mod reducer;
mod sampled;
mod slopes;
mod ties;

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

pub(crate) use assessment::INFLATION;
pub use assessment::{Assessment, IMPRECISION, JUMP};
use bilbo_model::Posterior;
use bilbo_space::{Axis, Error, Point, nth, size, snapped, sobol, stream, varying};
use chance::Chance;
pub use chance::{Lesson, Spread};
pub use expected::{Breadth, Response, THOROUGH};
pub use margins::Margin;
use rand_chacha::ChaCha8Rng;
use reducer::Case;
pub use reducer::{Reducer, is_zero_sum};
pub(crate) use sampled::{SampledOutcomes, Sampler};
pub use ties::FLATNESS;

use crate::moves::scatter;
use crate::row::RowSummary;
use crate::surrogate_problem::SurrogateProblem;

/// Names this module's random streams.
const FOLLOWER: usize = usize::MAX - 2;
/// With no more z than this, the follower tries every one.
const LISTED: usize = 1024;
/// The latest observations are counted in cells of this width, and the fullest cells give starts.
const LATEST: usize = 400;
const CELL: f64 = 0.02;
const FULLEST: usize = 8;

#[derive(Clone)]
pub struct Follower<'a> {
    pub problem: SurrogateProblem<'a>,
    seed: u64,
    /// The axes of z that it chooses along.
    own: Range<usize>,
    /// Where its search starts, at any x: each of its own choices, or else a spread of them and
    /// those that were measured most.
    starts: Vec<f64>,
    listed: bool,
    reducer: Reducer,
    /// A player or an adversary does not, since its ties are not for it to break.
    breaks_ties: bool,
    /// Empty unless there are several.
    players: Vec<Self>,
    /// Each with the number of its constraint among the leader's terms.
    adversaries: Vec<(usize, Self)>,
    /// The cases that an outcome is summed up over, if the posterior [is summed up](Posterior::summed_up).
    chance: Option<Arc<Chance<'a>>>,
}

impl<'a> Follower<'a> {
    pub fn new(posterior: &'a Posterior, seed: u64) -> Result<Self, Error> {
        let (problem, description) = (SurrogateProblem::new(posterior)?, &posterior.description);
        let (all, mut players) = (0..description.space().lower().len(), Vec::new());
        for player in description.players().iter().filter(|_| description.is_game()) {
            players.push(Self::choosing(problem.of_player(player)?, player.axes.clone(), seed));
        }
        let adversary = |(term, problem)| (term, Self::choosing(problem, all.clone(), seed));
        let (adversaries, reducer) =
            (problem.of_adversaries().map(adversary).collect(), Reducer::of(description));
        let follower = Self {
            reducer,
            breaks_ties: true,
            players,
            adversaries,
            ..Self::choosing(problem, all, seed)
        };
        if !posterior.is_summed_up {
            return Ok(follower);
        }
        // The latest evaluation is likely to be near the choices that matter.
        let latest = posterior.models.first().and_then(|model| model.inputs().last());
        let axes = description.space().upper();
        follower.with_cases(&snapped(axes, latest.unwrap_or(&vec![0.5; axes.len()])), 1)
    }

    /// One whose starts change as the data grow, so that its queries do not keep to a few z.
    pub fn with_fresh_starts(posterior: &'a Posterior) -> Result<Self, Error> {
        Self::new(posterior, posterior.models.iter().map(|model| model.values().len() as u64).sum())
    }

    fn choosing(problem: SurrogateProblem<'a>, own: Range<usize>, seed: u64) -> Self {
        let axes = &problem.posterior.description.space().lower()[own.clone()];
        let count = size(axes).filter(|size| *size <= LISTED);
        let mut starts: Vec<f64> = (0..count.unwrap_or(0)).flat_map(|i| nth(axes, i)).collect();
        let (listed, mut rng) = (count.is_some(), stream(seed, [FOLLOWER, 0, 0]));
        for index in 0..if listed { 0 } else { 16 * varying(axes).count().min(3) - 2 } {
            starts.extend(sobol(axes, index, seed as u32));
            scatter(axes, &mut rng, &mut starts);
        }
        if !listed {
            starts.extend(most_measured(&problem, &own));
        }
        let (players, adversaries) = (Vec::new(), Vec::new());
        Self {
            problem,
            seed,
            own,
            starts,
            listed,
            reducer: Reducer::Best,
            breaks_ties: false,
            players,
            adversaries,
            chance: None,
        }
    }

    /// The same follower, with every tie going against the leader.
    fn pessimistic(&self) -> Self {
        Self { reducer: Reducer::Worst, breaks_ties: true, ..self.clone() }
    }

    /// The same follower, who takes its best z however small the lead.
    pub fn without_ties(self) -> Self {
        Self { reducer: Reducer::Best, breaks_ties: false, ..self }
    }

    /// Whether its cases are the responses that harm the leader most, and not the one that favours it.
    fn is_pessimistic(&self) -> bool {
        match self.reducer {
            Reducer::Best => false,
            Reducer::Worst => true,
        }
    }

    /// Whether it, or any player, will settle for less than its best.
    fn has_epsilon(&self) -> bool {
        self.problem.epsilon > 0.0 || self.players.iter().any(Self::has_epsilon)
    }

    pub fn is_game(&self) -> bool {
        !self.players.is_empty()
    }

    /// The axes of z, other players' included.
    fn axes(&self) -> &'a [Axis] {
        self.problem.posterior.description.space().lower()
    }

    /// Copies of `z`, one after another, with its own variables set to each of `parts` in turn.
    fn with_own(&self, z: &[f64], parts: &[f64]) -> Vec<f64> {
        let (before, after) = (&z[..self.own.start], &z[self.own.end..]);
        let each = parts.chunks_exact(self.own.len()).flat_map(|part| [before, part, after]);
        each.flatten().copied().collect()
    }

    /// Whether z can move continuously, so that a response is solved for and not picked from a
    /// list.
    pub fn has_continuous_z(&self) -> bool {
        !self.problem.free_z.is_empty()
    }

    /// Whether the response is piecewise smooth in x, so that the leader can follow gradients.
    pub fn is_smooth(&self) -> bool {
        let is_absent = self.starts.len() == self.axes().len();
        self.has_continuous_z() || (is_absent && !self.problem.free_x.is_empty())
    }

    /// The response at `x`. `hints` are z worth starting from.
    pub fn respond(
        &self,
        x: &[f64],
        hints: &[Vec<f64>],
        breadth: Breadth,
    ) -> Result<Response, Error> {
        match &self.chance {
            Some(chance) => self.respond_to_chance(chance, x, hints, breadth),
            None => self.respond_in_case(x, hints, breadth),
        }
    }

    fn respond_in_case(
        &self,
        x: &[f64],
        hints: &[Vec<f64>],
        breadth: Breadth,
    ) -> Result<Response, Error> {
        let mut response = match self.is_game() {
            true => self.equilibrium(x, hints, breadth)?,
            false => self.best_response(x, hints, breadth)?,
        };
        for (term, adversary) in &self.adversaries {
            let breadth = if breadth == Breadth::Local { Breadth::Starts(2) } else { breadth };
            let adversarial = adversary.best_response(x, &[], breadth)?;
            let (count, is_possible) = (response.leader.len(), adversarial.choice.is_feasible());
            let case = Case::for_term(*term, count, adversarial.leader[0], is_possible);
            response.leader = Reducer::Worst.reduce(response.leader, [case]);
            response.adversaries_responses.push(adversarial);
        }
        Ok(response)
    }

    /// `point` with the z that the follower would take, starting from there and ignoring the
    /// leader.
    pub fn own_response(&self, point: &Point) -> Result<Point, Error> {
        let hints = std::slice::from_ref(&point.z);
        let z = match self.is_game() {
            true => self.equilibrium(&point.x, hints, Breadth::Starts(2))?.choice.z,
            false => self.optima(&point.x, hints, THOROUGH)?.0.swap_remove(0).z,
        };
        Ok(self
            .problem
            .posterior
            .description
            .space()
            .held(Point::new(&point.x, &snapped(self.axes(), &z))))
    }

    /// The z at which a pessimistic follower or an adversary would hurt the leader at `summary`.
    pub fn further_cases(&self, summary: &RowSummary) -> Result<Vec<f64>, Error> {
        if self.problem.posterior.description.has_optimistic_follower() {
            return Ok(Vec::new());
        }
        let hints = [summary.estimates.reference.clone(), summary.estimates.selected.clone()];
        Ok(self.respond(&summary.x, &hints, Breadth::Starts(2))?.cases(self.axes()))
    }

    /// Whether `response` has no case that lies far from its own z. A small region then holds them all.
    pub fn has_only_nearby_cases(&self, response: &Response) -> bool {
        !(self.is_pessimistic() && (response.is_tied() || self.is_game()))
    }

    /// The most z for which a search should list them all: in every row, and in the rows that win. A z of
    /// a game is expensive to sample, since each follower must be asked, so more are listed from the start.
    pub fn most_listed(&self) -> [usize; 2] {
        if self.is_game() { [256; 2] } else { [64, 20_000] }
    }

    /// All the z that a search should try at `summary`, where its random steps would not find the responses.
    pub fn solved_choices(
        &self,
        summary: &RowSummary,
        rng: &mut ChaCha8Rng,
    ) -> Result<Option<Vec<f64>>, Error> {
        self.is_game().then(|| self.near_equilibria(summary, rng)).transpose()
    }

    /// For each robust constraint, its index among the leader's terms and the z that are most
    /// likely to break it at `x`.
    pub fn likely_violations(&self, x: &[f64]) -> Result<Vec<(usize, Vec<f64>)>, Error> {
        let spots = |(term, adversary): &(usize, Self)| {
            let adversarial = adversary.best_response(x, &[], THOROUGH)?;
            let others =
                adversarial.optima.iter().take(2).chain(adversarial.plausible.iter().take(2));
            Ok((*term, others.flat_map(|choice| snapped(self.axes(), &choice.z)).collect()))
        };
        self.adversaries.iter().map(spots).collect()
    }
}

/// The parts `own` of the z near which the objective has been measured most often. These are earlier
/// responses, so they find a basin that is too narrow for a spread of starts.
fn most_measured(problem: &SurrogateProblem, own: &Range<usize>) -> Vec<f64> {
    let space = problem.posterior.description.space();
    let Some(link) = problem.lower[0].view().and_then(|view| view.links().first()) else {
        return Vec::new();
    };
    let mut cells = BTreeMap::new();
    for input in problem.posterior.models[link.output].inputs().iter().rev().take(LATEST) {
        let part = snapped(&space.lower()[own.clone()], &input[space.upper().len()..][own.clone()]);
        let cell = Vec::from_iter(part.iter().map(|c| (c / CELL).round() as i64));
        cells.entry(cell).or_insert((0, part)).0 += 1;
    }
    let mut places = Vec::from_iter(cells.into_values().filter(|(count, _)| *count > 1));
    places.sort_by_key(|(count, _)| Reverse(*count));
    places.into_iter().take(FULLEST).flat_map(|(_, part)| part).collect()
}
