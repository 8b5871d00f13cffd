//! From the rows under a header to observations.

use bilbo_text::{Readings, identify, records, undecoded};
use csv::StringRecord;

use super::Sheet;
use super::header::{self, Header};
use crate::definition::{Definition, Variable};
use crate::error::{Error, excerpt, near_miss};
use crate::value::{Observation, Point, Value, Values};

const MAX_ROWS: usize = 100_000;
/// What people and tools write for "not measured".
const BLANKS: [&str; 10] = ["", "na", "n/a", "#n/a", "nan", "null", "none", "-", "–", "—"];
/// False and true, as people write them and as spreadsheets do in the commonest languages.
const FLAGS: [&[&str]; 2] = [
    &["false", "no", "off", "n", "falsch", "faux", "falso", "onwaar"],
    &["true", "yes", "on", "y", "wahr", "vrai", "verdadero", "verdadeiro", "vero", "waar"],
];

struct Column<'a> {
    index: usize,
    name: &'a str,
    /// `None` for an output.
    variable: Option<&'a Variable>,
    /// It holds the standard errors of the output `name`.
    is_sd: bool,
}

pub(super) fn read(text: &str, header: &Header, definition: &Definition) -> Result<Sheet, Error> {
    let (columns, space) = (columns(header, definition)?, definition.space()?);
    let is_filled = |(_, row): &(usize, StringRecord)| {
        columns.iter().any(|own| row.get(own.index).is_some_and(|cell| !cell.trim().is_empty()))
    };
    let rows = || records(text, header.delimiter).skip(header.record + 1).filter(is_filled);
    let numeric = || {
        columns.iter().filter(|column| !matches!(column.variable, Some(Variable::Labels { .. })))
    };
    let (mut numbers, mut shortest) =
        (Numbers::among([].into_iter(), header.delimiter), usize::MAX);
    for (count, (line, row)) in rows().enumerate() {
        if count == MAX_ROWS {
            return Err(Error::at(line, format!("a sheet may have at most {MAX_ROWS} rows")));
        }
        shortest = shortest.min(row.len());
        numbers = numeric()
            .filter_map(|column| row.get(column.index))
            .fold(numbers, Numbers::having_seen);
    }
    let divisors = Vec::from_iter(columns.iter().map(|own| percent_divisor(own, rows(), numbers)));

    // A sheet with no column for a new variable is from before it was added.
    let mut earlier: Point = definition.was.clone();
    earlier.retain(|name, _| columns.iter().all(|own| own.name != name));
    let (mut observations, mut unmeasured, mut units) = (Vec::new(), 0, None);
    for (line, row) in rows() {
        let cell = |column: &Column| row.get(column.index).unwrap_or_default();
        let repeats_header = columns.iter().all(|column| {
            cell(column).trim_start_matches('\u{feff}') == header.columns[column.index].0
        });
        if repeats_header {
            continue;
        }
        if observations.is_empty() && units.is_none() && is_units(&columns, cell) {
            units = Some(line);
            continue;
        }
        check_shape(&row, header, shortest)
            .map_err(|cause| Error::at(line, format!("row {line} {cause}")))?;
        let (mut point, mut values, mut sds) = (earlier.clone(), Values::new(), Values::new());
        for (column, divisor) in columns.iter().zip(&divisors) {
            let (text, numbers) =
                (cell(column), Numbers { percent_divisor: divisor.unwrap_or(100.0), ..numbers });
            let read = match column.variable {
                Some(own)
                    if is_blank(text)
                        && definition.conditions.contains_key(column.name)
                        && variable_value(text, own, numbers).is_err() =>
                {
                    Ok(())
                }
                Some(variable) => variable_value(text, variable, numbers)
                    .map(|value| drop(point.insert(column.name.into(), value))),
                None if is_blank(text) => Ok(()),
                None if column.is_sd => numbers.read(text).and_then(|sd| {
                    // A column of errors is often filled down past rows that were not measured.
                    sds.extend(values.contains_key(column.name).then(|| (column.name.into(), sd)));
                    (sd >= 0.0)
                        .then_some(())
                        .ok_or_else(|| "is below 0, so it is no standard error".into())
                }),
                None => {
                    numbers.read(text).map(|value| _ = values.insert(column.name.into(), value))
                }
            };
            read.map_err(|cause| {
                let cause = undecoded(text).map_or(cause, |own| format!("cannot be read: {own}"));
                Error::at(
                    line,
                    format!(
                        "row {line}, column {} (`{}`): `{}` {cause}",
                        column.index + 1,
                        if column.is_sd {
                            header::sd_heading(column.name)
                        } else {
                            column.name.into()
                        },
                        excerpt(text.trim())
                    ),
                )
            })?;
        }
        definition.fill_inactive(&space, &mut point);
        if let Some(own) =
            columns.iter().find(|own| own.variable.is_some() && !point.contains_key(own.name))
        {
            let cause = format!(
                "row {line}, column {} (`{}`) is empty, though its `when` holds there",
                own.index + 1,
                own.name
            );
            return Err(Error::at(line, cause));
        }
        unmeasured += usize::from(values.is_empty());
        observations.push(Observation { point, values, sds });
    }

    let ignored = header
        .columns
        .iter()
        .filter(|(heading, meaning)| meaning.is_none() && !heading.trim().is_empty());
    let absent =
        || definition.output_names().filter(|name| columns.iter().all(|own| own.name != *name));
    let named = |(heading, _): &(String, _)| {
        let guess = near_miss(heading.trim(), absent().map(String::as_str));
        let guess = guess.map_or(String::new(), |guess| format!(" (did you mean `{guess}`?)"));
        format!("`{}`{guess}", excerpt(heading.trim()))
    };
    let ignored: Vec<String> = ignored.map(named).collect();
    let notices = [
        units.map(|line| format!("row {line} was taken for units, and passed over")),
        (!ignored.is_empty()).then(|| {
            format!("columns that name no variable or output were ignored: {}", ignored.join(", "))
        }),
        earlier.first().map(|(name, value)| {
            format!("no column is headed `{name}`, so each row has its earlier value, {value}")
        }),
        (unmeasured > 0)
            .then(|| format!("rows with no measured output were passed over: {unmeasured}")),
    ];
    let percentages = columns.iter().zip(divisors).map(|(column, divisor)| {
        divisor.map(|own| {
            format!("in `{}`, a percentage such as 12% was read as {}", column.name, 12.0 / own)
        })
    });
    Ok(Sheet { observations, notices: notices.into_iter().chain(percentages).flatten().collect() })
}

