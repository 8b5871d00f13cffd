//! Kinds of follower, from the study file to the report.

mod support;

use bilbo_study::{Outcome, Query, State, Study, StudyFile, WarningKind};
use support::*;

const DUOPOLY: &str = r#"budget = 60
[formulas]
price = "10 - q1 - q2"
[upper]
maximize = "welfare"
variables = { tax = { min = 0, max = 7 } }
[[lower]]
name = "Acme"
maximize = "first"
[lower.variables]
q1 = { min = 0, max = 6 }
[[lower]]
maximize = "second"
[lower.variables]
q2 = { min = 0, max = 6 }
"#;

fn market(query: &Query) -> Outcome {
    let [tax, q1, q2] = ["tax", "q1", "q2"].map(|name| number(query, name));
    let price = 10.0 - q1 - q2;
    answer(query, |output| match output {
        "first" => q1 * (price - 1.0 - tax),
        "second" => q2 * (price - 2.0 - tax),
        _ => q1 * (price - 1.0) + q2 * (price - 2.0),
    })
}

fn solved(text: &str, evaluate: impl Fn(&Query) -> Outcome) -> (Study, Vec<f64>) {
    let mut study = Study::in_memory(StudyFile::parse(text).unwrap());
    drive(&mut study, 200, evaluate);
    let point =
        recommended(&mut study).iter().map(|value| value.parse().unwrap_or(f64::NAN)).collect();
    (study, point)
}

fn assert_near(found: &[f64], expected: &[f64], slack: f64) {
    assert!(found.iter().zip(expected).all(|(a, b)| (a - b).abs() <= slack), "{found:?}");
}

#[test]
fn a_duopoly_is_solved_measured_or_known_and_reported_firm_by_firm() {
    let known = DUOPOLY
        .replace("\"first\"", "\"q1 * (price - 1 - tax)\"")
        .replace("\"second\"", "\"q2 * (price - 2 - tax)\"");
    for text in [DUOPOLY, &known.replace("60", "12")] {
        let (mut study, point) = solved(text, market);
        assert_near(&point, &[2.125, 2.625, 1.625], 0.03);
        assert_eq!(study.file().describe_chooser("q2"), "follower 2");
        assert!(study.status().unwrap().recommendation.unwrap().outcome.unwrap().low > 18.4);
        #[cfg(feature = "report")]
        assert!(study.report("t").unwrap().contains("q1 (Acme)"));
    }
}

#[test]
fn each_follower_has_its_own_constraints_and_epsilon() {
    // Held to 2, the first firm leaves q2 = (6 - tax) / 2, and welfare peaks at a total of 4.
    let capped = DUOPOLY.replace("name = \"Acme\"", "constraints = [\"q1 <= 2\"]");
    assert_near(&solved(&capped, market).1, &[2.0, 2.0, 2.0], 0.03);
    // A second firm that forgoes 0.25 can be 0.5 off its best reply, and the leader would have it make less.
    let lax = DUOPOLY.replace("maximize = \"second\"", "maximize = \"second\"\nepsilon = 0.25");
    let [tax, q1, q2] = solved(&lax, market).1[..] else { panic!() };
    assert_near(&[q1, q2], &[(9.0 - tax - q2) / 2.0, (8.0 - tax - q1) / 2.0 - 0.5], 0.03);
}

#[test]
fn a_game_on_whole_numbers_labels_or_a_vast_grid_is_solved() {
    let real = "{ min = 0, max = 6 }";
    let vast = DUOPOLY.replace(real, "{ min = 0, max = 6, points = 6001 }");
    assert_near(&solved(&vast, market).1, &[2.125, 2.625, 1.625], 0.1);
    let whole = DUOPOLY.replace(real, "{ min = 0, max = 6, integer = true }");
    let [tax, q1, q2] = solved(&whole, market).1[..] else { panic!() };
    assert_near(&[q1, q2], &[(9.0 - tax - q2) / 2.0, (8.0 - tax - q1) / 2.0], 0.501);
    let labelled = DUOPOLY
        .replace("q2 = {", "plant = { values = [\"old\", \"new\"] }\nq2 = {")
        .replace("60", "120");
    let (mut study, point) = solved(&labelled, |query| {
        let Outcome::Values(mut values) = market(query) else { panic!() };
        let upkeep = f64::from(query.point["plant"].to_string() == "old");
        values.entry("second".into()).and_modify(|profit| *profit -= 2.0 * upkeep);
        Outcome::Values(values)
    });
    assert_eq!(recommended(&mut study)[2], "new");
    assert_near(&point[..2], &[2.125, 2.625], 0.3);
}

