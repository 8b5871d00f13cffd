//! Constraints that must hold at every z open to the follower.

use super::is_certified;
use crate::error::Error;
use crate::search::{Column, Leads, Row, Tier, Verdict, greatest};

/// The leader's robust constraints over all of `row`.
pub(super) fn columns(row: &Row) -> Result<Vec<Column>, Error> {
    if !row.beliefs.description.has_robust_constraints() {
        return Ok(Vec::new());
    }
    let robust = row.beliefs.constraints(false)?.into_iter().filter(|view| view.robust);
    robust.map(|view| row.column_of(view, &row.indices())).collect()
}

/// `verdict`, unless a z that is certainly open to the follower surely breaks one.
pub(super) fn checked(row: &Row, verdict: Verdict, width: f64) -> Result<Verdict, Error> {
    let robust = if verdict.tier == Tier::NoResponse { Vec::new() } else { columns(row)? };
    let violation = |z: usize| -robust.iter().map(|c| c.at(z, width).min(0.0)).sum::<f64>();
    let broken: Vec<usize> = row.indices().into_iter().filter(|&z| violation(z) > 0.0).collect();
    if broken.is_empty() {
        return Ok(verdict);
    }
    let limits = row.constraints(true, &broken)?;
    let open = (0..broken.len()).filter(|&i| limits.iter().all(|c| is_certified(c, i, width)));
    Ok(match greatest(open.map(|i| (broken[i], violation(broken[i])))) {
        Some((pick, most)) => Verdict {
            tier: Tier::NoneFeasible,
            score: -most,
            leads: Leads { pick, ..verdict.leads },
        },
        None => verdict,
    })
}
