//! The evaluators that run a study file's commands.

use std::collections::{HashMap, VecDeque};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use bilbo_jobs::{
    Batch, Ending, Fingerprint, Handle, JobFiles, Keep, Local, Program, Report, Runner, Slurm,
};
use bilbo_text::braced;

use super::names::{Names, seed_of};
use super::{Evaluators, Finished, Loss};
use crate::error::Error;
use crate::file::StudyFile;
use crate::value::{Observation, Outcome, Point, Query, Values};

/// A failure names at most this many outputs that were not found.
const MISSES_SHOWN: usize = 3;

/// Runs a study file's commands, one job for each evaluation. Dropping it ends those that are still running,
/// apart from batch jobs that a journal knows of.
pub struct Commands {
    file: StudyFile,
    seed: u64,
    local: Local,
    batch: Batch<Slurm>,
    /// One for each evaluator that has a command, once its files have been read.
    programs: Vec<Option<Program>>,
    names: Option<Names>,
    /// By query, until its result is safe.
    jobs: HashMap<u64, Started>,
    /// Queries whose points could not be given to their programs.
    unstarted: VecDeque<(u64, String)>,
    notices: Vec<String>,
}

struct Started {
    evaluator: usize,
    files: Option<JobFiles>,
    is_journalled: bool,
    was_picked_up: bool,
}

impl Commands {
    /// The commands of `file`. Setting `cancelled`, from a signal handler say, ends every running
    /// evaluation without an outcome: by SIGTERM, and 3 s later by SIGKILL.
    pub fn new(file: &StudyFile, cancelled: Arc<AtomicBool>) -> Self {
        Self {
            file: file.clone(),
            seed: file.definition.seed,
            local: Local::new(cancelled.clone()),
            batch: Batch::new(Slurm { shutdown: cancelled, ..Slurm::default() }),
            programs: Vec::new(),
            names: None,
            jobs: HashMap::new(),
            unstarted: VecDeque::new(),
            notices: Vec::new(),
        }
    }

    /// Keeps every run's folder, whatever the study file says.
    pub(crate) fn keep_all(&mut self) {
        let keeps = self.file.commands.iter_mut().flatten().filter_map(|own| own.keep.as_mut());
        keeps.for_each(|keep| *keep = Keep::All);
    }

    /// As [`finished`](Evaluators::finished), with all that is known of the evaluation.
    pub(crate) fn reported(&mut self, mut patience: Duration) -> Option<(Finished, Report)> {
        if let Some((id, cause)) = self.unstarted.pop_front() {
            let report =
                Report { fault: Some(format!("it was not started: {cause}")), ..Report::default() };
            return Some((finished(id, &report, false), report));
        }
        loop {
            let (patience, waits_here) = (std::mem::take(&mut patience), self.batch.is_idle());
            let share = |waits: bool| if waits { patience } else { Duration::ZERO };
            let (id, ending) = self
                .local
                .poll(share(waits_here))
                .or_else(|| self.batch.poll(share(!waits_here)))?;
            let program = self.programs[self.jobs.get(&id)?.evaluator].as_mut()?;
            let lost = |error, loss| {
                Some((
                    Finished { id, outcome: Err(error), time: None, units: None, loss },
                    Report::default(),
                ))
            };
            match ending {
Ending::Finished(report) => {
let notice = program.ended(id, self.jobs[&id].was_picked_up).filter(|own| !self.notices.contains(own));
self.notices.extend(notice);
return Some((finished(id, &report, program.keeps_failures()), report));
}
Ending::Lost(error) => {
if let bilbo_jobs::Error::Start(_) = error && !program.is_batch() {
program.release(id, false);
}
// What it has left would give the same error for ever, unless its files are only late.
let files = self.jobs.remove(&id).and_then(|own| own.files);
files.filter(|own| !own.is_batch() || matches!(error, bilbo_jobs::Error::Start(_))).inspect(JobFiles::withdraw);
return lost(error.into(), None);
}
Ending::Unfinished(cause) => {
program.release(id, false);
return lost(Error::Evaluator(cause), Some(Loss::Unfinished));
}
Ending::Cancelled => {
program.release(id, false);
return lost(Error::Evaluator("its job was cancelled".into()), Some(Loss::Cancelled));
}
Ending::Doubted(report) => self.notices.extend(observation(&report).ok().map(|seen| {
                    let answer = seen.assignments();
                    format!("query {id} ended as the run was stopped, so it stays pending; if its answer is whole, tell: {answer}")
                })),
                Ending::Stopped => {} }
        }
    }

