//! The row that looks best so far, kept up to date from step to step.
//!
//! Optimism alone would leave the answer resting on whatever was never challenged. So some queries
//! go to this row, to confirm its response and to shrink the margin that it needs.

use bilbo_response::{Breadth, Follower, KeyChoices, Row, RowSummary, ascend};
use bilbo_space::{Error, snapped};

use super::shortlist::{self, WARINESS};
use crate::beta::SQRT_BETA;
use crate::search::{ScoredRow, SearchContext};

/// Where z is discrete, the whole space is searched for it at one step in this many.
const SEARCH_EVERY: usize = 4;

/// The better of `last` and the latest query point, after some improvement. `None` if neither is
/// expected to be feasible.
pub(crate) fn updated_incumbent(
    last: Option<&RowSummary>,
    context: &SearchContext,
) -> Result<Option<RowSummary>, Error> {
    let follower = Follower::new(context.posterior, context.seed)?;
    let (game, mut found) = (follower.is_game().then_some(&follower), Vec::new());
    let scorer = |row: &Row| shortlist::score(game, row, SQRT_BETA, WARINESS);
    let starts = last.into_iter().chain(context.memory.first());
    if follower.is_smooth() {
        for (number, place) in starts.enumerate() {
            let hints = [place.leads.pick.clone(), place.leads.anchor.clone()];
            let mut response = follower.respond(&place.x, &hints, Breadth::Starts(2))?;
            // The two take turns to climb.
            if last.is_none() || context.step % 2 == number {
                let top = ascend(&follower, &response, None, 6)?;
                response = if top.merit() > response.merit() { top } else { response };
            }
            let axes = context.posterior.description.space().lower();
            let (z, zs) = (snapped(axes, &response.choice.z), response.key_choices(axes));
            let row = ScoredRow::of(&Row::new(context.posterior, &response.x, &zs), &scorer)?;
            let anchor =
                if follower.is_pessimistic() { row.place.leads.anchor.clone() } else { z.clone() };
            let leads = KeyChoices { anchor, ..KeyChoices::all(z) };
            found.push(ScoredRow { place: RowSummary { x: response.x, leads }, ..row });
        }
    } else {
        let memory: Vec<RowSummary> = starts.cloned().collect();
        let search = SearchContext { memory: &memory, ..*context }.with_effort(1)?;
        found.push(match last {
            Some(place) if !context.step.is_multiple_of(SEARCH_EVERY) => {
                search.row(place, &scorer)?
            }
            _ => shortlist::best(&*search, SQRT_BETA)?.best,
        });
    }
    Ok(found
        .into_iter()
        .min_by(ScoredRow::order)
        .filter(ScoredRow::is_trusted)
        .map(|best| best.place))
}
