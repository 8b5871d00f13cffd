//! A study's status, for a person.

use bilbo_report::{significant, with_uncertainty};
use bilbo_study::{
    Estimate, Measured, Point, Recommendation, Spending, State, Status, StudyFile, Value,
};

use crate::terminal::{plain, table};

pub fn describe(status: &Status, file: &StudyFile) -> String {
    let headline = match status.state {
        State::Budget => "Budget spent",
        State::Reached => "Goal reached",
        State::Converged => "Converged",
        State::Infeasible => "Infeasible",
        _ if status.confirming > 0 => "Confirming",
        _ => "Running",
    };
    let Status { evaluations, budget, failed, pending, .. } = status;
    // Confirming and importing can pass the budget.
    let made = match evaluations > budget {
        true => format!("{evaluations} evaluations made on a budget of {budget}"),
        false => format!("{evaluations} of {budget} evaluations made"),
    };
    let mut text = format!("{headline}: {made} ({failed} of them failed), {pending} pending\n\n");
    match &status.recommendation {
        Some(answer) => text += &describe_answer("Recommendation", answer, &status.imposed, file),
        None if status.state == State::Infeasible => {
            text += &format!("{}\n", file.describe_infeasible())
        }
        None => text += "There is no recommendation yet.\n",
    }
    let is_other = |own: &&Measured| {
        status.recommendation.as_ref().is_some_and(|answer| answer.point != own.point)
    };
    if let Some(Measured { point, value, .. }) = status.best_measured.as_ref().filter(is_other) {
        let chosen = Vec::from_iter(
            file.variables()[0].iter().map(|name| format!("{name} = {}", shown(&point[*name]))),
        );
        text += &format!(
            "\nThe best choice that was measured gave {}, with {}.\n",
            significant(*value, 7),
            chosen.join(", ")
        );
    }
    if !status.constraints.is_empty() {
        text += &format!("\n{}", table(&file.tabulate_constraints(status)));
        text.extend(file.describe_constraints(status).iter().map(|own| format!("\n{own}\n")));
    }
    if status.recommendation.is_some() {
        text += &format!("\n{}\n", file.describe_confirmation(status));
    }
    if !status.statistics.is_empty() {
        text += &format!("\n{}", table(&file.tabulate_statistics(status)));
    }
    if !status.front.is_empty() {
        text += &format!(
            "\nThe front, with 95% intervals\n{}",
            table(&file.tabulate_front(&status.front))
        );
    }
    for warning in &status.warnings {
        text += &format!("\nWarning: {}\n", warning.message);
    }
    if status.evaluations > 0 && !status.evaluators.is_empty() {
        let row = |own: &Spending| {
            vec![
                format!("  {}", own.outputs.join(", ")),
                own.evaluations.to_string(),
                own.failed.to_string(),
                significant(own.cost, 6),
                own.describe_time(),
            ]
        };
        let heading =
            ["Evaluator of", "evaluations", "failed", "cost", "time"].map(String::from).to_vec();
        let rows: Vec<_> = [heading].into_iter().chain(status.evaluators.iter().map(row)).collect();
        text += &format!("\n{}", table(&rows));
    }
    if let Some(limit) = status.cost_limit {
        text += &format!(
            "\nThe evaluations have cost {}, of a limit of {limit}.\n",
            significant(status.cost, 6)
        );
    }
    text.extend(status.cheap_versions.iter().map(|own| format!("\n{}\n", own.describe())));
    if status.confirming > 0 {
        text += &format!("\nConfirming evaluations still to make: {}\n", status.confirming);
    }
    if status.enqueued > 0 {
        text += &format!("\nEnqueued evaluations, not yet asked: {}\n", status.enqueued);
    }
    if *pending > 0 {
        text += "\nPending\n";
        text.extend(
            status.pending_queries.iter().map(|query| format!("  {}\n", serde_json::json!(query))),
        );
    }
    plain(&text)
}

pub fn describe_answer(
    heading: &str,
    answer: &Recommendation,
    imposed: &Point,
    file: &StudyFile,
) -> String {
    let (mut rows, inactive) = (Vec::new(), file.inactive(&answer.point));
    let [leaders, followers] = file.variables();
    for (what, names) in [
        ("choice", leaders),
        ("median", file.uncertain_variables()),
        ("likeliest response", followers),
    ] {
        rows.extend(names.into_iter().map(|name| {
            vec![
                format!("  {name}"),
                shown(&answer.point[name]),
                match name {
                    _ if inactive.contains(&name) => "inactive, so it is only held here".into(),
                    _ if imposed.contains_key(name) => "imposed".into(),
                    _ => format!("{}'s {what}", file.describe_chooser(name)),
                },
            ]
        }));
    }
    rows.extend(output_rows(&answer.outputs, file));
    let outcome = answer.outcome.map(|outcome| file.describe_outcome(&outcome).join("\n") + "\n\n");
    format!("{}{heading}\n{}", outcome.unwrap_or_default(), table(&rows))
}

pub fn output_rows<'a>(
    outputs: impl IntoIterator<Item = (&'a String, &'a Estimate)>,
    file: &StudyFile,
) -> Vec<Vec<String>> {
    let row = |(name, own): (&String, &Estimate)| {
        vec![format!("  {name}"), with_uncertainty(own.mean, own.sd), file.describe_output(name)]
    };
    outputs.into_iter().map(row).collect()
}

pub fn shown(value: &Value) -> String {
    if let Value::Real(number) = value { significant(*number, 7) } else { value.to_string() }
}
