use bilbo_core::{Description, Problem, Query};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

use crate::Error;
use crate::truth::Truth;

/// The sd of the noise on every evaluation, in each function's scale.
pub const NOISE_SD: f64 = 0.01;

/// What a strategy is given.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Outputs {
    /// Values with sd 1 and a declared noise level, as in the paper. Constraints are not centred.
    #[default]
    Standardised,
    /// Values in their own units, with neither scale nor noise level declared.
    Raw,
}

/// A test problem with noise, showing a strategy nothing else.
pub struct Noisy<'a> {
    truth: &'a Truth,
    description: Description,
    outputs: Outputs,
    rng: ChaCha8Rng,
}

impl Truth {
    /// The problem as a strategy meets it, with noise drawn from `seed`.
    pub fn noisy(&self, seed: u64, outputs: Outputs) -> Result<Noisy<'_>, Error> {
        Noisy::new(self, seed, outputs)
    }
}

impl<'a> Noisy<'a> {
    fn new(truth: &'a Truth, seed: u64, outputs: Outputs) -> Result<Self, Error> {
        let mut description = truth.benchmark().description().clone();
        if outputs == Outputs::Standardised {
            for &function in truth.benchmark().description().functions() {
                description =
                    description.with_noise_sd(function, NOISE_SD)?.with_scale(function, 1.0)?;
            }
        }
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        // Apart from any strategy that seeds its own generator with the same number.
        rng.set_stream(u64::MAX);
        Ok(Self { truth, description, outputs, rng })
    }
}

impl Problem for Noisy<'_> {
    fn description(&self) -> &Description {
        &self.description
    }

    fn evaluate(&mut self, query: &Query) -> Option<Vec<f64>> {
        let values = self.truth.benchmark().values(&query.point).ok()?;
        let observe = |&function: &bilbo_core::Function| {
            let index = self.description.index(function).ok()?;
            let (scale, noise) =
                (self.truth.scales()[index], NOISE_SD * self.rng.sample::<f64, _>(StandardNormal));
            let centre = if function.is_constraint() { 0.0 } else { self.truth.centres()[index] };
            Some(match self.outputs {
                Outputs::Standardised => (values[index] - centre) / scale + noise,
                Outputs::Raw => values[index] + scale * noise,
            })
        };
        self.description.functions_of(query.evaluator).iter().map(observe).collect()
    }
}
