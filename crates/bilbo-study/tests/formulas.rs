//! Formulas, known constraints, equalities, and studies with no follower.

mod support;

use bilbo_study::{Error, Outcome, Point, Query, Recommendation, State, Study, StudyFile, Value};
use proptest::prelude::*;
use support::*;

const EXACT: &str = "[outputs]\nF.noise = 0\nf.noise = 0\n";

fn study(text: &str) -> Study {
    Study::in_memory(StudyFile::parse(text).unwrap())
}

fn solved(text: &str, value: impl Fn(&Query, &str) -> f64) -> (Vec<Query>, Recommendation) {
    let mut study = study(text);
    let queries = drive(&mut study, 1000, |query| answer(query, |name| value(query, name)));
    (queries, study.status().unwrap().recommendation.unwrap())
}

fn at<const N: usize>(point: &Point, names: [&str; N]) -> [f64; N] {
    names.map(|name| point[name].as_f64().unwrap())
}

#[track_caller]
fn assert_near<const N: usize>(found: [f64; N], expected: [f64; N], within: f64) {
    assert!(found.iter().zip(expected).all(|(a, b)| (a - b).abs() <= within), "{found:?}");
}

fn refusal(text: &str) -> (usize, String) {
    match StudyFile::parse(text).and_then(|file| Study::in_memory(file).ask()) {
        Err(Error::At { line, message, .. }) => (line, message),
        other => panic!("{text}: {other:?}"),
    }
}

#[test]
fn a_known_follower_is_solved_for_nothing_and_only_its_responses_are_measured() {
    let text = r#"budget = 12
        [upper]
        maximize = "F"
        variables = { x = { min = 0, max = 1 } }
        [lower]
        minimize = "(z - sqrt(x))^2 + w"
        constraints = ["w >= z / 2 - x", "w + z <= 2"]
        variables = { z = { min = 0, max = 1 }, w = { min = 0, max = 1 } }"#;
    let (queries, best) = solved(text, |query, _| -(number(query, "z") - 0.7).powi(2));
    for [x, z] in queries.iter().map(|query| at(&query.point, ["x", "z"])) {
        assert!(x < 0.25 || (z - x.sqrt()).abs() < 1e-3, "{x} {z}");
    }
    assert!(queries.iter().all(|query| query.outputs == ["F"]));
    assert_near(at(&best.point, ["x", "z", "w"]), [0.49, 0.7, 0.0], 0.01);
}

#[test]
fn a_study_of_formulas_alone_costs_nothing() {
    let text = T.replace(", points = 11", "").replace("\"F\"", "\"-(x - 0.3)^2 - (z - 0.7)^2\"");
    let mut study = study(&text.replace("\"f\"", "\"-(z - x)^2\""));
    assert_eq!(study.ask().unwrap(), None);
    let status = study.status().unwrap();
    assert_eq!((status.state, status.evaluations), (State::Converged, 0));
    assert_near(at(&status.recommendation.unwrap().point, ["x", "z"]), [0.5; 2], 1e-4);
}

#[test]
fn doubt_about_outputs_of_different_evaluators_is_carried_through_a_formula() {
    let text = r#"budget = 70
        formulas = { spend = "0.5 * toll^2", profit = "toll * cars - spend - repairs" }
        [upper]
        maximize = "profit"
        constraints = ["cars >= 0.2 * toll"]
        variables = { toll = { min = 0, max = 4 } }
        [lower]
        minimize = "(share - 1 + toll / 4)^2"
        variables = { share = { min = 0, max = 1 } }"#;
    for method in ["bilbo-plus", "bilbo"] {
        let (queries, best) = solved(&format!("method = \"{method}\"\n{text}"), |query, name| {
            let noise = 0.05 * (query.id as f64 * 12.9898).sin();
            noise + if name == "cars" { 6.0 * number(query, "share") } else { 1.0 }
        });
        assert!(
            ["cars", "repairs"].iter().all(|name| queries.iter().any(|q| q.outputs == [*name]))
        );
        let ([toll], outcome) = (at(&best.point, ["toll"]), best.outcome.unwrap());
        let real = 6.0 * toll - 2.0 * toll * toll - 1.0;
        assert!(real > 3.45 && (outcome.mean - real).abs() < 0.06, "{method}: {best:?}");
        let [profit, cars, repairs, spend] =
            ["profit", "cars", "repairs", "spend"].map(|n| best.outputs[n]);
        assert_near([profit.sd / (toll * cars.sd).hypot(repairs.sd)], [1.0], 0.01);
        // An outcome's interval is 1.3 times as wide as the posterior's.
        assert_near([(outcome.high - outcome.low) / profit.sd / 1.3], [3.92], 0.6);
        assert_near([spend.mean, spend.sd], [0.5 * toll * toll, 0.0], 1e-9);
    }
}

