//! Which edits of a study file leave its recorded data meaning what they meant.

use super::{Definition, Level};
use crate::error::excerpt;
use crate::value::Point;

impl Definition {
    /// What differs from `earlier` in a way that the data cannot follow, if anything does.
    pub(crate) fn conflict<'a>(
        &self,
        earlier: &Self,
        points: impl Iterator<Item = &'a Point>,
    ) -> Option<String> {
        for ((level, now), (_, before)) in self.levels().into_iter().zip(earlier.levels()) {
            let only_in = |one: &Level, other: &Level| -> Vec<String> {
                let names = one.variables.iter().map(|(name, _)| name);
                names
                    .filter(|name| other.variables.iter().all(|(known, _)| known != *name))
                    .map(|name| format!("`{name}`"))
                    .collect()
            };
            let changes = [("lost", only_in(before, now)), ("gained", only_in(now, before))];
            let changes: Vec<_> = changes
                .iter()
                .filter(|(_, names)| !names.is_empty())
                .map(|(how, names)| format!("{how} {}", names.join(", ")))
                .collect();
            if !changes.is_empty() {
                return Some(format!("[{level}.variables] has {}", changes.join(" and ")));
            }
            let goal = |level: &Level| {
                format!(
                    "{} `{}`",
                    if level.maximize { "maximize" } else { "minimize" },
                    level.objective
                )
            };
            if goal(now) != goal(before) {
                return Some(format!(
                    "[{level}] was to {} and is now to {}",
                    goal(before),
                    goal(now)
                ));
            }
        }
        points
            .flat_map(|point| {
                self.variables().map(move |(name, variable)| (name, variable, point.get(name)))
            })
            .find_map(|(name, variable, value)| {
                let value = value.filter(|value| variable.coordinate(value).is_none())?;
                Some(format!(
                    "`{name}` can no longer take the recorded value `{}`",
                    excerpt(&value.to_string())
                ))
            })
    }
}
