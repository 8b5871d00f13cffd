//! Uncertain variables and random outputs. Most outputs here are known formulas or low polynomials, so the answers are exact.

mod support;

use bilbo_study::{Point, Query, Status, Study, StudyFile, Value};
use support::*;

const X: &str = "variables.x = { min = 0, max = 10 }";
const LOAD: &str = "[uncertain]\nw.normal = { mean = 2, sd = 1 }";

/// A study whose outputs, all from one evaluator, are declared exact.
fn study(text: &str, outputs: &[&str]) -> Study {
    let hints = String::from_iter(outputs.iter().map(|own| format!("outputs.{own}.noise = 0\n")));
    let text = format!("budget = 200\n{hints}{text}\n[[evaluators]]\noutputs = {outputs:?}");
    Study::in_memory(StudyFile::parse(&text).unwrap())
}

fn solved(study: &mut Study, count: usize, value: impl Fn(&Query, &str) -> f64) -> Status {
    drive(study, count, |query| answer(query, |output| value(query, output)));
    study.status().unwrap()
}

fn chosen(status: &Status) -> f64 {
    status.recommendation.as_ref().unwrap().point["x"].as_f64().unwrap()
}

fn slack(query: &Query, _: &str) -> f64 {
    number(query, "x") - number(query, "w")
}

#[track_caller]
fn assert_near(found: f64, expected: f64, within: f64) {
    assert!((found - expected).abs() <= within, "{found} is not {expected}");
}

#[test]
fn a_chance_constraint_is_met_far_into_the_tail_however_it_is_written() {
    for (constraint, sds) in [
        ("probability(y >= 0) >= 0.9", 1.2816),
        ("probability(y < 0) <= 0.0001", 3.719),
        ("99 <= 100 * probability(y >= 0 and y <= 50)", 2.3263),
        ("quantile(y, 0.01) >= 0", 2.3263),
        ("cvar(y, 0.9) >= 0", 1.755),
        ("expected(y) - 3 * std(y) >= 0", 3.0),
    ] {
        let mut study = study(
            &format!("{LOAD}\n[upper]\nminimize = 'x'\nconstraints = ['{constraint}']\n{X}"),
            &["y"],
        );
        assert_near(chosen(&solved(&mut study, 12, slack)), 2.0 + sds + 0.01, 0.02);
    }
}

#[test]
fn both_tails_of_ten_variables_are_sampled() {
    let names = Vec::from_iter((0..10).map(|own| format!("w{own}")));
    let laws = String::from_iter(
        names.iter().map(|own| format!("{own}.normal = {{ mean = 0, sd = 0.5 }}\n")),
    );
    let limit = format!("probability(abs({}) <= x) >= 0.9999", names.join(" + "));
    let mut study = study(
        &format!(
            "[uncertain]\n{laws}[upper]\nminimize = 'expected(y)'\nconstraints = ['{limit}']\n{X}"
        ),
        &["y"],
    );
    let status = solved(&mut study, 20, |query, _| number(query, "x"));
    assert_near(chosen(&status), 3.8906 * 2.5_f64.sqrt() + 0.02, 0.06);
    assert_near(status.statistics[1].mean, 0.9999, 1e-5);
}

#[test]
fn the_worst_share_is_the_high_end_of_a_cost_and_the_low_end_of_a_gain() {
    for (goal, sign) in [("minimize", 1.0), ("maximize", -1.0)] {
        let mut study = study(&format!("{LOAD}\n[upper]\n{goal} = 'cvar(y, 0.9)'\n{X}"), &["y"]);
        let status = solved(&mut study, 20, |query, _| {
            sign * ((number(query, "x") - 4.0).powi(2) + number(query, "w"))
        });
        let outcome = status.recommendation.unwrap().outcome.unwrap();
        assert!(
            (outcome.low - 1e-3..outcome.high + 1e-3).contains(&(sign * 3.755))
                && outcome.high - outcome.low < 0.1,
            "{outcome:?}"
        );
    }
}

