//! A study whose outputs are formulas plus noise, evaluated here and hidden from the optimiser.

use anyhow::{Context, Result};
use bilbo_formula::Formula;
use bilbo_study::{Outcome, Point, Study, StudyFile};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

pub struct Output {
    pub name: String,
    pub formula: Formula,
    pub noise_sd: f64,
}

impl Output {
    pub fn new(name: &str, formula: &str, noise_sd: f64) -> Result<Self> {
        Ok(Self { name: name.into(), formula: Formula::parse(formula)?, noise_sd })
    }

    pub fn at(&self, point: &Point) -> Result<f64> {
        let names = self.formula.names().iter();
        let values: Option<Vec<f64>> = names.map(|name| point.get(name.text())?.as_f64()).collect();
        Ok(self.formula.value(&values.context("a formula names no variable")?)?)
    }
}

/// An inline table of continuous variables, named `prefix` and a number from 1.
pub fn variables(prefix: &str, bounds: &[[f64; 2]]) -> String {
    let one = |([min, max], number): (&[f64; 2], usize)| {
        format!("{prefix}{number} = {{ min = {min:?}, max = {max:?} }}")
    };
    format!("{{ {} }}", bounds.iter().zip(1..).map(one).collect::<Vec<_>>().join(", "))
}

/// Runs the study of `levels`, with an evaluator for each group of outputs. Noise is declared only
/// where there is none.
pub fn solve(levels: &str, evaluators: &[Vec<Output>], budget: usize, seed: u64) -> Result<Study> {
    let mut text = format!("budget = {budget}\nseed = {seed}\n{levels}\n[outputs]\n");
    for output in evaluators.iter().flatten().filter(|output| output.noise_sd == 0.0) {
        text += &format!("{}.noise = 0\n", output.name);
    }
    for outputs in evaluators {
        let names: Vec<_> = outputs.iter().map(|output| &output.name).collect();
        text += &format!("[[evaluators]]\noutputs = {names:?}\n");
    }
    let (mut study, mut rng) =
        (Study::in_memory(StudyFile::parse(&text)?), ChaCha8Rng::seed_from_u64(seed));
    while let Some(query) = study.ask()? {
        let asked =
            evaluators.iter().flatten().filter(|output| query.outputs.contains(&output.name));
        let measure = |output: &Output| {
            let noise = output.noise_sd * rng.sample::<f64, _>(StandardNormal);
            (output.name.clone(), output.at(&query.point).unwrap_or(f64::NAN) + noise)
        };
        study.tell(query.id, Outcome::Values(asked.map(measure).collect()))?;
    }
    Ok(study)
}
