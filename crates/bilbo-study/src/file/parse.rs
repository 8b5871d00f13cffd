//! From TOML text to a checked study file.

use bilbo_core::{MAX_CONSTRAINTS, MAX_DIMENSIONS};
use indexmap::IndexMap;
use toml::de::{DeTable, DeValue};

use super::evaluators::{self, MAX_OUTPUTS};
use super::node::{Node, line_at};
use super::texts::{Names, Reading, checked_name};
use super::{Definition, Evaluator, Level, MAX_BUDGET, Method, Source, StudyFile, Variable};
use crate::error::{Error, excerpt};

/// A level's table, before its texts are understood.
struct Draft<'a> {
    goal: Node<'a>,
    maximize: bool,
    constraints: Vec<Node<'a>>,
    variables: Vec<(String, Variable)>,
}

pub(super) fn study(text: &str, reading: Reading) -> Result<StudyFile, Error> {
    let table = DeTable::parse(text).map_err(|error| {
        let line = line_at(text, error.span().map_or(0, |span| span.start));
        let content = excerpt(text.lines().nth(line - 1).unwrap_or_default().trim());
        let odd = odd_character(text.lines().nth(line - 1).unwrap_or_default());
        Error::at(line, format!("{} in `{content}`{}", error.message(), odd.unwrap_or_default()))
    })?;
    let table = DeValue::Table(table.into_inner());
    let root = Node::root(text, &table);
    let [budget, seed, method, tolerance, upper, lower, formulas, outputs, evaluators] = root
        .fields([
            "budget",
            "seed",
            "method",
            "tolerance",
            "upper",
            "lower",
            "formulas",
            "outputs",
            "evaluators",
        ])?;

    let mut names = Names::new(reading);
    let leader = root.needs(upper, "an [upper] table")?;
    let fields = leader.fields(["maximize", "minimize", "constraints", "variables"])?;
    let (upper, mut epsilon) = (draft(leader, fields, &mut names)?, 0.0);
    let follower = |table| {
        let [fields @ .., own] =
            Node::fields(&table, ["maximize", "minimize", "constraints", "variables", "epsilon"])?;
        epsilon = own.map_or(Ok(0.0), |epsilon| epsilon.non_negative())?;
        draft(table, fields, &mut names)
    };
    let lower = lower.map(follower).transpose()?;
    // The optimiser gives an absent follower one variable of its own.
    if lower.is_none() && names.variables.len() == MAX_DIMENSIONS {
        let most = MAX_DIMENSIONS - 1;
        return Err(
            leader.error(format!("a study with no follower may have at most {most} variables"))
        );
    }
    formulas.map_or(Ok(()), |table| names.define(table))?;
    let listed = evaluators.map(|list| evaluators::listed(list, &names)).transpose()?;
    let hinted = outputs.map_or(Ok(Vec::new()), |table| table.entries())?;
    names.declare(listed.as_ref().map(|(evaluators, ..)| &evaluators[..]), &hinted);
    names.check_formulas()?;

    let (upper, lower) =
        (level(upper, &mut names)?, lower.map(|draft| level(draft, &mut names)).transpose()?);
    let formulas = names.formulas()?;
    let (evaluators, commands) = match listed {
        Some((evaluators, commands, tables)) => {
            let is_used = |e: &Evaluator| e.outputs.iter().any(|name| names.used.contains(name));
            if let Some(idle) = evaluators.iter().position(|evaluator| !is_used(evaluator)) {
                return Err(
                    tables[idle].error("no objective or constraint uses this evaluator's outputs")
                );
            }
            (evaluators, commands)
        }
        None if names.used.len() > MAX_OUTPUTS => {
            return Err(root.error(format!("a study may have at most {MAX_OUTPUTS} outputs")));
        }
        None => {
            let own = |name: &String| (Evaluator { outputs: vec![name.clone()], cost: 1.0 }, None);
            names.used.iter().map(own).unzip()
        }
    };
    let definition = Definition {
        method: match method.map(|node| (node, node.text())) {
            None | Some((_, Ok("bilbo-plus"))) => Method::BilboPlus,
            Some((_, Ok("bilbo"))) => Method::Bilbo,
            Some((node, _)) => return Err(node.must_be("\"bilbo-plus\" or \"bilbo\"")),
        },
        seed: seed.map_or(Ok(0), |seed| seed.whole(0, i64::MAX as u64))?,
        tolerance: tolerance.map(|tolerance| tolerance.positive()).transpose()?,
        outputs: outputs.map_or(Ok(IndexMap::new()), |t| evaluators::hints(t, &evaluators))?,
        epsilon,
        formulas,
        upper,
        lower,
        evaluators,
    };
    let budget = root.needs(
        budget,
        "a `budget`, above the first table: the number of evaluations it may make",
    )?;
    Ok(StudyFile {
        budget: budget.whole(1, MAX_BUDGET as u64)? as usize,
        notices: crate::units::vet(&definition, |text| names.line_of(text))?,
        definition,
        commands,
        folder: ".".into(),
        seed_override: None,
        doubt: None,
        source: Source::default(),
    })
}

