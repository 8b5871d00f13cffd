//! The recommendation of `bilbo-plus`: the point that the posterior expects to regret least.

use super::{epsilon, nearest_miss, no_response};
use crate::error::Error;
use crate::knob;
use crate::problem::Function;
use crate::search::{Column, Found, Leads, Row, Searcher, Tier, Verdict, greatest};

pub(super) fn least(search: &dyn Searcher, width: f64) -> Result<Found, Error> {
    let likely = search.best(&|row| judge(row, knob("rc", 1.0)))?;
    if likely.best.is_trusted() { Ok(likely) } else { search.best(&|row| judge(row, width)) }
}

/// E[max(0, Y)] for a normal Y.
fn expected_excess(mean: f64, sd: f64) -> f64 {
    if sd <= 1e-12 {
        return mean.max(0.0);
    }
    let t = mean / sd;
    mean * 0.5 * libm::erfc(-t * std::f64::consts::FRAC_1_SQRT_2) + sd * (-0.5 * t * t).exp() / std::f64::consts::TAU.sqrt()
}

fn violation(constraints: &[Column], index: usize) -> f64 {
    constraints.iter().map(|c| expected_excess(-c.mean[index], c.sd[index])).sum()
}

fn judge(row: &Row, width: f64) -> Result<Verdict, Error> {
    let all = row.indices();
    let lower = row.constraints(true, &all)?;
    let plausible = |constraints: &[Column], i: usize| constraints.iter().all(|c| c.at(i, width) >= -knob("reta", 0.0) * c.noise_sd);
    let mut zs: Vec<usize> = all.iter().copied().filter(|&z| plausible(&lower, z)).collect();
    if zs.is_empty() {
        return no_response(row, width);
    }
    let f = row.column(Function::Lower, &all)?;
    let (weight, cweight, k) = (knob("rw", 2.0), knob("rcw", 2.0), knob("rk", 2.0));
    let best = |score: &dyn Fn(usize) -> f64| greatest(zs.iter().map(|&z| (z, score(z)))).map_or(0, |(z, _)| z);
    let anchor = best(&|z| f.mean[z] - knob("raw", 5.0) * violation(&lower, z));
    let z_bar = best(&|z| f.at(z, knob("rb", 1.0)) - knob("raw", 5.0) * violation(&lower, z));
    let epsilon = epsilon(row.beliefs)?;
    zs.retain(|&z| f.mean[z] + k * (f.sd[z] + f.sd[anchor]) + epsilon >= f.mean[anchor]);
    let mut sds = row.difference_sds(&f, &zs, anchor)?;
    let keep: Vec<bool> = zs.iter().zip(&sds).map(|(&z, sd)| f.mean[z] + k * sd + epsilon >= f.mean[anchor]).collect();
    let mut flags = keep.iter();
    zs.retain(|_| *flags.next().unwrap());
    let mut flags = keep.iter();
    sds.retain(|_| *flags.next().unwrap());
    let far = row.difference_sds(&f, &zs, z_bar)?;
    let (upper, objective) = (row.constraints(false, &zs)?, row.column(Function::Upper, &zs)?);
    let score = |(i, &z): (usize, &usize)| {
        let shortfall = expected_excess(f.mean[anchor] - f.mean[z] - epsilon, sds[i] * knob("rs", 1.0)).max(knob("rfar", 1.0) * expected_excess(f.mean[z_bar] - f.mean[z] - epsilon, far[i]));
        (z, objective.at(i, -knob("rp", 0.5)) - weight * shortfall - cweight * (violation(&lower, z) + violation(&upper, i)))
    };
    let (tier, (pick, score)) = match greatest(zs.iter().enumerate().filter(|(i, _)| plausible(&upper, *i)).map(score)) {
        Some(best) => (Tier::Trusted, best),
        None => (Tier::NoneFeasible, nearest_miss(row, false, &zs, width)?),
    };
    Ok(Verdict { tier, score, leads: Leads { pick, z_bar, anchor } })
}
