//! A quick ranking of rows, which gives `bilbo-plus` its incumbent and leads for its answer.
//!
//! A point scores its μ_F less what it is expected to cost the follower and the constraints. That
//! keeps the right one of several tied responses, which a fixed cut on μ_f would lose by chance.

use bilbo_response::{Column, Follower, KeyChoices, Regret, Row, epsilon};
use bilbo_space::{Error, Function, Ties};

use super::robust;
use crate::search::{RowScore, SearchResult, Searcher, Tier, greatest};
use crate::trusted::{nearest_miss, no_response};

/// A z is a candidate while it is within this many sds of the follower's best.
const PLAUSIBLE_SDS: f64 = 2.0;
/// The weight of the follower's shortfall and of a likely violation. Above 1, since where the
/// levels conflict, F rises by as much as f falls.
const CAUTION: f64 = 4.0;
/// The sds of F that a point forfeits.
pub(super) const WARINESS: f64 = 0.5;

pub(super) fn best(search: &dyn Searcher, sqrt_beta: f64) -> Result<SearchResult, Error> {
    let game = Follower::of_game(search.posterior())?;
    search.best(&|row| score(game.as_ref(), row, sqrt_beta, WARINESS))
}

/// E[max(0, Y)] for a normal Y.
fn expected_excess(mean: f64, sd: f64) -> f64 {
    if sd <= 1e-12 || mean.abs() > 6.0 * sd {
        return mean.max(0.0);
    }
    let t = mean / sd;
    mean * 0.5 * libm::erfc(-t * std::f64::consts::FRAC_1_SQRT_2)
        + sd * (-0.5 * t * t).exp() / std::f64::consts::TAU.sqrt()
}

/// One level's constraints at some z, and what breaking them counts for.
struct Constraints {
    columns: Vec<Column>,
    /// The sds by which a mean may be below 0 before that counts as a likely violation. A grid
    /// point can lie exactly on a boundary; a continuous variable can simply step inside. The leader
    /// steps a whole sd inside, since its best point is where the model errs in its favour.
    grace: f64,
}

impl Constraints {
    fn of(row: &Row, lower_level: bool, at: &[usize]) -> Result<Self, Error> {
        Ok(Self::new(row, lower_level, row.constraints(lower_level, at)?))
    }

    fn new(row: &Row, lower_level: bool, columns: Vec<Column>) -> Self {
        let on_a_grid =
            row.posterior.description.space().axes().all(|axis| axis.levels().is_some());
        let grace = if on_a_grid {
            1.0
        } else if lower_level {
            0.0
        } else {
            -1.0
        };
        Self { columns, grace }
    }

    fn may_hold(&self, index: usize, sqrt_beta: f64) -> bool {
        self.columns.iter().all(|column| column.at(index, sqrt_beta) >= 0.0)
    }

    fn cost(&self, index: usize) -> f64 {
        let cost = |c: &Column| {
            expected_excess(-c.mean[index], c.sd[index])
                + CAUTION * (-c.at(index, self.grace)).max(0.0)
        };
        self.columns.iter().map(cost).sum()
    }
}

/// A z that may be the response, and what choosing it would cost the follower.
struct Candidate {
    z: usize,
    /// If the means are right.
    gap: f64,
    /// With the doubt about that.
    shortfall: f64,
}

