//! The library's problems as studies, each judged by what the leader really gets.

use anyhow::Result;
use bilbo_problems::{Benchmark, Resolution, Statement};
use bilbo_study::{State, WarningKind};
use clap::ValueEnum;
use rayon::prelude::*;

use crate::judged::{Judged, LIBRARY_ROUNDING, Tally};
use crate::simulated::{Output, solve, variables};
use crate::tables::{print_heading, print_row};

#[derive(clap::Args)]
pub struct Options {
    /// Only these problems
    names: Vec<String>,
    /// Only with this kind of outputs
    #[arg(long)]
    mode: Option<Mode>,
    /// Only with this much given as formulas
    #[arg(long)]
    known: Option<Known>,
    #[arg(long, default_value_t = 0)]
    seed: u64,
}

#[derive(Debug, Clone, Copy, PartialEq, ValueEnum)]
enum Mode {
    /// No noise, and declared so
    Exact,
    /// Noise of 1% of each scale, not declared
    Noisy,
}

#[derive(Debug, Clone, Copy, PartialEq, ValueEnum)]
enum Known {
    /// Every function is a black box
    Nothing,
    /// Only F and f are measured
    Constraints,
    /// Only F is measured
    Follower,
}

impl Mode {
    fn per_variable(self, known: Known) -> usize {
        let full = if self == Self::Exact { 30 } else { 40 };
        match known {
            Known::Nothing => full,
            Known::Constraints => full / 2,
            Known::Follower => 10,
        }
    }

    /// The loss that counts as solved.
    fn solved(self) -> f64 {
        if self == Self::Exact { 0.01 } else { 0.03 }
    }
}

fn judge(problem: &Statement, mode: Mode, known: Known, seed: u64) -> Result<Judged> {
    let truth = Benchmark::named(&problem.name, Resolution::Default)?.truth();
    let noise = |index: usize| if mode == Mode::Exact { 0.0 } else { 0.01 * truth.scales()[index] };
    let (mut text, mut evaluators, mut numbers) = (String::new(), Vec::new(), 2..);
    let levels = [
        ("upper", variables("x", &problem.x), &problem.upper_objective, &problem.upper_constraints),
        ("lower", variables("z", &problem.z), &problem.lower_objective, &problem.lower_constraints),
    ];
    for (index, (level, variables, objective, limits)) in levels.into_iter().enumerate() {
        let mut outputs = Vec::new();
        let mut stated = |name: String, formula: &String, is_known: bool, noise_sd: f64| {
            outputs.extend((!is_known).then(|| Output::new(&name, formula, noise_sd)).transpose()?);
            anyhow::Ok(if is_known { formula.clone() } else { name })
        };
        let goal =
            stated(level.into(), objective, index == 1 && known == Known::Follower, noise(index))?;
        let mut constraints = Vec::new();
        for (limit, number) in limits.iter().zip(&mut numbers) {
            constraints.push(
                stated(format!("c{number}"), limit, known != Known::Nothing, noise(number))?
                    + " >= 0",
            );
        }
        text += &format!(
            "[{level}]\nminimize = {goal:?}\nconstraints = {constraints:?}\nvariables = {variables}\n"
        );
        evaluators.extend((!outputs.is_empty()).then_some(outputs));
    }
    let budget = mode.per_variable(known) * (problem.x.len() + problem.z.len());
    let status = solve(&text, &evaluators, budget, seed)?.status()?;
    let mut judged = Judged::unanswered(&problem.name, seed, status.state != State::Budget);
    judged.warned = status.warnings.iter().any(|warning| warning.kind != WarningKind::AtBound);
    let Some(answer) = status.recommendation else { return Ok(judged) };
    let unit = |(value, [min, max]): (&bilbo_study::Value, &[f64; 2])| {
        (value.as_f64().unwrap_or(*min) - min) / (max - min)
    };
    let x: Vec<f64> = answer.point.values().zip(&problem.x).map(unit).collect();
    if let (Some(real), Some(said), Some(best)) =
        (truth.real_outcome(&x)?, answer.outcome, truth.best_upper())
    {
        let (scale, slack) = (truth.scales()[0], LIBRARY_ROUNDING * truth.scales()[0]);
        judged.covered = (said.low - slack..=said.high + slack).contains(&-real.value);
        judged.gap_holds = best - real.value <= said.gap + slack;
        (judged.loss, judged.width) = (real.loss, (said.high - said.low) / scale);
    }
    Ok(judged)
}

pub fn library(options: &Options) -> Result<()> {
    let is_wanted =
        |own: &&Statement| options.names.is_empty() || options.names.contains(&own.name);
    let problems: Vec<_> = bilbo_problems::library().iter().filter(is_wanted).collect();
    print_heading(&[&["outputs", "known", "evaluations a variable"], Tally::COLUMNS].concat());
    for &known in
        Known::value_variants().iter().filter(|k| options.known.is_none_or(|only| only == **k))
    {
        for &mode in
            Mode::value_variants().iter().filter(|m| options.mode.is_none_or(|only| only == **m))
        {
            let runs = problems
                .par_iter()
                .with_max_len(1)
                .map(|problem| judge(problem, mode, known, options.seed));
            let tally = Tally::new(runs.collect::<Result<_>>()?, mode.solved());
            tally.print_misses();
            let [outputs, given] =
                [format!("{mode:?}"), format!("{known:?}")].map(|own| own.to_lowercase());
            print_row(
                &[vec![outputs, given, mode.per_variable(known).to_string()], tally.cells()]
                    .concat(),
            );
        }
    }
    Ok(())
}