/// Names a character that looks like part of TOML and is not, as pasted text often holds.
fn odd_character(line: &str) -> Option<String> {
    let name = |c: char| match c {
        '\u{a0}' | '\u{202f}' => Some(("a no-break space", "an ordinary one")),
        '\u{200b}'..='\u{200f}' | '\u{2060}' | '\u{feff}' | '\u{ad}' => {
            Some(("invisible", "nothing"))
        }
        '“' | '”' | '„' | '‘' | '’' => Some(("a curly quote", "a straight one")),
        '−' | '–' | '—' => Some(("a dash", "a hyphen")),
        _ => {
            (c.is_whitespace() && !c.is_ascii()).then_some(("an unusual space", "an ordinary one"))
        }
    };
    let (c, column, (what, plain)) =
        line.chars().zip(1..).find_map(|(c, i)| Some((c, i, name(c)?)))?;
    Some(format!(
        "; the character at column {column} is {what} (U+{:04X}): replace it with {plain}",
        u32::from(c)
    ))
}

fn draft<'a>(
    table: Node<'a>,
    fields: [Option<Node<'a>>; 4],
    names: &mut Names<'a>,
) -> Result<Draft<'a>, Error> {
    let [maximize, minimize, constraints, variables] = fields;
    if let (Some(_), Some(second)) = (maximize, minimize) {
        return Err(second.error("a level has either `maximize` or `minimize`, not both"));
    }
    let goal = "`maximize` or `minimize`, with an output or a formula";
    let mut draft = Draft {
        goal: table.needs(maximize.or(minimize), goal)?,
        maximize: maximize.is_some(),
        constraints: constraints
            .map_or(Ok(Vec::new()), |list| list.items("a list such as [\"load <= 1\"]"))?,
        variables: Vec::new(),
    };
    if let Some(node) = draft.constraints.get(MAX_CONSTRAINTS - names.constraints) {
        return Err(node.error(format!("a study may have at most {MAX_CONSTRAINTS} constraints")));
    }
    names.constraints += draft.constraints.len();
    for node in variables.map_or(Ok(Vec::new()), |variables| variables.entries())? {
        let name = checked_name(node.name, node)?;
        if names.variables.contains_key(&name) {
            return Err(node.error(format!("`{name}` is a variable of both levels")));
        }
        if names.variables.len() == MAX_DIMENSIONS {
            return Err(node.error(format!("a study may have at most {MAX_DIMENSIONS} variables")));
        }
        let variable = Variable::parse(node)?;
        names.variables.insert(name.clone(), variable.ends().is_some());
        draft.variables.push((name, variable));
    }
    if draft.variables.is_empty() {
        return Err(table.error(format!("[{}.variables] needs at least one variable", table.name)));
    }
    Ok(draft)
}

fn level<'a>(draft: Draft<'a>, names: &mut Names<'a>) -> Result<Level, Error> {
    let Draft { goal, maximize, constraints, variables } = draft;
    let objective = names.objective(goal)?;
    let constraints = constraints.into_iter().map(|node| names.constraint(node));
    Ok(Level {
        objective,
        maximize,
        constraints: constraints.collect::<Result<_, _>>()?,
        variables,
    })
}
