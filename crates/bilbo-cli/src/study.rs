//! The commands that work on a study.

use std::ops::{ControlFlow, Range};
use std::path::{Path, PathBuf};
use std::sync::atomic::Ordering;

use bilbo_study::{Commands, Outcome, Point, RunOptions, State, Study, StudyFile};
use serde_json::json;

use crate::arguments::Overrides;
use crate::failure::Failure;
use crate::given;
use crate::report::{LiveReport, title, usual_place, write_beside};
use crate::summary::describe;
use crate::terminal::{
    Lines, end_on_interruption, interruption, notice, print, print_line, progress_bar, while_busy,
};

/// Does `work` on the study, and passes on its notices whether or not the work succeeds.
pub fn with_study(
    path: &Path,
    file: StudyFile,
    work: impl FnOnce(&mut Study) -> Result<(), Failure>,
) -> Result<(), Failure> {
    let mut study = Study::with_journal(file, Study::journal_path(path))?;
    let result = work(&mut study);
    pass_on_notices(&mut study);
    result
}

fn pass_on_notices(study: &mut Study) {
    study.take_notices().iter().for_each(|text| notice(&format!("note: {text}")));
}

fn print_status(
    study: &mut Study,
    imposed: &Point,
    json: bool,
    times: bool,
) -> Result<(), Failure> {
    let status = while_busy("working out the answer", || study.status_given(imposed))?;
    match (json, times) {
        (true, true) => print_line(&status.json_with_times()),
        (true, false) => print_line(&json!(status).to_string()),
        (false, _) => print(&describe(&status, study.file())),
    }
}

pub fn run(
    path: &Path,
    &Overrides { budget, cost_limit, target, gap, seed }: &Overrides,
    options: RunOptions,
    reports: bool,
    json: bool,
) -> Result<(), Failure> {
    let file = StudyFile::read(path)?;
    let budget = budget.unwrap_or(file.budget());
    let (cost_limit, own) = (cost_limit.or(file.cost_limit()), file.goal());
    let file = file.with_goal(target.or(own.0), gap.or(own.1))?;
    let file = seed
        .into_iter()
        .fold(file.with_budget(budget)?.with_cost_limit(cost_limit)?, StudyFile::with_seed);
    with_study(path, file, |study| {
        let page = reports.then(|| LiveReport::start(path, study)).transpose()?;
        let result = evaluate(study, options, 0..budget);
        let is_interrupted = matches!(result, Err(Failure::Interrupted));
        if is_interrupted {
            notice("interrupted; this is the best answer so far");
            // The terminal may have gone with the signal.
            let _ = print_status(study, &Point::new(), json, false);
        }
        result.and(page.map_or(Ok(()), |page| page.finish((!is_interrupted).then_some(study))))?;
        print_status(study, &Point::new(), json, false)
    })
}

pub fn stop(path: &Path, now: bool) -> Result<(), Failure> {
    with_study(path, StudyFile::read(path)?, |study| {
        notice(match (while_busy("stopping the run", || study.stop(now))?, now) {
            (_, true) => "nothing is running now, and the unfinished queries stay pending",
            (true, false) => "the run starts nothing more, and ends when its evaluations do",
            (false, false) => "no run is under way; `--now` cancels any jobs that one has left",
        });
        Ok(())
    })
}

pub fn confirm(
    path: &Path,
    runs: usize,
    member: Option<usize>,
    imposed: &Point,
    workers: usize,
    json: bool,
) -> Result<(), Failure> {
    with_study(path, StudyFile::read(path)?, |study| {
        let earlier = study.results()?.len();
        let mut options = RunOptions::new(workers).confirming(runs);
        if let Some(number) = member {
            let front = while_busy("working out the front", || study.status_given(imposed))?.front;
            let missing = || {
                Failure::BadInput(format!(
                    "there is no member {number}: the front has {}",
                    front.len()
                ))
            };
            options = options.at(front.get(number - 1).ok_or_else(missing)?.point.clone());
        } else if !imposed.is_empty() {
            let answer = while_busy("working out the answer", || study.status_given(imposed))?
                .recommendation;
            options = options.at(answer
                .ok_or(Failure::BadInput(
                    "the study has no answer to confirm at these values".into(),
                ))?
                .point);
        }
        evaluate(study, options, earlier..earlier + runs)?;
        print_status(study, imposed, json, false)
    })
}

/// Runs the study's commands, with a progress bar over this range of `evaluations`.
fn evaluate(
    study: &mut Study,
    options: RunOptions,
    evaluations: Range<usize>,
) -> Result<(), Failure> {
    let interrupted = interruption()?;
    pass_on_notices(study);
    let (mut commands, bar) =
        (Commands::new(study.file(), interrupted.clone()), progress_bar(evaluations.len()));
    let earlier_failures = study.failures()?.len();
    let mut lines = Lines::new();
    let result = study.run_with(&mut commands, options, |progress| {
        let (done, state) = (
            progress.evaluations.saturating_sub(evaluations.start),
            format!("{} running, {} failed", progress.running, progress.failed),
        );
        lines.show(|| format!("{done} of {} evaluations made, {state}", evaluations.len()));
        bar.set_position(done as u64);
        bar.set_message(state);
        if interrupted.load(Ordering::SeqCst) {
            ControlFlow::Break(())
        } else {
            ControlFlow::Continue(())
        }
    });
    drop((bar, commands));
    end_on_interruption(&interrupted, result.is_err());
    result?;
    if let Some(last) = study.failures()?[earlier_failures..].last() {
        notice(&format!(
            "note: the last evaluation to fail was query {}: {}",
            last.query.id, last.error
        ));
    }
    Ok(())
}

