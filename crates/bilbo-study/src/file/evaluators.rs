//! The study file's evaluators, and its hints about their outputs.

use bilbo_jobs::Command;
use indexmap::IndexMap;

use super::command;
use super::texts::{Names, checked_name};
use crate::definition::{Evaluator, OutputHints};
use crate::error::{Error, excerpt, nearest};
use crate::node::Node;

pub(super) const MAX_OUTPUTS: usize = 1024;

pub(super) type Listed<'a> = (Vec<Evaluator>, Vec<Option<Command>>, Vec<Node<'a>>);

/// Each evaluator, how it is run, and its table.
pub(super) fn listed<'a>(list: Node<'a>, names: &mut Names) -> Result<Listed<'a>, Error> {
    let (mut evaluators, mut commands, mut yielded) =
        (Vec::new(), Vec::new(), Vec::<String>::new());
    let tables = list.items("a list of tables, each headed [[evaluators]]")?;
    for table in &tables {
        let [outputs, cost, running @ ..] = table.fields([
            "outputs",
            "cost",
            "command",
            "timeout",
            "templates",
            "copy",
            "keep",
            "read",
            "fails_on",
            "in_place",
            "slurm",
        ])?;
        let first = yielded.len();
        for node in
            table.needs(outputs, "`outputs`: what one run yields")?.items("a list of names")?
        {
            let name = checked_name(node.text()?, node)?;
            if yielded.contains(&name) || names.is_known(&name) {
                let taken = "a variable, a formula or an evaluator's output";
                return Err(node.error(format!("`{name}` is already {taken}")));
            }
            if yielded.len() == MAX_OUTPUTS {
                return Err(node.error(format!("a study may have at most {MAX_OUTPUTS} outputs")));
            }
            yielded.push(name);
        }
        commands.push(command::parse(running, &yielded[first..], names)?);
        evaluators.push(Evaluator {
            outputs: yielded[first..].to_vec(),
            cost: cost.map_or(Ok(1.0), |cost| cost.positive())?,
            cheap: false,
        });
    }
    Ok((evaluators, commands, tables))
}

pub(super) fn hints(
    table: Node,
    evaluators: &[Evaluator],
) -> Result<IndexMap<String, OutputHints>, Error> {
    let known = || evaluators.iter().flat_map(|evaluator| &evaluator.outputs).map(String::as_str);
    let entry = |node: Node| {
        if !known().any(|name| name == node.name) {
            let guess = nearest(node.name, known()).unwrap_or_default();
            return Err(node.error(format!(
                "`{}` is not an output; did you mean `{guess}`?",
                excerpt(node.name)
            )));
        }
        let [noise, scale, random, _] =
            node.fields(["noise", "scale", "random", "approximates"])?;
        let noise = noise.map(|noise| noise.non_negative()).transpose()?;
        let random = random.map_or(Ok(false), |own| own.flag())?;
        if random && noise == Some(0.0) {
            return Err(node.error("an output cannot be `random` with a `noise` of 0"));
        }
        Ok((
            node.name.to_owned(),
            OutputHints { noise, random, scale: scale.map(|scale| scale.positive()).transpose()? },
        ))
    };
    table.entries()?.into_iter().map(entry).collect()
}
