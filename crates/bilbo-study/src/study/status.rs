//! Where a study stands.

use bilbo_core::{Spread, Strategy};
use indexmap::IndexMap;
use serde::Serialize;

use super::imposing::Imposed;
use super::{
    CheapVersion, Confirmation, ConstraintStatus, Interval, Member, Spending, Study, Verdict,
    Warning, WarningKind,
};
use crate::error::Error;
use crate::state::State;
use crate::threads::compute;
use crate::units::Layout;
use crate::value::{Point, Query};

/// A summary of a study. Its JSON form is what `bilbo status --json` prints.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Status {
    /// Whether it will go on.
    pub state: State,
    /// Evaluator runs so far, failed and imported ones included.
    pub evaluations: usize,
    /// Those that failed.
    pub failed: usize,
    /// Queries that await an answer.
    pub pending: usize,
    /// The best answer so far.
    pub recommendation: Option<Recommendation>,
    /// The best feasible choice whose response has been measured. There is none with noise, or with several objectives.
    pub best_measured: Option<Measured>,
    /// Each of the leader's constraints at the recommendation.
    pub constraints: Vec<ConstraintStatus>,
    /// The check of the recommendation by measurement, if there is one.
    pub confirmation: Option<Confirmation>,
    /// The evaluations allowed.
    pub budget: usize,
    /// The queries that await an answer.
    pub pending_queries: Vec<Query>,
    /// Reasons for caution about the answer.
    pub warnings: Vec<Warning>,
    /// Evaluations that were [enqueued](Study::enqueue) and have not yet been asked.
    pub enqueued: usize,
    /// What has gone on each evaluator.
    pub evaluators: Vec<Spending>,
    /// What they have cost in all.
    pub cost: f64,
    /// The most that they may cost.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cost_limit: Option<f64>,
    /// How well each has predicted.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub cheap_versions: Vec<CheapVersion>,
    /// The evaluations that a confirmation still needs, pending ones included.
    pub confirming: usize,
    /// The values that were [imposed](Study::status_given) on this answer.
    #[serde(skip_serializing_if = "Point::is_empty")]
    pub imposed: Point,
    /// With several objectives, up to 50 choices along the Pareto front of the real outcomes.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub front: Vec<Member>,
    /// What each statistic, such as `probability(pressure >= 40)`, comes to at the recommendation.
    #[serde(skip_serializing_if = "IndexMap::is_empty")]
    pub statistics: IndexMap<String, Interval>,
    /// The same in full, for the report.
    #[serde(skip)]
    pub(crate) spreads: Vec<Spread>,
}

impl Status {
    /// Its JSON form, with each evaluator's `seconds` too.
    pub fn json_with_times(&self) -> String {
        let mut json = serde_json::json!(self);
        for (number, own) in self.evaluators.iter().enumerate() {
            json["evaluators"][number]["seconds"] = own.seconds.into();
        }
        json.to_string()
    }
}

/// The leader's best choice, with the follower's response.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Recommendation {
    /// Every variable's value.
    pub point: Point,
    /// What is expected there of each objective, output and named formula.
    pub outputs: IndexMap<String, Estimate>,
    /// The model's bound on the summed regret, in output scales.
    pub regret_bound: Option<f64>,
    /// What the leader gets when the follower really responds to its choice.
    pub outcome: Option<RealOutcome>,
}

/// A choice with its response, and the leader's objective as it was measured there.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Measured {
    /// Every variable's value.
    pub point: Point,
    /// In the objective's own units.
    pub value: f64,
}

/// What the leader's objective comes to when the follower really responds, in its own units.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
#[non_exhaustive]
pub struct RealOutcome {
    /// The value to expect.
    pub mean: f64,
    /// The lower end of a 95% interval. It counts every response that cannot be told from the best.
    pub low: f64,
    /// The upper end of that interval.
    pub high: f64,
    /// The most, at 95%, by which the best choice's real outcome beats this one's.
    pub gap: f64,
    /// The chance that the follower has no feasible response, or that its response breaks a
    /// constraint of the leader's.
    pub risk: f64,
    /// With a warning of ties, the value to expect if they go against the leader.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub unkind: Option<f64>,
    /// The evaluations that were made at this very choice of the leader's.
    pub measured: usize,
}

