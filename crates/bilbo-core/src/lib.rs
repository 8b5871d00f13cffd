#![doc = include_str!("../README.md")]

mod beliefs;
mod bilbo;
mod design;
mod domain;
mod error;
mod failures;
mod follower;
mod leader;
mod linear;
mod model;
mod problem;
mod random;
mod rule;
mod run;
mod search;
mod settings;
mod solver;
mod space;
mod strategy;
mod view;
mod window;
mod world;

pub use beliefs::{Belief, Beliefs, CrossCheck};
pub use bilbo::{Bilbo, Decision, Snapshot};
pub use bilbo_gp::{Data, Prediction};
pub use bilbo_sets::{Beta, Threshold};
pub use domain::Domain;
pub use error::Error;
pub use model::Surrogate;
/// The arrays in this crate's interface.
pub use ndarray;
pub use problem::{
    Description, EvaluatorId, Formula, Function, MAX_CONSTRAINTS, Player, Problem, Quantity, Ties,
};
pub use run::{Summary, run};
#[cfg(feature = "unstable-ablation")]
#[doc(hidden)]
pub use settings::Part;
pub use settings::{Estimator, Fitting, GpSettings, Published, Search, Settings, TrustedSet};
pub use space::{Axis, MAX_DIMENSIONS, MAX_LEVELS, Point, Space};
pub use strategy::{
    Estimate, MAX_OBSERVATIONS, Measurement, Outcome, Query, Recommendation, Step, Stop, Strategy,
    Warning,
};
