//! `bilbo-plus` against the other methods.

use anyhow::Result;
use bilbo_bench::{Method, Trial};
use bilbo_problems::{Outputs, Resolution};
use bilbo_report::significant;

use crate::reproduce;
use crate::runs::{Runs, Subject, Traces};
use crate::tables::{mean_and_reach, print_heading, print_row};

/// The paper's problems, the queries at which `bilbo-plus` should have solved each, and the seeds.
const PAPER: [(&str, usize, u64); 7] = [
    ("branin-goldstein", 75, 20),
    ("energy", 150, 5),
    ("energy-constrained", 150, 5),
    ("chemical", 150, 5),
    ("smd2", 200, 5),
    ("smd6", 200, 5),
    ("smd12", 300, 5),
];
const SMALL: [(&str, usize); 6] = [
    ("linear", 100),
    ("multimodal", 100),
    ("jump", 60),
    ("min-max", 100),
    ("penalty", 60),
    ("ridge", 120),
];

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub enum Table {
    /// The paper's problems
    Paper,
    /// The time of a step on them
    Steps,
    /// The same, with raw outputs and no noise level
    Raw,
    /// The small problems and the SMD suite
    Wider,
    /// SMD1 and SMD2 at 5 + 5 continuous variables
    Large,
}

fn final_only(method: Method, budget: usize) -> Trial {
    let mut trial = Trial::new(method, budget);
    trial.every = budget;
    trial
}

fn mean_regret(traces: &Traces, queries: usize) -> String {
    traces
        .regrets(queries)
        .map_or("no answer".into(), |regrets| significant(mean_and_reach(&regrets).0, 2))
}

/// A row of each method's cell, blank for those that do not apply.
fn print_methods(
    subject: &Subject,
    queries: String,
    methods: &[Method],
    cell: impl Fn(Method) -> Result<String>,
) -> Result<()> {
    let cells = methods.iter().map(|method| {
        if subject.methods().any(|m| m == *method) { cell(*method) } else { Ok(String::new()) }
    });
    print_row(
        &[vec![format!("`{}`", subject.name), queries], cells.collect::<Result<_>>()?].concat(),
    );
    Ok(())
}

fn print_methods_heading(methods: &[Method]) {
    print_heading(
        &["problem", "queries"]
            .into_iter()
            .chain(methods.iter().map(|method| method.name()))
            .collect::<Vec<_>>(),
    );
}

pub fn compare(only: Option<Table>) -> Result<()> {
    let (runs, wanted) = (Runs::open()?, |table| only.is_none_or(|only| only == table));
    if wanted(Table::Paper) {
        paper(&runs)?;
    }
    if wanted(Table::Steps) {
        step_times()?;
    }
    if wanted(Table::Raw) {
        print_methods_heading(&[Method::BilboPlus]);
        for (name, queries, seeds) in PAPER {
            let (subject, mut trial) = (
                Subject::new(name, Resolution::Default)?,
                final_only(Method::BilboPlus, queries * 3 / 2),
            );
            trial.outputs = Outputs::Raw;
            let cell =
                |_| Ok(mean_regret(&runs.untimed_traces(&subject, &trial, seeds)?, trial.budget));
            print_methods(&subject, trial.budget.to_string(), &[Method::BilboPlus], cell)?;
        }
    }
    let table = |problems: Vec<(String, usize)>, methods: &[Method], seeds| {
        print_methods_heading(methods);
        problems.into_iter().try_for_each(|(name, queries)| {
            let subject = Subject::new(&name, Resolution::Default)?;
            let cell = |method| {
                Ok(mean_regret(
                    &runs.untimed_traces(&subject, &final_only(method, queries), seeds)?,
                    queries,
                ))
            };
            print_methods(&subject, queries.to_string(), methods, cell)
        })
    };
    if wanted(Table::Wider) {
        let suite = (1..=12).map(|number| (format!("smd{number}-original"), 200));
        table(
            SMALL.map(|(name, queries)| (name.into(), queries)).into_iter().chain(suite).collect(),
            Method::ALL,
            3,
        )?;
    }
    if wanted(Table::Large) {
        table(
            [1, 2].map(|number| (format!("smd{number}-original-5x5"), 1000)).into(),
            &[Method::BilboPlus, Method::Nested],
            5,
        )?;
    }
    Ok(())
}

fn paper(runs: &Runs) -> Result<()> {
    print_methods_heading(Method::ALL);
    for (name, queries, seeds) in PAPER {
        let subject = Subject::new(name, Resolution::Default)?;
        let traces = |method| runs.traces(&subject, &reproduce::trial(method, 2 * queries), seeds);
        let cell = |method| {
            traces(method).map(|traces| {
                format!("{} / {}", mean_regret(&traces, queries), mean_regret(&traces, 2 * queries))
            })
        };
        print_methods(&subject, format!("{queries} / {}", 2 * queries), Method::ALL, cell)?;
    }
    Ok(())
}

/// Never from the cache: times compare only when they are taken side by side.
fn step_times() -> Result<()> {
    print_heading(&["problem", "bilbo-plus, ms a step", "bilbo, ms a step", "ratio"]);
    for (name, queries, _) in PAPER {
        let (subject, mut times) = (Subject::new(name, Resolution::Default)?, [0.0; 2]);
        let seeds =
            if subject.benchmark.description().space().size() > Some(100_000) { 1 } else { 5 };
        for seed in 0..seeds {
            for (time, method) in times.iter_mut().zip([Method::BilboPlus, Method::Bilbo]) {
                let mut trial = final_only(method, (2 * queries).min(300));
                trial.seed = seed;
                let result = trial.run(subject.truth(), |_| {})?;
                *time += 1e3 * result.optimizer_seconds / result.queries as f64 / seeds as f64;
            }
        }
        let cells = [times[0], times[1], times[0] / times[1]].map(|number| significant(number, 2));
        print_row(&[&[format!("`{name}`")], &cells[..]].concat());
    }
    Ok(())
}