#[test]
fn several_linear_equalities_hold_to_rounding_with_a_side_that_depends_on_x() {
    let text = r#"budget = 50
        [upper]
        maximize = "F"
        constraints = ["p + q == 1"]
        variables = { p = { min = 0, max = 1 }, q = { min = 0, max = 1 } }
        [lower]
        minimize = "f"
        constraints = ["a + b + c == 3 + 7 * p", "a == 2 * b"]
        variables = { a = { min = 0, max = 10 }, b = { min = 0, max = 10 }, c = { min = 0, max = 10 } }
        "#;
    for method in ["bilbo-plus", "bilbo"] {
        let (queries, best) =
            solved(&format!("method = \"{method}\"\n{text}{EXACT}"), |query, name| {
                let [b, c] = at(&query.point, ["b", "c"]);
                if name == "F" { -(c - 1.5).powi(2) } else { (b - c).powi(2) }
            });
        for point in queries.iter().map(|query| &query.point).chain([&best.point]) {
            let [p, q, a, b, c] = at(point, ["p", "q", "a", "b", "c"]);
            assert_near([p + q, a + b + c - 7.0 * p, a - 2.0 * b], [1.0, 3.0, 0.0], 1e-12);
        }
        assert_near(
            at(&best.point, ["p"]),
            [3.0 / 7.0],
            if method == "bilbo" { 0.1 } else { 0.005 },
        );
    }
}

#[test]
fn the_search_moves_along_a_circle_and_inside_a_millionth_of_the_box() {
    let text = |limit: &str| {
        let variables = "{ a = { min = -1, max = 1 }, b = { min = -1, max = 1 } }";
        format!(
            "budget = 20\n[upper]\nmaximize = \"F\"\nconstraints = [\"{limit}\"]\nvariables = {variables}"
        )
    };
    let value = |query: &Query, _: &str| 3.0 * number(query, "a") + 4.0 * number(query, "b");
    for (sign, centre, radius) in [("==", 0.0, 0.9), ("<=", 0.3, 1e-3)] {
        let (queries, best) =
            solved(&text(&format!("(a - {centre})^2 + b^2 {sign} {radius}^2")), value);
        for [a, b] in queries.iter().map(|query| at(&query.point, ["a", "b"])) {
            let beyond = (a - centre).hypot(b) - radius;
            assert!(beyond < 1e-10 && (sign == "<=" || beyond > -1e-10), "{a} {b}");
        }
        assert_near(
            at(&best.point, ["a", "b"]),
            [centre + 0.6 * radius, 0.8 * radius],
            0.05 * radius,
        );
    }
}

#[test]
fn whole_numbers_steps_and_booleans_meet_their_constraints_exactly() {
    let text = r#"budget = 30
        [upper]
        maximize = "F"
        constraints = ["a + 2 * b + 3 * c == 1000", "share + 0.5 * open <= 0.7"]
        [upper.variables]
        a = { min = 0, max = 1000, integer = true }
        b = { min = 0, max = 1000, integer = true }
        c = { min = 0, max = 1000, integer = true, step = 5 }
        share = { min = 0, max = 1, step = 0.3 }
        open = { values = [false, true] }"#;
    let (queries, best) = solved(text, |query, _| {
        let [a, b, share, open] = at(&query.point, ["a", "b", "share", "open"]);
        open + share - ((a - 300.0).powi(2) + (b - 200.0).powi(2)) / 1e5
    });
    for point in queries.iter().map(|query| &query.point) {
        let [a, b, c, share, open] = at(point, ["a", "b", "c", "share", "open"]);
        assert!(a + 2.0 * b + 3.0 * c == 1000.0 && c % 5.0 == 0.0 && share + 0.5 * open <= 0.7);
        assert!(matches!(point["open"], Value::Bool(_)) && [0.0, 0.3, 0.6].contains(&share));
    }
    assert_near(at(&best.point, ["a", "b"]), [300.0, 200.0], 20.0);
    assert_eq!(best.point["open"], Value::Bool(true));
}

