//! The two selection rules, and the parts that they share.

mod plus;
mod published;

use bilbo_model::{Modelling, Posterior};
use bilbo_response::{Follower, Leads, Levels, Place, Row, bounds, epsilon};
use bilbo_sets::feasible;
use bilbo_space::{Description, Error, EvaluatorId, Function, Point, Query, Space};
use dyn_clone::DynClone;
pub(crate) use plus::Site;
use serde::{Deserialize, Serialize};

use crate::design::Plan;
use crate::search::{Found, Searcher, Searches, Tier, Verdict, greatest};
use crate::settings::Settings;
use crate::strategy::Recommendation;
use crate::trusted::{Responses, nearest_miss, no_response, rival, rival_among};

/// The usual width b of the bounds, in sds.
pub(crate) const WIDTH: f64 = 2.0;

/// The recommendation at this step. It is dear, so it is worked out only on demand, and only once.
pub(crate) type Answer<'a> = &'a dyn Fn() -> Result<Option<Recommendation>, Error>;

/// An evaluation that a rule would like.
#[derive(Debug, Clone)]
pub(crate) struct Wish {
    /// Any follower's objective counts as f.
    pub function: Function,
    pub evaluator: EvaluatorId,
    pub point: Point,
    /// The sd of the function there that this evaluator could reduce, in standard units.
    pub sd: f64,
    /// The function's usual noise.
    pub noise_sd: f64,
    /// Greater is sooner.
    pub priority: f64,
}

/// What a rule carries from step to step. Each rule fills in its own parts.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct RuleState {
    /// Queries that the rule has chosen: the paper's t, less 1.
    steps: usize,
    #[serde(default)]
    pace: plus::Pace,
    /// The query point with the least estimated regret so far, and that regret.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    least_regret: Option<(Point, f64)>,
    /// The row that looks best so far.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    incumbent: Option<Place>,
    #[serde(default, skip_serializing_if = "plus::Refinement::is_idle")]
    refinement: plus::Refinement,
}

impl RuleState {
    pub(crate) fn check(&self, space: &Space) -> Result<(), Error> {
        self.incumbent.iter().try_for_each(|place| place.check(space))?;
        self.refinement.check(space)?;
        self.least_regret.iter().try_for_each(|(point, _)| space.check(point))
    }
}

/// The only place that asks which rule the settings name.
pub(crate) fn of(settings: &Settings) -> Result<Box<dyn Rule>, Error> {
    Ok(match settings.published {
        Some(options) => Box::new(published::Paper::new(options)?),
        None => Box::new(plus::Plus::new(settings.without.clone())),
    })
}

pub(crate) trait Rule: DynClone + Send + Sync {
    /// Refuses a problem that it cannot solve.
    fn check(&self, _description: &Description) -> Result<(), Error> {
        Ok(())
    }

    /// How the outputs are modelled.
    fn modelling(&self) -> Modelling;

    /// The initial design in this space.
    fn design(&self, space: &Space) -> Plan;

    /// The width b of the bounds at the next step.
    fn width(&self) -> f64;

    /// That width, then greater ones: with a practical b, a set can be empty by mistake.
    fn widths(&self, description: &Description) -> Result<Vec<f64>, Error>;

    /// Whether [`prepare`](Self::prepare) climbs to the best row by itself, where z is continuous.
    fn climbs(&self) -> bool {
        false
    }

    /// Brings the rule's state up to date before a step, and names rows that its search must weigh.
    fn prepare(&mut self, _searches: &Searches) -> Result<Vec<Place>, Error> {
        Ok(Vec::new())
    }

    /// A query that the rule has planned already, and that needs no models of the whole space.
    fn errand(&mut self, _site: Site) -> Option<Query> {
        None
    }

    /// Whether its latest queries were such.
    fn has_run_errands(&self) -> bool {
        false
    }

    /// Lets it plan such queries. Its bounds may be `exhausted`, with nothing left to ask for.
    fn take_stock(&mut self, _site: Site, _exhausted: bool, _answer: Answer) -> Result<(), Error> {
        Ok(())
    }

    /// The z of `row` that may be the follower's response, unless a robust constraint rules the row out.
    fn responses(&self, row: &Row, width: f64) -> Result<Option<Responses>, Error>;

    /// The trusted point with the greatest u_F under bounds `width` sds wide, or the nearest miss.
    fn query_point(&self, search: &dyn Searcher, width: f64) -> Result<Found, Error>;

    /// The width of the bounds that an answer's gap rests on.
    fn hopeful_width(&self) -> f64 {
        self.width()
    }

    /// The most that any x may give, if any point is trusted.
    fn hope(&self, search: &dyn Searcher) -> Result<Option<f64>, Error> {
        let best = self.query_point(search, self.hopeful_width())?.best;
        Ok(best.is_trusted().then_some(best.score))
    }

    /// The evaluations that would narrow the regret of the query point.
    fn function_query(
        &self,
        posterior: &Posterior,
        search: &dyn Searcher,
        place: &Place,
        width: f64,
    ) -> Result<Vec<Wish>, Error>;

    /// Takes note that `wish`, made at `query_point`, has become a query.
    fn note(&mut self, query_point: &Point, wish: &Wish) -> Result<(), Error>;

    /// The best answer so far, if any point is trusted.
    fn recommend(&self, searches: &Searches) -> Result<Option<Recommendation>, Error>;

    fn state(&self) -> RuleState;

    fn restore(&mut self, state: &RuleState);
}

dyn_clone::clone_trait_object!(Rule);

/// An answer is asked for less often than a query and matters more, so its search works harder.
const ANSWER_EFFORT: usize = 4;

/// What `estimator` finds at the first of `widths` that trusts any point, or else at the last.
fn first_trusted(
    widths: impl IntoIterator<Item = f64>,
    estimator: impl Fn(f64) -> Result<Found, Error>,
) -> Result<Found, Error> {
    let mut found = Err(Error::Invalid("there is no width to search at".into()));
    for width in widths {
        found = estimator(width);
        if !found.as_ref().is_ok_and(|found| !found.best.is_trusted()) {
            break;
        }
    }
    found
}

/// What the follower may be missing at `place`, at the width `reach`, and how far each
/// constraint that `counts` may be broken there, at `width`.
fn shortfalls(
    posterior: &Posterior,
    search: &dyn Searcher,
    place: &Place,
    [width, reach]: [f64; 2],
    counts: impl Fn(&Function) -> bool,
) -> Result<f64, Error> {
    let row = Row::new(posterior, &place.x, &place.leads.pick);
    let (description, mut sum) = (&posterior.description, 0.0);
    let game = Follower::of_game(posterior)?;
    for (number, player) in description.players().iter().enumerate() {
        let gain = match &game {
            Some(game) => {
                let zs = game.choices(number, &place.x, &place.leads.pick)?;
                rival_among(&Row::new(posterior, &place.x, &zs), player, &place.leads.pick, reach)?
                    .score
            }
            None => rival(search, place, reach)?.score,
        };
        sum += (gain - epsilon(posterior, player)?).max(0.0);
    }
    for &function in posterior.description.functions().iter().filter(|f| counts(f)) {
        for side in posterior.sides(function)? {
            sum -= row.column_of(side, &[0])?.at(0, -width).min(0.0);
        }
    }
    Ok(sum)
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
