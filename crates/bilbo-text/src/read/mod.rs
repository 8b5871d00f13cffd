//! Reading outputs from what a program printed or wrote. The text passes once, in blocks, and each
//! output has a finder that remembers only what it needs.

mod blocks;
mod json;
mod miss;
mod named;
mod pattern;
mod rows;
mod series;
mod table;

use std::io::{self, Read};

use blocks::Block;
pub use pattern::{FATAL, Pattern};
pub use series::{Tail, Take};
pub use table::Column;

use crate::error::Error;
use crate::quantity::Quantity;

/// How one output is found.
#[derive(Debug, Clone, Default, PartialEq)]
#[non_exhaustive]
pub struct Reader {
    /// What to look for.
    pub rule: Rule,
    /// Look only below the last line that matches this.
    pub after: Option<Pattern>,
    /// Which of a column's rows, or of a pattern's matches, is the output.
    pub take: Take,
    /// Take it only from the last of them.
    pub tail: Option<Tail>,
    /// Whether `4.7k` and `1Meg` are scaled, as in SPICE.
    pub suffixes: bool,
    /// Another name to look for, if the output is found by its name and that is not there.
    pub alias: Option<String>,
}

/// What an output is looked for by.
#[derive(Debug, Clone, Default, PartialEq)]
pub enum Rule {
    /// Its name, as in `name = value` or in JSON. A single output may be a bare number.
    #[default]
    Name,
    /// The first group of a regular expression.
    Pattern(Pattern),
    /// A path in JSON, such as `runs.-1.mass`.
    Key(String),
    /// A column of a table.
    Column(Column),
}

/// A value, and where it stood.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Found {
    /// It is finite.
    pub value: f64,
    /// Its standard error, if JSON gave one.
    pub sd: Option<f64>,
    /// The unit that followed it, or nothing.
    pub unit: String,
    /// Its line, for a person.
    pub place: String,
}

/// All that one text says.
#[derive(Debug)]
#[non_exhaustive]
pub struct Scan {
    /// Each output in turn, or why it is not there.
    pub outputs: Vec<Result<Found, Error>>,
    /// The last fatal message, unless it stands above one of the results.
    pub fatal: Option<Error>,
    /// The last few lines.
    pub last_words: String,
}

/// A place where an output stood, with its value or what is wrong with it.
#[derive(Clone)]
struct Sighting {
    line: usize,
    text: String,
    value: Result<Quantity, String>,
}

trait Finder {
    fn scan(&mut self, block: Block);
    fn finish(&mut self) -> Option<Sighting>;
}

/// The first that finds anything counts.
impl<F: Finder> Finder for Vec<F> {
    fn scan(&mut self, block: Block) {
        self.iter_mut().for_each(|own| own.scan(block));
    }

    fn finish(&mut self) -> Option<Sighting> {
        self.iter_mut().find_map(F::finish)
    }
}

impl Reader {
    fn finder<'a>(&'a self, name: &'a str, is_alone: bool) -> Box<dyn Finder + 'a> {
        match &self.rule {
            Rule::Name => {
                let names = [name].into_iter().chain(self.alias.as_deref());
                Box::new(Vec::from_iter(
                    names.map(|own| named::Named::new(own, self.suffixes, is_alone)),
                ))
            }
            Rule::Pattern(pattern) => Box::new(pattern::Matches::new(pattern, self)),
            Rule::Key(key) => Box::new(json::Json::at(key, self.suffixes)),
            Rule::Column(column) => Box::new(table::Table::new(column, self)),
        }
    }
}

/// Looks for each of `outputs` in `source`, which messages call its `title`, and for what it `fails_on`.
pub fn scan(
    source: impl Read,
    title: &str,
    outputs: &[(&str, &Reader)],
    fails_on: Option<&Pattern>,
) -> io::Result<Scan> {
    let is_alone = outputs.len() == 1;
    let start = |(name, reader)| Reader::finder(reader, name, is_alone);
    // One that waits for its `after` has no finder yet.
    let mut finders =
        Vec::from_iter(outputs.iter().map(|own| own.1.after.is_none().then(|| start(*own))));
    let mut fatal = None;
    let end = blocks::each(source, |block| {
        if let Some(at) = fails_on.and_then(|own| own.last_in(block)) {
            fatal = Some(block.sighting(at, Err(String::new())));
        }
        for (finder, output) in finders.iter_mut().zip(outputs) {
            let after = output.1.after.as_ref().and_then(|own| own.last_in(block));
            if after.is_some() {
                *finder = Some(start(*output));
            }
            finder.iter_mut().for_each(|own| own.scan(after.map_or(block, |at| block.below(at))));
        }
    })?;
    let mut results = Vec::new();
    for (finder, (name, reader)) in finders.iter_mut().zip(outputs) {
        let Some(Sighting { line, text, value }) = finder.as_mut().and_then(|own| own.finish())
        else {
            results.push(Err(miss::describe(name, reader, finder.is_some(), title, &end)));
            continue;
        };
        fatal = fatal.filter(|own| own.line >= line);
        let is_one = reader.take == Take::Last || value.is_err();
        let place = format!(
            "{}line {line} of {title}: `{text}`",
            if is_one { "" } else { "the values up to " }
        );
        results.push(match value {
            Ok(Quantity { value, sd, unit }) => Ok(Found { value, sd, unit, place }),
            Err(cause) => Err(Error::new(line, format!("`{name}` {cause}. See {place}"))),
        });
    }
    let fatal = fatal.map(|Sighting { line, text, .. }| {
        let cure =
            "If that is harmless, give the evaluator another `fails_on`, or `fails_on = \"\"`";
        Error::new(
            line,
            format!("it reported a failure in line {line} of {title}: `{text}`. {cure}"),
        )
    });
    let end = end[end.char_indices().nth_back(2000).map_or(0, |own| own.0)..].trim();
    let last_words = end[end.rmatch_indices('\n').nth(11).map_or(0, |own| own.0 + 1)..].into();
    Ok(Scan { outputs: results, fatal, last_words })
}
