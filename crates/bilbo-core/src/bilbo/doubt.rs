//! The doubt about the models themselves, which their own samples cannot show.
//!
//! A smooth model rounds off a sharp bend, and may take a narrow peak for noise. So an interval also allows
//! for a rougher model of the same data. This is a cheap form of model averaging (Hoeting et al.,
//! Statistical Science, 1999).

use bilbo_model::Posterior;
use bilbo_response::{Assessment, Follower, IMPRECISION, Leader, Row, THOROUGH};
use bilbo_space::{Error, Function, Point};

use super::Bilbo;

use crate::rule::ANSWER_CASES;
use crate::strategy::{Outcome, Recommendation, Warning};

/// Each end of an interval moves this share of the way to the rougher model's, unless the two contradict
/// each other.
const ROUGHER_SHARE: f64 = 0.5;
/// Two models that contradict each other deserve a warning if that comes to this share of the spread.
const NOTABLE: f64 = 0.1;
/// Noise of this share of the follower's scale can make a tie out of a mere slope.
const HIDING_NOISE: f64 = 0.01;
/// An interval reaches at most this many times the outcome's spread, or its own shorter side, from its mean.
const MOST_SPREADS: f64 = 5.0;

impl Bilbo {
    /// Widens the intervals of `answers`, and warns of any that is too wide to act on.
    pub(super) fn add_doubt(
        &self,
        posterior: &Posterior,
        answers: &mut [Recommendation],
    ) -> Result<(), Error> {
        let (posterior, seed) = (&self.searched(posterior).summed_up()?, self.settings.seed);
        let (view, rougher) = (posterior.view(Function::Upper)?, posterior.rougher()?);
        let follower = Follower::new(posterior, seed)?;
        let rougher = rougher.as_ref().map(|own| Follower::new(own, seed)).transpose()?;
        let mut others = Vec::new();
        for Recommendation { point, outcome, warnings, .. } in answers {
            let Some(outcome) = outcome else { continue };
            // A local result rests on models of its own, and an exact measurement on none.
            let is_contradicted = outcome.low < outcome.high
                && self.state.local.results().all(|own| own.point.x != point.x)
                && widen(outcome, point, &follower, rougher.as_ref())?;
            let Outcome { mean, low, high, .. } = *outcome;
            // A tie has a warning of its own, and more evaluations would not narrow it, unless it comes of noise.
            if high - low <= IMPRECISION * view.scale()
                || (warnings.contains(&Warning::Ties)
                    && posterior.view(Function::Lower)?.noise_sd() < HIDING_NOISE)
                || posterior.description.space().upper_size() == Some(1)
            {
                continue;
            }
            if others.is_empty() {
                others = Leader::new(&follower, seed).outcomes()?;
            }
            let spread = spread(others.iter().map(|own| view.original(*own)).chain([mean]));
            if high - low > spread || (is_contradicted && high - low > NOTABLE * spread) {
                warnings.push(Warning::Unsure);
                // A few wild samples would otherwise stretch it over hundreds of scales.
                let reach = MOST_SPREADS * spread.max((high - mean).min(mean - low));
                (outcome.low, outcome.high) = (low.max(mean - reach), high.min(mean + reach));
            }
        }
        Ok(())
    }
}

/// Returns whether the rougher model expects a value outside the interval, and one sd or more of its own from the mean.
fn widen(
    outcome: &mut Outcome,
    Point { x, z }: &Point,
    follower: &Follower,
    rougher: Option<&Follower>,
) -> Result<bool, Error> {
    let mut is_contradicted = false;
    let (posterior, Outcome { low, high, .. }) = (follower.problem.posterior, *outcome);
    let (view, hints, mut held) =
        (posterior.view(Function::Upper)?, std::slice::from_ref(z), Vec::new());
    // A worst case is worse in most samples than it is on the mean, though the mean may be right.
    let response = follower.with_cases(x, ANSWER_CASES)?.respond(x, hints, THOROUGH)?;
    held.extend(response.choice.is_feasible().then(|| view.original(response.leader[0])));
    if let Some(rougher) = rougher {
        let rougher = &rougher.with_cases(x, ANSWER_CASES)?;
        let response = rougher.respond(x, hints, THOROUGH)?;
        if response.choice.is_feasible() {
            let [_, least, most] = Assessment::of(rougher, &response)?.values(rougher)?;
            let bias = edge_bias(rougher.problem.posterior, x, z, &response.choice.z)?;
            let expected = view.original(response.leader[0] - bias);
            is_contradicted = !(low..=high).contains(&expected)
                && (expected - outcome.mean).abs() > 0.25 * (most - least);
            // Its longer tail comes from its doubt far from the response, which says nothing of a bias here.
            let reach = (expected - least).min(most - expected).max(0.0);
            let moved = |own: f64, other: f64| own + ROUGHER_SHARE * (other - own);
            held.extend(if is_contradicted {
                [least, most]
            } else {
                [moved(low, expected - reach), moved(high, expected + reach)]
            });
            held.push(expected);
        }
    }
    for value in held.into_iter().filter(|own| own.is_finite()) {
        (outcome.low, outcome.high) = (outcome.low.min(value), outcome.high.max(value));
    }
    outcome.gap = (outcome.gap + (low - outcome.low)).min(f64::MAX);
    Ok(is_contradicted)
}

/// Where f is nearly flat, noise moves a rough model's `response` off a bound on which `z` lies, and always the
/// same way. This is how far that moves F, or 0 if the model prefers its response by one sd or more.
fn edge_bias(rougher: &Posterior, x: &[f64], z: &[f64], response: &[f64]) -> Result<f64, Error> {
    let each = rougher.description.space().lower().iter().zip(z).zip(response);
    let on_bounds =
        each.map(
            |((axis, own), other)| {
                if axis.levels().is_none() && [0.0, 1.0].contains(own) { *own } else { *other }
            },
        );
    let both = Vec::from_iter(on_bounds.chain(response.iter().copied()));
    if both.starts_with(response) {
        return Ok(0.0);
    }
    let row = Row::new(rougher, x, &both);
    for player in rougher.description.players() {
        let own = row.column(player.objective, &[0, 1])?;
        if own.mean[1] - own.mean[0] >= row.difference_sds(player, &own, &[1], 0)?[0] {
            return Ok(0.0);
        }
    }
    let objective = row.column(Function::Upper, &[0, 1])?.mean;
    Ok(objective[1] - objective[0])
}

/// How far the median of `values` lies from the best, or their quartiles from each other if that is more.
fn spread(values: impl Iterator<Item = f64>) -> f64 {
    let mut values = Vec::from_iter(values);
    values.sort_by(f64::total_cmp);
    let [low, median, high, best] =
        [1, 2, 3, 4].map(|quarters| values[(values.len() - 1) * quarters / 4]);
    (best - median).max(high - low)
}
