//! The one place where users' names, units and directions meet the optimiser's conventions.

use std::collections::HashSet;

use bilbo_core::{Description, Function, Published, Settings, Space};

use crate::error::{Error, excerpt};
use crate::file::{Definition, Method};
use crate::value::{Point, Values};

/// One use of an output: the function is `sign` × (output - `offset`).
pub(crate) struct Role<'a> {
    pub function: Function,
    pub output: &'a str,
    sign: f64,
    offset: f64,
}

impl Role<'_> {
    pub(crate) fn to_function(&self, output: f64) -> f64 {
        (self.sign * (output - self.offset)).clamp(f64::MIN, f64::MAX)
    }

    pub(crate) fn to_output(&self, function: f64) -> f64 {
        self.offset + self.sign * function
    }
}

impl Definition {
    /// In the order of the description's functions.
    pub(crate) fn roles(&self) -> Vec<Role<'_>> {
        let sign = |positive| if positive { 1.0 } else { -1.0 };
        let objectives = [(Function::Upper, &self.upper), (Function::Lower, &self.lower)].map(
            |(function, level)| Role {
                function,
                output: &level.objective,
                sign: sign(level.maximize),
                offset: 0.0,
            },
        );
        let upper = self.upper.constraints.iter().zip((0..).map(Function::UpperConstraint));
        let lower = self.lower.constraints.iter().zip((0..).map(Function::LowerConstraint));
        let constraints = upper.chain(lower).map(|(c, function)| Role {
            function,
            output: &c.output,
            sign: sign(c.at_least),
            offset: c.bound,
        });
        objectives.into_iter().chain(constraints).collect()
    }

    /// The first use of each output.
    pub(crate) fn first_roles(&self) -> Vec<Role<'_>> {
        let (mut roles, mut seen) = (self.roles(), HashSet::new());
        roles.retain(|role| seen.insert(role.output));
        roles
    }

    pub(crate) fn description(&self) -> Result<Description, Error> {
        let [upper, lower] = self.levels().map(|(_, level)| {
            level.variables.iter().map(|(_, v)| v.axis()).collect::<Result<_, _>>()
        });
        let roles = self.roles();
        let group = |evaluator: &crate::file::Evaluator| {
            let own = roles
                .iter()
                .filter(|role| evaluator.outputs.iter().any(|output| output == role.output));
            (own.map(|role| role.function).collect(), evaluator.cost)
        };
        let mut description = Description::new(
            Space::new(upper?, lower?)?,
            self.upper.constraints.len(),
            self.lower.constraints.len(),
        )?
        .with_evaluators(self.evaluators.iter().map(group).collect())?
        .with_epsilon(self.epsilon)?;
        for (index, role) in roles.iter().enumerate() {
            if let Some(first) = roles[..index].iter().find(|first| first.output == role.output) {
                let (negated, offset) = (role.sign != first.sign, role.to_function(first.offset));
                description =
                    description.with_same_output(role.function, first.function, negated, offset)?;
            }
            let hints = self.outputs.get(role.output).copied().unwrap_or_default();
            if let Some(noise) = hints.noise {
                description = description.with_noise_sd(role.function, noise)?;
            }
            if let Some(scale) = hints.scale {
                description = description.with_scale(role.function, scale)?;
            }
        }
        Ok(description)
    }

    pub(crate) fn settings(&self, seed: u64) -> Settings {
        let mut settings = match self.method {
            Method::Bilbo => Settings::published(Published::default()),
            Method::BilboPlus => Settings::plus(),
        };
        settings.tolerance = self.tolerance;
        settings.with_seed(seed)
    }

    pub(crate) fn to_unit(&self, point: &Point) -> Result<bilbo_core::Point, Error> {
        let [x, z] = self.levels().map(|(_, level)| {
            let coordinates = level.variables.iter().map(|(name, variable)| {
                let value = point
                    .get(name)
                    .ok_or_else(|| Error::Invalid(format!("`{name}` has no value")))?;
                let unfit = || {
                    Error::Invalid(format!("`{name}` cannot be `{}`", excerpt(&value.to_string())))
                };
                variable.exact_coordinate(value).ok_or_else(unfit)
            });
            coordinates.collect::<Result<Vec<f64>, Error>>()
        });
        Ok(bilbo_core::Point { x: x?, z: z? })
    }

    /// As [`to_unit`](Self::to_unit), for a point that must also lie within the bounds.
    pub(crate) fn to_unit_within_bounds(&self, point: &Point) -> Result<bilbo_core::Point, Error> {
        let unit = self.to_unit(point)?;
        match self.variables().find(|(name, variable)| !variable.holds(&point[name])) {
            Some((name, variable)) => {
                let (min, max) = variable.ends().unwrap_or_default();
                Err(Error::Invalid(format!(
                    "`{name}` is {}, outside its bounds {min:?} to {max:?}",
                    point[name]
                )))
            }
            None => Ok(unit),
        }
    }

    pub(crate) fn to_user(&self, space: &Space, point: &bilbo_core::Point) -> Point {
        let places = self.variables().zip(space.axes()).zip(point.coordinates());
        places
            .map(|(((name, variable), axis), coordinate)| {
                (name.clone(), variable.value(axis, coordinate))
            })
            .collect()
    }
}

/// The functions that `values` measure.
pub(crate) fn measurements(roles: &[Role], values: &Values) -> Vec<(Function, f64)> {
    roles
        .iter()
        .filter_map(|role| Some((role.function, role.to_function(*values.get(role.output)?))))
        .collect()
}
