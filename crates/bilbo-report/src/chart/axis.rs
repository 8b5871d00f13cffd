//! Axes, and their ticks.

use std::ops::Range;

use plotters::coord::ranged1d::{KeyPointHint, NoDefaultFormatting, Ranged, ValueFormatter};

use crate::significant;

/// One axis of a chart. It spans the data unless it is given ends.
#[derive(Debug, Clone)]
#[must_use]
pub struct Axis {
    pub(super) label: String,
    log: bool,
    ends: Option<(f64, f64)>,
    names: Vec<(f64, String)>,
}

impl Axis {
    /// A linear axis.
    pub fn linear(label: &str) -> Self {
        Self { label: label.to_owned(), log: false, ends: None, names: Vec::new() }
    }

    /// A logarithmic axis.
    pub fn log(label: &str) -> Self {
        Self { log: true, ..Self::linear(label) }
    }

    /// Fixes both ends.
    pub fn between(self, low: f64, high: f64) -> Self {
        Self {
            ends: (self.can_place(low) && self.can_place(high) && low < high)
                .then_some((low, high)),
            ..self
        }
    }

    /// Puts these texts at these values, in place of numbered ticks.
    pub fn with_ticks(self, names: Vec<(f64, String)>) -> Self {
        Self { names, ..self }
    }

    pub(super) fn can_place(&self, value: f64) -> bool {
        value.abs() < 1e300 && (!self.log || value > 0.0)
    }

    pub(super) fn scale(&self, values: impl Iterator<Item = f64>) -> Scale {
        let warp = |value: f64| if self.log { value.log10() } else { value };
        let (low, high) =
            self.ends.map(|(low, high)| (warp(low), warp(high))).unwrap_or_else(|| {
                let ends = values
                    .map(warp)
                    .map(|value| (value, value))
                    .reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)));
                let (low, high) = ends.unwrap_or((0.0, 1.0));
                let margin = if high - low > 1e-12 * high.abs() {
                    0.04 * (high - low)
                } else {
                    0.1 * high.abs().max(1e-3)
                };
                (low - margin, high + margin)
            });
        Scale { low, high, log: self.log, names: self.names.clone() }
    }
}

/// An axis with its ends settled, as logarithms if it is logarithmic.
#[derive(Clone)]
pub(super) struct Scale {
    low: f64,
    high: f64,
    log: bool,
    names: Vec<(f64, String)>,
}

impl Scale {
    fn ticks(&self) -> Vec<f64> {
        let Range { start, end } = self.range();
        if !self.names.is_empty() {
            return self
                .names
                .iter()
                .map(|(at, _)| *at)
                .filter(|at| (start..=end).contains(at))
                .collect();
        }
        let multiples = |low: f64, high: f64, step: f64| {
            let first = (low / step - 1e-9).ceil();
            (0..12)
                .map(move |index| (first + f64::from(index)) * step)
                .filter(move |tick| *tick <= high + 1e-9 * step)
        };
        if self.log && self.high - self.low >= 1.5 {
            return multiples(self.low, self.high, ((self.high - self.low) / 8.0).ceil())
                .map(|power| 10_f64.powf(power))
                .collect();
        }
        let least = (end - start) / 6.0;
        let magnitude = 10_f64.powf(least.log10().floor());
        let step = [1.0, 2.0, 5.0]
            .map(|m| m * magnitude)
            .into_iter()
            .find(|step| *step >= least)
            .unwrap_or(10.0 * magnitude);
        multiples(start, end, step).collect()
    }
}

impl Ranged for Scale {
    type FormatOption = NoDefaultFormatting;
    type ValueType = f64;

    fn map(&self, value: &f64, (from, to): (i32, i32)) -> i32 {
        let share =
            ((if self.log { value.log10() } else { *value }) - self.low) / (self.high - self.low);
        from + (share.clamp(0.0, 1.0) * f64::from(to - from)).round() as i32
    }

    fn key_points<Hint: KeyPointHint>(&self, hint: Hint) -> Vec<f64> {
        if hint.weight().allow_light_points() { Vec::new() } else { self.ticks() }
    }

    fn range(&self) -> Range<f64> {
        if self.log { 10_f64.powf(self.low)..10_f64.powf(self.high) } else { self.low..self.high }
    }
}

impl ValueFormatter<f64> for Scale {
    fn format_ext(&self, value: &f64) -> String {
        let named = self.names.iter().find(|(at, _)| at == value);
        named.map_or_else(|| significant(*value, 10), |(_, name)| super::draw::fitted(name, 9))
    }
}
