//! `bilbo-plus`: bounds on differences of f, measured from a certified anchor.

mod answer;
mod descent;
mod game;
mod incumbent;
mod pace;
mod refinement;
mod robust;
mod shortlist;
mod unkind;
mod wishes;

use bilbo_model::{Modelling, Posterior};
use bilbo_response::{Column, Follower, Place, Row, bounds, epsilon};
use bilbo_sets::feasible;
use bilbo_space::{Description, Error, Function, Player, Point, Query, Space, Ties};
pub(crate) use descent::Site;
pub(super) use pace::Pace;
use pace::WIDEST;
pub(super) use refinement::Refinement;

use super::{Answer, Rule, RuleState, WIDTH, Wish, leader_choice};
use crate::design::Plan;
use crate::search::{Found, Searcher, Searches, Verdict, greatest};
use crate::settings::Part;
use crate::strategy::Recommendation;
use crate::trusted::Responses;

#[derive(Clone)]
pub(super) struct Plus {
    without: Vec<Part>,
    pace: Pace,
    incumbent: Option<Place>,
    refinement: Refinement,
}

/// η: how far below 0 a constraint's lower bound may be while it counts as certified. Without it,
/// a constraint that is exactly 0 would never be. It shrinks as the bounds widen, so that a z which
/// only just breaks a constraint is found out in time.
fn eta(constraint: &Column, width: f64) -> f64 {
    2.0 * constraint.noise_sd * WIDTH / width + 1e-4
}

/// The bound is at the usual width whatever the current one, or widening would undo every certificate.
/// A rough constraint could be certified only where it was measured, so it has the benefit of the doubt.
fn is_certified(constraint: &Column, index: usize, width: f64) -> bool {
    constraint.at(index, if constraint.is_rough { WIDTH } else { -WIDTH })
        >= -eta(constraint, width)
}

impl Plus {
    pub(super) fn new(without: Vec<Part>) -> Self {
        Self { without, pace: Pace::default(), incumbent: None, refinement: Refinement::default() }
    }

    fn has(&self, part: Part) -> bool {
        !self.without.contains(&part)
    }
}

impl Rule for Plus {
    fn modelling(&self) -> Modelling {
        Modelling {
            always_compress: self.has(Part::Compression),
            compress_raw: false,
            warping: self.has(Part::Warping),
            kernel_choice: self.has(Part::KernelChoice),
            trend: self.has(Part::Trend),
            cliffs: self.has(Part::Cliffs),
            brief_refits: true,
            summary: true,
            length_scale_sd: 0.75,
        }
    }

    fn design(&self, space: &Space) -> Plan {
        let (points, checks) = (3 + space.dimensions() / 2, 4 + 2 * space.upper().len());
        Plan { points, space_filling: true, checks }
    }

    fn width(&self) -> f64 {
        self.pace.width()
    }

    fn widths(&self, _: &Description) -> Result<Vec<f64>, Error> {
        let width = self.width();
        let mut widths = vec![width, width.max(2.0 * WIDTH), WIDEST];
        widths.dedup();
        Ok(widths)
    }

    /// The trusted point with the greatest u_F.
    fn query_point(&self, search: &dyn Searcher, width: f64) -> Result<Found, Error> {
        let game = Follower::of_game(search.posterior())?;
        search.best(&|row| self.judge(game.as_ref(), row, width))
    }

    fn hopeful_width(&self) -> f64 {
        answer::UNEXPLORED_WIDTH
    }

    fn climbs(&self) -> bool {
        self.has(Part::Incumbent)
    }

    fn prepare(&mut self, searches: &Searches) -> Result<Vec<Place>, Error> {
        if self.has(Part::Incumbent) {
            self.incumbent = incumbent::updated(self.incumbent.as_ref(), searches)?;
        }
        Ok(self.incumbent.iter().cloned().collect())
    }

    fn errand(&mut self, site: Site) -> Option<Query> {
        let modelling = self.modelling();
        self.refinement.next(site, modelling)
    }

    fn has_run_errands(&self) -> bool {
        self.refinement.is_recent()
    }

    fn take_stock(&mut self, site: Site, exhausted: bool, answer: Answer) -> Result<(), Error> {
        self.refinement.rest();
        if self.has(Part::Refinement)
            && self.refinement.is_ready(site.posterior, exhausted)
            && let Some(answer) = answer()?
        {
            self.refinement.consider(site, &answer.point, exhausted)?;
        }
        Ok(())
    }

    /// What would settle the query point, and what would settle the incumbent.
    fn function_query(
        &self,
        posterior: &Posterior,
        search: &dyn Searcher,
        place: &Place,
        width: f64,
    ) -> Result<Vec<Wish>, Error> {
        let mut wishes = self.wishes(posterior, search, place, width)?;
        if let Some(incumbent) = &self.incumbent {
            let own = self.wishes(posterior, search, incumbent, WIDTH)?.into_iter();
            let weight = self.pace.incumbents_weight();
            wishes.extend(own.map(|wish| Wish { priority: weight * wish.priority, ..wish }));
        }
        Ok(wishes)
    }

