#![doc = include_str!("../README.md")]
#![allow(missing_docs, reason = "only what bilbo-core re-exports is for users")]

mod distribution;
mod domain;
mod error;
mod formula;
mod function;

mod problem;

mod query;
mod random;
mod space;
mod spread;

pub use distribution::{Distribution, MAX_SCENARIOS, Uncertain, normal_cdf, normal_quantile};
pub use domain::Domain;
pub use error::{Error, at_most, require};
pub use formula::{Composed, Formula, Shared};
pub use function::{EvaluatorId, Function, Quantity};

pub use problem::{
    CheapVersion, Description, Entry, LEAST_PROBABILITY, Link, MAX_CONSTRAINTS, Origin, Player,
    Statistic, Ties, Units,
};

pub use query::{Measurement, Query};
pub use random::{normal_sobol, sobol, stream};
pub use space::{
    Axis, Key, MAX_DIMENSIONS, MAX_LEVELS, Point, Space, distance, every_z, is_same_place, key,
    nth, size, snapped, varying,
};
pub use spread::{known_spread, spread};
