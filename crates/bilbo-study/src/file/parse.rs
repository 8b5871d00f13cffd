//! From TOML text to a checked study file.

use std::path::Path;

use bilbo_core::MAX_DIMENSIONS;
use indexmap::IndexMap;
use toml::de::{DeTable, DeValue};

use super::evaluators::{self, MAX_OUTPUTS};
use super::texts::{Names, Reading};
use super::{
    Goal, MAX_BUDGET, ONE_OBJECTIVE, Source, StudyFile, cheap, conditions, levels, uncertain,
};
use crate::definition::{
    Bound, Constraint, Definition, Evaluator, Method, Objective, OtherFollower,
};
use crate::error::{Error, excerpt};
use crate::node::{Node, line_at};

pub(super) fn study(text: &str, reading: Reading, folder: &Path) -> Result<StudyFile, Error> {
    let table = DeTable::parse(text).map_err(|error| {
        let line = line_at(text, error.span().map_or(0, |span| span.start));
        let content = text.lines().nth(line - 1).unwrap_or_default();
        let advice = odd_character(content).or_else(|| backslash(content)).unwrap_or_default();
        Error::at(line, format!("{} in `{}`{advice}", error.message(), excerpt(content.trim())))
    })?;
    let table = DeValue::Table(table.into_inner());
    let root = Node::root(text, &table);
    let [
        budget,
        seed,
        method,
        tolerance,
        upper,
        lower,
        formulas,
        outputs,
        evaluators,
        uncertain,
        scenarios,
        cost_limit,
        target,
        gap,
    ] = root.fields([
        "budget",
        "seed",
        "method",
        "tolerance",
        "upper",
        "lower",
        "formulas",
        "outputs",
        "evaluators",
        "uncertain",
        "scenarios",
        "cost_limit",
        "target",
        "gap",
    ])?;

    let mut names = Names::new(reading);
    let leader = root.needs(upper, "an [upper] table")?;
    let upper = levels::leader(leader, &mut names)?;
    let uncertain = uncertain::parse(uncertain, scenarios, folder, &mut names)?;
    let (followers, worst_ties) = levels::followers(lower, &mut names)?;
    if let Some(node) = upper.robust().filter(|_| followers.is_empty()) {
        return Err(node.error("a robust constraint holds whatever a follower chooses, and there is no [lower]; list it under `constraints`"));
    }
    // The optimiser gives an absent follower one variable of its own.
    if followers.is_empty() && names.variables.len() == MAX_DIMENSIONS {
        let most = MAX_DIMENSIONS - 1;
        return Err(
            leader.error(format!("a study with no follower may have at most {most} variables"))
        );
    }
    formulas.map_or(Ok(()), |table| names.define(table))?;
    let listed = evaluators.map(|list| evaluators::listed(list, &mut names)).transpose()?;
    let hinted = outputs.map_or(Ok(Vec::new()), |table| table.entries())?;
    names.declare(listed.as_ref().map(|(evaluators, ..)| &evaluators[..]), &hinted);
    let is_random = |hints: &Node| {
        hints
            .entries()
            .iter()
            .flatten()
            .any(|own| own.name == "random" && own.flag().unwrap_or(true))
    };
    names.has_chance = !uncertain.is_empty() || hinted.iter().any(is_random);
    names.check_formulas()?;

    let (further, mut objectives) = (upper.further_goals(), Vec::new());
    if let Some(node) = target.or(gap).filter(|_| !further.is_empty()) {
        return Err(node.error(ONE_OBJECTIVE));
    }
    let (max_risk, upper) = (upper.max_risk, upper.level(&mut names)?);
    for (node, maximize) in further {
        objectives.push(Objective { text: names.objective(node)?, maximize });
    }
    let mut others = Vec::new();
    for draft in followers {
        others.push(OtherFollower { epsilon: draft.epsilon, level: draft.level(&mut names)? });
    }
    let all = Vec::from_iter([&upper].into_iter().chain(others.iter().map(|own| &own.level)));
    let conditions = conditions::conditions(&all, &uncertain, &mut names)?;
    let first = (!others.is_empty()).then(|| others.remove(0));
    let formulas = names.formulas()?;
    let versions = cheap::versions(&hinted, &names, listed.as_ref().map_or(&[], |own| &own.0))?;
    let (mut evaluators, mut commands) = match listed {
        Some((evaluators, commands, tables)) => {
            let is_used = |e: &Evaluator| {
                e.outputs
                    .iter()
                    .any(|name| names.used.contains(name) || versions.contains_key(name))
            };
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
            let own = |name: &String| {
                (Evaluator { outputs: vec![name.clone()], cost: 1.0, cheap: false }, None)
            };
            names.used.iter().map(own).unzip()
        }
    };
    cheap::arrange(&versions, &mut names, &mut evaluators, &mut commands);
    let definition = Definition {
        max_risk,
        versions,
        method: method.map_or(Ok(Method::BilboPlus), |node| {
            node.one_of(&[("bilbo-plus", Method::BilboPlus), ("bilbo", Method::Bilbo)])
        })?,
        seed: seed.map_or(Ok(0), |seed| seed.whole(0, i64::MAX as u64))?,
        tolerance: tolerance.map(|tolerance| tolerance.positive()).transpose()?,
        outputs: outputs.map_or(Ok(IndexMap::new()), |t| evaluators::hints(t, &evaluators))?,
        epsilon: first.as_ref().map_or(0.0, |first| first.epsilon),
        formulas,
        upper,
        lower: first.map(|first| first.level),
        others,
        worst_ties,
        evaluators,
        conditions,
        objectives,
        uncertain,
        was: conditions::earlier_values(&names)?,
    };
    let written = |text: &str| {
        // A bound on an output is known by its tidied text.
        let mut texts = names.constraint_texts.iter();
        names.line_of(
            texts
                .find(|own| {
                    Bound::parse(own).is_some_and(|own| Constraint::Bound(own).text() == text)
                })
                .map_or(text, |own| own),
        )
    };
    let notices = crate::units::check_known_formulas(&definition, written)?;
    if let Some(node) = method.filter(|_| definition.method == Method::Bilbo) {
        let refusal = definition.layout()?.description.require_papers_problem("bilbo");
        refusal.map_err(|error| node.error(error.to_string()))?;
    }
    let budget = root.needs(
        budget,
        "a `budget`, above the first table: the number of evaluations it may make",
    )?;
    Ok(StudyFile {
        budget: budget.whole(1, MAX_BUDGET as u64)? as usize,
        cost_limit: cost_limit.map(|own| own.positive()).transpose()?,
        goal: Goal {
            target: target.map(|own| own.number("a number", f64::is_finite)).transpose()?,
            gap: gap.map(|own| own.positive()).transpose()?,
        },
        notices: [notices, names.notices].concat(),
        definition,
        commands,
        constraint_texts: names.constraint_texts,
        folder: ".".into(),
        runs: "study.runs".into(),
        seed_override: None,
        doubt: None,
        source: Source::default(),
    })
}

/// In double quotes, TOML takes the backslashes of a pattern or a Windows path for escapes.
fn backslash(line: &str) -> Option<String> {
    let (_, quoted) = line.split_once('"')?;
    quoted.contains('\\').then(|| "; put text that has backslashes in single quotes".into())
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
