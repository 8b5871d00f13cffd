#![doc = include_str!("../README.md")]

mod error;
mod evaluator;
mod file;
mod journal;
mod sheet;
mod study;
mod text;
mod units;
mod value;

pub use error::Error;
pub use evaluator::{Commands, Evaluators};
pub use file::StudyFile;
pub use study::{Estimate, Failure, Imported, Progress, Recommendation, State, Status, Study};
pub use value::{Observation, Outcome, Point, Query, Value, Values};
