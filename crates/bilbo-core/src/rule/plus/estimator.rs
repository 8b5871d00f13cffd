//! The recommendation: the x with the best real outcome, and how much better any other may be.

use bilbo_response::{Assessment, Follower, IMPRECISION, Leader, Row, RowSummary, THOROUGH};
use bilbo_space::{Error, Function, Point, distance, snapped};

use super::super::{ANSWER_EFFORT, first_trusted, upper_bound};
use super::{Plus, shortlist};
use crate::beta::{GAP_SQRT_BETA, MAX_SQRT_BETA, SQRT_BETA};
use crate::local::LocalResult;
use crate::recommendation::recommendation;
use crate::search::SearchContext;
use crate::settings::Part;
use crate::state::State;
use crate::strategy::Recommendation;
use crate::trusted::{followers_regret, with_violations};

/// How much more danger the global models may see in a refined answer, which stands closer to its limits.
const ADDED_DANGER: f64 = 0.02;
/// The same for how far its value may fall, at 95%.
const ADDED_DOUBT: f64 = 0.005;
/// How far apart two x lie if they are in different basins.
const ELSEWHERE: f64 = 0.03;

impl Plus {
    /// The best result of a descent that the global models do not gainsay, given their `own` answer.
    fn refined(
        &self,
        state: &State,
        follower: &Follower,
        (x, own): (&[f64], &Assessment),
    ) -> Result<Option<(Point, Assessment)>, Error> {
        let (posterior, mut results) =
            (follower.problem.posterior, Vec::from_iter(state.local.results()));
        results.sort_by(|a, b| b.values[1].total_cmp(&a.values[1]));
        // Only a window can speak for a rough constraint.
        let follower = &follower.heedless();
        for LocalResult { point, values, risk, .. } in results {
            let response = follower.respond(&point.x, std::slice::from_ref(&point.z), THOROUGH)?;
            let seen = Assessment::of(follower, &response)?;
            let view = posterior.view(Function::Upper)?;
            let values = values.map(|value| view.standard(value));
            // Where they were right about this result, they can be believed about another basin.
            let error = (seen.mean - values[0]).abs() + seen.spread() + own.spread();
            let is_beaten = distance(x, &point.x) > ELSEWHERE && own.floor > values[0] + error;
            if seen.allows(values[0])
                && !is_beaten
                && values[0] >= own.floor - IMPRECISION
                && (seen.mean >= own.floor - IMPRECISION || seen.floor >= own.floor - ADDED_DOUBT)
                && seen.violation <= own.violation + ADDED_DANGER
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
        // Where z is continuous the leader makes a search of its own, and needs only a few leads.
        let search =
            context.with_effort(if follower.has_continuous_z() { 1 } else { ANSWER_EFFORT })?;
        // How far the search has widened its bounds has no bearing on what is most likely.
        let sqrt_betas = [SQRT_BETA, 2.0 * SQRT_BETA, MAX_SQRT_BETA];
        let found = first_trusted(sqrt_betas, |sqrt_beta| shortlist::best(&*search, sqrt_beta))?;
        let trusted = found.best.is_trusted();
        let mut leads = vec![found.best.place];
        leads.extend(found.memory.into_iter().skip(1).chain(found.runners_up));
        leads.extend(state.incumbent.clone());
        let response = match self.has(Part::RealOutcome) {
            true => Leader::new(&follower, context.seed).decide(&leads)?,
            false => follower.respond(
                &leads[0].x,
                std::slice::from_ref(&leads[0].leads.pick),
                THOROUGH,
            )?,
        };
        let assessment = Assessment::of(&follower, &response)?;
        // Followers who will not settle are worth hearing of, though nothing can be trusted.
        if !trusted && assessment.risk == 1.0 && !assessment.no_equilibrium {
            return Ok(None);
        }
        let point = Point::new(
            &response.x,
            &snapped(posterior.description.space().lower(), &response.choice.z),
        );
        let (point, assessment) =
            self.refined(state, &follower, (&point.x, &assessment))?.unwrap_or((point, assessment));
        let memory = [&[RowSummary::at(&point)], context.memory].concat();
        let search = &*SearchContext { memory: &memory, ..*context }.with_effort(1)?;
        let highest = upper_bound(self, search, GAP_SQRT_BETA)?.unwrap_or(assessment.floor);
        let bound = (highest - assessment.floor).max(0.0)
            + assessment.violation
            + with_violations(
                followers_regret(search, &memory[0], GAP_SQRT_BETA)?,
                &Row::new(posterior, &point.x, &point.z),
                true,
                SQRT_BETA,
            )?;
        let point = posterior.domain.nearest_allowed(&point).unwrap_or(point);
        recommendation(posterior, point, &assessment, highest, Some(bound)).map(Some)
    }
}
