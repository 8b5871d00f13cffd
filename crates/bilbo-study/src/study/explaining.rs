//! Why the answer is what it is, and how exactly it must be set.

use bilbo_core::Spread;
use indexmap::IndexMap;
use serde::Serialize;

use super::{Optimiser, Recommendation, Status, Study};
use crate::error::Error;
use crate::threads::compute;
use crate::value::{Point, Value};

/// What the real outcome depends on. Its JSON form is what `bilbo explain --json` prints.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Explanation {
    /// The recommendation that is explained.
    pub point: Point,
    /// For each of the leader's variables, its total Sobol index.
    pub importance: IndexMap<String, f64>,
    /// The least and the greatest value that each may take alone, while the constraints hold and the
    /// outcome loses under 5% of its sd. For labels, it is each one that will do.
    pub leeway: IndexMap<String, Vec<Value>>,
    /// For each constraint by its text, what the leader gains for each unit by which it is eased. A
    /// condition has no units, and is left out.
    pub prices: IndexMap<String, f64>,
    /// For each uncertain variable, the share of the objective's variance at the answer that it has a part in.
    #[serde(skip_serializing_if = "IndexMap::is_empty")]
    pub uncertain: IndexMap<String, f64>,
    /// The same for what each statistic is taken of, by the statistic's text.
    #[serde(skip_serializing_if = "IndexMap::is_empty")]
    pub statistics: IndexMap<String, IndexMap<String, f64>>,
    /// Those of `importance`, `leeway` and `prices` for which the data are too few to tell.
    pub unsure: Vec<&'static str>,
}

impl Study {
    /// What matters to the real outcome. This costs no evaluation, and has no effect on later queries.
    pub fn explain(&mut self) -> Result<Explanation, Error> {
        self.explain_given(&Point::new())
    }

    /// The same for the best answer that has these [`imposed`](Self::status_given) values.
    pub fn explain_given(&mut self, imposed: &Point) -> Result<Explanation, Error> {
        self.require_one_objective("an explanation")?;
        let none = || Error::Invalid("the study has no answer to explain; run it first".into());
        let Status { recommendation, spreads, .. } = self.status_given(imposed)?;
        let (answer, imposed) = (recommendation.ok_or_else(none)?, self.imposed(imposed)?);
        compute(|| {
            let mut optimiser = self.spare_optimiser()?;
            if !imposed.values.is_empty() {
                optimiser.bilbo = optimiser.bilbo.given(&imposed.coordinates)?;
            }
            self.explanation(&mut optimiser, &answer, &spreads)
        })
    }

    pub(crate) fn explanation(
        &self,
        Optimiser { bilbo, layout, .. }: &mut Optimiser,
        answer: &Recommendation,
        spreads: &[Spread],
    ) -> Result<Explanation, Error> {
        let definition = &self.file.definition;
        let found = bilbo.sensitivity(&definition.to_unit(&answer.point)?)?;
        let variables = definition.upper.variables.iter().zip(layout.description.space().upper());
        let leeway = variables.zip(&found.leeway).map(|(((name, variable), axis), own)| {
            (name.clone(), own.coordinates.iter().map(|at| variable.value(axis, *at)).collect())
        });
        let limits = layout.constraints.iter().zip(&self.file.constraint_texts);
        let prices = limits.filter(|(limit, _)| !limit.is_condition).filter_map(|(limit, text)| {
            Some((
                text.clone(),
                found.prices.iter().find(|own| own.constraint == limit.function)?.gain,
            ))
        });
        let prices: IndexMap<_, _> = prices.collect();
        let is_sure = [
            ("importance", found.is_importance_sure),
            ("leeway", found.is_answer_sure),
            ("prices", found.is_answer_sure || prices.is_empty()),
        ];
        let by_name = |shares: &[f64]| {
            definition.uncertain.names().map(String::from).zip(shares.iter().copied()).collect()
        };
        let statistics = spreads.iter().filter(|own| !own.shares.is_empty());
        Ok(Explanation {
            uncertain: by_name(&found.uncertain),
            statistics: statistics
                .map(|own| (layout.statistics[own.statistic].text.clone(), by_name(&own.shares)))
                .collect(),
            point: answer.point.clone(),
            importance: definition.upper.names().map(String::from).zip(found.importance).collect(),
            leeway: leeway.collect(),
            prices,
            unsure: is_sure
                .into_iter()
                .filter(|(_, is_sure)| !is_sure)
                .map(|(key, _)| key)
                .collect(),
        })
    }
}
