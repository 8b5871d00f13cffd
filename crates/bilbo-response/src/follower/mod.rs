//! What would the follower do at x? Queries, the recommendation, the outcome and the report all ask
//! here, in one of three ways:
//!
//! - [`possible`]: which z cannot be ruled out, under confidence bounds;
//! - [`likeliest`]: its response if the means are right, with [`ties`] going to the leader;
//! - [`sampled`]: what the leader gets from its response, over draws from the posterior.
//!
//! Every kind of follower is made of that one. In a [`game`], each player is a follower who moves
//! only its own part of z. A robust constraint has an *adversary*, a follower who would break it.

mod expected;
mod game;
mod sampled;
mod ties;

use std::ops::Range;

use bilbo_model::Posterior;
use bilbo_space::{Axis, Error, Point, Ties, nth, scatter, size, snapped, sobol, stream};
pub use expected::{Breadth, Response, THOROUGH};
pub use game::Regret;
pub(crate) use sampled::{SampledOutcomes, Sampler};
pub use ties::FLATNESS;

use crate::row::RowSummary;
use crate::surrogate_problem::SurrogateProblem;

/// Names this module's random streams.
const FOLLOWER: usize = usize::MAX - 2;
/// With no more z than this, the follower weighs every one.
const LISTED: usize = 1024;

#[derive(Clone)]
pub struct Follower<'a> {
    pub problem: SurrogateProblem<'a>,
    seed: u64,
    /// The axes of z that it chooses along.
    own: Range<usize>,
    /// Where its search starts, at any x: each of its own choices, or else a spread of them.
    starts: Vec<f64>,
    listed: bool,
    /// `None` for a player or an adversary, whose ties are not for it to break.
    ties: Option<Ties>,
    /// Empty unless there are several.
    players: Vec<Self>,
    /// Each with the number of its constraint among the leader's terms.
    adversaries: Vec<(usize, Self)>,
}

impl<'a> Follower<'a> {
    pub fn new(posterior: &'a Posterior, seed: u64) -> Result<Self, Error> {
        let (problem, description) = (SurrogateProblem::new(posterior)?, &posterior.description);
        let (all, mut players) = (0..description.space().lower().len(), Vec::new());
        for player in description.players().iter().filter(|_| description.is_game()) {
            players.push(Self::choosing(problem.of_player(player)?, player.axes.clone(), seed));
        }
        let adversary = |(term, problem)| (term, Self::choosing(problem, all.clone(), seed));
        let (adversaries, ties) =
            (problem.of_adversaries().map(adversary).collect(), description.ties());
        Ok(Self { ties: Some(ties), players, adversaries, ..Self::choosing(problem, all, seed) })
    }

    /// One whose starts change as the data grow, so that its queries do not keep to a few z.
    pub fn with_fresh_starts(posterior: &'a Posterior) -> Result<Self, Error> {
        Self::new(posterior, posterior.models.iter().map(|model| model.values().len() as u64).sum())
    }

    /// The same, if there are several followers.
    pub fn of_game(posterior: &'a Posterior) -> Result<Option<Self>, Error> {
        posterior.description.is_game().then(|| Self::with_fresh_starts(posterior)).transpose()
    }

    fn choosing(problem: SurrogateProblem<'a>, own: Range<usize>, seed: u64) -> Self {
        let axes = &problem.posterior.description.space().lower()[own.clone()];
        let count = size(axes).filter(|size| *size <= LISTED);
        let mut starts: Vec<f64> = (0..count.unwrap_or(0)).flat_map(|i| nth(axes, i)).collect();
        let (listed, mut rng) = (count.is_some(), stream(seed, [FOLLOWER, 0, 0]));
        for index in 0..if listed { 0 } else { 16 * axes.len().min(3) - 2 } {
            starts.extend(sobol(axes, index, seed as u32));
            scatter(axes, &mut rng, &mut starts);
        }
        let (players, adversaries) = (Vec::new(), Vec::new());
        Self { problem, seed, own, starts, listed, ties: None, players, adversaries }
    }

