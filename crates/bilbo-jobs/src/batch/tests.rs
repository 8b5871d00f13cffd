//! What a real cluster does only now and then: late files, lost answers and forgotten jobs.

use std::cell::RefCell;
use std::fs;

use tempfile::TempDir;

use super::*;
use crate::command::Output;

/// A scheduler that runs a job only when the test says so.
#[derive(Default)]
struct Fake {
    scripts: RefCell<Vec<String>>,
    state: Option<Phase>,
    is_down: bool,
}

impl Scheduler for Fake {
    fn check(&self) -> Result<(), String> {
        Ok(())
    }

    fn submit(&self, job: Submission) -> Result<String, String> {
        self.scripts.borrow_mut().push(job.script.into());
        if self.is_down { Err("Socket timed out".into()) } else { Ok("1".into()) }
    }

    fn list(&self, names: &[&str]) -> Result<HashMap<String, Listed>, String> {
        let listed = |phase| {
            (names[0].into(), Listed { id: "1".into(), state: "STATE".into(), reason: None, phase })
        };
        if self.is_down {
            Err("no controller".into())
        } else {
            Ok(self.state.map(listed).into_iter().collect())
        }
    }

    fn cancel(&self, _: &str) -> Result<(), String> {
        Ok(())
    }

    fn recall(&self, log: &str) -> Option<Listed> {
        Slurm::default().recall(log)
    }

    fn was_left_alone(&self) -> &str {
        "true"
    }
}

fn submitted(scheduler: Fake) -> (TempDir, JobFiles, Batch<Fake>) {
    let (folder, mut batch) = (TempDir::new().unwrap(), Batch::new(scheduler));
    let files = JobFiles { folder: folder.path().into(), name: Some("name".into()) };
    fs::create_dir(files.path("")).unwrap();
    let job = Job {
        id: 1,
        words: ["sh", "-c", "echo ran >> runs; echo y = 1234"].map(String::from).into(),
        folder: folder.path().into(),
        study_folder: folder.path().into(),
        files: Some(files.clone()),
        options: Vec::new(),
        stdin: String::new(),
        timeout: None,
        outputs: [("y".into(), Output::default())].into(),
        fails_on: None,
    };
    batch.submit(job).unwrap();
    (folder, files, batch)
}

fn run(batch: &Batch<Fake>) -> bool {
    let script = batch.scheduler.scripts.borrow()[0].clone();
    std::process::Command::new("bash").args(["-c", &script]).output().unwrap().status.success()
}

fn ending(batch: &mut Batch<Fake>) -> Option<Ending> {
    batch.next_ask = None;
    batch.poll(Duration::ZERO).map(|own| own.1)
}

fn value(ending: Option<Ending>) -> Option<f64> {
    let Some(Ending::Finished(report)) = ending else { return None };
    report.outputs["y"].as_ref().ok().map(|own| own.value)
}

#[test]
fn a_job_whose_submission_seemed_to_fail_is_collected_while_the_controller_is_silent() {
    let (folder, _, mut batch) = submitted(Fake { is_down: true, ..Fake::default() });
    assert!(ending(&mut batch).is_none() && batch.can_detach() && batch.notices.len() == 1);
    assert!(run(&batch) && run(&batch));
    assert_eq!(value(ending(&mut batch)), Some(1234.0));
    assert_eq!(fs::read_to_string(folder.path().join("runs")).unwrap(), "ran\n");
}

#[test]
fn a_job_that_turns_up_after_it_was_given_up_does_not_run() {
    let (folder, _, mut batch) = submitted(Fake::default());
    assert!(matches!(ending(&mut batch), Some(Ending::Unfinished(_))));
    assert!(!run(&batch) && !folder.path().join("runs").exists());
}

#[test]
fn files_that_show_late_or_in_part_are_waited_for() {
    let (_folder, files, mut batch) =
        submitted(Fake { state: Some(Phase::Completed), ..Fake::default() });
    assert!(run(&batch));
    fs::rename(files.path("exit"), files.path("hidden")).unwrap();
    assert!(ending(&mut batch).is_none() && !batch.can_detach());
    fs::write(&files.streams()[0], "y = 12").unwrap();
    fs::rename(files.path("hidden"), files.path("exit")).unwrap();
    assert!(ending(&mut batch).is_none());
    fs::write(&files.streams()[0], "y = 1234\n").unwrap();
    assert_eq!(value(ending(&mut batch)), Some(1234.0));
}

#[test]
fn a_forgotten_job_is_judged_by_its_log() {
    let after = |log: &str| {
        let (_folder, files, mut batch) = submitted(Fake::default());
        assert!(files.claim() && ending(&mut batch).is_none());
        batch.late = Duration::ZERO;
        files.write("log", log).unwrap();
        ending(&mut batch).unwrap()
    };
    let cancelled = "slurmstepd: error: *** JOB 3 ON n1 CANCELLED AT 2026-01-01T00:00:00";
    assert!(matches!(after(&format!("{cancelled} ***")), Ending::Cancelled));
    assert!(matches!(after(&format!("{cancelled} DUE TO PREEMPTION ***")), Ending::Unfinished(_)));
    assert!(matches!(after(""), Ending::Unfinished(_)));
    let Ending::Finished(report) = after(&format!("{cancelled} DUE TO TIME LIMIT ***")) else {
        panic!()
    };
    assert!(report.fault.unwrap().contains("TIMEOUT") && report.outputs.is_empty());
}
