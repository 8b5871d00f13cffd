/// Why an operation was refused. The value it was called on is left as it was.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// Two sizes that must agree do not.
    #[error("expected {expected} {what}, found {found}")]
    Shape {
        /// What was counted.
        what: &'static str,
        /// The count needed.
        expected: usize,
        /// The count given.
        found: usize,
    },
    /// A NaN or an infinity.
    #[error("{what} {index} is not finite")]
    NotFinite {
        /// The kind of value.
        what: &'static str,
        /// Its row, from 0.
        index: usize,
    },
    /// A setting outside its range.
    #[error("{what} is out of range: {value}")]
    OutOfRange {
        /// The setting.
        what: &'static str,
        /// The value given.
        value: f64,
    },
    /// More points than [`MAX_OBSERVATIONS`](crate::MAX_OBSERVATIONS) in one matrix.
    #[error("{0} points exceed the limit of {max}", max = crate::MAX_OBSERVATIONS)]
    TooManyPoints(usize),
    /// The covariance matrix could not be factorised, even with the largest jitter.
    #[error("the covariance matrix is not positive definite, even with jitter")]
    NotPositiveDefinite,
}

pub(crate) fn same_size(what: &'static str, expected: usize, found: usize) -> Result<(), Error> {
    if expected == found { Ok(()) } else { Err(Error::Shape { what, expected, found }) }
}

pub(crate) fn in_range(what: &'static str, value: f64, low: f64, high: f64) -> Result<f64, Error> {
    if (low..=high).contains(&value) { Ok(value) } else { Err(Error::OutOfRange { what, value }) }
}