    /// The same follower, with every tie going against the leader.
    pub(crate) fn pessimistic(&self) -> Self {
        Self { ties: Some(Ties::Worst), ..self.clone() }
    }

    /// The same problem without its [rough](crate::model::Model::is_rough) constraints.
    pub fn heedless(&self) -> Self {
        let mut problem = self.problem.clone();
        for terms in [&mut problem.upper, &mut problem.lower] {
            terms.retain(|term| {
                !term.view().is_some_and(|view| view.is_constraint && view.is_rough())
            });
        }
        Self { problem, players: self.players.iter().map(Self::heedless).collect(), ..self.clone() }
    }

    pub fn is_pessimistic(&self) -> bool {
        self.ties == Some(Ties::Worst)
    }

    /// Whether it, or any player, will settle for less than its best.
    pub(crate) fn has_epsilon(&self) -> bool {
        self.problem.epsilon > 0.0 || self.players.iter().any(Self::has_epsilon)
    }

    pub fn is_game(&self) -> bool {
        !self.players.is_empty()
    }

    /// All of z's.
    fn axes(&self) -> &'a [Axis] {
        self.problem.posterior.description.space().lower()
    }

    /// `z` with each of `parts` in turn as its own, one after another.
    fn with_own(&self, z: &[f64], parts: &[f64]) -> Vec<f64> {
        let (before, after) = (&z[..self.own.start], &z[self.own.end..]);
        let each = parts.chunks_exact(self.own.len()).flat_map(|part| [before, part, after]);
        each.flatten().copied().collect()
    }

    /// Whether z can move continuously, so that a response is solved for and not picked from a list.
    pub fn has_continuous_z(&self) -> bool {
        !self.problem.free_z.is_empty()
    }

    /// Whether the response moves smoothly with x, jumps apart, so that the leader can climb.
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
        let mut response = match self.is_game() {
            true => self.equilibrium(x, hints, breadth)?,
            false => self.best_response(x, hints, breadth)?,
        };
        for (term, adversary) in &self.adversaries {
            let breadth = if breadth == Breadth::Local { Breadth::Starts(2) } else { breadth };
            let attack = adversary.best_response(x, &[], breadth)?;
            if attack.choice.is_feasible() {
                response.leader[*term] = response.leader[*term].min(attack.leader[0]);
            }
            response.adversaries_responses.push(attack);
        }
        Ok(response)
    }

    /// `point` with the z that the follower would take, starting from there and ignoring the leader.
    pub fn own_response(&self, point: &Point) -> Result<Point, Error> {
        let hints = std::slice::from_ref(&point.z);
        let z = match self.is_game() {
            true => self.equilibrium(&point.x, hints, Breadth::Starts(2))?.choice.z,
            false => self.modes(&point.x, hints, THOROUGH)?.0.swap_remove(0).z,
        };
        Ok(Point::new(&point.x, &snapped(self.axes(), &z)))
    }

    /// The z at which an unkind follower or an adversary would hurt the leader at `place`.
    pub fn key_choices(&self, place: &RowSummary) -> Result<Vec<f64>, Error> {
        if self.problem.posterior.description.has_optimistic_follower() {
            return Ok(Vec::new());
        }
        let hints = [place.leads.anchor.clone(), place.leads.pick.clone()];
        Ok(self.respond(&place.x, &hints, Breadth::Starts(2))?.key_choices(self.axes()))
    }

    /// For each robust constraint, by its number among the leader's terms, the z that are most
    /// likely to break it at `x`: the one that is expected to, then the most doubtful.
    pub fn likely_violations(&self, x: &[f64]) -> Result<Vec<(usize, Vec<f64>)>, Error> {
        let spots = |(term, adversary): &(usize, Self)| {
            let attack = adversary.best_response(x, &[], THOROUGH)?;
            let others = attack.modes.iter().take(2).chain(attack.contenders.iter().take(2));
            Ok((*term, others.flat_map(|choice| snapped(self.axes(), &choice.z)).collect()))
        };
        self.adversaries.iter().map(spots).collect()
    }
}