/// What is believed of one output, in its own units.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Estimate {
    /// The expected value.
    pub mean: f64,
    /// The uncertainty of that value, without the noise of a single evaluation.
    pub sd: f64,
}

/// An evaluation that gave no values.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Failure {
    /// What was asked.
    pub query: Query,
    /// What went wrong.
    pub error: String,
}

/// The part of a status that comes from the models.
#[derive(Default)]
pub(super) struct Answer {
    pub recommendation: Option<Recommendation>,
    pub warnings: Vec<Warning>,
    front: Vec<Member>,
    constraints: Vec<ConstraintStatus>,
    confirmation: Option<Confirmation>,
    pub best_measured: Option<Measured>,
    spreads: Vec<Spread>,
    statistics: IndexMap<String, Interval>,
    cheap_versions: Vec<CheapVersion>,
}

impl Study {
    /// Where the study stands. This writes nothing, and has no effect on later queries.
    pub fn status(&mut self) -> Result<Status, Error> {
        self.status_given(&Point::new())
    }

    /// As [`status`](Self::status), with the best answer that has these `imposed` values of some of the
    /// leader's variables. They need never have been seen.
    pub fn status_given(&mut self, imposed: &Point) -> Result<Status, Error> {
        self.catch_up()?;
        let imposed = self.imposed(imposed)?;
        let (evaluations, budget, pending_queries) =
            (self.history.evaluations, self.file.budget, self.queries_with_jobs());
        let state = self.verdict().unwrap_or(if !self.has_room([]) {
            State::Budget
        } else {
            State::Running
        });
        let answer = match state {
            State::Infeasible => {
                Answer { warnings: self.warnings_without_answer(&imposed)?, ..Answer::default() }
            }
            _ => compute(|| self.answer(&imposed))?,
        };
        let changes = self.change_warnings();
        let is_reached =
            changes.is_empty() && imposed.values.is_empty() && self.meets_goal(&answer);
        let state = if is_reached { State::Reached } else { state };
        let Answer {
            mut recommendation,
            mut warnings,
            front,
            constraints,
            confirmation,
            best_measured,
            spreads,
            statistics,
            cheap_versions,
        } = answer;
        if let Some(outcome) = recommendation
            .as_mut()
            .and_then(|own| own.outcome.as_mut())
            .filter(|_| !changes.is_empty())
        {
            outcome.measured = 0;
        }
        warnings.splice(0..0, changes);
        let confirming = self.confirmations_left();
        let is_refuted = warnings.iter().any(|warning| warning.kind == WarningKind::Refuted);
        let state = match self.confirmation() {
            Some(_) if confirming > 0 => State::Running,
            Some(_) if !is_refuted && !is_reached => {
                self.history.verdict_to_confirm.unwrap_or(state)
            }
            _ => state,
        };
        let (failed, pending) = (self.history.failures().count(), pending_queries.len());
        let evaluators = self.spending();
        Ok(Status {
            state,
            evaluations,
            failed,
            pending,
            recommendation,
            budget,
            pending_queries,
            warnings,
            enqueued: self.enqueued().count(),
            cost: evaluators.iter().map(|own| own.cost).sum(),
            cost_limit: self.file.cost_limit,
            evaluators,
            cheap_versions,
            confirming,
            imposed: imposed.values,
            constraints,
            confirmation,
            front,
            best_measured,
            statistics,
            spreads,
        })
    }

    /// The failed evaluations, oldest first.
    pub fn failures(&mut self) -> Result<Vec<Failure>, Error> {
        self.catch_up()?;
        Ok(self
            .history
            .failures()
            .map(|(query, error)| Failure { query: query.clone(), error: error.clone() })
            .collect())
    }

