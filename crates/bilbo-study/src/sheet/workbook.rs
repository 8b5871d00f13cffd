//! An .xlsx file, whose sheets are read as the CSV that they would be saved as.

use std::collections::BTreeMap;
use std::io::Cursor;

use calamine::{CellErrorType, DataRef, Reader, Xlsx};

use super::{Sheet, header, rows};
use crate::definition::Definition;
use crate::error::{Error, excerpt};

const MAX_MEGABYTES: u64 = 256;
/// Cells of one sheet, the empty ones between them included.
const MAX_CELLS: usize = 16 << 20;

fn unreadable(cause: impl std::fmt::Display) -> Error {
    Error::Invalid(format!(
        "this is no .xlsx workbook that can be read ({cause}); save the sheet as CSV"
    ))
}

/// The sheet that names most of the study's variables and outputs; the first, if several do.
pub(super) fn read(bytes: &[u8], definition: &Definition) -> Result<Sheet, Error> {
    let unpacked =
        zip::ZipArchive::new(Cursor::new(bytes)).map_err(unreadable)?.decompressed_size();
    if unpacked.is_some_and(|size| size > u128::from(MAX_MEGABYTES << 20)) {
        return Err(Error::Invalid(format!("a workbook may unpack to at most {MAX_MEGABYTES} MB")));
    }
    let (mut book, mut sheets) = (Xlsx::new(Cursor::new(bytes)).map_err(unreadable)?, Vec::new());
    let is_table = |own: &&calamine::Sheet| own.typ == calamine::SheetType::WorkSheet;
    let names: Vec<_> =
        book.sheets_metadata().iter().filter(is_table).map(|own| own.name.clone()).collect();
    for name in names {
        let text = as_csv(&mut book, &name)?;
        sheets.push((header::find(&text, definition), text, excerpt(&name)));
    }
    sheets.sort_by_key(|(header, ..)| std::cmp::Reverse(header.matches));
    let ((header, text, name), others) =
        sheets.split_first().ok_or_else(|| unreadable("it is empty"))?;
    let mut sheet = rows::read(text, header, definition).map_err(|error| match error {
        Error::At { line, message, .. } => {
            Error::at(line, format!("in the sheet `{name}`, {message}"))
        }
        other => other,
    })?;
    for (.., other) in
        others.iter().filter(|(own, ..)| own.matches > definition.variables().count())
    {
        sheet.notices.push(format!(
            "only the sheet `{name}` was read; to import `{other}` too, save it on its own"
        ));
    }
    Ok(sheet)
}

fn as_csv(book: &mut Xlsx<Cursor<&[u8]>>, name: &str) -> Result<String, Error> {
    let (mut reader, mut cells) =
        (book.worksheet_cells_reader(name).map_err(unreadable)?, BTreeMap::new());
    let (mut height, mut width, mut size) = (0, 0, 0);
    while let Some(cell) = reader.next_cell().map_err(unreadable)? {
        let text = match cell.get_value() {
            DataRef::Empty => continue,
            // With an exponent, no point can be taken for a thousands separator.
            DataRef::Float(number) if number.fract() != 0.0 => format!("{number:e}"),
            DataRef::Error(CellErrorType::NA) => "#N/A".into(),
            DataRef::DateTime(_) | DataRef::DateTimeIso(_) | DataRef::DurationIso(_) => {
                "a date or time".into()
            }
            other => calamine::Data::from(other.clone()).to_string(),
        };
        let (row, column) = cell.get_position();
        (height, width) = (height.max(row as usize + 1), width.max(column as usize + 1));
        size += text.len() as u64;
        if height.saturating_mul(width) > MAX_CELLS || size > MAX_MEGABYTES << 20 {
            let name = excerpt(name);
            return Err(Error::Invalid(format!(
                "the sheet `{name}` spans more than {MAX_CELLS} cells or {MAX_MEGABYTES} MB"
            )));
        }
        // On one line, a row keeps its number in messages.
        cells.insert((row as usize, column as usize), text.replace(['\n', '\r'], " "));
    }
    let mut writer = csv::Writer::from_writer(Vec::new());
    for row in 0..height {
        let cell = |column| cells.get(&(row, column)).map_or("", String::as_str);
        writer.write_record((0..width).map(cell)).map_err(unreadable)?;
    }
    String::from_utf8(writer.into_inner().map_err(unreadable)?).map_err(unreadable)
}
