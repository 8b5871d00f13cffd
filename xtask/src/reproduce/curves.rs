//! Regret curves, and the data behind them.

use bilbo_bench::{Method, Sample};
use bilbo_report::{Axis, Chart};

use crate::runs::Traces;
use crate::tables::mean_and_reach;

/// A logarithmic axis has no 0, so anything less is drawn here.
const FLOOR: f64 = 1e-4;

pub fn csv(problem: &str, results: &[(Method, Traces)]) -> String {
    let mut text = String::from("problem,method,seed,queries,regret,optimizer_seconds\n");
    for (method, traces) in results {
        for (seed, sample) in traces
            .0
            .iter()
            .enumerate()
            .flat_map(|(seed, trace)| trace.iter().map(move |sample| (seed, sample)))
        {
            let regret = sample.regret.map_or(String::new(), |regret| regret.to_string());
            text += &format!(
                "{problem},{},{seed},{},{regret},{:.4}\n",
                method.name(),
                sample.queries,
                sample.optimizer_seconds
            );
        }
    }
    text
}

pub fn against_queries(problem: &str, results: &[(Method, Traces)]) -> Chart {
    chart(problem, Axis::linear("queries"), results, |sample| sample.queries as f64)
}

pub fn against_time(problem: &str, results: &[(Method, Traces)]) -> Chart {
    chart(problem, Axis::log("seconds in the optimiser"), results, |sample| {
        sample.optimizer_seconds
    })
}

fn chart(
    title: &str,
    across: Axis,
    results: &[(Method, Traces)],
    position: impl Fn(&Sample) -> f64,
) -> Chart {
    let ticks = [
        (FLOOR, "≤ 1e-4"),
        (1e-3, "0.001"),
        (0.01, "0.01"),
        (0.1, "0.1"),
        (1.0, "1"),
        (10.0, "10"),
    ];
    let up = Axis::log("summed regret")
        .between(0.7 * FLOOR, 10.0)
        .with_ticks(ticks.map(|(at, text)| (at, text.into())).into());
    let mut chart = Chart::new(title, across, up);
    for (colour, (method, traces)) in results.iter().enumerate() {
        let longest = traces.0.iter().max_by_key(|trace| trace.len()).into_iter().flatten();
        let point = |queries: usize| {
            let (mean, reach) = mean_and_reach(&traces.regrets(queries)?);
            let positions: Vec<f64> = traces
                .0
                .iter()
                .flatten()
                .filter(|sample| sample.queries == queries)
                .map(&position)
                .collect();
            Some((mean_and_reach(&positions).0, mean, reach))
        };
        let points: Vec<_> = longest.filter_map(|sample| point(sample.queries)).collect();
        let band: Vec<_> = points
            .iter()
            .map(|(at, mean, reach)| (*at, (mean - reach).max(FLOOR), (mean + reach).max(FLOOR)))
            .collect();
        let line: Vec<_> = points.iter().map(|(at, mean, _)| (*at, mean.max(FLOOR))).collect();
        chart = chart.band("", colour, &band).line(method.name(), colour, &line);
    }
    chart
}
