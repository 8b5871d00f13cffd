//! The Pareto front of a leader with several objectives, in its user's names and units.

use bilbo_core::{Outcome, TradeOff};
use indexmap::IndexMap;
use serde::Serialize;

use super::{Optimiser, Study};
use crate::error::Error;
use crate::units::Reading;
use crate::value::Point;

/// One choice on the Pareto front.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Member {
    /// The leader's choice, and the follower's likeliest response.
    pub point: Point,
    /// What each objective comes to when the follower really responds.
    pub outcomes: IndexMap<String, Interval>,
    /// The chance that the follower has no feasible response, or that a constraint is broken.
    pub risk: f64,
}

/// A value to expect, and a 95% interval.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Interval {
    /// The value to expect.
    pub mean: f64,
    /// The lower end.
    pub low: f64,
    /// The upper end.
    pub high: f64,
}

impl Interval {
    pub(super) fn of(outcome: &Outcome, reading: Reading) -> Self {
        let [mean, one, other] =
            [outcome.mean, outcome.low, outcome.high].map(|own| reading.to_user(own));
        Self { mean, low: one.min(other), high: one.max(other) }
    }
}

impl Study {
    /// The front from the best of the first objective on, and which member is the most balanced. It is
    /// empty if there is only one objective.
    pub(super) fn front(
        &self,
        Optimiser { bilbo, layout, .. }: &mut Optimiser,
    ) -> Result<(Vec<Member>, usize), Error> {
        let front = bilbo.front()?;
        let interval = |((text, reading), own): (&(String, Reading), &Outcome)| {
            (text.clone(), Interval::of(own, *reading))
        };
        let member = |own: &TradeOff| Member {
            point: self.file.definition.to_user(layout.description.space(), &own.point),
            outcomes: layout.leaders_objectives().zip(&own.outcomes).map(interval).collect(),
            risk: own.risk(),
        };
        Ok((front.members.iter().map(member).collect(), front.balanced))
    }

    /// Refuses a question that has no one answer when there are several objectives.
    pub(crate) fn require_one_objective(&self, what: &str) -> Result<(), Error> {
        match self.file.definition.objectives.is_empty() {
            true => Ok(()),
            false => Err(Error::Invalid(format!(
                "{what} needs a study with one objective; for the trade-offs, see the front in the status"
            ))),
        }
    }
}
