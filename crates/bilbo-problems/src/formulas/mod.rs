//! The problems' formulas, from unit coordinates to maximised raw values.

pub(crate) mod chemical;
pub(crate) mod drawn;
pub(crate) mod energy;
pub(crate) mod library;
pub(crate) mod paper;
pub(crate) mod small;
pub(crate) mod smd;

fn between(low: f64, high: f64, unit: f64) -> f64 {
    low + (high - low) * unit
}

fn square(value: f64) -> f64 {
    value * value
}
