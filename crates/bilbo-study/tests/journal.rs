//! Nothing that was paid for is lost, and a resumed study is the same study.

mod support;

use bilbo_study::{Observation, Outcome, State, Study, StudyFile, Value};
use proptest::prelude::*;
use support::*;

const FIXTURE: &str = include_str!("data/v1/study.journal.jsonl");
const FIXTURE_STUDY: &str = include_str!("data/v1/study.toml");
const EVALUATIONS: usize = 60;

#[test]
fn a_version_1_journal_opens_whole_and_goes_on() {
    let folder = Folder::with(FIXTURE_STUDY);
    folder.set_journal(FIXTURE);
    for event in ["journal", "study", "ask", "tell", "fail", "halt", "import", "stop"] {
        assert!(FIXTURE.contains(&format!("{{\"event\":\"{event}\"")), "{event}");
    }
    let mut study = folder.open();
    let status = study.status().unwrap();
    assert_eq!(
        (status.evaluations, status.failed, status.pending, status.recommendation.is_some()),
        (EVALUATIONS, 6, 1, true)
    );
    assert_eq!(study.export_csv().unwrap(), include_str!("data/v1/export.csv"));
    assert!(study.ask().unwrap().is_some() && study.take_notices().is_empty());
    let upgraded = format!("{FIXTURE}{{\"event\":\"upgrade\",\"version\":4}}\n");
    assert!(folder.journal().starts_with(upgraded.as_bytes()));
    assert_eq!(folder.open().pending().unwrap().len(), 2);
}

#[test]
fn a_version_2_journal_opens_whole_and_goes_on() {
    let (folder, journal) = (
        Folder::with(include_str!("data/v2/study.toml")),
        include_str!("data/v2/study.journal.jsonl"),
    );
    folder.set_journal(journal);
    let mut study = folder.open();
    assert_eq!(study.export_csv().unwrap(), include_str!("data/v2/export.csv"));
    for event in ["enqueue", "cancel", "retract"] {
        assert!(journal.contains(&format!("{{\"event\":\"{event}\"")), "{event}");
    }
    let status = study.status().unwrap();
    assert_eq!((status.evaluations, status.pending, status.enqueued), (13, 1, 1));
    study.tell(14, Outcome::Failed("no licence".into())).unwrap();
    // An upgrade comes first, but no other description of the study.
    let expected =
        format!("{journal}{{\"event\":\"upgrade\",\"version\":4}}\n{{\"event\":\"fail\"");
    assert!(folder.journal().starts_with(expected.as_bytes()));
    assert_eq!(study.ask().unwrap().unwrap().point["tax"], Value::Real(2.0));
    assert!(study.ask().unwrap().is_some() && study.take_notices().is_empty());
}

#[test]
fn a_version_3_journal_opens_whole_and_goes_on_confirming() {
    let folder = Folder::with(include_str!("data/v3/study.toml"));
    let journal = include_str!("data/v3/study.journal.jsonl");
    folder.set_journal(journal);
    let mut study = folder.open();
    assert_eq!(study.export_csv().unwrap(), include_str!("data/v3/export.csv"));
    let status = study.status().unwrap();
    assert_eq!((status.evaluations, status.pending, status.confirming), (14, 1, 3));
    let x = &status.recommendation.unwrap().point["x"];
    assert_eq!(
        [&status.pending_queries[0].point["x"], &study.ask().unwrap().unwrap().point["x"]],
        [x; 2]
    );
    assert!(folder.journal().starts_with(journal.as_bytes()) && study.take_notices().is_empty());
}

#[test]
fn a_version_3_journal_keeps_its_conditions_and_imposed_and_earlier_values() {
    let folder = Folder::with(include_str!("data/v3/variables/study.toml"));
    folder.set_journal(include_str!("data/v3/variables/study.journal.jsonl"));
    let (mut study, csv) = (folder.open(), include_str!("data/v3/variables/export.csv"));
    assert_eq!(study.export_csv().unwrap(), csv);
    assert_eq!(Study::export_journal(folder.0.path().join("study.journal.jsonl")).unwrap(), csv);
    assert_eq!(study.pending().unwrap()[0].point["humidity"].as_f64(), Some(30.0));
    assert!(study.ask().unwrap().is_some() && study.take_notices().is_empty());
}

