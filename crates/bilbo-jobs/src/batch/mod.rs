//! Running jobs through a cluster's scheduler. They go on when this process ends.
//!
//! A result is taken from the job's folder alone. The scheduler is asked only in order to learn of jobs that will
//! never leave one.

mod script;
mod slurm;
#[cfg(all(test, unix))]
mod tests;

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::path::Path;
use std::time::{Duration, Instant};

pub use slurm::{Slurm, is_reserved};

use crate::error::Error;
use crate::files::{self, Exit, JobFiles};
use crate::report::Report;
use crate::runner::{Ending, Job, Runner};

/// How often the folders are looked at.
const LOOK: Duration = Duration::from_millis(200);
/// The scheduler is asked after a tenth of the time that the run has lasted, within these bounds.
const ASK: (Duration, Duration) = (Duration::from_secs(2), Duration::from_secs(60));
/// How long a shared disk may take to show a job's files. NFS caches what it knows for a minute.
const LATE: Duration = Duration::from_secs(90);

/// A scheduler's commands. Each error is its own complaint, and may mean only that it did not answer.
pub trait Scheduler {
    /// Whether it is installed.
    fn check(&self) -> Result<(), String>;

    /// The job's id. After an error it may have been submitted all the same.
    fn submit(&self, job: Submission) -> Result<String, String>;

    /// Those of these jobs that it still remembers, by name.
    fn list(&self, names: &[&str]) -> Result<HashMap<String, Listed>, String>;

    fn cancel(&self, name: &str) -> Result<(), String>;

    /// What the `log` of a forgotten job says of its end.
    fn recall(&self, log: &str) -> Option<Listed>;

    /// Shell code that fails, within a job, if the scheduler has begun to end it.
    fn was_left_alone(&self) -> &str;
}

pub struct Submission<'a> {
    name: &'a str,
    folder: &'a Path,
    log: &'a Path,
    options: &'a [String],
    script: &'a str,
}

/// A job, in the scheduler's own words.
#[derive(Debug, Clone)]
pub struct Listed {
    pub id: String,
    pub state: String,
    pub reason: Option<String>,
    phase: Phase,
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum Phase {
    Waiting,
    /// It waits for what can never come.
    Hopeless,
    Running,
    Completed,
    /// It used more time or memory than it asked for, as it would again.
    OverLimit,
    Cancelled,
    Broken,
}

impl Listed {
    fn describe(&self) -> String {
        self.reason.as_ref().map_or(self.state.clone(), |own| format!("{} ({own})", self.state))
    }
}

/// What is known of each of these batch jobs. With `asks`, that takes one question to the scheduler.
pub fn states(jobs: &[JobFiles], asks: bool) -> Vec<Listed> {
    let slurm = Slurm { patience: Duration::from_secs(3), ..Slurm::default() };
    let names = Vec::from_iter(jobs.iter().flat_map(|own| own.name.as_deref()));
    let listed = (asks && !names.is_empty()).then(|| slurm.list(&names).ok()).flatten();
    let state = |job: &JobFiles| {
        let known =
            listed.as_ref().zip(job.name.as_ref()).and_then(|(all, name)| all.get(name).cloned());
        known.unwrap_or_else(|| {
            let recalled = job.read("log").and_then(|own| slurm.recall(&own));
            let state = match &recalled {
                _ if job.is_withdrawn() => "CANCELLED",
                _ if job.has_ended() => "COMPLETED",
                Some(own) => &own.state,
                None if asks => "UNKNOWN",
                None if job.has_started() => "RUNNING",
                None => "PENDING",
            };
            Listed {
                id: job.read("id").unwrap_or_default(),
                state: state.into(),
                reason: None,
                phase: Phase::Running,
            }
        })
    };
    jobs.iter().map(state).collect()
}

struct Watched {
    job: Job,
    files: JobFiles,
    name: String,
    /// Why submitting it failed, if it seemed to.
    refusal: Option<String>,
    /// Since when its files have been due.
    awaited: Option<Instant>,
}

pub struct Batch<S> {
    scheduler: S,
    jobs: BTreeMap<u64, Watched>,
    ended: VecDeque<(u64, Ending)>,
    began: Instant,
    next_look: Instant,
    /// `None` if the scheduler is to be asked at once.
    next_ask: Option<Instant>,
    is_silent: bool,
    late: Duration,
    pub notices: Vec<String>,
}

impl<S: Scheduler> Batch<S> {
    pub fn new(scheduler: S) -> Self {
        let now = Instant::now();
        Self {
            scheduler,
            jobs: BTreeMap::new(),
            ended: VecDeque::new(),
            began: now,
            next_look: now,
            next_ask: Some(now + ASK.0),
            is_silent: false,
            late: LATE,
            notices: Vec::new(),
        }
    }

