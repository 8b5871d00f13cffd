//! What the leader will get at one x, summed up for its user.

use bilbo_space::{Error, Function};

use crate::outcome::{Follower, Response, THOROUGH};

/// Enough samples to place the ends of a 95% interval.
pub(super) const SAMPLES: usize = 400;
/// Each sample lies this many times as far from the mean as the posterior says. That allows for the
/// error in the fitted hyperparameters, and for the answer having been chosen for looking good.
pub(crate) const INFLATION: f64 = 1.3;

/// What a model of the whole space may be off by, even where it has many observations.
pub const IMPRECISION: f64 = 1e-3;

/// A model of the whole space cannot tell which side of a boundary a local result is on. But a
/// violation this large comes from a jump in the response, which a trust region cannot see.
pub const JUMP: f64 = 0.1;

/// The distribution of the outcome at one x, in standard units.
pub struct Assessment {
    pub mean: f64,
    pub low: f64,
    pub high: f64,
    /// The 5% quantile, with ties broken as the problem says.
    pub floor: f64,
    /// How far the leader's constraints may be broken at 95%, plus the chance of no response.
    pub violation: f64,
    pub risk: f64,
    /// What a pessimistic follower would leave, if it seems indifferent and the leader is not.
    pub pessimistic: Option<f64>,
    /// Several followers seem to have no equilibrium.
    pub no_equilibrium: bool,
}

pub(super) fn quantile(mut values: Vec<f64>, share: f64) -> f64 {
    values.sort_by(f64::total_cmp);
    values[((values.len() - 1) as f64 * share).round() as usize]
}

/// A pessimistic outcome deserves a warning if it lies below this: one interval's width under the
/// interval. The arguments are samples of F with ties broken for the leader, and against it.
fn warning_threshold(granted: Vec<f64>, untied: Vec<f64>) -> f64 {
    let [low, median, high] = [0.025, 0.5, 0.975].map(|share| quantile(granted.clone(), share));
    let far_below = |edge: f64| edge - (high - edge).max(0.01);
    // If a few samples reject the tie, they drag `low` down to the pessimistic value. When most
    // samples rest on the tie, the upper half of the interval is mirrored to stand in for the
    // lower.
    let mirrored = 2.0 * median - high;
    let rests_on_tie = quantile(untied, 0.5) < far_below(mirrored);
    far_below(if rests_on_tie { mirrored.max(low) } else { low })
}

impl Assessment {
    pub fn of(follower: &Follower, response: &Response) -> Result<Self, Error> {
        Self::from_samples(follower, response, SAMPLES)
    }

    /// The same from a quarter of the samples, for one of many.
    pub fn rough(follower: &Follower, response: &Response) -> Result<Self, Error> {
        Self::from_samples(follower, response, SAMPLES / 4)
    }

    fn from_samples(follower: &Follower, response: &Response, count: usize) -> Result<Self, Error> {
        let mut sampled = follower.for_interval(response, count)?;
        let (risk, no_response) = (sampled.risk(), sampled.share(|outcome| !outcome.responds));
        if no_response < 0.9 {
            sampled.0.retain(|outcome| outcome.responds);
        }
        let column = |index: usize| sampled.0.iter().map(|outcome| outcome.leader[index]).collect();
        let untied = || sampled.0.iter().map(|outcome| outcome.untied).collect();
        let [low, floor, high] = [0.025, 0.05, 0.975].map(|share| quantile(column(0), share));
        let threshold = warning_threshold(column(0), untied());
        let untied = quantile(untied(), 0.025);
        let violations =
            (1..response.leader.len()).map(|index| -quantile(column(index), 0.05).min(0.0));
        let matters = |value: &f64| *value < threshold;
        let mut pessimistic = None;
        if !follower.is_pessimistic()
            && response.choice.is_feasible()
            && (follower.has_epsilon() || matters(&untied))
        {
            let worst =
                follower.pessimistic().respond(&response.x, &response.hints(), THOROUGH)?.leader[0];
            pessimistic = [worst, untied].into_iter().find(matters);
        }
        Ok(Self {
            mean: sampled.moments(0).0.clamp(low, high),
            low: low.min(untied),
            high,
            floor,
            violation: violations.sum::<f64>() + no_response,
            risk,
            pessimistic,
            no_equilibrium: follower.is_game() && response.lacks_equilibrium(),
        })
    }

    /// The width of the interval, from its 5% quantile up.
    pub fn spread(&self) -> f64 {
        self.high - self.floor
    }

    /// Whether `value` lies in the interval or close to it.
    pub fn allows(&self, value: f64) -> bool {
        let slack = IMPRECISION + 0.5 * self.spread();
        (self.low - slack..=self.high + slack).contains(&value)
    }

    /// The mean and the ends of the interval, in F's own units.
    pub fn values(&self, follower: &Follower) -> Result<[f64; 3], Error> {
        let view = follower.problem.posterior.view(Function::Upper)?;
        Ok([self.mean, self.low, self.high]
            .map(|value| view.original(value).clamp(f64::MIN, f64::MAX)))
    }

    /// Takes the more precise `values` and `risk` of a local search, in standard units. A large
    /// uncertainty stays, since a trust region cannot see the follower's other choices.
    pub fn with_local_result(self, [mean, low, high]: [f64; 3], risk: f64) -> Self {
        let is_fine = |own: f64| (own - mean).abs() < IMPRECISION;
        let below = |own: f64| if is_fine(own) { low } else { own.min(low) };
        let high = if is_fine(self.high) { high } else { self.high.max(high) };
        let risk = if self.violation < JUMP { risk } else { self.risk.max(risk) };
        Self { mean, low: below(self.low), high, floor: below(self.floor), risk, ..self }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn draws_that_deny_a_tie_do_not_hide_it_and_a_long_tail_is_no_tie() {
        for (denying, is_tied) in [(0, true), (10, true), (40, true), (10, false), (40, false)] {
            let draw = |i: u32| if i < denying { -1.0 } else { 1.0 } + 1e-3 * f64::from(i);
            let granted: Vec<f64> = (0..100).map(draw).collect();
            let untied = if is_tied { vec![-1.0; 100] } else { granted.clone() };
            assert_eq!(-1.0 < warning_threshold(granted, untied), is_tied, "{denying} deny it");
        }
    }
}
