//! The optimiser: its data, its small saved state, and the strategy that it offers.

mod answer;
mod pace;
mod step;

use bilbo_sets::{Beta, Threshold};
use serde::{Deserialize, Serialize};

use self::pace::{Pace, WIDEST};
use crate::beliefs::Beliefs;
use crate::error::{Error, require};
use crate::model::{GpSurrogate, ModelState, Surrogate};
use crate::problem::{Description, Function};
use crate::rule::{Rule, WIDTH, may_be_feasible, plus::Plus};
use crate::search::{Adaptive, Exhaustive, Place, Row, Searcher, Tables};
use crate::settings::{Search, Settings};
use crate::space::Point;
use crate::strategy::{Query, Recommendation, Step, Strategy};

/// [`Search::Auto`] is exhaustive up to this many points.
const AUTO_EXHAUSTIVE: usize = 100_000;

/// Bilevel Bayesian optimisation, by the published rule or by `bilbo-plus`.
///
/// A query is a function of the settings, what has been told, the pending queries and the
/// [`Snapshot`]. It does not depend on the number of threads.
#[derive(Clone)]
pub struct Bilbo {
    settings: Settings,
    beliefs: Beliefs,
    progress: Progress,
    /// Successes and failures told, which numbers the steps.
    told: usize,
    tables: Tables,
    decision: Option<Decision>,
}

/// What a [`Bilbo`] has worked out so far, apart from its observations. It is small, and
/// serialises with serde.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Snapshot {
    models: Vec<ModelState>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    failures: Vec<(usize, ModelState)>,
    progress: Progress,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
struct Progress {
    /// Queries that the rule has chosen: the paper's t, less 1.
    steps: usize,
    pace: Pace,
    /// Where the adaptive search starts from.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    memory: Vec<Place>,
    /// The query point with the least estimated regret so far, and that regret.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    least_regret: Option<(Point, f64)>,
}

/// How a rule arrived at a query.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Decision {
    /// The trusted point with the greatest u_F, before any reassignment.
    pub query_point: Point,
    /// u_F there, in standard units.
    pub upper_bound: f64,
    /// z̄ at its x.
    pub z_bar: Vec<f64>,
    /// The function chosen.
    pub function: Function,
    /// What that function was chosen by: r̄_h, under the published rule.
    pub priority: f64,
    /// The width b of the bounds.
    pub width: f64,
}

impl Bilbo {
    /// An optimiser with a Gaussian process for each function.
    pub fn new(description: Description, settings: Settings) -> Result<Self, Error> {
        let surrogate = GpSurrogate::new(&settings, description.space())?;
        Self::with_surrogates(description, settings, |_| Box::new(surrogate.clone()))
    }

    /// An optimiser with the models that `surrogate` makes, one for each function.
    pub fn with_surrogates(
        description: Description,
        settings: Settings,
        surrogate: impl FnMut(Function) -> Box<dyn Surrogate>,
    ) -> Result<Self, Error> {
        if settings.search == Search::Exhaustive {
            Exhaustive::check(description.space())?;
        }
        require(settings.tolerance.is_none_or(|t| t > 0.0), "the tolerance must be above 0")?;
        require(settings.initial_points != Some(0), "each function needs an initial point")?;
        require(
            (0.0..=1.0).contains(&settings.refit_growth),
            "the refit growth must lie from 0 to 1",
        )?;
        if let Some(Threshold::Certified { eta }) =
            settings.published.map(|options| options.threshold)
        {
            require(eta.is_finite() && eta >= 0.0, "η must be 0 or more")?;
        }
        let beliefs = Beliefs::new(description, &settings, surrogate)?;
        Ok(Self {
            settings,
            beliefs,
            progress: Progress::default(),
            told: 0,
            tables: Tables::default(),
            decision: None,
        })
    }

    /// The problem's shape.
    pub fn description(&self) -> &Description {
        &self.beliefs.description
    }

    /// Brings the models up to date, as the next ask would, and returns them.
    pub fn beliefs(&mut self) -> Result<&Beliefs, Error> {
        self.beliefs.update()?;
        Ok(&self.beliefs)
    }

