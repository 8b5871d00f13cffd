//! The recommendation: the x with the best real outcome, and how much better any other may be.

use bilbo_model::{Model, Posterior};
use bilbo_response::{Assessment, Follower, JUMP, Leader, Row, RowSummary, THOROUGH};
use bilbo_space::{Error, Function, Point, distance, snapped};

use super::super::{ANSWER_EFFORT, first_trusted, upper_bound};
use super::Plus;
use super::incumbent::LIKELY_SQRT_BETA;
use super::measured::{best_measured, or_measured, surely_beats};
use super::outcome::OutcomeBounds;
use crate::beta::{GAP_SQRT_BETA, MAX_SQRT_BETA, SQRT_BETA};
use crate::checks::{Check, Checks, ELSEWHERE};
use crate::local::LocalResult;
use crate::recommendation::recommendation;
use crate::search::SearchContext;
use crate::settings::Part;
use crate::state::State;
use crate::strategy::Recommendation;
use crate::trusted::with_violations;
use crate::working::{may_fail, or_working};

/// √β for the gap that the user is told. Noise lets a smooth model be biased, so it needs more.
pub(crate) fn gap_sqrt_beta(posterior: &Posterior) -> f64 {
    if posterior.models.iter().all(Model::is_quiet) { 3.0 } else { 4.0 }
}

impl Plus {
    /// The best result of a local search that the global models do not surely contradict. It rests on
    /// measurements close by, so it outranks whatever they only suppose. `own` is their own answer.
    fn local_answer(
        &self,
        state: &State,
        follower: &Follower,
        (x, own): (&[f64], &Assessment),
    ) -> Result<Option<(Point, Assessment)>, Error> {
        let (posterior, mut results) =
            (follower.problem.posterior, Vec::from_iter(state.local.results()));
        results.sort_by(|a, b| b.order(a));
        for LocalResult { point, values, risk, has_converged } in results {
            let response = follower.respond(&point.x, std::slice::from_ref(&point.z), THOROUGH)?;
            let seen = Assessment::of(follower, &response)?;
            let view = posterior.view(Function::Upper)?;
            let values = values.map(|value| view.standard(value));
            // If the global models predicted this result well, they can be believed about a better
            // one.
            let error = (seen.mean - values[0]).abs() + seen.spread() + own.spread();
            let may_be_bettered = distance(x, &point.x) > ELSEWHERE || !has_converged;
            let is_beaten = may_be_bettered && own.floor > values[0] + error;
            let is_refuted = match Checks::new(posterior, &point.x, &[])
                .basins(follower, &point.z)?
            {
                Check::Refuted => true,
                // Until the rival has been measured, only the models can tell.
                Check::Needs(_) => !seen.allows(values[0]),
                Check::Unknowable => {
                    !seen.allows(values[0]) && distance(&response.choice.z, &point.z) > ELSEWHERE
                }
                Check::Stands => false,
            };
            if !is_beaten
                && !is_refuted
                && !may_fail(posterior, &point.x)
                && seen.violation <= own.violation + JUMP
                && posterior.description.max_risk().is_none_or(|most| *risk <= most)
            {
                return Ok(Some((point.clone(), seen.with_local_result(values, *risk))));
            }
        }
        Ok(None)
    }

    pub(super) fn best_outcome(
        &self,
        state: &State,
        context: &SearchContext,
    ) -> Result<Option<Recommendation>, Error> {
        let (posterior, follower) =
            (context.posterior, Follower::new(context.posterior, context.seed)?);
        // Where z is continuous, `Leader` searches by itself and needs only a few starts.
        let search =
            context.with_effort(if follower.has_continuous_z() { 1 } else { ANSWER_EFFORT })?;
        // The answer is about what is likely, so it ignores the step's own β.
        let sqrt_betas = [LIKELY_SQRT_BETA, SQRT_BETA, MAX_SQRT_BETA];
        let bounds = OutcomeBounds::new(self, posterior)?;
        let found = first_trusted(sqrt_betas, |sqrt_beta| {
            search.best(&|row| bounds.score(&row.unpruned(), sqrt_beta, 0.0))
        })?;
        let trusted = found.best.is_trusted();
        let mut promising = vec![found.best.summary];
        promising.extend(found.memory.into_iter().skip(1).chain(found.runners_up));
        promising.extend(state.incumbent.clone());
        let response = match self.has(Part::RealOutcome) {
            true => Leader::new(&follower, context.seed).decide(&promising)?,
            false => follower.respond(
                &promising[0].x,
                std::slice::from_ref(&promising[0].estimates.selected),
                THOROUGH,
            )?,
        };
        let response = or_working(&follower, or_measured(&follower, response)?, context.seed)?;
        let assessment = Assessment::of(&follower, &response)?;
        // If the followers have no equilibrium, the user gets an answer that says so.
        if !trusted && assessment.risk == 1.0 && !assessment.no_equilibrium {
            return Ok(None);
        }
        let point = Point::new(
            &response.x,
            &snapped(posterior.description.space().lower(), &response.choice.z),
        );
        let (point, assessment) = self
            .local_answer(state, &follower, (&point.x, &assessment))?
            .unwrap_or((point, assessment));
        let is_local = state.local.results().any(|own| own.point == point);
        let measured = best_measured(&follower, is_local.then_some(assessment.mean))?;
        let view = posterior.view(Function::Upper)?;
        let best_measured =
            measured.as_ref().map(|(there, own)| (there.clone(), view.original(own.mean)));
        let (point, assessment) = match measured {
            Some((there, measured))
                if !surely_beats(posterior, (&point, &assessment), is_local, measured.mean)? =>
            {
                (there, measured)
            }
            _ => (point, assessment),
        };
        let memory =
            [&[RowSummary::at(&point)], state.incumbent.as_slice(), context.memory].concat();
        let search = &*SearchContext { memory: &memory, ..*context }.with_effort(1)?;
        let highest = upper_bound(self, search, GAP_SQRT_BETA)?.unwrap_or(assessment.floor);
        let bound = (highest - assessment.floor).max(0.0)
            + assessment.violation
            + with_violations(
                bounds.regret(search, &memory[0], GAP_SQRT_BETA)?,
                &Row::new(posterior, &point.x, &point.z),
                true,
                SQRT_BETA,
            )?;
        let highest =
            upper_bound(self, search, gap_sqrt_beta(posterior))?.unwrap_or(assessment.floor);
        let point = posterior.domain.nearest_allowed(&point).unwrap_or(point);
        let answer = recommendation(posterior, point, &assessment, highest, Some(bound))?;
        Ok(Some(Recommendation { best_measured, ..answer }))
    }
}
