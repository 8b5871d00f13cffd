//! The most that the leader may get at a row, when ties go against it.
//!
//! The worst response is one of the possible ones, so the best of those is a bound. A *threat*
//! tightens it: a z that is sure to be a response whenever the hopeful one is.

use bilbo_response::{FLATNESS, Follower, KeyChoices, Row, epsilon};
use bilbo_space::{Error, Function, distance};

use super::is_certified;
use crate::beta::SQRT_BETA;
use crate::search::{RowScore, Tier, greatest};
use crate::trusted::{Responses, rival_among};

/// The leader's share in the choice of a threat.
const TILT: f64 = 0.25;
/// In a game, how many of the worst possible equilibria are tried as threats.
const TRIED: usize = 3;
/// Any z that surely breaks a constraint of the leader's ranks below this.
const BROKEN: f64 = -1e6;

/// A row's possible responses, with the most that each may be worth to the leader.
struct Hopes<'a> {
    row: &'a Row<'a>,
    zs: &'a [usize],
    hopes: Vec<f64>,
    sqrt_beta: f64,
}

impl Hopes<'_> {
    /// No data can prove an exact tie, so f may differ by this much. It shrinks as the bounds widen, so that a near tie is found out in time.
    fn slack(&self, one: usize, other: usize) -> f64 {
        let apart = distance(self.row.z(self.zs[one]), self.row.z(self.zs[other]));
        FLATNESS * (SQRT_BETA / self.sqrt_beta * apart).powi(2)
    }

    /// For each response, a threat to it if there is one.
    fn threats(&self, z_bar: usize) -> Result<Vec<Option<usize>>, Error> {
        let Self { row, zs, hopes, sqrt_beta } = self;
        let player = &row.posterior.description.players()[0];
        let (f, limits) =
            (row.column(Function::Lower, &row.indices())?, row.constraints(true, zs)?);
        let open =
            || (0..zs.len()).filter(|&i| limits.iter().all(|c| is_certified(c, i, *sqrt_beta)));
        let (k, floor) =
            ((0.5 * sqrt_beta).min(3.0), f.at(z_bar, *sqrt_beta) - epsilon(row.posterior, player)?);
        let certain = open().filter(|&i| f.at(zs[i], -sqrt_beta) >= floor - 1e-12);
        let certain = greatest(certain.map(|i| (i, -hopes[i]))).map(|(i, _)| i);
        let tilted = open().map(|i| (i, f.at(zs[i], -k) - TILT * hopes[i].max(-10.0)));
        let Some((likely, _)) = greatest(tilted) else { return Ok(vec![None; zs.len()]) };
        let sds = row.difference_sds(player, &f, zs, zs[likely])?;
        let threat = |i: usize| {
            let lead = f.mean[zs[i]] - f.mean[zs[likely]] + k.max(SQRT_BETA) * sds[i];
            let slack = if player.epsilon > 0.0 { 0.0 } else { self.slack(i, likely) };
            let both = certain.into_iter().chain((lead <= slack + 1e-12).then_some(likely));
            both.min_by(|a, b| hopes[*a].total_cmp(&hopes[*b]))
        };
        Ok((0..zs.len()).map(threat).collect())
    }

    /// The same in a game, where a threat must be sure to be an equilibrium itself.
    fn threats_in(&self, game: &Follower) -> Result<Vec<Option<usize>>, Error> {
        let Self { row, zs, hopes, sqrt_beta } = self;
        let (mut order, mut threats) = (Vec::from_iter(0..zs.len()), vec![None; zs.len()]);
        let regrets = game.regrets(row)?;
        order.retain(|&i| regrets[zs[i]].gain <= 1e-6);
        order.sort_by(|a, b| hopes[*a].total_cmp(&hopes[*b]));
        let most = hopes.iter().copied().fold(f64::NEG_INFINITY, f64::max);
        for threat in
            order.into_iter().take(TRIED).filter(|&i| hopes[i] < most && most >= row.to_beat)
        {
            if !row.constraints(true, &[zs[threat]])?.iter().all(|c| is_certified(c, 0, *sqrt_beta))
            {
                continue;
            }
            let (z, mut doubt) = (row.z(zs[threat]), 0.0_f64);
            let only: Vec<bool> = row.indices().into_iter().map(|own| own == zs[threat]).collect();
            for (number, player) in row.posterior.description.players().iter().enumerate() {
                game.each_group(row, number, &only, |group, _| {
                    let gain = rival_among(group, player, z, *sqrt_beta)?.score;
                    doubt = doubt.max(gain - epsilon(row.posterior, player)?);
                    Ok(())
                })?;
            }
            for (i, own) in threats.iter_mut().enumerate() {
                *own = own.or((doubt <= self.slack(i, threat) + 1e-12).then_some(threat));
            }
        }
        Ok(threats)
    }
}

pub(super) fn score(
    game: Option<&Follower>,
    row: &Row,
    responses: Responses,
    sqrt_beta: f64,
) -> Result<RowScore, Error> {
    let Responses { trusted: zs, z_bar, anchor } = responses;
    let (objective, limits) = (row.column(Function::Upper, &zs)?, row.constraints(false, &zs)?);
    let highest = |i: usize| match limits.iter().map(|c| c.at(i, sqrt_beta).min(0.0)).sum::<f64>() {
        violation if violation < 0.0 => BROKEN + violation,
        _ => objective.at(i, sqrt_beta).max(0.5 * BROKEN),
    };
    let all = Hopes { row, zs: &zs, hopes: (0..zs.len()).map(highest).collect(), sqrt_beta };
    let threats = game.map_or_else(|| all.threats(z_bar), |game| all.threats_in(game))?;
    let hopes = &all.hopes;
    let worse = |i: usize| threats[i].filter(|threat| hopes[*threat] < hopes[i]).unwrap_or(i);
    let (pick, score) =
        greatest((0..zs.len()).map(worse).map(|i| (zs[i], hopes[i]))).unwrap_or((anchor, BROKEN));
    let (tier, score) =
        if score > BROKEN { (Tier::Trusted, score) } else { (Tier::NoneFeasible, score - BROKEN) };
    Ok(RowScore { tier, score, leads: KeyChoices { pick, z_bar, anchor } })
}
