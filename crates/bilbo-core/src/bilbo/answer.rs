//! The recommendation and its regret bound.

use super::Bilbo;
use crate::beliefs::Beliefs;
use crate::error::Error;
use crate::problem::Function;
use crate::rule::{Responses, Rule, WIDTH, epsilon, no_response, plus::rival};
use crate::search::{Leads, Place, Row, Searcher, Tables, Tier, Verdict};
use crate::settings::Published;
use crate::space::Point;
use crate::strategy::Recommendation;

/// An answer is asked for less often than a query and matters more, so its search works harder.
const EFFORT: usize = 4;
/// The width at which the regret bound of `bilbo-plus` looks for a better point or response. Of the
/// many points not yet seen, some always lie beyond the usual width.
const UNEXPLORED_WIDTH: f64 = 5.0;

impl Bilbo {
    pub(super) fn answer(&self, beliefs: &Beliefs) -> Result<Option<Recommendation>, Error> {
        // Updating a copy of the tables is quickest, unless they are too large to hold twice.
        let mut tables = Tables::default();
        if self.is_exhaustive() && self.description().space().size() <= Some(2_000_000) {
            tables = self.tables.clone();
            tables.refresh(beliefs)?;
        }
        let search = self.search(beliefs, &tables, 0, EFFORT);
        let Some(place) = self.estimate(&*search)? else { return Ok(None) };
        let point = place.point();
        let estimate =
            |&function| Ok((function, beliefs.predict(function, std::slice::from_ref(&point))?[0]));
        let estimates =
            self.description().functions().iter().map(estimate).collect::<Result<_, Error>>()?;
        let regret_bound =
            Some(self.regret_bound(beliefs, &*self.search(beliefs, &tables, 0, 1), &place)?);
        Ok(Some(Recommendation { point, estimates, regret_bound }))
    }

    /// The follower's likeliest answer to `x`: the z with the greatest μ_f among those expected to
    /// meet its constraints, if there is one. The models are brought up to date first.
    pub fn response(&mut self, x: &[f64]) -> Result<Option<Vec<f64>>, Error> {
        let start = self.description().space().lower_at(0);
        self.description().space().check(&Point::new(x, &start))?;
        self.beliefs.update()?;
        let judge = |row: &Row| {
            let responses = Published::default().responses(row, 0.0)?;
            let verdict = |responses: Responses| {
                Ok(Verdict { tier: Tier::Trusted, score: 0.0, leads: Leads::all(responses.z_bar) })
            };
            responses.map_or_else(|| no_response(row, 0.0), verdict)
        };
        let found = self
            .search(&self.beliefs, &self.tables, 0, 1)
            .row(&Place { x: x.to_vec(), leads: Leads::all(start) }, &judge)?;
        Ok(found.is_trusted().then_some(found.place.leads.pick))
    }

    fn estimate(&self, search: &dyn Searcher) -> Result<Option<Place>, Error> {
        // How far the search has widened its bounds has no bearing on what is most likely.
        let usual = (self.settings.published.is_none() && self.width() > WIDTH).then_some(WIDTH);
        for width in usual.into_iter().chain(self.widths()?) {
            let best = self.rule().estimator(search, width)?.best;
            if best.is_trusted() {
                return Ok(Some(match &self.progress.least_regret {
                    Some((point, _)) => {
                        Place { x: point.x.clone(), leads: Leads::all(point.z.clone()) }
                    }
                    None => best.place,
                }));
            }
        }
        Ok(None)
    }

    /// The sum of what the leader may be missing, what the follower may be missing, and how far
    /// each constraint may be violated, all in output scales.
    fn regret_bound(
        &self,
        beliefs: &Beliefs,
        search: &dyn Searcher,
        place: &Place,
    ) -> Result<f64, Error> {
        let width = if self.settings.published.is_some() { self.width() } else { WIDTH };
        let row = Row::new(beliefs, &place.x, &place.leads.pick);
        let lowest = |function| row.column(function, &[0]).map(|column| column.at(0, -width));
        let reach = if self.settings.published.is_some() { width } else { UNEXPLORED_WIDTH };
        let hope = self.rule().query_point(search, reach)?.best;
        let mut bound =
            if hope.is_trusted() { (hope.score - lowest(Function::Upper)?).max(0.0) } else { 0.0 };
        bound += (rival(search, place, reach)?.score - epsilon(beliefs)?).max(0.0);
        for &function in
            self.description().functions().iter().filter(|function| function.is_constraint())
        {
            bound += (-lowest(function)?).max(0.0);
        }
        Ok(bound)
    }
}
