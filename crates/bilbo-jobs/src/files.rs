//! What a job leaves in its folder, so that its result does not depend on the process that started it.
//!
//! A small shell script runs the program, and writes its exit status only if nothing cut it short.

use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::path::PathBuf;
use std::time::{Duration, SystemTime};

use crate::command::STREAM_FILES;
use crate::error::Error;
use crate::handle::Handle;
use crate::report::{Report, Search};
use crate::runner::{Ending, Job};

/// The folder for the files below, inside the job's own.
pub(crate) const OWN: &str = ".bilbo";
/// The name under which a shell complains that it cannot start the program.
pub(crate) const SHELL: &str = "bilbo-job";

#[derive(Debug, Clone)]
pub struct JobFiles {
    pub(crate) folder: PathBuf,
    /// The job's name in the scheduler, if it is a batch job.
    pub(crate) name: Option<String>,
}

/// What the script has written of a program that ran to its end.
pub(crate) struct Exit {
    pub status: i32,
    /// The sizes of the [results](JobFiles::results), if the job ran on another machine.
    pub sizes: Vec<u64>,
}

impl JobFiles {
    pub fn handle(&self) -> Handle {
        let folder = self.folder.file_name().unwrap_or_default().to_string_lossy().into_owned();
        Handle { folder, name: self.name.clone() }
    }

    pub fn is_batch(&self) -> bool {
        self.name.is_some()
    }

    pub(crate) fn path(&self, name: &str) -> PathBuf {
        self.folder.join(OWN).join(name)
    }

    pub(crate) fn read(&self, name: &str) -> Option<String> {
        fs::read(self.path(name)).ok().map(|own| String::from_utf8_lossy(&own).into_owned())
    }

    pub(crate) fn write(&self, name: &str, text: &str) -> Result<(), Error> {
        fs::write(self.path(name), text).map_err(Error::io("write to", &self.folder))
    }

    pub(crate) fn has_started(&self) -> bool {
        self.path("started").exists()
    }

    /// Takes the one right to start in this folder, unless a job has. It is atomic on a shared disk too.
    pub(crate) fn claim(&self) -> bool {
        !fs::create_dir(self.path("started"))
            .is_err_and(|own| own.kind() == ErrorKind::AlreadyExists)
    }

    /// From now on the folder gives no result, whatever is written to it.
    pub fn withdraw(&self) {
        self.claim();
        let _ = self.write("withdrawn", "");
    }

    pub fn is_withdrawn(&self) -> bool {
        self.path("withdrawn").exists() || !self.folder.join(OWN).exists()
    }

    pub fn has_ended(&self) -> bool {
        self.exit().is_some()
    }

    /// Whether it has a result, or may yet give one.
    pub fn may_give_result(&self) -> bool {
        !self.is_withdrawn()
            && (self.name.is_some() || crate::local::is_alive(self) || self.has_ended())
    }

    pub(crate) fn exit(&self) -> Option<Exit> {
        let text = self.read("exit")?;
        let mut numbers = text.strip_suffix("end\n")?.split_whitespace();
        Some(Exit {
            status: numbers.next()?.parse().ok()?,
            sizes: numbers.flat_map(str::parse).collect(),
        })
    }

    /// From its start to its end, or until now.
    pub(crate) fn time(&self) -> Duration {
        let changed = |name| fs::metadata(self.path(name)).and_then(|own| own.modified());
        let end = changed("exit").unwrap_or_else(|_| SystemTime::now());
        changed("started").ok().and_then(|own| end.duration_since(own).ok()).unwrap_or_default()
    }

    pub(crate) fn streams(&self) -> [PathBuf; 2] {
        STREAM_FILES.map(|name| self.folder.join(name))
    }

    /// Every file that outputs are read from.
    pub(crate) fn results(&self, job: &Job) -> Vec<PathBuf> {
        let files = job.outputs.values().flat_map(|own| &own.file);
        self.streams().into_iter().chain(files.map(|own| job.folder.join(own))).collect()
    }

    pub(crate) fn open_streams(&self) -> Result<[File; 2], Error> {
        let [stdout, stderr] =
            self.streams().map(|path| File::open(&path).map_err(Error::io("read", &path)));
        Ok([stdout?, stderr?])
    }
}

/// The report on a job whose `streams` went to files. `fault` says why it ended badly.
pub(crate) fn report(
    job: &Job,
    [stdout, stderr]: &[File; 2],
    fault: Option<String>,
    time: Duration,
) -> Result<Report, Error> {
    let scan = |search: Search, file| {
        search.through(io::BufReader::new(file)).map_err(Error::io("read", &job.folder))
    };
    let scans =
        [scan(Search::of(job, None), stdout)?, scan(Search::of_standard_error(job), stderr)?];
    let words = &scans[1].last_words;
    if fault.is_some() && words.starts_with(SHELL) {
        let cause =
            words.lines().next().and_then(|own| own.rsplit(": ").next()).unwrap_or_default();
        return Err(job.cannot_start(cause, !cause.contains("denied")));
    }
    Report::of(job, scans, fault, time)
}

/// Why a program that a shell saw end with `status` gives no result. A shell adds 128 to a signal's number.
pub(crate) fn fault_of(status: i32) -> Option<String> {
    #[cfg(unix)]
    if let 129..160 = status {
        let signal: std::process::ExitStatus =
            std::os::unix::process::ExitStatusExt::from_raw(status - 128);
        return Some(format!("it ended with {signal}"));
    }
    (status != 0).then(|| format!("it ended with exit status: {status}"))
}

pub(crate) fn timed_out(limit: Duration) -> String {
    format!("it timed out after {} s", limit.as_secs_f64())
}

impl From<Result<Report, Error>> for Ending {
    fn from(report: Result<Report, Error>) -> Self {
        report.map_or_else(Self::Lost, Self::Finished)
    }
}
