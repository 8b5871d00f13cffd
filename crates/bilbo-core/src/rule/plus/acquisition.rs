//! The function query of `bilbo-plus`: which evaluation would teach most about one row.

use bilbo_model::{Model, Posterior, Uncertainty, View};
use bilbo_response::{Column, Row, RowSummary};
use bilbo_space::{Description, Error, EvaluatorId, Function, Point};

use super::Plus;
use super::outcome::{OutcomeBounds, eta, is_certified};
use crate::beta::SQRT_BETA;
use crate::rule::Candidate;
use crate::search::Searcher;
use crate::settings::Part;

/// A value with no noise and a smaller sd than this is known, and is not worth measuring.
pub(in crate::rule) const KNOWN: f64 = 2e-5;
/// The weight of f, beside 1 for F. An error in f misleads about every z of a row, and an error in F
/// only about its own point. A constraint that is in doubt weighs up to as much as f.
pub(in crate::rule) const FOLLOWER_WEIGHT: f64 = 1.5;
/// The weight of F while it [is neglected](is_neglected).
const NEGLECTED_WEIGHT: f64 = 100.0;
/// An evaluator's cost divides its acquisition value by at most this, so that it is still run.
const MAX_COST_FACTOR: f64 = 4.0;

impl Plus {
    pub(in crate::rule) fn candidates(
        &self,
        search: &dyn Searcher,
        summary: &RowSummary,
        sqrt_beta: f64,
    ) -> Result<Vec<Candidate>, Error> {
        let (posterior, mut candidates) = (search.posterior(), Vec::new());
        for (function, view, zs) in
            OutcomeBounds::new(self, posterior)?.deciding(search, summary, sqrt_beta)?
        {
            self.add_candidates(
                function,
                view,
                &Row::new(posterior, &summary.x, &zs),
                sqrt_beta,
                &mut candidates,
            )?;
        }
        Ok(candidates)
    }

    /// Adds the evaluations that would teach about `view` at each z of `row`.
    fn add_candidates(
        &self,
        function: Function,
        view: View,
        row: &Row,
        sqrt_beta: f64,
        candidates: &mut Vec<Candidate>,
    ) -> Result<(), Error> {
        let at = if view.is_known() { return Ok(()) } else { row.indices() };
        let column = row.column_of(view, &at)?;
        let weight = |i: usize| match function {
            Function::Upper => Some(1.0),
            Function::Lower => Some(FOLLOWER_WEIGHT),
            _ => constraint_weight(&column, i, sqrt_beta),
        };
        for (i, weight) in at.into_iter().filter_map(|i| Some((i, weight(i)?))) {
            let point = Point::new(row.x, row.z(i));
            for part in view.uncertainties(&point.coordinates(), column.mean[i], column.sd[i])? {
                let Uncertainty { evaluator, sd, noise_sd, deterministic } = part;
                // The sd of the change in the posterior mean, as in the knowledge gradient.
                let change = sd * sd / sd.hypot(noise_sd).max(1e-12);

                let is_due = function == Function::Upper
                    && self.has(Part::ForcedExploration)
                    && is_neglected(row.posterior, evaluator);
                let weight = if is_due { NEGLECTED_WEIGHT } else { weight };
                let acquisition =
                    weight * change / cost_factor(&row.posterior.description, evaluator);
                let (point, noise_sd) = (point.clone(), column.noise_sd);
                let candidate = Candidate { function, evaluator, point, sd, noise_sd, acquisition };
                candidates.extend((sd >= KNOWN || !deterministic).then_some(candidate));
            }
        }
        Ok(())
    }
}

pub(in crate::rule) fn cost_factor(description: &Description, evaluator: EvaluatorId) -> f64 {
    description.relative_cost(evaluator).sqrt().min(MAX_COST_FACTOR)
}

/// A constraint's weight is greatest where one evaluation is likely to rule the point out.
pub(in crate::rule) fn weight_of_constraint(sds_inside: f64) -> f64 {
    0.5 * FOLLOWER_WEIGHT * (1.0 - 0.5 * sds_inside).clamp(0.0, 2.0)
}

fn constraint_weight(column: &Column, i: usize, sqrt_beta: f64) -> Option<f64> {
    let sds_inside = column.mean[i] / column.sd[i].max(1e-12);
    let is_known =
        is_certified(column, i, sqrt_beta) && SQRT_BETA * column.sd[i] <= eta(column, sqrt_beta);
    (!is_known).then(|| weight_of_constraint(sds_inside))
}

/// Whether less has been spent on `evaluator` than the root of the greatest number of results. A model
/// of so few points can be sure and wrong, and would then never ask for more. This is the forced
/// exploration of Garivier and Kaufmann (COLT 2016).
fn is_neglected(posterior: &Posterior, evaluator: EvaluatorId) -> bool {
    let count = |model: &Model| model.values().len() as f64;
    let most = posterior.models.iter().map(count).fold(0.0, f64::max);
    let own = posterior.models_from(evaluator).map(count).fold(0.0, f64::max);
    own * posterior.description.relative_cost(evaluator) < most.sqrt()
}
