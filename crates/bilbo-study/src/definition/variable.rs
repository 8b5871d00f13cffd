//! A variable, and the map between its values and unit coordinates.

use bilbo_core::{Axis, MAX_LEVELS};
use serde::{Deserialize, Serialize};

use crate::error::{Error, excerpt};
use crate::node::Node;
use crate::value::Value;

const MAX_LISTED: usize = 10_000;
/// A logarithmic integer variable with more values than this takes this many, evenly spread.
const LOG_INTEGERS: u64 = 4096;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "snake_case")]
pub(crate) enum Variable {
    /// Continuous, or a grid of `points`. An integer variable is a grid whose values are whole.
    Range {
        min: f64,
        max: f64,
        log: bool,
        integer: bool,
        points: Option<u64>,
    },
    /// Ascending numbers, or false and true.
    Numbers {
        values: Vec<Value>,
        log: bool,
    },
    Labels {
        values: Vec<String>,
    },
}

impl Variable {
    pub(crate) fn parse(node: Node) -> Result<Self, Error> {
        const SHAPE: &str = "`min` and `max`, or `values`";
        node.entries().map_err(|_| node.must_be(&format!("a table with {SHAPE}")))?;
        let [min, max, log, integer, points, step, values, ..] = node
            .fields(["min", "max", "log", "integer", "points", "step", "values", "when", "was"])?;
        let log = log.map_or(Ok(false), |log| log.flag())?;
        let variable = match values {
            Some(values) => match [min, max, integer, points, step].into_iter().flatten().next() {
                Some(extra) => {
                    return Err(extra.error(format!("`{}` cannot go with `values`", extra.name)));
                }
                None => Self::listed(node, values, log)?,
            },
            None => {
                let end = |end| {
                    node.needs(end, SHAPE)?
                        .number("a finite number", |number| number.abs() <= 1e300)
                };
                let (min, max) = (end(min)?, end(max)?);
                let integer = integer.map_or(Ok(false), |integer| integer.flag())?;
                let points = points.map(|points| points.whole(2, MAX_LEVELS)).transpose()?;
                let (max, points) = match step {
                    Some(step) if points.is_some() || log => {
                        return Err(step.error("`step` cannot go with `points` or `log`"));
                    }
                    Some(step) if min < max => stepped(step, min, max, integer)?,
                    _ => (max, points),
                };
                Self::range(min, max, log, integer, points).map_err(|rule| node.must_be(rule))?
            }
        };
        match variable.ends() {
            Some((min, _)) if log && min <= 0.0 => {
                Err(node.must_be("above 0 throughout, since it has `log = true`"))
            }
            _ => variable
                .axis()
                .map(|_| variable)
                .map_err(|_| node.must_be("a list of values that can be told apart")),
        }
    }

