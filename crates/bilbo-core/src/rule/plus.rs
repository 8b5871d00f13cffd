//! `bilbo-plus`: bounds on differences of f, measured from a certified anchor.

use bilbo_sets::feasible;

use super::pace::{Pace, WIDEST};
use super::{
    ANSWER_EFFORT, Rule, RuleState, WIDTH, Wish, first_trusted, hope, incumbent, leader_choice,
    recommendation, shortfalls, shortlist,
};
use crate::beliefs::Beliefs;
use crate::design::Plan;
use crate::error::Error;
use crate::follower::{Follower, Responses, THOROUGH, epsilon, rival};
use crate::leader::{Assessment, Leader};
use crate::model::Modelling;
use crate::problem::{Description, Function};
use crate::search::{
    Column, Found, Leads, Place, Row, Searcher, Searches, bounds, greatest, snapped,
};
use crate::settings::Part;
use crate::space::Point;
use crate::strategy::Recommendation;

/// The width at which the regret bound looks for a better point or response. Of the many points not
/// yet seen, some always lie beyond the usual width.
const UNEXPLORED_WIDTH: f64 = 5.0;
/// With a smaller sd than this, a value that has no noise is known, and not worth measuring.
const KNOWN: f64 = 2e-5;
/// An error in f misleads every z of a row, and one in F only its own point.
const FOLLOWER_WEIGHT: f64 = 1.5;
/// The share of that weight which f keeps where the response does not matter to the leader.
const LEAST_INTEREST: f64 = 0.3;
/// The weight of a constraint whose certificate is all that the query point's dismissal waits for.
const CERTIFICATE_WEIGHT: f64 = 3.0;
/// The most that an evaluator's cost can count against it, so that a dear one is not starved.
const MAX_HANDICAP: f64 = 4.0;

/// Where the query point's z, and its anchor, stand among the z that a function query weighs.
const PICK: usize = 0;
const ANCHOR: usize = 2;

#[derive(Clone)]
pub(super) struct Plus {
    without: Option<Part>,
    pace: Pace,
    incumbent: Option<Place>,
}

/// η: how far below 0 a constraint's lower bound may be while it counts as certified. Without it,
/// a constraint that is exactly 0 would never be. It shrinks as the bounds widen, so that a z which
/// only just breaks a constraint is found out in time.
fn eta(constraint: &Column, width: f64) -> f64 {
    2.0 * constraint.noise_sd * WIDTH / width + 1e-4
}

/// The bound is at the usual width whatever the current one, or widening would undo every certificate.
fn is_certified(constraint: &Column, index: usize, width: f64) -> bool {
    constraint.at(index, -WIDTH) >= -eta(constraint, width)
}

impl Plus {
    pub(super) fn new(without: Option<Part>) -> Self {
        Self { without, pace: Pace::default(), incumbent: None }
    }

    fn has(&self, part: Part) -> bool {
        self.without != Some(part)
    }

    /// The weight of a constraint whose mean is `sds_inside` its boundary. It is greatest where one
    /// evaluation is likely to rule the point out. It falls slowly and never to 0, since a model of
    /// few points can be sure and wrong: in time, every constraint is checked where it matters.
    fn doubt(&self, sds_inside: f64) -> f64 {
        let verification =
            if self.has(Part::Verification) { 0.75 / sds_inside.max(1.0) } else { 0.0 };
        0.75 * (1.0 - 0.5 * sds_inside).clamp(0.0, 2.0).max(verification)
    }

