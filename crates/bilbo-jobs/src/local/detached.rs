//! A program with a folder of its own, started so that it goes on if this process is killed.
//!
//! A shell waits for it and writes its exit status, and `cat` copies each of its streams to a file. Each of the three
//! holds a lock for as long as it lives, which tells a later process what a reused process id could not.

use std::fs::{File, TryLockError};
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, Stdio};

use super::tree::ProcessTree;
use crate::error::Error;
use crate::files::{JobFiles, SHELL};
use crate::runner::Job;

/// With nobody to watch, it waits for a shutdown that may have reached the program first.
const SCRIPT: &str = r#"bilbo_files=$1; shift; exec 3>&2 2>/dev/null
echo $$ >"$bilbo_files/pid"
(exec "$@" <"$bilbo_files/stdin" 2>&3 3>&-)
set -- $?
kill -0 $PPID || sleep 2
echo "$1 end" >"$bilbo_files/exit"
exit $1"#;

fn host() -> String {
    rustix::system::uname().nodename().to_string_lossy().into_owned()
}

/// `None` if the disk has no locks.
pub(super) fn is_locked(file: &File) -> Option<bool> {
    match file.try_lock_shared() {
        Ok(()) => file.unlock().ok().map(|()| false),
        Err(TryLockError::WouldBlock) => Some(true),
        Err(TryLockError::Error(_)) => None,
    }
}

/// Its processes, if they were started on this machine. They may have ended long ago.
pub(super) fn tree(files: &JobFiles) -> Option<ProcessTree> {
    files.read("host").filter(|own| *own == host())?;
    ProcessTree::of(files.read("pid")?.trim().parse().ok()?)
}

pub(crate) fn is_alive(files: &JobFiles) -> bool {
    let is_there = || !files.has_ended() && tree(files).is_some_and(|own| own.is_there());
    File::open(files.path("lock")).is_ok_and(|own| is_locked(&own).unwrap_or_else(is_there))
}

pub(crate) fn end(files: &JobFiles) {
    tree(files).filter(|_| is_alive(files)).iter_mut().for_each(ProcessTree::end);
}

/// Its processes, the two that copy its streams, and the files that those write.
pub(super) fn start(
    job: &Job,
    files: &JobFiles,
) -> Result<(ProcessTree, Vec<Child>, [File; 2]), Error> {
    let locked = |path: &std::path::Path| {
        File::create_new(path)
            .inspect(|own| drop(own.try_lock()))
            .map_err(Error::io("write to", &files.folder))
    };
    files.write("stdin", &job.stdin).and_then(|()| files.write("host", &host()))?;
    let (mut shell, mut copiers) = (Command::new("/bin/sh"), Vec::new());
    let cannot = |error: std::io::Error| job.cannot_start(&error.to_string(), false);
    for path in files.streams() {
        let mut cat = Command::new("cat");
        cat.stdin(Stdio::piped()).stdout(locked(&path)?).stderr(Stdio::null()).process_group(0);
        let mut cat = cat.spawn().map_err(cannot)?;
        let pipe = cat.stdin.take().map_or(Stdio::null(), Stdio::from);
        if copiers.is_empty() {
            shell.stdout(pipe)
        } else {
            shell.stderr(pipe)
        };
        copiers.push(cat);
    }
    let streams = files.open_streams()?;
    shell.args(["-c", SCRIPT, SHELL]).arg(files.path("")).arg(job.program()).args(&job.words[1..]);
    shell.current_dir(&job.folder).stdin(locked(&files.path("lock"))?);
    files.claim();
    Ok((ProcessTree::start(shell).map_err(cannot)?, copiers, streams))
}
