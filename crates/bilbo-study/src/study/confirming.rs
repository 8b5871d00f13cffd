//! Checking the answer by measurement: the leader's choice is held while the follower's is probed.

use serde::Serialize;

use super::warnings::rounded;
use super::{ConstraintStatus, Interval, Optimiser, RealOutcome, Study};
use crate::error::Error;
use crate::file::MAX_BUDGET;
use crate::journal::{Confirmation as Held, Event, Expected, Record};
use crate::threads::compute;
use crate::value::{Point, Query};

/// With more risk than this, a choice is not confirmed, unless `max_risk` says otherwise.
const RISKY: f64 = 0.25;
/// An outcome may lie this many output scales outside its interval, by the models' own rounding.
const ROUNDING: f64 = 1e-3;

/// A check of the answer by measurement.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Confirmation {
    /// The evaluations that it has made, failed ones included.
    pub runs: usize,
    /// It is judged on every objective and constraint.
    pub verdict: Verdict,
    /// The 95% interval of the leader's first objective beforehand.
    pub expected: [f64; 2],
    /// The same now.
    pub found: [f64; 2],
    /// The reason for the verdict, for a person. Its wording may change.
    pub cause: String,
}

/// What a [`Confirmation`] has shown.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Verdict {
    /// The measurements bear out all that was expected.
    Confirmed,
    /// They contradict an objective or a constraint, or the evaluations fail there.
    Refuted,
    /// It is unfinished, or too much doubt is left.
    Inconclusive,
}

impl Study {
    /// The confirmation whose choice is still the answer, whether or not it has ended.
    pub(crate) fn confirmation(&self) -> Option<&Held> {
        self.history.confirmation.as_ref().filter(|_| self.is_recorded())
    }

    /// The evaluations that a confirmation has yet to ask for.
    pub(super) fn confirmations_to_ask(&self) -> usize {
        let asked = |own: &Held| {
            let ids = own.first_id..=self.history.last_id;
            ids.filter(|id| !self.history.cancelled.contains_key(id)).count()
        };
        self.confirmation().map_or(0, |own| own.runs.saturating_sub(asked(own)))
    }

    pub(super) fn is_confirming(&self, query: &Query) -> bool {
        self.confirmation().is_some_and(|own| query.id >= own.first_id)
    }

    /// The evaluations of a confirmation that have no result yet.
    pub(super) fn confirmations_left(&self) -> usize {
        let pending = self.history.pending.values().filter(|query| self.is_confirming(query));
        self.confirmations_to_ask() + pending.count()
    }

    /// Starts a confirmation of `runs` evaluations, at `choice` or else at the answer. One
    /// that is unfinished goes on, up to `runs` in all.
    pub(super) fn start_confirming(
        &mut self,
        runs: usize,
        choice: Option<&Point>,
    ) -> Result<(), Error> {
        let chosen = choice
            .map(|own| self.file.definition.choice(&self.leaders_part(own)))
            .transpose()?
            .map(|own| own.0);
        let earlier = self
            .confirmation()
            .filter(|own| chosen.as_ref().is_none_or(|x| *x == self.leaders_part(&own.point)))
            .cloned();
        let resumed = earlier.as_ref().filter(|_| self.confirmations_left() > 0).cloned();
        let room = MAX_BUDGET.saturating_sub(self.history.evaluations);
        if !(1..=room).contains(&runs) {
            return Err(Error::Invalid(format!("the number of runs must be from 1 to {room}")));
        }
        let (point, expected) = match earlier {
            Some(earlier) => (earlier.point, earlier.expected),
            None => {
                let answer = match &chosen {
                    Some(choice) => Some(self.response(choice)?),
                    None => self.status()?.recommendation,
                };
                let (point, RealOutcome { low, high, risk, .. }) = answer
                    .and_then(|answer| Some((answer.point, answer.outcome?)))
                    .ok_or_else(|| {
                        Error::Invalid("the study has no answer to confirm; run it first".into())
                    })?;
                let unit = self.file.definition.to_unit(&point)?;
                let further =
                    compute(|| Self::further_outcomes(&mut self.spare_optimiser()?, &unit))?;
                self.notices.extend(self.history.imposed.first().filter(|_| chosen.is_none()).map(|name| format!(
"the confirmation holds {name} at {}, though it was imposed on earlier queries; to choose its value, cancel the confirmation's query and confirm with `--fix`", point[name])));
                (
                    point,
                    Expected {
                        low,
                        high,
                        risk,
                        further: further.iter().map(|own| [own.low, own.high]).collect(),
                    },
                )
            }
        };
        if resumed.as_ref().is_some_and(|own| own.runs == runs) {
            return Ok(());
        }
        let first_id = resumed.map_or(self.history.last_id + 1, |own| own.first_id);
        self.record(Record::Confirm(Held { point, expected, first_id, runs }))
    }

