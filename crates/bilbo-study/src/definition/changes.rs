//! Which edits of a study file leave its recorded data meaning what they meant.

use super::{Definition, Level, Objective, Variable};
use crate::error::excerpt;
use crate::value::{Point, Value};

impl Definition {
    /// What differs from `earlier` in a way that the data cannot follow, if anything does.
    pub(crate) fn conflict<'a>(
        &self,
        earlier: &Self,
        mut points: impl Iterator<Item = &'a Point>,
    ) -> Option<String> {
        let is_leaders =
            |own: &Self, name: &str| own.upper_variables().any(|other| other.0 == name);
        let moved = |name: &&String| {
            earlier.variable(name).is_some() && is_leaders(self, name) != is_leaders(earlier, name)
        };
        if let Some(name) = self.variables().map(|(name, _)| name).find(moved) {
            return Some(format!("`{name}` has moved to or from [lower]"));
        }
        let tables = ["upper"].into_iter().chain(std::iter::repeat("lower"));
        for (level, (_, now)) in tables.zip(self.levels()) {
            // Followers may be listed in any order, and each is known by its variables.
            let is_same = |own: &Level| own.names().any(|name| now.names().next() == Some(name));
            let Some((_, before)) = earlier.levels().find(|(_, own)| is_same(own)) else {
                continue;
            };
            let goal = |level: &Level| {
                let verb = if level.maximize { "maximize" } else { "minimize" };
                format!("{verb} `{}`", level.objective)
            };
            // A formula is worked out afresh from what was measured, so it may change freely.
            let measured = self.is_output(&now.objective) && earlier.is_output(&before.objective);
            let is_kept = |own: &Objective| {
                level == "upper"
                    && (&own.text, own.maximize) == (&before.objective, before.maximize)
            };
            let was_further =
                level == "upper" && earlier.objectives.iter().any(|own| own.text == now.objective);
            if measured
                && !was_further
                && !self.objectives.iter().any(is_kept)
                && goal(now) != goal(before)
            {
                let (before, now) = (goal(before), goal(now));
                return Some(format!("[{level}] was to {before} and is now to {now}"));
            }
        }
        let unfit = |point: &Point, (name, variable): &(String, Variable)| match point.get(name) {
            None if self.was.contains_key(name) => None,
            None => {
                let lost = Vec::from_iter(self.lost_since(earlier).map(|name| format!("`{name}`")));
                let renamed = if lost.is_empty() {
                    String::new()
                } else {
                    format!(" (the study has lost {})", lost.join(", "))
                };
                Some(format!(
                    "the data have no value of the new variable `{name}`{renamed}; if it had one value throughout, say so with `was = VALUE`"
                ))
            }
            Some(value) if variable.coordinate(value).is_some() => None,
            // Labels may be dropped. One that goes as another comes has more likely been respelt.
            Some(Value::Label(label))
                if variable
                    .labels()
                    .is_some_and(|now| replaces_none(now, earlier.variable(name), label)) =>
            {
                None
            }
            Some(value) => Some(format!(
                "`{name}` can no longer take the recorded value `{}`",
                excerpt(&value.to_string())
            )),
        };
        points.find_map(|point| self.variables().find_map(|variable| unfit(point, variable)))
    }

    /// Brings `fixed` up to date: the variables that have only one value, each with that value.
    pub(crate) fn note_fixed(&self, fixed: &mut Point) {
        for (name, variable) in self.variables() {
            match variable {
                Variable::Numbers { values, .. } if values.len() == 1 => {
                    fixed.insert(name.clone(), values[0].clone())
                }
                Variable::Labels { values } if values.len() == 1 => {
                    fixed.insert(name.clone(), Value::Label(values[0].clone()))
                }
                _ => fixed.shift_remove(name),
            };
        }
    }

    /// The variables that `earlier` has, and this has not.
    pub(crate) fn lost_since<'a>(&'a self, earlier: &'a Self) -> impl Iterator<Item = &'a String> {
        earlier.variables().map(|(name, _)| name).filter(|name| self.variable(name).is_none())
    }
}

/// Whether the labels that a variable has `now` bring none in place of the `dropped` one.
fn replaces_none(now: &[String], before: Option<&Variable>, dropped: &String) -> bool {
    let before = before.and_then(Variable::labels).unwrap_or_default();
    !before.contains(dropped) || now.iter().all(|label| before.contains(label))
}
