//! How often `infeasible` and `converged` are right, on problems drawn from a GP prior.

use anyhow::Result;
use bilbo_bench::{Method, Trial, TrialResult};
use bilbo_core::{Settings, Stop};
use bilbo_problems::{GpDraw, Outputs, Truth};

use crate::tables::{print_heading, print_row};

const BUDGET: usize = 400;

/// Draws with one to three constraints, in turn at either level or both, on 2 or 3 variables.
fn draws(constraint_mean: f64) -> impl Iterator<Item = (u64, Result<Truth>)> {
    (0..).map(move |seed| {
        let mut draw = GpDraw::new(seed);
        (draw.constraints, draw.constraint_mean) =
            ([(1, 1), (0, 1), (1, 0), (1, 2)][seed as usize % 4], constraint_mean);
        if seed % 3 == 2 {
            (draw.variables, draw.points, draw.length_scale) = ((1, 2), 8, 0.5);
        }
        (seed, draw.benchmark().map(|problem| problem.truth()).map_err(Into::into))
    })
}

/// Runs on the first `count` draws that are `wanted`.
fn results(
    constraint_mean: f64,
    count: usize,
    wanted: fn(&Truth) -> bool,
    outputs: Outputs,
    tolerance: Option<f64>,
) -> Result<Vec<TrialResult>> {
    let run = |(seed, truth): (u64, Result<Truth>)| {
        let (mut trial, mut settings) = (Trial::new(Method::BilboPlus, BUDGET), Settings::plus());
        settings.tolerance = tolerance;
        (trial.seed, trial.every, trial.outputs, trial.settings) =
            (seed, BUDGET, outputs, Some(settings));
        Ok(trial.run(&truth?, |_| {})?)
    };
    draws(constraint_mean)
        .filter(|(_, truth)| truth.as_ref().map_or(true, wanted))
        .take(count)
        .map(run)
        .collect()
}

pub fn verdicts() -> Result<()> {
    let feasible = |truth: &Truth| truth.optimum().is_some();
    let stopped =
        |results: &[TrialResult], stop| results.iter().filter(|result| result.stop == stop).count();
    print_heading(&["outputs", "problems", "verdict", "given", "right"]);
    for (outputs, label) in [(Outputs::Standardised, "standardised"), (Outputs::Raw, "raw")] {
        let wrongly = stopped(&results(0.0, 50, feasible, outputs, None)?, Stop::Infeasible);
        print_row(&[label, "50 feasible", "`infeasible`", &wrongly.to_string(), ""]);
        let rightly = stopped(
            &results(-4.0, 10, |truth| truth.optimum().is_none(), outputs, None)?,
            Stop::Infeasible,
        )
        .to_string();
        print_row(&[label, "10 infeasible", "`infeasible`", &rightly, &rightly]);
        for tolerance in [0.05, 0.2] {
            let all = results(0.0, 100, feasible, outputs, Some(tolerance))?;
            let within = all.iter().filter(|result| {
                result.stop == Stop::Converged
                    && result.regret().is_some_and(|regret| regret <= tolerance)
            });
            let verdict = format!("`converged` within {tolerance}");
            print_row(&[
                label,
                "100 feasible",
                &verdict,
                &stopped(&all, Stop::Converged).to_string(),
                &within.count().to_string(),
            ]);
        }
    }
    Ok(())
}
