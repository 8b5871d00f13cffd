//! Parallel evaluation, and long journals.

use std::ops::ControlFlow;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use bilbo_core::Point;
use bilbo_problems::{Benchmark, Resolution, Truth};
use bilbo_report::significant;
use bilbo_study::{Error, Evaluators, Outcome, Query, Study, StudyFile};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::tables::{mean_and_reach, print_heading, print_row};

const EVALUATION: Duration = Duration::from_millis(500);
const SEEDS: u64 = 10;
const STUDY: &str = r#"budget = 10000
    [upper]
    maximize = "F"
    variables = { x = { min = 0, max = 1, points = 100 } }
    [lower]
    maximize = "f"
    variables = { z = { min = 0, max = 1, points = 100 } }"#;

fn unit_point(point: &bilbo_study::Point) -> Point {
    let [x, z] = ["x", "z"].map(|name| point[name].as_f64().unwrap_or(f64::NAN));
    Point::new(&[x], &[z])
}

/// `branin-goldstein` with noise, taking half a second an evaluation.
struct Slow<'a> {
    truth: &'a Truth,
    rng: ChaCha8Rng,
    due: std::collections::VecDeque<(Instant, u64, Outcome)>,
}

impl Evaluators for Slow<'_> {
    fn can_run(&self, _: &[String]) -> bool {
        true
    }

    fn start(&mut self, query: &Query) -> Result<(), Error> {
        let values = self
            .truth
            .benchmark()
            .values(&unit_point(&query.point))
            .map_err(|error| Error::Evaluator(error.to_string()))?;
        let value =
            values[usize::from(query.outputs[0] == "f")] + self.rng.random_range(-0.017..0.017);
        self.due.push_back((
            Instant::now() + EVALUATION,
            query.id,
            Outcome::Values([(query.outputs[0].clone(), value)].into()),
        ));
        Ok(())
    }

    fn finished(&mut self, patience: Duration) -> Option<(u64, Outcome)> {
        let wait = self.due.front()?.0.saturating_duration_since(Instant::now());
        std::thread::sleep(wait.min(patience));
        (wait <= patience)
            .then(|| self.due.pop_front())
            .flatten()
            .map(|(_, id, outcome)| (id, outcome))
    }
}

/// The seconds that a run took, and the regret of its answer.
fn timed_run(truth: &Truth, seed: u64, workers: usize, budget: usize) -> Result<(f64, f64)> {
    let (folder, file) =
        (tempfile::tempdir()?, StudyFile::parse(STUDY)?.with_seed(seed).with_budget(budget)?);
    let (mut study, start) =
        (Study::with_journal(file, folder.path().join("journal.jsonl"))?, Instant::now());
    study.run(
        &mut Slow { truth, rng: ChaCha8Rng::seed_from_u64(seed), due: Default::default() },
        workers,
        |_| ControlFlow::Continue(()),
    )?;
    let answer = study.status()?.recommendation.context("no answer")?;
    Ok((start.elapsed().as_secs_f64(), truth.regret(&unit_point(&answer.point))?.sum()))
}

pub fn studies() -> Result<()> {
    let truth = &Benchmark::named("branin-goldstein", Resolution::Default)?.truth();
    print_heading(&["workers", "evaluations", "seconds", "mean regret"]);
    for (workers, budget) in [(1, 75), (4, 75), (4, 100)] {
        // The runs mostly sleep, so the seeds can share the machine.
        let results = std::thread::scope(|scope| {
            let threads: Vec<_> = (0..SEEDS)
                .map(|seed| scope.spawn(move || timed_run(truth, seed, workers, budget)))
                .collect();
            threads
                .into_iter()
                .map(|thread| thread.join().ok().context("a run panicked")?)
                .collect::<Result<(Vec<f64>, Vec<f64>)>>()
        })?;
        print_row(&[
            workers.to_string(),
            budget.to_string(),
            significant(mean_and_reach(&results.0).0, 3),
            significant(mean_and_reach(&results.1).0, 2),
        ]);
    }
    long_journals(truth)
}

fn long_journals(truth: &Truth) -> Result<()> {
    let (folder, file) = (tempfile::tempdir()?, StudyFile::parse(STUDY)?);
    let path = folder.path().join("journal.jsonl");
    let mut study = Study::with_journal(file.clone(), &path)?;
    let mut evaluator = Slow { truth, rng: ChaCha8Rng::seed_from_u64(0), due: Default::default() };
    for _ in 0..1000 {
        let query = study.ask()?.context("the study ended early")?;
        evaluator.start(&query)?;
        study.tell(query.id, evaluator.due.pop_front().context("no outcome")?.2)?;
    }
    // The longer journal repeats the real one's records under new ids.
    let records = std::fs::read_to_string(&path)?
        .lines()
        .map(serde_json::from_str)
        .collect::<Result<Vec<serde_json::Value>, _>>()?;
    print_heading(&["observations", "journal, MB", "reading, s", "reading and status, s"]);
    for copies in [1, 10] {
        let renumbered = (0..copies).flat_map(|copy| {
            records[2..].iter().cloned().map(move |mut record| {
                record["id"] = (record["id"].as_u64().unwrap_or(0) + 1000 * copy).into();
                record
            })
        });
        let text: String = records[..2]
            .iter()
            .cloned()
            .chain(renumbered)
            .map(|record| format!("{record}\n"))
            .collect();
        std::fs::write(&path, &text)?;
        let start = Instant::now();
        let seconds = || significant(start.elapsed().as_secs_f64(), 2);
        let mut study = Study::with_journal(file.clone(), &path)?;
        let reading = seconds();
        let status = if copies == 1 { study.status().map(|_| seconds())? } else { String::new() };
        print_row(&[
            (1000 * copies).to_string(),
            significant(text.len() as f64 / 1e6, 2),
            reading,
            status,
        ]);
    }
    Ok(())
}
