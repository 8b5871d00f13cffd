//! How the answer has changed as the study went on.

use bilbo_core::Strategy;
use bilbo_report::{Axis, Chart, Marker, Page};

use crate::error::Error;
use crate::journal::Event;
use crate::study::{Optimiser, RealOutcome, Recommendation, Study};

const CHECKPOINTS: usize = 8;

pub(super) fn section(
    page: Page,
    study: &Study,
    optimiser: &Optimiser,
    answer: &Recommendation,
) -> Result<Page, Error> {
    let charts = charts(study, optimiser, answer)?;
    if charts.is_empty() {
        return Ok(page);
    }
    let mut note =
        "A line that has levelled off in a narrow band means that the answer has settled."
            .to_owned();
    if study.file.definition.lower.is_some() {
        note += " Single measurements can look better than the answer, because some are made at choices that the follower would not take.";
    }
    Ok(page.heading("Progress").text(&note).charts(&charts)?)
}

pub(super) fn charts(
    study: &Study,
    optimiser: &Optimiser,
    answer: &Recommendation,
) -> Result<Vec<Chart>, Error> {
    let (definition, count) = (&study.file.definition, study.history.receipts.len());
    if count == 0 {
        return Ok(Vec::new());
    }
    let mut expected = Vec::new();
    for moment in study.earlier_moments(CHECKPOINTS) {
        let earlier =
            study.fresh_optimiser(moment)?.bilbo.recommend()?.and_then(|found| found.outcome);
        expected
            .extend(earlier.map(|own| (moment as f64, RealOutcome::of(own, &optimiser.layout))));
    }
    expected.extend(answer.outcome.map(|outcome| (count as f64, outcome)));
    let measured = study.history.events().zip(1..).filter_map(|(event, number)| {
        let Event::Observed(seen) = event else { return None };
        let point = definition.to_unit(&seen.point).ok()?;
        Some((f64::from(number), optimiser.layout.objective_from(&point, seen)?))
    });
    let line: Vec<_> = expected.iter().map(|(at, e)| (*at, e.mean)).collect();
    let band: Vec<_> = expected.iter().map(|(at, e)| (*at, e.low, e.high)).collect();
    let chart = |title| {
        let across = Axis::linear("results recorded").between(0.0, 1.02 * count as f64);
        Chart::new(title, across, Axis::linear(&definition.upper.objective))
    };
    let mut charts = vec![
        chart("What the leader would get")
            .line("expected", 0, &line)
            .band("95% interval", 0, &band)
            .points("", 0, Marker::Disc, &line),
    ];
    let measured: Vec<_> = measured.collect();
    charts.extend(
        (!measured.is_empty())
            .then(|| chart("Each measurement").points("", 1, Marker::Dot, &measured)),
    );
    Ok(charts)
}
