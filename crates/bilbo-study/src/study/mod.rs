//! A study: a study file, its history, and the optimiser that follows from both.

mod estimates;
mod exchange;
mod optimiser;
mod portable;
mod run;
mod status;
pub(crate) mod warnings;

use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use bilbo_core::{Domain, Step, Stop, Strategy};

pub use exchange::Imported;
pub(crate) use optimiser::Optimiser;
pub use run::Progress;
pub use status::{Estimate, Failure, RealOutcome, Recommendation, Status};
pub use warnings::{Warning, WarningKind};

use crate::error::{Error, excerpt};
use crate::file::StudyFile;
use crate::journal::{Event, History, Journal, Record, header};
use crate::state::State;
use crate::threads::compute;
use crate::value::{Outcome, Query, Values, assignments};

/// The most that is kept of a failure's message: its end.
const MAX_ERROR_CHARS: usize = 4000;

/// A bilevel optimisation in its user's own names and units.
///
/// Every change is on the disk before the call that makes it returns. Several processes may have
/// one study open: they take turns, and each sees what the others have written.
pub struct Study {
    pub(crate) file: StudyFile,
    journal: Option<Journal>,
    /// The records of a study that has no journal.
    unwritten: Vec<Record>,
    pub(crate) history: History,
    /// Built on demand, and dropped whenever the history changes behind its back.
    optimiser: Option<Optimiser>,
    /// Where the known constraints allow queries, worked out on demand.
    domain: OnceLock<Option<Domain>>,
    notices: Vec<String>,
}

impl Study {
    /// Opens the study file at `path`, with the journal beside it.
    pub fn open(path: impl AsRef<Path>) -> Result<Self, Error> {
        Self::with_journal(StudyFile::read(&path)?, Self::journal_path(path))
    }