pub(super) fn is_blank(cell: &str) -> bool {
    BLANKS.contains(&cell.trim().to_lowercase().as_str())
}

/// The number before a cell's `%`, if it has one.
pub(super) fn percentage(cell: &str) -> Option<&str> {
    cell.trim().strip_suffix(['%', '％'])
}

/// What a column's percentages are divided by, if it has any. They are fractions, unless its variable's
/// bounds are themselves in percent.
fn percent_divisor(
    column: &Column,
    rows: impl Iterator<Item = (usize, StringRecord)>,
    numbers: Numbers,
) -> Option<f64> {
    let sizes = rows.filter_map(|(_, row)| numbers.read(percentage(row.get(column.index)?)?).ok());
    let largest = sizes.map(f64::abs).reduce(f64::max)?;
    let bound =
        column.variable.map_or(Some(0.0), |own| own.ends().map(|(min, max)| max.max(-min)))?;
    Some(if bound > 2.0 && largest <= 2.0 * bound { 1.0 } else { 100.0 })
}

/// Whether a row holds no value at all, not even one with a unit after it, such as `5 kg`.
fn is_units<'a>(columns: &[Column], cell: impl Fn(&Column) -> &'a str) -> bool {
    let numbers = Numbers { evidence: (true, false), comma_separated: true, percent_divisor: 1.0 };
    columns.iter().all(|column| {
        let text = cell(column).trim();
        let is_value =
            column.variable.is_some_and(|own| variable_value(text, own, numbers).is_ok());
        let unsigned = text.trim_start_matches(['-', '−', '+', '.']);
        // A spreadsheet's error, such as `#REF!`, stands where a value should.
        let is_error = text.len() > 1 && text.starts_with('#') || text.starts_with("Err:");
        let is_value = is_value || is_error || Readings::of(text).point.is_some();
        !is_value && (!unsigned.starts_with(|c: char| c.is_ascii_digit()) || text.starts_with("1/"))
    })
}

fn columns<'a>(header: &Header, definition: &'a Definition) -> Result<Vec<Column<'a>>, Error> {
    let (names, variables) =
        (header::names(definition), definition.variables().collect::<Vec<_>>());
    let complaint = |cause: String| Error::at(header.line, cause);
    let mut columns = Vec::new();
    let own = variables.iter().map(|(name, _)| name).chain(definition.output_names());
    let needed = variables.len() + definition.output_names().count();
    for (meaning, name) in own.chain(definition.output_names()).enumerate() {
        let is_sd = meaning >= needed;
        let variable = variables.get(meaning).map(|(_, variable)| variable);
        let found: Vec<usize> = (0..header.columns.len())
            .filter(|index| header.columns[*index].1 == Some(meaning))
            .collect();
        match found[..] {
            [index] => columns.push(Column { index, name, variable, is_sd }),
            [first, second, ..] => {
                return Err(complaint(format!(
                    "columns {} and {} are both headed `{}`",
                    first + 1,
                    second + 1,
                    names[meaning]
                )));
            }
            [] if variable.is_some() && !definition.was.contains_key(name) => {
                return Err(complaint(format!(
                    "no column is headed `{name}`; the header must name every variable"
                )));
            }
            [] => {}
        }
    }
    if columns.iter().all(|column| column.variable.is_some() || column.is_sd) {
        return Err(complaint(format!(
            "no column is headed with an output ({})",
            names[variables.len()..needed].join(", ")
        )));
    }
    Ok(columns)
}

