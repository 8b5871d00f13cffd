//! Slurm's commands, and what its words mean.

use std::collections::HashMap;
use std::io::Write;
use std::path::Path;
use std::process::{Command, Stdio};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::time::{Duration, Instant};

use super::{Listed, Phase, Scheduler, Submission};

/// Options that would hide a job or its files from us, or make more than one of it.
const OURS: [(&str, Option<&str>); 10] = [
    ("job-name", Some("-J")),
    ("chdir", Some("-D")),
    ("output", Some("-o")),
    ("error", Some("-e")),
    ("array", Some("-a")),
    ("wait", Some("-W")),
    ("clusters", Some("-M")),
    ("wrap", None),
    ("test-only", None),
    ("quiet", Some("-Q")),
];
/// Variables that would do the same.
const OUR_VARIABLES: [&str; 7] = [
    "SQUEUE_",
    "SCANCEL_",
    "SBATCH_ARRAY_INX",
    "SBATCH_CLUSTERS",
    "SLURM_CLUSTERS",
    "SBATCH_ERROR",
    "SBATCH_WAIT",
];
/// Parts of the reasons for waiting that no other job's end can remove.
const HOPELESS: [&str; 10] = [
    "PartitionConfig",
    "PartitionNodeLimit",
    "PartitionTimeLimit",
    "BadConstraints",
    "Invalid",
    "NeverSatisfied",
    "PerJob",
    "PerNode",
    "NotAllowed",
    "QOSMin",
];
/// Slurm's commands give up on a silent controller sooner than this.
const PATIENCE: Duration = Duration::from_secs(90);

/// Whether `option` for `sbatch` is one that only we may give.
pub fn is_reserved(option: &str) -> bool {
    let long = option.strip_prefix("--").and_then(|own| own.split('=').next());
    OURS.iter()
        .any(|(own, short)| long == Some(own) || short.is_some_and(|own| option.starts_with(own)))
}

pub struct Slurm {
    /// Once it is set, no answer is waited for.
    pub shutdown: Arc<AtomicBool>,
    pub patience: Duration,
}

impl Default for Slurm {
    fn default() -> Self {
        Self { shutdown: Arc::default(), patience: PATIENCE }
    }
}

impl Slurm {
    /// What `command` prints, or its complaint.
    fn run(&self, command: &mut Command, stdin: &str) -> Result<String, String> {
        let program = command.get_program().to_string_lossy().into_owned();
        for (name, _) in std::env::vars_os().filter(|own| {
            OUR_VARIABLES.iter().any(|start| own.0.to_string_lossy().starts_with(start))
        }) {
            command.env_remove(name);
        }
        let child =
            command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn();
        let mut child = child.map_err(|error| format!("cannot start `{program}`: {error}"))?;
        let ((sender, receiver), stdin, start) = (channel(), stdin.to_owned(), Instant::now());
        let talk = move || {
            let _ = child.stdin.take().map(|mut own| own.write_all(stdin.as_bytes()));
            sender.send(child.wait_with_output())
        };
        std::thread::Builder::new().spawn(talk).map_err(|error| error.to_string())?;
        loop {
            match receiver.recv_timeout(Duration::from_millis(50)) {
                Ok(Ok(own)) if own.status.success() => {
                    return Ok(String::from_utf8_lossy(&own.stdout).into_owned());
                }
                Ok(Ok(own)) => {
                    return Err(format!(
                        "`{program}` failed: {}",
                        String::from_utf8_lossy(&own.stderr).trim()
                    ));
                }
                Err(RecvTimeoutError::Timeout)
                    if !self.shutdown.load(SeqCst) && start.elapsed() < self.patience => {}
                _ => return Err(format!("`{program}` gave no answer")),
            }
        }
    }
}

/// Slurm expands `%` in a file's name, unless the name has a backslash, which it then takes as an escape.
fn literal(path: &Path) -> String {
    let text = path.to_string_lossy();
    if text.contains('\\') { text.replace('\\', "\\\\") } else { text.replace('%', "%%") }
}

fn is_out_of_memory(line: &str) -> bool {
    line.contains("oom-kill") || line.contains("oom_kill")
}

fn phase(state: &str, reason: &str) -> Phase {
    match state {
        "PENDING" if HOPELESS.iter().any(|own| reason.contains(own)) => Phase::Hopeless,
        "PENDING" | "REQUEUED" | "REQUEUE_HOLD" | "SPECIAL_EXIT" => Phase::Waiting,
        "COMPLETED" => Phase::Completed,
        "TIMEOUT" | "OUT_OF_MEMORY" => Phase::OverLimit,
        "CANCELLED" => Phase::Cancelled,
        "FAILED" | "NODE_FAIL" | "BOOT_FAIL" | "PREEMPTED" | "DEADLINE" | "REVOKED" => {
            Phase::Broken
        }
        _ => Phase::Running,
    }
}

impl Scheduler for Slurm {
    fn check(&self) -> Result<(), String> {
        self.run(Command::new("sbatch").arg("--version"), "").map(drop)
    }

    fn submit(
        &self,
        Submission { name, folder, log, options, script }: Submission,
    ) -> Result<String, String> {
        let mut command = Command::new("sbatch");
        command
            .args(["--parsable", "--job-name", name, "--output", &literal(log), "--chdir"])
            .arg(folder)
            .args(options);
        Ok(self.run(&mut command, script)?.lines().last().unwrap_or_default().trim().to_owned())
    }

    fn list(&self, names: &[&str]) -> Result<HashMap<String, Listed>, String> {
        let mut command = Command::new("squeue");
        command.args([
            "--noheader",
            "--all",
            "--states=all",
            "--format=%j|%i|%T|%r",
            "--name",
            &names.join(","),
        ]);
        let listed = |line: &str| {
            let [name, id, state, reason] = Vec::from_iter(line.splitn(4, '|'))[..] else {
                return None;
            };
            let reason = Some(reason.to_owned()).filter(|own| own != "None");
            let phase = phase(state, reason.as_deref().unwrap_or_default());
            Some((name.to_owned(), Listed { id: id.into(), state: state.into(), reason, phase }))
        };
        Ok(self.run(&mut command, "")?.lines().filter_map(listed).collect())
    }

    fn cancel(&self, name: &str) -> Result<(), String> {
        self.run(Command::new("scancel").args(["--name", name]), "").map(drop)
    }

    fn recall(&self, log: &str) -> Option<Listed> {
        let state =
            match log.lines().rfind(|own| own.contains("*** JOB") || is_out_of_memory(own))? {
                own if own.contains("TIME LIMIT") => "TIMEOUT",
                own if is_out_of_memory(own) => "OUT_OF_MEMORY",
                own if own.contains("CANCELLED AT") && !own.contains("DUE TO") => "CANCELLED",
                _ => "FAILED",
            };
        Some(Listed {
            id: String::new(),
            state: state.into(),
            reason: None,
            phase: phase(state, ""),
        })
    }

    fn was_left_alone(&self) -> &str {
        // The controller knows of a cancellation or a pre-emption before any signal is sent.
        r#"case $(timeout 5 scontrol show job "$SLURM_JOB_ID" --oneliner 2>/dev/null) in
*" PreemptTime="[0-9]*) false ;;
*" JobState=RUNNING "*" Restarts=${SLURM_RESTART_COUNT:-0} "*) ;;
*" JobState=SUSPENDED "* | "") sleep 2 ;;
*" JobState="*) false ;;
*) sleep 2 ;;
esac"#
    }
}
