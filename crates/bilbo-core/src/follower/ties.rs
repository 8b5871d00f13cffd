//! Exact coincidences: tied responses, and choices that lie right on a boundary.
//!
//! A Gaussian posterior gives them no chance at all, yet real problems are full of them. So each is
//! granted when the data fit it far better than chance would, and it lasts as x moves. Anything
//! else is doubt, and does not go the leader's way.

use ndarray::{Axis, aview1};

use super::{Follower, Response};
use crate::error::Error;
use crate::problem::Function;
use crate::search::{Column, Row};
use crate::space::distance;
use crate::world::{Aim, Choice, Quantity, worth};

/// A difference in f this small is no difference.
const ROUNDING: f64 = 1e-7;
/// The leader's share in the choice among tied z that are discrete.
const DISCRETE_TILT: f64 = 0.25;
/// The most that are weighed.
const MOST_TIED: usize = 256;

#[derive(Clone, Copy)]
pub(super) struct Tie {
    /// The leader's share in the follower's choice.
    pub tilt: f64,
    /// How far the favourite's f may fall short in a draw, and still be tied.
    pub allowance: f64,
    /// How fast the gap between tied z may change with x.
    flat: f64,
}

/// Whether a quantity seen as `mean` ± `sd` is exactly 0, when it would otherwise be of about the
/// size `usual`. This weighs the two by their odds, which must be at least even.
fn is_zero(mean: f64, sd: f64, usual: f64) -> bool {
    let sd = sd.max(ROUNDING);
    (mean / sd).powi(2) <= (2.0 * (usual / sd).ln()).min(12.0)
}

