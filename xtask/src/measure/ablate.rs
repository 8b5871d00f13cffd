//! `bilbo-plus` against itself with one part missing.

use anyhow::{Context, Result};
use bilbo_bench::{Method, Sample, Trial};
use bilbo_core::{Part, Settings};
use bilbo_problems::Resolution;
use bilbo_report::significant;
use rayon::prelude::*;

use super::library::{DISASTER, SOLVED_WITH_NOISE};
use crate::runs::{Runs, Subject, regret_after};
use crate::tables::{mean_and_reach, print_heading, print_row};

/// A problem, its queries and its runs. A `*` stands for the run's number, so each draws a new problem.
const PROBLEMS: [(&str, usize, u64); 9] = [
    ("branin-goldstein", 84, 20),
    ("chemical", 120, 10),
    ("smd12", 300, 3),
    ("linear", 90, 20),
    ("penalty", 60, 10),
    ("smd1-original", 180, 5),
    ("smd2-original", 120, 5),
    ("gp-1-1-*", 180, 60),
    ("gp-0-2-*", 180, 60),
];
/// Added to regrets before their ratio is taken, since differences far below the noise mean nothing.
const FLOOR: f64 = 1e-3;

/// The mean regret over the last third of a run, which is steadier than the final one.
fn late_regret(trace: &[Sample], budget: usize) -> Option<f64> {
    let at = |sixths: usize| regret_after(trace, budget * sixths / 6);
    Some((at(4)? + at(5)? + at(6)?) / 3.0)
}

/// Each run's problem. A drawn one that is infeasible is skipped.
fn subjects(name: &str, count: u64) -> Result<Vec<Subject>> {
    let count = if name.contains('*') { count } else { 1 };
    let all = (0..count)
        .map(|run| Subject::new(&name.replace('*', &run.to_string()), Resolution::Default));
    let mut subjects = all.collect::<Result<Vec<_>>>()?;
    subjects.retain(|subject| subject.truth().best_upper().is_some());
    Ok(subjects)
}

/// Summed regret does not ask how the follower responds, so it cannot judge the part that does.
fn by_real_loss() -> Result<()> {
    let subjects =
        bilbo_problems::library().iter().map(|own| Subject::new(&own.name, Resolution::Default));
    let mut subjects = subjects.collect::<Result<Vec<_>>>()?;
    // Each function costs a query of its own here.
    subjects.retain(|subject| subject.benchmark.description().functions().len() <= 5);
    subjects.iter().for_each(|subject| _ = subject.truth());
    print_heading(&["without", "problems", "solved", "disasters"]);
    for part in [None, Some(Part::RealOutcome)] {
        let loss = |subject: &Subject| {
            let queries = 40 * subject.benchmark.description().space().dimensions();
            let mut trial = Trial::new(Method::BilboPlus, queries);
            (trial.every, trial.settings) =
                (queries, part.map(|part| Settings::plus().without(part)));
            Ok(trial.run(subject.truth(), |_| {})?.real.map_or(f64::INFINITY, |real| real.loss))
        };
        let losses = subjects.par_iter().map(loss).collect::<Result<Vec<f64>>>()?;
        let over = |limit: f64| losses.iter().filter(|loss| **loss > limit).count();
        let counts = [losses.len(), losses.len() - over(SOLVED_WITH_NOISE), over(DISASTER)];
        print_row(&[[label(part)].as_slice(), &counts.map(|count| count.to_string())].concat());
    }
    Ok(())
}

fn label(part: Option<Part>) -> String {
    part.map_or("nothing".into(), |part| format!("{part:?}"))
}

pub fn ablate() -> Result<()> {
    by_real_loss()?;
    let runs = Runs::open()?;
    let columns = PROBLEMS
        .iter()
        .map(|(name, _, count)| subjects(name, *count))
        .collect::<Result<Vec<_>>>()?;
    let regrets = |part: Option<Part>| -> Result<Vec<Vec<f64>>> {
        let column = |(subjects, (name, queries, count)): (&Vec<Subject>, (&str, usize, u64))| {
            let mut trial = Trial::new(Method::BilboPlus, queries);
            (trial.every, trial.settings) =
                (queries / 6, part.map(|part| Settings::plus().without(part)));
            let seeds = if name.contains('*') { 1 } else { count };
            let traces =
                subjects.par_iter().map(|subject| runs.untimed_traces(subject, &trial, seeds));
            let traces =
                traces.collect::<Result<Vec<_>>>()?.into_iter().flat_map(|traces| traces.0);
            // No answer at all counts as a whole output scale.
            Ok(traces.map(|trace| late_regret(&trace, queries).unwrap_or(1.0)).collect())
        };
        columns.par_iter().zip(PROBLEMS).map(column).collect()
    };

    let names = PROBLEMS.map(|(name, queries, _)| format!("`{name}` at {queries}"));
    print_heading(&[&["without".into(), "ratio".into()], &names[..]].concat());
    let whole = regrets(None)?;
    for part in [None].into_iter().chain(Part::ALL.map(Some)) {
        let own = regrets(part).with_context(|| format!("without {part:?}"))?;
        let means: Vec<f64> = own.iter().map(|column| mean_and_reach(column).0).collect();
        let log_ratio = |(mean, whole): (&f64, &Vec<f64>)| {
            ((mean + FLOOR) / (mean_and_reach(whole).0 + FLOOR)).ln()
        };
        let ratio =
            mean_and_reach(&means.iter().zip(&whole).map(log_ratio).collect::<Vec<_>>()).0.exp();
        let cells = [ratio].into_iter().chain(means).map(|number| significant(number, 2));
        print_row(&[label(part)].into_iter().chain(cells).collect::<Vec<_>>());
    }
    Ok(())
}
