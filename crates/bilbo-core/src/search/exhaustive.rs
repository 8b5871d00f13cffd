//! The exact search: every row, in full.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use bilbo_response::{Row, RowSummary};
use bilbo_space::{Error, Space, at_most, every_z};
use rayon::prelude::*;

use super::{RUNNERS_UP, ScoredRow, Scorer, SearchContext, SearchResult, Searcher};

pub(crate) struct Exhaustive<'a> {
    context: SearchContext<'a>,
    zs: Vec<f64>,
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

    pub(crate) fn new(context: SearchContext<'a>) -> Self {
        Self { context, zs: every_z(context.posterior.description.space()) }
    }
}

impl Searcher for Exhaustive<'_> {
    fn context(&self) -> &SearchContext<'_> {
        &self.context
    }

    fn effort(&self) -> usize {
        1
    }

    fn best(&self, scorer: Scorer) -> Result<SearchResult, Error> {
        let space = self.context.posterior.description.space();
        let (count, to_beat) =
            (space.upper_size().unwrap_or(0), AtomicU64::new(f64::NEG_INFINITY.to_bits()));
        let judge_row = |number: usize| {
            let (x, known) = (space.upper_at(number), f64::from_bits(to_beat.load(Relaxed)));
            let scored = ScoredRow::of(
                &Row::whole(self.context.posterior, &x, &self.zs).with_tables(
                    self.context.tables,
                    number,
                    known,
                ),
                scorer,
            )?;
            // If two threads race here, `to_beat` is only lower than it could be, which is
            // harmless.
            if scored.is_trusted() && scored.score > known {
                to_beat.store(scored.score.to_bits(), Relaxed);
            }
            Ok::<_, Error>((scored, number))
        };
        // A coarse sweep goes first, so that `to_beat` rises early. A tie goes to the earlier row,
        // so the result does not depend on the threads.
        let sweep = |coarse: bool| {
            (0..count)
                .into_par_iter()
                .filter(move |number| (number % 7 == 0) == coarse)
                .map(&judge_row)
        };
        let keep_best = |mut kept: Vec<(ScoredRow, usize)>, more: Vec<(ScoredRow, usize)>| {
            kept.extend(more);
            kept.sort_by(|a, b| a.0.order(&b.0).then(a.1.cmp(&b.1)));
            kept.truncate(1 + RUNNERS_UP);
            kept
        };
        let mut kept = Vec::new();
        for coarse in [true, false] {
            let rows = sweep(coarse).map(|row| row.map(|row| vec![row]));
            kept = keep_best(kept, rows.try_reduce(Vec::new, |a, b| Ok(keep_best(a, b)))?);
        }
        let mut kept = kept.into_iter().map(|(scored, _)| scored);
        let best = kept.next().ok_or_else(|| Error::Invalid("the space is not finite".into()))?;
        Ok(SearchResult {
            best,
            memory: Vec::new(),
            runners_up: kept.map(|row| row.summary).collect(),
        })
    }

    fn row(&self, summary: &RowSummary, scorer: Scorer) -> Result<ScoredRow, Error> {
        let (space, row) = (
            self.context.posterior.description.space(),
            Row::whole(self.context.posterior, &summary.x, &self.zs),
        );
        let number = space.upper_index(&summary.x);
        let on_grid = space.upper_at(number) == summary.x;
        ScoredRow::of(
            &if on_grid {
                row.with_tables(self.context.tables, number, f64::NEG_INFINITY)
            } else {
                row
            },
            scorer,
        )
    }
}
