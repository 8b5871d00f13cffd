//! What the real outcome depends on, by the posterior means.

use bilbo_model::Posterior;
use bilbo_space::{Axis, Error, Function, Point, Quantity, sobol};
use rayon::prelude::*;

use super::{Leader, Margins, STEPS, ascend};
use crate::outcome::{Assessment, Breadth, Follower, Response, THOROUGH};

/// About this many outcomes go into the Sobol indices, and a sixteenth as many where each takes a follower's search.
const OUTCOMES: usize = 8192;
/// The outcome's doubt is judged at this many x.
const CHECKED: usize = 8;
/// The indices are in doubt if the outcome's own sd at an x is this share of its sd over all x.
const DOUBT: f64 = 0.3;
/// A variable's leeway ends where the outcome has lost this share of its sd.
const LOSS: f64 = 0.05;
/// An axis is walked in this many steps, and the last is then halved as often.
const WALK: u64 = 16;
const HALVINGS: usize = 10;
/// A constraint is eased by this share of its scale to find its price.
const EASING: f64 = 2e-3;
/// A gain below this, in output scales, is only the solver's rounding.
const ROUNDING: f64 = 1e-7;

/// What the leader's real outcome depends on.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Sensitivity {
    /// For each of the leader's variables, its total Sobol index: the share of the outcome's variance
    /// that it has a part in.
    pub importance: Vec<f64>,
    /// For each uncertain variable, the same for the variance of F at the answer.
    pub uncertain: Vec<f64>,
    /// Whether the models know enough of the whole space for the leader's.
    pub is_importance_sure: bool,
    /// For each of the leader's variables, how far it may move alone.
    pub leeway: Vec<Leeway>,
    /// One for each constraint.
    pub prices: Vec<Price>,
    /// Whether the models know enough near the answer for the leeway and the prices.
    pub is_answer_sure: bool,
}

/// Where one variable may go while the constraints hold, and the outcome loses under 5% of its sd.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Leeway {
    /// The least and the greatest coordinate or, on an axis of labels, each that will do.
    pub coordinates: Vec<f64>,
}

/// A constraint's shadow price.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Price {
    /// The constraint.
    pub constraint: Function,
    /// What the leader gains for each unit by which it is eased, once x and the response have adapted.
    /// An equality is eased in whichever direction gains.
    pub gain: f64,
}

