//! A study's status, for a person.

use bilbo_report::{significant, with_uncertainty};
use bilbo_study::{State, Status, StudyFile, Value};

use crate::terminal::{plain, table};

pub fn describe(status: &Status, file: &StudyFile) -> String {
    let headline = match status.state {
        State::Budget => "Budget spent",
        State::Converged => "Converged",
        State::Infeasible => "Infeasible",
        _ => "Running",
    };
    let Status { evaluations, budget, failed, pending, .. } = status;
    let mut text = format!(
        "{headline}: {evaluations} of {budget} evaluations made ({failed} of them failed), {pending} pending\n\n"
    );
    match &status.recommendation {
        Some(answer) => {
            let mut rows = Vec::new();
            for (what, names) in ["choice", "likeliest response"].into_iter().zip(file.variables())
            {
                let shown = |name: &str| match &answer.point[name] {
                    Value::Real(number) => significant(*number, 7),
                    other => other.to_string(),
                };
                rows.extend(names.into_iter().map(|name| {
                    vec![
                        format!("  {name}"),
                        shown(name),
                        format!("{}'s {what}", file.describe_chooser(name)),
                    ]
                }));
            }
            let outputs = answer.outputs.iter();
            rows.extend(outputs.map(|(name, e)| {
                vec![
                    format!("  {name}"),
                    with_uncertainty(e.mean, e.sd),
                    file.describe_output(name),
                ]
            }));
            if let Some(outcome) = &answer.outcome {
                text += &format!("{}\n\n", file.describe_outcome(outcome).join("\n"));
            }
            text += &format!("Recommendation\n{}", table(&rows));
        }
        None if status.state == State::Infeasible => {
            text += &format!("{}\n", file.describe_infeasible())
        }
        None => text += "There is no recommendation yet.\n",
    }
    for warning in &status.warnings {
        text += &format!("\nWarning: {}\n", warning.message);
    }
    if *pending > 0 {
        text += "\nPending\n";
        text.extend(
            status.pending_queries.iter().map(|query| format!("  {}\n", serde_json::json!(query))),
        );
    }
    plain(&text)
}
