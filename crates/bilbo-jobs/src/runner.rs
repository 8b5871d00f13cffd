//! The contract between a study and whatever runs its programs.

use std::path::{Path, PathBuf};
use std::time::Duration;

use bilbo_text::Pattern;
use indexmap::IndexMap;

use crate::command::Output;
use crate::error::Error;
use crate::files::JobFiles;
use crate::report::Report;

/// One evaluation, ready to start.
pub struct Job {
    /// Its query's.
    pub id: u64,
    pub words: Vec<String>,
    /// Where it starts. A program that is not there is looked for in the `study_folder`.
    pub folder: PathBuf,
    pub study_folder: PathBuf,
    /// Only if it has a folder of its own, and so can outlive this process.
    pub files: Option<JobFiles>,
    /// What the scheduler is told, if it goes to one.
    pub options: Vec<String>,
    pub stdin: String,
    pub timeout: Option<Duration>,
    pub outputs: IndexMap<String, Output>,
    pub fails_on: Option<Pattern>,
}

impl Job {
    /// Systems disagree on which folder a relative path starts from, so it is made explicit.
    pub(crate) fn program(&self) -> PathBuf {
        let program = Path::new(&self.words[0]);
        let own = Some(self.folder.join(program)).filter(|path| path.exists());
        match program.components().count() > 1 {
            true => own.unwrap_or_else(|| self.study_folder.join(program)),
            false => program.to_owned(),
        }
    }

    pub(crate) fn cannot_start(&self, cause: &str, is_missing: bool) -> Error {
        let (word, folders) = (&self.words[0], [&self.folder, &self.study_folder]);
        let is_beside = Path::new(word).components().count() == 1
            && folders.iter().any(|own| own.join(word).exists());
        let hint = match is_missing {
            true if word.contains(' ') => "; give each word of the command as an item of its own",
            true if is_beside => "; start its name with ./",
            _ => "",
        };
        Error::Start(format!("cannot start the evaluator `{word}`: {cause}{hint}"))
    }
}

/// How a job ended.
pub enum Ending {
    /// By itself, well or badly.
    Finished(Report),
    /// Just as a shutdown began, which may have cut it short.
    Doubted(Report),
    /// Through a fault of ours, such as a full disk, so that nothing is known of its result.
    Lost(Error),
    /// It never started or was cut short, for this reason, which says nothing about its point.
    Unfinished(String),
    /// Somebody cancelled it through the scheduler.
    Cancelled,
    /// A shutdown ended it.
    Stopped,
}

/// A way of running jobs. It gives each its standard input, keeps it to its time limit, and reads its outputs.
pub trait Runner {
    fn submit(&mut self, job: Job) -> Result<(), Error>;

    /// Watches a job that an earlier process may have submitted.
    fn pick_up(&mut self, job: Job) -> Result<(), Error>;

    /// The id of a job that has ended, waiting up to `patience` for one. Each is given once.
    fn poll(&mut self, patience: Duration) -> Option<(u64, Ending)>;

    /// Whether its jobs would go on unharmed if this process ended now.
    fn can_detach(&self) -> bool;
}
