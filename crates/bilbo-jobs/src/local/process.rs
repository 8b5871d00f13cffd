//! One process, from its start to its ending.

use std::fs::File;
use std::io::{ErrorKind, Write};
use std::process::{Command, Stdio};
use std::thread;
use std::time::{Duration, Instant};

use super::streams::{Stream, Streams};
use super::tree::ProcessTree;
use super::{is_alive, settling_time, system};
use crate::error::Error;
use crate::files::{JobFiles, fault_of, timed_out};
use crate::report::Search;
use crate::runner::{Ending, Job};

/// How much longer to wait for a shutdown when a program has died as if of one.
const AFTER_A_SIGNAL: Duration = Duration::from_secs(1);
/// What a program leaves running is taken for a helper, such as a server, once it has been idle this long.
const IDLE: Duration = Duration::from_secs(5);
/// Processor time counts as work in steps of this much, so that a server's ticking does not.
const WORK: Duration = Duration::from_millis(500);
/// How long a program that has failed may take to finish saying why.
const LAST_WORDS: Duration = Duration::from_secs(1);

pub(super) struct Process {
    /// `None` if it was picked up after its end, or on another machine.
    tree: Option<ProcessTree>,
    /// If another process started it, these alone tell of its end.
    picked_up: Option<JobFiles>,
    started: Instant,
    job: Job,
    streams: Streams,
}

/// How the first process ended.
struct Exit {
    fault: Option<String>,
    /// How long to wait for a shutdown that may have caused it.
    doubt: Duration,
}

impl Process {
    pub(super) fn start(job: Job) -> Result<Self, Error> {
        let (tree, streams) = match &job.files {
            #[cfg(unix)]
            Some(files) => {
                let (tree, copiers, files) = super::detached::start(&job, files)?;
                (tree, Streams::Files(files, copiers))
            }
            _ => start_with_pipes(&job)?,
        };
        Ok(Self { tree: Some(tree), picked_up: None, started: Instant::now(), job, streams })
    }

    pub(super) fn pick_up(job: Job) -> Result<Self, Error> {
        let files = job.files.clone().ok_or_else(|| job.cannot_start("it has no folder", false))?;
        #[cfg(unix)]
        let tree = super::detached::tree(&files).filter(|_| is_alive(&files));
        #[cfg(not(unix))]
        let tree = None;
        let (streams, now) = (Streams::Files(files.open_streams()?, Vec::new()), Instant::now());
        let started = now.checked_sub(files.time()).unwrap_or(now);
        Ok(Self { tree, picked_up: Some(files), started, job, streams })
    }

    pub(super) fn is_over(&self) -> bool {
        self.picked_up.as_ref().is_some_and(|own| !is_alive(own)) && !self.streams.is_any_open()
    }

    fn end(&mut self) {
        self.tree.iter_mut().for_each(ProcessTree::end);
    }

    /// The error says that it has gone without leaving a status.
    fn exit(&mut self) -> Result<Option<Exit>, String> {
        let doubt = settling_time(self.started.elapsed());
        if let Some(files) = &self.picked_up {
            if is_alive(files) {
                return Ok(None);
            }
            let status = files.exit().ok_or("it was cut short")?.status;
            let doubt = if self.tree.is_some() { doubt } else { Duration::ZERO };
            return Ok(Some(Exit { fault: fault_of(status), doubt }));
        }
        Ok(match self.tree.as_mut().map_or(Ok(None), ProcessTree::try_wait) {
            Ok(status) => status.map(|status| Exit {
                fault: match status.code().filter(|_| self.job.files.is_some()) {
                    Some(code) => fault_of(code),
                    None => (!status.success()).then(|| format!("it ended with {status}")),
                },
                doubt: if system::was_signalled(status) { doubt + AFTER_A_SIGNAL } else { doubt },
            }),
            Err(error) if system::has_no_status(&error) => Some(Exit { fault: None, doubt }),
            Err(error) => {
                Some(Exit { fault: Some(format!("it could not be waited for: {error}")), doubt })
            }
        })
    }

