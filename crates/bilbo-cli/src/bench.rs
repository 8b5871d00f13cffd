//! `problems` and `bench`.

use bilbo_bench::{Trial, TrialResult};
use bilbo_core::Stop;
use bilbo_problems::{Benchmark, Outputs, Resolution, catalogue, library};
use bilbo_report::significant;
use serde_json::json;

use crate::arguments::Bench;
use crate::failure::Failure;
use crate::terminal::{print, print_line, progress_bar, table};

pub fn problems() -> Result<(), Failure> {
    let mut rows =
        vec![["problem", "variables", "constraints", "grid", "about"].map(String::from).to_vec()];
    let published = library().iter().map(|own| (own.name.clone(), own.source.as_str()));
    for (name, about) in catalogue().into_iter().chain(published) {
        let problem = Benchmark::named(&name, Resolution::Default)?;
        let (space, functions) = (problem.description().space(), problem.description().functions());
        let variables = format!("{} + {}", space.upper().len(), space.lower().len());
        let grid = space.upper()[0]
            .levels()
            .map_or("continuous".into(), |levels| format!("{levels} an axis"));
        rows.push(vec![name, variables, (functions.len() - 2).to_string(), grid, about.into()]);
    }
    print(&table(&rows))
}

pub fn bench(options: &Bench) -> Result<(), Failure> {
    let unless_points =
        if options.continuous { Resolution::Continuous } else { Resolution::Default };
    let truth = Benchmark::named(
        &options.problem,
        options.points.map_or(unless_points, Resolution::Points),
    )?
    .truth();
    let mut trial = Trial::new(options.method, options.budget);
    // Only the JSON form shows the trace.
    trial.every = if options.json { options.every } else { options.budget };
    trial.search = options.search;
    trial.outputs = if options.raw { Outputs::Raw } else { Outputs::Standardised };
    let (bar, mut results) = (progress_bar(options.seeds * options.budget), Vec::new());
    for index in 0..options.seeds {
        trial.seed = options.first_seed.wrapping_add(index as u64);
        let result = trial
            .run(&truth, |queries| bar.set_position((index * options.budget + queries) as u64))?;
        let line = if options.json {
            as_json(options, trial.seed, &result)
        } else {
            as_text(trial.seed, &result)
        };
        bar.suspend(|| print_line(&line))?;
        results.push(result);
    }
    drop(bar);
    if options.json { Ok(()) } else { print_line(&summary(options, &results)) }
}

fn state(stop: Stop) -> &'static str {
    match stop {
        Stop::Converged => "converged",
        Stop::Infeasible => "infeasible",
        _ => "budget",
    }
}

fn as_json(options: &Bench, seed: u64, result: &TrialResult) -> String {
    let trace: Vec<_> = result
        .trace
        .iter()
        .map(|sample| json!({"queries": sample.queries, "regret": sample.regret}))
        .collect();
    let point = result.point.as_ref();
    json!({
        "problem": options.problem, "method": options.method.name(), "seed": seed, "queries": result.queries,
        "optimizer_seconds": result.optimizer_seconds, "state": state(result.stop),
        "x": point.map(|point| &point.x), "z": point.map(|point| &point.z), "trace": trace,
        "real": result.real.as_ref().map(|real| json!({"loss": real.loss, "value": real.value, "z": real.z})),
    })
    .to_string()
}

fn as_text(seed: u64, result: &TrialResult) -> String {
    let answer = result.point.as_ref().zip(result.regret()).map_or(
        "no recommendation".into(),
        |(point, regret)| {
            let loss =
                result.real.as_ref().map_or("no response".into(), |real| significant(real.loss, 3));
            let regret = significant(regret, 3);
            format!("regret {regret:<9} real loss {loss:<9} x {:.3?}  z {:.3?}", point.x, point.z)
        },
    );
    let early = if result.stop == Stop::Budget {
        String::new()
    } else {
        format!("  ({} after {} queries)", state(result.stop), result.queries)
    };
    format!("seed {seed:<4} {answer}{early}")
}

fn summary(options: &Bench, results: &[TrialResult]) -> String {
    let regrets: Vec<f64> = results.iter().filter_map(TrialResult::regret).collect();
    let (seconds, queries) = results
        .iter()
        .fold((0.0, 0), |(s, q), result| (s + result.optimizer_seconds, q + result.queries));
    let mean = if regrets.is_empty() {
        "none".into()
    } else {
        significant(regrets.iter().sum::<f64>() / regrets.len() as f64, 3)
    };
    let (exact, step) = (
        regrets.iter().filter(|regret| **regret == 0.0).count(),
        significant(1e3 * seconds / queries as f64, 3),
    );
    format!(
        "{} on {}: mean regret {mean}, regret 0 in {exact} of {} seeds, {step} ms a step",
        options.method.name(),
        options.problem,
        results.len()
    )
}
