//! The responses that confidence bounds cannot rule out.

use bilbo_response::{Leads, Place, Row, bounds};
use bilbo_sets::feasible;
use bilbo_space::{Error, Player};

use crate::search::{Finding, Searcher, Tier, Verdict, greatest};

/// The z of a row that may be the follower's response.
pub(crate) struct Responses {
    pub trusted: Vec<usize>,
    pub z_bar: usize,
    pub anchor: usize,
}

/// The z of S⁺_lo that may beat the pick of `place` by most. Its score bounds the follower's regret.
pub(crate) fn rival(search: &dyn Searcher, place: &Place, width: f64) -> Result<Finding, Error> {
    let player = &search.posterior().description.players()[0];
    search.row(place, &|row| rival_among(row, player, &place.leads.pick, width))
}

/// The same for any follower, among the z of `row`.
pub(crate) fn rival_among(
    row: &Row,
    player: &Player,
    pick: &[f64],
    width: f64,
) -> Result<Verdict, Error> {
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
    let s_lo = feasible(choices.len(), &bounds(&row.constraints_of(player, &choices)?, width)?)?;
    let f = joint.column(player.objective, &joint.indices())?;
    let may_beat = |&z: &usize| f.at(z, width) >= f.at(pick, -width);
    let contenders: Vec<usize> = s_lo.iter().copied().filter(may_beat).collect();
    let sds = joint.difference_sds(player, &f, &contenders, pick)?;
    let gains =
        contenders.iter().zip(sds).map(|(&z, sd)| (z, f.mean[z] - f.mean[pick] + width * sd));
    let fallback = greatest(s_lo.iter().map(|&z| (z, f.at(z, width) - f.at(pick, -width))));
    let (Some((rival, score)), Some((z_bar, _))) = (greatest(gains).or(fallback), fallback) else {
        return no_response(row, width);
    };
    Ok(Verdict { tier: Tier::Trusted, score, leads: Leads { pick: rival, z_bar, anchor: rival } })
}

pub(crate) fn no_response(row: &Row, width: f64) -> Result<Verdict, Error> {
    let (pick, score) = nearest_miss(row, true, &row.indices(), width)?;
    Ok(Verdict { tier: Tier::NoResponse, score, leads: Leads::all(pick) })
}

/// The z among `at` whose upper bounds violate one level's constraints least, and minus that sum.
pub(crate) fn nearest_miss(
    row: &Row,
    lower_level: bool,
    at: &[usize],
    width: f64,
) -> Result<(usize, f64), Error> {
    let constraints = row.constraints(lower_level, at)?;
    let shortfall = |i: usize| constraints.iter().map(|c| c.at(i, width).min(0.0)).sum();
    Ok(greatest(at.iter().enumerate().map(|(i, &z)| (z, shortfall(i))))
        .unwrap_or((0, f64::NEG_INFINITY)))
}
