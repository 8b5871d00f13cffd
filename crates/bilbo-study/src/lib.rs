#![doc = include_str!("../README.md")]

mod definition;
mod error;
mod evaluator;
mod file;
mod journal;
mod node;

#[cfg(feature = "report")]
mod report;
mod sheet;
mod state;
mod study;

mod threads;
mod units;
mod value;

pub use error::Error;
pub use evaluator::{Commands, Evaluators, Fingerprint, Finished, settling_time};
pub use file::StudyFile;
#[cfg(feature = "report")]
pub use report::ChartKind;
pub use state::State;
pub use study::{
    CheapVersion, Check, CheckedOutput, Checkpoint, Confirmation, ConstraintStatus, Entry,
    Estimate, Explanation, Failure, Imported, Interval, Measured, Member, Progress, RealOutcome,
    Recommendation, RunOptions, Spending, Status, Study, Verdict, Warning, WarningKind,
};
pub use value::{BatchJob, Observation, Outcome, Point, Query, Value, Values};
