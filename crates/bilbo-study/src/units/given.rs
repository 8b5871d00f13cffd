//! Points as users give them.

use crate::definition::{Definition, Variable};
use crate::error::{Error, excerpt, nearest};
use crate::value::{Point, Value};

impl Definition {
    /// Each value in its variable's own type. On a command line all of them are text.
    pub(crate) fn typed_point(&self, given: &Point) -> Result<Point, Error> {
        let typed = |(name, value): (&String, &Value)| {
            let Some((_, variable)) = self.variables().find(|(own, _)| own == name) else {
                let guess = nearest(name, self.variables().map(|(own, _)| own.as_str()))
                    .unwrap_or_default();
                return Err(Error::Invalid(format!(
                    "`{}` is no variable; did you mean `{guess}`?",
                    excerpt(name)
                )));
            };
            let unfit = || {
                let wanted = match variable {
                    Variable::Labels { values } => {
                        format!("one of {}", excerpt(&values.join(", ")))
                    }
                    _ if variable.is_boolean() => "true or false".into(),
                    _ if variable.is_log() => "a number above 0".into(),
                    _ => "a number, with a point as the decimal mark".into(),
                };
                Error::Invalid(format!(
                    "`{name}` cannot be `{}`; it must be {wanted}",
                    excerpt(&value.to_string())
                ))
            };
            Ok((name.clone(), read(variable, value).ok_or_else(unfit)?))
        };
        given.iter().map(typed).collect()
    }

    /// The same for a point that must have every variable, which it puts in order.
    pub(crate) fn whole_point(&self, given: &Point) -> Result<Point, Error> {
        let (space, mut typed) = (self.space()?, self.typed_point(given)?);
        self.fill_inactive(&space, &mut typed);
        let mut point = in_order(typed, self.variables())?;
        self.hold_inactive(&space, &mut point);
        Ok(point)
    }

    /// The same for the leader's variables and any uncertain ones, with their unit coordinates. An uncertain one that is
    /// left out is at its median.
    pub(crate) fn choice(&self, given: &Point) -> Result<(Point, Vec<f64>), Error> {
        let (space, mut typed) = (self.space()?, self.typed_point(given)?);
        if let Some((name, _)) = self.lower_variables().find(|(name, _)| typed.contains_key(name)) {
            return Err(Error::Invalid(format!(
                "`{name}` is the follower's; give the leader's variables alone for the response, or all for a prediction"
            )));
        }
        self.fill_inactive(&space, &mut typed);
        let is_given = |(name, _): &&(String, Variable)| typed.contains_key(name);
        let choice = in_order(
            typed.clone(),
            self.upper.variables.iter().chain(self.uncertain.variables.iter().filter(is_given)),
        )?;
        let description =
            self.with_uncertain(bilbo_core::Description::new(space.clone(), 0, 0)?)?;
        let x = description.in_case(&space.upper_at(0), description.uncertain().median());
        // Any z will do, since only x is wanted.
        let mut point = self.to_user(&space, &bilbo_core::Point::new(&x, &space.lower_at(0)));
        point.extend(choice.clone());
        Ok((choice, self.to_unit_within_bounds(&point)?.x))
    }
}

fn read(variable: &Variable, value: &Value) -> Option<Value> {
    let value = match (variable, value) {
        (Variable::Labels { .. }, _) => Value::Label(value.to_string()),
        (_, Value::Label(text)) => match text.trim().to_lowercase().as_str() {
            flag @ ("true" | "false") if variable.is_boolean() => Value::Bool(flag == "true"),
            number => Value::Real(number.replace('−', "-").parse().ok()?),
        },
        _ => value.clone(),
    };
    let value = variable.typed(&value);
    let is_sound = variable.coordinate(&value).is_some()
        && variable.is_boolean() == matches!(value, Value::Bool(_));
    is_sound.then_some(value)
}

fn in_order<'a>(
    mut point: Point,
    variables: impl Iterator<Item = &'a (String, Variable)>,
) -> Result<Point, Error> {
    let entry = |(name, _): &(String, Variable)| {
        point
            .swap_remove_entry(name)
            .ok_or_else(|| Error::Invalid(format!("`{name}` has no value")))
    };
    variables.map(entry).collect()
}