#[test]
fn a_follower_sees_each_case_and_a_response_can_be_asked_for_one() {
    let lower = "[lower]\nminimize = 'f'\nvariables.z = { min = -4, max = 8 }";
    let mut study =
        study(&format!("{LOAD}\n[upper]\nminimize = 'expected(F)'\n{X}\n{lower}"), &["F", "f"]);
    let status = solved(&mut study, 30, |query, output| {
        (number(query, "z") - number(query, if output == "F" { "x" } else { "w" })).powi(2)
    });
    let answer = status.recommendation.as_ref().unwrap();
    assert_near(chosen(&status), 2.0, 0.02);
    assert_near(answer.outcome.unwrap().mean, 1.0, 0.02);
    assert_near(answer.point["z"].as_f64().unwrap(), 2.0, 0.01);
    let given = Point::from([("x".into(), Value::Real(2.0)), ("w".into(), Value::Real(3.5))]);
    assert_near(study.response(&given).unwrap().point["z"].as_f64().unwrap(), 3.5, 0.01);
    assert_near(study.explain().unwrap().uncertain["w"], 1.0, 0.15);
}

#[test]
fn each_kind_of_follower_is_summed_up() {
    let z = |name: &str| format!("variables.{name} = {{ min = 0, max = 1 }}");
    let (limit, chance) = ("['probability(y - z >= 0) >= 0.9']", 3.2816);
    for (key, lower, expected) in [
        ("robust_constraints", format!("[lower]\nminimize = 'z'\n{}", z("z")), chance + 1.0),
        (
            "constraints",
            format!("[lower]\nminimize = 'z'\nepsilon = 0.5\nties = 'worst'\n{}", z("z")),
            chance + 0.5,
        ),
        (
            "constraints",
            format!(
                "[[lower]]\nminimize = '(z - v / 2)^2'\n{}\n[[lower]]\nminimize = '(v - 0.6)^2'\n{}",
                z("z"),
                z("v")
            ),
            chance + 0.3,
        ),
    ] {
        let mut study = study(
            &format!("{LOAD}\n[upper]\nminimize = 'x'\n{key} = {limit}\n{X}\n{lower}"),
            &["y"],
        );
        assert_near(chosen(&solved(&mut study, 12, slack)), expected + 0.01, 0.03);
    }
}

#[test]
fn several_objectives_trade_a_cost_against_a_risk() {
    let upper =
        "[upper]\nminimize = ['x', 'probability(y < 0)']\nvariables.x = { min = 2, max = 4 }";
    let front = solved(&mut study(&format!("{LOAD}\n{upper}"), &["y"]), 10, slack).front;
    assert_near(front[0].outcomes[1].mean, 0.5, 0.03);
    assert_near(front[front.len() - 1].outcomes[1].mean, 0.0228, 0.01);
}

#[test]
fn scenarios_are_asked_for_as_they_stand_and_count_by_their_weights() {
    let limit = "constraints = ['probability(y >= 0) >= 0.8']";
    let folder = Folder::with(&format!(
        "budget = 14\nscenarios = 'days.csv'\noutputs.y.noise = 0\n[upper]\nminimize = 'x'\n{limit}\n{X}"
    ));
    folder.write(
        "days.csv",
        "\u{feff}Days;;\r\nw;season;Weight\r\n1,5;dry;5\r\n3,25;wet;3\r\n7;wet;2\r\n9;dry;0\r\n",
    );
    let evaluate = |query: &Query| answer(query, |output| slack(query, output));
    let mut queries = drive(&mut folder.open(), 9, evaluate);
    let journal = folder.journal();
    queries.extend(drive(&mut folder.open(), 5, evaluate));
    for query in &queries {
        let row = format!("{} {}", number(query, "w"), query.point["season"]);
        assert!(["1.5 dry", "3.25 wet", "7 wet"].contains(&&*row), "{row}");
    }
    assert_near(chosen(&folder.open().status().unwrap()), 3.25, 0.02);
    folder.set_journal(journal);
    let resumed = (0..5).flat_map(|_| drive(&mut folder.open(), 1, evaluate));
    assert_eq!(Vec::from_iter(resumed), queries[9..]);
}

#[test]
fn real_scatter_counts_with_no_uncertain_variable() {
    let text = format!(
        "budget = 80\noutputs.y.random = true\n[upper]\nminimize = 'x'\nconstraints = ['probability(y >= 0) >= 0.95']\n{X}"
    );
    let mut study = Study::in_memory(StudyFile::parse(&text).unwrap());
    let status = solved(&mut study, 80, |query, _| number(query, "x") - 4.0 + normal(0, query));
    assert_near(chosen(&status), 6.0, 0.65);
}

