//! Cheap versions of an output.

use bilbo_study::{Observation, Outcome, Point, Query, State, Study, StudyFile, Value, Values};

const ALONE: &str = r#"budget = 1000
cost_limit = 260
[upper]
minimize = "y"
variables = { a = { min = 0, max = 1 }, b = { min = 0, max = 1 } }
[[evaluators]]
outputs = ["y"]
cost = 20
[outputs]
y = { noise = 0 }
"#;
const VERSION: &str = "rough = { noise = 0, approximates = 'y' }\n";
const EVALUATOR: &str = "[[evaluators]]\noutputs = ['rough']\n";

type Cheap = fn(f64, f64) -> Option<f64>;

/// Its least value is 0, at 0.3 and 0.6, among ripples.
fn real(a: f64, b: f64) -> f64 {
    let (a, b) = (a - 0.3, b - 0.6);
    a * a + b * b + 0.1 * (2.0 - (14.0 * a).cos() - (12.0 * b + 5.0 * a).cos())
}

fn shifted(a: f64, b: f64) -> Option<f64> {
    Some(7.0 + 3.0 * real(a + 0.04, b - 0.03))
}

fn coordinates(point: &Point) -> [f64; 2] {
    ["a", "b"].map(|name| point[name].as_f64().unwrap())
}

fn answer(study: &mut Study, query: &Query, cheap: Cheap) {
    let ([a, b], name) = (coordinates(&query.point), query.outputs[0].clone());
    let value = if name == "y" { Some(real(a, b)) } else { cheap(a, b) };
    let seen = |own| Outcome::Observed(Observation::new(Point::new(), Values::from([(name, own)])));
    study.tell(query.id, value.map_or(Outcome::Failed("no".into()), seen)).unwrap();
}

fn finish(study: &mut Study, cheap: Cheap) -> bilbo_study::Status {
    while let Some(query) = study.ask().unwrap() {
        answer(study, &query, cheap);
    }
    study.status().unwrap()
}

fn file(parts: &[&str]) -> StudyFile {
    StudyFile::parse(&parts.concat()).unwrap()
}

fn loss(status: &bilbo_study::Status) -> f64 {
    let [a, b] = coordinates(&status.recommendation.as_ref().unwrap().point);
    real(a, b)
}

#[test]
fn a_scaled_and_shifted_version_is_learnt_even_if_it_fails_in_places() {
    let fails: Cheap = |a, b| shifted(a, b).filter(|_| a < 0.7);
    for cheap in [shifted, fails] {
        let mut study = Study::in_memory(file(&[ALONE, VERSION, EVALUATOR]));
        let status = finish(&mut study, cheap);
        let (version, real) = (&status.cheap_versions[0], &status.evaluators[0]);
        assert!(
            version.used && version.error < version.error_without && loss(&status) < 0.005,
            "{status:?}"
        );
        assert!(status.state == State::Budget && (241.0..=260.0).contains(&status.cost));
        assert_eq!(real.cost, 20.0 * real.evaluations as f64);
        assert!(study.report("t").unwrap().contains("y against rough"));
    }
}

#[test]
fn a_useless_version_is_ignored_and_soon_left_alone() {
    let mut study = Study::in_memory(file(&[&ALONE.replace("260", "600"), VERSION, EVALUATOR]));
    let status = finish(&mut study, |a, b| Some((9.0 * a * b).sin()));
    assert!(!status.cheap_versions[0].used && status.evaluators[1].evaluations < 70, "{status:?}");
}

#[test]
fn a_version_can_be_added_later_and_a_resumed_study_asks_the_same() {
    let folder = tempfile::tempdir().unwrap();
    let open = |name: &str, parts: &[&str]| {
        Study::with_journal(file(parts), folder.path().join(name)).unwrap()
    };
    let (first, all) = (ALONE.replace("260", "120"), [ALONE, VERSION, EVALUATOR]);
    ["a", "b"].iter().for_each(|name| drop(finish(&mut open(name, &[&first]), shifted)));
    let mut unbroken = open("a", &all);
    while let Some(query) = unbroken.ask().unwrap() {
        let mut resumed = open("b", &all);
        assert_eq!(resumed.ask().unwrap().as_ref(), Some(&query));
        [&mut unbroken, &mut resumed].into_iter().for_each(|own| answer(own, &query, shifted));
    }
    assert!(unbroken.status().unwrap().cheap_versions[0].used);
}

#[test]
fn an_old_study_serves_as_a_version_at_no_cost() {
    let mut study = Study::in_memory(file(&[ALONE, VERSION]));
    let row = |index: u32| {
        let [a, b] = [index % 10, index / 10].map(|own| f64::from(own) / 9.0);
        let point = Point::from([("a".into(), Value::Real(a)), ("b".into(), Value::Real(b))]);
        Observation::new(point, Values::from([("rough".into(), shifted(a, b).unwrap())]))
    };
    study.add_observations((0..100).map(row).collect()).unwrap();
    let status = finish(&mut study, |_, _| unreachable!());
    assert!(
        status.evaluations == 13 && status.cost == 260.0 && loss(&status) < 0.005,
        "{status:?}"
    );
}

#[test]
fn a_mistake_is_refused_with_its_line() {
    for (lines, cause) in [
        ("p = { approximates = 'q' }\nq = { approximates = 'p' }", "circle"),
        ("p = { approximates = 'p' }", "circle"),
        ("p = { approximates = 'yy' }", "did you mean `y`"),
        ("a = { approximates = 'y' }", "cannot be a cheap version"),
    ] {
        let error = StudyFile::parse(&format!("{ALONE}{lines}")).unwrap_err().to_string();
        assert!(error.contains(cause) && error.contains("line 11"), "{error}");
    }
}