    pub(super) fn answer(&mut self, imposed: &Imposed) -> Result<Answer, Error> {
        let mut optimiser = self.spare_optimiser()?;
        let (beliefs, layout) = (optimiser.bilbo.beliefs()?.clone(), optimiser.layout.clone());
        if !imposed.values.is_empty() {
            optimiser.bilbo = optimiser
                .bilbo
                .given(&imposed.coordinates)
                .map_err(|error| imposed.explain(error, &optimiser))?;
        }
        let held = self
            .confirmation()
            .filter(|own| imposed.allows(&own.point))
            .map(|own| self.leaders_part(&own.point));
        let (mut front, balanced) = self.front(&mut optimiser)?;
        for member in front.iter_mut() {
            member.point.extend(imposed.values.clone());
        }
        let is_confirmed = held.is_some();
        let held = held.or_else(|| front.get(balanced).map(|own| self.leaders_part(&own.point)));
        let found = match &held {
            Some(choice) => optimiser.bilbo.assess(&self.file.definition.choice(choice)?.1)?,
            None => optimiser.bilbo.recommend()?,
        };
        let cheap_versions = self.cheap_versions(&beliefs, &layout)?;
        let Some(found) = found else {
            return Ok(Answer { front, cheap_versions, ..Answer::default() });
        };
        let best_measured =
            found.best_measured.as_ref().filter(|_| front.is_empty()).map(|(point, value)| {
                Measured {
                    point: self.file.definition.to_user(layout.description.space(), point),
                    value: layout.objectives[0].1.to_user(*value),
                }
            });
        let mut answer = self.in_users_terms(&beliefs, &layout, &found)?;
        answer.point.extend(
            held.iter()
                .flatten()
                .chain(&imposed.values)
                .map(|(name, value)| (name.clone(), value.clone())),
        );
        self.file.definition.hold_inactive(layout.description.space(), &mut answer.point);
        let spreads = optimiser.bilbo.spreads(&found.point)?;
        let statistic = |own: &Spread| {
            let summed = &layout.statistics[own.statistic];
            let [mean, low, high] = if summed.is_probability { own.probability } else { own.value };
            (summed.text.clone(), Interval { mean, low, high })
        };
        let statistics = spreads.iter().map(statistic).collect();
        let mut constraints = self.constraints(&mut optimiser, &found.point, &statistics)?;
        // A local search or a measurement may know better than the models of the whole space.
        let risk = answer.outcome.map_or(1.0, |own| own.risk);
        constraints.iter_mut().for_each(|own| own.risk = own.risk.min(risk));
        let mut warnings =
            self.warnings(&beliefs, &layout, &answer, &found.warnings, &constraints)?;
        warnings.extend(self.bound_warnings(&layout, &answer, &imposed.values)?);
        let is_unsure = warnings.iter().any(|own| own.kind == WarningKind::Unsure);
        let confirmation = match answer.outcome.filter(|_| is_confirmed) {
            Some(outcome) => {
                self.judge(&mut optimiser, &found.point, &outcome, &constraints, is_unsure)?
            }
            None => None,
        };
        if let Some(Confirmation { verdict: Verdict::Refuted, cause, .. }) = &confirmation {
            let message = format!(
                "The confirmation refutes this answer: {cause}. Run on, with a greater budget if it is spent, so that the search can use its results."
            );
            warnings.insert(0, Warning::new(WarningKind::Refuted, message));
        }
        Ok(Answer {
            recommendation: Some(answer),
            constraints,
            confirmation,
            warnings,
            front,
            best_measured,
            spreads,
            statistics,
            cheap_versions,
        })
    }
}

impl RealOutcome {
    /// The optimiser's outcome in the user's units and direction.
    pub(crate) fn of(outcome: bilbo_core::Outcome, layout: &Layout) -> Self {
        let objective = layout.objectives[0].1;
        let [mean, one, other] =
            [outcome.mean, outcome.low, outcome.high].map(|v| objective.to_user(v));
        Self {
            mean,
            low: one.min(other),
            high: one.max(other),
            gap: outcome.gap,
            risk: outcome.risk,
            unkind: outcome.unkind.map(|value| objective.to_user(value)),
            measured: outcome.measured,
        }
    }
}
