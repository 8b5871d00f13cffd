//! Finding the best point under a rule.
//!
//! A rule only ever scores a *row*: one x with some of the follower's choices. A search decides
//! which rows and which choices, so each rule is written once for both searches.

mod adaptive;
mod exhaustive;

use adaptive::Adaptive;
use bilbo_model::Posterior;
use bilbo_response::{ResponseEstimates, Row, RowSummary, Tables};
use bilbo_space::Error;
pub(crate) use exhaustive::Exhaustive;

/// Whether a row has a trusted point, and if not, why. Ranking the failures too lets a search move
/// towards a small feasible region.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Feasibility {
    /// No z may meet the follower's constraints.
    NoResponse,
    /// No possible response may meet the leader's constraints.
    NoneFeasible,
    Trusted,
}

/// A rule's score for one row, with the indices of its estimates.
pub(crate) struct RowScore {
    pub feasibility: Feasibility,
    pub score: f64,
    pub estimates: ResponseEstimates<usize>,
}

pub(crate) type Scorer<'a> = &'a (dyn Fn(&Row) -> Result<RowScore, Error> + Sync);

/// A row with its score.
#[derive(Debug, Clone)]
pub(crate) struct ScoredRow {
    pub feasibility: Feasibility,
    pub score: f64,
    pub summary: RowSummary,
}

impl ScoredRow {
    pub(crate) fn of(row: &Row, scorer: Scorer) -> Result<Self, Error> {
        let RowScore { feasibility, score, estimates } = scorer(row)?;
        Ok(Self {
            feasibility,
            score,
            summary: RowSummary {
                x: row.x.to_vec(),
                estimates: estimates.map(|&z| row.z(z).to_vec()),
            },
        })
    }

    pub(crate) fn is_trusted(&self) -> bool {
        self.feasibility == Feasibility::Trusted
    }

    /// Better rows sort first.
    pub(crate) fn order(&self, other: &Self) -> std::cmp::Ordering {
        other.feasibility.cmp(&self.feasibility).then(other.score.total_cmp(&self.score))
    }
}

/// A search's best row, and others worth starting from next time.
pub(crate) struct SearchResult {
    pub best: ScoredRow,
    pub memory: Vec<RowSummary>,
    /// The next best rows, however near. They depend on the threads if the scorer uses `to_beat`.
    pub runners_up: Vec<RowSummary>,
}

/// The most runners-up that a search reports.
const RUNNERS_UP: usize = 7;

pub(crate) trait Searcher {
    fn context(&self) -> &SearchContext<'_>;

    /// A multiple of the usual work. At 0, only what is remembered is scored.
    fn effort(&self) -> usize;

    fn posterior(&self) -> &Posterior {
        self.context().posterior
    }

    /// The best row under `scorer`.
    fn best(&self, scorer: Scorer) -> Result<SearchResult, Error>;

    /// The row of `summary`, scored as completely as this search can.
    fn row(&self, summary: &RowSummary, scorer: Scorer) -> Result<ScoredRow, Error>;
}

/// A search that only scores the `best` row of an earlier one again.
pub(crate) struct Remembered<'a> {
    pub search: &'a dyn Searcher,
    pub best: &'a RowSummary,
    pub memory: &'a [RowSummary],
}

impl Searcher for Remembered<'_> {
    fn context(&self) -> &SearchContext<'_> {
        self.search.context()
    }

    fn effort(&self) -> usize {
        0
    }

    fn best(&self, scorer: Scorer) -> Result<SearchResult, Error> {
        let best = self.row(self.best, scorer)?;
        Ok(SearchResult { best, memory: self.memory.to_vec(), runners_up: Vec::new() })
    }

    fn row(&self, summary: &RowSummary, scorer: Scorer) -> Result<ScoredRow, Error> {
        self.search.row(summary, scorer)
    }
}

/// What it takes to search the space at one step.
#[derive(Clone, Copy)]
pub(crate) struct SearchContext<'a> {
    pub posterior: &'a Posterior,
    pub tables: &'a Tables,
    pub exhaustive: bool,
    /// Whether `memory` starts with an incumbent, so that an adaptive search can do less.
    pub has_incumbent: bool,
    /// Where an adaptive search starts from.
    pub memory: &'a [RowSummary],
    pub seed: u64,
    pub step: usize,
}

impl<'a> SearchContext<'a> {
    /// `effort` multiplies an adaptive search's work.
    pub(crate) fn with_effort(&self, effort: usize) -> Result<Box<dyn Searcher + 'a>, Error> {
        Ok(if self.exhaustive {
            Box::new(Exhaustive::new(*self))
        } else {
            Box::new(Adaptive::new(self, effort)?)
        })
    }
}

/// The index with the greatest score, the first on a tie, and that score.
pub(crate) fn greatest(scores: impl IntoIterator<Item = (usize, f64)>) -> Option<(usize, f64)> {
    scores.into_iter().reduce(|best, next| if next.1 > best.1 { next } else { best })
}
