//! Uncertain variables and statistics, as the optimiser has them.

use bilbo_core::{Description, LEAST_PROBABILITY, Quantity, Statistic};
use bilbo_formula::{Formula, Summary};

use super::arithmetic::Arithmetic;
use crate::definition::{Definition, Distribution, Variable};
use crate::error::{Error, excerpt};
use crate::value::Value;

/// A limit on a probability is moved by this, so that one which is met exactly counts as met.
const ROUNDING: f64 = 1e-9;

/// One statistic of a leader's objective or constraint.
#[cfg_attr(not(feature = "report"), expect(dead_code, reason = "only the report reads them all"))]
pub(crate) struct Summed {
    pub text: String,
    /// What it is taken of. For a probability, that is the margin of its condition.
    pub argument: String,
    pub is_probability: bool,
    /// The value of the argument at which a constraint just holds, if one is a plain limit on it.
    pub limit: Option<f64>,
    pub(super) statistic: Statistic,
    pub(super) quantity: Quantity,
    pub(super) arithmetic: Arithmetic,
}

/// A formula of statistics, taken apart.
pub(super) struct Parts {
    /// It is to be maximised, or kept at 0 or more, once it is multiplied by `sign`.
    pub outer: Formula,
    pub sign: f64,
    pub statistics: Vec<(bilbo_formula::Statistic, Statistic, Option<f64>)>,
}

/// What a formula is for.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Purpose {
    Objective,
    Inequality,
    Equality,
}

impl Definition {
    pub(super) fn with_uncertain(&self, description: Description) -> Result<Description, Error> {
        let mut variables = self.uncertain.variables.iter().map(|own| &own.1);
        let converted = |own: &Distribution| match own {
            Distribution::Uniform => variables.next().map(|_| bilbo_core::Distribution::Uniform),
            Distribution::Normal { mean, sd } => {
                let variable = variables.next()?;
                let (min, max) = variable.ends()?;
                let [min, max] =
                    [min, max].map(|end| if variable.is_log() { end.ln() } else { end });
                Some(bilbo_core::Distribution::Normal {
                    mean: (mean - min) / (max - min),
                    sd: sd / (max - min),
                })
            }
            Distribution::Scenarios { rows, weights } => {
                let own: Vec<&Variable> = variables.by_ref().take(rows.first()?.len()).collect();
                let row = |row: &Vec<Value>| {
                    own.iter()
                        .zip(row)
                        .map(|(own, value)| own.coordinate(value))
                        .collect::<Option<_>>()
                };
                let rows = rows.iter().zip(weights).map(|(own, weight)| Some((row(own)?, *weight)));
                rows.collect::<Option<_>>().map(bilbo_core::Distribution::Scenarios)
            }
        };
        let all = self.uncertain.distributions.iter().map(converted).collect::<Option<_>>();
        Ok(description.with_uncertain(all.ok_or_else(|| {
            Error::Invalid("the uncertain variables do not fit their distributions".into())
        })?)?)
    }

