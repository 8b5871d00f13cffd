//! What the records say of evaluators that may have changed.

use std::collections::{HashMap, HashSet};

use bilbo_jobs::Fingerprint;

use super::record::{Cause, Recheck, Settlement};

#[derive(Default)]
pub(crate) struct Changes {
    fingerprints: Vec<(Vec<String>, Fingerprint)>,
    /// Each that is not settled, with the ids of the results from before it.
    pub open: Vec<(Recheck, HashSet<u64>)>,
    /// Each query that is a repeat, with the result that it repeats.
    pub repeats: HashMap<u64, u64>,
    /// Results that are known to be out of date, and were kept.
    pub kept: HashSet<u64>,
    /// For each output, the greatest surprise that did not lead to a withdrawal.
    pub surprises: HashMap<String, f64>,
}

/// An evaluator stays the same one as its outputs come and go.
pub(crate) fn overlap(one: &[String], other: &[String]) -> bool {
    one.iter().any(|name| other.contains(name))
}

impl Changes {
    pub(crate) fn fingerprint(&self, outputs: &[String]) -> Option<&Fingerprint> {
        self.fingerprints.iter().rfind(|own| overlap(&own.0, outputs)).map(|own| &own.1)
    }

    pub(crate) fn has_fingerprints(&self) -> bool {
        !self.fingerprints.is_empty()
    }

    pub(crate) fn recheck(&self, outputs: &[String]) -> Option<&Recheck> {
        self.open.iter().map(|own| &own.0).find(|own| overlap(&own.outputs, outputs))
    }

    pub(super) fn set_fingerprint(&mut self, outputs: Vec<String>, parts: Fingerprint) {
        self.fingerprints.push((outputs, parts));
    }

    /// Ends a recheck, and returns the ids of the results from before it.
    pub(super) fn settle(
        &mut self,
        outputs: &[String],
        results: Settlement,
    ) -> Result<HashSet<u64>, String> {
        let place = self.open.iter().position(|own| overlap(&own.0.outputs, outputs));
        let (recheck, earlier) =
            self.open.remove(place.ok_or("this settles a recheck that is not open")?);
        match (recheck.cause, results) {
            (_, Settlement::Undone) | (Cause::Surprise { .. }, Settlement::Withdrawn) => {}
            (Cause::Edit(parts), _) => {
                let parts = parts.without_written(self.fingerprint(outputs));
                self.set_fingerprint(recheck.outputs, parts)
            }
            (Cause::Surprise { output, size, .. }, _) => drop(self.surprises.insert(output, size)),
        }
        self.kept.extend(earlier.iter().filter(|_| results == Settlement::Kept));
        Ok(earlier)
    }
}
