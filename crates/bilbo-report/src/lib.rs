#![doc = include_str!("../README.md")]

mod chart;
mod page;

pub use chart::{Axis, Chart, Grid, Marker, figure};
pub use page::Page;

/// A chart that could not be drawn.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
#[error("cannot draw the chart: {0}")]
pub struct Error(String);

impl Error {
    fn from(cause: impl std::fmt::Display) -> Self {
        Self(cause.to_string())
    }
}

/// `number` to at most `digits` significant digits, as a person would write it.
pub fn significant(number: f64, digits: usize) -> String {
    let rounded: f64 = format!("{number:.*e}", digits.clamp(1, 17) - 1).parse().unwrap_or(number);
    if rounded == 0.0 || (1e-4..1e7).contains(&rounded.abs()) {
        format!("{}", rounded + 0.0)
    } else {
        format!("{rounded:e}")
    }
}

/// `mean ± sd`, with as many digits of the mean as the sd warrants. An exact value stands alone.
pub fn with_uncertainty(mean: f64, sd: f64) -> String {
    if sd <= 1e-7 * mean.abs() {
        return significant(mean, 7);
    }
    let digits = mean.abs().log10().floor() - sd.log10().floor() + 2.0;
    let mean = if digits < 1.0 { 0.0 } else { mean };
    format!("{} ± {}", significant(mean, digits.min(12.0) as usize), significant(sd, 2))
}
