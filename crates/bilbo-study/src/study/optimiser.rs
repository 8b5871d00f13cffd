//! The optimiser as a function of the study file and the history.

use std::sync::Arc;

use bilbo_core::{Beliefs, Bilbo, Strategy};

use super::Study;
use crate::definition::{Definition, Variable};
use crate::error::Error;
use crate::journal::{Event, Receipt};
use crate::units::Layout;
use crate::value::{Observation, Point, Query};

#[derive(Clone)]
pub(crate) struct Optimiser {
    pub bilbo: Bilbo,
    pub layout: Arc<Layout>,
    /// How many of the history's events it has been told.
    told: usize,
    /// What each coordinate of an observation is divided by.
    spans: Vec<f64>,
}

/// The models as the last query left them.
pub(super) type LastBeliefs = (Beliefs, Arc<Layout>);

impl Optimiser {
    pub(super) fn last_beliefs(&self) -> Option<LastBeliefs> {
        Some((self.bilbo.last_beliefs()?.clone(), self.layout.clone()))
    }
}

/// `None` if an edit of the study file has left the query with no meaning.
pub(super) fn core_query(definition: &Definition, query: &Query) -> Option<bilbo_core::Query> {
    Some(bilbo_core::Query::new(
        definition.to_unit(&query.point).ok()?,
        definition.evaluator_id(&query.outputs)?,
    ))
}

impl Study {
    /// The optimiser, told everything so far. Put it back to spare the next call a rebuild.
    pub(super) fn take_optimiser(&mut self) -> Result<Optimiser, Error> {
        let count = self.history.receipts.len();
        if let Some(mut optimiser) = self.optimiser.take().filter(|own| own.spans == self.spans()) {
            return self.inform(&mut optimiser, count).map(|()| optimiser);
        }
        let mut optimiser = self.fresh_optimiser(count)?;
        if let Some(state) = self.history.state().filter(|_| self.is_recorded()) {
            let restored =
                state.snapshot().is_some_and(|state| optimiser.bilbo.restore(&state).is_ok());
            if !restored {
                self.notices.push(
                    "the saved models cannot be used, so they are fitted again from the data"
                        .into(),
                );
            }
        }
        Ok(optimiser)
    }

    /// A copy of the optimiser. Using one brings its models up to date, which the study's own must
    /// not feel.
    pub(crate) fn spare_optimiser(&mut self) -> Result<Optimiser, Error> {
        let optimiser = self.take_optimiser()?;
        Ok(self.optimiser.insert(optimiser).clone())
    }

    /// An optimiser that has been told the first `count` events, and has fitted nothing.
    pub(crate) fn fresh_optimiser(&self, count: usize) -> Result<Optimiser, Error> {
        let definition = &self.file.definition;
        // After a halt the design moves on, in case it was the points that were at fault after all.
        let seed = self.seed().wrapping_add(self.history.halts << 32);
        let layout = Arc::new(definition.layout()?);
        let mut bilbo = Bilbo::new(layout.description.clone(), definition.settings(seed))?;
        let mut cancelled =
            self.history.cancelled.values().filter_map(|(query, _)| core_query(definition, query));
        cancelled.try_for_each(|query| bilbo.pass_over(&query))?;
        let mut optimiser = Optimiser { bilbo, layout, told: 0, spans: self.spans() };
        self.inform(&mut optimiser, count).map(|()| optimiser)
    }

    /// A variable with only one value has no range to measure distances by. So data at other values
    /// are placed by how far the farthest of them lies.
    fn spans(&self) -> Vec<f64> {
        let span = |(name, variable): (&String, &Variable)| {
            let (value, _) = variable.ends().filter(|(min, max)| min == max)?;
            let offsets = self
                .history
                .observations()
                .filter_map(|seen| variable.coordinate(seen.point.get(name)?));
            // A value that a sheet has only rounded is no other value.
            Some(offsets.fold(0.0, |most: f64, own| most.max(own.abs())))
                .filter(|most| *most > 1e-6 * value.abs())
        };
        self.file
            .definition
            .variables()
            .map(|(name, variable)| span((name, variable)).unwrap_or(1.0))
            .collect()
    }

    /// Whether `point` has another value of a variable that was fixed, and then removed.
    fn is_set_aside(&self, point: &Point) -> bool {
        let mut removed = self
            .history
            .fixed
            .iter()
            .filter(|(name, _)| self.file.definition.variable(name).is_none());
        let differs = |a: &crate::Value, b: &crate::Value| {
            a != b && (a.as_f64().is_none() || a.as_f64() != b.as_f64())
        };
        removed.any(|(name, value)| point.get(name).is_some_and(|own| differs(own, value)))
    }

    /// Points always go by way of the user's values, as they must after a resume.
    fn inform(&self, optimiser: &mut Optimiser, count: usize) -> Result<(), Error> {
        let definition = &self.file.definition;
        let (bilbo, core) = (&mut optimiser.bilbo, |query| core_query(definition, query));
        for Receipt { event, queries, .. } in &self.history.receipts[optimiser.told..count] {
            match event {
                Event::Observed(Observation { point, .. })
                | Event::Failed(Query { point, .. }, _)
                    if self.is_set_aside(point) => {}
                Event::Observed(seen) => {
                    let mut point = definition.place_of(&seen.point)?;
                    let coordinates = point.x.iter_mut().chain(&mut point.z);
                    coordinates.zip(&optimiser.spans).for_each(|(own, span)| *own /= span);
                    bilbo.tell(&point, &optimiser.layout.measurements(seen))?;
                    let elsewhere = queries.iter().filter(|query| query.point != seen.point);
                    elsewhere.filter_map(core).try_for_each(|query| bilbo.pass_over(&query))?;
                }
                Event::Failed(query, _) if self.history.excused.contains(&query.id) => {}
                Event::Failed(query, _) => {
                    core(query).map_or(Ok(()), |query| bilbo.tell_failure(&query))?
                }
            }
        }
        optimiser.told = count;
        Ok(())
    }
}
