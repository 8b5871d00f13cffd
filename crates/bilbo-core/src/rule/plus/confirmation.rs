//! A confirmation goes in turn to the expected response, to its strongest rival, far from what has been
//! seen, to the rival again, and to where a better z could hide.

use bilbo_response::{Follower, ResponseEstimates, RowSummary, THOROUGH};
use bilbo_space::{Error, Point, Query, snapped};

use super::Plus;
use crate::beta::{GAP_SQRT_BETA, SQRT_BETA};
use crate::checks::Checks;
use crate::search::SearchContext;

impl Plus {
    pub(in crate::rule) fn confirmation(
        &self,
        context: &SearchContext,
        answer: &Point,
        pending: &[Query],
    ) -> Result<Option<Query>, Error> {
        let (posterior, x, hints) = (context.posterior, &answer.x, std::slice::from_ref(&answer.z));
        let axes = posterior.description.space().lower();
        let response = Follower::new(posterior, context.seed)?.respond(x, hints, THOROUGH)?;
        let row = Checks::new(posterior, x, pending);
        let at_response = || Ok(row.farthest(response.cases(axes).chunks_exact(axes.len())));
        let unseen = || row.unseen(&snapped(axes, &response.choice.z), context.seed, context.step);
        let far_away = || Ok(row.far_away(context.seed));
        let at_rival = || {
            let estimates = ResponseEstimates::all(snapped(axes, &response.choice.z));
            let (search, summary) =
                (context.with_effort(1)?, RowSummary { x: x.to_vec(), estimates });
            for sqrt_beta in [SQRT_BETA, GAP_SQRT_BETA] {
                let mut all = self.candidates(&*search, &summary, sqrt_beta)?;
                all.sort_by(|a, b| b.acquisition.total_cmp(&a.acquisition));
                if let Some(query) = all.iter().find_map(|c| row.query(&c.point.z, c.evaluator)) {
                    return Ok(Some(query));
                }
            }
            Ok(None)
        };
        let turns: [&dyn Fn() -> Result<Option<Query>, Error>; 5] =
            [&at_response, &at_rival, &far_away, &at_rival, &unseen];
        // Every evaluator runs at the response before anything else is tried.
        let first = if row.counts().any(|count| count == 0) { 0 } else { row.counts().sum() };
        (first..first + turns.len())
            .find_map(|turn| turns[turn % turns.len()]().transpose())
            .transpose()
    }
}