    fn runner(&mut self, files: Option<&JobFiles>) -> &mut dyn Runner {
        if files.is_some_and(JobFiles::is_batch) { &mut self.batch } else { &mut self.local }
    }

    /// Starts `query`. If its job can outlive this process, `journal` is given its handle first, and says whether it kept that.
    pub(crate) fn submit(
        &mut self,
        query: &Query,
        journal: impl FnOnce(Handle) -> Result<bool, Error>,
    ) -> Result<(), Error> {
        let missing = || Error::Evaluator(format!("query {} has no command", query.id));
        let evaluator = self.file.definition.evaluator_of(&query.outputs).ok_or_else(missing)?;
        let program = self.programs.get_mut(evaluator).and_then(Option::as_mut);
        let (program, names) = program.zip(self.names.as_ref()).ok_or_else(missing)?;
        let (seed, mut stdin) = (seed_of(self.seed, query.id), serde_json::json!(query));
        stdin["seed"] = seed.into();
        let job = match program.job(
            query.id,
            &names.values(query, seed),
            &query.outputs,
            format!("{stdin}\n"),
        )? {
            Ok(job) => job,
            Err(cause) => {
                self.unstarted.push_back((query.id, cause));
                return Ok(());
            }
        };
        let files = job.files.clone();
        let submitted = files.as_ref().map_or(Ok(false), |own| journal(own.handle())).and_then(
            |is_journalled| {
                self.runner(files.as_ref()).submit(job)?;
                Ok(Started { evaluator, files, is_journalled, was_picked_up: false })
            },
        );
        let started = submitted.inspect_err(|_| self.recorded(query.id, false))?;
        self.jobs.insert(query.id, started);
        Ok(())
    }

    /// Watches the job that an earlier run started for `query`. Returns whether it may still give a result.
    pub(crate) fn pick_up(&mut self, query: &Query, handle: &Handle) -> Result<bool, Error> {
        let Some(evaluator) = self.file.definition.evaluator_of(&query.outputs) else {
            return Ok(false);
        };
        let program = self.programs.get_mut(evaluator).and_then(Option::as_mut);
        let Some(program) = program.filter(|_| handle.files(&self.file.runs).may_give_result())
        else {
            return Ok(false);
        };
        let job = program.earlier_job(query.id, &query.outputs, handle);
        let files = job.files.clone();
        self.runner(files.as_ref()).pick_up(job)?;
        self.jobs.insert(
            query.id,
            Started { evaluator, files, is_journalled: true, was_picked_up: true },
        );
        Ok(true)
    }

    pub(crate) fn has_batch_jobs(&self) -> bool {
        self.file.commands.iter().flatten().any(|own| own.slurm.is_some())
    }

    pub(crate) fn can_detach(&self) -> bool {
        self.unstarted.is_empty() && self.local.can_detach() && self.batch.can_detach()
    }

    fn load(&mut self) -> Result<(), Error> {
        let (file, definition) = (&self.file, &self.file.definition);
        let absolute = |path: &Path| std::path::absolute(path).map_err(Error::io("read", path));
        let (folder, runs) =
            (absolute(&file.folder)?.components().collect::<PathBuf>(), absolute(&file.runs)?);
        let names = self.names.insert(Names::of(definition, &folder)?).all();
        let mut load = |own| Program::load(own, [&folder, &runs], &names, &mut self.notices);
        let programs = file.commands.iter().map(|own| own.as_ref().map(&mut load).transpose());
        self.programs =
            programs.collect::<Result<_, _>>().map_err(|error| match Error::from(error) {
                error @ Error::At { path: None, .. } => file.located(error),
                error => error,
            })?;
        let in_arguments =
            file.commands.iter().flatten().flat_map(|own| &own.words).flat_map(|word| braced(word));
        for name in in_arguments
            .filter(|name| definition.formulas.contains_key(*name) && !names.contains_key(*name))
        {
            self.notices.push(format!(
                "`{{{name}}}` rests on an output, so it is passed to the command as it is"
            ));
        }
        Ok(())
    }
}

