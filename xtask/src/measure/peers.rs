//! One step of the published rule here and on GPyTorch, and `bilbo-gp` against `egobox-gp`.

use std::path::{Path, PathBuf};
use std::time::Instant;

use anyhow::{Context, Result};
use bilbo_bench::Method;
use bilbo_core::{Bilbo, Function, Point, Problem, Published, Query, Search, Settings, Strategy};
use bilbo_problems::{Outputs, Resolution};
use bilbo_report::significant;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde_json::{Value, json};

use crate::runs::Subject;
use crate::shell::{command, output, python_environment, write};
use crate::tables::{print_heading, print_row};

/// Observations of F and of f. The last of f is the one that the timed step takes in.
type Observations = [Vec<(Point, f64)>; 2];

fn observations(subject: &Subject, count: usize) -> Result<Observations> {
    let (mut problem, mut rng) =
        (subject.truth().noisy(0, Outputs::Standardised)?, ChaCha8Rng::seed_from_u64(0));
    let (space, mut all) = (subject.benchmark.description().space(), Observations::default());
    for (evaluator, own) in subject.benchmark.description().evaluators().zip(&mut all) {
        for _ in 0..count {
            let [x, z] = [space.upper(), space.lower()]
                .map(|axes| axes.iter().map(|axis| axis.quantile(rng.random())).collect());
            let query = Query::new(Point { x, z }, evaluator);
            own.push((
                query.point.clone(),
                problem.evaluate(&query).context("an evaluation failed")?[0],
            ));
        }
    }
    Ok(all)
}

/// The least time of three for a step that refits f and selects, and the u_F that it found.
fn our_step(
    subject: &Subject,
    [upper, lower]: &Observations,
    search: Search,
    length_scale: f64,
) -> Result<(f64, f64)> {
    let mut settings = Settings::published(Published::default()).with_search(search);
    (settings.refit_growth, settings.gp.length_scale) = (0.0, length_scale);
    let mut warm = Bilbo::new(
        subject.truth().noisy(0, Outputs::Standardised)?.description().clone(),
        settings,
    )?;
    let (last, earlier) = lower.split_last().context("no observations")?;
    upper.iter().try_for_each(|(point, value)| warm.tell(point, &[(Function::Upper, *value)]))?;
    earlier.iter().try_for_each(|(point, value)| warm.tell(point, &[(Function::Lower, *value)]))?;
    warm.ask(&[])?;
    let mut best = (f64::INFINITY, 0.0);
    for mut bilbo in vec![warm; 3] {
        let start = Instant::now();
        bilbo.tell(&last.0, &[(Function::Lower, last.1)])?;
        bilbo.ask(&[])?;
        best = (
            best.0.min(start.elapsed().as_secs_f64()),
            bilbo.last_decision().context("no decision")?.upper_bound,
        );
    }
    Ok(best)
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub enum Peer {
    Gpytorch,
    Egobox,
    Optuna,
}

pub fn peers(python: Option<PathBuf>, only: Option<Peer>, first_seed: u64) -> Result<()> {
    // GPyTorch 1.15 does not import with the latest torch.
    let packages =
        ["torch==2.8.0", "gpytorch==1.15.*", "numpy", "optuna==4.*", "scipy", "greenlet"];
    let own = || python_environment(&std::path::absolute("target/peers")?, &packages);
    let (python, wanted) =
        (|| python.clone().map_or_else(own, Ok), |peer| only.is_none_or(|only| only == peer));
    if wanted(Peer::Gpytorch) {
        gpytorch(&python()?)?;
    }
    if wanted(Peer::Egobox) {
        let egobox =
            ["run", "--release", "--quiet", "--package", "against-egobox", "--features", "egobox"];
        print!("\n{}", output(&mut command("cargo", &egobox))?);
    }
    if wanted(Peer::Optuna) {
        super::optuna::compare(&python()?, first_seed)?;
    }
    Ok(())
}

fn gpytorch(python: &Path) -> Result<()> {
    print_heading(&["problem", "n", "step", "seconds", "GPyTorch's best over this", "u_F found"]);
    for (name, count) in [("branin-goldstein", 75), ("smd2", 150)] {
        let subject = Subject::new(name, Resolution::Default)?;
        let (data, space) =
            (observations(&subject, count)?, subject.benchmark.description().space());
        let length_scale = Method::Bilbo.settings(subject.benchmark.paper_setup()).gp.length_scale;
        let columns = data.each_ref().map(|own| {
            own.iter()
                .map(|(point, value)| (point.coordinates(), *value))
                .unzip::<_, _, Vec<_>, Vec<_>>()
        });
        let case = json!({"upper_axes": space.upper().len(), "points": space.upper()[0].levels(), "length_scale": length_scale, "data": columns});
        write(Path::new("results/peer-case.json"), &case.to_string())?;
        let theirs: Vec<Value> = serde_json::from_str(&output(&mut command(
            python,
            &["benchmarks/gpytorch/step.py", "results/peer-case.json"],
        ))?)?;
        let number = |value: &Value| value.as_f64().unwrap_or(f64::NAN);
        let mut rows: Vec<_> = theirs
            .iter()
            .map(|run| {
                (
                    format!("GPyTorch, {}", run["type"].as_str().unwrap_or("")),
                    (number(&run["seconds"]), number(&run["upper_bound"])),
                )
            })
            .collect();
        let fastest = rows.iter().map(|(_, (seconds, _))| *seconds).fold(f64::INFINITY, f64::min);
        rows.push((
            "ours, dense".into(),
            our_step(&subject, &data, Search::Exhaustive, length_scale)?,
        ));
        rows.push((
            "ours, adaptive".into(),
            our_step(&subject, &data, Search::Adaptive, length_scale)?,
        ));
        for (step, (seconds, bound)) in rows {
            print_row(&[
                format!("`{name}`"),
                count.to_string(),
                step,
                significant(seconds, 3),
                significant(fastest / seconds, 3),
                format!("{bound:.3}"),
            ]);
        }
    }
    Ok(())
}
