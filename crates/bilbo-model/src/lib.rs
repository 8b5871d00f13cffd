#![doc = include_str!("../README.md")]
#![allow(missing_docs, reason = "only what bilbo-core re-exports is for users")]

mod failures;
mod model;
mod posterior;
mod settings;
mod view;

pub use failures::Failures;
pub use model::{
    BuiltIn, Estimate, MAX_OBSERVATIONS, Model, ModelState, Modelling, Scatter, Surrogate, Version,
};
pub use posterior::Posterior;
pub use settings::{Fitting, GpSettings};
pub use view::{SLACK, UNDEFINED, Uncertainty, View};