    /// The journal of `a/study.toml` is `a/study.journal.jsonl`.
    pub fn journal_path(study_file: impl AsRef<Path>) -> PathBuf {
        let path = study_file.as_ref();
        // Only `.toml` is dropped, or `noise0.1` and `noise0.2` would share a journal.
        let is_toml =
            path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("toml"));
        let mut name =
            if is_toml { path.with_extension("") } else { path.to_owned() }.into_os_string();
        name.push(".journal.jsonl");
        name.into()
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
            history: History::default(),
            optimiser: None,
            domain: OnceLock::new(),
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
        self.file = file;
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
        let definition = &self.file.definition;
        let stands = |query: &&Query| {
            let domain =
                self.domain.get_or_init(|| Domain::of(&definition.layout().ok()?.description).ok());
            let allowed = |point| domain.iter().all(|own| own.broken_at(&point) == Ok(None));
            definition.evaluator_of(&query.outputs).is_some()
                && definition.to_unit_within_bounds(&query.point).is_ok_and(allowed)
        };
        self.history.pending.values().filter(stands).cloned().collect()
    }

    /// Records and returns a new query.
    ///
    /// There is none when the budget is taken up, when the study has reached a verdict, or when
    /// nothing more is worth asking until a pending query is answered.
    pub fn ask(&mut self) -> Result<Option<Query>, Error> {
        compute(|| self.next_query())
    }

    fn next_query(&mut self) -> Result<Option<Query>, Error> {
        self.transaction(|study| {
            let pending = study.standing_queries();
            if study.verdict().is_some()
                || study.history.evaluations + pending.len() >= study.file.budget
            {
                return Ok(None);
            }
            // Taken out, so that an ask which cannot be recorded leaves no trace in it.
            let mut optimiser = study.take_optimiser()?;
            let definition = &study.file.definition;
            let pending: Vec<_> = pending
                .iter()
                .filter_map(|query| optimiser::core_query(definition, query))
                .collect();
            let id = study.history.last_id + 1;
            match optimiser.bilbo.ask(&pending)? {
                Step::Evaluate(query) => {
                    let outputs = definition.evaluators[query.evaluator.0].outputs.clone();
                    let point =
                        definition.to_user(optimiser.bilbo.description().space(), &query.point);
                    study.record(Record::Ask {
                        id,
                        outputs,
                        point,
                        state: serde_json::to_value(optimiser.bilbo.snapshot()).ok(),
                    })?;
                }
                Step::Stop(Stop::Failing) => {
                    let ids = study.history.failures().map(|(query, _)| query.id).collect();
                    study.record(Record::Halt { ids })?;
                    return Err(Error::Evaluator(
                        "every point left to try has failed; mend the evaluator, then go on".into(),
                    ));
                }
                Step::Stop(Stop::Infeasible) => {
                    study.record(Record::Stop { state: State::Infeasible })?
                }
                Step::Stop(_) => study.record(Record::Stop { state: State::Converged })?,
                _ => {}
            }
            study.optimiser = Some(optimiser);
            Ok(study.history.pending.get(&id).cloned())
        })
    }

    /// Records what came of query `id`. Telling the same again does nothing; telling something else
    /// is an error.
    pub fn tell(&mut self, id: u64, outcome: Outcome) -> Result<(), Error> {
        self.answer_query(id, outcome, Values::new())
    }

    /// As [`tell`](Self::tell). `unasked` values are kept beside the answer.
    fn answer_query(&mut self, id: u64, outcome: Outcome, unasked: Values) -> Result<(), Error> {
        self.transaction(|study| {
            let outcome = normalised(outcome);
            let Some(query) = study.history.pending.get(&id) else {
                return study.check_repeat(id, &outcome);
            };
            if let Err(cause) = study.file.definition.to_unit(&query.point) {
                return Err(Error::Invalid(format!("query {id} does not fit the edited study file ({cause}); undo the edit to tell it")));
            }
            let record = match outcome {
                Outcome::Values(values) => {
                    let mut values = in_order_asked(query, &values)?;
                    values.extend(unasked);
                    Record::Tell { id, values }
                }
                Outcome::Failed(error) => Record::Fail { id, error },
            };
            study.record(record)
        })
    }

    fn check_repeat(&self, id: u64, outcome: &Outcome) -> Result<(), Error> {
        let earlier = match (
            self.history.answered.get(&id).map(|&index| &self.history.events[index]),
            outcome,
        ) {
            (None, _) => return Err(Error::Invalid(format!("there is no query {id}"))),
            (Some(Event::Failed(..)), Outcome::Failed(_)) => return Ok(()),
            (Some(Event::Observed(earlier)), Outcome::Values(values))
                if !values.is_empty()
                    && values.iter().all(|(k, v)| earlier.values.get(k) == Some(v)) =>
            {
                return Ok(());
            }
            (Some(Event::Failed(..)), _) => "as failed".into(),
            (Some(Event::Observed(earlier)), _) => format!("with {}", assignments(&earlier.values)),
        };
        Err(Error::Invalid(format!(
            "query {id} was already answered {earlier}; to add another measurement, import it"
        )))
    }

    fn catch_up(&mut self) -> Result<(), Error> {
        self.read_journal()?;
        self.file.check()?;
        if self.is_recorded() { Ok(()) } else { self.check_fits(&self.file) }
    }

    fn read_journal(&mut self) -> Result<(), Error> {
        let Some(journal) = &mut self.journal else { return Ok(()) };
        let changed = journal.catch_up(&mut self.history, &mut self.notices);
        if !matches!(changed, Ok(false)) {
            self.optimiser = None;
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
                    "Undo the change, or copy the study file to a new name to start afresh";
                Err(Error::Invalid(format!(
                    "the study no longer fits the data in {journal}: {change}. {advice}"
                )))
            }
            None => Ok(()),
        }
    }

    /// An overriding seed stays in force until the file's own seed is changed.
    fn seed(&self) -> u64 {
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

/// Makes a failure of values that are not finite, and shortens a long message.
fn normalised(outcome: Outcome) -> Outcome {
    match outcome {
        Outcome::Values(values) => match values.iter().find(|(_, value)| !value.is_finite()) {
            Some((name, value)) => Outcome::Failed(format!("`{}` is {value}", excerpt(name))),
            None => Outcome::Values(values),
        },
        Outcome::Failed(error) => match error.char_indices().nth_back(MAX_ERROR_CHARS) {
            Some((start, _)) => Outcome::Failed(format!("…{}", &error[start..])),
            None => Outcome::Failed(error),
        },
    }
}

fn in_order_asked(query: &Query, values: &Values) -> Result<Values, Error> {
    let complaint = |problem: String| {
        Error::Invalid(format!(
            "query {} asks for {}, but {problem}",
            query.id,
            query.outputs.join(", ")
        ))
    };
    if let Some(name) = values.keys().find(|name| !query.outputs.contains(name)) {
        return Err(complaint(format!("the answer has `{}`", excerpt(name))));
    }
    let value = |name: &String| {
        values
            .get(name)
            .map(|value| (name.clone(), *value))
            .ok_or_else(|| complaint(format!("`{name}` is missing")))
    };
    query.outputs.iter().map(value).collect()
}
