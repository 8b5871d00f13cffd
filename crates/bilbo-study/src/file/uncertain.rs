//! The `[uncertain]` table, and scenarios.

use std::path::Path;

use bilbo_core::MAX_SCENARIOS;

use super::texts::Names;
use crate::definition::{Distribution, Uncertain, Variable};
use crate::error::{Error, excerpt};
use crate::node::Node;
use crate::sheet::scenarios::{self, Columns};
use crate::value::Value;

/// A normal variable reaches this many sds from its mean. Under one case in a million lies beyond.
const REACH: f64 = 5.0;
/// Among more scenarios than this, a column of text that never repeats only names the rows.
const FEW_SCENARIOS: usize = 20;

/// `scenarios` may stand in the `table` too. A file of them is looked for in `folder`.
pub(super) fn parse<'a>(
    table: Option<Node<'a>>,
    mut scenarios: Option<Node<'a>>,
    folder: &Path,
    names: &mut Names<'a>,
) -> Result<Uncertain, Error> {
    let mut all = Uncertain::default();
    for node in table.map_or(Ok(Vec::new()), |table| table.entries())? {
        if node.name == "scenarios" && node.text().is_ok() {
            if scenarios.replace(node).is_some() {
                return Err(node.error("`scenarios` is given twice"));
            }
            continue;
        }
        let (variable, distribution) = independent(node)?;
        all.variables.push((names.add_variable(node.name, &variable, node)?, variable));
        all.distributions.push(distribution);
    }
    if let Some(node) = scenarios {
        let columns = match node.text() {
            Ok(file) => scenarios::read(&folder.join(file))
                .map_err(|error| node.error(format!("in the scenarios, {error}")))?,
            Err(_) => listed(node)?,
        };
        add_scenarios(&mut all, columns, node, names)?;
    }
    Ok(all)
}

fn independent(node: Node) -> Result<(Variable, Distribution), Error> {
    node.entries().map_err(|_| {
        node.must_be("a table with `normal`, `lognormal`, `min` and `max`, or `values`")
    })?;
    let [normal, lognormal, weights, values, min, max, _, others @ ..] = node.fields([
        "normal",
        "lognormal",
        "weights",
        "values",
        "min",
        "max",
        "was",
        "log",
        "integer",
        "points",
        "step",
    ])?;
    let refuse = |keys: &[Option<Node>], beside: Node| {
        let extra = keys.iter().chain(&others).flatten().find(|own| own.flag().unwrap_or(true));
        extra.map_or(Ok(()), |own| {
            Err(own.error(format!("`{}` cannot go with `{}`", own.name, beside.name)))
        })
    };
    if let Some(table) = normal.or(lognormal) {
        refuse(&[normal.and(lognormal), weights, values], table)?;
        return cut_off_normal(node, table, [min, max]);
    }
    let Some(weights) = weights else { return Ok((Variable::parse(node)?, Distribution::Uniform)) };
    refuse(&[min, max], weights)?;
    let values = node.needs(values, "`values` for its `weights`")?;
    let variable = Variable::listed(node, values, false)?;
    let rows = Vec::from_iter(
        values.items("")?.iter().filter_map(Node::listed_value).map(|own| vec![own]),
    );
    let listed = weights
        .items("a list of numbers")?
        .iter()
        .map(Node::non_negative)
        .collect::<Result<Vec<_>, _>>()?;
    if listed.len() != rows.len() {
        return Err(
            weights.must_be(&format!("a list of {} numbers, one for each value", rows.len()))
        );
    }
    Ok((variable, weighted(rows, listed, weights)?))
}

fn weighted(rows: Vec<Vec<Value>>, weights: Vec<f64>, node: Node) -> Result<Distribution, Error> {
    match weights.iter().sum::<f64>().is_normal() {
        true => Ok(Distribution::Scenarios { rows, weights }),
        false => Err(node.error("the weights must add up to a finite number above 0")),
    }
}

