//! One evaluator process, from its start to its outcome.

use std::io::{ErrorKind, Write};
use std::path::Path;
use std::process::{Child, Stdio};
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::{Duration, Instant};

use super::tail::Tail;
use super::{answer, settling_time, system};
use crate::error::Error;
use crate::file::Command;
use crate::text;
use crate::value::{Outcome, Point, Query, Value};

/// Only the end of each stream is kept, so that a chatty evaluator cannot fill the memory.
const STDOUT_BYTES: usize = 4 << 20;
const STDERR_BYTES: usize = 2000;
/// How long a stream may stay open after the process has gone, as when it left a helper running.
const LINGER: Duration = Duration::from_secs(1);

/// How much longer to wait for a shutdown when an evaluator has died as if of one.
const AFTER_A_SIGNAL: Duration = Duration::from_secs(1);

/// How a process ended.
pub(super) enum Ending {
    /// With the time that it ran for.
    Believed(Outcome, Duration),
    /// It ended as a shutdown began, which may have cut it short.
    Doubted(Outcome),
    Cancelled,
}

pub(super) struct Process {
    child: Child,
    started: Instant,
    timeout: Option<Duration>,
    stdout: Tail,
    stderr: Tail,
}

impl Process {
    pub(super) fn start(command: &Command, folder: &Path, query: &Query) -> Result<Self, Error> {
        let words: Vec<String> =
            command.words.iter().map(|word| substituted(word, &query.point)).collect();
        let program = Path::new(&words[0]);
        // Systems disagree on which folder a relative path starts from, so it is made explicit.
        let mut process = std::process::Command::new(if program.components().count() > 1 {
            folder.join(program)
        } else {
            program.to_owned()
        });
        process
            .args(&words[1..])
            .current_dir(folder)
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped());
        #[cfg(unix)]
        std::os::unix::process::CommandExt::process_group(&mut process, 0);
        let mut child = process.spawn().map_err(|error| {
            let hint = match error.kind() {
                ErrorKind::NotFound if words[0].contains(' ') => {
                    "; give each word of the command as an item of its own"
                }
                ErrorKind::NotFound
                    if program.components().count() == 1 && folder.join(program).exists() =>
                {
                    "; start its name with ./"
                }
                _ => "",
            };
            Error::Evaluator(format!("cannot start the evaluator `{}`: {error}{hint}", words[0]))
        })?;
        let line = serde_json::to_string(query).unwrap_or_default() + "\n";
        let mut watch = || {
            if let Some(mut stdin) = child.stdin.take() {
                // The program is free to ignore its input, so this must neither block nor fail.
                let line = line.clone();
                thread::Builder::new().spawn(move || stdin.write_all(line.as_bytes()))?;
            }
            let stdout = Tail::of(child.stdout.take(), STDOUT_BYTES)?;
            Ok::<_, std::io::Error>((stdout, Tail::of(child.stderr.take(), STDERR_BYTES)?))
        };
        let (stdout, stderr) = watch().map_err(|error| {
            system::end(&mut child);
            Error::Evaluator(format!("cannot watch the evaluator `{}`: {error}", words[0]))
        })?;
        Ok(Self { child, started: Instant::now(), timeout: command.timeout, stdout, stderr })
    }

    /// Waits for the process to end, and then for long enough to know that no shutdown ended it.
    pub(super) fn ending(mut self, outputs: &[String], cancelled: &AtomicBool) -> Ending {
        let is_cancelled = || cancelled.load(Ordering::SeqCst);
        let mut doubt = Duration::ZERO;
        let exit = loop {
            match self.child.try_wait() {
                Ok(Some(status)) => {
                    let further =
                        if system::was_signalled(status) { AFTER_A_SIGNAL } else { doubt };
                    doubt = settling_time(self.started.elapsed()) + further;
                    break if status.success() {
                        Ok(())
                    } else {
                        Err(format!("it ended with {status}"))
                    };
                }
                _ if is_cancelled() => {
                    system::end(&mut self.child);
                    return Ending::Cancelled;
                }
                Err(error) => break Err(format!("it could not be waited for: {error}")),
                Ok(None) => {}
            }
            if let Some(cause) = self.fault() {
                system::end(&mut self.child);
                break Err(cause);
            }
            let pause = self.started.elapsed() / 20;
            thread::sleep(pause.clamp(Duration::from_micros(200), Duration::from_millis(10)));
        };
        let ended = Instant::now();
        // Until its stream ends, some part of the evaluator may still be at work.
        let stream = if exit.is_ok() { &self.stdout } else { &self.stderr };
        while !stream.has_ended() && ended.elapsed() < LINGER {
            thread::sleep(Duration::from_micros(200));
        }
        let settled = Instant::now() + doubt;
        while Instant::now() < settled && !is_cancelled() {
            thread::sleep(Duration::from_millis(2));
        }
        let outcome = self.outcome(exit, outputs);
        if is_cancelled() {
            system::end(&mut self.child);
            return Ending::Doubted(outcome);
        }
        Ending::Believed(outcome, ended - self.started)
    }

    /// Why a process that is still running will never answer.
    fn fault(&self) -> Option<String> {
        if system::wants_terminal(&self.child) {
            return Some("it tried to prompt on the terminal, which an evaluator cannot do; for ssh, use a key and BatchMode=yes".into());
        }
        let limit = self.timeout.filter(|limit| self.started.elapsed() > *limit)?;
        Some(format!("it timed out after {} s", limit.as_secs_f64()))
    }

    fn outcome(&self, exit: Result<(), String>, outputs: &[String]) -> Outcome {
        match exit.and_then(|()| answer::read(&self.stdout.take(), outputs)) {
            Ok(seen) => Outcome::of(seen),
            Err(cause) => {
                let bytes = self.stderr.take();
                // The tail may begin in the middle of a character.
                let whole =
                    bytes.iter().take(3).take_while(|byte| (0x80..0xc0).contains(*byte)).count();
                let stderr = text::readings(&bytes[whole..]).next().unwrap_or_default();
                Outcome::Failed(format!("{cause}\n{}", stderr.trim()).trim_end().to_owned())
            }
        }
    }
}

impl Drop for Process {
    /// However its watcher ends, a process is never left running.
    fn drop(&mut self) {
        if matches!(self.child.try_wait(), Ok(None)) {
            system::end(&mut self.child);
        }
    }
}

/// A negative number with an exponent would be taken for a flag, by Python's argparse for one.
fn as_argument(value: &Value) -> String {
    match value {
        Value::Real(number) if *number < 0.0 && number.fract() == 0.0 => format!("{number}.0"),
        Value::Real(number) if *number < 0.0 => number.to_string(),
        other => other.to_string(),
    }
}

/// Replaces each `{name}` of a variable. Other braces stay, and a value is never read again.
fn substituted(word: &str, point: &Point) -> String {
    let mut pieces = word.split('{');
    let mut result = pieces.next().unwrap_or_default().to_owned();
    for piece in pieces {
        result +=
            &match piece.split_once('}').and_then(|(name, rest)| Some((point.get(name)?, rest))) {
                Some((value, rest)) => as_argument(value) + rest,
                None => format!("{{{piece}"),
            };
    }
    result
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_variables_are_substituted_and_only_once() {
        let point = Point::from([
            ("a".into(), Value::Label("{b}; rm".into())),
            ("b".into(), Value::Real(0.5)),
        ]);
        assert_eq!(
            substituted("{a}|--b={b}|{print}|{{b}}|{", &point),
            "{b}; rm|--b=0.5|{print}|{0.5}|{"
        );
    }
}
