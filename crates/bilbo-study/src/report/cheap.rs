//! Each cheap version against the real output.

use bilbo_report::{Axis, Chart, Marker, Page};

use crate::error::Error;
use crate::study::{CheapVersion, Status};

pub(super) fn section(page: Page, status: &Status) -> Result<Page, Error> {
    if status.cheap_versions.is_empty() {
        return Ok(page);
    }
    let note = "Each dot is a real result, against what the model of the cheap version gives there. A version is useful \
        if its dots lie near a line, whatever that line's slope.";
    let sentences = Vec::from_iter(status.cheap_versions.iter().map(CheapVersion::describe));
    Ok(page
        .heading("Cheap versions")
        .text(&sentences.join(" "))
        .text(note)
        .charts(&charts(status))?)
}

pub(super) fn charts(status: &Status) -> Vec<Chart> {
    let chart = |CheapVersion { output, approximates, pairs, .. }: &CheapVersion| {
        Chart::new(
            &format!("{approximates} against {output}"),
            Axis::linear(output),
            Axis::linear(approximates),
        )
        .points("", 0, Marker::Dot, pairs)
    };
    status.cheap_versions.iter().filter(|own| !own.pairs.is_empty()).map(chart).collect()
}