impl Leader<'_> {
    /// The sensitivity of the real outcome, over all x and around `answer`.
    pub fn sensitivity(&self, answer: &Point) -> Result<Sensitivity, Error> {
        let (importance, sd) = self.total_indices()?;
        let best = self.follower.respond(&answer.x, std::slice::from_ref(&answer.z), THOROUGH)?;
        let doubt = |response: &Response| {
            let [_, low, high] =
                Assessment::rough(self.follower, response)?.values(self.follower)?;
            Ok::<_, Error>(0.25 * (high - low))
        };
        let elsewhere =
            |index| doubt(&self.follower.respond(&self.spread_x(index).0, &[], THOROUGH)?);
        let doubts = (0..CHECKED).into_par_iter().map(elsewhere).collect::<Result<Vec<_>, _>>()?;
        let posterior = self.posterior();
        let constraints =
            posterior.description.functions().iter().filter(|own| own.is_constraint());
        let start = if constraints.clone().next().is_some() {
            self.optimum_near(&best, None)?
        } else {
            None
        };
        Ok(Sensitivity {
            importance,
            uncertain: self.follower.shares_of_outcome(&best)?,
            is_importance_sure: doubts.iter().sum::<f64>() <= CHECKED as f64 * DOUBT * sd,
            leeway: (0..answer.x.len())
                .into_par_iter()
                .map(|axis| self.leeway(&best, axis, LOSS * sd))
                .collect::<Result<_, _>>()?,
            prices: constraints
                .map(|own| self.price(&best, start, *own))
                .collect::<Result<_, _>>()?,
            is_answer_sure: doubt(&best)? <= 2.0 * LOSS * sd,
        })
    }

    fn posterior(&self) -> &Posterior {
        self.follower.problem.posterior
    }

    /// F in its own units, if the follower has a response.
    fn outcome(&self, response: &Response) -> Result<Option<f64>, Error> {
        let value = self.posterior().view(Function::Upper)?.original(response.leader[0]);
        Ok(response.choice.is_feasible().then_some(value))
    }

    /// Two x, from the two halves of one Sobol point.
    fn spread_x(&self, index: usize) -> (Vec<f64>, Vec<f64>) {
        let mut first = sobol(self.axes().iter().chain(self.axes()), index, self.seed as u32);
        let second = first.split_off(self.axes().len());
        (self.projected(&first), second)
    }

    /// The indices by Jansen's estimator (Saltelli et al., Computer Physics Communications, 2010), and
    /// the outcome's sd.
    fn total_indices(&self) -> Result<(Vec<f64>, f64), Error> {
        let size = self.axes().len();
        let has_equality = self.posterior().description.entries().iter().any(|own| own.equality);
        let at = |x: &[f64]| self.outcome(&self.follower.respond(x, &[], Breadth::Starts(1))?);
        let row = |index| {
            let (x, other) = self.spread_x(index);
            // A projection would move other variables too, and their effect would pass for this one's.
            let moved = |axis: usize| {
                let alone = [&x[..axis], &other[axis..=axis], &x[axis + 1..]].concat();
                let allowed = self.projected(&alone);
                (has_equality || self.posterior().domain.projected_x(&alone) == alone)
                    .then_some(allowed)
            };
            let here = at(&x)?;
            let other = |axis| match moved(axis) {
                Some(own) if own == x => Ok(here),
                Some(own) => at(&own),
                None => Ok(None),
            };
            Ok((here, (0..size).map(other).collect::<Result<Vec<_>, _>>()?))
        };
        let cost =
            if self.posterior().description.space().lower_size() == Some(1) { 1 } else { 16 };
        let count = (OUTCOMES / (size + 1) / cost.max(self.follower.cost_of_outcome().isqrt()))
            .next_power_of_two()
            .clamp(128, 2048)
            / 2;
        let rows = (0..count).into_par_iter().map(row).collect::<Result<Vec<_>, Error>>()?;
        let values = Vec::from_iter(
            rows.iter().flat_map(|(value, others)| others.iter().chain([value]).flatten().copied()),
        );
        let variance = if values.is_empty() { 0.0 } else { ndarray::aview1(&values).var(0.0) };
        let index = |axis: usize| {
            let gaps = Vec::from_iter(
                rows.iter().filter_map(|(value, others)| Some((*value)? - others[axis]?)),
            );
            let index = 0.5 * gaps.iter().map(|gap| gap * gap).sum::<f64>()
                / (gaps.len() as f64 * variance);
            if index.is_finite() { index.min(1.0) } else { 0.0 }
        };
        Ok(((0..size).map(index).collect(), variance.sqrt()))
    }

    fn leeway(&self, best: &Response, axis: usize, loss: f64) -> Result<Leeway, Error> {
        let (own, start): (&Axis, _) = (&self.axes()[axis], best.x[axis]);
        let least = self.outcome(best)?.map_or(f64::MAX, |value| value - loss);
        let will_do = |coordinate: f64| {
            let x = [&best.x[..axis], &[coordinate], &best.x[axis + 1..]].concat();
            let there = self.follower.respond(&x, &best.hints(), Breadth::Starts(1))?;
            // The answer itself may lie a hair outside a constraint.
            let mut limits = there.leader.iter().zip(&best.leader).skip(1);
            let holds = limits.all(|(there, here)| *there >= here.min(0.0) - ROUNDING);
            Ok::<_, Error>(holds && self.outcome(&there)? >= Some(least))
        };
        if own.is_unordered() {
            let mut coordinates = Vec::new();
            for label in (0..own.levels().unwrap_or(0)).map(|level| own.position(level)) {
                coordinates.extend((label == start || will_do(label)?).then_some(label));
            }
            return Ok(Leeway { coordinates });
        }
        let end = |side: f64| {
            let (mut good, mut bad) = (start, None);
            for step in 1..=WALK {
                let next = own.snap(start + side * step as f64 / WALK as f64);
                if next != good && !will_do(next)? {
                    bad = Some(next);
                    break;
                }
                good = next;
            }
            for _ in 0..bad.map_or(0, |_| HALVINGS) {
                let middle = own.snap(0.5 * (good + bad.unwrap_or(good)));
                if middle == good || will_do(middle)? { good = middle } else { bad = Some(middle) }
            }
            Ok::<_, Error>(good)
        };
        Ok(Leeway { coordinates: vec![end(-1.0)?, end(1.0)?] })
    }

    /// The outcome at the optimum near `best`, with a constraint perhaps `eased` by some amount.
    fn optimum_near(
        &self,
        best: &Response,
        eased: Option<(Quantity, f64)>,
    ) -> Result<Option<f64>, Error> {
        let mut posterior = self.posterior().clone();
        posterior.eased = eased;
        let follower = Follower::new(&posterior, self.seed)?;
        let start = follower.respond(&best.x, &best.hints(), THOROUGH)?;
        let top = ascend(&follower, &start, &Margins::default(), 2 * STEPS)?;
        self.outcome(if top.merit() >= start.merit() { &top } else { &start })
    }

    /// `before` is the optimum with nothing eased.
    fn price(
        &self,
        best: &Response,
        before: Option<f64>,
        constraint: Function,
    ) -> Result<Price, Error> {
        let posterior = self.posterior();
        let amount = EASING * posterior.view(constraint)?.scale();
        let after = self.optimum_near(best, Some((constraint.into(), amount)))?;
        let gain = after.zip(before).map_or(0.0, |(after, before)| after - before);
        let gain = match posterior.description.entry(constraint.into())?.equality {
            true => gain.abs(),
            // Only the follower can use more freedom against the leader.
            false if constraint.is_lower_level() => gain,
            false => gain.max(0.0),
        };
        let is_rounding = gain.abs() <= ROUNDING * posterior.view(Function::Upper)?.scale();
        Ok(Price { constraint, gain: if is_rounding { 0.0 } else { gain / amount } })
    }
}