    pub fn check(&self) -> Result<(), Error> {
        self.scheduler.check().map_err(|cause| {
            Error::Start(format!("`slurm` needs Slurm on this machine, but {cause}"))
        })
    }

    pub fn is_idle(&self) -> bool {
        self.jobs.is_empty() && self.ended.is_empty()
    }

    fn watch(&mut self, job: Job) -> Result<&mut Watched, Error> {
        let named = job.files.clone().and_then(|own| Some((own.name.clone()?, own)));
        let (name, files) =
            named.ok_or_else(|| Error::Start("a batch job needs a folder".into()))?;
        self.jobs.remove(&job.id);
        Ok(self.jobs.entry(job.id).or_insert(Watched {
            job,
            files,
            name,
            refusal: None,
            awaited: None,
        }))
    }

    /// What the scheduler says of all jobs, if it is time to ask and it answers.
    fn listing(&mut self) -> Option<HashMap<String, Listed>> {
        let listing =
            self.scheduler.list(&Vec::from_iter(self.jobs.values().map(|own| own.name.as_str())));
        self.next_ask = Some(Instant::now() + (self.began.elapsed() / 10).clamp(ASK.0, ASK.1));
        if let Some(cause) = listing.as_ref().err().filter(|_| !self.is_silent) {
            self.notices
                .push(format!("Slurm does not answer, but results are still collected: {cause}"));
        }
        self.is_silent = listing.is_err();
        listing.ok()
    }

    fn look(&mut self) {
        let asks = self.next_ask.is_none_or(|own| own <= Instant::now());
        // A job that had started before it was seen waiting has been requeued.
        let started = Vec::from_iter(
            self.jobs.values().filter(|own| asks && own.files.has_started()).map(|own| own.job.id),
        );
        let listing = asks.then(|| self.listing()).flatten();
        for (id, mut own) in std::mem::take(&mut self.jobs) {
            let ending = match (own.files.exit(), &listing) {
                _ if own.files.is_withdrawn() => {
                    Some(self.give_up(&own, "its job was cancelled".into()))
                }
                (Some(exit), _) => {
                    own.result(&exit).or_else(|| own.is_overdue(self.late).then(|| own.missing()))
                }
                (None, Some(all)) => self.without_result(&mut own, all, started.contains(&id)),
                (None, None) => None,
            };
            match ending {
                Some(ending) => self.ended.push_back((id, ending)),
                None => drop(self.jobs.insert(id, own)),
            }
        }
        self.next_look = Instant::now() + LOOK;
    }

    fn give_up(&self, own: &Watched, cause: String) -> Ending {
        own.files.withdraw();
        // If this fails, the job finds its folder taken and ends at once.
        let _ = self.scheduler.cancel(&own.name);
        Ending::Unfinished(cause)
    }

