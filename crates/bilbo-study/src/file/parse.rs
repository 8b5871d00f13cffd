//! From TOML text to a checked study file.

use std::time::Duration;

use bilbo_core::{MAX_CONSTRAINTS, MAX_DIMENSIONS};
use indexmap::IndexMap;
use toml::de::{DeTable, DeValue};

use super::node::{Node, line_at};
use super::{
    Command, Constraint, Definition, Evaluator, Level, MAX_BUDGET, Method, OutputHints, StudyFile,
    Variable,
};
use crate::error::{Error, excerpt, nearest};

const MAX_OUTPUTS: usize = 1024;

/// The names met so far, each with where it was first used.
#[derive(Default)]
struct Names<'a> {
    variables: IndexMap<String, Node<'a>>,
    /// The outputs that an objective or a constraint uses.
    used: IndexMap<String, Node<'a>>,
    constraints: usize,
}

pub(super) fn study(text: &str) -> Result<StudyFile, Error> {
    let table = DeTable::parse(text).map_err(|error| {
        let line = line_at(text, error.span().map_or(0, |span| span.start));
        let content = excerpt(text.lines().nth(line - 1).unwrap_or_default().trim());
        Error::at(line, format!("{} in `{content}`", error.message()))
    })?;
    let table = DeValue::Table(table.into_inner());
    let root = Node::root(text, &table);
    let [budget, seed, method, tolerance, upper, lower, outputs, evaluators] = root.fields([
        "budget",
        "seed",
        "method",
        "tolerance",
        "upper",
        "lower",
        "outputs",
        "evaluators",
    ])?;

    let mut names = Names::default();
    let upper = root.needs(upper, "an [upper] table")?;
    let upper = level(
        upper,
        upper.fields(["maximize", "minimize", "constraints", "variables"])?,
        &mut names,
    )?;
    let lower = root.needs(lower, "a [lower] table")?;
    let [fields @ .., epsilon] =
        lower.fields(["maximize", "minimize", "constraints", "variables", "epsilon"])?;
    let lower = level(lower, fields, &mut names)?;
    if let Some((name, node)) =
        names.used.iter().find(|(name, _)| names.variables.contains_key(*name))
    {
        return Err(node.error(format!("`{name}` is a variable, so it cannot be an output; have an evaluator return it under another name")));
    }
    let (evaluators, commands) = match evaluators {
        Some(list) => evaluator_list(list, &names)?,
        None => names
            .used
            .keys()
            .map(|name| (Evaluator { outputs: vec![name.clone()], cost: 1.0 }, None))
            .unzip(),
    };
    let definition = Definition {
        method: match method.map(|node| (node, node.text())) {
            None | Some((_, Ok("bilbo-plus"))) => Method::BilboPlus,
            Some((_, Ok("bilbo"))) => Method::Bilbo,
            Some((node, _)) => return Err(node.must_be("\"bilbo-plus\" or \"bilbo\"")),
        },
        seed: seed.map_or(Ok(0), |seed| seed.whole(0, i64::MAX as u64))?,
        tolerance: tolerance.map(|tolerance| tolerance.positive()).transpose()?,
        epsilon: epsilon.map_or(Ok(0.0), |epsilon| epsilon.non_negative())?,
        outputs: outputs.map_or(Ok(IndexMap::new()), |table| hints(table, &evaluators))?,
        upper,
        lower,
        evaluators,
    };
    let budget = root.needs(
        budget,
        "a `budget`, above the first table: the number of evaluations it may make",
    )?;
    let budget = budget.whole(1, MAX_BUDGET as u64)? as usize;
    Ok(StudyFile { budget, definition, commands, folder: ".".into(), seed_override: None })
}

/// Names appear in `NAME=VALUE`, in `{name}` and in constraints, so they cannot hold that punctuation.
fn checked_name(name: &str, node: Node) -> Result<String, Error> {
    let awkward = |c: char| c.is_control() || "={}<>≤≥".contains(c);
    if name.is_empty() || name.len() > 200 || name.trim() != name || name.contains(awkward) {
        let rule = "a name has 1 to 200 characters, none of = { } < >, and no space at either end";
        return Err(node.error(format!("`{}` cannot be a name: {rule}", excerpt(name))));
    }
    Ok(name.to_owned())
}

fn level<'a>(
    table: Node<'a>,
    fields: [Option<Node<'a>>; 4],
    names: &mut Names<'a>,
) -> Result<Level, Error> {
    let [maximize, minimize, constraints, variables] = fields;
    if let (Some(_), Some(second)) = (maximize, minimize) {
        return Err(second.error("a level has either `maximize` or `minimize`, not both"));
    }
    let goal = table.needs(maximize.or(minimize), "`maximize` or `minimize`, naming an output")?;
    let objective = checked_name(goal.text()?, goal)?;
    names.used.entry(objective.clone()).or_insert(goal);

    let mut level = Level {
        objective,
        maximize: maximize.is_some(),
        constraints: Vec::new(),
        variables: Vec::new(),
    };
    for node in
        constraints.map_or(Ok(Vec::new()), |list| list.items("a list such as [\"load <= 1\"]"))?
    {
        let constraint = Constraint::parse(node.text()?).map_err(|cause| node.error(cause))?;
        names.used.entry(checked_name(&constraint.output, node)?).or_insert(node);
        names.constraints += 1;
        if names.constraints > MAX_CONSTRAINTS {
            return Err(
                node.error(format!("a study may have at most {MAX_CONSTRAINTS} constraints"))
            );
        }
        level.constraints.push(constraint);
    }
    for node in variables.map_or(Ok(Vec::new()), |variables| variables.entries())? {
        let name = checked_name(node.name, node)?;
        if names.variables.insert(name.clone(), node).is_some() {
            return Err(node.error(format!("`{name}` is a variable of both levels")));
        }
        if names.variables.len() > MAX_DIMENSIONS {
            return Err(node.error(format!("a study may have at most {MAX_DIMENSIONS} variables")));
        }
        level.variables.push((name, Variable::parse(node)?));
    }
    if level.variables.is_empty() {
        return Err(table.error(format!("[{}.variables] needs at least one variable", table.name)));
    }
    Ok(level)
}

fn evaluator_list(
    list: Node,
    names: &Names,
) -> Result<(Vec<Evaluator>, Vec<Option<Command>>), Error> {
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
            if yielded.contains(&name) || names.variables.contains_key(&name) {
                return Err(
                    node.error(format!("`{name}` is already a variable or an evaluator's output"))
                );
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
    if let Some((name, node)) = names.used.iter().find(|(name, _)| !yielded.contains(name)) {
        let spare =
            yielded.iter().filter(|output| !names.used.contains_key(*output)).map(String::as_str);
        let guess = nearest(name, spare)
            .map_or(String::new(), |guess| format!("; did you mean `{guess}`?"));
        return Err(node.error(format!("no evaluator lists `{name}` among its outputs{guess}")));
    }
    let idle = evaluators
        .iter()
        .position(|evaluator| !evaluator.outputs.iter().any(|name| names.used.contains_key(name)));
    match idle {
        Some(index) => {
            Err(tables[index].error("no objective or constraint uses this evaluator's outputs"))
        }
        None => Ok((evaluators, commands)),
    }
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

fn hints(table: Node, evaluators: &[Evaluator]) -> Result<IndexMap<String, OutputHints>, Error> {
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
