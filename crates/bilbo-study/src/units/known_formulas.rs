//! Trying a study's known formulas before anything is spent.

use bilbo_core::{Axis, Domain, Formula, Quantity};

use super::Layout;
use super::arithmetic::Arithmetic;
use crate::definition::Definition;
use crate::error::{Error, excerpt, in_formula};

const PROBES: usize = 256;

/// Refuses known constraints that contradict each other, and a formula that is often not
/// finite. One that seldom is gets a notice. `line_of` finds a formula's text in the study file.
pub(crate) fn check_known_formulas(
    definition: &Definition,
    line_of: impl Fn(&str) -> usize,
) -> Result<Vec<String>, Error> {
    let (layout, mut notices) =
        (definition.layout_or(|text, message| Error::at(line_of(text), message))?, Vec::new());
    let space = layout.description.space();
    let is_limit = |quantity: &Quantity| {
        layout.constraints.iter().any(|limit| *quantity == limit.function.into() && !limit.equality)
    };
    let limits: Vec<_> = layout
        .arithmetic
        .iter()
        .filter(|(_, quantity, own)| own.uses.is_empty() && is_limit(quantity))
        .collect();
    // A formula need not be finite where another constraint is broken.
    let is_allowed =
        |point: &Vec<f64>| limits.iter().all(|(.., own)| own.value(point).min(0.0) == 0.0);
    let axes: Vec<&Axis> = space.axes().collect();
    let count = if layout.arithmetic.is_empty() { 0 } else { PROBES };
    let [inside, ends] = [false, true].map(|at_ends| -> Vec<_> {
        (0..count).map(|index| probe(&axes, index, at_ends)).filter(is_allowed).collect()
    });
    let example = |text: &str, own: &Arithmetic, point: &Vec<f64>| {
        let fault = own.sure_fault(point)?;
        let (x, z) = point.split_at(space.upper().len());
        let values = definition.to_user(space, &bilbo_core::Point::new(x, z));
        let used =
            values.iter().filter(|(name, _)| own.formula.names().iter().any(|n| n.text() == *name));
        let place: Vec<_> = used.map(|(name, value)| format!("{name} = {value}")).collect();
        let place = if place.is_empty() {
            String::new()
        } else {
            format!(" at {}", excerpt(&place.join(", ")))
        };
        Some(in_formula(
            text,
            fault.column(),
            &format!("the value is not finite{place}: {}", fault.cause()),
        ))
    };
    for (text, _, own) in &layout.arithmetic {
        let faults = inside.iter().filter(|point| own.sure_fault(point).is_some()).count();
        let Some(example) = inside.iter().chain(&ends).find_map(|p| example(text, own, p)) else {
            continue;
        };
        if 4 * faults > inside.len() || own.inputs.is_empty() {
            let advice = "; mend the formula, or keep it finite with a bound or a constraint";
            return Err(Error::at(line_of(text), example + advice));
        }
        notices.push(format!("line {}: {example}; such points count as infeasible", line_of(text)));
    }
    // The first is the innermost, and the rest would only repeat it.
    notices.truncate(1);
    for (text, quantity, _) in limits.iter().filter(|own| own.2.involves_follower) {
        let is_leaders = |limit: &super::layout::Limit| {
            limit.is_condition
                && !limit.function.is_lower_level()
                && *quantity == limit.function.into()
        };
        notices.extend(layout.constraints.iter().any(is_leaders).then(|| format!(
"line {}: `{}` names a follower's variable, so under [upper] it is checked only at the response, and queries may break it. If no evaluation may break it, it belongs under [lower]", line_of(text), excerpt(text))));
    }
    check_consistent(&layout, line_of).map(|()| notices)
}

/// A point of an evenly spread sequence, or the same with a third of each axis pushed to each end.
fn probe(axes: &[&Axis], index: usize, at_ends: bool) -> Vec<f64> {
    let primes = (2_u32..).filter(|n| (2..*n).take_while(|d| d * d <= *n).all(|d| n % d > 0));
    let coordinate = |(axis, prime): (&&Axis, u32)| {
        let share = ((index + 1) as f64 * f64::from(prime).sqrt()).fract();
        if at_ends { axis.snap((3.0 * share).floor() / 2.0) } else { axis.quantile(share) }
    };
    axes.iter().zip(primes).map(coordinate).collect()
}

fn check_consistent(layout: &Layout, line_of: impl Fn(&str) -> usize) -> Result<(), Error> {
    let Err(bilbo_core::Error::Contradiction(blamed)) = Domain::of(&layout.description) else {
        return Ok(());
    };
    let texts: Vec<&str> = blamed.iter().map(|function| layout.text_of(*function)).collect();
    let listed: Vec<_> = texts.iter().map(|text| format!("`{}`", excerpt(text))).collect();
    let together = if texts.len() > 1 { " together" } else { "" };
    let message = format!(
        "the problem is infeasible: no values of the variables were found that meet {}{together}",
        listed.join(" and ")
    );
    Err(Error::at(texts.iter().map(|text| line_of(text)).max().unwrap_or(1), message))
}
