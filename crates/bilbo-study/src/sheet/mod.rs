//! Observations as CSV, read the way people save them and written so that spreadsheets are safe.

mod header;
mod rows;
pub(crate) mod scenarios;
#[cfg(feature = "workbooks")]
mod workbook;

use crate::definition::Definition;
use crate::error::Error;
use crate::value::{Observation, Value};

pub(crate) struct Sheet {
    pub observations: Vec<Observation>,
    pub notices: Vec<String>,
}

/// Nothing marks a delimiter, but the column names are known. The one that finds most of them is right.
pub(crate) fn read(bytes: &[u8], definition: &Definition) -> Result<Sheet, Error> {
    #[cfg(feature = "workbooks")]
    if is_zipped(bytes) {
        return workbook::read(bytes, definition);
    }
    let text = first_as_text(bytes)?;
    let header = header::find(&text, definition);
    // A heading that cannot be decoded may be that of an output, whose values would then be passed over.
    let is_absent = |name: &String| {
        !name.is_ascii()
            && header
                .columns
                .iter()
                .all(|own| bilbo_text::identify(&own.0, [name.as_str()].into_iter()).is_none())
    };
    let is_in_doubt = header.matches == 0
        || header::names(definition).iter().filter(|name| !name.ends_with("_sd")).any(is_absent);
    match bilbo_text::undecoded(&text).filter(|_| is_in_doubt) {
        Some(cause) => {
            Err(Error::at(header.line, format!("{cause}, which Excel calls \"CSV UTF-8\"")))
        }
        None => rows::read(&text, &header, definition),
    }
}

fn is_zipped(bytes: &[u8]) -> bool {
    bytes.starts_with(b"PK\x03\x04")
}

/// The file's text or, for a workbook, that of its first visible sheet.
fn first_as_text(bytes: &[u8]) -> Result<String, Error> {
    #[cfg(feature = "workbooks")]
    if is_zipped(bytes) {
        return workbook::first(bytes);
    }
    match is_zipped(bytes) || bytes.starts_with(b"\xd0\xcf\x11\xe0") {
        true => Err(Error::Invalid(
            "this kind of workbook cannot be read; save the sheet as CSV".into(),
        )),
        false => Ok(bilbo_text::decode(bytes)),
    }
}

pub(crate) fn write(
    observations: &[Observation],
    definition: &Definition,
) -> Result<String, Error> {
    // What the study file has since dropped was paid for too.
    let mut variables: indexmap::IndexSet<&String> =
        definition.variables().map(|(name, _)| name).collect();
    variables.extend(observations.iter().flat_map(|observation| observation.point.keys()));
    let mut outputs: indexmap::IndexSet<&String> = definition.output_names().collect();
    outputs.extend(observations.iter().flat_map(|observation| observation.values.keys()));
    let mut writer = csv::Writer::from_writer(Vec::new());
    let has_sds = |output: &&String| observations.iter().any(|seen| seen.sds.contains_key(*output));
    let with_sds: Vec<&String> = outputs.iter().copied().filter(has_sds).collect();
    let header = variables.iter().chain(&outputs).map(|name| name.to_string());
    let header = header.chain(with_sds.iter().map(|output| header::sd_heading(output)));
    let header = header.map(|name| as_text(&name)).collect();
    let row = |observation: &Observation| -> Vec<String> {
        let point = variables.iter().map(|name| observation.point.get(*name).cloned());
        let values =
            outputs.iter().map(|name| observation.values.get(*name).copied().map(Value::Real));
        let sds = with_sds.iter().map(|name| observation.sds.get(*name).copied().map(Value::Real));
        let cell = |value| match value {
            Some(Value::Label(label)) => as_text(&label),
            other => other.map_or(String::new(), |number: Value| number.to_string()),
        };
        point.chain(values).chain(sds).map(cell).collect()
    };
    let failed = |error: &dyn std::fmt::Display| {
        Error::Invalid(format!("the sheet cannot be written: {error}"))
    };
    [header]
        .into_iter()
        .chain(observations.iter().map(row))
        .try_for_each(|row| writer.write_record(row))
        .map_err(|e| failed(&e))?;
    String::from_utf8(writer.into_inner().map_err(|e| failed(&e))?).map_err(|e| failed(&e))
}

/// A leading apostrophe stops a spreadsheet from running a cell as a formula.
fn as_text(text: &str) -> String {
    if text.trim_start().starts_with(['=', '+', '-', '@', '\'']) || text.starts_with(['\t', '\n']) {
        format!("'{text}")
    } else {
        text.to_owned()
    }
}
