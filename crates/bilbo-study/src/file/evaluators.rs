//! The study file's evaluators, and its hints about their outputs.

use std::time::Duration;

use indexmap::IndexMap;

use super::Command;
use super::texts::{Names, checked_name};
use crate::definition::{Evaluator, OutputHints};
use crate::error::{Error, excerpt, nearest};
use crate::node::Node;

pub(super) const MAX_OUTPUTS: usize = 1024;

pub(super) type Listed<'a> = (Vec<Evaluator>, Vec<Option<Command>>, Vec<Node<'a>>);

/// Each evaluator, how it is run, and its table.
pub(super) fn listed<'a>(list: Node<'a>, names: &Names) -> Result<Listed<'a>, Error> {
    let (mut evaluators, mut commands, mut yielded) =
        (Vec::new(), Vec::new(), Vec::<String>::new());
    let tables = list.items("a list of tables, each headed [[evaluators]]")?;
    for table in &tables {
        let [command, outputs, timeout, cost] =
            table.fields(["command", "outputs", "timeout", "cost"])?;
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
        let seconds = timeout
            .map(|node| node.number("a number of seconds above 0", |s| s > 0.0 && s < 1e9))
            .transpose()?;
        let words = command.map(|command| words(command, names)).transpose()?;
        commands.push(
            words.map(|words| Command { words, timeout: seconds.map(Duration::from_secs_f64) }),
        );
        evaluators.push(Evaluator {
            outputs: yielded[first..].to_vec(),
            cost: cost.map_or(Ok(1.0), |cost| cost.positive())?,
        });
    }
    Ok((evaluators, commands, tables))
}

fn words(command: Node, names: &Names) -> Result<Vec<String>, Error> {
    const SHAPE: &str = "a list of words, such as [\"python3\", \"model.py\"]; no shell splits it";
    let mut words = Vec::new();
    for node in command.items(SHAPE)? {
        let word = node.value().ok_or_else(|| node.must_be(SHAPE))?.to_string();
        // Braces also appear in inline scripts, so only a near miss in a lone word is taken for a slip.
        let braced = word.split('{').skip(1).filter_map(|rest| Some(rest.split_once('}')?.0));
        for name in braced
            .filter(|name| (3..200).contains(&name.len()) && !names.variables.contains_key(*name))
        {
            let guess =
                nearest(name, names.variables.keys().map(String::as_str)).unwrap_or_default();
            if !word.contains(char::is_whitespace)
                && strsim::damerau_levenshtein(&name.to_lowercase(), &guess.to_lowercase()) <= 1
            {
                return Err(node.error(format!(
                    "`{{{name}}}` names no variable; did you mean `{{{guess}}}`?"
                )));
            }
        }
        words.push(word);
    }
    if words.first().is_none_or(String::is_empty) { Err(command.must_be(SHAPE)) } else { Ok(words) }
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
        let [noise, scale] = node.fields(["noise", "scale"])?;
        let noise = noise.map(|noise| noise.non_negative()).transpose()?;
        Ok((
            node.name.to_owned(),
            OutputHints { noise, scale: scale.map(|scale| scale.positive()).transpose()? },
        ))
    };
    table.entries()?.into_iter().map(entry).collect()
}
