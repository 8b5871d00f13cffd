//! The optimiser: its data, its small saved state, and the strategy that it offers.

mod chance;
mod cheap;
mod choices;
mod doubt;
mod failures;
mod front;
mod global;
mod imposed;
mod round;
mod sketches;
mod step;
mod stopping;
mod verification;

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use bilbo_model::{BuiltIn, Fitting, ModelState, Posterior, Surrogate};
use bilbo_response::{Row, Tables};
use bilbo_space::{
    Description, Error, EvaluatorId, Function, Key, Measurement, Origin, Point, Quantity, Query,
    require,
};
pub use front::{Front, TradeOff};
use serde::{Deserialize, Serialize};
pub use sketches::Outline;

use crate::beliefs::Beliefs;
use crate::design::Design;
use crate::rule::{Rule, Setup};
use crate::search::{Exhaustive, SearchContext};
use crate::settings::{Search, Settings, Surrogates};
use crate::state::State;
use crate::strategy::{Recommendation, Step, Strategy, Warning};
use crate::trusted::may_be_feasible;

/// [`Search::Auto`] is exhaustive up to this many points.
const AUTO_EXHAUSTIVE: usize = 100_000;

/// Bilevel Bayesian optimisation, by the published rule or by `bilbo-plus`.
///
/// A query is a function of the settings, what has been told, the pending queries and the
/// [`Snapshot`]. It does not depend on the number of threads.
#[derive(Clone)]
pub struct Bilbo {
    settings: Settings,
    surrogates: Arc<Surrogates>,
    rule: Arc<dyn Rule>,
    setup: Setup,
    beliefs: Beliefs,
    state: State,
    /// The number of results told so far, failures included. It numbers the steps.
    told: usize,
    /// The same for each cheap evaluator, whose results are no steps.
    cheap_told: HashMap<EvaluatorId, usize>,
    /// The evaluators and points that the design is not to offer again.
    passed_over: HashSet<(usize, Key)>,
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
    progress: State,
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
    /// √β: how many sds wide the confidence bounds were.
    pub width: f64,
}

impl Bilbo {
    /// An optimiser with a Gaussian process for each function.
    pub fn new(description: Description, settings: Settings) -> Result<Self, Error> {
        Self::with_models(description, settings, Surrogates::new())
    }

    /// An optimiser with the models that `surrogate` makes, one for each function that is measured.
    /// Extra quantities get the built-in one.
    pub fn with_surrogates(
        description: Description,
        settings: Settings,
        mut surrogate: impl FnMut(Function) -> Box<dyn Surrogate>,
    ) -> Result<Self, Error> {
        let measured =
            description.entries().iter().filter(|entry| entry.origin == Origin::Measured);
        let own = measured.filter_map(|entry| match entry.quantity {
            Quantity::Function(function) => Some((entry.quantity, surrogate(function))),
            _ => None,
        });
        let surrogates = own.collect();
        Self::with_models(description, settings, surrogates)
    }

    fn with_models(
        description: Description,
        settings: Settings,
        surrogates: Surrogates,
    ) -> Result<Self, Error> {
        if settings.search == Search::Exhaustive {
            Exhaustive::check(description.space())?;
            require(!description.has_chance(), "the exhaustive search cannot sum up over chance")?;
        }
        require(settings.tolerance.is_none_or(|t| t > 0.0), "the tolerance must be above 0")?;
        require(settings.initial_points != Some(0), "each function needs an initial point")?;
        require(
            (0.0..=1.0).contains(&settings.refit_growth),
            "the refit growth must lie from 0 to 1",
        )?;
        let rule = crate::rule::of(&settings, &description);
        let mut setup = rule.setup(&description)?;
        setup.design.points = settings.initial_points.unwrap_or(setup.design.points);
        // A fixed prior says nothing of a rescaled region, and a local search would outlast its trade-off.
        setup.searches_locally &=
            settings.gp.fitting != Fitting::Fixed && description.further_objectives().is_empty();
        let built_in = BuiltIn::new(settings.gp, setup.modelling, description.space())?;
        let surrogate = |quantity| {
            Ok(surrogates.get(&quantity).cloned().unwrap_or_else(|| Box::new(built_in.clone())))
        };
        let posterior = Posterior::new(
            description,
            settings.gp.fitting,
            settings.refit_growth,
            setup.modelling,
            surrogate,
        )?;
        Ok(Self {
            settings,
            surrogates: Arc::new(surrogates),
            rule,
            setup,
            beliefs: Beliefs { posterior },
            state: State::default(),
            told: 0,
            cheap_told: HashMap::new(),
            passed_over: HashSet::new(),
            tables: Tables::default(),
            decision: None,
        })
    }

