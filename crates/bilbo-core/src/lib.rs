#![doc = include_str!("../README.md")]

mod beliefs;
mod bilbo;
mod design;
mod error;
mod failures;
mod model;
mod problem;
mod random;
mod rule;
mod run;
mod search;
mod settings;
mod space;
mod strategy;

pub use beliefs::{Beliefs, CrossCheck};
pub use bilbo::{Bilbo, Decision, State};
pub use bilbo_gp::{Data, Prediction};
pub use bilbo_sets::{Beta, Threshold};
pub use error::Error;
pub use model::{Fitting, GpSettings, Surrogate};
pub use problem::{Description, EvaluatorId, Function, MAX_CONSTRAINTS, Problem};
pub use run::{Summary, run};
#[cfg(feature = "unstable-ablation")]
#[doc(hidden)]
pub use settings::Part;
pub use settings::{Estimator, Published, Search, Settings, TrustedSet};
pub use space::{Axis, MAX_DIMENSIONS, MAX_LEVELS, Point, Space};
pub use strategy::{Estimate, MAX_OBSERVATIONS, Query, Recommendation, Step, Stop, Strategy};

pub(crate) fn knob(name: &str, default: f64) -> f64 {
    static KNOBS: std::sync::LazyLock<Vec<(String, f64)>> = std::sync::LazyLock::new(|| {
        std::env::var("K").unwrap_or_default().split(',').filter_map(|p| p.split_once('=')).map(|(k, v)| (k.to_owned(), v.parse().unwrap())).collect()
    });
    KNOBS.iter().find(|(k, _)| k == name).map_or(default, |k| k.1)
}
