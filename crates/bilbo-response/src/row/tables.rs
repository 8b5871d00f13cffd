//! Predictions at every point of a finite space, kept from step to step.

use std::sync::Arc;

use bilbo_gp::Prediction;
use bilbo_model::{Model, ModelState, Posterior};
use bilbo_space::{Error, every_z};
use rayon::prelude::*;

use super::Row;

/// Stored points over all functions, at 16 bytes each. Functions that do not fit are streamed.
const CAPACITY: usize = 20 << 20;

#[derive(Clone)]
struct Table {
    state: ModelState,
    rows: Vec<Prediction>,
}

#[derive(Clone, Default)]
pub struct Tables(Vec<Option<Arc<Table>>>);

impl Tables {
    /// Updates the tables of the functions that have changed.
    pub fn refresh(&mut self, posterior: &Posterior) -> Result<(), Error> {
        let (space, functions) = (posterior.description.space(), posterior.description.functions());
        let (Some(size), Some(row_count)) = (space.size(), space.upper_size()) else {
            return Ok(());
        };
        self.0.resize(posterior.models.len(), None);
        // The follower's functions come first: they are needed everywhere, the leader's only at
        // possible responses.
        let mut order: Vec<usize> = (0..posterior.models.len()).collect();
        let followers = functions.iter().filter(|function| function.is_lower_level());
        let views = followers.flat_map(|function| posterior.view(*function));
        let first: Vec<usize> = views.flat_map(|view| view.links()).map(|l| l.output).collect();
        order.sort_by_key(|output| !first.contains(output));
        // A row's two vectors cost as much as four more points.
        for index in order.into_iter().take(CAPACITY / (size + 4 * row_count)) {
            let model = &posterior.models[index];
            if self.0[index].as_ref().is_some_and(|table| table.state == *model.state()) {
                continue;
            }
            let usable = |old: &Arc<Table>| {
                old.state.same_fit(model.state()) && old.state.seen <= model.state().seen
            };
            let old = self.0[index].take().filter(usable);
            let seen = old.as_ref().map(|table| table.state.seen);
            let mut rows = old.map_or_else(
                || vec![Prediction::default(); row_count],
                |table| Arc::unwrap_or_clone(table).rows,
            );
            let zs = every_z(space);
            rows.par_iter_mut().enumerate().try_for_each(|(number, stored)| {
                let x = space.upper_at(number);
                let row = Row::new(posterior, &x, &zs);
                let points = row.points(&row.indices());
                model.surrogate().refresh(seen, points.view(), stored)?;
                let whole =
                    stored.mean.len() == points.nrows() && stored.variance.len() == points.nrows();
                whole.then_some(()).ok_or_else(|| Error::Model("it must predict each point".into()))
            })?;
            self.0[index] = Some(Arc::new(Table { state: model.state().clone(), rows }));
        }
        Ok(())
    }

    /// The stored row `number` of the output numbered `index`, if it is what `model` would predict.
    pub(super) fn row(&self, index: usize, model: &Model, number: usize) -> Option<&Prediction> {
        let table = self.0.get(index)?.as_ref()?;
        (table.state == *model.state() && !model.is_fantasised()).then(|| &table.rows[number])
    }
}
