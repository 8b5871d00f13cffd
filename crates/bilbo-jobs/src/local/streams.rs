//! A program's standard output and error.
//!
//! They always go through pipes. A program that wrote them to files itself would not tell us of a full disk.

use std::fs::File;
use std::io::{self, ErrorKind, Read, Write};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::thread::{self, JoinHandle};

use std::process::Child;
use std::time::Duration;

use bilbo_text::Scan;

use crate::error::Error;
use crate::report::Report;
use crate::runner::Job;

/// After a stream is closed, it is read this many more times at most, which empties a pipe.
const LAST_READS: usize = 64;

#[cfg(unix)]
pub(super) trait Pipe: Read + std::os::fd::AsFd + Send + 'static {}
#[cfg(unix)]
impl<T: Read + std::os::fd::AsFd + Send + 'static> Pipe for T {}
#[cfg(not(unix))]
pub(super) trait Pipe: Read + Send + 'static {}
#[cfg(not(unix))]
impl<T: Read + Send + 'static> Pipe for T {}

/// Standard output, and then standard error.
pub(super) enum Streams {
    /// Threads read them as they come.
    Pipes([Stream; 2]),
    /// Other processes copy them to these files. Those are listed if this process started them.
    Files([File; 2], Vec<Child>),
}

impl Streams {
    pub(super) fn is_open(&self, stream: usize) -> bool {
        match self {
            Self::Pipes(all) => all[stream].is_open(),
            // With no locks to tell, a stream counts as open until it has long been idle.
            #[cfg(unix)]
            Self::Files(all, _) => super::detached::is_locked(&all[stream]).unwrap_or(true),
            #[cfg(not(unix))]
            Self::Files(..) => false,
        }
    }

    pub(super) fn is_any_open(&self) -> bool {
        self.is_open(0) || self.is_open(1)
    }

    /// Whether a short wait may bring more of what a program said before it ended.
    pub(super) fn has_more_to_say(&self, has_failed: bool) -> bool {
        match self {
            Self::Pipes(_) => has_failed && self.is_open(1),
            Self::Files(..) => self.is_any_open(),
        }
    }

    /// Those of standard output so far.
    pub(super) fn bytes(&self) -> u64 {
        match self {
            Self::Pipes([own, _]) => own.shared.bytes.load(SeqCst),
            Self::Files([own, _], _) => own.metadata().map_or(0, |own| own.len()),
        }
    }

    pub(super) fn report(
        &mut self,
        job: &Job,
        fault: Option<String>,
        time: Duration,
    ) -> Result<Report, Error> {
        let unwritten = Error::io("write to", &job.folder);
        match self {
            Self::Pipes([stdout, stderr]) => {
                let scans = stdout.close().and_then(|own| Ok([own, stderr.close()?]));
                Report::of(job, scans.map_err(unwritten)?, fault, time)
            }
            Self::Files(files, copiers) => {
                if copiers
                    .iter_mut()
                    .any(|own| matches!(own.try_wait(), Ok(Some(status)) if !status.success()))
                {
                    return Err(unwritten(io::Error::other(
                        "what the program printed could not be kept",
                    )));
                }
                crate::files::report(job, files, fault, time)
            }
        }
    }
}

impl Drop for Streams {
    /// A copier lives for as long as any helper that the program left behind.
    fn drop(&mut self) {
        let Self::Files(_, copiers) = self else { return };
        for mut own in copiers.drain(..) {
            if matches!(own.try_wait(), Ok(None)) {
                let _ = thread::Builder::new().spawn(move || own.wait());
            }
        }
    }
}

/// Dropping it closes the pipe, even if a helper that the program left behind holds it open.
pub(super) struct Stream {
    reader: Option<JoinHandle<io::Result<Scan>>>,
    shared: Arc<Shared>,
}

#[derive(Default)]
struct Shared {
    bytes: AtomicU64,
    is_closed: AtomicBool,
}

struct Tee<P> {
    pipe: P,
    copy: Option<File>,
    shared: Arc<Shared>,
    last_reads: usize,
}

/// Whether a read would return at once, after a short wait.
fn is_ready(_pipe: &impl Pipe) -> bool {
    #[cfg(unix)]
    {
        use rustix::event::{PollFd, PollFlags, Timespec, poll};
        let patience = Timespec { tv_sec: 0, tv_nsec: 40_000_000 };
        poll(&mut [PollFd::new(_pipe, PollFlags::IN)], Some(&patience)).is_ok_and(|count| count > 0)
    }
    #[cfg(not(unix))]
    true
}

impl<P: Pipe> Read for Tee<P> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            let is_closed = self.shared.is_closed.load(SeqCst);
            self.last_reads += usize::from(is_closed);
            match (self.last_reads <= LAST_READS && is_ready(&self.pipe))
                .then(|| self.pipe.read(buffer))
            {
                None if is_closed => return Ok(0),
                None => {}
                Some(Err(error)) if error.kind() == ErrorKind::Interrupted => {}
                Some(count) => {
                    let count = count?;
                    self.shared.bytes.fetch_add(count as u64, SeqCst);
                    return self
                        .copy
                        .iter_mut()
                        .try_for_each(|own| own.write_all(&buffer[..count]))
                        .map(|()| count);
                }
            }
        }
    }
}

impl Stream {
    pub(super) fn new(
        pipe: Option<impl Pipe>,
        copy: Option<File>,
        scan: impl FnOnce(&mut dyn Read) -> io::Result<Scan> + Send + 'static,
    ) -> io::Result<Self> {
        let shared = Arc::<Shared>::default();
        let tee = Tee {
            pipe: pipe.ok_or(ErrorKind::BrokenPipe)?,
            copy,
            shared: shared.clone(),
            last_reads: 0,
        };
        let reader = thread::Builder::new()
            .spawn(|| scan(&mut io::BufReader::with_capacity(1 << 16, tee)))?;
        Ok(Self { reader: Some(reader), shared })
    }

    fn is_open(&self) -> bool {
        self.reader.as_ref().is_some_and(|own| !own.is_finished())
    }

    /// What it has said so far.
    fn close(&mut self) -> io::Result<Scan> {
        self.shared.is_closed.store(true, SeqCst);
        let scan = self.reader.take().and_then(|own| own.join().ok());
        scan.unwrap_or_else(|| Err(io::Error::other("its reader has failed")))
    }
}

impl Drop for Stream {
    fn drop(&mut self) {
        self.shared.is_closed.store(true, SeqCst);
    }
}
