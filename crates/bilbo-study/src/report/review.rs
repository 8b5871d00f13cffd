//! What a reviewer looks for: which limits bind, whether the answer was checked, and what made it.

use bilbo_report::{Page, significant};

use super::short;
use super::words::{percent, with_interval};
use crate::file::StudyFile;
use crate::study::{Confirmation, ConstraintStatus, Status, Study, Verdict};

impl StudyFile {
    /// A row of headings, and then a row for each constraint in `status`, and for any worst case of it.
    pub fn tabulate_constraints(&self, status: &Status) -> Vec<Vec<String>> {
        let (definition, plain) = (&self.definition, self.definition.upper.constraints.len());
        let row = |text: &str, own: &ConstraintStatus, is_worst: bool| {
            let values = Vec::from_iter(
                own.at.iter().map(|(name, value)| format!("{name} = {}", short(value))),
            );
            let place = match (!own.is_summed_up, is_worst || definition.worst_ties) {
                (false, _) => "over all that chance may bring".into(),
                _ if values.is_empty() => "at the choice".into(),
                (_, true) => format!("at its worst: {}", values.join(", ")),
                (_, false) => format!("at the response: {}", values.join(", ")),
            };
            let binds = if own.risk > 0.5 {
                "it is broken"
            } else if own.binds {
                "yes"
            } else {
                "no"
            };
            vec![
                text.into(),
                own.value.map_or(String::new(), with_interval),
                binds.into(),
                percent(own.risk),
                place,
            ]
        };
        let rows = status.constraints.iter().enumerate().flat_map(|(number, own)| {
            let worst = own
                .worst_case
                .as_ref()
                .map(|worst| row(&format!("{} (not required there)", own.text), worst, true));
            [row(&own.text, own, number >= plain)].into_iter().chain(worst)
        });
        let headings = ["Constraint", "Left side (95% interval)", "Binds", "Risk", "Judged"];
        [headings.map(String::from).to_vec()].into_iter().chain(rows).collect()
    }

    /// Sentences about the constraints in `status` that promise less than they seem to.
    pub fn describe_constraints(&self, status: &Status) -> Vec<String> {
        let notes = |own: &ConstraintStatus| {
            let text = own.text.trim_end_matches(" on average");
            let noisy = own.broken_share.filter(|own| *own >= 0.005).map(|share| format!(
                "`{text}` is kept only on average, and about {} of single runs will break it. If that scatter is real, mark the output as `random`, and write a limit such as `probability({text}) >= 0.95`.", percent(share)));
            let worst = own.worst_case.as_ref().filter(|own| own.risk > 0.5).map(|_| format!(
                "`{text}` is checked only at the worst case for the objective, and is broken in another case. If it must always hold, list it under `robust_constraints`."));
            noisy.into_iter().chain(worst)
        };
        status.constraints.iter().flat_map(notes).collect()
    }

    /// Whether the answer in `status` has been checked by measurement, and with what result.
    pub fn describe_confirmation(&self, status: &Status) -> String {
        let Some(Confirmation { runs, verdict, expected, found, cause }) = &status.confirmation
        else {
            return "This answer has not been confirmed. To check it by measurement, confirm the study.".into();
        };
        let range = |[low, high]: [f64; 2]| {
            let [_, low, high] = super::words::told_apart([low, low, high]);
            if low == high { low } else { format!("{low} to {high}") }
        };
        let verdict = match verdict {
            Verdict::Confirmed => "This answer is confirmed",
            Verdict::Refuted => "This answer is refuted",
            _ => "The confirmation is inconclusive",
        };
        let (objective, noun) = (
            &self.definition.upper.objective,
            if *runs == 1 { "evaluation" } else { "evaluations" },
        );
        let values = if expected == found {
            String::new()
        } else {
            format!(
                " Before it, {objective} was put at {}, and after it at {}.",
                range(*expected),
                range(*found)
            )
        };
        let cases = if self.definition.uncertain.is_empty() {
            ""
        } else {
            ", in the cases that decide the result"
        };
        format!(
            "{verdict}: {cause}. The check took {runs} further {noun} at this choice{cases}.{values}"
        )
    }
}

/// The constraints and the confirmation.
pub(super) fn section(mut page: Page, file: &StudyFile, status: &Status) -> Page {
    if !status.constraints.is_empty() {
        let rows = file.tabulate_constraints(status);
        page = page.table(&Vec::from_iter(rows[0].iter().map(String::as_str)), &rows[1..]);
        page = page.text("A constraint binds if the choice lies at its limit, apart from a margin for doubt. Its risk is the chance that it is not met, given what is still unknown, and is no rate of failure.");
    }
    let page = file.describe_constraints(status).iter().fold(page, |page, own| page.warning(own));
    let verdict = file.describe_confirmation(status);
    let (first, rest) =
        verdict.split_once(". The ").map_or((verdict.clone(), None), |(first, rest)| {
            (format!("{first}."), Some(format!("The {rest}")))
        });
    rest.iter().fold(page.lead(&first), |page, own| page.text(own))
}

pub(super) fn provenance(page: Page, study: &Study) -> Page {
    let (file, now) =
        (&study.file, humantime::format_rfc3339_seconds(std::time::SystemTime::now()).to_string());
    let method = serde_json::json!(file.definition.method);
    let facts = [
        ("Date (UTC)", now.split('T').next().unwrap_or_default().to_owned()),
        ("Version of BILBO", env!("CARGO_PKG_VERSION").into()),
        ("Method", method.as_str().unwrap_or_default().into()),
        ("Seed", study.seed().to_string()),
    ];
    let mut rows = Vec::from_iter(facts.map(|(name, value)| vec![name.into(), value]));
    rows.extend(
        file.definition
            .max_risk
            .map(|own| vec!["Greatest risk allowed".into(), significant(own, 3)]),
    );
    for (evaluator, command) in file.definition.evaluators.iter().zip(&file.commands) {
        let outputs = evaluator.outputs.join(", ");
        let source = command
            .as_ref()
            .map_or("a function, or results that were told or imported".into(), |own| {
                serde_json::json!(own.words).to_string()
            });
        rows.push(vec![format!("Evaluator of {outputs}"), source]);
        let parts = study
            .history
            .changes
            .fingerprint(&evaluator.outputs)
            .into_iter()
            .flat_map(|own| own.parts());
        let parts = Vec::from_iter(parts.map(|(part, hash)| format!("{hash}  {part}")));
        rows.extend(
            (!parts.is_empty()).then(|| vec!["Its fingerprint (SHA-256)".into(), parts.join("\n")]),
        );
    }
    page.heading("What made this answer").table(&["Item", "Value"], &rows)
}
