//! Telling an outage from a region that really fails, before an answer is allowed to rest on it.

use super::Bilbo;
use crate::error::Error;
use crate::follower::{Follower, THOROUGH};
use crate::problem::EvaluatorId;
use crate::search::{Searches, snapped};
use crate::space::Point;
use crate::strategy::Query;

impl Bilbo {
    /// The points that the rule would want evaluated, were their evaluators not thought to fail there.
    pub(super) fn blocked(
        &self,
        searches: &Searches,
        answer: Option<&Point>,
    ) -> Result<Vec<(EvaluatorId, Point)>, Error> {
        let beliefs = searches.beliefs;
        if !beliefs.failures.iter().any(|failures| failures.any()) {
            return Ok(Vec::new());
        }
        let (unblocked, mut wanted) = (beliefs.without_failures()?, Vec::new());
        let search = Searches { beliefs: &unblocked, ..*searches }.with_effort(1)?;
        let best = self.rule.query_point(&*search, self.rule.width())?.best;
        if best.is_trusted() {
            wanted.extend(best.place.leads.each().map(|z| Point::new(&best.place.x, z)));
        }
        if let Some(Point { x, z }) = answer {
            let follower = Follower::new(&unblocked, self.settings.seed)?;
            let z = follower.respond(x, std::slice::from_ref(z), THOROUGH)?.choice.z;
            wanted.push(Point::new(x, &snapped(self.description().space().lower(), &z)));
        }
        let mut blocked = Vec::new();
        for (evaluator, failures) in self.description().evaluators().zip(&beliefs.failures) {
            for point in wanted.iter().filter(|_| failures.any()) {
                if failures.shuns(point)? {
                    blocked.push((evaluator, point.clone()));
                }
            }
        }
        Ok(blocked)
    }

    /// A point given up on that could change a verdict, and has not yet had its last try. While the
    /// evaluator may still be down, that would prove nothing, so it is first tried somewhere new.
    pub(super) fn recheck(
        &self,
        searches: &Searches,
        answer: Option<&Point>,
    ) -> Result<Option<Query>, Error> {
        let (beliefs, space) = (searches.beliefs, self.description().space());
        Ok(self.blocked(searches, answer)?.into_iter().find_map(|(evaluator, point)| {
            let failures = &beliefs.failures[evaluator.0];
            let (doubtful, worked_since) = failures.unconfirmed_near(&point, space)?;
            let elsewhere = (!worked_since).then(|| self.design(beliefs, &[]).unseen(evaluator));
            let again =
                beliefs.domain.admits(doubtful).then(|| Query::new(doubtful.clone(), evaluator));
            elsewhere.flatten().or(again)
        }))
    }
}
