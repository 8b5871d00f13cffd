//! One evaluator process, from its start to its outcome.

use std::collections::VecDeque;
use std::io::{ErrorKind, Read, Write};
use std::path::Path;
use std::process::{Child, Stdio};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use super::answer;
use crate::error::Error;
use crate::file::Command;
use crate::text;
use crate::value::{Outcome, Point, Query};

/// Only the end of each stream is kept, so that a chatty evaluator cannot fill the memory.
const STDOUT_BYTES: usize = 4 << 20;
const STDERR_BYTES: usize = 2000;
/// How long a stream may stay open after the process has gone, as when it left a helper running.
const LINGER: Duration = Duration::from_secs(1);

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
        if let Some(mut stdin) = child.stdin.take() {
            // The program is free to ignore its input, so this must neither block nor fail.
            thread::spawn(move || stdin.write_all(line.as_bytes()));
        }
        let (stdout, stderr) = (
            Tail::of(child.stdout.take(), STDOUT_BYTES),
            Tail::of(child.stderr.take(), STDERR_BYTES),
        );
        Ok(Self { child, started: Instant::now(), timeout: command.timeout, stdout, stderr })
    }

    /// Waits for the process to end. There is no outcome if it is cancelled first.
    pub(super) fn outcome(mut self, outputs: &[String], cancelled: &AtomicBool) -> Option<Outcome> {
        let ending = loop {
            match self.child.try_wait() {
                Ok(Some(status)) if status.success() => break Ok(()),
                _ if cancelled.load(Ordering::SeqCst) => {
                    self.kill();
                    return None;
                }
                Ok(Some(status)) => break Err(format!("it ended with {status}")),
                Err(error) => break Err(format!("it could not be waited for: {error}")),
                Ok(None) => {}
            }
            if let Some(limit) = self.timeout.filter(|limit| self.started.elapsed() > *limit) {
                self.kill();
                break Err(format!("it timed out after {} s", limit.as_secs_f64()));
            }
            thread::sleep(
                (self.started.elapsed() / 20)
                    .clamp(Duration::from_micros(200), Duration::from_millis(10)),
            );
        };
        Some(match ending.and_then(|()| answer::read(&self.stdout.finish(), outputs)) {
            Ok(values) => Outcome::Values(values),
            Err(cause) => {
                let bytes = self.stderr.finish();
                // The tail may begin in the middle of a character.
                let whole =
                    bytes.iter().take(3).take_while(|byte| (0x80..0xc0).contains(*byte)).count();
                let stderr = text::readings(&bytes[whole..]).next().unwrap_or_default();
                Outcome::Failed(format!("{cause}\n{}", stderr.trim()).trim_end().to_owned())
            }
        })
    }

    fn kill(&mut self) {
        #[cfg(unix)]
        let _ = rustix::process::kill_process_group(
            rustix::process::Pid::from_child(&self.child),
            rustix::process::Signal::KILL,
        );
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

/// Replaces each `{name}` of a variable. Other braces stay, and a value is never read again.
fn substituted(word: &str, point: &Point) -> String {
    let mut pieces = word.split('{');
    let mut result = pieces.next().unwrap_or_default().to_owned();
    for piece in pieces {
        result +=
            &match piece.split_once('}').and_then(|(name, rest)| Some((point.get(name)?, rest))) {
                Some((value, rest)) => format!("{value}{rest}"),
                None => format!("{{{piece}"),
            };
    }
    result
}

/// The end of a stream, which a thread keeps draining.
struct Tail {
    bytes: Arc<Mutex<VecDeque<u8>>>,
    reader: JoinHandle<()>,
}

impl Tail {
    fn of(stream: Option<impl Read + Send + 'static>, limit: usize) -> Self {
        let bytes = Arc::new(Mutex::new(VecDeque::new()));
        let kept = bytes.clone();
        let reader = thread::spawn(move || {
            let (Some(mut stream), mut buffer) = (stream, vec![0; 1 << 16]) else { return };
            loop {
                let count = match stream.read(&mut buffer) {
                    Err(error) if error.kind() == ErrorKind::Interrupted => continue,
                    Ok(0) | Err(_) => return,
                    Ok(count) => count,
                };
                let mut kept = kept.lock().unwrap_or_else(PoisonError::into_inner);
                kept.extend(&buffer[..count]);
                // An even number goes, which keeps UTF-16 in step.
                let excess = kept.len().saturating_sub(limit) & !1;
                kept.drain(..excess);
            }
        });
        Self { bytes, reader }
    }

    fn finish(&self) -> Vec<u8> {
        let start = Instant::now();
        while !self.reader.is_finished() && start.elapsed() < LINGER {
            thread::sleep(Duration::from_micros(200));
        }
        std::mem::take(&mut *self.bytes.lock().unwrap_or_else(PoisonError::into_inner)).into()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::value::Value;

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
