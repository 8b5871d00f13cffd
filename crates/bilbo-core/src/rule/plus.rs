//! `bilbo-plus`: bounds on differences of f, measured from a certified anchor.

use bilbo_sets::feasible;

use super::{Responses, Rule, Wish, bounds, epsilon, expected_regret, leader_choice, no_response};
use crate::beliefs::Beliefs;
use crate::error::Error;
use crate::knob;
use crate::problem::Function;
use crate::search::{Column, Finding, Found, Leads, Place, Row, Searcher, Tier, Verdict, greatest};
use crate::settings::{Part, Settings};

pub(crate) struct Plus<'a>(pub &'a Settings);

/// η: how far below 0 a constraint's lower bound may be while it counts as certified. Without it,
/// a constraint that is exactly 0 would never be.
fn eta(constraint: &Column) -> f64 {
    knob("eta", 2.0) * constraint.noise_sd + 1e-4
}

fn is_certified(constraint: &Column, index: usize, width: f64) -> bool {
    constraint.at(index, -width) >= -eta(constraint)
}

impl Rule for Plus<'_> {
    fn query_point(&self, search: &dyn Searcher, width: f64) -> Result<Found, Error> {
        search.best(&|row| leader_choice(row, self.responses(row, width)?, width, width * knob("opt", 1.0)))
    }

    fn function_query(&self, beliefs: &Beliefs, search: &dyn Searcher, place: &Place, width: f64) -> Result<Vec<Wish>, Error> {
        let Leads { pick, z_bar, anchor } = &place.leads;
        let rival = if self.0.has(Part::Rival) { rival(search, place, width)?.place.leads.pick } else { z_bar.clone() };
        let zs = [&pick[..], &rival, anchor].concat();
        let row = Row::new(beliefs, &place.x, &zs);
        let mut wishes = Vec::new();
        for &function in beliefs.description.functions() {
            let column = row.column(function, &[0, 1, 2])?;
            let places: &[usize] = match function {
                Function::Lower => &[0, 1, 2],
                Function::LowerConstraint(_) => &[0, 1],
                Function::Upper | Function::UpperConstraint(_) => &[0],
            };
            for &i in places.iter().filter(|&&i| !function.is_constraint() || !is_certified(&column, i, width)) {
                let mut priority = column.sd[i];
                if function == Function::Lower {
                    priority *= knob("fw", 1.0);
                    if knob("fd", 0.0) > 0.0 {
                        let s = row.difference_sds(&column, &[1, 2], 0)?;
                        let gap = (column.mean[1] - column.mean[0] + width * s[0]).max(0.0) / width;
                        let top = column.sd.iter().copied().fold(1e-12, f64::max);
                        priority *= (knob("fd", 0.0) * gap / top).min(knob("fcap", 1.0));
                    }
                }
                if function.is_constraint() {
                    priority *= knob("cw", 1.0);
                    if knob("cv", 0.0) > 0.0 { priority = knob("cv", 0.0) * (-column.at(i, -width)).max(0.0) / width; }
                }
                wishes.push(Wish { function, z: row.z(i).to_vec(), sd: column.sd[i], priority });
            }
        }
        for wish in &mut wishes {
            let cost = beliefs.description.relative_cost(beliefs.description.evaluator_of(wish.function)?);
            // The cap keeps a dear evaluator from being starved.
            wish.priority /= cost.sqrt().min(4.0);
        }
        Ok(wishes)
    }

    fn estimator(&self, search: &dyn Searcher, width: f64) -> Result<Found, Error> {
        if self.0.has(Part::ExpectedRegret) {
            expected_regret::least(search, width)
        } else {
            search.best(&|row| leader_choice(row, self.responses(row, width)?, width, 0.0))
        }
    }

    /// z̄, and each z of S⁺_lo that may be as good as the anchor: the certified z with the best μ_f.
    fn responses(&self, row: &Row, width: f64) -> Result<Option<Responses>, Error> {
        let all = row.indices();
        let constraints = row.constraints(true, &all)?;
        let mut trusted = feasible(all.len(), &bounds(&constraints, width)?)?;
        if trusted.is_empty() {
            return Ok(None);
        }
        let f = row.column(Function::Lower, &all)?;
        let z_bar = greatest(trusted.iter().map(|&z| (z, f.at(z, width)))).map_or(0, |(z, _)| z);
        let certified = |z: &&usize| !self.0.has(Part::Certification) || constraints.iter().all(|c| is_certified(c, **z, width));
        let Some((anchor, best)) = greatest(trusted.iter().filter(certified).map(|&z| (z, f.mean[z]))) else {
            let surest = |z: usize| constraints.iter().map(|c| c.at(z, -width)).fold(f64::INFINITY, f64::min);
            let anchor = greatest(trusted.iter().map(|&z| (z, surest(z)))).map_or(z_bar, |(z, _)| z);
            return Ok(Some(Responses { trusted, z_bar, anchor }));
        };
        let (k, threshold) = ((width * knob("k", 0.5)).min(3.0), best - epsilon(row.beliefs)?);
        let keep_z_bar = knob("zbar", 1.0) > 0.0;
        // s is at most the sum of the two sds, which rules most z out with no covariance at all.
        trusted.retain(|&z| (keep_z_bar && z == z_bar) || f.mean[z] + k * (f.sd[z] + f.sd[anchor]) >= threshold);
        if self.0.has(Part::Differences) {
            let mut sds = row.difference_sds(&f, &trusted, anchor)?.into_iter();
            trusted.retain(|&z| f.mean[z] + k * sds.next().unwrap_or(0.0) >= threshold || (keep_z_bar && z == z_bar));
        }
        Ok(Some(Responses { trusted, z_bar, anchor }))
    }
}

/// The z of S⁺_lo that may beat the pick of `place` by most. Its score bounds the follower's regret.
pub(crate) fn rival(search: &dyn Searcher, place: &Place, width: f64) -> Result<Finding, Error> {
    search.row(place, &|row| {
        // The search's choices need not include the pick, so it is appended to them.
        let choices = row.indices();
        let zs: Vec<f64> = choices.iter().flat_map(|&z| row.z(z)).chain(&place.leads.pick).copied().collect();
        let (joint, pick) = (Row::new(row.beliefs, row.x, &zs), choices.len());
        let s_lo = feasible(pick, &bounds(&row.constraints(true, &choices)?, width)?)?;
        let f = joint.column(Function::Lower, &joint.indices())?;
        let may_beat = |&z: &usize| f.at(z, width) >= f.at(pick, -width);
        let contenders: Vec<usize> = s_lo.iter().copied().filter(may_beat).collect();
        let sds = joint.difference_sds(&f, &contenders, pick)?;
        let gains = contenders.iter().zip(sds).map(|(&z, sd)| (z, f.mean[z] - f.mean[pick] + width * sd));
        let fallback = greatest(s_lo.iter().map(|&z| (z, f.at(z, width) - f.at(pick, -width))));
        let (Some((rival, score)), Some((z_bar, _))) = (greatest(gains).or(fallback), fallback) else {
            return no_response(row, width);
        };
        Ok(Verdict { tier: Tier::Trusted, score, leads: Leads { pick: rival, z_bar, anchor: rival } })
    })
}