    /// The indices of those `choices` of z that the rule trusts at `x`, when the follower has just
    /// those: its possible responses that may also be feasible.
    pub fn trusted(&mut self, x: &[f64], choices: &[Vec<f64>]) -> Result<Vec<usize>, Error> {
        choices.iter().try_for_each(|z| self.description().space().check(&Point::new(x, z)))?;
        self.beliefs.update()?;
        let (zs, width) = (choices.concat(), self.width());
        let row = Row::new(&self.beliefs, x, &zs);
        let responses = self.rule().responses(&row, width)?;
        may_be_feasible(
            &row,
            &responses.map(|responses| responses.trusted).unwrap_or_default(),
            width,
        )
    }

    /// How the last query was chosen, unless it was a retry or a space-filling point.
    pub fn last_decision(&self) -> Option<&Decision> {
        self.decision.as_ref()
    }

    /// What to save after an ask, in order to [`restore`](Self::restore) from there.
    pub fn snapshot(&self) -> Snapshot {
        let (models, failures) = self.beliefs.states();
        Snapshot { models, failures, progress: self.progress.clone() }
    }

    /// Resumes from `snapshot` without redoing any fit or search. Call it on a new optimiser that has
    /// been told everything, in the original order; its queries are then exactly the original's.
    pub fn restore(&mut self, snapshot: &Snapshot) -> Result<(), Error> {
        let space = self.description().space();
        for place in &snapshot.progress.memory {
            place
                .leads
                .each()
                .into_iter()
                .try_for_each(|z| space.check(&Point::new(&place.x, z)))?;
        }
        snapshot.progress.least_regret.iter().try_for_each(|(point, _)| space.check(point))?;
        let mut beliefs = self.beliefs.clone();
        beliefs.restore(&snapshot.models, &snapshot.failures)?;
        (self.beliefs, self.progress) = (beliefs, snapshot.progress.clone());
        Ok(())
    }

    fn rule(&self) -> Box<dyn Rule + '_> {
        match self.settings.published {
            Some(options) => Box::new(options),
            None => Box::new(Plus(&self.settings)),
        }
    }

    /// The width b for the next step.
    fn width(&self) -> f64 {
        match self.settings.published {
            Some(options) => {
                options.beta.map_or(WIDTH, |beta| beta.width(self.progress.steps.saturating_add(1)))
            }
            None => self.progress.pace.width(),
        }
    }

    /// The usual width, then ever greater ones. With a practical b a set can be empty by mistake,
    /// so no verdict is given before the theoretical b has been tried.
    fn widths(&self) -> Result<Vec<f64>, Error> {
        let (functions, space) = (self.description().functions(), self.description().space());
        let widest = match self.settings.published {
            Some(_) => Beta::theoretical(functions.len(), space.log_size(), 0.1)?
                .width(self.progress.steps.saturating_add(1)),
            None => WIDEST,
        };
        let wider = |width: &f64| (*width < widest).then(|| (width * 1.6).max(1.0).min(widest));
        Ok(std::iter::successors(Some(self.width()), wider).collect())
    }

    fn is_exhaustive(&self) -> bool {
        match self.settings.search {
            Search::Auto => {
                self.description().space().size().is_some_and(|size| size <= AUTO_EXHAUSTIVE)
            }
            search => search == Search::Exhaustive,
        }
    }

    /// The search for the step after `pending` more queries. `effort` multiplies an adaptive one's work.
    fn search<'a>(
        &'a self,
        beliefs: &'a Beliefs,
        tables: &'a Tables,
        pending: usize,
        effort: usize,
    ) -> Box<dyn Searcher + 'a> {
        if self.is_exhaustive() {
            Box::new(Exhaustive::new(beliefs, tables))
        } else {
            Box::new(Adaptive::new(
                beliefs,
                &self.progress.memory,
                self.settings.seed,
                self.told + pending,
                effort,
            ))
        }
    }
}

impl Strategy for Bilbo {
    fn ask(&mut self, pending: &[Query]) -> Result<Step, Error> {
        pending.iter().try_for_each(|query| self.beliefs.check(query))?;
        self.step(pending)
    }

    fn tell(&mut self, point: &Point, values: &[(Function, f64)]) -> Result<(), Error> {
        self.beliefs.record(point, values)?;
        self.told += 1;
        Ok(())
    }

    fn tell_failure(&mut self, query: &Query) -> Result<(), Error> {
        self.beliefs.record_failure(query)?;
        self.told += 1;
        Ok(())
    }

    fn recommend(&self) -> Result<Option<Recommendation>, Error> {
        if self.beliefs.models.iter().any(|model| model.values().is_empty()) {
            return Ok(None);
        }
        let mut beliefs = self.beliefs.clone();
        beliefs.update()?;
        self.answer(&beliefs)
    }
}
