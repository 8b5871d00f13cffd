//! The lines of a journal. This is a file format: every later release must read what is written here.

use bilbo_jobs::{Fingerprint, Handle};
use serde::{Deserialize, Deserializer, Serialize, de};
use serde_json::value::{RawValue, to_raw_value};

use crate::definition::Definition;
use crate::state::State;
use crate::value::{Observation, Point, Units, Values};

pub(crate) const VERSION: u64 = 4;

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(tag = "event", rename_all = "snake_case")]
pub(crate) enum Record {
    /// The first line.
    Journal {
        version: u64,
    },
    /// The following records have a later format than those before.
    Upgrade {
        version: u64,
    },
    /// What the following records were made under, and the seed in force.
    Study {
        seed: u64,
        definition: Box<Definition>,
    },
    Ask {
        id: u64,
        outputs: Vec<String>,
        point: Point,
        /// The optimiser's state after this ask.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        state: Option<Saved>,
        /// The number of its `enqueue` record, if the user chose it.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        enqueued: Option<u64>,
        /// It belongs to the latest `confirm` record.
        #[serde(default, skip_serializing_if = "std::ops::Not::not")]
        confirming: bool,
        /// The variables whose values the user imposed.
        #[serde(default, skip_serializing_if = "Vec::is_empty")]
        imposed: Vec<String>,
        /// The earlier result that it repeats, for a `recheck`.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        repeats: Option<u64>,
    },
    /// A job is about to be submitted for a pending query, in place of any earlier one.
    Submit {
        id: u64,
        job: Handle,
    },
    Tell {
        id: u64,
        values: Values,
        #[serde(default, skip_serializing_if = "Values::is_empty")]
        sds: Values,
        /// Where it was measured, if not where it was asked for.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        point: Option<Point>,
        /// Only for values that were read from text.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        units: Option<Units>,
    },
    Fail {
        id: u64,
        error: String,
    },
    /// One evaluation for each evaluator, to be asked before any other.
    Enqueue {
        point: Point,
    },
    /// A confirmation starts, or the number of its runs changes.
    Confirm(Confirmation),
    /// What makes the results of these outputs from now on.
    Fingerprint {
        outputs: Vec<String>,
        parts: Fingerprint,
    },
    /// An evaluator may have changed, so some earlier results are to be repeated.
    Recheck(Recheck),
    /// The recheck of these outputs is over.
    Settle {
        outputs: Vec<String>,
        results: Settlement,
    },
    /// A pending query is called off.
    Cancel {
        id: u64,
    },
    /// A result is taken back, and the queries that it answered are pending again.
    Retract {
        id: u64,
    },
    /// One line for a whole import, which makes it all or nothing.
    Import {
        observations: Vec<Observation>,
        /// The pending queries that it answers, each with its observation's index.
        #[serde(default, skip_serializing_if = "Vec::is_empty")]
        answers: Vec<(u64, usize)>,
    },
    /// A run gave up on a broken evaluator. These failures say nothing about their points.
    Halt {
        ids: Vec<u64>,
    },
    /// The optimiser's verdict, which stands until the next record.
    Stop {
        state: State,
    },
}

impl Record {
    /// Most of a journal is saved states, and only the last few are ever used. So each is cut out of its
    /// line and kept as text.
    pub(crate) fn parse(line: &[u8]) -> serde_json::Result<Self> {
        #[derive(Deserialize)]
        struct Outline<'a> {
            event: &'a str,
            state: &'a RawValue,
        }
        if let Ok(Outline { event: "ask", state: text }) = serde_json::from_slice(line) {
            let (before, after) = line.split_at(text.get().as_ptr().addr() - line.as_ptr().addr());
            let rest = [before, b"null", &after[text.get().len()..]].concat();
            if let Ok(mut record) = serde_json::from_slice(&rest) {
                if let Self::Ask { state, .. } = &mut record {
                    *state = (text.get() != "null").then(|| Saved(text.to_owned()));
                }
                return Ok(record);
            }
        }
        serde_json::from_slice(line)
    }
}

/// The optimiser's state. It stays JSON text, because a release that cannot use it must still read the data.
#[derive(Debug, Clone, Serialize)]
pub(crate) struct Saved(Box<RawValue>);

impl Saved {
    pub(crate) fn of(snapshot: &bilbo_core::Snapshot) -> Option<Self> {
        to_raw_value(snapshot).ok().map(Self)
    }

    pub(crate) fn snapshot(&self) -> Option<bilbo_core::Snapshot> {
        serde_json::from_str(self.0.get()).ok()
    }
}

// A tagged record is buffered first, and by then its text is gone.
impl<'de> Deserialize<'de> for Saved {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        to_raw_value(&serde_json::Value::deserialize(deserializer)?)
            .map(Self)
            .map_err(de::Error::custom)
    }
}

/// A check of one answer. The leader's choice is held at `point` for up to `runs` queries, whose ids
/// start at `first_id`.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Confirmation {
    pub point: Point,
    pub expected: Expected,
    pub first_id: u64,
    pub runs: usize,
}

/// What the models said of the outcome before it was measured, in the user's units.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Expected {
    pub low: f64,
    pub high: f64,
    pub risk: f64,
    /// The intervals of the leader's objectives after the first.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub further: Vec<[f64; 2]>,
}

/// A check of whether an evaluator still gives what it gave.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Recheck {
    pub outputs: Vec<String>,
    #[serde(flatten)]
    pub cause: Cause,
    /// The results to repeat, the likeliest to tell first.
    pub originals: Vec<u64>,
    /// The sd of each output's noise, as it was believed to be beforehand.
    pub noise: Values,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Cause {
    /// The evaluator has this fingerprint now.
    Edit(Fingerprint),
    /// Result `id` lay this far from the prediction of `output`.
    Surprise { id: u64, output: String, size: f64 },
}

/// What becomes of the results from before a recheck.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Settlement {
    /// The repeats agree with them.
    Valid,
    /// The user goes on with them all the same.
    Kept,
    Withdrawn,
    /// The evaluator has been edited again, so it is the results since the recheck that are withdrawn.
    Undone,
}