    fn range(
        min: f64,
        max: f64,
        log: bool,
        integer: bool,
        points: Option<u64>,
    ) -> Result<Self, &'static str> {
        if min >= max {
            return Err(
                "given a `min` below its `max`; for one fixed value, use `values = [VALUE]`",
            );
        }
        if !integer {
            if points.is_some_and(|points| points > distinct_floats(min, max, log).max(2))
                && (min > 0.0 || !log)
            {
                return Err("given no more `points` than floating-point numbers can tell apart");
            }
            return Ok(Self::Range { min, max, log, integer, points });
        }
        if min.fract() != 0.0
            || max.fract() != 0.0
            || max - min >= MAX_LEVELS as f64
            || min.abs() > 1e15
        {
            return Err(
                "given whole ends, below 1e15 and less than 2^32 apart, since it has `integer = true`",
            );
        }
        let span = (max - min) as u64;
        if log && min > 0.0 {
            let mut wholes: Vec<i64> = match points
                .or((span >= LOG_INTEGERS).then_some(LOG_INTEGERS))
            {
                None => (min as i64..=max as i64).collect(),
                Some(count) if count > MAX_LISTED as u64 => {
                    return Err("given at most 10000 `points`");
                }
                Some(count) => (0..count)
                    .map(|i| (min * (max / min).powf(i as f64 / (count - 1) as f64)).round() as i64)
                    .collect(),
            };
            wholes.dedup();
            return Ok(Self::Numbers {
                values: wholes.into_iter().map(Value::Integer).collect(),
                log,
            });
        }
        if points.is_some_and(|points| !span.is_multiple_of(points - 1)) {
            return Err("given `points` that fall on whole numbers, since it has `integer = true`");
        }
        Ok(Self::Range { min, max, log, integer, points: points.or(Some(span + 1)) })
    }

    pub(crate) fn listed(variable: Node, list: Node, log: bool) -> Result<Self, Error> {
        const SHAPE: &str =
            "a list of 1 to 10000 finite numbers, of labels in quotes, or of booleans";
        let values = list.items(SHAPE)?.iter().map(Node::listed_value).collect::<Option<Vec<_>>>();
        let mut values = values
            .filter(|values| (1..=MAX_LISTED).contains(&values.len()))
            .ok_or_else(|| list.must_be(SHAPE))?;
        let labels: Vec<String> =
            values.iter().filter(|v| v.as_f64().is_none()).map(Value::to_string).collect();
        let flags = values.iter().filter(|value| matches!(value, Value::Bool(_))).count();
        if [labels.len(), flags].iter().any(|&kind| kind > 0 && (kind < values.len() || log)) {
            return Err(list.must_be("all numbers, or without `log`, all labels or all booleans"));
        }
        if labels.iter().any(|label| label.trim().is_empty() || label.contains(['\0', '\r'])) {
            return Err(
                list.must_be("labels that are not blank, and hold no NUL or carriage return")
            );
        }
        values.sort_by(order);
        if let Some(pair) = values.windows(2).find(|pair| order(&pair[0], &pair[1]).is_eq()) {
            return Err(list.error(format!(
                "`{}` lists `{}` twice",
                variable.name,
                excerpt(&pair[0].to_string())
            )));
        }
        Ok(if labels.is_empty() {
            Self::Numbers { values, log }
        } else {
            Self::Labels { values: labels }
        })
    }

    /// One that can take just the `values` of a column, unless they are of several kinds.
    pub(crate) fn of_column(mut values: Vec<Value>) -> Option<Self> {
        let kind = |value: &Value| (value.as_f64().is_some(), matches!(value, Value::Bool(_)));
        let first = kind(values.first()?);
        if values.iter().any(|own| kind(own) != first) {
            return None;
        }
        values.sort_by(order);
        values.dedup_by(|a, b| a == b || a.as_f64().is_some_and(|own| Some(own) == b.as_f64()));
        Some(if first.0 {
            Self::Numbers { values, log: false }
        } else {
            Self::Labels { values: values.iter().map(Value::to_string).collect() }
        })
    }

    /// The least and greatest value, unless they are labels.
    pub(crate) fn ends(&self) -> Option<(f64, f64)> {
        match self {
            Self::Range { min, max, .. } => Some((*min, *max)),
            Self::Numbers { values, .. } => values.first()?.as_f64().zip(values.last()?.as_f64()),
            Self::Labels { .. } => None,
        }
    }

    pub(crate) fn labels(&self) -> Option<&[String]> {
        if let Self::Labels { values } = self { Some(values) } else { None }
    }

    /// `value` as a formula takes it: a number, or the index of a label.
    pub(crate) fn as_input(&self, value: &Value) -> Option<f64> {
        let index = || self.labels()?.iter().position(|label| *label == value.to_string());
        value.as_f64().or_else(|| index().map(|index| index as f64))
    }

    pub(crate) fn check_bounds(&self, name: &str, value: &Value) -> Result<(), Error> {
        let (min, max) = self.ends().unwrap_or_default();
        match self.holds(value) {
            true => Ok(()),
            false => Err(Error::Invalid(format!(
                "`{name}` is {value}, outside its bounds {min:?} to {max:?}"
            ))),
        }
    }

    /// Refuses a value that lies between those of a discrete variable.
    pub(crate) fn check_on_grid(&self, name: &str, value: &Value) -> Result<(), Error> {
        let (axis, coordinate) = (self.axis()?, self.coordinate(value).unwrap_or(0.0));
        let nearest = self.value(&axis, axis.snap(coordinate));
        let is_off = self.coordinate(&nearest).is_some_and(|own| (own - coordinate).abs() > 1e-9);
        match axis.levels().is_some() && is_off {
            true => Err(Error::Invalid(format!(
                "`{name}` cannot be {value}; its nearest value is {nearest}"
            ))),
            false => Ok(()),
        }
    }

    pub(crate) fn is_log(&self) -> bool {
        matches!(self, Self::Range { log: true, .. } | Self::Numbers { log: true, .. })
    }

    pub(crate) fn axis(&self) -> Result<Axis, bilbo_core::Error> {
        match self {
            Self::Range { points: Some(points), .. } => Axis::grid(*points),
            // A narrow range far from 0 holds fewer floats than a continuous axis has values.
            Self::Range { min, max, log, .. } => match distinct_floats(*min, *max, *log) {
                count if count < MAX_LEVELS => Axis::grid(count.max(2)),
                _ => Ok(Axis::continuous()),
            },
            Self::Numbers { values, .. } => {
                Axis::ordered(&values.iter().filter_map(|v| self.coordinate(v)).collect::<Vec<_>>())
            }
            Self::Labels { values } => Axis::labels(values.len() as u64),
        }
    }

    /// Outside 0 to 1 for a number out of bounds; `None` for a value that has no place at all.
    pub(crate) fn coordinate(&self, value: &Value) -> Option<f64> {
        if let (Self::Labels { values }, Value::Label(label)) = (self, value) {
            return Some(
                values.iter().position(|known| known == label)? as f64
                    / (values.len() - 1).max(1) as f64,
            );
        }
        let warp = |number: f64| if self.is_log() { number.ln() } else { number };
        let (min, max) = self.ends()?;
        let span = if max > min { warp(max) - warp(min) } else { 1.0 };
        Some((warp(value.as_f64()?) - warp(min)) / span).filter(|coordinate| coordinate.is_finite())
    }

    /// As [`coordinate`](Self::coordinate), but exactly the one that gave `value`, if any did. The
    /// optimiser must recognise a point that it asked for.
    pub(crate) fn exact_coordinate(&self, value: &Value) -> Option<f64> {
        let coordinate = self.coordinate(value)?;
        let axis = matches!(self, Self::Range { .. }).then(|| self.axis().ok()).flatten();
        let snapped = axis.map(|axis| (axis.snap(coordinate), axis));
        Some(
            snapped
                .filter(|(at, axis)| self.value(axis, *at).as_f64() == value.as_f64())
                .map_or(coordinate, |(at, _)| at),
        )
    }

    /// Whether `value` lies within the bounds, give or take a spreadsheet's rounding.
    pub(crate) fn holds(&self, value: &Value) -> bool {
        let last = if self.ends().is_some_and(|(min, max)| min == max) { 0.0 } else { 1.0 };
        self.coordinate(value).is_some_and(|coordinate| (-1e-6..=last + 1e-6).contains(&coordinate))
    }

    /// `value` in this variable's own type, as when 1 stands for true or 3.0 for a whole number.
    pub(crate) fn typed(&self, value: &Value) -> Value {
        match (self, value.as_f64()) {
            (Self::Numbers { values, .. }, Some(number)) => {
                let listed = values.iter().find(|listed| listed.as_f64() == Some(number));
                listed.cloned().unwrap_or(Value::Real(number))
            }
            (Self::Range { integer: true, .. }, Some(number)) if number.fract() == 0.0 => {
                Value::Integer(number as i64)
            }
            (Self::Range { .. }, Some(number)) => Value::Real(number),
            _ => value.clone(),
        }
    }

    /// Its least and greatest values and some between them, or all its labels.
    pub(crate) fn samples(&self) -> Vec<Value> {
        let between = (1..12).map(|step| (f64::from(step) * 0.618_033_988_7).fract());
        self.values_at([0.0, 1.0].into_iter().chain(between))
    }

    /// The same with `count` values in order, which are evenly spread but not round.
    pub(crate) fn evenly_spread(&self, count: usize) -> Vec<Value> {
        let last = count as f64 - 1.0 - std::f64::consts::FRAC_1_PI;
        self.values_at((0..count).map(|step| (step as f64 / last).min(1.0)))
    }

    fn values_at(&self, coordinates: impl Iterator<Item = f64>) -> Vec<Value> {
        match (self, self.axis()) {
            (Self::Labels { values }, _) => values.iter().cloned().map(Value::Label).collect(),
            (_, Ok(axis)) => coordinates.map(|at| self.value(&axis, axis.snap(at))).collect(),
            _ => Vec::new(),
        }
    }

    pub(crate) fn is_boolean(&self) -> bool {
        matches!(self, Self::Numbers { values, .. } if matches!(values[..], [Value::Bool(_), ..]))
    }

    /// The value at a `coordinate` of this variable's `axis`.
    pub(crate) fn value(&self, axis: &Axis, coordinate: f64) -> Value {
        self.value_with(axis, coordinate, false)
    }

    /// The same. With `every_digit`, a continuous value is not rounded off, lest that break an equality.
    pub(crate) fn value_with(&self, axis: &Axis, coordinate: f64, every_digit: bool) -> Value {
        let level = axis.nearest_level(coordinate) as usize;
        match *self {
            Self::Numbers { ref values, .. } => values[level].clone(),
            Self::Labels { ref values } => Value::Label(values[level].clone()),
            Self::Range { min, max, integer: true, .. } => {
                Value::Integer((min + (max - min) * coordinate).round() as i64)
            }
            Self::Range { min, .. } if coordinate <= 0.0 => Value::Real(min),
            Self::Range { max, .. } if coordinate >= 1.0 => Value::Real(max),
            Self::Range { min, max, log, .. } => {
                let exact = if log {
                    (min.ln() + (max.ln() - min.ln()) * coordinate).exp()
                } else {
                    min + (max - min) * coordinate
                };
                let spread = if log { exact * (max / min).ln().min(1.0) } else { max - min };
                // A point off the axis's own values was put there to meet a constraint.
                let is_placed =
                    axis.levels().is_none() && (every_digit || axis.snap(coordinate) != coordinate);
                Value::Real(if is_placed { exact } else { tidy(exact, spread) }.clamp(min, max))
            }
        }
    }
}

