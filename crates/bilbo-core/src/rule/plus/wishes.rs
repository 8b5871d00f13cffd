//! Which evaluation would teach most about one row.

use super::{Plus, eta, is_certified};
use crate::beliefs::Beliefs;
use crate::error::Error;
use crate::follower::{epsilon, rival};
use crate::problem::Function;
use crate::rule::{WIDTH, Wish};
use crate::search::{Column, Leads, Place, Row, Searcher};
use crate::settings::Part;
use crate::space::Point;
use crate::view::Doubt;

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

impl Plus {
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
    pub(super) fn wishes(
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
            let sides = beliefs.sides(function)?.filter(|side| !side.is_known());
            subjects.extend(sides.map(|side| (function, side, function.is_constraint())));
        }
        for (function, view, is_constraint) in subjects {
            let at: &[usize] = if function.is_lower_level() { &[PICK, 1, ANCHOR] } else { &[PICK] };
            let column = row.column_of(view, at)?;
            let urgency = if self.has(Part::Turns) { self.pace.urgency(function) } else { 1.0 };
            for (i, &sd) in column.sd.iter().enumerate() {
                let certified = is_certified(&column, i, width);
                let weight = match function {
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
                let point = Point::new(&place.x, row.z(i));
                for doubt in view.doubts(&point.coordinates(), column.mean[i], sd)? {
                    let Doubt { evaluator, sd, noise_sd, deterministic } = doubt;
                    // How far one more evaluation can be expected to move the mean.
                    let lesson = sd * sd / sd.hypot(noise_sd).max(1e-12);
                    let handicap = description.relative_cost(evaluator).sqrt().min(MAX_HANDICAP);
                    let priority = weight * lesson / handicap * urgency;
                    let wish = Wish { function, evaluator, point: point.clone(), sd, priority };
                    wishes.extend((sd >= KNOWN || !deterministic).then_some(wish));
                }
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
