#![doc = include_str!("../README.md")]

mod beliefs;
mod beta;
mod bilbo;
mod checks;
mod cross_check;
mod design;
mod local;
mod recommendation;
mod rule;
mod run;
mod scalarisation;
mod search;
mod settings;
mod state;
mod strategy;
mod trusted;
mod working;

pub use beliefs::{Belief, Beliefs};
#[doc(hidden)]
pub use bilbo::Outline;
pub use bilbo::{Bilbo, Decision, Front, Snapshot, TradeOff};
pub use bilbo_gp::{Data, Prediction};
pub use bilbo_model::{Estimate, Fitting, GpSettings, MAX_OBSERVATIONS, Surrogate};
pub use bilbo_response::Margin;
pub use bilbo_response::{Leeway, Price, Sensitivity, Spread};
pub use bilbo_sets::{Beta, Threshold};
#[doc(hidden)]
pub use bilbo_space::normal_cdf;
pub use bilbo_space::{
    Axis, Description, Distribution, Domain, Error, EvaluatorId, Formula, Function,
    LEAST_PROBABILITY, MAX_CONSTRAINTS, MAX_DIMENSIONS, MAX_LEVELS, MAX_SCENARIOS, Measurement,
    Player, Point, Quantity, Query, Space, Statistic, Ties,
};
#[doc(hidden)]
pub use bilbo_space::{CheapVersion, Units};
pub use cross_check::CrossCheck;
/// The arrays in this crate's interface.
pub use ndarray;
pub use run::{Problem, Summary, run};
#[cfg(feature = "unstable-ablation")]
#[doc(hidden)]
pub use settings::Part;
pub use settings::{Estimator, Published, Search, Settings, TrustedSet};
pub use strategy::{Outcome, Recommendation, Step, Stop, Strategy, Warning};
