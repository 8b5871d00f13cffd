#![doc = include_str!("../README.md")]

mod benchmark;
mod catalogue;
mod definition;
mod formulas;
mod noisy;
mod referee;
mod scenario;
mod solve;
mod truth;

pub use benchmark::Benchmark;
pub use catalogue::catalogue;
pub use definition::{PaperSetup, Resolution};
pub use formulas::drawn::GpDraw;
pub use formulas::library::{Statement, library};
pub use noisy::{NOISE_SD, Noisy, Outputs};
pub use scenario::{Kind, Scenario};
pub use truth::{RealOutcome, Regret, Truth};

/// Why a problem could not be made or evaluated.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// No problem has this name.
    #[error("there is no problem called `{0}`")]
    Unknown(String),
    /// The problem does not come in this size or resolution.
    #[error("{0}")]
    Size(String),
    /// A space or point was refused.
    #[error(transparent)]
    Core(#[from] bilbo_core::Error),
}
