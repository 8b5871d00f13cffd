//! An evaluator's process, with all that it starts: a process group, or on Windows a job object.

use std::io;
use std::process::{ChildStderr, ChildStdin, ChildStdout, Command, ExitStatus};
use std::time::Duration;

#[cfg(windows)]
use process_wrap::std::{ChildWrapper, CommandWrap, CreationFlags, JobObject};
#[cfg(unix)]
use rustix::process::{self, Pid, Signal, WaitId, WaitIdOptions};

/// Ctrl-C at the terminal does not reach it, so only [`end`](Self::end) ends it.
pub(super) struct ProcessTree {
    /// `None` if another process started it.
    #[cfg(unix)]
    child: Option<std::process::Child>,
    #[cfg(unix)]
    group: Pid,
    #[cfg(windows)]
    child: Box<dyn ChildWrapper>,
    pub stdin: Option<ChildStdin>,
    pub stdout: Option<ChildStdout>,
    pub stderr: Option<ChildStderr>,
}

#[cfg(unix)]
impl ProcessTree {
    pub(super) fn start(mut command: Command) -> io::Result<Self> {
        let mut child =
            std::os::unix::process::CommandExt::process_group(&mut command, 0).spawn()?;
        Ok(Self {
            stdin: child.stdin.take(),
            stdout: child.stdout.take(),
            stderr: child.stderr.take(),
            group: Pid::from_child(&child),
            child: Some(child),
        })
    }

    pub(super) fn of(group: i32) -> Option<Self> {
        let group = Pid::from_raw(Some(group).filter(|own| *own > 1)?)?;
        Some(Self { child: None, group, stdin: None, stdout: None, stderr: None })
    }

    pub(super) fn is_there(&self) -> bool {
        process::test_kill_process(self.group).is_ok()
    }

    /// How the first process ended, if it has.
    pub(super) fn try_wait(&mut self) -> io::Result<Option<ExitStatus>> {
        self.child.as_mut().map_or(Ok(None), std::process::Child::try_wait)
    }

    /// Its process group, and those that its members' children have made for themselves, as `timeout` does.
    fn groups(&self) -> Vec<Pid> {
        let (all, mut groups) = (processes().unwrap_or_default(), vec![self.group.as_raw_pid()]);
        let (ours, mut next) = (process::getpgrp().as_raw_pid(), 0);
        while let Some(&group) = groups.get(next) {
            for parent in all.iter().filter(|own| own.group == group) {
                for own in all.iter().filter(|own| own.parent == parent.id && own.group != ours) {
                    groups.extend((!groups.contains(&own.group)).then_some(own.group));
                }
            }
            next += 1;
        }
        groups.into_iter().filter(|own| *own > 1).filter_map(Pid::from_raw).collect()
    }

    /// Asks them all to end, and kills what is left after a short grace.
    pub(super) fn end(&mut self) {
        const GRACE: Duration = Duration::from_secs(3);
        let (groups, deadline) = (self.groups(), std::time::Instant::now() + GRACE);
        let send =
            |signal| groups.iter().for_each(|own| _ = process::kill_process_group(*own, signal));
        [Signal::TERM, Signal::CONT].into_iter().for_each(send);
        while std::time::Instant::now() < deadline {
            let _ = self.try_wait();
            if groups.iter().all(|own| time_of(*own).is_none()) {
                break;
            }
            std::thread::sleep(Duration::from_millis(5));
        }
        send(Signal::KILL);
        let _ = self.child.as_mut().map(|own| own.kill().and_then(|()| own.wait()));
    }

    /// The processor time of those that outlive the first, if any does.
    pub(super) fn time_of_others(&self) -> Option<Duration> {
        time_of(self.group)
    }

    /// Whether the system has stopped it for using the terminal from the background.
    pub(super) fn wants_terminal(&self) -> bool {
        let options = WaitIdOptions::STOPPED | WaitIdOptions::NOHANG | WaitIdOptions::NOWAIT;
        let status = process::waitid(WaitId::Pid(self.group), options).ok().flatten();
        let signal = status.and_then(|status| status.stopping_signal());
        signal
            .is_some_and(|signal| [Signal::TTIN, Signal::TTOU].iter().any(|s| s.as_raw() == signal))
    }
}

#[cfg(unix)]
struct Stat {
    id: i32,
    parent: i32,
    group: i32,
    ticks: u64,
}

/// Every process that has not ended. Only Linux tells.
#[cfg(unix)]
fn processes() -> Option<Vec<Stat>> {
    let stat = |entry: std::fs::DirEntry| {
        let text = std::fs::read_to_string(entry.path().join("stat")).ok()?;
        // In a container, nobody may ever reap one that has ended.
        let fields = Vec::from_iter(
            text.rsplit_once(") ").filter(|own| !own.1.starts_with('Z'))?.1.split(' '),
        );
        Some(Stat {
            id: entry.file_name().to_str()?.parse().ok()?,
            parent: fields.get(1)?.parse().ok()?,
            group: fields.get(2)?.parse().ok()?,
            ticks: fields.iter().skip(11).take(4).flat_map(|own| own.parse::<u64>()).sum(),
        })
    };
    Some(std::fs::read_dir("/proc").ok()?.flatten().filter_map(stat).collect())
}

/// The processor time of a group's members, if it has any.
#[cfg(unix)]
fn time_of(group: Pid) -> Option<Duration> {
    process::test_kill_process_group(group).ok()?;
    let Some(all) = processes() else { return Some(Duration::ZERO) };
    let members = all.iter().filter(|own| own.group == group.as_raw_pid());
    members.map(|own| Duration::from_millis(10 * own.ticks)).reduce(|a, b| a + b)
}

#[cfg(windows)]
impl ProcessTree {
    pub(super) fn start(command: Command) -> io::Result<Self> {
        const CREATE_NEW_PROCESS_GROUP: u32 = 0x200;
        let mut command = CommandWrap::from(command);
        let mut child =
            command.wrap(CreationFlags(CREATE_NEW_PROCESS_GROUP)).wrap(JobObject).spawn()?;
        Ok(Self {
            stdin: child.stdin().take(),
            stdout: child.stdout().take(),
            stderr: child.stderr().take(),
            child,
        })
    }

    /// How the first process ended, if it has.
    pub(super) fn try_wait(&mut self) -> io::Result<Option<ExitStatus>> {
        self.child.inner_mut().try_wait()
    }

    /// Ends them all at once, since Windows has no way to ask.
    pub(super) fn end(&mut self) {
        let _ = self.child.start_kill().and_then(|()| self.child.inner_mut().wait());
    }

    pub(super) fn time_of_others(&self) -> Option<Duration> {
        None
    }

    pub(super) fn wants_terminal(&self) -> bool {
        false
    }
}