#[test]
fn a_leaders_constraint_on_z_binds_the_answer_and_not_the_follower() {
    let text = T.replace("[upper]", "[upper]\nconstraints = [\"z <= 0.3\", \"x >= 0.1\"]");
    let mut study = study(&text);
    let queries = drive(&mut study, 60, t);
    assert!(
        queries.iter().all(|q| number(q, "x") >= 0.1)
            && queries.iter().any(|q| number(q, "z") > 0.3)
    );
    assert_eq!(recommended(&mut study), ["0.3", "0.3"]);
}

#[test]
fn a_measured_equality_is_met_within_its_noise_at_either_level() {
    let variables = "variables = { a = { min = 0, max = 1 }, b = { min = 0, max = 1 } }";
    let limit = format!("constraints = [\"total == 1\"]\n{variables}");
    let leader = format!("budget = 50\n[upper]\nmaximize = \"y\"\n{limit}");
    let follower = format!(
        "budget = 70\n[upper]\nmaximize = \"x\"\nvariables.x.values = [0]\n[lower]\nmaximize = \"y\"\n{limit}"
    );
    for text in [leader, follower] {
        let (_, best) = solved(&text, |query, name| {
            let ([a, b], noise) =
                (at(&query.point, ["a", "b"]), 0.01 * (query.id as f64 * 12.9898).sin());
            noise + if name == "y" { -(a - 0.8).powi(2) - (b - 0.6).powi(2) } else { a + b }
        });
        let [a, b] = at(&best.point, ["a", "b"]);
        assert!((a + b - 1.0).abs() < 0.01 && (a - 0.6).abs() < 0.06, "{best:?}");
        assert!(best.outcome.unwrap().risk < 0.2);
    }
}

#[test]
fn with_no_follower_an_unused_output_is_kept_and_shown() {
    let text = r#"budget = 15
        evaluators = [{ outputs = ["cost", "flow"] }]
        upper = { minimize = "cost", variables = { y = { min = 0, max = 4 } } }"#;
    let folder = Folder::with(text);
    let queries = drive(&mut folder.open(), 15, |query| {
        answer(query, |name| {
            if name == "flow" {
                2.0 * number(query, "y")
            } else {
                (number(query, "y") - 1.5).cosh()
            }
        })
    });
    assert!(queries.iter().all(|query| query.point.len() == 1));
    let best = folder.open().status().unwrap().recommendation.unwrap();
    assert_near([best.outcome.unwrap().mean, best.outputs["flow"].mean], [1.0, 3.0], 0.02);
    assert!(folder.open().export_csv().unwrap().starts_with("y,cost,flow\n"));
}