    /// The leader's functions at the pick of `place`, and the follower's also at its rival and anchor,
    /// each by how much an evaluation would teach.
    fn wishes(
        &self,
        beliefs: &Beliefs,
        search: &dyn Searcher,
        place: &Place,
        width: f64,
    ) -> Result<Vec<Wish>, Error> {
        let Leads { pick, z_bar, anchor } = &place.leads;
        let rival = if self.has(Part::Rival) {
            rival(search, place, width)?.place.leads.pick
        } else {
            z_bar.clone()
        };
        let zs = [&pick[..], &rival, anchor].concat();
        let (row, description) = (Row::new(beliefs, &place.x, &zs), &beliefs.description);
        let awaits_certificate = self.awaits_certificate(&row, width)?;
        let (stake, mut wishes) = (stake(&row)?, Vec::new());
        // The edge of a cliff is a constraint, which evaluations of f measure.
        let mut subjects =
            Vec::from_iter(beliefs.cliff().map(|view| (Function::Lower, view, true)));
        for &function in description.functions() {
            subjects.push((function, beliefs.view(function)?, function.is_constraint()));
        }
        for (function, view, is_constraint) in subjects {
            let at: &[usize] = if function.is_lower_level() { &[PICK, 1, ANCHOR] } else { &[PICK] };
            let column = row.column_of(view, at)?;
            let handicap = description
                .relative_cost(description.evaluator_of(function)?)
                .sqrt()
                .min(MAX_HANDICAP);
            let urgency = if self.has(Part::Turns) { self.pace.urgency(function) } else { 1.0 };
            for (i, &sd) in column.sd.iter().enumerate() {
                let certified = is_certified(&column, i, width);
                let weight = match function {
                    _ if sd < KNOWN && view.model.is_deterministic() => continue,
                    Function::Upper => 1.0,
                    _ if !is_constraint && awaits_certificate => 0.0,
                    _ if !is_constraint => {
                        FOLLOWER_WEIGHT * (LEAST_INTEREST + stake / sd.max(1e-12)).min(1.0)
                    }
                    // Its labels are exact, so a side that is plain needs no second look.
                    Function::Lower if column.mean[i].abs() > WIDTH * sd => continue,
                    _ if certified && WIDTH * sd <= eta(&column, width) => continue,
                    _ if awaits_certificate && i == ANCHOR && !certified => CERTIFICATE_WEIGHT,
                    _ => self.doubt(column.mean[i] / sd.max(1e-12)),
                };
                // How far one more evaluation can be expected to move the mean.
                let noise_sd = view.noise_sd_at(column.mean[i]);
                let lesson = sd * sd / sd.hypot(noise_sd).max(1e-12);
                wishes.push(Wish {
                    function,
                    point: Point::new(&place.x, row.z(i)),
                    sd,
                    priority: weight * lesson / handicap * urgency,
                });
            }
        }
        Ok(wishes)
    }

