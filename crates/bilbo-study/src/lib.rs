#![doc = include_str!("../README.md")]

mod error;
mod evaluator;
mod file;
mod journal;
#[cfg(feature = "report")]
mod report;
mod sheet;
mod state;
mod study;
mod text;
mod threads;
mod units;
mod value;

pub use error::Error;
pub use evaluator::{Commands, Evaluators, settling_time};
pub use file::StudyFile;
pub use state::State;
pub use study::{
    Estimate, Failure, Imported, Progress, RealOutcome, Recommendation, Status, Study, Warning,
    WarningKind,
};
pub use value::{Observation, Outcome, Point, Query, Value, Values};
