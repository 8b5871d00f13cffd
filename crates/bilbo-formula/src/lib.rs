#![doc = include_str!("../README.md")]

mod condition;
mod error;
mod expand;
mod formula;
mod parse;
mod program;
mod summary;
mod token;

pub use error::Error;
pub use formula::{Comparison, Formula, Name};
pub use summary::{Statistic, Summary};
pub use token::Relation;

/// The most bytes in a formula or a comparison.
pub const MAX_BYTES: usize = 100_000;
/// The most brackets, signs and powers that may be open at once.
pub const MAX_DEPTH: usize = 64;
/// The most [steps](Formula::steps) of an [expanded](Formula::expanded) formula.
pub const MAX_STEPS: usize = 100_000;