    /// The problem's shape.
    pub fn description(&self) -> &Description {
        &self.beliefs.posterior.description
    }

    /// Brings the models up to date, as the next ask would, and returns them.
    pub fn beliefs(&mut self) -> Result<&Beliefs, Error> {
        self.beliefs.posterior = self.updated()?;
        Ok(&self.beliefs)
    }

    /// The models as the last query left them, unless some have never been fitted.
    pub fn last_beliefs(&self) -> Option<&Beliefs> {
        self.posterior()
            .models
            .iter()
            .all(|model| model.state().fitted > 0)
            .then_some(&self.beliefs)
    }

    /// The indices of those `choices` of z that the rule trusts at `x`, when the follower has just
    /// those: its possible responses that may also be feasible.
    pub fn trusted(&mut self, x: &[f64], choices: &[Vec<f64>]) -> Result<Vec<usize>, Error> {
        choices.iter().try_for_each(|z| self.description().space().check(&Point::new(x, z)))?;
        self.beliefs.posterior = self.updated()?;
        let (zs, sqrt_beta) = (choices.concat(), self.sqrt_beta()?);
        let row = Row::new(self.posterior(), x, &zs);
        let responses = self.rule.trusted(&row, sqrt_beta)?;
        may_be_feasible(
            &row,
            &responses.map(|responses| responses.trusted).unwrap_or_default(),
            sqrt_beta,
        )
    }

    /// Takes note that `query` was called off, or was run at another point. The space-filling
    /// design then moves on from it. The models learn nothing, so they may still ask for that
    /// point.
    pub fn pass_over(&mut self, query: &Query) -> Result<(), Error> {
        self.posterior().check(query)?;
        self.passed_over.insert((query.evaluator.0, query.point.key()));
        Ok(())
    }

    /// How the last query was chosen, unless it was a retry or a space-filling point.
    pub fn last_decision(&self) -> Option<&Decision> {
        self.decision.as_ref()
    }

    /// What to save after an ask, in order to [`restore`](Self::restore) from there.
    pub fn snapshot(&self) -> Snapshot {
        let (models, failures) = self.posterior().states();
        Snapshot { models, failures, progress: self.state.clone() }
    }

    /// Resumes from `snapshot` without redoing any fit or search. Call it on a new optimiser that
    /// has been told everything, in the original order; its queries are then exactly the
    /// original's.
    pub fn restore(&mut self, snapshot: &Snapshot) -> Result<(), Error> {
        snapshot.progress.check(self.description().space())?;
        let mut posterior = self.posterior().clone();
        posterior.restore(&snapshot.models, &snapshot.failures)?;
        (self.beliefs, self.state) = (Beliefs { posterior }, snapshot.progress.clone());
        Ok(())
    }

    fn posterior(&self) -> &Posterior {
        &self.beliefs.posterior
    }

    fn sqrt_beta(&self) -> Result<f64, Error> {
        Ok(self.rule.sqrt_betas(&self.state, self.description())?[0])
    }

    /// The posterior, brought up to date with all that has been told.
    fn updated(&self) -> Result<Posterior, Error> {
        let mut posterior = self.posterior().clone();
        posterior.update().map(|()| posterior)
    }

    /// `posterior` in the slice that is worth searching. An exhaustive search keeps its tables whole.
    fn searched(&self, posterior: &Posterior) -> Posterior {
        if self.is_exhaustive() { posterior.clone() } else { posterior.without_idle_axes() }
    }

