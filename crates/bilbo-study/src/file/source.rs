//! Reading a study file again: when more is known of its outputs, or in another process.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use super::texts::Reading;
use super::{StudyFile, parse};
use crate::definition::{Bound, Constraint};
use crate::error::Error;

/// What a file was read from. Two files that mean the same are equal.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(super) struct Source {
    text: String,
    pub path: Option<PathBuf>,
    /// Where any file of scenarios is.
    folder: PathBuf,
    /// Texts that have been declared to be outputs, and the groups that have been joined.
    outputs: Vec<String>,
    pub joined: Vec<Vec<String>>,
}

impl PartialEq for Source {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

/// All that it takes to make the same file again.
#[derive(Serialize, Deserialize)]
pub(crate) struct Portable {
    source: Source,
    budget: usize,
    cost_limit: Option<f64>,
    goal: super::Goal,
    folder: PathBuf,
    runs: PathBuf,
    seed_override: Option<u64>,
}

impl StudyFile {
    /// Declares that `outputs` are names of outputs, even any that read as formulas, such as `x + z`.
    /// That matters only in a file that lists no evaluators. A study does it for its journal's outputs.
    pub fn with_outputs(self, outputs: &[String]) -> Result<Self, Error> {
        let definition = &self.definition;
        let is_text = |name: &&String| {
            let bounded =
                |c: &Constraint| Bound::parse(&c.text()).is_some_and(|b| b.output == **name);
            let mut levels = definition.levels().map(|(_, level)| level);
            levels.any(|level| level.objective == **name || level.constraints.iter().any(bounded))
        };
        let is_news = |name: &&String| {
            (self.doubt.is_some() || !definition.is_output(name))
                && !self.source.outputs.contains(name)
        };
        let news: Vec<String> = outputs.iter().filter(is_text).filter(is_news).cloned().collect();
        if news.is_empty() {
            return Ok(self);
        }
        let mut portable = self.portable();
        portable.source.outputs.extend(news);
        Self::from_portable(portable)
    }

    /// A text that is no sound formula may be an output's name, which only the journal or the caller
    /// can tell. So if the file is sound with every text a name, the fault is held back.
    pub(super) fn understood(
        text: &str,
        outputs: Vec<String>,
        folder: PathBuf,
    ) -> Result<Self, Error> {
        let file =
            parse::study(text, Reading::Formulas(&outputs), &folder).or_else(|error| {
                match (&error, parse::study(text, Reading::Names, &folder)) {
                    (Error::At { line, message, .. }, Ok(file)) => {
                        Ok(Self { doubt: Some((*line, message.clone())), ..file })
                    }
                    _ => Err(error),
                }
            })?;
        Ok(Self {
            source: Source { text: text.to_owned(), outputs, folder, ..Source::default() },
            ..file
        })
    }

    pub(crate) fn portable(&self) -> Portable {
        let Self { source, budget, cost_limit, goal, folder, runs, seed_override, .. } =
            self.clone();
        Portable { source, budget, cost_limit, goal, folder, runs, seed_override }
    }

    pub(crate) fn from_portable(portable: Portable) -> Result<Self, Error> {
        let Portable { source, budget, cost_limit, goal, folder, runs, seed_override } = portable;
        let located =
            |error: Error| source.path.iter().fold(error, |error, path| error.in_file(path));
        let mut file =
            Self::understood(&source.text, source.outputs, source.folder).map_err(located)?;
        file.source.path = source.path;
        let file =
            Self { cost_limit, goal, folder, runs, seed_override, ..file }.with_budget(budget)?;
        source.joined.iter().try_fold(file, |file, outputs| file.with_joint_outputs(outputs))
    }
}