#[test]
fn a_version_3_journal_of_a_program_opens_whole_and_goes_on() {
    let folder = Folder::with(include_str!("data/v3/program/study.toml"));
    let journal = include_str!("data/v3/program/study.journal.jsonl");
    folder.set_journal(journal);
    let mut study = folder.open();
    assert_eq!(study.export_csv().unwrap(), include_str!("data/v3/program/export.csv"));
    let status = study.status().unwrap();
    assert_eq!((status.evaluations, status.failed, status.pending), (12, 1, 1));
    assert!(study.ask().unwrap().is_some() && study.take_notices().is_empty());
    assert!(
        folder
            .journal()
            .starts_with(format!("{journal}{{\"event\":\"upgrade\",\"version\":4}}").as_bytes())
    );
}

#[test]
fn a_version_4_journal_opens_whole_with_its_repeats_and_withdrawals() {
    let folder = Folder::with(include_str!("data/v4/study.toml"));
    let journal = include_str!("data/v4/study.journal.jsonl");
    folder.set_journal(journal);
    for word in ["fingerprint", "recheck", "settle", "repeats", "units"] {
        assert!(journal.contains(&format!("\"{word}\"")), "{word}");
    }
    let mut study = folder.open();
    assert_eq!(study.export_csv().unwrap(), include_str!("data/v4/export.csv"));
    assert!(study.ask().unwrap().is_some() && study.take_notices().is_empty());
    assert!(folder.journal().starts_with(journal.as_bytes()));
}

#[test]
fn a_version_4_journal_with_jobs_chance_and_a_cheap_version_opens_whole() {
    let folder = Folder::with(include_str!("data/v4-jobs/study.toml"));
    let journal = include_str!("data/v4-jobs/study.journal.jsonl");
    folder.set_journal(journal);
    for word in ["submit", "uncertain", "versions", "max_risk"] {
        assert!(journal.contains(&format!("\"{word}\"")), "{word}");
    }
    let mut study = folder.open();
    assert_eq!(study.export_csv().unwrap(), include_str!("data/v4-jobs/export.csv"));
    assert!(study.status().unwrap().pending_queries[0].job.is_some());
    assert!(study.ask().unwrap().is_some() && study.take_notices().is_empty());
}

/// Release 0.1.1 wrote it in the middle of a local search, with a model of where f is a penalty.
#[test]
fn a_snapshot_that_mentions_parts_of_an_earlier_method_resumes() {
    let folder = Folder::with(include_str!("data/v2-local-search/study.toml"));
    let journal = include_str!("data/v2-local-search/study.journal.jsonl");
    folder.set_journal(journal);
    let mut study = folder.open();
    assert_eq!(study.export_csv().unwrap(), include_str!("data/v2-local-search/export.csv"));
    let status = study.status().unwrap();
    let x = status.recommendation.unwrap().point["x"].as_f64().unwrap();
    assert!((status.evaluations, status.pending) == (36, 1) && (x - 0.4966).abs() < 0.01, "{x}");
    assert!(study.ask().unwrap().is_some() && study.take_notices().is_empty());
    assert!(folder.journal().starts_with(journal.as_bytes()));
}

#[test]
fn any_result_in_a_version_1_journal_can_be_retracted() {
    let folder = Folder::with(FIXTURE_STUDY);
    folder.set_journal(FIXTURE);
    let mut study = folder.open();
    for entry in study.results().unwrap() {
        study.retract(entry.id).unwrap();
    }
    assert!(folder.journal().starts_with(FIXTURE.as_bytes()));
    assert_eq!(
        (folder.open().status().unwrap().evaluations, folder.open().results().unwrap()),
        (0, Vec::new())
    );
}

#[test]
fn reopening_after_every_step_gives_the_same_queries() {
    let continuous =
        T.replace(", points = 11", "").replace("x = { min = 0,", "x = { log = true, min = 0.01,");
    for text in [T, &continuous] {
        let evaluate = |query: &_| {
            if number(query, "x") > 0.8 { Outcome::Failed("crash".into()) } else { t(query) }
        };
        let straight = drive(&mut Study::in_memory(StudyFile::parse(text).unwrap()), 40, evaluate);
        let folder = Folder::with(text);
        let resumed: Vec<_> =
            (0..40).flat_map(|_| drive(&mut folder.open(), 1, evaluate)).collect();
        assert_eq!((straight.len(), &straight), (40, &resumed));
    }
}

#[test]
fn a_failing_region_is_avoided() {
    for seed in 0..3 {
        let mut study = Study::in_memory(StudyFile::parse(T).unwrap().with_seed(seed));
        let queries = drive(&mut study, 60, |query| {
            if number(query, "x") > 0.75 { answer(query, |_| f64::NAN) } else { t(query) }
        });
        let status = study.status().unwrap();
        assert_eq!(recommended(&mut study), ["0.5", "0.5"]);
        assert!(
            (1..=15).contains(&status.failed)
                && status.failed + study.observations().unwrap().len() == queries.len()
        );
    }
}

