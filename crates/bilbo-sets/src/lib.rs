#![doc = include_str!("../README.md")]

mod beta;
mod bounds;
mod lower_level;

pub use beta::Beta;
pub use bounds::{Bounds, feasible};
pub use lower_level::{LowerLevel, Threshold};

/// Why an input was refused.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// Slices that describe the same points differ in length.
    #[error("expected {expected} values, found {found}")]
    Length {
        /// The length needed.
        expected: usize,
        /// The length given.
        found: usize,
    },
    /// A mean that is not finite, or an sd that is not finite or is negative, at this index.
    #[error("point {0} needs a finite mean and a finite sd of at least 0")]
    Belief(usize),
    /// A setting outside its range.
    #[error("{what} is out of range: {value}")]
    OutOfRange {
        /// The setting.
        what: &'static str,
        /// The value given.
        value: f64,
    },
}

fn non_negative(what: &'static str, value: f64) -> Result<f64, Error> {
    if value.is_finite() && value >= 0.0 {
        Ok(value)
    } else {
        Err(Error::OutOfRange { what, value })
    }
}

fn same_length(expected: usize, found: usize) -> Result<(), Error> {
    if expected == found { Ok(()) } else { Err(Error::Length { expected, found }) }
}