/// One follower's candidates, with z̄ and the anchor.
fn replies(
    row: &Row,
    lower: &Constraints,
    mut zs: Vec<usize>,
) -> Result<(Vec<Candidate>, [usize; 2]), Error> {
    let (f, player) =
        (row.column(Function::Lower, &row.indices())?, &row.posterior.description.players()[0]);
    let [anchor, z_bar] = [0.0, 1.0].map(|optimism| {
        let merits = zs.iter().map(|&z| (z, f.at(z, optimism) - CAUTION * lower.cost(z)));
        greatest(merits).map_or(0, |(z, _)| z)
    });
    let epsilon = epsilon(row.posterior, player)?;
    let gap = |other: usize, z: usize| f.mean[other] - f.mean[z] - epsilon;
    zs.retain(|&z| gap(anchor, z) <= PLAUSIBLE_SDS * (f.sd[z] + f.sd[anchor]));
    let from_anchor = zs.iter().copied().zip(row.difference_sds(player, &f, &zs, anchor)?);
    let (zs, from_anchor): (Vec<usize>, Vec<f64>) =
        from_anchor.filter(|(z, sd)| gap(anchor, *z) <= PLAUSIBLE_SDS * sd).unzip();
    let from_z_bar = row.difference_sds(player, &f, &zs, z_bar)?;
    let view = row.posterior.view(Function::Lower)?;
    let candidate = |(i, &z): (usize, &usize)| {
        let shortfall = expected_excess(gap(anchor, z), from_anchor[i])
            .max(expected_excess(gap(z_bar, z), from_z_bar[i]));
        // Where f is compressed, its model can barely tell the follower's choices apart.
        let magnification = view.magnification(f.mean[z]);
        let shortfall = shortfall * magnification + (magnification - 1.0) * f.sd[z];
        Candidate { z, gap: gap(anchor, z).max(0.0), shortfall }
    };
    Ok((zs.iter().enumerate().map(candidate).collect(), [z_bar, anchor]))
}

/// The same for several followers.
fn equilibria(
    game: &Follower,
    row: &Row,
    zs: Vec<usize>,
) -> Result<(Vec<Candidate>, [usize; 2]), Error> {
    let regrets = game.regrets(row)?;
    let anchor = greatest(zs.iter().map(|&z| (z, -regrets[z].gain))).map_or(0, |(z, _)| z);
    let candidate = |z: usize| {
        let Regret { gain, sds, .. } = regrets[z];
        (sds <= PLAUSIBLE_SDS).then_some(Candidate { z, gap: gain, shortfall: gain })
    };
    Ok((zs.into_iter().filter_map(candidate).collect(), [anchor; 2]))
}

/// `wariness` is the sds of F that a point forfeits.
pub(super) fn score(
    game: Option<&Follower>,
    row: &Row,
    sqrt_beta: f64,
    wariness: f64,
) -> Result<RowScore, Error> {
    let all = row.indices();
    let lower = Constraints::of(row, true, &all)?;
    let open: Vec<usize> = all.into_iter().filter(|&z| lower.may_hold(z, sqrt_beta)).collect();
    let robust = Constraints::new(row, false, robust::columns(row)?);
    let exposed = open.iter().filter(|&&z| !robust.columns.is_empty() && lower.may_hold(z, 0.0));
    let exposure = exposed.map(|&z| robust.cost(z)).fold(0.0, f64::max);
    let (candidates, [z_bar, anchor]) = match game {
        Some(game) => equilibria(game, row, open)?,
        None => replies(row, &lower, open)?,
    };
    if candidates.is_empty() {
        return no_response(row, sqrt_beta);
    }
    let zs: Vec<usize> = candidates.iter().map(|candidate| candidate.z).collect();
    let (objective, upper) = (row.column(Function::Upper, &zs)?, Constraints::of(row, false, &zs)?);
    let value = |i: usize| objective.at(i, -wariness) - upper.cost(i);
    let cost = |i: usize| CAUTION * candidates[i].shortfall + lower.cost(zs[i]);
    let best = match row.posterior.description.ties() {
        Ties::Worst => {
            let harm = |i: usize| -value(i) - CAUTION * (candidates[i].gap + lower.cost(zs[i]));
            let least_cost = (0..zs.len()).map(cost).fold(f64::INFINITY, f64::min);
            let worst = greatest((0..zs.len()).map(|i| (i, harm(i))));
            worst
                .filter(|(i, _)| upper.may_hold(*i, sqrt_beta))
                .map(|(i, _)| (i, value(i) - least_cost))
        }
        _ => greatest(
            (0..zs.len())
                .filter(|&i| upper.may_hold(i, sqrt_beta))
                .map(|i| (i, value(i) - cost(i))),
        ),
    };
    let (tier, (pick, score)) = match best {
        Some((i, score)) => (Tier::Trusted, (zs[i], score - exposure)),
        None => (Tier::NoneFeasible, nearest_miss(row, false, &zs, sqrt_beta)?),
    };
    robust::checked(
        row,
        RowScore { tier, score, leads: KeyChoices { pick, z_bar, anchor } },
        sqrt_beta,
    )
}
