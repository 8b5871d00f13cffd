//! The one place where users' names, units and directions meet the optimiser's conventions.

mod arithmetic;
mod given;
mod known_formulas;
mod layout;
mod statistics;

use bilbo_core::{EvaluatorId, Published, Settings, Space};
use bilbo_formula::{Comparison, Relation};

pub(crate) use layout::{Layout, Reading};
#[cfg(feature = "report")]
pub(crate) use statistics::Summed;

pub(crate) use known_formulas::check_known_formulas;

use crate::definition::{Constraint, Definition, Method, Variable};
use crate::error::{Error, excerpt};
use crate::value::{Point, Value};

impl Definition {
    /// The optimiser always has a follower. An absent one has a single choice.
    pub(crate) fn space(&self) -> Result<Space, Error> {
        let axis = |(_, variable): &(String, Variable)| variable.axis();
        let upper = self.upper_variables().map(axis).collect::<Result<_, _>>()?;
        let absent = self.lower.is_none().then(|| bilbo_core::Axis::grid(1));
        let lower = self.lower_variables().map(axis).chain(absent).collect::<Result<_, _>>()?;
        self.with_conditions(Space::new(upper, lower)?)
    }

    /// The optimiser's name for the evaluator that yields all of `outputs`.
    pub(crate) fn evaluator_id(&self, outputs: &[String]) -> Option<EvaluatorId> {
        self.ordered_evaluators()
            .position(|own| outputs.iter().all(|name| own.outputs.contains(name)))
            .map(EvaluatorId)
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
        self.to_unit_with(point, Variable::exact_coordinate)
    }

    /// As [`to_unit`](Self::to_unit), for recorded data. A label that has since been dropped gets a place
    /// of its own beyond the others, so that its data still inform the models.
    pub(crate) fn place_of(&self, point: &Point) -> Result<bilbo_core::Point, Error> {
        self.to_unit_with(point, |variable, value| {
            let hash = || {
                value
                    .to_string()
                    .bytes()
                    .fold(0_u32, |sum, byte| (sum ^ u32::from(byte)).wrapping_mul(16_777_619))
            };
            variable.exact_coordinate(value).or_else(|| {
                variable.labels().map(|_| 2.0 + f64::from(hash()) / f64::from(u32::MAX))
            })
        })
    }

    fn to_unit_with(
        &self,
        point: &Point,
        coordinate_of: impl Fn(&Variable, &Value) -> Option<f64>,
    ) -> Result<bilbo_core::Point, Error> {
        let coordinate = |(name, variable): &(String, Variable)| {
            let value =
                point.get(name).ok_or_else(|| Error::Invalid(format!("`{name}` has no value")))?;
            let unfit =
                || Error::Invalid(format!("`{name}` cannot be `{}`", excerpt(&value.to_string())));
            coordinate_of(variable, value).ok_or_else(unfit)
        };
        let x = self.upper_variables().map(coordinate).collect::<Result<_, _>>()?;
        let absent = self.lower.is_none().then_some(Ok(0.0));
        let z = self.lower_variables().map(coordinate).chain(absent).collect::<Result<_, _>>()?;
        Ok(bilbo_core::Point { x, z })
    }

    /// As [`to_unit`](Self::to_unit), for a point that must also lie within the bounds.
    pub(crate) fn to_unit_within_bounds(&self, point: &Point) -> Result<bilbo_core::Point, Error> {
        let unit = self.to_unit(point)?;
        self.variables()
            .try_for_each(|(name, variable)| variable.check_bounds(name, &point[name]))?;
        Ok(unit)
    }

    /// The variables that are inactive at `point`.
    pub(crate) fn inactive(&self, space: &Space, point: &Point) -> Result<Vec<&String>, Error> {
        let mut names = Vec::new();
        if space.has_conditions() {
            let name = |axis| self.variables().nth(axis).map(|(name, _)| name);
            space.hold_inactive(&mut self.to_unit(point)?.coordinates(), |axis| {
                names.extend(name(axis))
            });
        }
        Ok(names)
    }

    /// Gives each inactive variable that `point` lacks the value where it is held. An active one stays missing.
    pub(crate) fn fill_inactive(&self, space: &Space, point: &mut Point) {
        let mut whole = point.clone();
        for (name, variable) in self.variables().filter(|(name, _)| !point.contains_key(name)) {
            let any = || variable.samples().into_iter().next();
            whole.extend(
                self.conditions
                    .get(name)
                    .map(|own| own.held.clone())
                    .or_else(any)
                    .map(|own| (name.clone(), own)),
            );
        }
        for name in self.inactive(space, &whole).unwrap_or_default() {
            point.entry(name.clone()).or_insert_with(|| whole[name].clone());
        }
    }

    /// Moves each inactive variable of `point` to where it is held.
    pub(crate) fn hold_inactive(&self, space: &Space, point: &mut Point) {
        for name in self.inactive(space, point).unwrap_or_default() {
            point[name] = self.conditions[name].held.clone();
        }
    }

    pub(crate) fn to_user(&self, space: &Space, point: &bilbo_core::Point) -> Point {
        let mut constraints = self.levels().flat_map(|(_, level)| level.all_constraints());
        let has_equality = constraints
            .any(|own| matches!(own, Constraint::Formula { formula } if is_equality(formula)));
        let places = self.variables().zip(space.axes()).zip(point.coordinates());
        places
            .map(|(((name, variable), axis), coordinate)| {
                (name.clone(), variable.value_with(axis, coordinate, has_equality))
            })
            .collect()
    }
}

fn is_equality(text: &str) -> bool {
    Comparison::parse(text).is_ok_and(|own| own.relation() == Relation::Equal)
}
