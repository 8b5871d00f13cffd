//! Jobs that outlive the run that started them, on this machine and on a real Slurm.
#![cfg(unix)]

mod support;

use std::process::Command;

use serde_json::Value;
use support::*;

/// It prints a first guess, waits until the file `go` is there, and exits as if all were well when it is signalled.
const SCRIPT: &str = r#"trap 'exit 0' TERM
echo "$2" >> "$1/started"
echo "y = -1"
while [ ! -e "$1/go" ]; do sleep 0.05; done
printf %s "$4" > "$1/label"
echo "y = $3"
"#;

fn waiting(settings: &str) -> Folder {
    let command = "command = ['sh', '{study}/wait.sh', '{study}', '{id}', '{a}', '{tag}']";
    let folder = study(&format!("{command}\n{settings}"));
    folder.write("wait.sh", SCRIPT);
    folder
}

fn await_starts(folder: &Folder, count: usize) {
    eventually(|| folder.read("started").lines().count() >= count);
}

/// The queries that have started, in order of their ids, given that every result is the true one.
#[track_caller]
fn finish(folder: &Folder, budget: usize) -> Vec<u64> {
    folder.write("go", "");
    folder.expect(0, &format!("run study.toml --workers 3 --budget {budget}"));
    let all = results(folder);
    assert!(
        all.len() == budget && all.iter().all(|own| own["values"]["y"] == own["point"]["a"]),
        "{all:?}"
    );
    let mut ids = Vec::from_iter(folder.read("started").lines().map(|own| own.parse().unwrap()));
    ids.sort_unstable();
    ids
}

fn kill_after_starts(folder: &Folder, count: usize) {
    let mut run = folder.command(&format!("run study.toml --workers {count}")).spawn().unwrap();
    await_starts(folder, count);
    run.kill().and_then(|()| run.wait()).unwrap();
}

fn jobs(folder: &Folder) -> Vec<Value> {
    let status = folder.json("status study.toml");
    status["pending_queries"].as_array().unwrap().iter().map(|own| own["job"].clone()).collect()
}

#[test]
fn a_local_job_is_picked_up_whether_or_not_it_has_ended() {
    for has_ended in [false, true] {
        let folder = waiting("keep = 'failed'");
        kill_after_starts(&folder, 2);
        assert!(folder.expect(2, "check study.toml").1.contains("has left jobs"));
        if has_ended {
            folder.write("go", "");
            eventually(|| !folder.read("study.runs/2/.bilbo/exit").is_empty());
        }
        assert_eq!(finish(&folder, 3), [1, 2, 3]);
        assert!(runs(&folder).is_empty());
    }
}

#[test]
fn a_job_that_was_picked_up_keeps_its_time_limit() {
    let folder = waiting("keep = 'failed'\ntimeout = 2");
    kill_after_starts(&folder, 1);
    folder.expect(0, "run study.toml --budget 1");
    assert!(results(&folder)[0]["error"].as_str().unwrap().contains("timed out"));
}

#[test]
fn a_job_from_before_an_edit_counts_among_the_earlier_results() {
    let folder = waiting("keep = 'failed'\ncopy = ['wait.sh']");
    folder.edit("{study}/wait.sh", "wait.sh");
    kill_after_starts(&folder, 2);
    folder.write("wait.sh", &SCRIPT.replace("y = $3", "y = 1$3"));
    folder.write("go", "");
    assert!(folder.expect(1, "run study.toml").1.contains("retract STUDY --stale"));
}

#[test]
fn a_log_that_the_command_names_is_no_edit_after_a_job_is_picked_up() {
    let folder = waiting("keep = 'failed'");
    folder.edit("'{tag}'", "'{tag}', '{study}/started'");
    finish(&folder, 2);
    for count in [3, 4] {
        std::fs::remove_file(folder.0.path().join("go")).unwrap();
        let mut run = folder.command("run study.toml").spawn().unwrap();
        await_starts(&folder, count);
        run.kill().and_then(|()| run.wait()).unwrap();
        finish(&folder, count);
    }
    assert!(!folder.read("study.journal.jsonl").contains("recheck"));
}

#[test]
fn a_cheap_version_is_also_found_under_the_real_name() {
    let cheap = "[[evaluators]]\noutputs = ['rough']\ncommand = ['sh', '-c', 'echo y = 1{a}']\n[outputs]\nrough = { approximates = 'y' }";
    let folder = study(&format!("command = ['echo', 'y = {{a}}']\ncost = 2\n{cheap}"));
    let status = folder.json("run study.toml --cost-limit 11");
    assert!(
        status["failed"] == 0
            && status["evaluators"][1]["evaluations"] == 2
            && status["cost"] == 10.0,
        "{status}"
    );
}