    /// Waits for the process to end, and then for long enough to know that no shutdown ended it.
    pub(super) fn ending(mut self, is_stopped: impl Fn() -> bool) -> Ending {
        let Exit { mut fault, doubt } = loop {
            match self.exit() {
                Ok(Some(exit)) => break exit,
                Ok(None) if !is_stopped() => {}
                other => {
                    self.end();
                    return other.err().map_or(Ending::Stopped, Ending::Unfinished);
                }
            }
            if let Some(cause) = self.fault() {
                self.end();
                break Exit { fault: Some(cause), doubt: Duration::ZERO };
            }
            pause(self.started);
        };
        let ended = Instant::now();
        fault = fault.or_else(|| self.wait_for_background(&is_stopped));
        while self.streams.has_more_to_say(fault.is_some()) && ended.elapsed() < LAST_WORDS {
            pause(ended);
        }
        let (time, settled) = (self.started.elapsed(), Instant::now() + doubt);
        while Instant::now() < settled && !is_stopped() {
            thread::sleep(Duration::from_millis(2));
        }
        let is_doubted = is_stopped();
        // On Windows a read cannot be called off, so whatever still holds a stream must go.
        if is_doubted || (cfg!(windows) && self.streams.is_any_open()) {
            self.end();
        }
        match self.streams.report(&self.job, fault, time) {
            Ok(report) if is_doubted => Ending::Doubted(report),
            _ if self.job.files.as_ref().is_some_and(|own| own.path("withdrawn").exists()) => {
                Ending::Unfinished("it was cancelled".into())
            }
            report => report.into(),
        }
    }

    /// What the program has started in the background may be what gives the result. Returns why it cannot.
    fn wait_for_background(&mut self, is_stopped: impl Fn() -> bool) -> Option<String> {
        let (start, mut last_work) = (Instant::now(), (Instant::now(), None));
        while !is_stopped() && last_work.0.elapsed() < IDLE {
            let others = self.tree.as_ref().and_then(ProcessTree::time_of_others);
            if others.is_none() && !self.streams.is_open(0) {
                break;
            }
            if let Some(cause) = self.fault() {
                self.end();
                return Some(cause + ", since what it started in the background was still at work");
            }
            let work =
                Some((self.streams.bytes(), others.map(|own| own.as_millis() / WORK.as_millis())));
            last_work = if work == last_work.1 { last_work } else { (Instant::now(), work) };
            pause(start);
        }
        None
    }

    /// Why a process that is still running will never answer.
    fn fault(&self) -> Option<String> {
        if self.tree.as_ref().is_some_and(ProcessTree::wants_terminal) {
            return Some("it tried to prompt on the terminal, which an evaluator cannot do; for ssh, use a key and BatchMode=yes".into());
        }
        self.job.timeout.filter(|limit| self.started.elapsed() > *limit).map(timed_out)
    }
}

fn start_with_pipes(job: &Job) -> Result<(ProcessTree, Streams), Error> {
    let (mut process, folder) = (Command::new(job.program()), &job.folder);
    let [stdout, stderr] = [0, 1].map(|own| {
        let file = job.files.as_ref().map(|files| File::create_new(&files.streams()[own]));
        file.transpose().map_err(Error::io("write to", folder))
    });
    let (stdout, stderr) = (stdout?, stderr?);
    // `make` and many scripts believe `PWD`.
    process.args(&job.words[1..]).current_dir(folder).env("PWD", folder);
    process.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
    let mut child = ProcessTree::start(process).map_err(|error| {
        job.cannot_start(&error.to_string(), error.kind() == ErrorKind::NotFound)
    })?;
    let watch = || {
        if let Some(mut stdin) = child.stdin.take() {
            // The program is free to ignore its input, so this must neither block nor fail.
            let line = job.stdin.clone();
            thread::Builder::new().spawn(move || stdin.write_all(line.as_bytes()))?;
        }
        let (output, error) = (Search::of(job, None), Search::of_standard_error(job));
        Ok([
            Stream::new(child.stdout.take(), stdout, move |own| output.through(own))?,
            Stream::new(child.stderr.take(), stderr, move |own| error.through(own))?,
        ])
    };
    let streams = watch().map_err(|error: std::io::Error| {
        child.end();
        Error::Start(format!("cannot watch the evaluator `{}`: {error}", job.words[0]))
    })?;
    Ok((child, Streams::Pipes(streams)))
}

/// Sleeps for longer, the longer the wait has been since its `start`.
fn pause(start: Instant) {
    thread::sleep(
        (start.elapsed() / 20).clamp(Duration::from_micros(200), Duration::from_millis(20)),
    );
}

impl Drop for Process {
    /// However its watcher ends, a process is never left running.
    fn drop(&mut self) {
        if matches!(self.exit(), Ok(None)) {
            self.end();
        }
    }
}
