//! The row that looks best so far, kept up to date from step to step.
//!
//! Optimism alone would leave the answer resting on whatever was never challenged. So some queries
//! go to this row, to confirm its response and to shrink the margin that it needs.

use bilbo_response::{Breadth, Follower, Leads, Place, Row, ascend};
use bilbo_space::{Error, snapped};

use super::shortlist::{self, WARINESS};
use crate::rule::WIDTH;
use crate::search::{Finding, Searches};

/// Where z is discrete, the whole space is searched for it at one step in this many.
const SEARCH_EVERY: usize = 4;

/// The better of `last` and the latest query point, after some improvement. `None` if neither is
/// expected to be feasible.
pub(super) fn updated(last: Option<&Place>, searches: &Searches) -> Result<Option<Place>, Error> {
    let follower = Follower::new(searches.posterior, searches.seed)?;
    let (game, mut found) = (follower.is_game().then_some(&follower), Vec::new());
    let judge = |row: &Row| shortlist::judge(game, row, WIDTH, WARINESS);
    let starts = last.into_iter().chain(searches.memory.first());
    if follower.is_smooth() {
        for (number, place) in starts.enumerate() {
            let hints = [place.leads.pick.clone(), place.leads.anchor.clone()];
            let mut response = follower.respond(&place.x, &hints, Breadth::Starts(2))?;
            // The two take turns to climb.
            if last.is_none() || searches.step % 2 == number {
                let top = ascend(&follower, &response, None, 6)?;
                response = if top.worth() > response.worth() { top } else { response };
            }
            let axes = searches.posterior.description.space().lower();
            let (z, zs) = (snapped(axes, &response.choice.z), response.landmarks(axes));
            let row = Finding::of(&Row::new(searches.posterior, &response.x, &zs), &judge)?;
            let anchor =
                if follower.is_unkind() { row.place.leads.anchor.clone() } else { z.clone() };
            let leads = Leads { anchor, ..Leads::all(z) };
            found.push(Finding { place: Place { x: response.x, leads }, ..row });
        }
    } else {
        let memory: Vec<Place> = starts.cloned().collect();
        let search = Searches { memory: &memory, ..*searches }.with_effort(1)?;
        found.push(match last {
            Some(place) if !searches.step.is_multiple_of(SEARCH_EVERY) => {
                search.row(place, &judge)?
            }
            _ => shortlist::best(&*search, WIDTH)?.best,
        });
    }
    Ok(found.into_iter().min_by(Finding::order).filter(Finding::is_trusted).map(|best| best.place))
}
