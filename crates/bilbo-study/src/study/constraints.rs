//! Each of the leader's constraints at the answer, in its user's names and units.

use bilbo_core::{Margin, Point as UnitPoint, normal_cdf};
use bilbo_formula::Formula;
use indexmap::IndexMap;
use serde::Serialize;

use super::{Interval, Optimiser, Study};
use crate::definition::Constraint;
use crate::error::Error;
use crate::value::{Point, Value};

/// Noise under this share of an output's spread is only a model's rounding.
const QUIET: f64 = 2e-3;

/// One of the leader's constraints, where it is decided: at the response, at a robust one's worst case, or over the
/// uncertain variables.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct ConstraintStatus {
    /// As it was written. On a noisy output, it ends in "on average".
    pub text: String,
    /// Its left side. A condition has none.
    pub value: Option<Interval>,
    /// Whether the answer lies at its limit, apart from a margin for doubt.
    pub binds: bool,
    /// The chance that it is broken.
    pub risk: f64,
    /// The followers' variables where it is decided. Under chance, they are those of the median case.
    pub at: Point,
    /// On a noisy output, the share of single runs that are expected to break it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub broken_share: Option<f64>,
    /// In a worst-case design, what it would come to if it were robust.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub worst_case: Option<Box<ConstraintStatus>>,
    /// It uses a statistic.
    #[serde(skip)]
    pub(crate) is_summed_up: bool,
}

/// The two sides of a comparison.
fn sides(text: &str) -> Option<[&str; 2]> {
    let is_relation = |c: char| "<>=≤≥".contains(c);
    let split = |(at, _)| [text[..at].trim(), text[at..].trim_start_matches(is_relation).trim()];
    text.match_indices(is_relation)
        .map(split)
        .find(|own| own.iter().all(|side| Formula::parse(side).is_ok()))
}

impl Study {
    pub(super) fn constraints(
        &self,
        optimiser: &mut Optimiser,
        answer: &UnitPoint,
        statistics: &IndexMap<String, Interval>,
    ) -> Result<Vec<ConstraintStatus>, Error> {
        let mut each = |as_robust: bool| {
            let margins = optimiser.bilbo.margins(answer, as_robust)?;
            let all = margins.iter().enumerate().map(|(number, own)| {
                self.constraint(
                    optimiser,
                    number,
                    &UnitPoint::new(&answer.x, &own.z),
                    own,
                    statistics,
                )
            });
            all.collect::<Result<Vec<_>, _>>()
        };
        let (definition, mut all) = (&self.file.definition, each(false)?);
        if definition.is_worst_case()
            && !definition.upper.constraints.is_empty()
            && definition.uncertain.is_empty()
        {
            for (own, worst) in
                all.iter_mut().zip(each(true)?).take(definition.upper.constraints.len())
            {
                own.worst_case = (worst.value != own.value).then(|| Box::new(worst));
            }
        }
        Ok(all)
    }

    fn constraint(
        &self,
        Optimiser { bilbo, layout, .. }: &mut Optimiser,
        number: usize,
        point: &UnitPoint,
        margin: &Margin,
        statistics: &IndexMap<String, Interval>,
    ) -> Result<ConstraintStatus, Error> {
        let (definition, limit, beliefs) =
            (&self.file.definition, &layout.constraints[number], bilbo.beliefs()?);
        let (place, shown) =
            (definition.to_user(layout.description.space(), point), layout.shown());
        let named = |name: &str| match place.get(name) {
            Some(value) => value.as_f64(),
            None => {
                let own = shown.get(&name.to_owned())?;
                Some(own.to_user(
                    beliefs.about(own.quantity).predict(std::slice::from_ref(point)).ok()?[0].mean,
                ))
            }
        };
        let evaluated = |text: &str| {
            let formula = Formula::parse(text).ok().filter(|own| !own.has_statistics())?;
            formula
                .value(
                    &formula
                        .names()
                        .iter()
                        .map(|own| named(own.text()))
                        .collect::<Option<Vec<_>>>()?,
                )
                .ok()
        };
        let beside = |right: f64| {
            let [mean, one, other] = margin.value.map(|own| right + limit.sign * own);
            Interval { mean, low: one.min(other), high: one.max(other) }
        };
        let statistic = |text: &str| {
            let bare = |own: &str| own.replace(char::is_whitespace, "");
            statistics.iter().find(|own| bare(own.0) == bare(text)).map(|own| *own.1)
        };
        let value = match definition.upper.all_constraints().nth(number) {
            Some(Constraint::Bound(own)) => Some(beside(own.bound)),
            _ if limit.is_condition => None,
            _ => sides(&limit.text).and_then(|[left, right]| {
                let constant =
                    || evaluated(left).map(|mean| Interval { mean, low: mean, high: mean });
                statistic(left).or_else(|| evaluated(right).map(beside)).or_else(constant)
            }),
        };
        let (noise, [mean, low, high]) = (beliefs.noise_sd(limit.function)?, margin.value);
        let is_noisy = noise > QUIET * beliefs.scale(limit.function)?
            && !(limit.equality
                || limit.is_condition
                || layout.is_summed_up(limit.function.into()))
            && layout
                .outputs_under(limit.function.into())
                .iter()
                .any(|own| definition.outputs.get(*own).is_none_or(|own| own.noise != Some(0.0)));
        let lower =
            definition.lower_variables().map(|(name, _)| (name.clone(), place[name].clone()));
        Ok(ConstraintStatus {
            text: self.file.constraint_texts[number].clone()
                + if is_noisy { " on average" } else { "" },
            value,
            binds: margin.binds,
            risk: margin.risk,
            at: lower.collect::<IndexMap<String, Value>>(),
            broken_share: is_noisy.then(|| normal_cdf(-mean / noise.hypot(0.25 * (high - low)))),
            worst_case: None,
            is_summed_up: layout.is_summed_up(limit.function.into()),
        })
    }
}