    /// The ending of a job that has left no exit status, if it never will.
    fn without_result(
        &self,
        own: &mut Watched,
        all: &HashMap<String, Listed>,
        had_started: bool,
    ) -> Option<Ending> {
        let recalled = || self.scheduler.recall(&own.files.read("log")?);
        let Some(listed) = all.get(&own.name).cloned().or_else(recalled) else {
            let cause = match own.files.claim() {
                true => own.refusal.take().unwrap_or("its job never started".into()),
                false => own.is_overdue(self.late).then(|| "its job ended with no word".into())?,
            };
            own.files.withdraw();
            return Some(Ending::Unfinished(cause));
        };
        let ended = format!("Slurm ended its job as {}", listed.describe());
        match listed.phase {
            Phase::Waiting | Phase::Hopeless if had_started => {
                Some(self.give_up(own, "its job was requeued".into()))
            }
            Phase::Waiting | Phase::Running => None,
            Phase::Hopeless => {
                self.give_up(own, String::new());
                Some(Ending::Lost(Error::Start(format!(
                    "job {} can never start, since Slurm holds it as {}; mend the options under `slurm`",
                    listed.id,
                    listed.describe()
                ))))
            }
            Phase::Completed => own.is_overdue(self.late).then(|| own.missing()),
            Phase::OverLimit => Some(Ending::Finished(Report {
                command: own.job.words.clone(),
                folder: own.job.folder.clone(),
                time: own.files.time().min(self.began.elapsed()),
                fault: Some(ended),
                ..Report::default()
            })),
            Phase::Cancelled => Some(Ending::Cancelled),
            Phase::Broken if own.files.has_started() => Some(self.give_up(own, ended)),
            Phase::Broken => Some(self.give_up(
                own,
                format!(
                    "{ended} before it began; the nodes must be able to write to {}",
                    own.files.folder.display()
                ),
            )),
        }
    }
}

impl Watched {
    /// Its ending, once all its files show in full.
    fn result(&self, exit: &Exit) -> Option<Ending> {
        let is_whole = |(path, size): (&std::path::PathBuf, &u64)| {
            // Opening a file makes NFS fetch its size anew.
            *size == 0
                || std::fs::File::open(path)
                    .and_then(|own| own.metadata())
                    .is_ok_and(|own| own.len() >= *size)
        };
        self.files.results(&self.job).iter().zip(&exit.sizes).all(is_whole).then_some(())?;
        let (streams, time) = (self.files.open_streams().ok()?, self.files.time());
        // These are the statuses of `timeout`. Some disks keep times only to the second.
        let limit = self.job.timeout.filter(|own| {
            matches!(exit.status, 124 | 137) && time + Duration::from_secs(1) >= *own
        });
        let fault = limit.map(files::timed_out).or_else(|| files::fault_of(exit.status));
        Some(files::report(&self.job, &streams, fault, time).into())
    }

    fn is_overdue(&mut self, late: Duration) -> bool {
        self.awaited.get_or_insert_with(Instant::now).elapsed() > late
    }

    fn missing(&self) -> Ending {
        let cause = format!(
            "the job of query {} has ended, but its files do not show; run again once they do, or cancel the query",
            self.job.id
        );
        Ending::Lost(Error::io("read", &self.files.folder)(std::io::Error::other(cause)))
    }
}

impl<S: Scheduler> Runner for Batch<S> {
    fn submit(&mut self, job: Job) -> Result<(), Error> {
        let id = job.id;
        let Watched { job, files, name, .. } = self.watch(job)?;
        files.write("stdin", &job.stdin).and_then(|()| files.write("name", name))?;
        let Watched { job, files, name, .. } = &self.jobs[&id];
        let (script, log) =
            (script::of(job, files, self.scheduler.was_left_alone()), files.path("log"));
        match self.scheduler.submit(Submission {
            name,
            folder: &job.folder,
            log: &log,
            options: &job.options,
            script: &script,
        }) {
            // It is kept only to be shown.
            Ok(number) => drop(files.write("id", &number)),
            Err(cause) => {
                self.jobs.entry(id).and_modify(|own| own.refusal = Some(cause));
                self.next_ask = None;
            }
        }
        Ok(())
    }

    fn pick_up(&mut self, job: Job) -> Result<(), Error> {
        self.next_ask = None;
        self.watch(job).map(drop)
    }

    fn poll(&mut self, patience: Duration) -> Option<(u64, Ending)> {
        if self.ended.is_empty() && !self.jobs.is_empty() {
            if self.next_ask.is_some() {
                std::thread::sleep(
                    patience.min(self.next_look.saturating_duration_since(Instant::now())),
                );
            }
            if self.next_ask.is_none() || self.next_look <= Instant::now() {
                self.look();
            }
        }
        self.ended.pop_front()
    }

    /// Files that are due are waited for, since a later run could not tell for how long they have been.
    fn can_detach(&self) -> bool {
        self.ended.is_empty()
            && self
                .jobs
                .values()
                .all(|own| self.next_ask.is_some() && (own.awaited.is_none() || self.is_silent))
    }
}
