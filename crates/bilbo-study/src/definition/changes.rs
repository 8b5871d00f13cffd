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
        let [now, before] = [self, earlier].map(|definition| {
            let lower = definition.followers().flat_map(Level::names);
            [definition.upper.names().collect::<Vec<_>>(), lower.collect()]
        });
        for ((level, now), before) in ["upper", "lower"].into_iter().zip(now).zip(before) {
            let change = |how: &str, one: &[&str], other: &[&str]| {
                let only = one.iter().filter(|name| !other.contains(name));
                let names: Vec<_> = only.map(|name| format!("`{name}`")).collect();
                (!names.is_empty()).then(|| format!("{how} {}", names.join(", ")))
            };
            let changes = [change("lost", &before, &now), change("gained", &now, &before)];
            let changes: Vec<_> = changes.into_iter().flatten().collect();
            if !changes.is_empty() {
                return Some(format!("[{level}.variables] has {}", changes.join(" and ")));
            }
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
            if measured && goal(now) != goal(before) {
                let (before, now) = (goal(before), goal(now));
                return Some(format!("[{level}] was to {before} and is now to {now}"));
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
