//! Exact coincidences. A Gaussian posterior gives them no chance at all, yet real problems are full
//! of them: a count that just meets its limit, or a violation that is 0 wherever all is well.

use bilbo_space::Error;

use super::{SurrogateProblem, Term};
use crate::row::{Column, Row};

/// A difference this small, in standard units, is no difference.
pub(crate) const ROUNDING: f64 = 1e-7;
/// A constraint is taken to be met exactly only when it is known far better than this. Any more, and
/// one that is merely near its limit would pass for one that is on it.
const USUAL_SLACK: f64 = 0.03;
/// A slope within this many sds of 0 is flat.
pub(crate) const FLAT_SDS: f64 = 20.0;
/// No slope steeper than this is flat, which spares most points a look at their sd.
const STEEP: f64 = 0.4;

/// Whether a quantity seen as `mean` ± `sd` is exactly 0, when it would otherwise be of about the
/// size `usual`. This weighs the two by their odds, which must be at least even.
pub fn is_zero(mean: f64, sd: f64, usual: f64) -> bool {
    let sd = sd.max(ROUNDING);
    (mean / sd).powi(2) <= (2.0 * (usual / sd).ln()).min(12.0)
}

impl SurrogateProblem<'_> {
    /// Whether these slopes are within `flat` of 0 along each axis of x that a search could have
    /// tuned to make a coincidence. At a jump the two responses tie too, but only there.
    pub(crate) fn is_flat_in_x(&self, x: &[f64], slopes: &[f64], flat: f64) -> bool {
        let mut tunable = self.free_x.iter().filter(|&&axis| x[axis] > 0.0 && x[axis] < 1.0);
        tunable.all(|&axis| slopes[axis].abs() <= flat)
    }

    /// Whether a constraint with this mean and gradient at `point` is exactly 0 there, and nearby.
    pub(super) fn is_on_boundary(
        &self,
        constraint: &Term,
        point: &[f64],
        mean: f64,
        gradient: &[f64],
    ) -> Result<bool, Error> {
        let split = self.posterior.description.space().upper().len();
        let is_flat = |flat: f64| {
            self.is_flat_in_x(point, gradient, flat)
                && self.free_z.iter().all(|axis| gradient[split + axis].abs() <= flat)
        };
        if !matches!(constraint, Term::Touching(_)) || mean.abs() > USUAL_SLACK || !is_flat(STEEP) {
            return Ok(false);
        }
        let sd = constraint.sd(point)?;
        Ok(is_zero(mean, sd, USUAL_SLACK) && is_flat(FLAT_SDS * sd.max(ROUNDING)))
    }

    /// Makes each of a row's constraints exactly 0, for certain, where z lies on its boundary.
    pub(super) fn settle_boundaries(
        &self,
        row: &Row,
        constraints: &[Term],
        columns: &mut [Column],
    ) -> Result<(), Error> {
        let all = constraints.iter().zip(columns);
        for (constraint, column) in all.filter(|(term, _)| matches!(term, Term::Touching(_))) {
            let values = column.mean.iter_mut().zip(&mut column.sd).enumerate();
            for (z, (mean, sd)) in
                values.filter(|(_, (mean, sd))| is_zero(**mean, **sd, USUAL_SLACK))
            {
                let point = [row.x, row.z(z)].concat();
                let mut gradient = vec![0.0; point.len()];
                constraint.at(&point, &mut gradient)?;
                if self.is_on_boundary(constraint, &point, *mean, &gradient)? {
                    (*mean, *sd) = (0.0, 0.0);
                }
            }
        }
        Ok(())
    }
}
