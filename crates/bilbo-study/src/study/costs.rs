//! What a study has cost, and how well its cheap versions have served.

use bilbo_core::{Beliefs, Quantity};
use serde::Serialize;

use super::Study;
use crate::error::Error;
use crate::journal::Event;
use crate::value::Query;

/// How well a cheap version has predicted the real output.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct CheapVersion {
    /// Its own name.
    pub output: String,
    /// The real output's.
    pub approximates: String,
    /// Whether the real output's model rests on it.
    pub used: bool,
    /// The median error in predicting each real result from the others, with its help. There is none until the two have been compared.
    pub error: Option<f64>,
    /// The same without any cheap version.
    pub error_without: Option<f64>,
    /// What it gives at the point of each real result, and that result.
    #[serde(skip)]
    pub(crate) pairs: Vec<(f64, f64)>,
}

impl CheapVersion {
    /// A sentence about it.
    pub fn describe(&self) -> String {
        let Self { output, approximates, .. } = self;
        let shown = |own: f64| {
            format!("{own:.1e}").parse::<f64>().map_or(String::new(), |own| {
                if own.abs() < 1e-4 { format!("{own:e}") } else { own.to_string() }
            })
        };
        match (self.used, self.error.map(shown).zip(self.error_without.map(shown))) {
            (true, Some((with, without))) => format!(
                "With `{output}`, the typical error in predicting `{approximates}` is {with}, against {without} without it."
            ),
            (_, Some(_)) => format!(
                "`{output}` is not used, since `{approximates}` is explained as well without it."
            ),
            (_, None) => {
                format!("`{output}` has too few results to be compared with `{approximates}`.")
            }
        }
    }
}

impl Study {
    /// The runs of the evaluator of `outputs` that count. Imported rows of cheap versions are free.
    pub(super) fn cost_of(&self, outputs: &[String]) -> f64 {
        let definition = &self.file.definition;
        let Some(evaluator) =
            definition.evaluator_of(outputs).map(|own| &definition.evaluators[own])
        else {
            return 0.0;
        };
        let shares = |query: &Query| query.outputs.iter().any(|own| outputs.contains(own));
        let runs = self.history.receipts.iter().filter(|own| match &own.event {
            Event::Observed(seen) => {
                seen.has_any(outputs) && (!evaluator.cheap || own.queries.iter().any(shares))
            }
            Event::Failed(query, _) => shares(query),
        });
        runs.count() as f64 * evaluator.cost
    }

    /// Whether the budget and the cost limit allow another query, beside those that are `out`.
    pub(super) fn has_room<'a>(&self, out: impl IntoIterator<Item = &'a Query>) -> bool {
        let (definition, out) = (&self.file.definition, Vec::from_iter(out));
        let is_within = |limit: f64| {
            let coming = out
                .iter()
                .filter_map(|own| definition.evaluator_of(&own.outputs))
                .map(|own| definition.evaluators[own].cost);
            let spent = definition.evaluators.iter().map(|own| self.cost_of(&own.outputs));
            // It is not known beforehand which evaluator the query will be for.
            let next = definition.evaluators.iter().map(|own| own.cost).fold(0.0, f64::max);
            spent.chain(coming).sum::<f64>() + next <= limit * (1.0 + 1e-9)
        };
        self.history.evaluations + out.len() < self.file.budget
            && self.file.cost_limit.is_none_or(is_within)
    }

    pub(super) fn cheap_versions(
        &self,
        beliefs: &Beliefs,
        layout: &crate::units::Layout,
    ) -> Result<Vec<CheapVersion>, Error> {
        let version = |(number, (output, real)): (usize, (&String, &String))| {
            let (own, reading) =
                (beliefs.comparison(Quantity::Cheap(number))?, layout.outputs[real]);
            let pairs = own
                .pairs
                .iter()
                .map(|(cheap, real)| (reading.to_user(*cheap), reading.to_user(*real)))
                .collect();
            Ok(CheapVersion {
                output: output.clone(),
                approximates: real.clone(),
                used: own.is_used,
                error: own.error,
                error_without: own.error_without,
                pairs,
            })
        };
        self.file.definition.versions.iter().enumerate().map(version).collect()
    }
}
