//! The two selection rules, and the parts that they share.

pub(crate) mod expected_regret;
pub(crate) mod plus;
pub(crate) mod published;

use bilbo_sets::{Bounds, feasible};

use crate::beliefs::Beliefs;
use crate::error::Error;
use crate::problem::Function;
use crate::search::{Column, Found, Leads, Place, Row, Searcher, Tier, Verdict, greatest};

/// The usual width b of the bounds, in sds.
pub(crate) const WIDTH: f64 = 2.0;

/// An evaluation that a rule would like, at the x of its query point.
#[derive(Debug, Clone)]
pub(crate) struct Wish {
    pub function: Function,
    pub z: Vec<f64>,
    /// The sd of the function there, in standard units.
    pub sd: f64,
    /// Greater is sooner.
    pub priority: f64,
}

pub(crate) trait Rule {
    /// The trusted point with the greatest u_F under bounds `width` sds wide, or the nearest miss.
    fn query_point(&self, search: &dyn Searcher, width: f64) -> Result<Found, Error>;

    /// The evaluations that would narrow the regret of the query point.
    fn function_query(
        &self,
        beliefs: &Beliefs,
        search: &dyn Searcher,
        place: &Place,
        width: f64,
    ) -> Result<Vec<Wish>, Error>;

    /// The point to recommend, or the nearest miss.
    fn estimator(&self, search: &dyn Searcher, width: f64) -> Result<Found, Error>;

    /// The indices in `row` that may be the follower's response.
    fn responses(&self, row: &Row, width: f64) -> Result<Option<Responses>, Error>;
}

/// The z of a row that may be the follower's response.
pub(crate) struct Responses {
    pub trusted: Vec<usize>,
    pub z_bar: usize,
    pub anchor: usize,
}

pub(crate) fn bounds(columns: &[Column], width: f64) -> Result<Vec<Bounds<'_>>, Error> {
    columns.iter().map(|column| column.bounds(width)).collect()
}

/// The follower's ε in standard units.
pub(crate) fn epsilon(beliefs: &Beliefs) -> Result<f64, Error> {
    Ok(beliefs.description.epsilon() / beliefs.scale(Function::Lower)?)
}

/// Those of `responses` that are in S⁺ too.
pub(crate) fn may_be_feasible(
    row: &Row,
    responses: &[usize],
    width: f64,
) -> Result<Vec<usize>, Error> {
    let members = feasible(responses.len(), &bounds(&row.constraints(false, responses)?, width)?)?;
    Ok(members.into_iter().map(|member| responses[member]).collect())
}

/// Judges a row by the greatest μ_F + `optimism` σ_F among its responses in S⁺.
pub(crate) fn leader_choice(
    row: &Row,
    responses: Option<Responses>,
    width: f64,
    optimism: f64,
) -> Result<Verdict, Error> {
    let Some(Responses { trusted, z_bar, anchor }) = responses else {
        return no_response(row, width);
    };
    let members = may_be_feasible(row, &trusted, width)?;
    let objective = row.column(Function::Upper, &members)?;
    let best = greatest(members.iter().enumerate().map(|(i, &z)| (z, objective.at(i, optimism))));
    let (tier, (pick, score)) = match best {
        Some(best) => (Tier::Trusted, best),
        None => (Tier::NoneFeasible, nearest_miss(row, false, &trusted, width)?),
    };
    Ok(Verdict { tier, score, leads: Leads { pick, z_bar, anchor } })
}

pub(crate) fn no_response(row: &Row, width: f64) -> Result<Verdict, Error> {
    let (pick, score) = nearest_miss(row, true, &row.indices(), width)?;
    Ok(Verdict { tier: Tier::NoResponse, score, leads: Leads::all(pick) })
}

/// The z among `at` whose upper bounds violate one level's constraints least, and minus that sum.
pub(crate) fn nearest_miss(
    row: &Row,
    lower_level: bool,
    at: &[usize],
    width: f64,
) -> Result<(usize, f64), Error> {
    let constraints = row.constraints(lower_level, at)?;
    let shortfall = |i: usize| constraints.iter().map(|c| c.at(i, width).min(0.0)).sum();
    Ok(greatest(at.iter().enumerate().map(|(i, &z)| (z, shortfall(i))))
        .unwrap_or((0, f64::NEG_INFINITY)))
}