fn order(a: &Value, b: &Value) -> std::cmp::Ordering {
    match a.as_f64().zip(b.as_f64()) {
        Some((a, b)) => a.total_cmp(&b),
        None => a.to_string().cmp(&b.to_string()),
    }
}

/// The last value and the number of values, going from `min` by `step` as far as `max`.
fn stepped(step: Node, min: f64, max: f64, integer: bool) -> Result<(f64, Option<u64>), Error> {
    let size = step.positive()?;
    let steps = ((max - min) / size * (1.0 + 1e-12)).floor();
    if !(1.0..MAX_LEVELS as f64).contains(&steps) || (integer && size.fract() != 0.0) {
        let whole = if integer { "a whole number, and " } else { "" };
        return Err(step.must_be(&format!("{whole}from 2^-32 of the range to all of it")));
    }
    Ok((tidy(min + steps * size, max - min).min(max), Some(steps as u64 + 1)))
}

/// How many values from `min` to `max` can safely be told apart.
fn distinct_floats(min: f64, max: f64, log: bool) -> u64 {
    let (low, high, floor) = if log { (min.ln(), max.ln(), 1.0) } else { (min, max, 0.0) };
    ((high - low) / (64.0 * f64::EPSILON * low.abs().max(high.abs()).max(floor))) as u64
}

/// Rounds off what is below 1e-12 of `spread`, so that a grid reads 0.3 and not 0.30000000000000004.
fn tidy(number: f64, spread: f64) -> f64 {
    let digits = number.abs().log10().floor() - spread.log10().floor() + 12.0;
    if digits < 0.0 {
        0.0
    } else {
        format!("{number:.*e}", digits.min(16.0) as usize).parse().unwrap_or(number)
    }
}