    /// Whether the pick is clearly worse than its anchor, and is trusted only because that is not
    /// certified. No evaluation of f can change this.
    fn awaits_certificate(&self, row: &Row, width: f64) -> Result<bool, Error> {
        let constraints = row.constraints(true, &[ANCHOR])?;
        if !self.has(Part::Certification) || constraints.iter().all(|c| is_certified(c, 0, width)) {
            return Ok(false);
        }
        let f = row.column(Function::Lower, &[PICK, ANCHOR])?;
        Ok(f.at(1, -WIDTH) - f.at(0, WIDTH) > epsilon(row.beliefs)?)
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
            length_scale_sd: 0.75,
        }
    }

    fn design(&self, dimensions: usize) -> Plan {
        Plan { points: 3 + dimensions / 2, space_filling: true }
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
        search.best(&|row| leader_choice(row, self.responses(row, width)?, width, width))
    }

    fn prepare(&mut self, searches: &Searches) -> Result<Vec<Place>, Error> {
        if self.has(Part::Incumbent) {
            self.incumbent = incumbent::updated(self.incumbent.as_ref(), searches)?;
        }
        Ok(self.incumbent.iter().cloned().collect())
    }

    /// What would settle the query point, and what would settle the incumbent.
    fn function_query(
        &self,
        beliefs: &Beliefs,
        search: &dyn Searcher,
        place: &Place,
        width: f64,
    ) -> Result<Vec<Wish>, Error> {
        let mut wishes = self.wishes(beliefs, search, place, width)?;
        if let Some(incumbent) = &self.incumbent {
            let own = self.wishes(beliefs, search, incumbent, WIDTH)?.into_iter();
            let weight = self.pace.incumbents_weight();
            wishes.extend(own.map(|wish| Wish { priority: weight * wish.priority, ..wish }));
        }
        Ok(wishes)
    }

    fn note(&mut self, beliefs: &Beliefs, query_point: &Point, wish: &Wish) -> Result<(), Error> {
        // Even this, the best wish, may already be known well within its noise.
        let stalled = wish.sd < 0.5 * beliefs.model(wish.function)?.surrogate().noise_sd() + 1e-4;
        let challenge =
            (wish.point.x == query_point.x).then_some(stalled && self.has(Part::Widening));
        self.pace.note(wish.function, challenge);
        Ok(())
    }

    fn recommend(&self, searches: &Searches) -> Result<Option<Recommendation>, Error> {
        let (beliefs, follower) =
            (searches.beliefs, Follower::new(searches.beliefs, searches.seed)?);
        // Where z is continuous the leader makes a search of its own, and needs only a few leads.
        let search = searches.with_effort(if follower.glides() { 1 } else { ANSWER_EFFORT })?;
        // How far the search has widened its bounds has no bearing on what is most likely.
        let widths = [WIDTH, 2.0 * WIDTH, WIDEST];
        let found = first_trusted(widths, |width| shortlist::best(&*search, width))?;
        let trusted = found.best.is_trusted();
        let mut leads = vec![found.best.place];
        leads.extend(found.memory.into_iter().skip(1).chain(found.runners_up));
        leads.extend(self.incumbent.clone());
        let response = match self.has(Part::RealOutcome) {
            true => Leader::new(&follower, searches.seed).decide(&leads)?,
            false => follower.respond(&leads[0].x, &[leads[0].leads.pick.clone()], THOROUGH)?,
        };
        let assessment = Assessment::of(&follower, &response)?;
        if !trusted && assessment.risk == 1.0 {
            return Ok(None);
        }
        let point = Point::new(
            &response.x,
            &snapped(beliefs.description.space().lower(), &response.choice.z),
        );
        let memory = [&[Place::at(&point)], searches.memory].concat();
        let search = &*Searches { memory: &memory, ..*searches }.with_effort(1)?;
        let hope = hope(self, search, UNEXPLORED_WIDTH)?.unwrap_or(assessment.floor);
        let followers = |function: &Function| matches!(function, Function::LowerConstraint(_));
        let bound = (hope - assessment.floor).max(0.0)
            + assessment.danger
            + shortfalls(beliefs, search, &memory[0], [WIDTH, UNEXPLORED_WIDTH], followers)?;
        recommendation(&follower, point, &assessment, hope, bound).map(Some)
    }

    fn state(&self) -> RuleState {
        RuleState {
            pace: self.pace.clone(),
            incumbent: self.incumbent.clone(),
            ..RuleState::default()
        }
    }

    fn restore(&mut self, state: &RuleState) {
        (self.pace, self.incumbent) = (state.pace.clone(), state.incumbent.clone());
    }

    /// Each z of S⁺_lo that may be as good as the anchor: the certified z with the greatest μ_f.
    fn responses(&self, row: &Row, width: f64) -> Result<Option<Responses>, Error> {
        let all = row.indices();
        let constraints = row.constraints(true, &all)?;
        let mut trusted = feasible(all.len(), &bounds(&constraints, width)?)?;
        if trusted.is_empty() {
            return Ok(None);
        }
        let f = row.column(Function::Lower, &all)?;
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
        let (k, threshold) = ((0.5 * width).min(3.0), best - epsilon(row.beliefs)?);
        // Beside a cliff a smooth model invents peaks. So once the search has settled enough to widen, a
        // measured z is not lightly ruled out by an anchor that nobody has measured. Staying trusted
        // is what gets that anchor measured.
        let unmeasured =
            self.has(Part::Verification) && width > WIDTH && f.sd[anchor] > 3.0 * f.noise_sd;
        let k = |z: usize| if unmeasured && 3.0 * f.sd[z] < f.sd[anchor] { 4.0 } else { k };
        // s is at most the sum of the two sds, which rules most z out with no covariance at all.
        trusted.retain(|&z| f.mean[z] + k(z) * (f.sd[z] + f.sd[anchor]) >= threshold);
        if self.has(Part::Differences) && may_win(row, &trusted, width)? {
            let with_sds = trusted.iter().zip(row.difference_sds(&f, &trusted, anchor)?);
            trusted = with_sds
                .filter(|(z, sd)| f.mean[**z] + k(**z) * sd >= threshold)
                .map(|(z, _)| *z)
                .collect();
        }
        Ok(Some(Responses { trusted, z_bar, anchor }))
    }
}

/// How much it may matter to the leader whether the follower takes the pick, the rival or the anchor.
fn stake(row: &Row) -> Result<f64, Error> {
    let all = row.indices();
    let mut columns = row.constraints(false, &all)?;
    columns.push(row.column(Function::Upper, &all)?);
    let moved = |c: &Column| {
        all.iter().map(|&z| (c.mean[z] - c.mean[PICK]).abs() + c.sd[z]).fold(0.0, f64::max)
    };
    Ok(columns.iter().map(moved).fold(0.0, f64::max))
}

/// Whether any of `zs` has a u_F that beats the best row so far. If none has, narrowing them down
/// with covariances would change nothing.
fn may_win(row: &Row, zs: &[usize], width: f64) -> Result<bool, Error> {
    Ok(row.to_beat == f64::NEG_INFINITY
        || row.column(Function::Upper, zs)?.bounds(width)?.upper().any(|u| u >= row.to_beat))
}
