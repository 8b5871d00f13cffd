use crate::{Error, non_negative};

/// A schedule for β, which sets how many sds wide the confidence bounds are at each step.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Beta {
    /// β at step t is `base + growth × ln t`.
    base: f64,
    growth: f64,
}

impl Beta {
    /// The same `width` b = √β at every step.
    pub fn constant(width: f64) -> Result<Self, Error> {
        let base = non_negative("β", non_negative("the width", width)?.powi(2))?;
        Ok(Self { base, growth: 0.0 })
    }

    /// The paper's β_t = 2 ln(|ℱ| |X| |Z| t² π² / 6δ), under which every bound holds at every
    /// step with probability 1 - δ. `log_points` is ln(|X| |Z|), since the count may overflow.
    pub fn theoretical(functions: usize, log_points: f64, delta: f64) -> Result<Self, Error> {
        if !(delta > 0.0 && delta < 1.0) {
            return Err(Error::OutOfRange { what: "δ", value: delta });
        }
        let log_functions = non_negative("ln |ℱ|", (functions as f64).ln())?;
        let log_points = non_negative("ln(|X| |Z|)", log_points)?;
        let log_rest = (std::f64::consts::PI.powi(2) / (6.0 * delta)).ln();
        Ok(Self { base: 2.0 * (log_functions + log_points + log_rest), growth: 4.0 })
    }

    /// This schedule with β multiplied by `factor`.
    pub fn scaled(self, factor: f64) -> Result<Self, Error> {
        let factor = non_negative("the factor on β", factor)?;
        Ok(Self { base: non_negative("β", self.base * factor)?, growth: self.growth * factor })
    }

    /// b = √β at `step`, counted from 1.
    pub fn width(&self, step: usize) -> f64 {
        (self.base + self.growth * (step.max(1) as f64).ln()).sqrt()
    }
}
