//! A quick ranking of rows, which gives `bilbo-plus` its incumbent and leads for its answer.
//!
//! A point scores its μ_F less what it is expected to cost the follower and the constraints. That
//! keeps the right one of several tied responses, which a fixed cut on μ_f would lose by chance.

use crate::error::Error;
use crate::follower::{epsilon, nearest_miss, no_response};
use crate::problem::Function;
use crate::search::{Column, Found, Leads, Row, Searcher, Tier, Verdict, greatest};

/// A z is a candidate while it is within this many sds of the follower's best.
const PLAUSIBLE_SDS: f64 = 2.0;
/// The weight of the follower's shortfall and of a likely violation. Above 1, since where the
/// levels conflict, F rises by as much as f falls.
const CAUTION: f64 = 4.0;

pub(super) fn best(search: &dyn Searcher, width: f64) -> Result<Found, Error> {
    search.best(&|row| judge(row, width))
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
        let on_a_grid = row.beliefs.description.space().axes().all(|axis| axis.levels().is_some());
        let grace = if on_a_grid {
            1.0
        } else if lower_level {
            0.0
        } else {
            -1.0
        };
        Ok(Self { columns: row.constraints(lower_level, at)?, grace })
    }

    fn may_hold(&self, index: usize, width: f64) -> bool {
        self.columns.iter().all(|column| column.at(index, width) >= 0.0)
    }

    fn cost(&self, index: usize) -> f64 {
        let cost = |c: &Column| {
            expected_excess(-c.mean[index], c.sd[index])
                + CAUTION * (-c.at(index, self.grace)).max(0.0)
        };
        self.columns.iter().map(cost).sum()
    }
}

pub(super) fn judge(row: &Row, width: f64) -> Result<Verdict, Error> {
    let all = row.indices();
    let (f, lower) = (row.column(Function::Lower, &all)?, Constraints::of(row, true, &all)?);
    let mut zs: Vec<usize> = all.into_iter().filter(|&z| lower.may_hold(z, width)).collect();
    let best = |optimism: f64| {
        greatest(zs.iter().map(|&z| (z, f.at(z, optimism) - CAUTION * lower.cost(z))))
    };
    let (Some((anchor, _)), Some((z_bar, _))) = (best(0.0), best(1.0)) else {
        return no_response(row, width);
    };

    let epsilon = epsilon(row.beliefs)?;
    let gap = |other: usize, z: usize| f.mean[other] - f.mean[z] - epsilon;
    zs.retain(|&z| gap(anchor, z) <= PLAUSIBLE_SDS * (f.sd[z] + f.sd[anchor]));
    let from_anchor = zs.iter().copied().zip(row.difference_sds(&f, &zs, anchor)?);
    let (zs, from_anchor): (Vec<usize>, Vec<f64>) =
        from_anchor.filter(|(z, sd)| gap(anchor, *z) <= PLAUSIBLE_SDS * sd).unzip();
    let from_z_bar = row.difference_sds(&f, &zs, z_bar)?;

    let (objective, upper) = (row.column(Function::Upper, &zs)?, Constraints::of(row, false, &zs)?);
    let view = row.beliefs.view(Function::Lower)?;
    let score = |(i, &z): (usize, &usize)| {
        let shortfall = expected_excess(gap(anchor, z), from_anchor[i])
            .max(expected_excess(gap(z_bar, z), from_z_bar[i]));
        // Where f is compressed, its model can barely tell the follower's choices apart.
        let magnification = view.magnification(f.mean[z]);
        let shortfall = shortfall * magnification + (magnification - 1.0) * f.sd[z];
        (z, objective.at(i, -0.5) - CAUTION * shortfall - lower.cost(z) - upper.cost(i))
    };
    let (tier, (pick, score)) =
        match greatest(zs.iter().enumerate().filter(|(i, _)| upper.may_hold(*i, width)).map(score))
        {
            Some(best) => (Tier::Trusted, best),
            None => (Tier::NoneFeasible, nearest_miss(row, false, &zs, width)?),
        };
    Ok(Verdict { tier, score, leads: Leads { pick, z_bar, anchor } })
}