pub fn ask(path: &Path, count: usize, imposed: &Point, only_pending: bool) -> Result<(), Failure> {
    with_study(path, StudyFile::read(path)?, |study| {
        let pending = study.pending()?;
        if only_pending {
            return pending.iter().try_for_each(|query| print_line(&json!(query).to_string()));
        }
        if !pending.is_empty() {
            let ids: Vec<String> = pending.iter().map(|query| query.id.to_string()).collect();
            notice(&format!(
                "note: earlier queries are still pending ({}); `bilbo ask --pending` prints them",
                ids.join(", ")
            ));
        }
        for _ in 0..count {
            let Some(query) = while_busy("choosing a query", || study.ask_given(imposed))? else {
                let status = study.status()?;
                let reason = match status.state {
                    State::Converged => "the study has converged",
                    State::Reached => "the study has reached its goal",
                    State::Infeasible => "the problem is infeasible",
                    _ if status.confirming > 0 => "the confirmation awaits its pending queries",
                    _ if status.evaluations + status.pending >= status.budget => {
                        "the budget is taken up; raise it in the study file to go on"
                    }
                    State::Budget => {
                        "the cost limit is reached; raise it in the study file to go on"
                    }
                    _ if status.pending == 0 => "try other values",
                    _ => "a pending query must be answered first",
                };
                notice(&format!("note: there is nothing more to ask: {reason}"));
                break;
            };
            print_line(&json!(query).to_string())?;
        }
        Ok(())
    })
}

pub fn tell(
    path: &Path,
    id: u64,
    assignments: &[String],
    failed: Option<String>,
) -> Result<(), Failure> {
    let file = StudyFile::read(path)?;
    let seen = given::answer(assignments, &file.all_variables())?;
    let worked = failed.is_none() && seen.values.values().all(|value| value.is_finite());
    with_study(path, file, |study| {
        study.tell(id, failed.map_or(Outcome::Observed(seen), Outcome::Failed))?;
        notice(&format!("query {id} is recorded{}", if worked { "" } else { " as failed" }));
        Ok(())
    })
}

pub fn enqueue(path: &Path, point: &[String]) -> Result<(), Failure> {
    let point = given::point(point)?;
    with_study(path, StudyFile::read(path)?, |study| {
        study.enqueue(&point)?;
        notice("enqueued; it is next for `bilbo run` or `bilbo ask`");
        Ok(())
    })
}

pub fn cancel(path: &Path, id: u64) -> Result<(), Failure> {
    with_study(path, StudyFile::read(path)?, |study| {
        study.cancel(id)?;
        notice(&format!("query {id} is cancelled"));
        Ok(())
    })
}

pub fn retract(path: &Path, id: u64) -> Result<(), Failure> {
    with_study(path, StudyFile::read(path)?, |study| {
        let queries = study.retract(id)?;
        notice(&format!("result {id} is retracted"));
        for query in queries {
            notice(&format!("query {} is pending again; tell it, cancel it or run it", query.id));
        }
        Ok(())
    })
}

pub fn retract_stale(path: &Path) -> Result<(), Failure> {
    with_study(path, StudyFile::read(path)?, |study| {
        notice(&format!(
            "the stale results are retracted, which refunds {} evaluations",
            study.retract_stale()?
        ));
        Ok(())
    })
}

pub fn import(path: &Path, sheet: &Path) -> Result<(), Failure> {
    with_study(path, StudyFile::read(path)?, |study| {
        let imported = study.import_csv(sheet)?;
        print_line(&format!(
            "Rows imported: {}. Already in the study: {}.",
            imported.added, imported.known
        ))
    })
}

pub fn export(path: &Path, output: Option<&Path>) -> Result<(), Failure> {
    let csv = match Study::open(path).and_then(|mut study| Ok((study.export_csv()?, study))) {
        Ok((csv, mut study)) => {
            pass_on_notices(&mut study);
            csv
        }
        Err(error) => {
            let Ok(csv) = Study::export_journal(Study::journal_path(path)) else {
                return Err(error.into());
            };
            notice(&format!(
                "note: these data are from the journal alone, because of this: {error}"
            ));
            csv
        }
    };
    let mark = if csv.is_ascii() { "" } else { "\u{feff}" };
    output.map_or_else(|| print(&csv), |output| write_beside(path, output, &format!("{mark}{csv}")))
}

pub fn status(path: &Path, imposed: &Point, json: bool, times: bool) -> Result<(), Failure> {
    with_study(path, StudyFile::read(path)?, |study| print_status(study, imposed, json, times))
}

pub fn report(path: &Path, output: Option<PathBuf>) -> Result<(), Failure> {
    with_study(path, StudyFile::read(path)?, |study| {
        let output = output.unwrap_or_else(|| usual_place(path));
        let page = while_busy("drawing the report", || study.report(&title(path)))?;
        write_beside(path, &output, &page)?;
        print_line(&output.display().to_string())
    })
}
