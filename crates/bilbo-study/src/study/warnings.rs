//! Reasons for caution about a study's answer, in its user's names.

use bilbo_core::{Beliefs, CrossCheck};
use serde::Serialize;

use super::imposing::Imposed;
use super::{ConstraintStatus, Recommendation, Study};
use crate::definition::Variable;
use crate::error::Error;

use crate::threads::compute;
use crate::units::Layout;
use crate::value::Point;

/// With more measurements a leave-one-out check takes too long for a status, and is left to the report.
const MOST_TO_JUDGE: usize = 3000;

/// A reason for caution about a study's answer.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Warning {
    /// What it is about.
    pub kind: WarningKind,
    /// The same for a person. Its wording may change.
    pub message: String,
}

/// What a [`Warning`] is about.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum WarningKind {
    /// An output's model fails its leave-one-out check.
    PoorFit,
    /// The follower seems indifferent among responses that differ for the leader.
    Ties,
    /// The answer may well draw no response, or break a constraint of the leader's.
    Risky,
    /// The answer rests on points that were given up on.
    Failures,
    /// One of the leader's variables lies on a bound that may be worth widening.
    AtBound,
    /// The followers seem to have no equilibrium in pure strategies.
    NoEquilibrium,
    /// A confirmation contradicts what the models said of the answer.
    Refuted,
    /// An output depends on when it was measured.
    Drift,
    /// The answer chooses a variable that was imposed on earlier queries.
    Imposed,
    /// An evaluator may no longer give the results that the study holds.
    Changed,
    /// The interval is wider than the outcome's own spread over the leader's choices, or two models contradict each other.
    Unsure,
}

impl Warning {
    pub(super) fn new(kind: WarningKind, message: String) -> Self {
        Self { kind, message }
    }
}

impl Study {
    /// Those that the optimiser `raised`, and then the study's own.
    pub(super) fn warnings(
        &self,
        beliefs: &Beliefs,
        layout: &Layout,
        answer: &Recommendation,
        raised: &[bilbo_core::Warning],
        constraints: &[ConstraintStatus],
    ) -> Result<Vec<Warning>, Error> {
        let mut warnings: Vec<Warning> =
            raised.iter().filter_map(|w| self.worded(*w, answer, constraints)).collect();
        for (output, reading) in &layout.outputs {
            let count =
                self.history.observations().filter(|o| o.values.contains_key(output)).count();
            let checks = if count > MOST_TO_JUDGE {
                Vec::new()
            } else {
                beliefs.about(reading.quantity).leave_one_out()?
            };
            let drift = match count {
                ..CrossCheck::ENOUGH_TO_JUDGE => None,
                _ => beliefs.about(reading.quantity).drift()?,
            };
            warnings.extend(drift.map(|drift| {
                let change = reading.to_user(drift) - reading.to_user(0.0);
                let message = format!(
                    "Results of {output} depend on when they were measured: they have {} by about {} since the first. \
                     The answer may no longer hold. Find the cause, and retract the results that are out of date.",
                    if change < 0.0 { "fallen" } else { "risen" },
                    rounded(change.abs())
                );
                Warning::new(WarningKind::Drift, message)
            }));
            warnings.extend(CrossCheck::complaint(&checks).map(|complaint| {
                let message = format!(
                    "The model of {output} fits badly: {complaint}. Confirm the answer before you act on it, and look for a wrong value or a sudden jump in {output}."
                );
                Warning::new(WarningKind::PoorFit, message)
            }));
        }
        Ok(warnings)
    }

    /// Warnings about the leader's variables that the search was free to choose.
    pub(super) fn bound_warnings(
        &self,
        layout: &Layout,
        answer: &Recommendation,
        imposed: &Point,
    ) -> Result<Vec<Warning>, Error> {
        let (definition, mut warnings) = (&self.file.definition, Vec::new());
        let inactive = definition.inactive(layout.description.space(), &answer.point)?;
        let is_free = |name: &String| !imposed.contains_key(name) && !inactive.contains(&name);
        for (name, variable) in definition.upper.variables.iter().filter(|own| is_free(&own.0)) {
            warnings.extend(self.history.imposed.contains(name).then(|| {
                let message = format!("{name} was imposed on earlier queries, but this answer chooses it freely. For the best answer at one value, fix it in the status.");
                Warning::new(WarningKind::Imposed, message)
            }));
            let Variable::Range { min, max, points: None | Some(3..), .. } = *variable else {
                continue;
            };
            let ends = [(min, "least"), (max, "greatest")];
            let reached =
                ends.into_iter().find(|(end, _)| answer.point[name].as_f64() == Some(*end));
            warnings.extend(reached.map(|(end, which)| {
                let message = format!("{name} is at its {which} value, {end:?}. If that bound can move, a wider range may do better.");
                Warning::new(WarningKind::AtBound, message)
            }));
        }
        Ok(warnings)
    }

