//! A variable's `when` and `was`.

use indexmap::IndexMap;

use super::texts::Names;
use crate::definition::{Level, Uncertain, When};
use crate::error::{Error, excerpt};
use crate::node::Node;
use crate::value::{Point, Value};

fn field<'a>(table: Node<'a>, key: &str) -> Option<Node<'a>> {
    table.entries().ok()?.into_iter().find(|node| node.name == key)
}

/// The value that each new variable had in the earlier data.
pub(super) fn earlier_values(names: &Names) -> Result<Point, Error> {
    let mut values = Point::new();
    for (name, (variable, table)) in &names.variables {
        let Some(node) = field(*table, "was") else { continue };
        let value = node.listed_value().map(|value| variable.typed(&value));
        let is_sound = |value: &Value| {
            variable.coordinate(value).is_some()
                && variable.is_boolean() == matches!(value, Value::Bool(_))
        };
        values.insert(
            name.clone(),
            value
                .filter(is_sound)
                .ok_or_else(|| node.must_be(&format!("a value that `{name}` could have had")))?,
        );
    }
    Ok(values)
}

/// Each variable's condition, after those of the variables that it rests on.
pub(super) fn conditions<'a>(
    levels: &[&Level],
    uncertain: &Uncertain,
    names: &mut Names<'a>,
) -> Result<IndexMap<String, When>, Error> {
    let mut waiting = IndexMap::<String, (When, Vec<String>, Node)>::new();
    for (level, number) in levels.iter().zip(0..) {
        for (name, variable) in &level.variables {
            let table = names.variables[name].1;
            let Some(node) = field(table, "when") else { continue };
            let uses = names.condition(node)?;
            let is_chosen = |used: &&String| {
                levels[0]
                    .names()
                    .chain(level.names())
                    .chain(uncertain.names().filter(|_| number > 0))
                    .any(|own| own == *used)
            };
            if let Some(later) = uses.iter().find(|used| !is_chosen(used)) {
                return Err(node.error(format!(
                    "`{name}` cannot depend on `{later}`, which is not chosen before it or with it"
                )));
            }
            // The list is sorted by now, so its first value is read from the file again.
            let first = field(table, "values")
                .and_then(|list| list.items("").ok()?.first()?.listed_value());
            let held = first.unwrap_or_else(|| {
                variable.typed(&Value::Real(variable.ends().unwrap_or_default().0))
            });
            waiting.insert(
                name.clone(),
                (When { condition: node.text()?.to_owned(), held }, uses, node),
            );
        }
    }
    let mut sorted = IndexMap::new();
    while !waiting.is_empty() {
        let awaited = |uses: &Vec<String>| uses.iter().find_map(|used| waiting.get_index_of(used));
        let mut path = vec![0];
        while let Some(next) = awaited(&waiting[path[path.len() - 1]].1) {
            if let Some(start) = path.iter().position(|own| *own == next) {
                let circle =
                    path[start..].iter().chain([&next]).filter_map(|own| waiting.get_index(*own));
                let circle = Vec::from_iter(circle.map(|(name, _)| format!("`{}`", excerpt(name))));
                return Err(waiting[next].2.error(format!(
                    "these conditions form a circle: {}",
                    circle.join(" depends on ")
                )));
            }
            path.push(next);
        }
        sorted.extend(
            waiting.shift_remove_index(path[path.len() - 1]).map(|(name, own)| (name, own.0)),
        );
    }
    Ok(sorted)
}