    /// The leader's part of `point`.
    pub(super) fn leaders_part(&self, point: &Point) -> Point {
        let names = self.file.definition.upper.names();
        names.filter_map(|name| Some((name.to_owned(), point.get(name)?.clone()))).collect()
    }

    /// Ends the confirmation, unless one of its queries is pending.
    pub(super) fn end_idle_confirmation(&mut self) -> Result<(), Error> {
        match self
            .confirmation()
            .cloned()
            .filter(|_| !self.standing_queries().iter().any(|own| self.is_confirming(own)))
        {
            Some(own) => self.record(Record::Confirm(Held { runs: 0, ..own })),
            None => Ok(()),
        }
    }

    /// What the leader's objectives after the first come to at `answer`.
    fn further_outcomes(
        Optimiser { bilbo, layout, .. }: &mut Optimiser,
        answer: &bilbo_core::Point,
    ) -> Result<Vec<Interval>, Error> {
        let found =
            if layout.leaders_objectives().count() > 1 { bilbo.trade_off(answer)? } else { None };
        let each =
            layout.leaders_objectives().zip(found.iter().flat_map(|own| &own.outcomes)).skip(1);
        Ok(each.map(|((_, reading), own)| Interval::of(own, *reading)).collect())
    }

    /// The verdict on the choice being confirmed, which is `answer`.
    pub(super) fn judge(
        &self,
        optimiser: &mut Optimiser,
        answer: &bilbo_core::Point,
        outcome: &RealOutcome,
        constraints: &[ConstraintStatus],
        is_unsure: bool,
    ) -> Result<Option<Confirmation>, Error> {
        let Some(Held { expected, first_id, .. }) = self.confirmation() else { return Ok(None) };
        let results = Vec::from_iter(
            self.history
                .receipts
                .iter()
                .filter(|own| own.queries.iter().any(|query| query.id >= *first_id)),
        );
        let failed = results.iter().filter(|own| matches!(own.event, Event::Failed(..))).count();
        let first = Interval { mean: outcome.mean, low: outcome.low, high: outcome.high };
        let found = [first].into_iter().chain(Self::further_outcomes(optimiser, answer)?);
        let (beliefs, mut contradicted) = (optimiser.bilbo.beliefs()?, None);
        let before =
            [[expected.low, expected.high]].into_iter().chain(expected.further.iter().copied());
        for (((text, reading), now), [low, high]) in
            optimiser.layout.leaders_objectives().zip(found).zip(before)
        {
            let allowed =
                0.25 * (now.high - now.low) + ROUNDING * beliefs.about(reading.quantity).scale()?;
            if (low - now.mean).max(now.mean - high) > allowed {
                let [low, high, now] = [low, high, now.mean].map(rounded);
                contradicted.get_or_insert(format!("the models expected {text} from {low} to {high} at this choice, and the measurements put it at about {now}"));
            }
        }
        let riskiest = constraints
            .iter()
            .max_by(|a, b| a.risk.total_cmp(&b.risk))
            .filter(|own| own.risk > 0.5 * outcome.risk);
        let danger = riskiest.map_or("the follower has no feasible response".into(), |own| {
            format!("`{}` is broken", own.text)
        });
        let (verdict, cause) = match contradicted {
            _ if failed > 0 && failed == results.len() => {
                (Verdict::Refuted, "every evaluation at this choice has failed".into())
            }
            Some(cause) => (Verdict::Refuted, cause),
            None if outcome.risk > (expected.risk + 0.5).min(0.95) && !results.is_empty() => {
                (Verdict::Refuted, format!("the measurements say that {danger}"))
            }
            None if self.confirmations_left() > 0 => {
                (Verdict::Inconclusive, "it is not finished".into())
            }
            None if outcome.measured == 0
                || self
                    .history
                    .cancelled
                    .keys()
                    .any(|own| own >= first_id && *own == self.history.last_id) =>
            {
                (Verdict::Inconclusive, "it was called off".into())
            }
            None if outcome.risk > self.file.definition.max_risk.unwrap_or(RISKY) => (
                Verdict::Inconclusive,
                format!("there is still a {:.0}% chance that {danger}", 100.0 * outcome.risk),
            ),
            None if is_unsure => {
                (Verdict::Inconclusive, "the interval is still too wide to act on".into())
            }
            None if outcome.risk >= 0.005 => (
                Verdict::Confirmed,
                format!(
                    "no measurement contradicts the models, though a {:.0}% chance remains that {danger}, where up to {:.0}% is allowed",
                    100.0 * outcome.risk,
                    100.0 * self.file.definition.max_risk.unwrap_or(RISKY)
                ),
            ),
            None => (
                Verdict::Confirmed,
                "the measurements bear out every objective and constraint".into(),
            ),
        };
        Ok(Some(Confirmation {
            runs: results.len(),
            verdict,
            expected: [expected.low, expected.high],
            found: [outcome.low, outcome.high],
            cause,
        }))
    }
}
