//! The outputs that are cheap versions of others.

use bilbo_jobs::Command;
use indexmap::IndexMap;

use super::texts::{Names, checked_name};
use crate::definition::Evaluator;
use crate::error::{Error, excerpt, nearest};
use crate::node::Node;

/// The real output that each cheap one stands for, at the end of any chain of `approximates`.
pub(super) fn versions(
    hints: &[Node],
    names: &Names,
    listed: &[Evaluator],
) -> Result<IndexMap<String, String>, Error> {
    let mut said = IndexMap::new();
    for table in hints {
        if let Some(node) = table.entries()?.into_iter().find(|own| own.name == "approximates") {
            let name = checked_name(table.name, *table)?;
            if names.used.contains(&name) || names.is_known(&name) {
                return Err(node.error(format!("`{name}` cannot be a cheap version, since an objective, a constraint or a variable has that name; the answer is always about the real output")));
            }
            said.insert(name, (node.text()?, node));
        }
    }
    let real = |(name, &(mut other, node)): (&String, &(&str, Node))| {
        for _ in 0..said.len() {
            other = said.get(other).map_or(other, |own| own.0);
        }
        let cause = match other {
            _ if said.contains_key(other) => format!(
                "`approximates` goes round in a circle from `{name}`, and reaches no real output"
            ),
            _ if names.used.iter().any(|own| own == other) => {
                return Ok((name.clone(), other.to_owned()));
            }
            _ if listed.iter().flat_map(|own| &own.outputs).any(|own| own == other) => {
                format!("no objective or constraint uses `{other}`, so it needs no cheap version")
            }
            _ => format!(
                "`{}` is not an output; did you mean `{}`?",
                excerpt(other),
                nearest(other, names.used.iter().map(String::as_str)).unwrap_or_default()
            ),
        };
        Err(node.error(cause))
    };
    said.iter().map(real).collect()
}

/// Marks the evaluators of cheap versions alone, and gives one to each version that has none.
pub(super) fn arrange(
    versions: &IndexMap<String, String>,
    names: &mut Names,
    evaluators: &mut Vec<Evaluator>,
    commands: &mut Vec<Option<Command>>,
) {
    let has_commands = commands.iter().any(Option::is_some);
    for (name, real) in versions {
        let place = |name| evaluators.iter().position(|own| own.outputs.contains(name));
        let (Some(own), Some(other)) = (place(name), place(real)) else {
            evaluators.push(Evaluator { outputs: vec![name.clone()], cost: 0.0, cheap: true });
            commands.push(None);
            continue;
        };
        if evaluators[own].outputs.iter().any(|own| names.used.contains(own)) {
            continue;
        }
        evaluators[own].cheap = true;
        match &mut commands[own] {
            Some(command) => command.outputs[name].reader.alias = Some(real.clone()),
            // A run would wait for ever for an answer by hand that it can do without.
            None if has_commands => evaluators[own].cost = 0.0,
            None => {}
        }
        names.notices.extend((evaluators[own].cost >= evaluators[other].cost).then(|| {
            format!("`{name}` is never asked for, since its evaluator's `cost` is no less than that of `{real}`")
        }));
    }
}
