//! How an evaluator is run: its command, the files that it needs, and where its outputs are.

use std::path::{Component, Path, PathBuf};
use std::time::Duration;

use bilbo_jobs::{Command, Input, Keep, Output, STREAM_FILES};
use bilbo_text::{Column, FATAL, Pattern, Rule, Tail, Take, braced};
use indexmap::IndexMap;

use super::texts::Names;
use crate::error::{Error, excerpt, nearest};
use crate::node::Node;

/// What a program is told beside the variables.
pub(crate) const BUILT_IN: [&str; 3] = ["id", "seed", "study"];

pub(super) fn parse(
    [command, timeout, templates, copy, keep, read, fails_on, in_place, slurm]: [Option<Node>; 9],
    outputs: &[String],
    names: &mut Names,
) -> Result<Option<Command>, Error> {
    let seconds = timeout
        .map(|node| node.number("a number of seconds above 0", |s| s > 0.0 && s < 1e9))
        .transpose()?;
    let Some(command) = command else {
        let stray =
            [templates, copy, keep, read, fails_on, in_place, slurm].into_iter().flatten().next();
        return stray.map_or(Ok(None), |node| {
            Err(node.error(format!("`{}` needs a `command`", node.name)))
        });
    };
    let mut readers: IndexMap<_, _> =
        outputs.iter().map(|name| (name.clone(), Output::default())).collect();
    let templates = templates.map(listed_templates).transpose()?;
    for node in read.map_or(Ok(Vec::new()), |table| table.entries())? {
        let guess = nearest(node.name, outputs.iter().map(String::as_str)).unwrap_or_default();
        let unknown = format!(
            "`{}` is not one of this evaluator's outputs; did you mean `{guess}`?",
            excerpt(node.name)
        );
        let own = readers.get_mut(node.name).ok_or_else(|| node.error(unknown))?;
        *own = reader(node)?;
        if templates.iter().flatten().any(|input| Some(&input.target) == own.file.as_ref()) {
            return Err(node.error("this file is a template, so what was written before the run could pass for its result"));
        }
    }
    let has_folder =
        templates.is_some() || copy.is_some() || readers.values().any(|own| own.file.is_some());
    let choices = [("failed", Keep::Failed), ("all", Keep::All), ("none", Keep::None)];
    let fails_on = match fails_on {
        Some(node) if node.text()?.is_empty() => None,
        Some(node) => Some(pattern(node, Pattern::new)?),
        None => Pattern::new(FATAL).ok(),
    };
    Ok(Some(Command {
        words: words(command, names)?,
        timeout: seconds.map(Duration::from_secs_f64),
        templates: templates.unwrap_or_default(),
        copies: copy.map_or(Ok(Vec::new()), listed_copies)?,
        keep: keep
            .map(|node| node.one_of(&choices))
            .transpose()?
            .or(has_folder.then_some(Keep::Failed)),
        in_place: in_place.map_or(Ok(false), |node| node.flag())?,
        slurm: slurm.map(sbatch_options).transpose()?,
        outputs: readers,
        fails_on,
    }))
}

fn sbatch_options(list: Node) -> Result<Vec<String>, Error> {
    const SHAPE: &str =
        "a list of options for sbatch, such as [\"--time=2:00:00\"], or [] for none";
    let option = |node: Node| {
        let text = node.value().ok_or_else(|| node.must_be(SHAPE))?.to_string();
        let is_two = text.starts_with('-')
            && text.split('=').next().is_some_and(|own| own.contains(' '))
            || text.starts_with('-') && text.contains(" --");
        match text {
_ if is_two || text.starts_with('#') => Err(node.error("give each option, with no `#SBATCH`, as an item of its own, such as \"--time=2:00:00\"")),
_ if bilbo_jobs::is_reserved(&text) => Err(node.error(format!("`{}` cannot be given, since each job's name, folder and output must be ours", excerpt(&text)))),
_ => Ok(text),
}
    };
    list.items(SHAPE)?.into_iter().map(option).collect()
}

/// `text` as a path that cannot lead out of a folder, if it is one.
fn inside(text: &str) -> Option<PathBuf> {
    let parts = Path::new(text).components().filter(|part| *part != Component::CurDir);
    let path: PathBuf = parts.collect();
    let is_plain = path.components().all(|part| matches!(part, Component::Normal(_)));
    (is_plain && !text.contains('\0')).then_some(path)
}

fn file_in_run(text: &str, node: Node) -> Result<PathBuf, Error> {
    inside(text).filter(|path| path.file_name().is_some()).ok_or_else(|| {
        node.error(format!(
            "`{}` must name a file inside the run's folder, with no `..`",
            excerpt(text)
        ))
    })
}

fn listed_templates(table: Node) -> Result<Vec<Input>, Error> {
    const SHAPE: &str =
        "a table such as { \"amp.cir\" = \"amp.cir.in\" }, with both names in quotes";
    let mut inputs = Vec::<Input>::new();
    for node in table.entries().map_err(|_| table.must_be(SHAPE))? {
        let (source, target) =
            (node.text().map_err(|_| table.must_be(SHAPE))?, file_in_run(node.name, node)?);
        let taken = inputs.iter().map(|own| &*own.target).chain(STREAM_FILES.map(Path::new));
        if taken.into_iter().any(|own| own.starts_with(&target) || target.starts_with(own)) {
            return Err(node
                .error(format!("`{}` is already written by something else", excerpt(node.name))));
        }
        inputs.push(Input { source: source.into(), target, line: node.line() });
    }
    Ok(inputs)
}

