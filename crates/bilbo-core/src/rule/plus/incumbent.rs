//! The incumbent: the row that looks best so far, kept up to date from step to step.
//!
//! Optimism alone would leave the answer resting on a row that was never challenged. So every second
//! query goes to the incumbent, to confirm its response and to shrink the margin that it needs.

use bilbo_response::{Breadth, Follower, Margins, Row, RowSummary, ascend};
use bilbo_space::{Error, snapped};

use super::Plus;
use super::outcome::OutcomeBounds;
use crate::beta::SQRT_BETA;
use crate::search::{ScoredRow, SearchContext};

/// √β for finding the rows that are likely to be best, as opposed to those that may be.
pub(super) const LIKELY_SQRT_BETA: f64 = 0.5;

impl Plus {
    /// The better of the `last` incumbent and the latest query point, after a few steps uphill. It is
    /// `None` if neither may be feasible.
    pub(super) fn updated_incumbent(
        &self,
        last: Option<&RowSummary>,
        context: &SearchContext,
    ) -> Result<Option<RowSummary>, Error> {
        let (posterior, follower) =
            (context.posterior, Follower::new(context.posterior, context.seed)?);
        let bounds = OutcomeBounds::of(self, &follower);
        let score = |row: &Row, sqrt_beta| bounds.score(row, sqrt_beta, 0.0);
        let starts: Vec<RowSummary> =
            last.into_iter().chain(context.memory.first()).cloned().collect();
        if !follower.is_smooth() {
            let search = SearchContext { memory: &starts, ..*context }.with_effort(1)?;
            let scorer = |row: &Row| score(row, LIKELY_SQRT_BETA);
            // Searching the whole space is expensive, so it is done at every fourth step.
            let best = match last {
                Some(summary) if !context.step.is_multiple_of(4) => search.row(summary, &scorer)?,
                _ => search.best(&scorer)?.best,
            };
            return Ok(best.is_trusted().then_some(best.summary));
        }
        let (axes, mut best) = (posterior.description.space().lower(), None::<ScoredRow>);
        for (number, summary) in starts.into_iter().enumerate() {
            let mut response = follower.respond(
                &summary.x,
                &[summary.estimates.selected, summary.estimates.reference],
                Breadth::Starts(2),
            )?;
            // The two take turns to move, which halves the work.
            if last.is_none() || context.step % 2 == number {
                let top = ascend(&follower, &response, &Margins::default(), 6)?;
                response = if top.merit() > response.merit() { top } else { response };
            }
            let (z, zs) = (snapped(axes, &response.choice.z), response.cases(axes));
            let mut row = ScoredRow::of(&Row::new(posterior, &response.x, &zs), &|row| {
                score(row, SQRT_BETA)
            })?;
            row.summary.estimates = bounds.estimates_at(z, row.summary.estimates);
            row.score = response.merit();
            best = best.into_iter().chain([row]).min_by(ScoredRow::order);
        }
        Ok(best.filter(ScoredRow::is_trusted).map(|best| best.summary))
    }
}
