//! What the models can be asked. None of it writes anything, or has any effect on later queries.

use bilbo_core::{Beliefs, Strategy};
use indexmap::IndexMap;
use serde::Serialize;

use super::{Estimate, Optimiser, RealOutcome, Recommendation, Study};
use crate::error::Error;
use crate::threads::compute;
use crate::units::Layout;
use crate::value::{Observation, Point};

/// The most choices, or checkpoints, that one call works out.
const MAX_COUNT: usize = 1000;
/// A measurement is near a point if it is within this share of every range: a tenth, plus rounding.
const NEAR: f64 = 0.1 + 1e-9;

/// The recommendation at one moment of a study.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Checkpoint {
    /// The [results](Study::results) that the study held then.
    pub results: usize,
    /// What they recommend, if anything.
    pub recommendation: Option<Recommendation>,
}

impl Study {
    /// What is expected of each objective, output and named formula at `point`, which gives every
    /// variable a value within its bounds. A number may be given as text.
    pub fn predict(&mut self, point: &Point) -> Result<IndexMap<String, Estimate>, Error> {
        self.catch_up()?;
        let definition = &self.file.definition;
        if definition.lower.is_some() && definition.choice(point).is_ok() {
            return Err(Error::Invalid("a prediction needs the follower's variables too; for the leader's alone, ask for the response".into()));
        }
        let point = definition.to_unit_within_bounds(&definition.whole_point(point)?)?;
        compute(|| {
            let Optimiser { mut bilbo, layout, .. } = self.informed_optimiser()?;
            self.notice_distance(&layout, &point);
            self.estimates(bilbo.beliefs()?, &layout, &point)
        })
    }

    /// What would come of the leader's `choice`, which gives each of its variables a value, and any uncertain ones
    /// that are not to be at their median: the likeliest response in that case and the real outcome. There is no regret bound.
    pub fn response(&mut self, choice: &Point) -> Result<Recommendation, Error> {
        self.catch_up()?;
        let (choice, x) = self.file.definition.choice(choice)?;
        compute(|| {
            let Optimiser { mut bilbo, layout, .. } = self.informed_optimiser()?;
            let found = bilbo
                .assess(&x)?
                .ok_or_else(|| Error::Invalid("the study has no results".into()))?;
            let mut response = self.in_users_terms(bilbo.beliefs()?, &layout, &found)?;
            response.point.extend(choice);
            self.notice_distance(&layout, &found.point);
            Ok(response)
        })
    }

    /// The recommendation, and then the next best of the leader's choices, up to `count` in all. Any two
    /// are at least a tenth of the range apart, and the later ones are likelier to be feasible than not.
    pub fn best_choices(&mut self, count: usize) -> Result<Vec<Recommendation>, Error> {
        check_count(count).and(self.require_one_objective("a ranking of choices"))?;
        self.catch_up()?;
        if self.verdict() == Some(crate::State::Infeasible) {
            return Ok(Vec::new());
        }
        compute(|| {
            let Optimiser { mut bilbo, layout, .. } = self.spare_optimiser()?;
            let (found, beliefs) = (bilbo.best_choices(count)?, bilbo.beliefs()?);
            found.iter().map(|own| self.in_users_terms(beliefs, &layout, own)).collect()
        })
    }

    /// The recommendation at up to `count` evenly spaced moments, the last of which is now. The earlier
    /// ones are worked out afresh from the results up to then, so they lack the digits that refinement gains.
    pub fn history(&mut self, count: usize) -> Result<Vec<Checkpoint>, Error> {
        check_count(count).and(self.require_one_objective("a history of answers"))?;
        let now = self.status()?.recommendation;
        let checkpoint = |results: usize| {
            let Optimiser { mut bilbo, layout, .. } = self.fresh_optimiser(results)?;
            let beliefs = bilbo.beliefs()?.clone();
            let found =
                bilbo.recommend()?.map(|found| self.in_users_terms(&beliefs, &layout, &found));
            Ok(Checkpoint { results, recommendation: found.transpose()? })
        };
        let last = Checkpoint { results: self.history.receipts.len(), recommendation: now };
        compute(|| {
            self.earlier_moments(count).into_iter().map(checkpoint).chain([Ok(last)]).collect()
        })
    }

    /// The results held at each of `count` evenly spaced moments, apart from the last.
    fn earlier_moments(&self, count: usize) -> Vec<usize> {
        let total = self.history.receipts.len();
        let mut moments: Vec<usize> =
            (1..count).map(|step| total * step / count).filter(|own| *own > 0).collect();
        moments.dedup();
        moments
    }

    /// Evaluations crowd round the answer. Elsewhere a smooth model can be sure and wrong.
    fn notice_distance(&mut self, layout: &Layout, point: &bilbo_core::Point) {
        let is_near = |seen: &Observation| {
            let there = self.file.definition.to_unit(&seen.point).map(|own| own.coordinates());
            there.is_ok_and(|there| {
                there.iter().zip(point.coordinates()).all(|(a, b)| (a - b).abs() <= NEAR)
            })
        };
        let near: Vec<_> = self.history.observations().filter(|seen| is_near(seen)).collect();
        let unseen = layout
            .outputs
            .keys()
            .find(|output| !near.iter().any(|seen| seen.values.contains_key(*output)));
        self.notices.extend(unseen.map(|output| {
            format!("`{output}` has not been measured near this point, so the doubt may be understated; to check, enqueue it")
        }));
    }

    /// A spare optimiser, if it has data on every output.
    fn informed_optimiser(&mut self) -> Result<Optimiser, Error> {
        let optimiser = self.spare_optimiser()?;
        match self.unmeasured(&optimiser.layout) {
            Some(output) => Err(Error::Invalid(format!(
                "nothing can be predicted until `{output}` has been measured"
            ))),
            None => Ok(optimiser),
        }
    }

    /// An output that has a model and no data.
    pub(crate) fn unmeasured(&self, layout: &Layout) -> Option<String> {
        let is_measured = |output: &&String| {
            self.history.observations().any(|seen| seen.values.contains_key(*output))
        };
        layout.outputs.keys().find(|output| !is_measured(output)).cloned()
    }

    pub(super) fn in_users_terms(
        &self,
        beliefs: &Beliefs,
        layout: &Layout,
        found: &bilbo_core::Recommendation,
    ) -> Result<Recommendation, Error> {
        Ok(Recommendation {
            point: self.file.definition.to_user(layout.description.space(), &found.point),
            outputs: self.estimates(beliefs, layout, &found.point)?,
            regret_bound: found.regret_bound,
            outcome: found.outcome.map(|outcome| RealOutcome::of(outcome, layout)),
        })
    }
}

fn check_count(count: usize) -> Result<(), Error> {
    match (1..=MAX_COUNT).contains(&count) {
        true => Ok(()),
        false => Err(Error::Invalid(format!("the count must be from 1 to {MAX_COUNT}"))),
    }
}
