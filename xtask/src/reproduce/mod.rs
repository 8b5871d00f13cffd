//! The paper's whole evaluation.

mod curves;
mod panels;

use std::path::Path;
use std::time::Instant;

use anyhow::Result;
use bilbo_bench::{Method, Trial};
use bilbo_problems::Resolution;
use bilbo_report::{Chart, figure};

use crate::runs::{Runs, Subject, Traces};
use crate::shell;

/// Each of the paper's experiments, and its queries.
pub const EXPERIMENTS: [(&str, usize); 6] = [
    ("branin-goldstein", 150),
    ("smd2", 400),
    ("smd6", 400),
    ("smd12", 600),
    ("energy", 300),
    ("chemical", 300),
];

#[derive(clap::Args)]
pub struct Options {
    /// Two seeds and at most 150 queries
    #[arg(long)]
    quick: bool,
    /// Only this experiment, with its figures
    #[arg(long, value_name = "NAME", value_parser = EXPERIMENTS.map(|(name, _)| name))]
    only: Option<String>,
}

pub fn trial(method: Method, budget: usize) -> Trial {
    let mut trial = Trial::new(method, budget);
    trial.every = if budget <= 150 { 15 } else { 25 };
    trial
}

pub fn reproduce(options: &Options) -> Result<()> {
    let (runs, start, mut regrets) = (Runs::open()?, Instant::now(), Vec::new());
    let folder = Path::new(if options.quick { "results/quick" } else { "results/reproduction" });
    let save = |name: &str, charts: &[Chart], columns| {
        shell::write(&folder.join(format!("{name}.svg")), &figure(charts, columns)?)
    };
    for (name, budget) in EXPERIMENTS
        .into_iter()
        .filter(|(name, _)| options.only.as_ref().is_none_or(|only| only == name))
    {
        let (seeds, budget) = if options.quick { (2, budget.min(150)) } else { (5, budget) };
        let (subject, mut results) =
            (Subject::new(name, Resolution::Default)?, Vec::<(Method, Traces)>::new());
        for method in subject.methods() {
            eprintln!("[{:4} s] {} on {name}", start.elapsed().as_secs(), method.name());
            results.push((method, runs.traces(&subject, &trial(method, budget), seeds)?));
        }
        shell::write(&folder.join(format!("{name}.csv")), &curves::csv(name, &results))?;
        shell::write(
            &folder.join(format!("{name}-intervals.csv")),
            &curves::intervals(name, &results),
        )?;
        regrets.push(curves::against_queries(name, &results));
        match name {
            "branin-goldstein" => {
                save("time", &[curves::against_time(name, &results)], 1)?;
                save("branin", &panels::branin(subject.truth())?, 2)?;
                save("bilevel", &[panels::bilevel_against_single_level(subject.truth())?], 1)?;
                save("trusted-sets", &panels::trusted_sets(subject.truth())?, 2)?;
            }
            "energy" => save("energy", &panels::energy(subject.truth(), budget)?, 2)?,
            _ => {}
        }
    }
    save(
        &options.only.as_ref().map_or("regret".into(), |name| format!("regret-{name}")),
        &regrets,
        2,
    )?;
    println!(
        "The data and figures are in {}, after {} s.",
        folder.display(),
        start.elapsed().as_secs()
    );
    Ok(())
}