#[test]
fn a_passing_fault_is_retried() {
    let mut study = Study::in_memory(StudyFile::parse(T).unwrap());
    let queries = drive(&mut study, 60, |query| {
        if query.id % 5 == 0 { Outcome::Failed("no licence".into()) } else { t(query) }
    });
    assert_eq!((&queries[4].point, &queries[4].outputs), (&queries[5].point, &queries[5].outputs));
    assert_eq!(recommended(&mut study), ["0.5", "0.5"]);
}

#[test]
fn four_asks_told_in_reverse_and_one_twice() {
    for warm_up in [0, 20] {
        let folder = Folder::with(T);
        drive(&mut folder.open(), warm_up, t);
        let asked: Vec<_> = (0..4).map(|_| folder.open().ask().unwrap().unwrap()).collect();
        assert!((0..4).all(|i| {
            (0..i).all(|j| {
                (&asked[i].point, &asked[i].outputs) != (&asked[j].point, &asked[j].outputs)
            })
        }));
        assert_eq!(folder.open().pending().unwrap(), asked);
        asked
            .iter()
            .rev()
            .chain(&asked[..1])
            .for_each(|query| folder.open().tell(query.id, t(query)).unwrap());
        let before = folder.journal();
        for (id, outcome) in [
            (asked[0].id, answer(&asked[0], |_| 9.0)),
            (asked[0].id, Outcome::Failed(String::new())),
            (99, t(&asked[0])),
        ] {
            assert!(folder.open().tell(id, outcome).unwrap_err().is_bad_input());
        }
        assert_eq!(
            (folder.open().status().unwrap().evaluations, folder.journal()),
            (warm_up + 4, before)
        );
    }
}

#[test]
fn a_torn_last_record_is_set_aside_and_asked_again() {
    for (cut, kept) in [(7, 11), (1, 12)] {
        let folder = Folder::with(T);
        drive(&mut folder.open(), 12, t);
        let whole = folder.journal();
        folder.set_journal(&whole[..whole.len() - cut]);
        let mut study = folder.open();
        assert_eq!(
            (study.status().unwrap().evaluations, study.pending().unwrap().len()),
            (kept, 12 - kept)
        );
        study.ask().unwrap();
        assert_eq!(study.take_notices().len(), 12 - kept);
        assert_eq!(folder.0.path().join("study.journal.torn").exists(), kept < 12);
        assert_eq!(folder.open().pending().unwrap().len(), 13 - kept);
    }
}

#[test]
fn a_damaged_line_is_named_and_the_file_untouched() {
    let folder = Folder::with(T);
    drive(&mut folder.open(), 6, t);
    let text = String::from_utf8(folder.journal()).unwrap();
    let fifth = text.lines().nth(4).unwrap();
    for (damaged, cause) in [
        (text.replace(fifth, "{\"event\":\"te"), "line 5"),
        (text.replace(&format!("{fifth}\n"), ""), "line 5"),
        (text.replacen("\"version\":4", "\"version\":99", 1), "version 99"),
    ] {
        folder.set_journal(&damaged);
        assert!(folder.try_open().err().unwrap().to_string().contains(cause));
        assert_eq!(folder.journal(), damaged.as_bytes());
    }
}

#[test]
fn two_writers_take_turns() {
    let folder = Folder::with(T);
    let counts: Vec<usize> = std::thread::scope(|scope| {
        let writers: Vec<_> =
            (0..2).map(|_| scope.spawn(|| drive(&mut folder.open(), 10, t).len())).collect();
        writers.into_iter().map(|writer| writer.join().unwrap()).collect()
    });
    assert_eq!((counts, folder.open().status().unwrap().evaluations), (vec![10, 10], 20));
}

#[test]
fn edits_that_keep_the_datas_meaning_go_on_and_others_are_refused_by_name() {
    let folder = Folder::with(&T.replace("60", "12"));
    drive(&mut folder.open(), 60, t);
    assert_eq!(folder.open().status().unwrap().state, State::Budget);
    let refusals = [
        ("\nx = ", "\ny = ", "`x`"),
        ("maximize = \"f\"", "minimize = \"f\"", "minimize `f`"),
        ("z = { min = 0, max = 1, points = 11 }", "z = { values = [\"a\"] }", "`z`"),
    ];
    for (from, to, name) in refusals {
        folder.write("study.toml", T.replace(from, to));
        assert!(folder.try_open().err().unwrap().to_string().contains(name), "{to}");
    }
    for bounds in ["min = -1, max = 2, points = 31", "min = 0.2, max = 0.8, points = 7"] {
        folder.write(
            "study.toml",
            T.replace("60", "90").replace("min = 0, max = 1, points = 11", bounds),
        );
        let mut study = folder.open();
        let before = study.observations().unwrap();
        drive(&mut study, 35, t);
        assert!(study.observations().unwrap().starts_with(&before));
        assert_eq!(recommended(&mut study), ["0.5", "0.5"]);
    }
}

