//! The script of a batch job.

use std::path::Path;

use crate::files::{JobFiles, SHELL};
use crate::runner::Job;

fn quoted(text: impl AsRef<Path>) -> String {
    // Slurm refuses a script that holds a carriage return.
    let text = text.as_ref().to_string_lossy().replace('\'', r"'\''").replace('\r', r"'$'\r''");
    format!("'{text}'")
}

/// It ends with 0 only if it has left an exit status. `was_left_alone` is the scheduler's own test.
///
/// A job that is requeued finds its folder used, and gives up, so that nothing of its first run is read. The
/// streams go through pipes, so the job also waits for what the program starts in the background.
pub(super) fn of(job: &Job, files: &JobFiles, was_left_alone: &str) -> String {
    let [name, started, stdin, ending, exit] =
        ["name", "started", "stdin", "ending", "exit"].map(|own| quoted(files.path(own)));
    let [stdout, stderr] = files.streams().map(quoted);
    let joined = |all: Vec<String>| all.join(" ");
    let words = joined(
        [quoted(job.program())].into_iter().chain(job.words[1..].iter().map(quoted)).collect(),
    );
    let results = joined(files.results(job).into_iter().map(quoted).collect());
    let limit =
        job.timeout.map_or(String::new(), |own| format!("timeout -k 3 {} ", own.as_secs_f64()));
    let (own_name, folder) =
        (quoted(files.name.as_deref().unwrap_or_default()), quoted(&job.folder));
    let pipeline = quoted(r#"set -o pipefail; { (exec "${@:3}") | cat >"$1"; } 2>&1 | cat >"$2""#);
    format!(
        r#"#!/usr/bin/env bash
give_up() {{ echo "*** JOB $1"; exit 1; }}
for _ in {{1..60}}; do [ -e {name} ] && break; sleep 1; done
[ "$(cat {name})" = {own_name} ] && cd {folder} || give_up 'cannot see its folder'
[ -e {exit} ] && exit 0
mkdir {started} || give_up 'has been started before'
{limit}"$BASH" -c {pipeline} {SHELL} {stdout} {stderr} {words} <{stdin}
status=$?
{{ echo $status; for file in {results}; do [ -f "$file" ] && wc -c <"$file" || echo 0; done; echo end; }} >{ending} || give_up 'cannot write'
{was_left_alone} || {{ sleep 2; give_up 'was cut short'; }}
mv {ending} {exit}
"#
    )
}
