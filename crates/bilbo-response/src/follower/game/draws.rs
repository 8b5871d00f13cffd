//! A game played in each draw from the posterior.

use bilbo_space::{Error, distance};

use super::super::likeliest::CONTENDING_SDS;
use super::super::prospect::{AtSites, Case, MAX_SITES};
use super::super::ties::keep_least;
use super::groups::is_tie;
use super::{Follower, Look, Response, standing};
use crate::follower::{Breadth, Sampler};
use crate::row::Row;
use crate::world::{Choice, worth};

/// The most moves of one follower from one z that a draw weighs.
const MOVES: usize = 4;

/// A z that may be an equilibrium, by its site. For each follower, the sites that it may move to.
struct Candidate {
    site: usize,
    moves: Vec<Vec<usize>>,
}

impl Follower<'_> {
    pub(in crate::follower) fn games(
        &self,
        response: &Response,
        sampler: &Sampler,
    ) -> Result<Vec<Case>, Error> {
        if self.glides() {
            self.solved_games(response, sampler)
        } else {
            self.listed_games(response, sampler)
        }
    }

    /// The moves from `z` that may tempt this player, most hopeful first, apart from exact ties.
    fn temptations(&self, x: &[f64], z: &[f64]) -> Result<Vec<Vec<f64>>, Error> {
        let (modes, mut survey) = self.modes(x, &[z.to_vec()], Breadth::Starts(2))?;
        let here = self.rate_row(&Row::new(self.worlds.posterior, x, z))?.swap_remove(0);
        survey.retain(|other| {
            let gain = self.worlds.satisfying(other.choice.objective) - here.choice.objective;
            let (sd, apart) = (here.sd.hypot(other.sd), distance(z, &other.choice.z));
            let may_gain = other.hope.is_finite() && gain + CONTENDING_SDS * sd > 0.0;
            may_gain && apart > 10.0 * self.close() && !is_tie(gain, sd, apart)
        });
        survey.sort_by(|a, b| b.hope.total_cmp(&a.hope));
        let far =
            modes.into_iter().filter(|mode| self.glides() && distance(&mode.z, z) > self.close());
        Ok(far
            .chain(survey.into_iter().map(|other| other.choice))
            .take(MOVES)
            .map(|c| c.z)
            .collect())
    }

    /// One draw, given how each z stands in it, and the leader's values there.
    fn game_case(&self, mut standings: Vec<(Choice, Vec<f64>)>, tolerance: f64) -> Case {
        standings.sort_by(|a, b| a.0.order(&b.0));
        let responds = standings[0].0.is_feasible()
            || standings[0].0.shortfall <= tolerance.min(-standings[0].0.objective);
        standings.truncate(standings.partition_point(|(choice, _)| choice.is_feasible()).max(1));
        let (mut least, mut best) = (standings[0].1.clone(), standings[0].1.clone());
        for (_, leader) in standings {
            keep_least(&mut least, &leader);
            best = if worth(&leader) > worth(&best) { leader } else { best };
        }
        Case { untied: least[0], leader: if self.is_unkind() { least } else { best }, responds }
    }

    fn solved_games(&self, response: &Response, sampler: &Sampler) -> Result<Vec<Case>, Error> {
        let (x, mut starts, mut moves, mut doubt) =
            (&response.x[..], Vec::new(), Vec::new(), 0.0_f64);
        for mode in &response.modes {
            let point = [x, &mode.z].concat();
            let mut terms = self.players.iter().flat_map(|player| &player.worlds.lower);
            let sd =
                terms.try_fold(0.0, |most: f64, term| term.sd(&point).map(|sd| most.max(sd)))?;
            if starts.is_empty() || mode.shortfall <= 2.0 * CONTENDING_SDS * sd {
                doubt = doubt.max(sd);
                starts.push(mode.z.clone());
                for player in &self.players {
                    moves.extend(player.temptations(x, &mode.z)?.into_iter().take(2));
                }
            }
        }
        let draws = self.draws(x, self.sites(response, starts.iter().chain(&moves)), sampler)?;
        let case = |deviation| {
            let (look, mut found) = (Look::Drawn(deviation, &moves), Vec::new());
            starts.iter().try_for_each(|start| self.play(x, start, look, &mut found))?;
            self.stretch(x, look, &mut found)?;
            let valued = |choice: Choice| {
                let leader =
                    self.worlds.values(&self.worlds.upper, [x, &choice.z], Some(deviation))?;
                Ok((choice, leader))
            };
            // A draw is rougher than the truth, and can lack an equilibrium for that reason alone.
            Ok(self.game_case(found.into_iter().map(valued).collect::<Result<_, Error>>()?, doubt))
        };
        draws.each().map(case).collect()
    }

    fn listed_games(&self, response: &Response, sampler: &Sampler) -> Result<Vec<Case>, Error> {
        let (x, mut sites, mut candidates) = (&response.x[..], Vec::<Vec<f64>>::new(), Vec::new());
        for mode in &response.modes {
            let mut more = sites.clone();
            let mut site_of = |z: Vec<f64>| {
                more.iter().position(|site| *site == z).unwrap_or_else(|| {
                    more.push(z);
                    more.len() - 1
                })
            };
            let (site, mut moves) = (site_of(mode.z.clone()), Vec::new());
            for player in &self.players {
                let own = player.temptations(x, &mode.z)?.into_iter();
                moves.push(
                    own.take((MAX_SITES - 1) / self.players.len()).map(&mut site_of).collect(),
                );
            }
            if more.len() <= MAX_SITES {
                sites = more;
                candidates.push(Candidate { site, moves });
            }
        }
        let zs = sites.concat();
        let row = Row::new(self.worlds.posterior, x, &zs);
        let upper = AtSites::new(self, &self.worlds.upper, &row)?;
        let each =
            self.players.iter().map(|player| AtSites::new(player, &player.worlds.lower, &row));
        let (lower, draws) = (each.collect::<Result<Vec<_>, _>>()?, self.draws(x, sites, sampler)?);
        let case = |deviation| {
            let stand = |Candidate { site, moves }: &Candidate| {
                let (mut gain, mut violation) = (0.0_f64, 0.0);
                for ((player, own), moves) in self.players.iter().zip(&lower).zip(moves) {
                    let at = |site: &usize| Choice::new(Vec::new(), &own.values(*site, deviation));
                    let (here, open) = (at(site), moves.iter().map(at).filter(Choice::is_feasible));
                    let gains = open
                        .map(|other| player.worlds.satisfying(other.objective) - here.objective);
                    (gain, violation) = (gains.fold(gain, f64::max), violation + here.shortfall);
                }
                (standing(Vec::new(), gain, violation), upper.values(*site, deviation))
            };
            self.game_case(candidates.iter().map(stand).collect(), 0.0)
        };
        Ok(draws.each().map(case).collect())
    }
}