/// The values that a job gave, or why it gave none.
fn observation(report: &Report) -> Result<Observation, Vec<String>> {
    let mut seen = Observation::new(Point::new(), Values::new());
    for (name, found) in
        report.outputs.iter().filter_map(|(name, own)| Some((name, own.as_ref().ok()?)))
    {
        seen.values.insert(name.clone(), found.value);
        seen.sds.extend(found.sd.map(|sd| (name.clone(), sd)));
    }
    let misses = report.outputs.values().filter_map(|own| own.clone().err()).take(MISSES_SHOWN);
    let causes = Vec::from_iter(
        report.fault.clone().into_iter().chain(misses).chain(seen.check_sds().err()),
    );
    if causes.is_empty() { Ok(seen) } else { Err(causes) }
}

fn finished(id: u64, report: &Report, is_folder_kept: bool) -> Finished {
    let outcome = observation(report).map_or_else(
        |causes| {
            let folder = if is_folder_kept {
                format!(". Its folder is {}", report.folder.display())
            } else {
                String::new()
            };
            Outcome::Failed(
                format!("{}{folder}\n{}", causes.join("\n"), report.last_words).trim_end().into(),
            )
        },
        Outcome::Observed,
    );
    let units = report
        .outputs
        .iter()
        .filter_map(|(name, own)| Some((name.clone(), own.as_ref().ok()?.unit.clone())));
    let units = Some(units.filter(|own| !own.1.is_empty()).collect());
    Finished { id, outcome: Ok(outcome), time: Some(report.time), units, loss: None }
}

impl Evaluators for Commands {
    fn can_run(&self, outputs: &[String]) -> bool {
        self.file
            .definition
            .evaluator_of(outputs)
            .is_some_and(|own| self.file.commands[own].is_some())
    }

    fn prepare(&mut self, seed: u64, wanted: usize) -> Result<usize, Error> {
        self.seed = seed;
        self.load()?;
        self.notices.extend(self.file.definition.may_want_robust_constraints().then(|| {
            "`constraints` are checked only at the worst case for the objective; list those that must hold in every case under `robust_constraints`".into()
        }));
        if self.has_batch_jobs() {
            self.batch.check()?;
        }
        let is_any_local = self.programs.iter().flatten().any(|own| !own.is_batch());
        let workers =
            if is_any_local { bilbo_jobs::room_for(wanted).clamp(1, wanted) } else { wanted };
        self.notices.extend((workers < wanted).then(|| {
            format!("the limit on open files allows only {workers} of the {wanted} workers; raise it with `ulimit -n`")
        }));
        let mut programs =
            self.programs.iter_mut().flatten().filter(|own| workers > 1 && !own.is_batch());
        let Err(cause) = programs.try_for_each(Program::allow_others) else { return Ok(workers) };
        self.notices.push(format!(
            "the runs take turns, since they would share the study's folder, which cannot be copied for each: {cause}. List what a run needs under `copy`, or write `in_place = true` if no two runs write to the same file"
        ));
        Ok(1)
    }

    fn fingerprint(&self, outputs: &[String]) -> Option<Fingerprint> {
        Some(
            self.programs
                .get(self.file.definition.evaluator_of(outputs)?)?
                .as_ref()?
                .fingerprint()
                .clone(),
        )
    }

    fn start(&mut self, query: &Query) -> Result<(), Error> {
        self.submit(query, |_| Ok(false))
    }

    fn finished(&mut self, patience: Duration) -> Option<Finished> {
        self.reported(patience).map(|own| own.0)
    }

    fn recorded(&mut self, id: u64, has_failed: bool) {
        self.jobs.remove(&id);
        self.programs.iter_mut().flatten().for_each(|own| own.release(id, has_failed));
    }

    fn stop(&mut self) {
        self.local.stop();
        // The shutdown may have cut a local job short, whatever its exit status says.
        let files = self.jobs.values().flat_map(|own| &own.files);
        files.filter(|own| !own.is_batch()).for_each(JobFiles::withdraw);
    }

    fn commands(&mut self) -> Option<&mut Commands> {
        Some(self)
    }

    fn take_notices(&mut self) -> Vec<String> {
        self.notices.drain(..).chain(self.batch.notices.drain(..)).collect()
    }
}

impl Drop for Commands {
    /// Nobody could ever collect a batch job that no journal knows of.
    fn drop(&mut self) {
        let orphans =
            self.jobs.drain().filter(|own| !own.1.is_journalled).flat_map(|own| own.1.files);
        let _ = bilbo_jobs::cancel(&Vec::from_iter(
            orphans.filter(|own| own.is_batch() && !own.has_ended()),
        ));
    }
}
