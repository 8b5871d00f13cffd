//! The sections that say how far to believe a study, and what its evaluations went on.

use bilbo_core::CrossCheck;
use bilbo_report::{Axis, Chart, Marker, Page, significant};

use super::shown;

use crate::error::Error;

use crate::study::{Optimiser, Spending, Status, Study};

const MAX_CHARTS: usize = 8;
const MAX_FAILURES: usize = 20;

struct ModelCheck {
    output: String,
    noise_sd: f64,
    /// Each measurement, with what the others predict for it.
    pairs: Vec<(f64, f64)>,
    /// The share of errors within 2 sds.
    covered: f64,
    complaint: Option<&'static str>,
}

pub(super) struct ModelChecks(Vec<ModelCheck>);

impl ModelChecks {
    pub(super) fn of(Optimiser { bilbo, layout, .. }: &mut Optimiser) -> Result<Self, Error> {
        let (beliefs, mut all) = (bilbo.beliefs()?, Vec::<ModelCheck>::new());
        for (output, reading) in &layout.outputs {
            let belief = beliefs.about(reading.quantity);
            let checks = belief.leave_one_out()?;
            let pairs = checks.iter().map(|check| [check.observed, check.predicted.mean]);
            all.push(ModelCheck {
                output: output.clone(),
                noise_sd: belief.noise_sd()?,
                pairs: pairs.map(|pair| pair.map(|value| reading.to_user(value)).into()).collect(),
                covered: CrossCheck::covered(&checks),
                complaint: CrossCheck::complaint(&checks),
            });
        }
        Ok(Self(all))
    }

    pub(super) fn section(&self, page: Page) -> Result<Page, Error> {
        if self.0.is_empty() {
            return Ok(page);
        }
        let row = |check: &ModelCheck| {
            let reading =
                check.complaint.unwrap_or(if check.pairs.len() < CrossCheck::ENOUGH_TO_JUDGE {
                    "too few measurements to judge"
                } else {
                    "fits"
                });
            let share = format!("{:.0}%", 100.0 * check.covered);
            vec![
                check.output.clone(),
                check.pairs.len().to_string(),
                significant(check.noise_sd, 2),
                share,
                reading.into(),
            ]
        };
        Ok(page
            .heading("Do the models fit?")
            .text("Each measurement is left out in turn and predicted from the rest, though only some where they crowd together. A sound model has about 95% of its errors within 2 sds.")
            .table(&["Output", "Checked", "Noise sd", "Within 2 sds", "Reading"], &self.0.iter().map(row).collect::<Vec<_>>())
            .charts(&self.charts())?)
    }

    pub(super) fn charts(&self) -> Vec<Chart> {
        let chart = |check: &ModelCheck| {
            let ends = [f64::min, f64::max]
                .map(|pick| check.pairs.iter().map(|pair| pair.0).reduce(pick).unwrap_or(0.0));
            Chart::new(
                &check.output,
                Axis::linear("measured"),
                Axis::linear("predicted from the others"),
            )
            .line("perfect prediction", 5, &ends.map(|end| (end, end)))
            .points("measurement", 0, Marker::Disc, &check.pairs)
        };
        self.0.iter().take(MAX_CHARTS).map(chart).collect()
    }
}

pub(super) fn spending(page: Page, study: &Study, status: &Status) -> Page {
    let row = |own: &Spending| {
        let counts =
            [own.evaluations - own.failed, own.failed, own.pending].map(|count| count.to_string());
        let cost = significant(own.cost, 6);
        [&[own.outputs.join(", ")], &counts[..], &[cost, own.describe_time()]].concat()
    };
    let rows: Vec<_> = status.evaluators.iter().map(row).collect();
    let page = page
        .heading("Where the evaluations went")
        .table(&["Evaluator of", "Worked", "Failed", "Pending", "Cost spent", "Time"], &rows);
    let changes = [
        (status.enqueued, "Evaluations enqueued and not yet asked"),
        (study.history.cancelled.len(), "Queries cancelled"),
        (study.history.retracted.len(), "Results retracted"),
    ];
    let changes = changes.into_iter().filter(|(count, _)| *count > 0);
    changes.fold(page, |page, (count, what)| page.text(&format!("{what}: {count}.")))
}

pub(super) fn failures(page: Page, study: &Study) -> Page {
    let (page, failures) = (page.heading("Failures"), study.history.failures().collect::<Vec<_>>());
    let latest =
        failures[failures.len().saturating_sub(MAX_FAILURES)..].iter().map(|(query, error)| {
            let point: Vec<String> = query
                .point
                .iter()
                .map(|(name, value)| format!("{name} = {}", shown(value)))
                .collect();
            vec![
                query.id.to_string(),
                query.outputs.join("\n"),
                point.join("\n"),
                error.to_string(),
            ]
        });
    let page = match failures.len() {
        0 => return page.text("No evaluation has failed."),
        count if count > MAX_FAILURES => page.text(&format!(
            "These are the last {MAX_FAILURES} of {count}. The journal has them all."
        )),
        _ => page,
    };
    page.table(&["Query", "Outputs", "Point", "Error"], &latest.collect::<Vec<_>>())
}