    /// What may lie behind a verdict of `infeasible`: no equilibrium, or any failures that still stand.
    pub(super) fn warnings_without_answer(
        &mut self,
        imposed: &Imposed,
    ) -> Result<Vec<Warning>, Error> {
        let nearest = self.file.definition.is_game().then(|| compute(|| self.answer(imposed)));
        let mut warnings = nearest.transpose()?.map_or(Vec::new(), |own| own.warnings);
        warnings.retain(|warning| warning.kind == WarningKind::NoEquilibrium);
        let mut failures = self.history.failures().map(|(query, _)| query);
        let stands = failures.any(|query| {
            let answers = |seen: &crate::value::Observation| {
                seen.point == query.point
                    && query.outputs.iter().all(|o| seen.values.contains_key(o))
            };
            !self.history.excused.contains(&query.id) && !self.history.observations().any(answers)
        });
        let message = "Some evaluations kept failing. A feasible choice may lie where they did. The results say why they failed: mend that, and retract them.";
        warnings.extend(stands.then(|| Warning::new(WarningKind::Failures, message.into())));
        Ok(warnings)
    }

    fn worded(
        &self,
        warning: bilbo_core::Warning,
        answer: &Recommendation,
        constraints: &[ConstraintStatus],
    ) -> Option<Warning> {
        let (upper, risk) = (&self.file.definition.upper, answer.outcome?.risk);
        Some(match warning {
            bilbo_core::Warning::Risky => {
                let verdict =
                    if risk > 0.5 { "is likely to be infeasible" } else { "may be infeasible" };
                let (definition, most) = (
                    &self.file.definition,
                    constraints.iter().map(|own| own.risk).fold(0.0, f64::max),
                );
                let doubtful = constraints.iter().filter(|own| own.risk > 0.2 * most);
                let mut dangers =
                    Vec::from_iter(doubtful.map(|own| format!("`{}` is broken", own.text)));
                if constraints.iter().map(|own| own.risk).sum::<f64>() < 0.8 * risk {
                    let limits = Vec::from_iter(
                        definition
                            .followers()
                            .flat_map(|own| &own.constraints)
                            .map(|own| format!("`{}`", own.text())),
                    );
                    dangers.push(match definition.lower {
                        Some(_) if definition.is_game() => {
                            "the followers have no feasible equilibrium".into()
                        }
                        Some(_) if !limits.is_empty() => format!(
                            "the follower has no response that meets {}",
                            limits.join(" and ")
                        ),
                        _ => "its evaluation fails".into(),
                    });
                }
                let danger = dangers.join(", or that ");
                let message = format!(
                    "This answer {verdict}: there is a {:.0}% chance that {danger}. Raise the budget and run on, or confirm the answer to find out.",
                    100.0 * risk
                );
                Warning::new(WarningKind::Risky, message)
            }
            bilbo_core::Warning::Ties => {
                let cause = match self.file.definition.is_game() {
                    true => "The followers seem to have several equilibria",
                    false => "The follower seems indifferent among responses",
                };
                let message = format!(
                    "{cause} that differ in {}. The answer takes the one best for the leader; the worst would \
                     leave about {}. To plan for that, set ties = \"worst\".",
                    upper.objective,
                    rounded(answer.outcome?.unkind?)
                );
                Warning::new(WarningKind::Ties, message)
            }
            bilbo_core::Warning::NoEquilibrium => {
                let message = "The followers seem to have no equilibrium in pure strategies: at every choice found, \
                     one of them would gain by changing its own. An `epsilon` lets them settle for nearly their best.";
                Warning::new(WarningKind::NoEquilibrium, message.into())
            }
            bilbo_core::Warning::Failures => {
                let lower = self.file.definition.lower.as_ref();
                let message = format!(
                    "The answer rests on giving up a region where evaluations of {} kept failing. A better choice{} may lie there. The results say why they failed: if you can mend that, retract them and run on.",
                    Vec::from_iter(indexmap::IndexSet::<_>::from_iter(
                        self.history.failures().flat_map(|own| &own.0.outputs).cloned()
                    ))
                    .join(", "),
                    lower.map_or("", |_| ", or the follower's real response,")
                );
                Warning::new(WarningKind::Failures, message)
            }
            bilbo_core::Warning::Unsure => {
                let message = format!(
                    "The results cannot yet tell what {} will be: the doubt is large beside its spread over the choices. Raise the budget and run on, or reduce the noise, before you act on this answer.",
                    upper.objective
                );
                Warning::new(WarningKind::Unsure, message)
            }
            _ => return None,
        })
    }
}

/// `value` to four significant digits.
pub(super) fn rounded(value: f64) -> String {
    format!("{:?}", format!("{value:.3e}").parse().unwrap_or(value))
}
