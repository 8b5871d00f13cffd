//! Studies with no follower, against Optuna's GPSampler.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::{Path, PathBuf};

use anyhow::Result;
use bilbo_report::significant;
use bilbo_study::{Point, Value};
use rayon::prelude::*;
use serde::Deserialize;

use crate::shell::{command, output, write};
use crate::simulated::{Output, solve, variables};
use crate::tables::{print_heading, print_row};

const SEEDS: u64 = 10;
const PROBLEMS: &str = "benchmarks/optuna/problems.json";
const SAMPLER: &str = "benchmarks/optuna/sampler.py";

/// The objective is minimised, a constraint holds at ≥ 0, and `noise` is the sd on each of them.
#[derive(Deserialize)]
struct Problem {
    name: String,
    bounds: Vec<[f64; 2]>,
    objective: String,
    constraints: Vec<String>,
    noise: f64,
    budget: usize,
    optimum: f64,
}

impl Problem {
    fn outputs(&self) -> Result<Vec<Output>> {
        let formulas = [&self.objective].into_iter().chain(&self.constraints).enumerate();
        formulas.map(|(i, formula)| Output::new(&format!("y{i}"), formula, self.noise)).collect()
    }

    /// How far the true objective is above the optimum, plus the true violations.
    fn loss(&self, point: Option<Point>) -> Result<f64> {
        let Some(point) = point else { return Ok(f64::INFINITY) };
        let values =
            self.outputs()?.iter().map(|own| own.at(&point)).collect::<Result<Vec<_>>>()?;
        let violations = values[1..].iter().map(|value| (-value).max(0.0));
        Ok((values[0] - self.optimum).max(0.0) + violations.sum::<f64>())
    }

    fn ours(&self, seed: u64) -> Result<f64> {
        let limits: Vec<_> = (1..=self.constraints.len()).map(|i| format!("y{i} >= 0")).collect();
        let variables = variables("x", &self.bounds);
        let text = format!(
            "[upper]\nminimize = \"y0\"\nconstraints = {limits:?}\nvariables = {variables}"
        );
        let status = solve(&text, &[self.outputs()?], self.budget, seed)?.status()?;
        self.loss(status.recommendation.map(|answer| answer.point))
    }

    /// Optuna takes far longer than we do, so its answers are kept until its side changes.
    fn theirs(&self, python: &Path, number: usize, first_seed: u64) -> Result<Vec<f64>> {
        let mut hasher = DefaultHasher::new();
        (std::fs::read(PROBLEMS)?, std::fs::read(SAMPLER)?).hash(&mut hasher);
        let path = PathBuf::from(format!(
            "results/optuna/{:016x}-{number}-{first_seed}.json",
            hasher.finish()
        ));
        if !path.exists() {
            let numbers = [number as u64, first_seed, SEEDS].map(|number| number.to_string());
            write(
                &path,
                &output(command(python, &[SAMPLER]).args(numbers).env("OMP_NUM_THREADS", "1"))?,
            )?;
        }
        let points: Vec<Option<Vec<f64>>> = serde_json::from_slice(&std::fs::read(path)?)?;
        let named = |values: Vec<f64>| {
            values.into_iter().zip(1..).map(|(v, i)| (format!("x{i}"), Value::Real(v))).collect()
        };
        points.into_iter().map(|point| self.loss(point.map(named))).collect()
    }
}

fn median(mut losses: Vec<f64>) -> String {
    losses.sort_by(f64::total_cmp);
    significant(losses[losses.len() / 2].midpoint(losses[(losses.len() - 1) / 2]), 2)
}

pub fn compare(python: &Path, first_seed: u64) -> Result<()> {
    let problems: Vec<Problem> = serde_json::from_slice(&std::fs::read(PROBLEMS)?)?;
    let row = |(number, problem): (usize, &Problem)| {
        let ours = (first_seed..first_seed + SEEDS)
            .map(|seed| problem.ours(seed))
            .collect::<Result<_>>()?;
        let theirs = problem.theirs(python, number, first_seed)?;
        Ok([problem.name.clone(), problem.budget.to_string(), median(ours), median(theirs)])
    };
    let rows =
        problems.par_iter().with_max_len(1).enumerate().map(row).collect::<Result<Vec<_>>>()?;
    print_heading(&["problem", "evaluations", "bilbo-plus", "Optuna's GPSampler"]);
    rows.iter().for_each(|row| print_row(row));
    Ok(())
}
