//! The ask-and-tell contract that BILBO and its baselines share.

use bilbo_model::Estimate;
use bilbo_space::{Error, Function, Measurement, Point, Query};

/// What a strategy wants next.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub enum Step {
    /// This evaluation.
    Evaluate(Query),
    /// Nothing until a pending query is answered.
    Wait,
    /// Nothing more.
    Stop(Stop),
}

/// Why a run ended.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Stop {
    /// The budget is spent.
    Budget,
    /// The regret bound is within the tolerance, or nothing is left to learn.
    Converged,
    /// No point can both be a best response and meet the constraints.
    Infeasible,
    /// Every point that is left to try has failed. That is no verdict on the problem.
    Failing,
    /// The caller's observer asked to stop.
    Interrupted,
}

/// A strategy's best answer so far.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Recommendation {
    /// The leader's choice and the follower's response.
    pub point: Point,
    /// What is believed there of each function that the strategy models. Under chance, that is in this one case.
    pub estimates: Vec<(Function, Estimate)>,
    /// The model's bound on the summed regret, in output scales, if it has one.
    pub regret_bound: Option<f64>,
    /// What the leader gets from the follower's real response to its choice, if the strategy can say.
    pub outcome: Option<Outcome>,
    /// Reasons for caution.
    pub warnings: Vec<Warning>,
    /// The best feasible choice whose response has been measured, with the F that was measured there. There is
    /// none if an output is noisy.
    pub best_measured: Option<(Point, f64)>,
    /// The most that any choice may give, in standard units.
    pub(crate) highest: Option<f64>,
}

/// What F comes to when the leader commits to an x and the follower really responds, in F's units.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Outcome {
    /// The value to expect.
    pub mean: f64,
    /// The lower end of a 95% interval. It counts every response that cannot be told from the best.
    pub low: f64,
    /// The upper end of that interval.
    pub high: f64,
    /// The most, at 95%, by which the best x's real outcome beats this one's.
    pub gap: f64,
    /// The chance that the follower has no feasible response, or that its response breaks a
    /// constraint of the leader's.
    pub risk: f64,
    /// With a warning of [ties](Warning::Ties), the value to expect if they go against the leader.
    pub unkind: Option<f64>,
    /// The evaluations that were made at this very x. With none, the outcome is only predicted.
    pub measured: usize,
}

/// A reason for caution about a recommendation.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Warning {
    /// Its [risk](Outcome::risk) is above a quarter, or above the problem's own limit.
    Risky,
    /// The follower seems indifferent among responses that differ for the leader.
    Ties,
    /// Points that were given up on after failures could change it.
    Failures,
    /// Several followers seem to have no equilibrium in pure strategies there.
    NoEquilibrium,
    /// Its interval is wider than the outcome's own spread over the leader's choices, or two models contradict each other.
    Unsure,
}

impl Recommendation {
    /// A recommendation with no regret bound and no outcome.
    pub fn new(point: Point, estimates: Vec<(Function, Estimate)>) -> Self {
        Self {
            point,
            estimates,
            regret_bound: None,
            outcome: None,
            warnings: Vec::new(),
            best_measured: None,
            highest: None,
        }
    }
}

/// A way to choose evaluations.
pub trait Strategy {
    /// The next step, given the queries that have been asked and not yet answered.
    fn ask(&mut self, pending: &[Query]) -> Result<Step, Error>;

    /// Records values measured at `point`, asked for or not. Each is a [`Measurement`], or a pair such as
    /// `(Function::Upper, 1.5)`. On an error none is recorded.
    fn tell(
        &mut self,
        point: &Point,
        values: &[impl Into<Measurement> + Copy],
    ) -> Result<(), Error>;

    /// Records that an evaluation gave no values.
    fn tell_failure(&mut self, query: &Query) -> Result<(), Error>;

    /// The best answer so far, if there is one. It has no effect on later queries.
    fn recommend(&self) -> Result<Option<Recommendation>, Error>;
}
