//! What is left to chance at the recommendation.

use bilbo_core::Spread;
use bilbo_report::{Axis, Chart, Page};

use crate::error::Error;
use crate::file::StudyFile;
use crate::study::{Interval, Status};
use crate::units::{Layout, Summed};

impl StudyFile {
    /// A row of headings, and then a row for each of the statistics in `status`.
    pub fn tabulate_statistics(&self, status: &Status) -> Vec<Vec<String>> {
        let row = |(text, &Interval { mean, low, high }): (&String, &Interval)| {
            let [mean, low, high] = super::words::told_apart([mean, low, high]);
            vec![text.clone(), mean, format!("{low} to {high}")]
        };
        let headings = ["Statistic", "Expected", "95% interval"].map(String::from).to_vec();
        [headings].into_iter().chain(status.statistics.iter().map(row)).collect()
    }
}

pub(super) fn section(
    page: Page,
    file: &StudyFile,
    layout: &Layout,
    status: &Status,
) -> Result<Page, Error> {
    if status.spreads.is_empty() {
        return Ok(page);
    }
    let rows = file.tabulate_statistics(status);
    let note = "With this choice, the result still differs from one case to the next. Each curve shows how often it stays \
        under a value. An interval in the table is the doubt about that figure, and not the spread of the cases.";
    let page = page.heading("What is left to chance").text(note);
    Ok(page
        .table(&Vec::from_iter(rows[0].iter().map(String::as_str)), &rows[1..])
        .charts(&charts(layout, status))?)
}

pub(super) fn charts(layout: &Layout, status: &Status) -> Vec<Chart> {
    let chart = |Spread { statistic, value, distribution, .. }: &Spread| {
        let Summed { text, argument, is_probability, limit, .. } = &layout.statistics[*statistic];
        let across =
            if *is_probability { format!("margin of {argument}") } else { argument.clone() };
        let curve =
            Vec::from_iter(distribution.iter().map(|(value, share)| (*value, 100.0 * share)));
        let mut chart = Chart::new(
            text,
            Axis::linear(&across),
            Axis::linear("% of cases under it").between(-2.0, 102.0),
        )
        .line("", 0, &curve);
        let is_a_value = !is_probability && !text.starts_with("std");
        for (label, colour, at) in
            [("the statistic", 2, is_a_value.then_some(value[0])), ("the limit", 1, *limit)]
        {
            chart = at
                .into_iter()
                .fold(chart, |chart, at| chart.line(label, colour, &[(at, 0.0), (at, 100.0)]));
        }
        chart
    };
    status.spreads.iter().map(chart).collect()
}