#[test]
fn an_overriding_seed_is_remembered() {
    let (folder, file) = (Folder::with(T), StudyFile::parse(T).unwrap().with_seed(5));
    let first = drive(
        &mut Study::with_journal(file.clone(), folder.0.path().join("study.journal.jsonl"))
            .unwrap(),
        3,
        t,
    );
    assert_eq!(
        [first, drive(&mut folder.open(), 9, t)].concat(),
        drive(&mut Study::in_memory(file), 12, t)
    );
}

#[test]
fn importing_only_a_constraint_changes_only_its_model() {
    let folder = Folder::with(&T.replace("[upper]", "[upper]\nconstraints = [\"c >= -100\"]"));
    let mut study = folder.open();
    drive(&mut study, 30, t);
    let models = |study: &mut Study| {
        study.ask().unwrap().unwrap();
        let last: serde_json::Value = serde_json::from_str(
            str::from_utf8(&folder.journal()).unwrap().lines().last().unwrap(),
        )
        .unwrap();
        last["state"]["models"].clone()
    };
    let before = models(&mut study);
    let point = [("x".into(), Value::Real(0.123)), ("z".into(), Value::Real(0.456))].into();
    study.add_observations(vec![Observation::new(point, [("c".into(), -0.1)].into())]).unwrap();
    let after = models(&mut study);
    assert!(before[0] == after[0] && before[1] == after[1] && before[2] != after[2]);
}

#[test]
fn an_answer_that_no_longer_fits_is_refused_and_spoils_nothing() {
    let folder = Folder::with(T);
    let query = folder.open().ask().unwrap().unwrap();
    folder.write("study.toml", T.replace("\nx = ", "\ny = "));
    assert!(
        folder.open().tell(query.id, t(&query)).unwrap_err().to_string().contains("undo the edit")
    );
    assert!(folder.open().ask().unwrap().unwrap().point.contains_key("y"));
}

#[test]
fn importing_a_pending_querys_result_answers_it() {
    let folder = Folder::with(T);
    let asked = [(); 2].map(|()| folder.open().ask().unwrap().unwrap());
    let result =
        Observation::new(asked[1].point.clone(), [(asked[1].outputs[0].clone(), 1.0)].into());
    folder.open().add_observations(vec![result]).unwrap();
    let status = folder.open().status().unwrap();
    assert_eq!((status.evaluations, &status.pending_queries[..]), (1, &asked[..1]));
}

#[test]
fn failing_everywhere_is_not_infeasible_and_can_be_recovered_from() {
    let mut study =
        Study::in_memory(StudyFile::parse(&T.replace("points = 11", "points = 2")).unwrap());
    while let Ok(query) = study.ask() {
        study.tell(query.unwrap().id, Outcome::Failed("down".into())).unwrap();
    }
    assert_eq!(study.status().unwrap().state, State::Running);
    drive(&mut study, 20, t);
    assert!(study.status().unwrap().recommendation.is_some());
}

#[test]
fn studies_with_dots_in_their_names_keep_their_own_journals() {
    let journals =
        ["a/study.toml", "noise0.1"].map(|path| Study::journal_path(path).display().to_string());
    assert_eq!(journals, ["a/study.journal.jsonl", "noise0.1.journal.jsonl"]);
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 48, ..seeded() })]

    #[test]
    fn any_bytes_open_or_give_an_error_and_stay_untouched(noise: Vec<u8>, edits in prop::collection::vec((any::<usize>(), b'-'..=b'9'), 1..3)) {
        let folder = Folder::with(FIXTURE_STUDY);
        for bytes in [noise, corrupted(FIXTURE.as_bytes(), &edits)] {
            folder.set_journal(&bytes);
            if let Ok(status) = folder.try_open().and_then(|mut study| study.status()) {
                prop_assert!(status.evaluations <= EVALUATIONS);
            }
            prop_assert_eq!(folder.journal(), bytes);
        }
    }
}