fn cut_off_normal(
    variable: Node,
    table: Node,
    ends: [Option<Node>; 2],
) -> Result<(Variable, Distribution), Error> {
    table.entries().map_err(|_| table.must_be("a table such as { mean = 500, sd = 100 }"))?;
    let ([mean, sd], log) = (table.fields(["mean", "sd"])?, table.name == "lognormal");
    let finite = |node: Node| node.number("a finite number", |own| own.abs() <= 1e300);
    let (mean, sd) = (table.needs(mean, "a `mean`")?, table.needs(sd, "an `sd`")?.positive()?);
    let (mean, sd) = match log {
        true => {
            let variance = (sd / mean.positive()?).powi(2).ln_1p();
            (mean.positive()?.ln() - 0.5 * variance, variance.sqrt())
        }
        false => (finite(mean)?, sd),
    };
    let at = |sds: f64| if log { (mean + sds * sd).exp() } else { mean + sds * sd };
    let [min, max] = ends.map(|end| end.map(finite).transpose());
    let (min, max) =
        (min?.unwrap_or(f64::MIN).max(at(-REACH)), max?.unwrap_or(f64::MAX).min(at(REACH)));
    let own = Variable::Range { min, max, log, integer: false, points: None };
    match () {
        () if !(at(REACH) <= 1e300 && at(-REACH) >= if log { 1e-300 } else { -1e300 }) => {
            Err(table.must_be("given a smaller `sd`"))
        }
        () if at(-REACH) < at(REACH)
            && (min >= max || min > at(REACH - 2.0) || max < at(2.0 - REACH)) =>
        {
            Err(variable.must_be(
                "given a `min` below its `max`, which leave some values within 3 sds of its mean",
            ))
        }
        () if min >= max || own.axis()?.levels().is_some() => Err(table
            .must_be("given an `sd` that floating-point numbers can resolve beside its `mean`")),
        () => Ok((own, Distribution::Normal { mean, sd })),
    }
}

/// Scenarios that stand in the study file, as a list for each column.
fn listed(table: Node) -> Result<Columns, Error> {
    const SHAPE: &str =
        "the name of a sheet in quotes, or a table with a list of values for each variable";
    let column = |node: Node| {
        let value = |own: &Node| {
            own.listed_value()
                .ok_or_else(|| own.must_be("a list of finite numbers, labels or booleans"))
        };
        Ok((
            node.name.to_owned(),
            node.items("a list of values")?.iter().map(value).collect::<Result<_, _>>()?,
        ))
    };
    table.entries().map_err(|_| table.must_be(SHAPE))?.into_iter().map(column).collect()
}

fn add_scenarios<'a>(
    all: &mut Uncertain,
    mut columns: Columns,
    node: Node<'a>,
    names: &mut Names<'a>,
) -> Result<(), Error> {
    let count = columns.first().map_or(0, |own| own.1.len());
    if !(1..=MAX_SCENARIOS).contains(&count) || columns.iter().any(|own| own.1.len() != count) {
        return Err(node.error(format!(
            "scenarios need from 1 to {MAX_SCENARIOS} rows, and as many in each column"
        )));
    }
    let weights = match columns.iter().position(|own| scenarios::is_weight(&own.0)) {
        Some(place) => columns
            .remove(place)
            .1
            .iter()
            .map(|own| own.as_f64().filter(|own| *own >= 0.0))
            .collect(),
        None => Some(vec![1.0; count]),
    };
    let (weights, mut rows) = (
        weights.ok_or_else(|| node.error("each `weight` must be a number, 0 or more"))?,
        vec![Vec::new(); count],
    );
    for (name, values) in &columns {
        let mixed = || {
            node.error(format!("in the scenarios, `{}` must be all numbers, all labels or all booleans, with none missing", excerpt(name)))
        };
        let variable = Variable::of_column(values.clone())
            .filter(|own| own.axis().is_ok())
            .ok_or_else(mixed)?;
        if columns.len() > 1
            && count > FEW_SCENARIOS
            && variable.labels().is_some_and(|own| own.len() == count)
        {
            names.notices.push(format!(
                "in the scenarios, `{}` only names the rows, so it is no variable",
                excerpt(name)
            ));
            continue;
        }
        all.variables.push((names.add_variable(name, &variable, node)?, variable));
        rows.iter_mut().zip(values).for_each(|(row, value)| row.push(value.clone()));
    }
    if rows[0].is_empty() {
        return Err(node.error("the scenarios have no variable"));
    }
    all.distributions.push(weighted(rows, weights, node)?);
    Ok(())
}
