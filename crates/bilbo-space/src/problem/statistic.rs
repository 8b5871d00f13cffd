//! Uncertain variables, random outputs, and the statistics that sum a quantity up over them.

use std::sync::Arc;

use super::{Description, Origin};
use crate::distribution::{Distribution, Uncertain};
use crate::error::{Error, at_most, require};
use crate::formula::{Composed, Formula, Shared};
use crate::function::{Function, Quantity};

/// The least probability that can be resolved. The greatest is 1 less this.
pub const LEAST_PROBABILITY: f64 = 1e-4;
const MAX_STATISTICS: u64 = 256;
const MAX_RANDOM: u64 = 64;

/// How a quantity is summed up over all that is left to chance.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub enum Statistic {
    /// Its expected value.
    Mean,
    /// Its standard deviation.
    Sd,
    /// The value that it stays under with this probability.
    Quantile(f64),
    /// The mean of its greatest values, which make up this share: the conditional value at risk of a cost.
    MeanOfGreatest(f64),
    /// The same for its least values.
    MeanOfLeast(f64),
    /// The chance that it is 0 or more.
    Probability,
}

impl Description {
    /// Has chance draw the last of the leader's axes, from these independent distributions in turn. That happens after
    /// the leader has chosen the others, and before the follower responds.
    pub fn with_uncertain(self, distributions: Vec<Distribution>) -> Result<Self, Error> {
        let (axes, count) =
            (self.space.upper(), distributions.iter().map(Distribution::width).sum::<usize>());
        require(count < axes.len(), "the leader needs a variable that is not uncertain")?;
        let uncertain = Arc::new(Uncertain::new(distributions, &axes[axes.len() - count..])?);
        Ok(Self { uncertain, ..self })
    }

    /// Says that the scatter of a measured quantity is real, so that it counts in its statistics.
    pub fn with_random(mut self, quantity: Quantity) -> Result<Self, Error> {
        let index = self.position(quantity)?;
        require(
            self.entries[index].origin == Origin::Measured,
            "only a quantity with an output of its own can be random",
        )?;
        self.entries[index].random = true;
        at_most(
            "random outputs",
            self.entries.iter().filter(|own| own.random).count() as u64,
            MAX_RANDOM,
        )?;
        Ok(self)
    }

    /// Adds the next [`Quantity::Statistic`], which the leader's formulas may then use. Any formula for `quantity`
    /// must have been given already.
    pub fn with_statistic(
        mut self,
        statistic: Statistic,
        quantity: Quantity,
    ) -> Result<Self, Error> {
        require(self.entry(quantity)?.summary.is_none(), "a statistic cannot be taken of another")?;
        at_most("statistics", self.statistics.len() as u64 + 1, MAX_STATISTICS)?;
        if let Statistic::Quantile(share)
        | Statistic::MeanOfGreatest(share)
        | Statistic::MeanOfLeast(share) = statistic
        {
            let is_resolved = share.min(1.0 - share) >= 0.999 * LEAST_PROBABILITY;
            require(is_resolved, "a probability must lie from 0.0001 to 0.9999")?;
        }
        self.statistics.push((statistic, quantity));
        Ok(self)
    }

    /// Refuses a use of `statistic` in the formula for `quantity`, unless that is the leader's.
    pub(super) fn check_statistic(
        &self,
        statistic: usize,
        quantity: Quantity,
    ) -> Result<(), Error> {
        require(
            statistic < self.statistics.len(),
            "a formula uses a statistic that has not been added",
        )?;
        let is_followers = self.followers_quantities().any(|own| own == quantity);
        require(
            !is_followers && quantity != Function::Lower.into(),
            "a follower sees each case, so it can use no statistic",
        )
    }
}

#[doc(hidden)]
impl Description {
    pub fn uncertain(&self) -> &Uncertain {
        &self.uncertain
    }

    pub fn statistics(&self) -> &[(Statistic, Quantity)] {
        &self.statistics
    }

    /// Whether the outcome of a choice must be summed up over many cases.
    pub fn has_chance(&self) -> bool {
        self.uncertain.sources() > 0 || !self.statistics.is_empty()
    }

    /// The part of `x` that the leader chooses.
    pub fn chosen<'a>(&self, x: &'a [f64]) -> &'a [f64] {
        &x[..self.space.upper().len() - self.uncertain.median().len()]
    }

    /// `x` with these coordinates for its uncertain variables.
    pub fn in_case(&self, x: &[f64], case: &[f64]) -> Vec<f64> {
        [self.chosen(x), case].concat()
    }

    /// Gives the entry with this `index` a formula, which may use statistics.
    pub fn set_formula(&mut self, index: usize, formula: Shared) -> Result<(), Error> {
        let is_summary = formula.0.uses().iter().any(|used| matches!(used, Quantity::Statistic(_)));
        let in_one_case = if is_summary { self.in_one_case(&formula)? } else { formula.clone() };
        self.entries[index].origin = Origin::Formula(in_one_case);
        self.entries[index].summary = is_summary.then_some(formula);
        Ok(())
    }

    /// The statistic that a formula's input stands for. A bare quantity counts by its mean.
    pub fn statistic(&self, used: Quantity) -> (Statistic, Quantity) {
        if let Quantity::Statistic(number) = used {
            self.statistics[number]
        } else {
            (Statistic::Mean, used)
        }
    }

    /// `summary` with each statistic replaced by its quantity. That sets its scale, and says which of the
    /// follower's tied responses the leader likes.
    fn in_one_case(&self, summary: &Shared) -> Result<Shared, Error> {
        let inner = |used: &Quantity| {
            let (statistic, quantity) = self.statistic(*used);
            let own = self
                .entry(quantity)?
                .formula()
                .cloned()
                .unwrap_or_else(|| Shared(Arc::new(Itself([quantity]))));
            Ok(if statistic == Statistic::Probability { Shared(Arc::new(Holds(own))) } else { own })
        };
        let inner = summary.0.uses().iter().map(inner).collect::<Result<Vec<_>, Error>>()?;
        Ok(Shared(Arc::new(Composed::new(summary.clone(), inner))))
    }
}

struct Itself([Quantity; 1]);

impl Formula for Itself {
    fn value(&self, inputs: &[f64]) -> f64 {
        inputs[inputs.len() - 1]
    }

    fn uses(&self) -> &[Quantity] {
        &self.0
    }
}

/// 1 where a formula is 0 or more, and 0 elsewhere.
struct Holds(Shared);

impl Formula for Holds {
    fn value(&self, inputs: &[f64]) -> f64 {
        f64::from(self.0.0.value(inputs) >= 0.0)
    }

    fn uses(&self) -> &[Quantity] {
        self.0.0.uses()
    }

    fn value_and_gradient(&self, inputs: &[f64], gradient: &mut [f64]) -> f64 {
        gradient.fill(0.0);
        self.value(inputs)
    }
}
