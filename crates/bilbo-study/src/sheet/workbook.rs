//! Finding the data among the sheets of an .xlsx file.

use bilbo_text::Workbook;

use super::header::{self, MAX_TITLE_ROWS};
use super::{Sheet, rows};
use crate::definition::Definition;
use crate::error::{Error, excerpt};

fn fault(bilbo_text::Error { line, message, .. }: bilbo_text::Error) -> Error {
    line.map_or(Error::Invalid(message.clone()), |line| Error::at(line, message))
}

pub(super) fn first(bytes: &[u8]) -> Result<String, Error> {
    let mut book = Workbook::open(bytes).map_err(fault)?;
    let first = book.sheets().into_iter().find(|(_, is_visible)| *is_visible);
    let (name, _) = first.ok_or_else(|| Error::Invalid("the workbook has no sheet".into()))?;
    book.read(&name, |_, _| true, |_, _| true).map_err(fault)
}

/// Reads the sheet that has data, is visible and names most of the study's columns, in that order of
/// importance. Among equals it is the first.
pub(super) fn read(bytes: &[u8], definition: &Definition) -> Result<Sheet, Error> {
    let (mut book, mut sheets) = (Workbook::open(bytes).map_err(fault)?, Vec::new());
    for (name, is_visible) in book.sheets() {
        let start = book.top(&name, MAX_TITLE_ROWS + 1).map_err(fault)?;
        let header = header::find(&start, definition);
        let has_data = header.matches > definition.variables().count()
            && bilbo_text::records(&start, header.delimiter).nth(header.record + 1).is_some();
        sheets.push(((has_data, has_data && is_visible, header.matches), header, name));
    }
    sheets.sort_by_key(|(rank, ..)| std::cmp::Reverse(*rank));
    let empty = || Error::Invalid("the workbook has no sheet".into());
    let ((_, header, name), others) = sheets.split_first().ok_or_else(empty)?;
    let is_data = |row: u32, column: u32| {
        // Where whole lines of CSV were pasted into the first column, that column holds everything.
        let column = header.columns.get(column as usize);
        row as usize >= header.line
            && column.is_some_and(|own| own.1.is_some() || header.delimiter != b',')
    };
    // Only a header can tell the table from stray cells, so without one the limits apply to all.
    let is_read =
        |row, column| header.matches == 0 || (row as usize) < header.line || is_data(row, column);
    let text = book.read(name, is_read, is_data).map_err(fault);
    let name = excerpt(name);
    let mut sheet = text.and_then(|text| rows::read(&text, header, definition)).map_err(
        |error| match error {
            Error::At { line, message, .. } => {
                Error::at(line, format!("in the sheet `{name}`, {message}"))
            }
            other => other,
        },
    )?;
    for (.., other) in others.iter().filter(|((has_data, ..), ..)| *has_data) {
        let other = excerpt(other);
        sheet.notices.push(format!(
            "only the sheet `{name}` was read; to import `{other}` too, save it on its own"
        ));
    }
    Ok(sheet)
}
