//! How the answer has changed as the study went on.

use bilbo_report::{Axis, Chart, Marker, Page};

use crate::error::Error;
use crate::journal::Event;
use crate::study::{Optimiser, RealOutcome, Recommendation, Study};

/// The shares of the results at which the answer is worked out. Early ones are cheap, and there it changes most.
const MOMENTS: [f64; 5] = [0.08, 0.16, 0.3, 0.5, 0.75];

pub(super) fn section(
    page: Page,
    study: &Study,
    optimiser: &mut Optimiser,
    answer: &Recommendation,
) -> Result<Page, Error> {
    let charts = charts(study, optimiser, answer)?;
    if charts.is_empty() {
        return Ok(page);
    }
    let mut note =
        "A line that has levelled off in a narrow band means that the answer has settled. The earlier points are rough, and use what has since been learnt of the models' shape."
            .to_owned();
    if study.file.definition.lower.is_some() {
        note += " Single measurements can look better than the answer, because some are made at choices that the follower would not take.";
    }
    Ok(page.heading("Progress").text(&note).charts(&charts)?)
}

pub(super) fn charts(
    study: &Study,
    optimiser: &mut Optimiser,
    answer: &Recommendation,
) -> Result<Vec<Chart>, Error> {
    let (definition, count) = (&study.file.definition, study.history.receipts.len());
    if count == 0 {
        return Ok(Vec::new());
    }
    let mut expected = Vec::new();
    let (beliefs, point) = (optimiser.bilbo.beliefs()?.clone(), definition.to_unit(&answer.point)?);
    for moment in
        indexmap::IndexSet::<_>::from_iter(MOMENTS.map(|own| (own * count as f64) as usize))
    {
        let earlier =
            study.fresh_optimiser(moment)?.bilbo.outcome_in_hindsight(&beliefs, &point)?;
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