impl Follower<'_> {
    /// Whether a constraint that is `mean` ± `sd` at a discrete z is exactly 0, whatever x does nearby.
    pub(super) fn is_on_boundary(
        &self,
        constraint: &Quantity,
        [x, z]: [&[f64]; 2],
        mean: f64,
        sd: f64,
    ) -> Result<bool, Error> {
        if sd == 0.0 || !is_zero(mean, sd, 0.1) {
            return Ok(false);
        }
        let mut gradient = vec![0.0; x.len() + z.len()];
        if !self.worlds.free_x.is_empty() {
            constraint.at(&[x, z].concat(), &mut gradient)?;
        }
        Ok(self.lasts(x, &gradient, 20.0 * sd))
    }

    /// Makes each of a row's constraints exactly 0 where a discrete z lies on its boundary.
    pub(super) fn settle_boundaries(
        &self,
        row: &Row,
        constraints: &[Quantity],
        columns: &mut [Column],
    ) -> Result<(), Error> {
        for (constraint, column) in constraints.iter().zip(columns).filter(|_| !self.glides()) {
            for (z, (mean, sd)) in column.mean.iter_mut().zip(&mut column.sd).enumerate() {
                if self.is_on_boundary(constraint, [row.x, row.z(z)], *mean, *sd)? {
                    (*mean, *sd) = (0.0, 0.0);
                }
            }
        }
        Ok(())
    }

    /// Whether these slopes are within `flat` of 0 along each axis of x that a search could have
    /// tuned to make the coincidence. At a jump the two responses tie too, but only there.
    fn lasts(&self, x: &[f64], slopes: &[f64], flat: f64) -> bool {
        let tunable = self.worlds.free_x.iter().filter(|&&axis| x[axis] > 0.0 && x[axis] < 1.0);
        tunable.into_iter().all(|&axis| slopes[axis].abs() <= flat)
    }

    /// The leader's favourite among the z that are as good as `best`: within ε of it, or tied.
    pub(super) fn favoured(
        &self,
        x: &[f64],
        best: &Choice,
        others: &[Choice],
    ) -> Result<(Choice, Option<Tie>), Error> {
        Ok(self.extreme(x, best, others, 1.0)?.unwrap_or_else(|| (best.clone(), None)))
    }

    /// The z that the leader would like least among those tied with the follower's best, if any is.
    pub(super) fn dreaded(&self, response: &Response) -> Result<Option<(Choice, Tie)>, Error> {
        let best = &response.modes[0];
        if !best.is_feasible() || self.worlds.beliefs.description.epsilon() > 0.0 {
            return Ok(None);
        }
        let others = if self.glides() { &response.modes } else { &response.contenders };
        let found = self.extreme(&response.x, best, others, -1.0)?;
        Ok(found.and_then(|(choice, tie)| Some((choice, tie?))))
    }

    /// Among the z as good as `best`, the one that most improves on it for the leader, or with a
    /// `liking` of -1, the one that most harms it.
    fn extreme(
        &self,
        x: &[f64],
        best: &Choice,
        others: &[Choice],
        liking: f64,
    ) -> Result<Option<(Choice, Option<Tie>)>, Error> {
        let sd = self.worlds.lower[0].sd(&[x, &best.z].concat())?;
        let floor = self.worlds.satisfying(best.objective)?;
        let (lax, mut rivals) = (floor < best.objective, Vec::new());
        let tilt =
            if self.glides() { (10.0 * sd).clamp(1e-4, DISCRETE_TILT) } else { DISCRETE_TILT };
        for other in others.iter().filter(|other| other.is_feasible()).take(MOST_TIED) {
            if !self.glides() {
                rivals.push(other.clone());
            } else if other.objective >= floor - 10.0 * sd.max(ROUNDING) {
                rivals.push(self.worlds.solve([x, &other.z], Aim::Tilted(liking * tilt), None)?);
                if lax {
                    rivals.push(self.worlds.solve([x, &other.z], Aim::Satisficing(floor), None)?);
                }
            }
        }
        let merit = |choice: &Choice| {
            let leader = self.leaders_values(x, &choice.z)?;
            let liked = if liking > 0.0 { worth(&leader) } else { -leader[0] };
            Ok::<_, Error>(tilt * liked + (choice.objective - floor).min(0.0))
        };
        let (least, mut ranked) = (merit(best)?, Vec::new());
        for rival in rivals.into_iter().filter(Choice::is_feasible) {
            ranked.push((merit(&rival)?, rival));
        }
        ranked.sort_by(|a, b| b.0.total_cmp(&a.0));
        for (_, rival) in ranked.into_iter().take_while(|(merit, _)| *merit > least).take(16) {
            if lax && rival.objective >= floor - ROUNDING {
                return Ok(Some((rival, None)));
            }
            if let Some(tie) = self.tie(x, best, &rival, floor, tilt)? {
                return Ok(Some((rival, Some(tie))));
            }
        }
        Ok(None)
    }

    fn tie(
        &self,
        x: &[f64],
        best: &Choice,
        rival: &Choice,
        floor: f64,
        tilt: f64,
    ) -> Result<Option<Tie>, Error> {
        let (gap, apart) = (floor - rival.objective, distance(&best.z, &rival.z));
        if gap.max(ROUNDING) > apart * apart {
            return Ok(None);
        }
        let [here, there] = [best, rival].map(|choice| [x, &choice.z].concat());
        let (f, surrogate) =
            (&self.worlds.lower[0], self.worlds.beliefs.model(Function::Lower)?.surrogate());
        let covariance = surrogate.covariance_with(aview1(&here).insert_axis(Axis(0)), &there)?;
        let variance =
            f.sd(&here)?.powi(2) + f.sd(&there)?.powi(2) - 2.0 * covariance.first().unwrap_or(&0.0);
        let mut variance = variance.max(0.0);
        // An active constraint that may lie a little further out or in moves f with it.
        for (choice, point) in [(best, &here), (rival, &there)] {
            let weighted = self.worlds.lower[1..].iter().zip(&choice.multipliers);
            for (constraint, multiplier) in weighted.filter(|(_, multiplier)| **multiplier > 0.0) {
                variance += (multiplier * constraint.sd(point)?).powi(2);
            }
        }
        // Near a smooth optimum f falls with the square of the distance, so a small step that costs
        // little is no sign of a tie. The tilt itself shows in the slopes.
        let sd = variance.sqrt();
        let flat = 20.0 * sd + if self.glides() { 8.0 * tilt } else { 0.0 };
        let tie = Tie { tilt, allowance: gap.abs() + 4.0 * sd.max(ROUNDING), flat };
        Ok((is_zero(gap, sd, apart * apart) && self.stay_tied(x, [best, rival], tie)?)
            .then_some(tie))
    }

    /// Whether the gap in f between two choices stays as x moves. By the envelope theorem, each
    /// one's f moves as its Lagrangian does.
    pub(super) fn stay_tied(&self, x: &[f64], pair: [&Choice; 2], tie: Tie) -> Result<bool, Error> {
        let size = x.len() + pair[0].z.len();
        let (mut slopes, mut gradient) = (vec![0.0; size], vec![0.0; size]);
        for (choice, sign) in pair.into_iter().zip([1.0, -1.0]) {
            let weighted = self.worlds.lower.iter().zip([1.0].iter().chain(&choice.multipliers));
            for (quantity, weight) in weighted.filter(|(_, weight)| **weight > 0.0) {
                quantity.at(&[x, &choice.z].concat(), &mut gradient)?;
                slopes.iter_mut().zip(&gradient).for_each(|(s, g)| *s += sign * weight * g);
            }
        }
        Ok(self.lasts(x, &slopes, tie.flat))
    }
}
