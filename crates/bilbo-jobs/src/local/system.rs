//! What only some systems offer: stop signals, and limits on open files.

use std::process::ExitStatus;

#[cfg(unix)]
use rustix::process::{self, Resource};

/// Whether a wait failed only because this process ignores SIGCHLD. The child has then ended, and the
/// system has thrown its exit status away.
pub(super) fn has_no_status(_error: &std::io::Error) -> bool {
    #[cfg(unix)]
    return _error.raw_os_error() == Some(rustix::io::Errno::CHILD.raw_os_error());
    #[cfg(not(unix))]
    false
}

/// Whether it ended as a shutdown would end it: by SIGHUP, SIGINT or SIGTERM, or as a shell reports those.
pub(super) fn was_signalled(status: ExitStatus) -> bool {
    #[cfg(unix)]
    let signal = std::os::unix::process::ExitStatusExt::signal(&status);
    #[cfg(not(unix))]
    let signal = None;
    matches!(signal.or(status.code().map(|code| code.wrapping_sub(128))), Some(1 | 2 | 15))
}

/// How many of `wanted` evaluators the limit on open files allows, once it is raised if need be.
pub fn room_for(wanted: usize) -> usize {
    #[cfg(unix)]
    {
        // Each holds up to three pipes and two files. The spare ones are for the journal, and for starting a process.
        let (each, spare) =
            (5, 16 + std::fs::read_dir("/dev/fd").map_or(16, Iterator::count) as u64);
        let (needed, mut limit) =
            (spare + each * wanted as u64, process::getrlimit(Resource::Nofile));
        if limit.current.is_some_and(|current| current < needed) {
            limit.current = Some(limit.maximum.map_or(needed, |most| most.min(needed)));
            let _ = process::setrlimit(Resource::Nofile, limit);
        }
        let allowed = process::getrlimit(Resource::Nofile).current.unwrap_or(needed);
        (allowed.saturating_sub(spare) / each).clamp(1, wanted as u64) as usize
    }
    #[cfg(not(unix))]
    wanted
}
