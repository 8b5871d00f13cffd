//! What goes into a study's HTML report.

mod chance;
mod cheap;
mod diagnostics;
mod explanation;
mod front;
mod progress;
mod responses;
mod review;
mod slices;
mod sweep;
mod words;

use bilbo_report::{Chart, Page, significant, with_uncertainty};

use crate::error::Error;
use crate::file::MAX_BUDGET;
use crate::state::State;
use crate::study::{Optimiser, Status, Study};
use crate::value::Value;

/// What some of the report's charts show.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum ChartKind {
    /// The real outcome as the study went on, and then each measurement of the leader's objective.
    Progress,
    /// Against each of the leader's variables: its objective, and then each of the follower's variables.
    Response,
    /// Each objective over a slice through the recommendation.
    Slice,
    /// Each output's measurements against what the others predict for them.
    Fit,
    /// Each of the leader's variables' importance, and then its leeway.
    Explanation,
    /// With several objectives: each pair of them, and then each of the leader's variables along the front.
    Front,
    /// How what each statistic is taken of is distributed at the recommendation, with any limit.
    Distribution,
    /// Each cheap version against the real output.
    Cheap,
}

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
        let mut optimiser = self.spare_optimiser()?;
        let mut page =
            self.answer_section(self.opening(Page::new(title), &status), &status, &mut optimiser)?;
        if let Some(answer) = &status.recommendation {
            page = chance::section(page, &self.file, &optimiser.layout, &status)?;
            if self.file.definition.objectives.is_empty() {
                page = explanation::section(
                    page,
                    &self.file,
                    &self.explanation(&mut optimiser, answer, &status.spreads)?,
                )?;
                page = progress::section(page, self, &mut optimiser, answer)?;
            }
            page = front::section(page, &self.file, &status)?;
            page = slices::Views::new(self, &mut optimiser, answer)?.sections(page)?;
            page = diagnostics::ModelChecks::of(&mut optimiser)?.section(page)?;
        }
        let page = cheap::section(page, &status)?;
        let page = diagnostics::failures(diagnostics::spending(page, self, &status), self);
        Ok(review::provenance(page, self).html())
    }

    /// The report's charts of one `kind`, each as an SVG image. There are none without a recommendation.
    pub fn charts(&mut self, kind: ChartKind) -> Result<Vec<String>, Error> {
        if matches!(kind, ChartKind::Progress | ChartKind::Explanation) {
            self.require_one_objective("this chart")?;
        }
        let status = self.status()?;
        let Some(answer) = status.recommendation.clone() else { return Ok(Vec::new()) };
        let charts = crate::threads::compute(|| {
            let optimiser = &mut self.spare_optimiser()?;
            match kind {
                ChartKind::Progress => progress::charts(self, optimiser, &answer),
                ChartKind::Response => {
                    slices::Views::new(self, optimiser, &answer)?.all_responses()
                }
                ChartKind::Slice => slices::Views::new(self, optimiser, &answer)?.all_slices(),
                ChartKind::Explanation => Ok(explanation::charts(
                    &self.file,
                    &self.explanation(optimiser, &answer, &status.spreads)?,
                )),
                ChartKind::Distribution => Ok(chance::charts(&optimiser.layout, &status)),
                ChartKind::Cheap => Ok(cheap::charts(&status)),
                ChartKind::Front => Ok(front::charts(&self.file, &status)),
                ChartKind::Fit => Ok(diagnostics::ModelChecks::of(optimiser)?.charts()),
            }
        })?;
        Ok(charts.iter().map(Chart::svg).collect::<Result<_, _>>()?)
    }

    /// The decision, what to expect of it and any warning, and only then what the study is.
    fn opening(&self, mut page: Page, status: &Status) -> Page {
        if let Some(answer) = &status.recommendation {
            let inactive = self.file.inactive(&answer.point);
            let chosen = self.file.definition.upper.names().filter(|name| !inactive.contains(name));
            let chosen = Vec::from_iter(
                chosen.map(|name| format!("{name} = {}", shown(&answer.point[name]))),
            );
            let outcome = answer.outcome.map_or(Vec::new(), |own| self.file.describe_outcome(&own));
            let (first, rest) = outcome.split_at(outcome.len().min(1));
            page = page
                .lead(&format!("Choose {}. {}", chosen.join(", "), first.join("")))
                .text(&rest.join(" "));
            page = review::section(page, &self.file, status);
        }
        let page =
            status.warnings.iter().fold(page, |page, warning| page.warning(&warning.message));
        page.text(&format!("{} {}", self.file.describe_task(), standing(status)))
    }

    fn answer_section(
        &self,
        page: Page,
        status: &Status,
        optimiser: &mut Optimiser,
    ) -> Result<Page, Error> {
        let (page, definition) = (page.heading("Recommendation"), &self.file.definition);
        let Some(answer) = &status.recommendation else {
            return Ok(page.text(match status.state {
                State::Infeasible => self.file.describe_infeasible(),
                _ if self.unmeasured(&optimiser.layout).is_some() => {
                    "There is none yet: every output must be measured first."
                }
                _ => "There is none yet: no point seems to meet the constraints.",
            }));
        };
        let inactive = self.file.inactive(&answer.point);
        let drawn = std::collections::HashMap::<_, _>::from_iter(
            definition.uncertain.names().zip(chance::distributions(&definition.uncertain)),
        );
        let choices = definition.variables().map(|(name, _)| {
            let who = match inactive.contains(&name.as_str()) {
                true => format!(
                    "nobody, since it matters only when {}",
                    definition.conditions[name].condition
                ),
                false if drawn.contains_key(name.as_str()) => {
                    format!("chance: {}. This is its median", drawn[name.as_str()])
                }
                false if definition.lower.is_none() => "the study".into(),
                false => self.file.describe_chooser(name),
            };
            vec![name.clone(), shown(&answer.point[name]), who]
        });
        let outputs = answer.outputs.iter().map(|(name, e)| {
            vec![name.clone(), with_uncertainty(e.mean, e.sd), self.file.describe_output(name)]
        });
        let mut page =
            page.table(&["Variable", "Value", "Chosen by"], &choices.collect::<Vec<_>>()).table(
                &["Output or formula", "Expected there (± 1 sd)", "Role"],
                &outputs.collect::<Vec<_>>(),
            );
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
}

fn standing(status: &Status) -> String {
    let verdict = match status.state {
        // The greatest budget stands for none, and such a study has no end to reach.
        State::Running if status.budget == MAX_BUDGET => "The study has no budget of its own.",
        State::Running => "The study is not finished.",
        State::Budget => "The budget is spent.",
        State::Reached => "The study has reached its goal.",
        State::Converged => "The study has converged.",
        State::Infeasible => "The study found the problem infeasible.",
    };
    let Status { evaluations, budget, failed, pending, .. } = status;
    let is_within = (*evaluations..MAX_BUDGET).contains(budget);
    let of_budget = if is_within { format!(" of {budget}") } else { String::new() };
    format!(
        "{verdict} It holds {evaluations}{of_budget} evaluations, with {failed} failed and {pending} more pending."
    )
}

fn shown(value: &Value) -> String {
    if let Value::Real(number) = value { significant(*number, 7) } else { value.to_string() }
}

fn short(value: &Value) -> String {
    if let Value::Real(number) = value { significant(*number, 4) } else { value.to_string() }
}
