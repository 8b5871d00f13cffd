//! Telling an outage from a region that really fails, before an answer is allowed to rest on it.

use bilbo_response::{Follower, THOROUGH};
use bilbo_space::{Error, EvaluatorId, Point, Query, snapped};

use super::Bilbo;
use crate::search::SearchContext;

impl Bilbo {
    /// The points that the rule would want evaluated, were their evaluators not thought to fail there.
    pub(super) fn blocked(
        &self,
        context: &SearchContext,
        answer: Option<&Point>,
    ) -> Result<Vec<(EvaluatorId, Point)>, Error> {
        let posterior = context.posterior;
        if !posterior.failures.iter().any(|failures| failures.any()) {
            return Ok(Vec::new());
        }
        let (unblocked, mut wanted) = (posterior.without_failures()?, Vec::new());
        let search = SearchContext { posterior: &unblocked, ..*context }.with_effort(1)?;
        let best = self.rule.query_point(&*search, self.sqrt_beta()?)?.best;
        if best.is_trusted() {
            wanted.extend(best.place.leads.each().map(|z| Point::new(&best.place.x, z)));
        }
        if let Some(Point { x, z }) = answer {
            let follower = Follower::new(&unblocked, self.settings.seed)?;
            let z = follower.respond(x, std::slice::from_ref(z), THOROUGH)?.choice.z;
            wanted.push(Point::new(x, &snapped(self.description().space().lower(), &z)));
        }
        let mut blocked = Vec::new();
        for (evaluator, failures) in self.description().evaluators().zip(&posterior.failures) {
            for point in wanted.iter().filter(|_| failures.any()) {
                if failures.is_likely_to_fail(point)? {
                    blocked.push((evaluator, point.clone()));
                }
            }
        }
        Ok(blocked)
    }

    /// A point given up on that could change a verdict, and has not yet had its last try. While the
    /// evaluator may still be down, that would prove nothing, so it is first tried somewhere new.
    pub(super) fn retry_before_verdict(
        &self,
        context: &SearchContext,
        answer: Option<&Point>,
    ) -> Result<Option<Query>, Error> {
        let (posterior, space) = (context.posterior, self.description().space());
        Ok(self.blocked(context, answer)?.into_iter().find_map(|(evaluator, point)| {
            let failures = &posterior.failures[evaluator.0];
            let (doubtful, worked_since) = failures.unconfirmed_near(&point, space)?;
            let elsewhere = (!worked_since).then(|| self.design(posterior, &[]).unseen(evaluator));
            let again =
                posterior.domain.admits(doubtful).then(|| Query::new(doubtful.clone(), evaluator));
            elsewhere.flatten().or(again)
        }))
    }
}
