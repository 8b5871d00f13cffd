//! The recommendation: the x with the best real outcome, and how much better any other may be.

use bilbo_response::{Assessment, Follower, IMPRECISION, Leader, Place, THOROUGH};
use bilbo_space::{Error, Function, Point, distance, snapped};

use super::super::{ANSWER_EFFORT, Rule, first_trusted, shortfalls};
use super::descent::Refined;
use super::pace::WIDEST;
use super::{Plus, shortlist};
use crate::recommendation::recommendation;
use crate::rule::WIDTH;
use crate::search::Searches;
use crate::settings::Part;
use crate::strategy::Recommendation;

/// The width at which the regret bound looks for a better point or response. Of the many points not
/// yet seen, some always lie beyond the usual width.
pub(super) const UNEXPLORED_WIDTH: f64 = 5.0;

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
        follower: &Follower,
        (x, own): (&[f64], &Assessment),
    ) -> Result<Option<(Point, Assessment)>, Error> {
        let (posterior, mut results) =
            (follower.worlds.posterior, Vec::from_iter(self.refinement.results()));
        results.sort_by(|a, b| b.values[1].total_cmp(&a.values[1]));
        // Only a window can speak for a rough constraint.
        let follower = &follower.heedless();
        for Refined { point, values, risk, .. } in results {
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
                && seen.danger <= own.danger + ADDED_DANGER
            {
                return Ok(Some((point.clone(), seen.sharpened(values, *risk))));
            }
        }
        Ok(None)
    }

    pub(super) fn answer(&self, searches: &Searches) -> Result<Option<Recommendation>, Error> {
        let (posterior, follower) =
            (searches.posterior, Follower::new(searches.posterior, searches.seed)?);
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
            false => follower.respond(
                &leads[0].x,
                std::slice::from_ref(&leads[0].leads.pick),
                THOROUGH,
            )?,
        };
        let assessment = Assessment::of(&follower, &response)?;
        // Followers who will not settle are worth hearing of, though nothing can be trusted.
        if !trusted && assessment.risk == 1.0 && !assessment.unsettled {
            return Ok(None);
        }
        let point = Point::new(
            &response.x,
            &snapped(posterior.description.space().lower(), &response.choice.z),
        );
        let (point, assessment) =
            self.refined(&follower, (&point.x, &assessment))?.unwrap_or((point, assessment));
        let memory = [&[Place::at(&point)], searches.memory].concat();
        let search = &*Searches { memory: &memory, ..*searches }.with_effort(1)?;
        let hope = self.hope(search)?.unwrap_or(assessment.floor);
        let followers = |function: &Function| matches!(function, Function::LowerConstraint(_));
        let bound = (hope - assessment.floor).max(0.0)
            + assessment.danger
            + shortfalls(posterior, search, &memory[0], [WIDTH, UNEXPLORED_WIDTH], followers)?;
        let point = posterior.domain.settled(&point).unwrap_or(point);
        recommendation(posterior, point, &assessment, hope, Some(bound)).map(Some)
    }
}
