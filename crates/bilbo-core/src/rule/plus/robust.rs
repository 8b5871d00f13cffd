//! Constraints that must hold at every z open to the follower.

use bilbo_response::{Column, KeyChoices, Levels, Row};
use bilbo_space::Error;

use super::is_certified;
use crate::search::{RowScore, Tier, greatest};

/// The leader's robust constraints over all of `row`.
pub(super) fn columns(row: &Row) -> Result<Vec<Column>, Error> {
    if !row.posterior.description.has_robust_constraints() {
        return Ok(Vec::new());
    }
    let robust = row.posterior.constraints(false)?.into_iter().filter(|view| view.robust);
    robust.map(|view| row.column_of(view, &row.indices())).collect()
}

/// The z that surely breaks them by most, among those certainly open to the follower, and by how much.
pub(super) fn breach(row: &Row, sqrt_beta: f64) -> Result<Option<(usize, f64)>, Error> {
    let robust = columns(row)?;
    let violation = |z: usize| -robust.iter().map(|c| c.at(z, sqrt_beta).min(0.0)).sum::<f64>();
    let broken: Vec<usize> = row.indices().into_iter().filter(|&z| violation(z) > 0.0).collect();
    if broken.is_empty() {
        return Ok(None);
    }
    let limits = row.constraints(true, &broken)?;
    let open = (0..broken.len()).filter(|&i| limits.iter().all(|c| is_certified(c, i, sqrt_beta)));
    Ok(greatest(open.map(|i| (broken[i], violation(broken[i])))))
}

/// `verdict`, unless there is a [`breach`].
pub(super) fn checked(row: &Row, verdict: RowScore, sqrt_beta: f64) -> Result<RowScore, Error> {
    let breach = if verdict.tier == Tier::NoResponse { None } else { breach(row, sqrt_beta)? };
    Ok(match breach {
        Some((pick, most)) => RowScore {
            tier: Tier::NoneFeasible,
            score: -most,
            leads: KeyChoices { pick, ..verdict.leads },
        },
        None => verdict,
    })
}