    fn note(&mut self, query_point: &Point, wish: &Wish) -> Result<(), Error> {
        // Even this, the best wish, may already be known well within its noise.
        let stalled = wish.sd < 0.5 * wish.noise_sd + 1e-4;
        let challenge =
            (wish.point.x == query_point.x).then_some(stalled && self.has(Part::Widening));
        self.pace.note(wish.function, challenge);
        Ok(())
    }

    fn recommend(&self, searches: &Searches) -> Result<Option<Recommendation>, Error> {
        self.answer(searches)
    }

    fn state(&self) -> RuleState {
        RuleState {
            pace: self.pace.clone(),
            incumbent: self.incumbent.clone(),
            refinement: self.refinement.clone(),
            ..RuleState::default()
        }
    }

    fn restore(&mut self, state: &RuleState) {
        (self.pace, self.incumbent) = (state.pace.clone(), state.incumbent.clone());
        self.refinement = state.refinement.clone();
    }

    fn responses(&self, row: &Row, width: f64) -> Result<Option<Responses>, Error> {
        if robust::breach(row, width)?.is_some() {
            return Ok(None);
        }
        self.possible(Follower::of_game(row.posterior)?.as_ref(), row, width)
    }
}

impl Plus {
    fn possible(
        &self,
        game: Option<&Follower>,
        row: &Row,
        width: f64,
    ) -> Result<Option<Responses>, Error> {
        match game {
            Some(game) => self.equilibria(game, row, width),
            None => self.replies(row, &row.posterior.description.players()[0], width),
        }
    }

    /// The most that the leader may get at a row, and the z that this rests on.
    fn judge(&self, game: Option<&Follower>, row: &Row, width: f64) -> Result<Verdict, Error> {
        let verdict = match (self.possible(game, row, width)?, row.posterior.description.ties()) {
            (Some(responses), Ties::Worst) => unkind::judge(game, row, responses, width)?,
            (responses, _) => leader_choice(row, responses, width, width)?,
        };
        robust::checked(row, verdict, width)
    }

    /// Each z of S⁺_lo that may be as good as the anchor: the certified z with the greatest μ_f.
    fn replies(&self, row: &Row, player: &Player, width: f64) -> Result<Option<Responses>, Error> {
        let all = row.indices();
        let constraints = row.constraints_of(player, &all)?;
        let mut trusted = feasible(all.len(), &bounds(&constraints, width)?)?;
        if trusted.is_empty() {
            return Ok(None);
        }
        let f = row.column(player.objective, &all)?;
        let z_bar = greatest(trusted.iter().map(|&z| (z, f.at(z, width)))).map_or(0, |(z, _)| z);
        let certified = |z: &&usize| {
            !self.has(Part::Certification)
                || constraints.iter().all(|c| is_certified(c, **z, width))
        };
        let Some((anchor, best)) =
            greatest(trusted.iter().filter(certified).map(|&z| (z, f.mean[z])))
        else {
            // Nothing can be ruled out yet, so the lead goes to the z that is nearest to a certificate.
            let surest = |z: usize| {
                constraints.iter().map(|c| c.at(z, -WIDTH)).fold(f64::INFINITY, f64::min)
            };
            let anchor =
                greatest(trusted.iter().map(|&z| (z, surest(z)))).map_or(z_bar, |(z, _)| z);
            return Ok(Some(Responses { trusted, z_bar, anchor }));
        };
        // Without some room for rounding, a known f would have no ties.
        let (k, threshold) =
            ((0.5 * width).min(3.0), best - epsilon(row.posterior, player)? - 1e-12);
        // Beside a cliff a smooth model invents peaks. So once the search has settled enough to widen, a
        // measured z is not lightly ruled out by an anchor that nobody has measured. Staying trusted
        // is what gets that anchor measured.
        let unmeasured =
            self.has(Part::Verification) && width > WIDTH && f.sd[anchor] > 3.0 * f.noise_sd;
        let k = |z: usize| if unmeasured && 3.0 * f.sd[z] < f.sd[anchor] { 4.0 } else { k };
        // s is at most the sum of the two sds, which rules most z out with no covariance at all.
        trusted.retain(|&z| f.mean[z] + k(z) * (f.sd[z] + f.sd[anchor]) >= threshold);
        if self.has(Part::Differences) && may_win(row, &trusted, width)? {
            let with_sds = trusted.iter().zip(row.difference_sds(player, &f, &trusted, anchor)?);
            trusted = with_sds
                .filter(|(z, sd)| f.mean[**z] + k(**z) * sd >= threshold)
                .map(|(z, _)| *z)
                .collect();
        }
        Ok(Some(Responses { trusted, z_bar, anchor }))
    }
}

/// Whether any of `zs` has a u_F that beats the best row so far. If none has, narrowing them down
/// with covariances would change nothing.
fn may_win(row: &Row, zs: &[usize], width: f64) -> Result<bool, Error> {
    Ok(row.to_beat == f64::NEG_INFINITY
        || row.column(Function::Upper, zs)?.bounds(width)?.upper().any(|u| u >= row.to_beat))
}
