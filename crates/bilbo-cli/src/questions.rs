//! The commands that ask things of a study, and change nothing.

use std::path::Path;

use bilbo_report::significant;
use bilbo_study::{Entry, Point, Recommendation, StudyFile};
use serde_json::json;

use crate::failure::Failure;
use crate::given;
use crate::study::with_study;
use crate::summary::{describe_answer, output_rows, shown};
use crate::terminal::{notice, plain, print, print_line, table, while_busy};

pub fn predict(path: &Path, point: &[String], json: bool) -> Result<(), Failure> {
    let point = given::point(point)?;
    with_study(path, StudyFile::read(path)?, |study| {
        let followers = &study.file().variables()[1];
        let is_whole = followers.iter().any(|name| point.contains_key(*name));
        // With no follower the leader's variables are all of them, and a response has `outputs` too.
        let (record, text) = if is_whole {
            let outputs = while_busy("predicting", || study.predict(&point))?;
            (json!({ "outputs": outputs }), table(&output_rows(&outputs, study.file())))
        } else {
            let response = while_busy("predicting", || study.response(&point))?;
            (
                json!(response),
                describe_answer("Prediction", &response, &Default::default(), study.file()),
            )
        };
        if json { print_line(&record.to_string()) } else { print(&plain(&text)) }
    })
}

pub fn explain(path: &Path, imposed: &Point, json: bool) -> Result<(), Failure> {
    with_study(path, StudyFile::read(path)?, |study| {
        let explanation = while_busy("working out what matters", || study.explain_given(imposed))?;
        if json {
            return print_line(&json!(explanation).to_string());
        }
        let sentences = study.file().describe_explanation(&explanation).join("\n");
        print(&plain(&format!(
            "{sentences}\n\n{}",
            table(&study.file().tabulate_explanation(&explanation))
        )))
    })
}

pub fn choices(path: &Path, count: usize, json: bool) -> Result<(), Failure> {
    with_study(path, StudyFile::read(path)?, |study| {
        let choices = while_busy("weighing the choices", || study.best_choices(count))?;
        if choices.is_empty() {
            notice("note: there is no recommendation");
        }
        let ranked = choices.iter().zip(1..).map(|(choice, rank)| (rank, Some(choice)));
        print_records(&choices, json, || answer_rows("rank", ranked, study.file()))
    })
}

pub fn history(path: &Path, count: usize, json: bool) -> Result<(), Failure> {
    with_study(path, StudyFile::read(path)?, |study| {
        let history = while_busy("working out earlier answers", || study.history(count))?;
        let dated = history.iter().map(|own| (own.results, own.recommendation.as_ref()));
        print_records(&history, json, || answer_rows("results", dated, study.file()))
    })
}

pub fn results(path: &Path, json: bool) -> Result<(), Failure> {
    with_study(path, StudyFile::read(path)?, |study| {
        let (results, variables) = (study.results()?, study.file().all_variables());
        let row = |entry: &Entry| {
            let value = |(name, value): (&String, &f64)| match entry.sds.get(name) {
                Some(sd) => format!("{name}={value:?}+-{sd:?}"),
                None => format!("{name}={value:?}"),
            };
            let result = match &entry.error {
                Some(error) => format!("failed: {}", error.lines().last().unwrap_or_default()),
                None => entry.values.iter().map(value).collect::<Vec<_>>().join(" "),
            };
            let point =
                variables.iter().map(|name| entry.point.get(*name).map_or(String::new(), shown));
            [entry.id.to_string()].into_iter().chain(point).chain([result]).collect()
        };
        let heading =
            ["id"].iter().chain(&variables).chain(&["result"]).map(|name| name.to_string());
        print_records(&results, json, || {
            [heading.collect()].into_iter().chain(results.iter().map(row)).collect()
        })
    })
}

/// A line of JSON for each of `records`, or else a table.
fn print_records(
    records: &[impl serde::Serialize],
    json: bool,
    rows: impl FnOnce() -> Vec<Vec<String>>,
) -> Result<(), Failure> {
    match json {
        true => records.iter().try_for_each(|record| print_line(&json!(record).to_string())),
        false => print(&plain(&table(&rows()))),
    }
}

/// A heading, and a row for each numbered answer.
fn answer_rows<'a>(
    label: &str,
    answers: impl Iterator<Item = (usize, Option<&'a Recommendation>)>,
    file: &StudyFile,
) -> Vec<Vec<String>> {
    let variables = file.all_variables();
    let heading = [&[label], &variables[..], &["expect", "95% interval", "risk"]].concat();
    let row = |(number, answer): (usize, Option<&Recommendation>)| {
        let point = answer.iter().flat_map(|own| own.point.values().map(shown)).collect::<Vec<_>>();
        let outcome = answer.and_then(|own| own.outcome).into_iter().flat_map(|own| {
            let [mean, low, high] =
                [own.mean, own.low, own.high].map(|value| significant(value, 5));
            [mean, format!("{low} to {high}"), format!("{:.0}%", 100.0 * own.risk)]
        });
        [number.to_string()].into_iter().chain(point).chain(outcome).collect()
    };
    [heading.into_iter().map(String::from).collect()].into_iter().chain(answers.map(row)).collect()
}
