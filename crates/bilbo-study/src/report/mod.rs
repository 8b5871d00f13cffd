//! What goes into a study's HTML report.

mod diagnostics;
mod slices;
mod words;

use bilbo_core::Strategy;
use bilbo_report::{Axis, Chart, Marker, Page, significant, with_uncertainty};

use crate::error::Error;
use crate::file::MAX_BUDGET;
use crate::journal::Event;
use crate::state::State;
use crate::study::{Recommendation, Status, Study};
use crate::value::Value;

/// Moments of the study at which the recommendation is worked out afresh, to show its progress.
const CHECKPOINTS: usize = 8;

impl From<bilbo_report::Error> for Error {
    fn from(error: bilbo_report::Error) -> Self {
        Self::Invalid(error.to_string())
    }
}

impl Study {
    /// One self-contained HTML page about the study, for a reader who did not run it.
    pub fn report(&mut self, title: &str) -> Result<String, Error> {
        let status = self.status()?;
        let mut page = Page::new(title).text(&self.task()).text(&standing(&status));
        page = self.answer_section(page, &status);
        if let Some(answer) = &status.recommendation {
            let mut bilbo = self.spare_optimiser()?;
            let checks = diagnostics::ModelChecks::of(self, &mut bilbo)?;
            page = self.progress_section(page, answer)?;
            page = slices::sections(page, self, &mut bilbo, answer)?;
            page = checks.section(page)?;
        }
        Ok(diagnostics::failures(diagnostics::spending(page, self), self).html())
    }

    fn task(&self) -> String {
        let [upper, lower] = self.file.definition.levels().map(|(_, level)| {
            let names: Vec<&str> = level.variables.iter().map(|(name, _)| name.as_str()).collect();
            format!(
                "{} to {} {}",
                names.join(", "),
                if level.maximize { "maximise" } else { "minimise" },
                level.objective
            )
        });
        format!("The leader chooses {upper}, knowing that the follower will then choose {lower}.")
    }

    fn answer_section(&self, page: Page, status: &Status) -> Page {
        let (mut page, definition) = (page.heading("Recommendation"), &self.file.definition);
        if let Some(outcome) = status.recommendation.as_ref().and_then(|answer| answer.outcome) {
            page = page.lead(&self.file.describe_outcome(&outcome).join(" "));
        }
        let page =
            status.warnings.iter().fold(page, |page, warning| page.warning(&warning.message));
        let Some(answer) = &status.recommendation else {
            let unmeasured = |role: &crate::units::Role| {
                !self.history.observations().any(|seen| seen.values.contains_key(role.output))
            };
            return page.text(match status.state {
                State::Infeasible => "There is none: no choice of the leader draws a response that meets the constraints.",
                _ if definition.roles().iter().any(unmeasured) => "There is none yet: every output must be measured first.",
                _ => "There is none yet: no point seems to meet the constraints.",
            });
        };
        let choosers = [("leader", &definition.upper), ("follower", &definition.lower)];
        let choices = choosers.iter().flat_map(|(who, level)| {
            level
                .variables
                .iter()
                .map(|(name, _)| vec![name.clone(), shown(&answer.point[name]), who.to_string()])
        });
        let outputs = answer.outputs.iter().map(|(name, e)| {
            vec![name.clone(), with_uncertainty(e.mean, e.sd), self.file.describe_output(name)]
        });
        let mut page = page
            .table(&["Variable", "Value", "Chosen by"], &choices.collect::<Vec<_>>())
            .table(&["Output", "At that response (± 1 sd)", "Role"], &outputs.collect::<Vec<_>>());
        let margins = definition.upper.constraints.iter().chain(&definition.lower.constraints).map(
            |constraint| {
                let estimate = answer.outputs[&constraint.output];
                let margin = (estimate.mean - constraint.bound)
                    * if constraint.at_least { 1.0 } else { -1.0 };
                let reading = match margin / estimate.sd {
                    sds if sds >= 2.0 => "met",
                    sds if sds <= -2.0 => "not met",
                    _ => "at its limit, within the uncertainty",
                };
                vec![
                    format!("{} {}", constraint.output, constraint.condition()),
                    with_uncertainty(margin, estimate.sd),
                    reading.into(),
                ]
            },
        );
        let margins: Vec<_> = margins.collect();
        if !margins.is_empty() {
            page = page.table(&["Constraint", "Margin (± 1 sd)", "Reading"], &margins);
        }
        match answer.regret_bound {
            Some(bound) => page.text(&format!(
                "The regret bound, which a tolerance is compared with, is {}. It adds up what the leader and the follower might still \
                 gain and how far the constraints might be broken, each as a share of that output's typical spread.",
                significant(bound, 2)
            )),
            None => page,
        }
    }

    fn progress_section(&self, page: Page, answer: &Recommendation) -> Result<Page, Error> {
        let (objective, count) = (&self.file.definition.upper.objective, self.history.events.len());
        let mut moments: Vec<usize> =
            (1..CHECKPOINTS).map(|step| count * step / CHECKPOINTS).collect();
        moments.dedup();
        let mut expected = Vec::new();
        for moment in moments {
            let bilbo = self.optimiser_after(moment)?;
            let earlier =
                bilbo.recommend()?.and_then(|found| self.translated(&bilbo, &found).outcome);
            expected.extend(earlier.map(|outcome| (moment as f64, outcome)));
        }
        expected.extend(answer.outcome.map(|outcome| (count as f64, outcome)));
        let measured =
            self.history.events.iter().zip(1..).filter_map(|(event, number)| match event {
                Event::Observed(seen) => Some((f64::from(number), *seen.values.get(objective)?)),
                Event::Failed(..) => None,
            });
        let line: Vec<_> = expected.iter().map(|(at, e)| (*at, e.mean)).collect();
        let band: Vec<_> = expected.iter().map(|(at, e)| (*at, e.low, e.high)).collect();
        let chart = |title| {
            Chart::new(
                title,
                Axis::linear("results recorded").between(0.0, 1.02 * count as f64),
                Axis::linear(objective),
            )
        };
        let charts = [
            chart("What the leader would get")
                .line("expected", 0, &line)
                .band("95% interval", 0, &band)
                .points("", 0, Marker::Disc, &line),
            chart("Each measurement").points("", 1, Marker::Dot, &measured.collect::<Vec<_>>()),
        ];
        let note = "A line that has levelled off in a narrow band means that the answer has settled. Single measurements can \
                    look better than the answer, because some are made at choices that the follower would not take.";
        Ok(page.heading("Progress").text(note).charts(&charts)?)
    }
}

fn standing(status: &Status) -> String {
    let verdict = match status.state {
        State::Running => "The study is not finished.",
        State::Budget => "The budget is spent.",
        State::Converged => "The study has converged.",
        State::Infeasible => "The study found the problem infeasible.",
    };
    let Status { evaluations, budget, failed, pending, .. } = status;
    // The greatest budget stands for none.
    let of_budget = if *budget < MAX_BUDGET { format!(" of {budget}") } else { String::new() };
    format!(
        "{verdict} It holds {evaluations}{of_budget} evaluations, with {failed} failed and {pending} more pending."
    )
}

fn shown(value: &Value) -> String {
    if let Value::Real(number) = value { significant(*number, 7) } else { value.to_string() }
}
