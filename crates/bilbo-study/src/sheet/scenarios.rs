//! A sheet of scenarios. Its headings are not known beforehand, so the header is found by its shape.

use std::path::Path;

use bilbo_core::MAX_SCENARIOS;
use bilbo_text::{Readings, SEPARATORS, records, undecoded};
use csv::StringRecord;

use super::header::{Header, MAX_TITLE_ROWS};
use super::rows::{Numbers, check_shape, is_blank, percentage};
use crate::error::{Error, excerpt};
use crate::value::Value;

const MAX_MEGABYTES: u64 = 16;

/// Each heading with its values.
pub(crate) type Columns = Vec<(String, Vec<Value>)>;

pub(crate) fn is_weight(heading: &str) -> bool {
    heading.eq_ignore_ascii_case("weight")
}

pub(crate) fn read(path: &Path) -> Result<Columns, Error> {
    let bytes = bilbo_text::read_file(path, MAX_MEGABYTES).map_err(Error::io("read", path))?;
    super::first_as_text(&bytes)
        .and_then(|text| columns(&text))
        .map_err(|error| error.in_file(path))
}

fn is_number(cell: &str) -> bool {
    let Readings { point, comma } = Readings::of(percentage(cell).unwrap_or(cell));
    point.or(comma).is_some()
}

fn is_filled((_, row): &(usize, StringRecord)) -> bool {
    row.iter().any(|cell| !cell.trim().is_empty())
}

/// The first row of text that reaches as far as the rows below it. With one column, there is no delimiter to find.
fn header(text: &str) -> Option<Header> {
    let with = |(delimiter, least): (u8, usize)| {
        let reach = |row: &StringRecord| {
            Vec::from_iter(row)
                .iter()
                .rposition(|cell| !cell.trim().is_empty())
                .map_or(0, |last| last + 1)
        };
        let top = Vec::from_iter(records(text, delimiter).take(MAX_TITLE_ROWS));
        let mut reaches =
            Vec::from_iter(top.iter().filter(|own| is_filled(own)).map(|own| reach(&own.1)));
        reaches.sort_unstable();
        let usual = *reaches.get(reaches.len() / 2).filter(|own| **own >= least)?;
        let record = top
            .iter()
            .position(|(_, row)| reach(row) >= usual)
            .filter(|own| !top[*own].1.iter().any(is_number))?;
        let heading = |cell: &str| (cell.trim_start_matches('\u{feff}').trim().to_owned(), None);
        Some(Header {
            delimiter,
            record,
            line: top[record].0,
            columns: top[record].1.iter().map(heading).collect(),
            matches: 0,
        })
    };
    SEPARATORS.map(|own| (own, 2)).into_iter().chain([(b';', 1)]).find_map(with)
}

fn columns(text: &str) -> Result<Columns, Error> {
    let header =
        header(text).ok_or_else(|| Error::at(1, "no row of headings names the variables"))?;
    let is_repeat = |row: &StringRecord| {
        row.iter()
            .zip(&header.columns)
            .all(|(cell, own)| cell.trim_start_matches('\u{feff}').trim() == own.0)
    };
    let rows = records(text, header.delimiter)
        .skip(header.record + 1)
        .filter(|own| is_filled(own) && !is_repeat(&own.1));
    let mut rows = Vec::from_iter(rows.take(MAX_SCENARIOS + 2));
    // A row of units has no number, where the next has some.
    if matches!(&rows[..], [units, next, ..] if !units.1.iter().any(is_number) && next.1.iter().any(is_number) && !units.1.iter().all(|own| is_blank(own) || own.starts_with('#')))
    {
        rows.remove(0);
    }
    if let Some((line, _)) = rows.get(MAX_SCENARIOS) {
        return Err(Error::at(*line, format!("there may be at most {MAX_SCENARIOS} scenarios")));
    }
    let shortest = rows.iter().map(|own| own.1.len()).min().unwrap_or(0);
    for (line, row) in &rows {
        check_shape(row, &header, shortest)
            .map_err(|cause| Error::at(*line, format!("row {line} {cause}")))?;
    }
    let cells = |index: usize| {
        rows.iter().map(move |(line, row)| (*line, row.get(index).unwrap_or_default().trim()))
    };
    let named = Vec::from_iter(
        header.columns.iter().map(|own| &own.0).enumerate().filter(|own| !own.1.is_empty()),
    );
    let is_numeric = |(index, name): &&(usize, &String)| {
        is_weight(name) || 2 * cells(*index).filter(|own| is_number(own.1)).count() >= rows.len()
    };
    let numbers = Numbers::among(
        named.iter().filter(is_numeric).flat_map(|own| cells(own.0)).map(|own| own.1),
        header.delimiter,
    );
    let column = |own @ (index, name): &(usize, &String)| {
        let (is_numeric, flag) =
            (is_numeric(&own), |cell: &str| cell.to_lowercase().parse::<bool>().ok());
        let is_boolean = cells(*index).all(|own| flag(own.1).is_some());
        let value = |(line, cell): (usize, &str)| {
            let value = match undecoded(cell).or(undecoded(name)) {
                Some(cause) => Err(format!("cannot be read: {cause}")),
                None if cell.is_empty() => Err("is empty".into()),
                None if is_numeric => numbers.read(cell).and_then(|number| match number {
                    ..0.0 if is_weight(name) => Err("is below 0, so it is no weight".into()),
                    _ => Ok(Value::Real(number)),
                }),
                None => Ok(flag(cell)
                    .filter(|_| is_boolean)
                    .map_or_else(|| Value::Label(cell.into()), Value::Bool)),
            };
            value.map_err(|cause| {
                Error::at(
                    line,
                    format!(
                        "row {line}, column {} (`{}`): `{}` {cause}",
                        index + 1,
                        excerpt(name),
                        excerpt(cell)
                    ),
                )
            })
        };
        let values = cells(*index).map(value).collect::<Result<Vec<_>, _>>()?;
        // A program that wants a count may not take 3.0 for it.
        let whole = |value: &Value| {
            value
                .as_f64()
                .filter(|own| is_numeric && own.fract() == 0.0 && own.abs() < 1e15)
                .map(|own| Value::Integer(own as i64))
        };
        Ok((name.to_string(), values.iter().map(whole).collect::<Option<_>>().unwrap_or(values)))
    };
    named.iter().map(column).collect()
}
