//! The SMD suite without noise, to full precision.

use std::ops::ControlFlow;

use anyhow::{Context, Result};
use bilbo_core::{Bilbo, Problem, Settings, Stop, Strategy, run};
use bilbo_problems::{Benchmark, Resolution};
use rayon::prelude::*;

use crate::judged::ByLevel;
use crate::tables::{print_heading, print_row};

#[derive(clap::Args)]
pub struct Options {
    /// Only these problems
    #[arg(value_parser = clap::builder::RangedU64ValueParser::<usize>::new().range(1..=12))]
    numbers: Vec<usize>,
    /// 5 + 5 variables with 2,500 evaluations and one seed, in place of 2 + 3 with 1,000 and three
    #[arg(long)]
    large: bool,
    #[arg(long, default_value_t = 0)]
    first_seed: u64,
    /// Another number of seeds
    #[arg(long)]
    seeds: Option<std::num::NonZeroUsize>,
}

/// f at the published optimum, maximised.
fn best_lower(number: usize, [n, m]: [usize; 2]) -> f64 {
    let (p, q) = ((n - n / 2) as f64, (m - n / 2) as f64);
    let constrained = p / (n - 1) as f64 + q * (2.0 - (q - 1.0).sqrt().recip()).powi(2);
    -f64::from(number >= 11) - if matches!(number, 10 | 12) { constrained } else { 0.0 }
}

/// The greater of |F - F*| and |f - f*| at the recommendation, the evaluations made, and whether it converged.
pub fn solve(
    number: usize,
    [n, m]: [usize; 2],
    budget: usize,
    settings: Settings,
) -> Result<(f64, usize, bool)> {
    let (name, seed) = (format!("smd{number}-original-{n}x{m}"), settings.seed);
    let truth = Benchmark::named(&name, Resolution::Default)?.truth();
    let mut problem = ByLevel::new(&truth, 0.0, seed)?;
    let best = [truth.best_upper().context("it has an optimum")?, best_lower(number, [n, m])];
    let mut bilbo = Bilbo::new(problem.description().clone(), settings)?;
    let summary = run(&mut bilbo, &mut problem, budget, |_, _, _| ControlFlow::Continue(()))?;
    let values =
        bilbo.recommend()?.map(|answer| truth.benchmark().values(&answer.point)).transpose()?;
    let [upper, lower] = [0, 1]
        .map(|level| values.as_ref().map_or(f64::INFINITY, |own| (own[level] - best[level]).abs()));
    eprintln!(
        "SMD{number}, seed {seed}: F is off by {upper:.1e} and f by {lower:.1e}, {:?} after {}",
        summary.stop, summary.evaluations
    );
    Ok((upper.max(lower), summary.evaluations, summary.stop == Stop::Converged))
}

pub fn smd(&Options { ref numbers, large, first_seed, seeds }: &Options) -> Result<()> {
    let (size, budget, usual) = if large { ([5, 5], 2500, 1) } else { ([2, 3], 1000, 3) };
    let seeds = seeds.map_or(usual, usize::from);
    let numbers = if numbers.is_empty() { (1..=12).collect() } else { numbers.clone() };
    let each = (0..numbers.len() * seeds).into_par_iter().with_max_len(1);
    let settings = |i: usize| Settings::plus().with_seed(first_seed + (i % seeds) as u64);
    let runs = each.map(|i| solve(numbers[i / seeds], size, budget, settings(i)));
    let mut runs = runs.collect::<Result<Vec<_>>>()?;
    print_heading(&[
        "SMD",
        "median error",
        "its evaluations",
        "worst error",
        "worst error when `converged`",
    ]);
    for (own, number) in runs.chunks_mut(seeds).zip(numbers) {
        own.sort_by(|a, b| a.0.total_cmp(&b.0));
        let ((median, evaluations, _), worst) = (own[seeds / 2], own[seeds - 1].0);
        let converged =
            own.iter().rfind(|run| run.2).map_or(String::new(), |run| format!("{:.0e}", run.0));
        print_row(&[
            number.to_string(),
            format!("{median:.0e}"),
            evaluations.to_string(),
            format!("{worst:.0e}"),
            converged,
        ]);
    }
    Ok(())
}
