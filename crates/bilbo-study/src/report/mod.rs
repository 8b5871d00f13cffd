//! What goes into a study's HTML report.

mod diagnostics;
mod slices;
mod words;

use bilbo_core::Strategy;
use bilbo_report::{Axis, Chart, Marker, Page, significant, with_uncertainty};

use crate::error::Error;
use crate::file::{Level, MAX_BUDGET};
use crate::journal::Event;
use crate::state::State;
use crate::study::{Optimiser, RealOutcome, Recommendation, Status, Study};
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
        crate::threads::compute(|| self.page(title))
    }

    fn page(&mut self, title: &str) -> Result<String, Error> {
        let status = self.status()?;
        let mut page = Page::new(title).text(&self.task()).text(&standing(&status));
        let mut optimiser = self.spare_optimiser()?;
        page = self.answer_section(page, &status, &mut optimiser)?;
        if let Some(answer) = &status.recommendation {
            page = self.progress_section(page, &mut optimiser, answer)?;
            page = slices::sections(page, self, &mut optimiser, answer)?;
            page = diagnostics::ModelChecks::of(&mut optimiser)?.section(page)?;
        }
        Ok(diagnostics::failures(diagnostics::spending(page, self), self).html())
    }

    fn task(&self) -> String {
        let aim = |level: &Level| {
            let verb = if level.maximize { "maximise" } else { "minimise" };
            format!(
                "{} to {verb} {}",
                level.names().collect::<Vec<_>>().join(", "),
                level.objective
            )
        };
        let (definition, upper) = (&self.file.definition, aim(&self.file.definition.upper));
        let each =
            definition.levels().skip(1).map(|(who, level)| format!("{who} chooses {}", aim(level)));
        match &definition.lower {
            None => format!("The study chooses {upper}."),
            Some(_) if definition.is_game() => format!(
                "The leader chooses {upper}. Then each follower answers the others: {}.",
                each.collect::<Vec<_>>().join("; ")
            ),
            Some(lower) => format!(
                "The leader chooses {upper}, knowing that the follower will then choose {}.",
                aim(lower)
            ),
        }
    }

    fn answer_section(
        &self,
        page: Page,
        status: &Status,
        optimiser: &mut Optimiser,
    ) -> Result<Page, Error> {
        let (mut page, definition) = (page.heading("Recommendation"), &self.file.definition);
        if let Some(outcome) = status.recommendation.as_ref().and_then(|answer| answer.outcome) {
            page = page.lead(&self.file.describe_outcome(&outcome).join(" "));
        }
        let page =
            status.warnings.iter().fold(page, |page, warning| page.warning(&warning.message));
        let Some(answer) = &status.recommendation else {
            let unmeasured = |output: &String| {
                !self.history.observations().any(|seen| seen.values.contains_key(output))
            };
            return Ok(page.text(match status.state {
                State::Infeasible => self.file.describe_infeasible(),
                _ if optimiser.layout.outputs.keys().any(unmeasured) => {
                    "There is none yet: every output must be measured first."
                }
                _ => "There is none yet: no point seems to meet the constraints.",
            }));
        };
        let choices = definition.levels().flat_map(|(who, level)| {
            level
                .names()
                .map(move |name| vec![name.to_owned(), shown(&answer.point[name]), who.clone()])
        });
        let outputs = answer.outputs.iter().map(|(name, e)| {
            vec![name.clone(), with_uncertainty(e.mean, e.sd), self.file.describe_output(name)]
        });
        let mut page =
            page.table(&["Variable", "Value", "Chosen by"], &choices.collect::<Vec<_>>()).table(
                &["Output or formula", "Expected there (± 1 sd)", "Role"],
                &outputs.collect::<Vec<_>>(),
            );
        let margins = margins(optimiser, definition.to_unit(&answer.point)?)?;
        if !margins.is_empty() {
            page = page.table(&["Constraint", "Margin (± 1 sd)", "Reading"], &margins);
        }
        let formulas: Vec<_> =
            definition.formulas.iter().map(|(n, text)| vec![n.clone(), text.clone()]).collect();
        if !formulas.is_empty() {
            page = page.table(&["Formula", "Stands for"], &formulas);
        }
        Ok(match answer.regret_bound {
            Some(bound) => page.text(&format!(
                "The regret bound, which a tolerance is compared with, is {}. It adds up what might still be gained and how \
                 far the constraints might be broken, each as a share of that output's typical spread.",
                significant(bound, 2)
            )),
            None => page,
        })
    }

    fn progress_section(
        &self,
        page: Page,
        optimiser: &mut Optimiser,
        answer: &Recommendation,
    ) -> Result<Page, Error> {
        let (objective, count) = (&self.file.definition.upper.objective, self.history.events.len());
        if count == 0 {
            return Ok(page);
        }
        let mut moments: Vec<usize> =
            (1..CHECKPOINTS).map(|step| count * step / CHECKPOINTS).collect();
        moments.dedup();
        let mut expected = Vec::new();
        for moment in moments {
            let earlier =
                self.fresh_optimiser(moment)?.bilbo.recommend()?.and_then(|found| found.outcome);
            expected.extend(
                earlier.map(|own| (moment as f64, RealOutcome::of(own, &optimiser.layout))),
            );
        }
        expected.extend(answer.outcome.map(|outcome| (count as f64, outcome)));
        let measured = self.history.events.iter().zip(1..).filter_map(|(event, number)| {
            let Event::Observed(seen) = event else { return None };
            let point = self.file.definition.to_unit(&seen.point).ok()?;
            Some((f64::from(number), optimiser.layout.objective_from(&point, &seen.values)?))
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
        let mut charts = vec![
            chart("What the leader would get")
                .line("expected", 0, &line)
                .band("95% interval", 0, &band)
                .points("", 0, Marker::Disc, &line),
        ];
        let measured: Vec<_> = measured.collect();
        charts.extend(
            (!measured.is_empty())
                .then(|| chart("Each measurement").points("", 1, Marker::Dot, &measured)),
        );
        let mut note =
            "A line that has levelled off in a narrow band means that the answer has settled."
                .to_owned();
        if self.file.definition.lower.is_some() {
            note += " Single measurements can look better than the answer, because some are made at choices that the follower would not take.";
        }
        Ok(page.heading("Progress").text(&note).charts(&charts)?)
    }
}

/// A row for each constraint: how far inside it `point` is expected to be.
fn margins(optimiser: &mut Optimiser, point: bilbo_core::Point) -> Result<Vec<Vec<String>>, Error> {
    let (beliefs, mut rows) = (optimiser.bilbo.beliefs()?, Vec::new());
    for limit in &optimiser.layout.constraints {
        let margin = beliefs.predict(limit.function, std::slice::from_ref(&point))?[0];
        let text = if limit.robust {
            format!("{} (robust; shown at the response)", limit.text)
        } else {
            limit.text.clone()
        };
        let rounding = 1e-8 * beliefs.scale(limit.function)?;
        let doubt = 2.0 * margin.sd + rounding;
        let noise = 2.0 * beliefs.noise_sd(limit.function)?;
        let reading = match margin.mean {
            off if limit.equality && off.abs() <= doubt.max(noise) => "met",
            inside if inside >= doubt && !limit.equality => "met",
            outside if outside <= -doubt || limit.equality => "not met",
            _ if margin.sd == 0.0 => "met, at its limit",
            _ => "at its limit, within the uncertainty",
        };
        let mean = if margin.mean.abs() <= rounding { 0.0 } else { margin.mean };
        rows.push(vec![text, with_uncertainty(mean, margin.sd), reading.into()]);
    }
    Ok(rows)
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
