//! Results go to standard output; progress and notices go to standard error.

use std::io::{ErrorKind, IsTerminal, Write};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::mpsc::RecvTimeoutError;
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use signal_hook::consts::{SIGINT, SIGTERM};

use crate::failure::Failure;

pub fn print(text: &str) -> Result<(), Failure> {
    let mut stdout = std::io::stdout().lock();
    let written = stdout.write_all(text.as_bytes()).and_then(|()| stdout.flush());
    written.map_err(|error| match error.kind() {
        ErrorKind::BrokenPipe => Failure::OutputClosed,
        _ => Failure::Unfinished(format!("cannot write the output: {error}")),
    })
}

pub fn print_line(text: &str) -> Result<(), Failure> {
    print(&format!("{text}\n"))
}

pub fn notice(text: &str) {
    let _ = writeln!(std::io::stderr(), "{}", plain(text));
}

/// Users' labels and evaluators' errors must not steer the terminal.
pub fn plain(text: &str) -> String {
    text.replace(|c: char| c.is_control() && c != '\n' && c != '\t', "\u{fffd}")
}

/// A bar that shows only on a terminal, and clears itself when dropped.
pub fn progress_bar(length: usize) -> ProgressBar {
    let style = ProgressStyle::with_template("{bar:32} {pos}/{len} {elapsed} {msg}")
        .unwrap_or_else(|_| ProgressStyle::default_bar());
    ProgressBar::new(length as u64).with_style(style).with_finish(ProgressFinish::AndClear)
}

/// Plain lines of progress, for a standard error that is no terminal. They start after 2 s, and thin out to one in ten minutes.
pub struct Lines {
    start: Instant,
    next: Duration,
}

impl Lines {
    pub fn new() -> Self {
        Self { start: Instant::now(), next: Duration::from_secs(2) }
    }

    pub fn show(&mut self, text: impl FnOnce() -> String) {
        let elapsed = self.start.elapsed();
        if elapsed >= self.next && !std::io::stderr().is_terminal() {
            notice(&format!("after {} s: {}", elapsed.as_secs(), text()));
            self.next = elapsed + elapsed.clamp(Duration::from_secs(5), Duration::from_secs(600));
        }
    }
}

/// Does `work`. If that takes more than a moment, it shows what is going on and for how long.
pub fn while_busy<T>(doing: &'static str, work: impl FnOnce() -> T) -> T {
    let (done, waiting) = std::sync::mpsc::channel::<()>();
    std::thread::scope(|scope| {
        // With no thread to spare, the work goes on unshown.
        let _ = std::thread::Builder::new().spawn_scoped(scope, move || {
            let style = ProgressStyle::with_template("{spinner} {msg} {elapsed}");
            let spinner = ProgressBar::new_spinner()
                .with_message(doing)
                .with_finish(ProgressFinish::AndClear);
            spinner.set_style(style.unwrap_or_else(|_| ProgressStyle::default_spinner()));
            let mut lines = Lines::new();
            while waiting.recv_timeout(Duration::from_millis(500)) == Err(RecvTimeoutError::Timeout)
            {
                spinner.tick();
                lines.show(|| doing.into());
            }
        });
        let _done = done;
        work()
    })
}

/// A flag that Ctrl-C, a request to terminate or a hang-up sets.
pub fn interruption() -> Result<Arc<AtomicBool>, Failure> {
    let flag = Arc::new(AtomicBool::new(false));
    // If the parent ignored SIGCHLD, no evaluator's exit status could be had. Any handler undoes that.
    #[cfg(unix)]
    let _ = signal_hook::flag::register(signal_hook::consts::SIGCHLD, Arc::default());
    for signal in [SIGINT, SIGTERM].into_iter().chain(hang_up()) {
        signal_hook::flag::register(signal, flag.clone())
            .map_err(|error| Failure::Unfinished(format!("cannot catch Ctrl-C: {error}")))?;
    }
    Ok(flag)
}

/// Once all is recorded there is nothing to put in order, so from now on the `flag` ends the process. If it
/// `was_heard` already, that takes another signal.
pub fn end_on_interruption(flag: &Arc<AtomicBool>, was_heard: bool) {
    let flag = flag.clone();
    flag.fetch_and(!was_heard, std::sync::atomic::Ordering::SeqCst);
    let _ = std::thread::Builder::new().spawn(move || {
        while !flag.load(std::sync::atomic::Ordering::SeqCst) {
            std::thread::sleep(Duration::from_millis(20));
        }
        notice("interrupted; every result is recorded");
        std::process::exit(130)
    });
}

/// SIGHUP, unless `nohup` has had it ignored. A child inherits that, which shows it without unsafe code.
#[cfg(unix)]
fn hang_up() -> Option<i32> {
    let child = std::process::Command::new("/bin/sh").args(["-c", "kill -HUP $$"]).output();
    (!child.is_ok_and(|child| child.status.success())).then_some(signal_hook::consts::SIGHUP)
}

#[cfg(not(unix))]
fn hang_up() -> Option<i32> {
    None
}

/// Rows of cells, with each column padded to its widest.
pub fn table(rows: &[Vec<String>]) -> String {
    let width = |column: usize| {
        rows.iter()
            .filter_map(|row| row.get(column))
            .map(|cell| cell.chars().count())
            .max()
            .unwrap_or(0)
    };
    let widths: Vec<usize> = (0..rows.iter().map(Vec::len).max().unwrap_or(0)).map(width).collect();
    let line = |row: &Vec<String>| {
        let cells = row
            .iter()
            .zip(&widths)
            .map(|(cell, width)| format!("{cell}{}", " ".repeat(width - cell.chars().count())));
        cells.collect::<Vec<_>>().join("  ").trim_end().to_owned() + "\n"
    };
    rows.iter().map(line).collect()
}