    fn design<'a>(&'a self, posterior: &'a Posterior, pending: &'a [Query]) -> Design<'a> {
        let plan = self.setup.design;
        Design {
            posterior,
            plan,
            seed: self.settings.seed,
            pending,
            passed_over: &self.passed_over,
        }
    }

    fn is_exhaustive(&self) -> bool {
        match self.settings.search {
            Search::Auto => {
                !self.description().has_chance()
                    && self.description().space().size().is_some_and(|size| size <= AUTO_EXHAUSTIVE)
            }
            search => search == Search::Exhaustive,
        }
    }

    /// What a search needs, for the step that follows `pending` more queries.
    fn context<'a>(&'a self, posterior: &'a Posterior, pending: usize) -> SearchContext<'a> {
        SearchContext {
            posterior,
            tables: &self.tables,
            exhaustive: self.is_exhaustive(),
            has_incumbent: self.setup.tracks_incumbent,
            memory: &self.state.memory,
            seed: self.settings.seed,
            step: self.told + pending,
        }
    }

    fn answer(&self, posterior: &Posterior) -> Result<Option<Recommendation>, Error> {
        // Updating a copy of the tables is quickest, unless they are too large to hold twice.
        let mut tables = Tables::default();
        if self.is_exhaustive() && self.description().space().size() <= Some(2_000_000) {
            tables = self.tables.clone();
            tables.refresh(posterior)?;
        }
        let (posterior, mut state) = (&self.searched(posterior), self.state.clone());
        state.snap(posterior.description.space());
        let context =
            SearchContext { tables: &tables, memory: &state.memory, ..self.context(posterior, 0) };
        let Some(mut answer) = self.rule.estimator(&state, &context)? else { return Ok(None) };
        if !posterior.domain.admits(&answer.point) {
            return Ok(None);
        }
        if !self.blocked_by_failures(&context, Some(&answer.point))?.is_empty() {
            answer.warnings.push(Warning::Failures);
        }
        Ok(Some(answer))
    }
}

impl Strategy for Bilbo {
    fn ask(&mut self, pending: &[Query]) -> Result<Step, Error> {
        pending.iter().try_for_each(|query| self.posterior().check(query))?;
        if let Some(query) = self.cheap_query(pending)? {
            self.decision = None;
            return Ok(Step::Evaluate(query));
        }
        let step = match self.description().further_objectives() {
            [] => self.step(pending)?,
            _ => self.step_towards_front(pending)?,
        };
        let Step::Evaluate(query) = &step else { return Ok(step) };
        Ok(self.cheap_instead(query, pending)?.map_or(step, Step::Evaluate))
    }

    /// A value with no standard error counts as having the declared noise, or else the median error, where
    /// values with none count as 0. Unless the noise is declared, any further scatter is learnt.
    fn tell(
        &mut self,
        point: &Point,
        values: &[impl Into<Measurement> + Copy],
    ) -> Result<(), Error> {
        let values = Vec::<Measurement>::from_iter(values.iter().map(|own| (*own).into()));
        self.beliefs.posterior.record(point, &values)?;
        let evaluator = |own: &Measurement| match own.quantity {
            Quantity::Cheap(number) => Some(self.description().cheap_versions()[number].evaluator),
            _ => None,
        };
        let evaluators = HashSet::<_>::from_iter(values.iter().map(evaluator));
        self.told += usize::from(evaluators.is_empty() || evaluators.contains(&None));
        evaluators
            .into_iter()
            .flatten()
            .for_each(|own| *self.cheap_told.entry(own).or_default() += 1);
        Ok(())
    }

    fn tell_failure(&mut self, query: &Query) -> Result<(), Error> {
        self.beliefs.posterior.record_failure(query)?;
        match self.description().is_cheap(query.evaluator) {
            true => *self.cheap_told.entry(query.evaluator).or_default() += 1,
            false => self.told += 1,
        }
        Ok(())
    }

    fn recommend(&self) -> Result<Option<Recommendation>, Error> {
        if !self.posterior().has_data() {
            return Ok(None);
        }
        let posterior = self.updated()?;
        let mut answer = self.answer(&posterior)?;
        self.add_doubt(&posterior, answer.as_mut_slice())?;
        Ok(answer)
    }
}
