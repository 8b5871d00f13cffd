//! The trusted set of one row, and the bounds that both rules take from it.
//!
//! As in the paper, S⁺ holds the points whose upper bounds meet every constraint, and S⁺_lo those
//! that meet the follower's. z̄ is the z of S⁺_lo with the greatest upper bound on f.

use bilbo_response::{Follower, KeyChoices, Levels, Row, RowSummary, bounds, epsilon};
use bilbo_sets::feasible;
use bilbo_space::{Error, Function, Player};

use crate::search::{RowScore, ScoredRow, Searcher, Tier, greatest};

/// The z of a row that may be the follower's response.
pub(crate) struct Responses {
    pub trusted: Vec<usize>,
    pub z_bar: usize,
    pub anchor: usize,
}

/// The rival: the z of S⁺_lo that may beat the pick of `summary` by most. Its score bounds the
/// follower's regret.
pub(crate) fn rival(
    search: &dyn Searcher,
    summary: &RowSummary,
    sqrt_beta: f64,
) -> Result<ScoredRow, Error> {
    let player = &search.posterior().description.players()[0];
    search.row(summary, &|row| rival_among(row, player, &summary.key_choices.pick, sqrt_beta))
}

/// The same for any follower, among the z of `row`.
pub(crate) fn rival_among(
    row: &Row,
    player: &Player,
    pick: &[f64],
    sqrt_beta: f64,
) -> Result<RowScore, Error> {
    // A sampled row need not include the pick, which is then appended to it.
    let choices = row.indices();
    let (zs, extended);
    let (joint, pick) = match choices.iter().find(|&&z| row.z(z) == pick) {
        Some(&pick) => (row, pick),
        None => {
            zs = choices.iter().flat_map(|&z| row.z(z)).chain(pick).copied().collect::<Vec<_>>();
            extended = Row::new(row.posterior, row.x, &zs);
            (&extended, choices.len())
        }
    };
    let s_lo =
        feasible(choices.len(), &bounds(&row.constraints_of(player, &choices)?, sqrt_beta)?)?;
    let f = joint.column(player.objective, &joint.indices())?;
    let may_beat = |&z: &usize| f.at(z, sqrt_beta) >= f.at(pick, -sqrt_beta);
    let contenders: Vec<usize> = s_lo.iter().copied().filter(may_beat).collect();
    let sds = joint.difference_sds(player, &f, &contenders, pick)?;
    let gains =
        contenders.iter().zip(sds).map(|(&z, sd)| (z, f.mean[z] - f.mean[pick] + sqrt_beta * sd));
    let fallback = greatest(s_lo.iter().map(|&z| (z, f.at(z, sqrt_beta) - f.at(pick, -sqrt_beta))));
    let (Some((rival, score)), Some((z_bar, _))) = (greatest(gains).or(fallback), fallback) else {
        return no_response(row, sqrt_beta);
    };
    Ok(RowScore {
        tier: Tier::Trusted,
        score,
        key_choices: KeyChoices { pick: rival, z_bar, anchor: rival },
    })
}

pub(crate) fn no_response(row: &Row, sqrt_beta: f64) -> Result<RowScore, Error> {
    let (pick, score) = nearest_miss(row, true, &row.indices(), sqrt_beta)?;
    Ok(RowScore { tier: Tier::NoResponse, score, key_choices: KeyChoices::all(pick) })
}

/// The z among `at` whose upper bounds violate one level's constraints least, and minus that sum.
pub(crate) fn nearest_miss(
    row: &Row,
    lower_level: bool,
    at: &[usize],
    sqrt_beta: f64,
) -> Result<(usize, f64), Error> {
    let constraints = row.constraints(lower_level, at)?;
    let shortfall = |i: usize| constraints.iter().map(|c| c.at(i, sqrt_beta).min(0.0)).sum();
    Ok(greatest(at.iter().enumerate().map(|(i, &z)| (z, shortfall(i))))
        .unwrap_or((0, f64::NEG_INFINITY)))
}

/// Those of `responses` that are in S⁺ too.
pub(crate) fn may_be_feasible(
    row: &Row,
    responses: &[usize],
    sqrt_beta: f64,
) -> Result<Vec<usize>, Error> {
    let members =
        feasible(responses.len(), &bounds(&row.constraints(false, responses)?, sqrt_beta)?)?;
    Ok(members.into_iter().map(|member| responses[member]).collect())
}

/// Scores a row by the greatest μ_F + `optimism` σ_F among its responses in S⁺.
pub(crate) fn leader_choice(
    row: &Row,
    responses: Option<Responses>,
    sqrt_beta: f64,
    optimism: f64,
) -> Result<RowScore, Error> {
    let Some(Responses { trusted, z_bar, anchor }) = responses else {
        return no_response(row, sqrt_beta);
    };
    let members = may_be_feasible(row, &trusted, sqrt_beta)?;
    let objective = row.column(Function::Upper, &members)?;
    let best = greatest(members.iter().enumerate().map(|(i, &z)| (z, objective.at(i, optimism))));
    let (tier, (pick, score)) = match best {
        Some(best) => (Tier::Trusted, best),
        None => (Tier::NoneFeasible, nearest_miss(row, false, &trusted, sqrt_beta)?),
    };
    Ok(RowScore { tier, score, key_choices: KeyChoices { pick, z_bar, anchor } })
}

/// A bound on the followers' regret at `summary`: how much they may gain by leaving its z.
pub(crate) fn followers_regret(
    search: &dyn Searcher,
    summary: &RowSummary,
    sqrt_beta: f64,
) -> Result<f64, Error> {
    let (posterior, pick, mut sum) = (search.posterior(), &summary.key_choices.pick, 0.0);
    let game = Follower::of_game(posterior)?;
    for (number, player) in posterior.description.players().iter().enumerate() {
        let gain = match &game {
            Some(game) => {
                let zs = game.choices(number, &summary.x, pick)?;
                rival_among(&Row::new(posterior, &summary.x, &zs), player, pick, sqrt_beta)?.score
            }
            None => rival(search, summary, sqrt_beta)?.score,
        };
        sum += (gain - epsilon(posterior, player)?).max(0.0);
    }
    Ok(sum)
}

/// Adds to `regret` how far each of one level's constraints may be broken in a row of one z.
pub(crate) fn with_violations(
    regret: f64,
    row: &Row,
    lower_level: bool,
    sqrt_beta: f64,
) -> Result<f64, Error> {
    let add = |sum: f64, view| Ok(sum - row.column_of(view, &[0])?.at(0, -sqrt_beta).min(0.0));
    row.posterior.constraints(lower_level)?.into_iter().try_fold(regret, add)
}
