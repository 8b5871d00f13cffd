//! What is left to chance at the recommendation.

use bilbo_core::Spread;
use bilbo_report::{Axis, Chart, Page, significant};

use crate::definition::{Distribution, Uncertain, Variable};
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

/// How chance draws each uncertain variable.
pub(super) fn distributions(uncertain: &Uncertain) -> Vec<String> {
    let (mut all, shown) = (Vec::new(), |own: f64| significant(own, 4));
    for distribution in &uncertain.distributions {
        let (count, text) = match (distribution, &uncertain.variables[all.len()].1) {
            (Distribution::Scenarios { rows, .. }, _) => {
                (rows[0].len(), format!("one of {} cases", rows.len()))
            }
            (Distribution::Normal { mean, sd }, Variable::Range { log: true, .. }) => {
                let mean = (mean + 0.5 * sd * sd).exp();
                (
                    1,
                    format!(
                        "lognormal with mean {} and sd {}",
                        shown(mean),
                        shown(mean * (sd * sd).exp_m1().sqrt())
                    ),
                )
            }
            (Distribution::Normal { mean, sd }, _) => {
                (1, format!("normal with mean {} and sd {}", shown(*mean), shown(*sd)))
            }
            (Distribution::Uniform, _) => (1, "uniform".into()),
        };
        for (_, variable) in &uncertain.variables[all.len()..][..count] {
            let range = variable.ends().map_or(String::new(), |(low, high)| {
                format!(", from {} to {}", shown(low), shown(high))
            });
            all.push(format!("{text}{range}"));
        }
    }
    all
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
            if *is_probability { format!("how far inside {argument}") } else { argument.clone() };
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
    let varies = |own: &&Spread| {
        own.shares.is_empty()
            || own.shares.iter().any(|own| *own > 0.0)
            || layout.description.entries().iter().any(|own| own.random)
    };
    status.spreads.iter().filter(varies).map(chart).collect()
}