#[test]
fn a_game_resumes_exactly_and_takes_several_workers() {
    let straight = drive(&mut Study::in_memory(StudyFile::parse(DUOPOLY).unwrap()), 24, market);
    let folder = Folder::with(DUOPOLY);
    let resumed: Vec<_> = (0..24).flat_map(|_| drive(&mut folder.open(), 1, market)).collect();
    assert_eq!(straight, resumed);
    let mut study = folder.open();
    let asked: Vec<_> = (0..4).map(|_| study.ask().unwrap().unwrap()).collect();
    assert!(
        asked[1..]
            .iter()
            .all(|other| (&other.point, &other.outputs) != (&asked[0].point, &asked[0].outputs))
    );
}

#[test]
fn followers_who_chase_each_other_have_no_equilibrium() {
    let text = DUOPOLY.replace("maximize = \"second\"", "minimize = \"first\"");
    let mut study = Study::in_memory(StudyFile::parse(&text).unwrap());
    drive(&mut study, 60, |query| {
        answer(query, |_| (number(query, "q1") - number(query, "q2")).powi(2))
    });
    let status = study.status().unwrap();
    assert_eq!(
        (status.state, status.warnings[0].kind),
        (State::Infeasible, WarningKind::NoEquilibrium)
    );
}

#[test]
fn ties_and_robust_constraints_change_the_answer() {
    // Within ε the follower may be one step either side of x.
    let lax = T.replace("maximize = \"f\"", "maximize = \"f\"\nepsilon = 0.02");
    let (mut kind, point) = solved(&lax, t);
    assert_near(&[point[1] - point[0]], &[0.1], 1e-9);
    let status = kind.status().unwrap();
    assert!(
        status.warnings.iter().any(|w| w.kind == WarningKind::Ties && w.message.contains("-0.1"))
    );
    let unkind = solved(&lax.replace("epsilon", "ties = \"worst\"\nepsilon"), t).1;
    assert_near(&[unkind[1] - unkind[0]], &[-0.1], 1e-9);
    for limit in ["x + z <= 1.35", "load <= 1.35"] {
        let text = T.replace("[upper]", &format!("[upper]\nrobust_constraints = [\"{limit}\"]"));
        let load = |query: &Query| answer(query, |_| number(query, "x") + number(query, "z"));
        let point =
            solved(&text, |query| if query.outputs == ["load"] { load(query) } else { t(query) }).1;
        assert_near(&point, &[0.3, 0.3], 1e-9);
    }
}

#[test]
fn mistakes_are_named_with_their_line() {
    let alone = T.split("[lower]").next().unwrap_or_default();
    for (text, words) in [
        (
            DUOPOLY.replace("budget = 60", "budget = 60\nmethod = \"bilbo\""),
            "line 2: `bilbo` cannot solve a problem with several followers",
        ),
        (
            DUOPOLY.replace("name = \"Acme\"", "ties = \"bad\""),
            "line 8: `ties` must be \"best\" or \"worst\"",
        ),
        (
            DUOPOLY
                .replace("name = \"Acme\"", "ties = \"best\"")
                .replace("maximize = \"second\"", "ties = \"worst\"\nmaximize = \"second\""),
            "the same for each",
        ),
        (
            DUOPOLY.replace("q2 = {", "q1 = {"),
            "line 15: `q1` is a variable of both levels, of two followers",
        ),
        (
            alone.replace("[upper]", "[upper]\nrobust_constraints = [\"c <= 1\"]"),
            "there is no [lower]",
        ),
    ] {
        let error = StudyFile::parse(&text).unwrap_err().to_string();
        assert!(error.contains(words), "{error}");
    }
}
