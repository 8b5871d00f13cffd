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

/// The mean over the seeds, with its 95% Student-t interval.
pub fn intervals(problem: &str, results: &[(Method, Traces)]) -> String {
    let mut text = String::from("problem,method,queries,mean,low,high\n");
    for (method, traces) in results {
        for (queries, mean, reach) in means(traces) {
            text += &format!(
                "{problem},{},{queries},{mean},{},{}\n",
                method.name(),
                mean - reach,
                mean + reach
            );
        }
    }
    text
}

/// The queries, the mean regret and its interval's reach, wherever every seed has a recommendation.
fn means(traces: &Traces) -> impl Iterator<Item = (usize, f64, f64)> {
    let longest = traces.0.iter().max_by_key(|trace| trace.len()).into_iter().flatten();
    longest.filter_map(|&Sample { queries, .. }| {
        let (mean, reach) = mean_and_reach(&traces.regrets(queries)?);
        Some((queries, mean, reach))
    })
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
        let point = |(queries, mean, _): (usize, f64, f64)| {
            let samples = traces.0.iter().flatten().filter(|sample| sample.queries == queries);
            (mean_and_reach(&samples.map(&position).collect::<Vec<_>>()).0, mean.max(FLOOR))
        };
        // Five seeds' intervals reach below 0, and on this axis they would bury the lines.
        chart = chart.line(method.name(), colour, &means(traces).map(point).collect::<Vec<_>>());
    }
    chart
}
