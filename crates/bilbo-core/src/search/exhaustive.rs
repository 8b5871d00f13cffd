//! The exact search: every row, in full.

use rayon::prelude::*;

use super::{Finding, Found, Judge, Place, Row, Searcher, Tables};
use crate::beliefs::Beliefs;
use crate::error::{Error, at_most};
use crate::space::Space;

pub(crate) struct Exhaustive<'a> {
    beliefs: &'a Beliefs,
    tables: &'a Tables,
    zs: Vec<f64>,
}

/// Every z of a finite space, one after another.
pub(super) fn every_z(space: &Space) -> Vec<f64> {
    (0..space.lower_size().unwrap_or(0)).flat_map(|index| space.lower_at(index)).collect()
}

impl<'a> Exhaustive<'a> {
    pub(crate) fn check(space: &Space) -> Result<(), Error> {
        if space.axes().any(|axis| axis.levels().is_none()) {
            return Err(Error::Unsupported(
                "the exhaustive search cannot take a continuous variable".into(),
            ));
        }
        let count = |size: Option<usize>| size.map_or(u64::MAX, |size| size as u64);
        at_most("points for the exhaustive search", count(space.size()), 1 << 32)?;
        at_most("follower's choices for the exhaustive search", count(space.lower_size()), 1 << 20)
    }

    pub(crate) fn new(beliefs: &'a Beliefs, tables: &'a Tables) -> Self {
        Self { beliefs, tables, zs: every_z(beliefs.description.space()) }
    }
}

impl Searcher for Exhaustive<'_> {
    fn best(&self, judge: Judge) -> Result<Found, Error> {
        let space = self.beliefs.description.space();
        let judged = (0..space.upper_size().unwrap_or(0)).into_par_iter().map(|number| {
            let x = space.upper_at(number);
            Finding::of(
                &Row::new(self.beliefs, &x, &self.zs).with_tables(self.tables, number),
                judge,
            )
        });
        // Rayon reduces in order, so a tie goes to the earlier row on any number of threads.
        let best = judged.try_reduce_with(|a, b| Ok(if b.order(&a).is_lt() { b } else { a }));
        let best = best.ok_or_else(|| Error::Invalid("the space is not finite".into()))??;
        Ok(Found { best, memory: Vec::new() })
    }

    fn row(&self, place: &Place, judge: Judge) -> Result<Finding, Error> {
        Finding::of(&Row::new(self.beliefs, &place.x, &self.zs), judge)
    }
}
