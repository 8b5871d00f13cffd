//! A study: a study file, its history, and the optimiser that follows from both.

mod asking;
mod broken;
mod changes;
mod checking;
mod confirming;
mod constraints;
mod costs;
mod estimates;
mod exchange;
mod explaining;
mod front;
mod goal;
mod imposing;
mod jobs;
mod known;
mod ledger;
mod optimiser;
mod outliers;
mod portable;
mod questions;
mod run;
mod status;
mod surprise;
mod telling;
mod warnings;

use std::collections::HashSet;
use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use bilbo_core::{Domain, Function};

pub use checking::{Check, CheckedOutput};
pub use confirming::{Confirmation, Verdict};
pub use constraints::ConstraintStatus;
pub use costs::CheapVersion;
pub use exchange::Imported;
pub use explaining::Explanation;
pub use front::{Interval, Member};
pub use ledger::{Entry, Spending};
use optimiser::LastBeliefs;
pub(crate) use optimiser::Optimiser;
pub use questions::Checkpoint;
pub use run::{Progress, RunOptions};
pub use status::{Estimate, Failure, Measured, RealOutcome, Recommendation, Status};
pub use warnings::{Warning, WarningKind};

use crate::error::Error;
use crate::file::StudyFile;
use crate::journal::{History, Journal, Record, Times, header};
use crate::state::State;
use crate::value::Query;

/// A bilevel optimisation in its user's own names and units.
///
/// Every change is on the disk before the call that makes it returns. Several processes may have
/// one study open: they take turns, and each sees what the others have written.
pub struct Study {
    pub(crate) file: StudyFile,
    journal: Option<Journal>,
    /// The records of a study that has no journal, and its times.
    unwritten: Vec<Record>,
    unwritten_times: Times,
    pub(crate) history: History,
    /// Built on demand, and dropped whenever the history changes behind its back.
    optimiser: Option<Optimiser>,
    /// What the optimiser last believed, while it is away choosing a query.
    lent: Option<Option<LastBeliefs>>,
    /// How often other processes have been found to have written.
    reloads: u64,
    /// A run is under way, and already asks the scheduler about its jobs.
    is_running: bool,
    /// Whether the goal was met, with the numbers of results and of retractions at the time.
    reached: Option<((usize, usize), bool)>,
    /// Where the known constraints allow queries, worked out on demand.
    domain: OnceLock<Option<Domain>>,
    notices: Vec<String>,
    removals_told: HashSet<String>,
}

impl Study {
    /// Opens the study file at `path`, with the journal beside it.
    pub fn open(path: impl AsRef<Path>) -> Result<Self, Error> {
        Self::with_journal(StudyFile::read(&path)?, Self::journal_path(path))
    }

    /// The journal of `a/study.toml` is `a/study.journal.jsonl`.
    pub fn journal_path(study_file: impl AsRef<Path>) -> PathBuf {
        crate::file::beside(study_file.as_ref(), ".journal.jsonl")
    }

    /// A study with its journal at `journal`, which is created at the first change.
    pub fn with_journal(file: StudyFile, journal: impl AsRef<Path>) -> Result<Self, Error> {
        // The working directory may change while the study is open.
        let path = std::path::absolute(&journal).map_err(Error::io("read", journal.as_ref()))?;
        let mut study = Self { journal: Some(Journal::new(path)), ..Self::in_memory(file) };
        study.read_journal()?;
        // A fault that is held back may yet be cleared, by declaring outputs.
        if study.file.check().is_ok() {
            study.catch_up()?;
        }
        Ok(study)
    }

    /// A study that keeps nothing on disk.
    pub fn in_memory(file: StudyFile) -> Self {
        Self {
            notices: file.notices.clone(),
            file,
            journal: None,
            unwritten: Vec::new(),
            unwritten_times: Times::new(),
            history: History::default(),
            optimiser: None,
            lent: None,
            reloads: 0,
            is_running: false,
            reached: None,
            domain: OnceLock::new(),
            removals_told: HashSet::new(),
        }
    }

    /// The study file.
    pub fn file(&self) -> &StudyFile {
        &self.file
    }

    /// Goes on under another version of the study file, if its data can follow.
    pub fn set_file(&mut self, file: StudyFile) -> Result<(), Error> {
        let file = file.with_outputs(&self.history.recorded_outputs())?;
        self.check_fits(&file)?;
        if (&file.definition, file.seed_override)
            != (&self.file.definition, self.file.seed_override)
        {
            (self.optimiser, self.domain) = (None, OnceLock::new());
        }
        (self.file, self.reached) = (file, None);
        Ok(())
    }

    /// Things that the user should hear of, each given once.
    pub fn take_notices(&mut self) -> Vec<String> {
        std::mem::take(&mut self.notices)
    }

    /// The queries that await an answer, oldest first. Those that an edit of the study file has
    /// ruled out or left without an evaluator are withdrawn, though they can still be told.
    pub fn pending(&mut self) -> Result<Vec<Query>, Error> {
        self.catch_up().map(|()| self.standing_queries())
    }

    pub(crate) fn standing_queries(&self) -> Vec<Query> {
        self.history.pending.values().filter(|query| self.stands(query)).cloned().collect()
    }

