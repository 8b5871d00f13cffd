//! Observations in and out.

use std::collections::HashMap;
use std::path::Path;

use bilbo_core::MAX_OBSERVATIONS;

use super::Study;
use crate::error::{Error, excerpt};
use crate::journal::Record;
use crate::value::Observation;
use crate::{sheet, text};

const MAX_SHEET_MEGABYTES: u64 = 64;

/// What an import did.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Imported {
    /// Rows that brought something new.
    pub added: usize,
    /// Rows that the study already held.
    pub known: usize,
}

impl Study {
    /// Every successful evaluation, oldest first.
    pub fn observations(&mut self) -> Result<Vec<Observation>, Error> {
        self.catch_up()?;
        Ok(self.history.observations().cloned().collect())
    }

    /// Adds measurements made elsewhere: all of them, or on an error none.
    ///
    /// A point may lie between grid values, but not out of bounds. A value that the study already
    /// holds at the same point is passed over, so adding the same data twice changes nothing.
    pub fn add_observations(
        &mut self,
        mut observations: Vec<Observation>,
    ) -> Result<Imported, Error> {
        let definition = &self.file.definition;
        for (observation, number) in observations.iter_mut().zip(1..) {
            let complaint =
                |cause: String| Error::Invalid(format!("observation {number}: {cause}"));
            definition
                .to_unit_within_bounds(&observation.point)
                .map_err(|error| complaint(error.to_string()))?;
            let unfit = |(name, value): &(&String, &f64)| {
                !value.is_finite() || !definition.output_names().any(|known| known == *name)
            };
            if let Some((name, _)) = observation.values.iter().find(unfit) {
                return Err(complaint(format!(
                    "`{}` must be an output, with a finite value",
                    excerpt(name)
                )));
            }
            observation.point = definition
                .variables()
                .map(|(name, _)| (name.clone(), observation.point[name].clone()))
                .collect();
        }
        observations.retain(|observation| !observation.values.is_empty());
        self.transaction(|study| {
            let offered = observations.len();
            let observations = study.without_known(observations);
            for output in study.file.definition.output_names() {
                let held = study
                    .history
                    .observations()
                    .chain(&observations)
                    .filter(|seen| seen.values.contains_key(output));
                if held.count() + study.history.pending.len() > MAX_OBSERVATIONS {
                    return Err(Error::Invalid(format!(
                        "a study holds at most {MAX_OBSERVATIONS} values of `{output}`"
                    )));
                }
            }
            let added = observations.len();
            if added > 0 {
                study.record(Record::Import { observations })?;
            }
            Ok(Imported { added, known: offered - added })
        })
    }

    /// Each value held cancels one value offered, so repeated measurements within a file survive.
    fn without_known(&self, mut offered: Vec<Observation>) -> Vec<Observation> {
        // Spreadsheets keep only so many digits.
        let digits = |number: f64| format!("{:.10e}", number + 0.0);
        let place = |observation: &Observation| -> Vec<String> {
            let values = self
                .file
                .definition
                .variables()
                .filter_map(|(name, _)| observation.point.get(name));
            values.map(|value| value.as_f64().map_or_else(|| value.to_string(), digits)).collect()
        };
        let mut held: HashMap<_, Vec<f64>> = HashMap::new();
        for observation in self.history.observations() {
            for (name, value) in &observation.values {
                held.entry((place(observation), name.clone())).or_default().push(*value);
            }
        }
        for observation in &mut offered {
            let place = place(observation);
            observation.values.retain(|name, value| {
                let Some(values) = held.get_mut(&(place.clone(), name.clone())) else {
                    return true;
                };
                let same =
                    values.iter().position(|known| (known - *value).abs() <= 1e-13 * known.abs());
                same.map(|index| values.swap_remove(index)).is_none()
            });
        }
        offered.retain(|observation| !observation.values.is_empty());
        offered
    }

    /// [Adds](Self::add_observations) the rows of a CSV file, read as spreadsheets save them.
    pub fn import_csv(&mut self, path: impl AsRef<Path>) -> Result<Imported, Error> {
        let bytes = text::read(path.as_ref(), MAX_SHEET_MEGABYTES)?;
        let sheet = sheet::read(&bytes, &self.file.definition)
            .map_err(|error| error.in_file(path.as_ref()))?;
        self.notices.extend(sheet.notices);
        self.add_observations(sheet.observations)
    }

    /// The observations as CSV: a column for each variable and output, empty where not measured.
    pub fn export_csv(&mut self) -> Result<String, Error> {
        let observations = self.observations()?;
        sheet::write(&observations, &self.file.definition)
    }
}