/// Unquoted decimal commas shift every later cell, and an unclosed quote swallows later rows.
pub(super) fn check_shape(
    row: &StringRecord,
    header: &Header,
    shortest: usize,
) -> Result<(), &'static str> {
    let headed = header
        .columns
        .iter()
        .rposition(|(heading, _)| !heading.trim().is_empty())
        .map_or(0, |last| last + 1);
    // A surplus empty cell is innocent only as the trailing comma of every row.
    let stands_out = header.delimiter == b',' && row.len() > header.columns.len().max(shortest);
    if stands_out || row.iter().skip(header.columns.len()).any(|cell| !cell.trim().is_empty()) {
        return Err(
            "has more cells than the header; if its numbers have decimal commas, separate cells with semicolons",
        );
    }
    let row_like =
        |line: &str| line.bytes().filter(|byte| *byte == header.delimiter).count() + 1 >= headed;
    if row.iter().any(|cell| cell.lines().skip(1).any(row_like)) {
        return Err("opens a quote that runs on over other rows");
    }
    Ok(())
}

/// How the file writes numbers.
#[derive(Clone, Copy)]
pub(super) struct Numbers {
    /// Whether any cell can only have a decimal point, and whether any can only have a comma.
    evidence: (bool, bool),
    comma_separated: bool,
    percent_divisor: f64,
}

impl Numbers {
    pub(super) fn among<'a>(cells: impl Iterator<Item = &'a str>, delimiter: u8) -> Self {
        let blank = Self {
            evidence: (false, false),
            comma_separated: delimiter == b',',
            percent_divisor: 100.0,
        };
        cells.fold(blank, Self::having_seen)
    }

    fn having_seen(self, cell: &str) -> Self {
        let Readings { point, comma } = Readings::of(percentage(cell).unwrap_or(cell));
        let only = (point.is_some() && comma.is_none(), comma.is_some() && point.is_none());
        Self { evidence: (self.evidence.0 || only.0, self.evidence.1 || only.1), ..self }
    }

    pub(super) fn read(self, cell: &str) -> Result<f64, String> {
        match percentage(cell) {
            Some(number) => self.plain(number).map(|number| number / self.percent_divisor),
            None => self.plain(cell),
        }
    }

    fn plain(self, cell: &str) -> Result<f64, String> {
        match (Readings::of(cell), self.evidence) {
            (Readings { point: Some(point), comma: Some(comma) }, evidence) if point != comma => {
                match evidence {
                    (true, false) => Ok(point),
                    (false, true) => Ok(comma),
                    (false, false) if self.comma_separated && !cell.contains(',') => Ok(point),
                    _ => Err(format!(
                        "could mean {point} or {comma}; write it without a thousands separator, or with another decimal place"
                    )),
                }
            }
            (Readings { point, comma }, _) => {
                point.or(comma).ok_or_else(|| "is not a number".into())
            }
        }
    }
}

fn variable_value(cell: &str, variable: &Variable, numbers: Numbers) -> Result<Value, String> {
    if let Variable::Labels { values } = variable {
        // A spreadsheet turns a label such as 007 into the number 7.
        let as_number = || {
            let number = numbers.read(cell).ok()?;
            let mut same = (0..values.len()).filter(|index| values[*index].parse() == Ok(number));
            same.next().filter(|_| same.next().is_none())
        };
        let index = identify(cell, values.iter().map(String::as_str)).or_else(as_number);
        return index
            .map(|index| Value::Label(values[index].clone()))
            .ok_or_else(|| format!("is not one of {}", excerpt(&values.join(", "))));
    }
    let flag = FLAGS.iter().position(|words| words.contains(&cell.trim().to_lowercase().as_str()));
    let number = match flag {
        Some(flag) if variable.is_boolean() => flag as f64,
        _ if variable.is_boolean() => numbers
            .read(cell)
            .ok()
            .filter(|n| [0.0, 1.0].contains(n))
            .ok_or("is not true or false")?,
        _ => numbers.read(cell)?,
    };
    let value = variable.typed(&Value::Real(number));
    match variable.coordinate(&value) {
        Some(_) => Ok(value),
        None => Err("has no place on a logarithmic scale".into()),
    }
}