#[test]
fn several_workers_get_different_cases() {
    let mut study = study(&format!("{LOAD}\n[upper]\nminimize = 'expected(y)'\n{X}"), &["y"]);
    solved(&mut study, 8, |query, _| (number(query, "x") + number(query, "w")).sin());
    let mut cases =
        Vec::from_iter((0..4).map(|_| number(&study.ask().unwrap().unwrap(), "w").to_bits()));
    cases.sort_unstable();
    cases.dedup();
    assert_eq!(cases.len(), 4);
}

#[test]
fn a_mistake_is_refused_with_its_line() {
    let lower = "[lower]\nvariables.z = { min = 0, max = 1 }";
    let usual = "w = { min = 0, max = 1 }";
    for (uncertain, upper, line, cause) in [
        (
            "w.normal = { mean = 1, sd = -1 }",
            "minimize = 'expected(y)'",
            3,
            "`sd` must be a number above 0",
        ),
        (
            "w.lognormal = { mean = 0, sd = 1 }",
            "minimize = 'expected(y)'",
            3,
            "`mean` must be a number above 0",
        ),
        (
            "w = { normal = { mean = 0, sd = 1 }, min = 9 }",
            "minimize = 'expected(y)'",
            3,
            "within 3 sds",
        ),
        ("w = { values = [1, 2], weights = [0, 0] }", "minimize = 'expected(y)'", 3, "must add up"),
        (
            "w = { values = [1, 2], weights = [1] }",
            "minimize = 'expected(y)'",
            3,
            "one for each value",
        ),
        ("scenarios = 'absent.csv'", "minimize = 'expected(y)'", 3, "absent.csv"),
        (usual, "minimize = 'y'", 6, "`expected(y)`"),
        (usual, "minimize = 'x * w'", 6, "`expected(w)`"),
        (usual, "minimize = 'x'\nconstraints = ['y>=40']", 7, "say how to sum it up"),
        (usual, "minimize = 'quantile(y, 90)'", 6, "between 0 and 1"),
        (
            usual,
            "minimize = 'x'\nconstraints = ['probability(y >= 0) >= 99']",
            7,
            "between 0 and 1",
        ),
        (
            usual,
            "minimize = 'x'\nconstraints = ['probability(y >= 0) >= 0.99999']",
            7,
            "cannot be resolved",
        ),
        (usual, "minimize = 'probability(y)'", 6, "takes a condition"),
        (usual, "minimize = 'expected(std(y))'", 6, "of another"),
        (usual, "minimize = '(cvar(y, 0.9) - 1)^2'", 6, "high or low"),
        (usual, &format!("minimize = 'x'\n{lower}\nminimize = 'expected(y)'"), 9, "no statistic"),
        (
            usual,
            &format!("minimize = 'std(y)'\n{lower}\nminimize = 'f'\nties = 'worst'"),
            6,
            "allows only one",
        ),
        ("", "minimize = 'x + expected(y)'", 6, "nothing is left to chance"),
    ] {
        let text = format!("budget = 9\n[uncertain]\n{uncertain}\n[upper]\n{X}\n{upper}");
        let message = StudyFile::parse(&text).and_then(|own| own.check()).unwrap_err().to_string();
        assert!(
            message.contains(&format!("line {line}")) && message.contains(cause),
            "{text}\n{message}"
        );
    }
    let text =
        format!("budget = 9\nmethod = 'bilbo'\n{LOAD}\n[upper]\nminimize = 'expected(y)'\n{X}");
    assert!(StudyFile::parse(&text).unwrap_err().to_string().contains("uncertain variables"));
    let folder = Folder::with(&format!(
        "budget = 9\nscenarios = 'days.csv'\n[upper]\nminimize = 'expected(y)'\n{X}"
    ));
    for (sheet, cause) in [
        ("w,weight\n1,1\n2,-1\n", "row 3, column 2"),
        ("w,v\n1,2\n#N/A,3\n4,5\n", "row 3, column 1"),
        ("1,2\n3,4\n", "no row of headings"),
    ] {
        folder.write("days.csv", sheet);
        let message = folder.try_open().err().unwrap().to_string();
        assert!(message.contains(cause), "{message}");
    }
}
