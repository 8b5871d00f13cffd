//! Whether the run has a reason to stop. [Verification](super::verification) then checks that reason.

use bilbo_model::Posterior;
use bilbo_response::{Levels, Row};
use bilbo_space::{Error, Function, Point, Quantity};

use super::global::Proposal;
use super::round::Round;
use crate::rule::{Candidate, evidence_of_no_response};
use crate::search::ScoredRow;
use crate::strategy::Stop;

impl Round<'_> {
    pub(super) fn reason_to_stop(&self, proposal: &Proposal) -> Result<Option<Stop>, Error> {
        Ok(match proposal {
            Proposal::Evaluate(chosen) => {
                self.is_within_tolerance(&chosen.candidate)?.then_some(Stop::Converged)
            }
            Proposal::NothingToLearn(_) => Some(Stop::Converged),
            Proposal::NothingTrusted(miss) => {
                let fails = self.posterior.failures.iter().any(|failures| failures.any());
                let only_failures = fails && broken_at(self.posterior, miss)?.is_empty();
                Some(if only_failures { Stop::Failing } else { Stop::Infeasible })
            }
        })
    }

    /// Whether the recommendation's regret bound is within the user's tolerance.
    fn is_within_tolerance(&self, next: &Candidate) -> Result<bool, Error> {
        let Some(tolerance) = self.bilbo.settings.tolerance else { return Ok(false) };
        let (description, space) =
            (&self.posterior.description, self.posterior.description.space());
        // Bounds from a handful of points cannot be believed.
        let enough = (4 + 3 * space.dimensions()).min(space.size().unwrap_or(usize::MAX));
        let followers = description.players().iter().map(|player| player.objective);
        let mut models =
            followers.chain([Function::Upper.into()]).flat_map(|own| self.posterior.models_of(own));
        // The bound is expensive, so it is skipped while the query point is plainly too uncertain.
        if next.sd > 2.0 * tolerance || models.any(|(model, _)| model.values().len() < enough) {
            return Ok(false);
        }
        Ok(self.recommendation()?.is_some_and(|answer| answer.regret_bound < Some(tolerance)))
    }

    /// The quantities whose models a verdict rests on.
    pub(super) fn evidence(&self, proposal: &Proposal) -> Result<Vec<Quantity>, Error> {
        let description = &self.posterior.description;
        Ok(match proposal {
            Proposal::NothingTrusted(miss) => broken_at(self.posterior, miss)?
                .into_iter()
                .chain(evidence_of_no_response(description))
                .collect(),
            _ => {
                let others = description.players()[1..].iter().map(|player| player.objective);
                description
                    .functions()
                    .iter()
                    .map(|&function| function.into())
                    .chain(others)
                    .collect()
            }
        })
    }
}

/// The constraints that are expected to be broken at the nearest miss.
fn broken_at(posterior: &Posterior, miss: &ScoredRow) -> Result<Vec<Quantity>, Error> {
    let (Point { x, z }, description) = (miss.summary.point(), &posterior.description);
    let mut broken = Vec::new();
    for &function in description.functions().iter().filter(|f| f.is_constraint()) {
        for side in posterior.sides(function)? {
            // Under chance, one that holds in this case may be broken in others.
            if description.has_chance()
                || Row::new(posterior, &x, &z).column_of(side, &[0])?.mean[0] < 0.0
            {
                broken.push(function.into());
                // If it holds at some z, the verdict rests on the response too, which may be wrong.
                let at_response = side.is_known()
                    || (!function.is_lower_level() && has_held(posterior, function)?);
                broken.extend(description.followers_quantities().filter(|_| at_response));
            }
        }
    }
    Ok(broken)
}

/// Whether a constraint was met at some point that has been measured.
fn has_held(posterior: &Posterior, constraint: Function) -> Result<bool, Error> {
    let (view, space) = (posterior.view(constraint)?, posterior.description.space());
    let mut inputs = posterior.models_of(constraint).flat_map(|own| own.0.inputs());
    Ok(inputs.any(|input| view.measured(&space.split(input)).is_some_and(|own| own >= 0.0)))
}