/// What lies outside the study's folder arrives under its last name.
fn listed_copies(list: Node) -> Result<Vec<Input>, Error> {
    const SHAPE: &str = "a list of files and folders, such as [\"models.lib\", \"mesh/\"]";
    let input = |node: Node| {
        let source =
            node.text().ok().filter(|text| !text.is_empty()).ok_or_else(|| node.must_be(SHAPE))?;
        let target = inside(source).or_else(|| Some(Path::new(source).file_name()?.into()));
        Ok(Input {
            source: source.into(),
            target: target.ok_or_else(|| node.must_be(SHAPE))?,
            line: node.line(),
        })
    };
    list.items(SHAPE)?.into_iter().map(input).collect()
}

fn pattern(
    node: Node,
    new: fn(&str) -> Result<Pattern, bilbo_text::Error>,
) -> Result<Pattern, Error> {
    new(node.text()?).map_err(|cause| node.error(format!("this pattern cannot be used: {cause}")))
}

fn tail(node: Node) -> Result<Tail, Error> {
    let percent =
        node.text().ok().and_then(|text| text.strip_suffix('%')?.trim().parse::<f64>().ok());
    let share =
        percent.filter(|own| *own > 0.0 && *own <= 100.0).map(|own| Tail::Share(own / 100.0));
    let count = node.whole(1, u32::MAX.into()).ok().map(|own| Tail::Count(own as usize));
    share.or(count).ok_or_else(|| node.must_be("a number of rows, or a share such as \"50%\""))
}

fn reader(table: Node) -> Result<Output, Error> {
    let [file, text, key, column, take, last, after, suffixes] =
        table.fields(["file", "pattern", "key", "column", "take", "tail", "after", "suffixes"])?;
    if let Some(second) = [text, key, column].into_iter().flatten().nth(1) {
        return Err(second.error("give only one of `pattern`, `key` and `column`"));
    }
    if let (Some(node), None) = (take.or(last), text.or(column)) {
        return Err(node.error(format!("`{}` needs a `column` or a `pattern`", node.name)));
    }
    let takes = [
        ("last", Take::Last),
        ("first", Take::First),
        ("max", Take::Max),
        ("min", Take::Min),
        ("maxabs", Take::MaxAbs),
        ("mean", Take::Mean),
    ];
    let mut own = Output {
        file: file.map(|node| file_in_run(node.text()?, node)).transpose()?,
        ..Output::default()
    };
    own.reader.rule = match (text, key, column) {
        (Some(node), ..) => Rule::Pattern(pattern(node, Pattern::of_number)?),
        (_, Some(node), _) => Rule::Key(node.text()?.to_owned()),
        (.., Some(node)) => Rule::Column(match (node.text(), node.whole(1, 1 << 20)) {
            (Ok(heading), _) => Column::Heading(heading.to_owned()),
            (_, Ok(position)) => Column::Position(position as usize),
            _ => return Err(node.must_be("a heading in quotes, or a position from 1")),
        }),
        _ => Rule::Name,
    };
    own.reader.take = take.map_or(Ok(Take::Last), |node| node.one_of(&takes))?;
    own.reader.tail = last.map(tail).transpose()?;
    own.reader.after = after.map(|node| pattern(node, Pattern::new)).transpose()?;
    own.reader.suffixes = suffixes.map_or(Ok(false), |node| node.one_of(&[("spice", true)]))?;
    Ok(own)
}

fn words(command: Node, names: &mut Names) -> Result<Vec<String>, Error> {
    const SHAPE: &str = "a list of words, such as [\"python3\", \"model.py\"]; no shell splits it";
    let mut words = Vec::new();
    for node in command.items(SHAPE)? {
        let word = node.value().ok_or_else(|| node.must_be(SHAPE))?.to_string();
        for name in braced(&word).filter(|name| (1..200).contains(&name.len())) {
            let known = || names.variables.keys().map(String::as_str).chain(BUILT_IN);
            let slips = |own: &&str| {
                strsim::damerau_levenshtein(&name.trim().to_lowercase(), &own.to_lowercase())
            };
            let guess = known()
                .min_by_key(slips)
                .filter(|own| slips(own) <= usize::from(name.len().max(own.len()) > 1));
            let Some(guess) = guess.filter(|_| !names.is_known(name) && !BUILT_IN.contains(&name))
            else {
                continue;
            };
            let message = format!("`{{{name}}}` names no variable; did you mean `{{{guess}}}`?");
            // Braces also appear in inline scripts, so only a near miss in a lone word is surely a slip.
            if name.len() >= 3
                && !word.contains(char::is_whitespace)
                && names.variables.contains_key(guess)
                && name != "print"
            {
                return Err(node.error(message));
            }
            names.notices.push(format!("line {}: {message} It is passed on as it is", node.line()));
        }
        words.push(word);
    }
    if words.first().is_none_or(String::is_empty) { Err(command.must_be(SHAPE)) } else { Ok(words) }
}
