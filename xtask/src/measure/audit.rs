//! The adaptive search against the exhaustive one, on states from real runs.

use anyhow::{Context, Result};
use bilbo_bench::{Method, Trial};
use bilbo_core::{Bilbo, Problem, Search, Step, Strategy};
use bilbo_problems::{Outputs, Resolution};
use bilbo_report::significant;

use crate::runs::{Runs, Subject};
use crate::tables::{mean_and_reach, print_heading, print_row, with_interval};

const QUERIES: usize = 200;
const SEEDS: u64 = 5;

/// At every tenth step, whether the adaptive pick is truly trusted, and how far its u_F falls short.
fn compare_picks(subject: &Subject, method: Method, seed: u64) -> Result<Vec<(bool, f64)>> {
    let mut problem = subject.truth().noisy(seed, Outputs::Standardised)?;
    let (description, settings) = (
        problem.description().clone(),
        method.settings(subject.benchmark.paper_setup()).with_seed(seed),
    );
    let make = |search| Bilbo::new(description.clone(), settings.clone().with_search(search));
    let (mut adaptive, mut told, mut picks) =
        (make(Search::Adaptive)?, make(Search::Exhaustive)?, Vec::new());
    let space = description.space();
    let zs: Vec<_> =
        (0..space.lower_size().unwrap_or(0)).map(|index| space.lower_at(index)).collect();
    for step in 1..=QUERIES {
        let state = adaptive.snapshot();
        let Step::Evaluate(query) = adaptive.ask(&[])? else { break };
        if let Some(pick) = adaptive.last_decision().filter(|_| step % 10 == 0) {
            let mut exact = told.clone();
            exact.restore(&state)?;
            let trusted = exact
                .trusted(&pick.query_point.x, &zs)?
                .iter()
                .any(|z| zs[*z] == pick.query_point.z);
            exact.ask(&[])?;
            picks.push((
                trusted,
                exact.last_decision().context("no exact pick")?.upper_bound - pick.upper_bound,
            ));
        }
        let values = problem.evaluate(&query).context("an evaluation failed")?;
        let values: Vec<_> =
            description.functions_of(query.evaluator).iter().copied().zip(values).collect();
        [&mut adaptive, &mut told]
            .into_iter()
            .try_for_each(|bilbo| bilbo.tell(&query.point, &values))?;
    }
    Ok(picks)
}

pub fn audit() -> Result<()> {
    let runs = Runs::open()?;
    print_heading(&[
        "problem",
        "method",
        "states",
        "truly trusted",
        "same u_F",
        "shortfall: mean, worst",
        "regret, adaptive",
        "regret, exhaustive",
    ]);
    for name in ["smd2", "smd6"] {
        let subject = Subject::new(name, Resolution::Points(13))?;
        for method in [Method::Bilbo, Method::BilboPlus] {
            let picks = (0..SEEDS)
                .map(|seed| compare_picks(&subject, method, seed))
                .collect::<Result<Vec<_>>>()?
                .concat();
            let shortfalls: Vec<f64> =
                picks.iter().map(|(_, shortfall)| shortfall.max(0.0)).collect();
            let share = |count: usize| format!("{:.0}%", 100.0 * count as f64 / picks.len() as f64);
            let regret = |search| {
                let mut trial = Trial::new(method, QUERIES);
                (trial.search, trial.every) = (search, QUERIES);
                anyhow::Ok(with_interval(
                    &runs.traces(&subject, &trial, SEEDS)?.regrets(QUERIES).context("no answer")?,
                ))
            };
            print_row(&[
                format!("`{name}`"),
                method.name().into(),
                picks.len().to_string(),
                share(picks.iter().filter(|(trusted, _)| *trusted).count()),
                share(shortfalls.iter().filter(|shortfall| **shortfall < 1e-6).count()),
                format!(
                    "{}, {}",
                    significant(mean_and_reach(&shortfalls).0, 2),
                    significant(shortfalls.iter().copied().fold(0.0, f64::max), 2)
                ),
                regret(Search::Adaptive)?,
                regret(Search::Exhaustive)?,
            ]);
        }
    }
    Ok(())
}
