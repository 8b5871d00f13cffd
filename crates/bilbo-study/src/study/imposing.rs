//! Values that the user cannot choose today, such as the humidity or the batch in stock.

use super::{Optimiser, Study};
use crate::error::Error;
use crate::value::Point;

/// Some of the leader's variables, as the user and as the optimiser have them.
#[derive(Default)]
pub(super) struct Imposed {
    pub values: Point,
    pub coordinates: Vec<(usize, f64)>,
}

impl Imposed {
    /// Whether `point` has these values.
    pub(super) fn allows(&self, point: &Point) -> bool {
        self.values.iter().all(|(name, value)| point.get(name) == Some(value))
    }

    pub(super) fn describe(&self) -> String {
        Vec::from_iter(self.values.iter().map(|(name, value)| format!("{name}={value}"))).join(" ")
    }

    /// Names the known constraints that rule these values out, if that is the `error`.
    pub(super) fn explain(&self, error: bilbo_core::Error, optimiser: &Optimiser) -> Error {
        let bilbo_core::Error::Contradiction(blamed) = &error else { return error.into() };
        let texts = Vec::from_iter(
            blamed.iter().map(|own| format!("`{}`", optimiser.layout.text_of(*own))),
        );
        Error::Invalid(format!("with {}, no point meets {}", self.describe(), texts.join(" and ")))
    }
}

impl Study {
    /// Checks `given` against the study's variables.
    pub(super) fn imposed(&self, given: &Point) -> Result<Imposed, Error> {
        let definition = &self.file.definition;
        let (values, mut coordinates) = (definition.typed_point(given)?, Vec::new());
        for (axis, (name, variable)) in definition.variables().enumerate() {
            let Some(value) = values.get(name) else { continue };
            if axis >= definition.upper.variables.len() {
                let whose = if axis < definition.upper_variables().count() {
                    "left to chance"
                } else {
                    "the follower's to choose"
                };
                return Err(Error::Invalid(format!(
                    "`{name}` is {whose}; only a leader's variable can be imposed"
                )));
            }
            variable
                .check_bounds(name, value)
                .and_then(|()| variable.check_on_grid(name, value))?;
            coordinates
                .extend(variable.exact_coordinate(value).map(|own| (axis, own.clamp(0.0, 1.0))));
        }
        Ok(Imposed { values, coordinates })
    }
}