    /// Why a leader's formula with these `names` outside any statistic is refused, if it is.
    pub(super) fn bare<'a>(
        &self,
        mut names: impl Iterator<Item = &'a str>,
        purpose: Purpose,
    ) -> Option<String> {
        let is_bare =
            |name: &&str| !name.starts_with('`') && self.upper.names().all(|own| own != *name);
        let name = excerpt(names.find(is_bare).filter(|_| !self.uncertain.is_empty())?);
        let examples = match purpose {
            Purpose::Objective => {
                format!("`expected({name})`, `quantile({name}, 0.9)` or `cvar({name}, 0.9)`")
            }
            _ => format!("`probability({name} >= 0) >= 0.99` or `expected({name}) >= 0`"),
        };
        Some(format!(
            "`{name}` may differ with the uncertain variables, so say how to sum it up, as in {examples}"
        ))
    }

    /// Takes apart a leader's `formula`, which is better when `sign` times it is greater. An error is its cause.
    pub(super) fn parts(
        &self,
        formula: &Formula,
        sign: f64,
        purpose: Purpose,
    ) -> Result<Parts, String> {
        let (mut outer, all) =
            formula.without_statistics().map_err(|error| error.cause().to_owned())?;
        self.bare(outer.names().iter().map(|own| own.text()), purpose).map_or(Ok(()), Err)?;
        let (mut sign, line, mut statistics) =
            (sign, line(&outer).filter(|_| purpose != Purpose::Objective), Vec::new());
        let resolved = |probability: f64| match probability.min(1.0 - probability) {
            ..=0.0 => {
                Err("a probability must lie between 0 and 1, as 0.99 does for 99%".to_owned())
            }
            tail if tail < 0.999 * LEAST_PROBABILITY => {
                Err("a probability beyond 0.9999, or below 0.0001, cannot be resolved".into())
            }
            _ => Ok(probability),
        };
        for own in all {
            let (statistic, limit) = match (own.summary, line) {
                // A chance constraint is a limit on a quantile of its margin, which has a slope even where it is far from met.
                (Summary::Probability, Some((limit, slope))) if purpose == Purpose::Inequality => {
                    (outer, sign) = (Formula::of_name(&own.name), sign * slope.signum());
                    (Statistic::Quantile(1.0 - resolved(limit)? + sign * ROUNDING), Some(0.0))
                }
                (Summary::Probability, _) => (Statistic::Probability, Some(0.0)),
                (Summary::Expected, _) => (Statistic::Mean, line.map(|own| own.0)),
                (Summary::Std, _) => (Statistic::Sd, None),
                (Summary::Quantile(probability), _) => {
                    (Statistic::Quantile(resolved(probability)?), line.map(|own| own.0))
                }
                (Summary::Cvar(probability), _) => {
                    let direction = self
                        .direction(&outer, own.name.text())
                        .filter(|_| purpose != Purpose::Equality);
                    let worst = match direction.map(|own| own * sign > 0.0) {
                        Some(true) => Statistic::MeanOfLeast,
                        Some(false) => Statistic::MeanOfGreatest,
                        None => {
                            return Err(format!(
                                "`{}` is the mean of the worst values, and here it is not clear whether those are high or low",
                                excerpt(&own.text)
                            ));
                        }
                    };
                    (worst(1.0 - resolved(probability)?), line.map(|own| own.0))
                }
            };
            statistics.push((own, statistic, limit));
        }
        Ok(Parts { outer, sign, statistics })
    }

    /// 1 if `formula` rises with the statistic of this `name` wherever it is tried, and -1 if it falls.
    fn direction(&self, formula: &Formula, name: &str) -> Option<f64> {
        let place = formula.names().iter().position(|own| own.text() == name)?;
        let slope = |(mut values, row): (Vec<f64>, i32)| {
            values
                .iter_mut()
                .zip(1..)
                .filter(|own| own.0.is_nan())
                .for_each(|(value, step)| *value = 3_f64.powi(row * step % 16 - 8));
            let mut slopes = values.clone();
            formula
                .value_and_gradient(&values, &mut slopes)
                .ok()
                .map(|_| slopes[place])
                .filter(|own| own.is_normal())
        };
        let signs = Vec::from_iter(
            self.samples_for(formula).into_iter().zip(0..).filter_map(slope).map(f64::signum),
        );
        signs.first().copied().filter(|first| signs.iter().all(|own| own == first))
    }
}

/// The root and the slope of `formula`, if it is a straight line in one name.
fn line(formula: &Formula) -> Option<(f64, f64)> {
    let [first, second, third] =
        [0.0, 1.0, 0.3].map(|at| formula.value(&[at]).ok().filter(|_| formula.names().len() == 1));
    let (first, slope) = (first?, second? - first?);
    let is_straight =
        slope.is_normal() && (third? - first - 0.3 * slope).abs() <= 1e-9 * slope.abs();
    is_straight.then_some((-first / slope, slope))
}