#[test]
fn a_bad_formula_gets_its_line_its_column_and_the_nearest_name() {
    let text = |named: &str, goal: &str, limits: &str| {
        format!(
            "budget = 9\n[formulas]\n{named}\n[upper]\nmaximize = \"{goal}\"\nconstraints = [{limits}]\n\
             variables = {{ toll = {{ min = 0, max = 8 }}, route = {{ values = [\"a\"] }} }}\n\
             [[evaluators]]\noutputs = [\"cars\"]"
        )
    };
    let (deep, long) = ("(".repeat(5000), "1+".repeat(60_000));
    let cases = [
        (text("", "cars * tol", ""), 5, vec!["column 8", "did you mean `toll`"]),
        (text("a = \"2 * car\"", "a", ""), 3, vec!["column 5", "did you mean `cars`"]),
        (text("a = \"b\"\nb = \"1 + a\"", "cars", ""), 3, vec!["cycle", "`a`", "`b`"]),
        (text("", "cars + route", ""), 5, vec!["column 8", "label"]),
        (
            text("a = \"log(toll - 6)\"", "cars + a", ""),
            3,
            vec!["column 1", "not finite at toll ="],
        ),
        (text("a = \"1 / 0\"", "cars", ""), 3, vec!["column 3", "not finite"]),
        (text("", "cars +", ""), 5, vec!["column 7"]),
        (text("", &deep, ""), 5, vec!["nested"]),
        (text("", &long, ""), 5, vec!["100000 bytes"]),
        (text("toll = \"1\"", "cars", ""), 3, vec!["already"]),
        (
            text("", "cars", r#""toll >= 5", "toll <= 7", "2 * toll <= 9""#),
            6,
            vec!["`toll >= 5` and `2 * toll <= 9` together"],
        ),
        (T.replace("\"F\"", "\"F + * x\""), 3, vec!["column 5"]),
        (
            T.replace("[upper]", "[upper]\nconstraints = [\"x + z == 0.55\"]"),
            3,
            vec!["infeasible", "x + z == 0.55"],
        ),
    ];
    for (text, expected_line, parts) in cases {
        let (line, message) = refusal(&text);
        assert!(
            line == expected_line && parts.iter().all(|part| message.contains(part)),
            "{line}: {message}"
        );
    }
}

#[test]
fn a_formula_that_is_seldom_not_finite_gets_a_notice_and_those_points_are_avoided() {
    let mut study = study(&T.replace("\"F\"", "\"F + 0.001 * log(x)\""));
    assert!(study.take_notices()[0].contains("column 13: the value is not finite at x = 0.0"));
    drive(&mut study, 60, t);
    assert_eq!(recommended(&mut study), ["0.5", "0.5"]);
}

#[test]
fn editing_a_formula_keeps_the_data_and_withdraws_queries_that_it_rules_out() {
    let text = T.replace("\"F\"", "\"F + 0 * x\"");
    let folder = Folder::with(&text);
    drive(&mut folder.open(), 30, t);
    let x = number(&folder.open().ask().unwrap().unwrap(), "x");
    let limit = format!("[upper]\nconstraints = [\"abs(x - {x}) >= 0.01\"]");
    folder.write("study.toml", text.replace("[upper]", &limit));
    assert!(folder.open().pending().unwrap().is_empty());
    folder.write("study.toml", text.replace("0 * x", "0.8 * x"));
    let mut study = folder.open();
    assert_eq!(study.status().unwrap().evaluations, 30);
    drive(&mut study, 20, t);
    assert_eq!(recommended(&mut study), ["0.7", "0.7"]);
}

#[test]
fn an_output_whose_name_reads_as_a_formula_keeps_its_meaning() {
    for name in ["x + z", "x * z (net)", "travel time", "F(x, z)"] {
        let text = T.replace("\"F\"", &format!("{name:?}"));
        let first = |mut study: Study| study.ask().unwrap().unwrap().outputs;
        let listed = format!(
            "{text}[[evaluators]]\noutputs = [{name:?}]\n[[evaluators]]\noutputs = [\"f\"]"
        );
        assert_eq!(first(study(&listed)), [name]);
        assert_eq!(first(study(&format!("{text}[outputs]\n{name:?}.noise = 1"))), [name]);
        let declared = StudyFile::parse(&text).unwrap().with_outputs(&[name.into()]).unwrap();
        assert_eq!(first(Study::in_memory(declared)), [name]);
    }
    // The first release wrote this journal, for a file that lists no evaluators.
    let folder = Folder::with(include_str!("data/v1-sum/study.toml"));
    folder.set_journal(include_str!("data/v1-sum/study.journal.jsonl"));
    let mut study = folder.open();
    let later = drive(&mut study, 4, |query| answer(query, |_| 0.0));
    assert!(later.iter().any(|query| query.outputs == ["x + z"]));
    assert_eq!(study.status().unwrap().evaluations, 6);
}

#[test]
fn reopening_after_every_step_gives_the_same_queries() {
    let text = T.replace(", points = 11", "").replace("\"F\"", "\"F * exp(x) + y\"")
        + "w = { min = 0, max = 1 }";
    let text = text.replace("[lower]", "[lower]\nconstraints = [\"z + w == 0.3 + x\"]");
    let folder = Folder::with(&text);
    let resumed: Vec<_> = (0..20).flat_map(|_| drive(&mut folder.open(), 1, t)).collect();
    assert_eq!(drive(&mut study(&text), 20, t), resumed);
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 64, ..seeded() })]

    #[test]
    fn any_formula_is_refused_at_a_line_or_can_be_asked_and_told(
        goal in "(x|z|F|2|log\\(x\\)|\\(z - 1\\))(( [-+*/^] | )(x|z|F|0|y)){0,3}",
        limit in "(x|z|c|1 / x|sqrt\\(z - 0.5\\))( [-+*] [xzc1])? (<=|>=|==) (0.5|z|2)",
    ) {
        let text = T.replace("\"F\"", &format!("{goal:?}")).replace("[lower]", &format!("[lower]\nconstraints = [{limit:?}]"));
        match StudyFile::parse(&text).and_then(|file| file.check().map(|()| file)) {
            Ok(file) => {
                let mut study = Study::in_memory(file);
                drive(&mut study, 16, |query| -> Outcome { t(query) });
                prop_assert!(serde_json::to_string(&study.status().unwrap()).is_ok());
            }
            Err(error) => prop_assert!(error.to_string().starts_with("line "), "{error}"),
        }
    }
}
