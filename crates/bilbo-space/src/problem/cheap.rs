//! Cheap versions of measured quantities, such as the same result from a coarse mesh.

use super::{Description, Units};
use crate::error::{Error, require};
use crate::function::{EvaluatorId, Quantity};

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct CheapVersion {
    /// The quantity that it approximates.
    pub of: Quantity,
    pub units: Units,
    /// One of the evaluators, real or cheap.
    pub evaluator: EvaluatorId,
}

#[doc(hidden)]
impl Description {
    /// Adds an evaluator of cheap versions alone for each cost, numbered on from the real ones. One that costs 0 is
    /// never run. The `versions` are told as [`Quantity::Cheap`]. The real evaluators must be settled first.
    pub fn with_cheap_versions(
        self,
        versions: Vec<CheapVersion>,
        cheap_costs: Vec<f64>,
    ) -> Result<Self, Error> {
        for own in &versions {
            require(
                self.entry(own.of)?.formula().is_none(),
                "only a measured quantity can have a cheap version",
            )?;
            require(
                own.evaluator.0 < self.groups.len() + cheap_costs.len(),
                "the problem has no such evaluator",
            )?;
        }
        Ok(Self { versions, cheap_costs, ..self })
    }

    pub fn cheap_versions(&self) -> &[CheapVersion] {
        &self.versions
    }

    pub fn cheap_evaluators(&self) -> impl Iterator<Item = EvaluatorId> + use<> {
        (self.groups.len()..self.groups.len() + self.cheap_costs.len()).map(EvaluatorId)
    }

    pub fn is_cheap(&self, evaluator: EvaluatorId) -> bool {
        evaluator.0 >= self.groups.len()
    }

    /// How many runs of a cheap `evaluator` cost as much as one of the dearest that it stands in for.
    pub fn saving(&self, evaluator: EvaluatorId) -> f64 {
        let versions = self.versions.iter().filter(|own| own.evaluator == evaluator);
        let real =
            versions.filter_map(|own| self.source_of(own.of)).map(|own| self.groups[own.0].cost);
        let cost = self.cheap_costs[evaluator.0 - self.groups.len()];
        if cost > 0.0 { real.fold(0.0, f64::max) / cost } else { 0.0 }
    }
}