#[test]
fn stop_lets_evaluations_end_and_with_now_leaves_them_pending() {
    let folder = waiting("keep = 'failed'");
    assert!(folder.expect(0, "stop study.toml").1.contains("no run is under way"));
    let run = folder.command("run study.toml --workers 2").spawn().unwrap();
    await_starts(&folder, 2);
    folder.expect(0, "stop study.toml --now");
    texts(0, run.wait_with_output().unwrap());
    assert!(results(&folder).is_empty() && jobs(&folder).len() == 2);
    let run = folder.command("run study.toml --workers 2").spawn().unwrap();
    await_starts(&folder, 4);
    folder.expect(0, "stop study.toml");
    folder.write("go", "");
    texts(0, run.wait_with_output().unwrap());
    assert_eq!(results(&folder).len(), 2);
    assert_eq!(finish(&folder, 3), [1, 1, 2, 2, 3]);
}

#[test]
#[cfg(target_os = "linux")]
fn a_time_out_ends_a_child_that_has_made_its_own_process_group() {
    let folder = study(
        "command = ['sh', '-c', 'timeout 100 sleep 100 & echo $! > pid; wait']\ntimeout = 0.5",
    );
    folder.expect(0, "run study.toml --budget 1");
    let stat = std::fs::read_to_string(format!("/proc/{}/stat", folder.await_line("pid")));
    assert!(stat.ok().is_none_or(|own| own.contains(") Z")));
}

#[test]
fn options_that_would_hide_a_job_are_refused_with_their_line() {
    for (options, cause) in [
        ("'--array=1-3'", "cannot be given"),
        ("'-Jx'", "cannot be given"),
        ("'--time=1 --mem=1G'", "item of its own"),
    ] {
        let error = waiting(&format!("slurm = [{options}]")).expect(2, "status study.toml").1;
        assert!(error.contains(cause) && error.contains("line 9"), "{error}");
    }
    assert!(waiting("").expect(2, "run study.toml --detach").1.contains("`slurm`"));
}

#[test]
fn a_study_finishes_by_detached_runs_alone_in_any_folder() {
    if !has_slurm() {
        return;
    }
    for name in ["a%j 'b'", r"c\d $x"] {
        let mut folder = waiting("slurm = []");
        let inner = tempfile::Builder::new().prefix(name).tempdir().unwrap();
        std::fs::rename(folder.0.path(), inner.path()).unwrap();
        folder.0 = inner;
        let detach = || folder.json("run study.toml --detach --workers 2 --budget 3");
        assert_eq!(detach()["pending"], 2);
        await_starts(&folder, 2);
        assert!(jobs(&folder).iter().all(|own| own["state"] == "RUNNING" && own["id"] != ""));
        folder.write("go", "");
        eventually(|| detach()["state"] == "budget");
        assert_eq!(finish(&folder, 3), [1, 2, 3]);
        assert_eq!(folder.read("label"), "$(touch pwned); {{a}} {id}");
    }
}

#[test]
fn a_job_that_is_cancelled_or_requeued_gives_no_result_and_no_failure() {
    if !has_slurm() {
        return;
    }
    let folder = waiting("slurm = []");
    kill_after_starts(&folder, 4);
    let ids =
        Vec::from_iter(jobs(&folder).iter().map(|own| own["id"].as_str().unwrap().to_owned()));
    assert!(Command::new("scancel").arg(&ids[0]).status().unwrap().success());
    assert!(Command::new("scontrol").args(["requeue", &ids[1]]).status().unwrap().success());
    folder.expect(0, "cancel study.toml 3");
    assert_eq!(finish(&folder, 4), [1, 2, 2, 3, 4, 5, 6]);

    let folder = waiting("slurm = []");
    kill_after_starts(&folder, 1);
    folder.expect(0, "stop study.toml --now");
    eventually(|| jobs(&folder)[0]["state"] == "CANCELLED");
    assert_eq!(finish(&folder, 1), [1, 1]);
}

#[test]
fn a_job_that_cannot_start_is_reported_and_time_in_the_queue_is_not_counted() {
    if !has_slurm() {
        return;
    }
    let folder = waiting("slurm = ['--cpus-per-task=9999']\ntimeout = 1");
    assert!(folder.expect(1, "run study.toml").1.contains("PartitionConfig"));
    folder.edit("--cpus-per-task=9999", "--partition=nowhere");
    assert!(folder.expect(1, "run study.toml").1.contains("nowhere"));
    folder.edit("--partition=nowhere", "--begin=now+2");
    assert_eq!(finish(&folder, 1), [1]);
    folder.edit("--begin=now+2", "--nice=0");
    std::fs::remove_file(folder.0.path().join("go")).unwrap();
    folder.expect(0, "run study.toml --budget 2");
    assert!(results(&folder)[1]["error"].as_str().unwrap().contains("timed out after 1 s"));
}
