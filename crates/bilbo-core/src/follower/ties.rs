//! Tied responses.
//!
//! Draws from the posterior never tie. So a tie is granted when the data fit it better than chance
//! would, and it lasts as x moves. Anything else is doubt, and does not go the leader's way.

use ndarray::{Axis, aview1};

use super::{Follower, Response};
use crate::error::Error;
use crate::problem::Function;
use crate::space::distance;
use crate::world::{Aim, Choice, FLAT_SDS, ROUNDING, is_zero, worth};

/// The leader's share in the choice among tied z that are discrete.
const DISCRETE_TILT: f64 = 0.25;
/// The most values of a discrete axis that are tried for a tie, where z is continuous too.
const SWEEP: u64 = 32;

#[derive(Clone, Copy)]
pub(super) struct Tie {
    /// The leader's share in the follower's choice.
    pub tilt: f64,
    /// How far the favourite's f may fall short in a draw, and still be tied.
    pub allowance: f64,
    /// How fast the gap between tied z may change with x.
    flat: f64,
}

impl Follower<'_> {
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
        let merit = |choice: &Choice| {
            let leader = self.leaders_values(x, &choice.z)?;
            let liked = if liking > 0.0 { worth(&leader) } else { -leader[0] };
            Ok::<_, Error>(tilt * liked + (choice.objective - floor).min(0.0))
        };
        let is_near = |other: &Choice| other.objective >= floor - 10.0 * sd.max(ROUNDING);
        let mut swept = Vec::new();
        for other in self.swept(x, best)?.into_iter().filter(|o| o.is_feasible() && is_near(o)) {
            swept.push((merit(&other)?, other));
        }
        let swept = swept.into_iter().max_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, other)| other);
        for other in others.iter().chain(&swept).filter(|other| other.is_feasible()) {
            if !self.glides() {
                rivals.push(other.clone());
            } else if is_near(other) {
                rivals.push(self.worlds.solve([x, &other.z], Aim::Tilted(liking * tilt), None)?);
                if lax {
                    rivals.push(self.worlds.solve([x, &other.z], Aim::Satisficing(floor), None)?);
                }
            }
        }
        let (least, mut ranked) = (merit(best)?, Vec::new());
        for rival in rivals.into_iter().filter(Choice::is_feasible) {
            ranked.push((merit(&rival)?, rival));
        }
        ranked.sort_by(|a, b| b.0.total_cmp(&a.0));
        for (_, rival) in ranked.into_iter().take_while(|(merit, _)| *merit > least).take(16) {
            // Lying exactly ε below the best is a tie too.
            let tie = self.tie(x, best, &rival, floor, tilt)?;
            if tie.is_some() || (lax && rival.objective >= floor - ROUNDING) {
                return Ok(Some((rival, tie)));
            }
        }
        Ok(None)
    }

    /// `best` with each of its discrete variables changed in turn, which no local search would try.
    fn swept(&self, x: &[f64], best: &Choice) -> Result<Vec<Choice>, Error> {
        let mut choices = Vec::new();
        for (index, axis) in self.axes().iter().enumerate().filter(|_| self.glides()) {
            let levels = axis.levels().unwrap_or(0);
            for step in 0..levels.min(SWEEP) {
                let mut z = best.z.clone();
                z[index] = axis.position(step * (levels - 1) / (levels.min(SWEEP) - 1).max(1));
                let values = self.worlds.values(&self.worlds.lower, [x, &z], None)?;
                choices.push(Choice::new(z, &values));
            }
        }
        Ok(choices)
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
        let (f, view) = (&self.worlds.lower[0], self.worlds.beliefs.view(Function::Lower)?);
        let covariance = view.covariance_with(aview1(&here).insert_axis(Axis(0)), &there)?;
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
        let flat = FLAT_SDS * sd + if self.glides() { 8.0 * tilt } else { 0.0 };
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
            for (term, weight) in weighted.filter(|(_, weight)| **weight > 0.0) {
                term.at(&[x, &choice.z].concat(), &mut gradient)?;
                slopes.iter_mut().zip(&gradient).for_each(|(s, g)| *s += sign * weight * g);
            }
        }
        Ok(self.worlds.lasts(x, &slopes, tie.flat))
    }
}