    /// Whether the study file, as it now is, allows `query`.
    fn stands(&self, query: &Query) -> bool {
        let definition = &self.file.definition;
        definition.evaluator_of(&query.outputs).is_some()
            && query.point.len() == definition.variables().count()
            && definition
                .to_unit_within_bounds(&query.point)
                .is_ok_and(|point| self.broken_at(&point) == Ok(None))
    }

    /// A known constraint that rules out any evaluation at `point`.
    fn broken_at(&self, point: &bilbo_core::Point) -> Result<Option<Function>, bilbo_core::Error> {
        let domain = self
            .domain
            .get_or_init(|| Domain::of(&self.file.definition.layout().ok()?.description).ok());
        domain.as_ref().map_or(Ok(None), |domain| domain.broken_at(point))
    }

    fn catch_up(&mut self) -> Result<(), Error> {
        self.read_journal()?;
        self.file.check()?;
        if !self.is_recorded() {
            self.check_fits(&self.file)?;
            self.notice_removals();
        }
        self.history.complete(&self.file.definition.was);
        Ok(())
    }

    /// Says once what becomes of the data of a variable that varied, and has been removed.
    fn notice_removals(&mut self) {
        let Some((earlier, _)) = &self.history.study else { return };
        for name in self.file.definition.lost_since(earlier) {
            let mut values = self.history.observations().filter_map(|seen| seen.point.get(name));
            let has_varied = values.next().is_some_and(|first| values.any(|other| other != first));
            if has_varied && self.removals_told.insert(name.clone()) {
                self.notices.push(match self.history.fixed.get(name) {
                    Some(value) => format!("`{name}` has been removed, so the models use only the results at its last value, {value}; to use them all, keep it with `values = [{value}]`"),
                    None => format!("`{name}` has been removed, so the models take it not to matter; if it does, keep it with `values = [VALUE]`"),
                });
            }
        }
    }

    fn read_journal(&mut self) -> Result<(), Error> {
        let Some(journal) = &mut self.journal else { return Ok(()) };
        let changed = journal.catch_up(&mut self.history, &mut self.notices);
        if !matches!(changed, Ok(false)) {
            (self.optimiser, self.reloads) = (None, self.reloads + 1);
        }
        if changed? {
            let file = self.file.clone().with_outputs(&self.history.recorded_outputs())?;
            if file.definition != self.file.definition {
                self.domain = OnceLock::new();
                self.notices.retain(|notice| !self.file.notices.contains(notice));
                self.notices.extend(file.notices.iter().cloned());
            }
            self.file = file;
        }
        Ok(())
    }

    fn check_fits(&self, file: &StudyFile) -> Result<(), Error> {
        let history = &self.history;
        let has_data = history.observations().next().is_some();
        let earlier = history.study.as_ref().filter(|_| has_data);
        let points = history.observations().map(|observation| &observation.point);
        match earlier.and_then(|(earlier, _)| file.definition.conflict(earlier, points)) {
            Some(change) => {
                let journal = self
                    .journal
                    .as_ref()
                    .map_or("the study".into(), |journal| journal.path().display().to_string());
                let advice =
                    "Mend or undo the change, or copy the study file to a new name to start afresh";
                Err(Error::Invalid(format!(
                    "the study no longer fits the data in {journal}: {change}. {advice}"
                )))
            }
            None => Ok(()),
        }
    }

    /// An overriding seed stays in force until the file's own seed is changed.
    pub(crate) fn seed(&self) -> u64 {
        let own = self.file.definition.seed;
        let recorded = self.history.study.as_ref().filter(|(earlier, _)| earlier.seed == own);
        self.file.seed_override.or(recorded.map(|(_, seed)| *seed)).unwrap_or(own)
    }

    /// Whether the journal's latest records were made under this very study file.
    fn is_recorded(&self) -> bool {
        self.history.study.as_ref().is_some_and(|(definition, seed)| {
            *definition == self.file.definition && *seed == self.seed()
        })
    }

    fn verdict(&self) -> Option<State> {
        self.history.verdict.filter(|_| self.is_recorded())
    }

    /// Runs `work` with the journal locked and read to its end.
    fn transaction<T>(
        &mut self,
        work: impl FnOnce(&mut Self) -> Result<T, Error>,
    ) -> Result<T, Error> {
        self.journal.as_mut().map_or(Ok(()), Journal::lock)?;
        let result = self.catch_up().and_then(|()| work(self));
        self.journal.iter_mut().for_each(Journal::unlock);
        result
    }

    /// Writes `record`, then applies it. Only for use inside a transaction.
    fn record(&mut self, record: Record) -> Result<(), Error> {
        let header = header(self.history.version);
        let study = (!self.is_recorded()).then(|| Record::Study {
            seed: self.seed(),
            definition: Box::new(self.file.definition.clone()),
        });
        let records: Vec<Record> = header.into_iter().chain(study).chain([record]).collect();
        match &mut self.journal {
            Some(journal) => journal.append(&records)?,
            None => self.keep_unwritten(&records),
        }
        records
            .into_iter()
            .try_for_each(|record| self.history.apply(record))
            .map_err(Error::Invalid)
    }
}
