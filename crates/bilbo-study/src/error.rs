use std::path::{Path, PathBuf};

/// Why an operation failed. Whatever the journal held before, it still holds.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A mistake in a study file, a journal or a sheet.
    #[error("{}line {line}: {message}", path.as_ref().map_or(String::new(), |path| format!("{}, ", path.display())))]
    #[non_exhaustive]
    At {
        /// The file, if the text came from one.
        path: Option<PathBuf>,
        /// The line, from 1.
        line: usize,
        /// What is wrong there.
        message: String,
    },
    /// Any other bad input.
    #[error("{0}")]
    Invalid(String),
    /// A file could not be read or written.
    #[error("cannot {action} {}: {source}", path.display())]
    #[non_exhaustive]
    Io {
        /// What was being done.
        action: String,
        /// The file.
        path: PathBuf,
        /// The system's reason.
        source: std::io::Error,
    },
    /// Another process is using the study.
    #[error("another process is {0}; try again when it has finished")]
    Busy(String),
    /// An evaluator cannot start, keeps failing, or has no command.
    #[error("{0}")]
    Evaluator(String),
    /// The caller asked a run to stop.
    #[error("interrupted")]
    Interrupted,
    /// The optimiser refused something.
    #[error(transparent)]
    Optimiser(#[from] bilbo_core::Error),
}

impl Error {
    /// Whether the fault lies in what the user gave, rather than in what happened since.
    pub fn is_bad_input(&self) -> bool {
        match self {
            Self::At { .. } | Self::Invalid(_) => true,
            Self::Io { action, .. } => action == "read",
            Self::Optimiser(error) => !matches!(error, bilbo_core::Error::Model(_)),
            _ => false,
        }
    }

    pub(crate) fn at(line: usize, message: impl Into<String>) -> Self {
        Self::At { path: None, line, message: message.into() }
    }

    pub(crate) fn io(action: &str, path: &Path) -> impl FnOnce(std::io::Error) -> Self {
        move |source| Self::Io { action: action.to_owned(), path: path.to_owned(), source }
    }

    pub(crate) fn in_file(self, file: &Path) -> Self {
        match self {
            Self::At { line, message, .. } => {
                Self::At { path: Some(file.to_owned()), line, message }
            }
            Self::Invalid(message) => Self::Invalid(format!("{}: {message}", file.display())),
            other => other,
        }
    }
}

/// The candidate spelt most like `word`.
pub(crate) fn nearest<'a>(
    word: &str,
    candidates: impl IntoIterator<Item = &'a str>,
) -> Option<&'a str> {
    let word = excerpt(word).to_lowercase();
    let likeness =
        |candidate: &&str| strsim::jaro_winkler(&word, &excerpt(candidate).to_lowercase());
    candidates.into_iter().max_by(|a, b| likeness(a).total_cmp(&likeness(b)))
}

/// The same, if it is only a slip or two away.
pub(crate) fn near_miss<'a>(
    word: &str,
    candidates: impl IntoIterator<Item = &'a str>,
) -> Option<&'a str> {
    let guess = nearest(word, candidates)?;
    let [word, lowered] = [word, guess].map(|text| excerpt(text).to_lowercase());
    (strsim::damerau_levenshtein(&word, &lowered) <= 2).then_some(guess)
}

/// The start of a user's text, short and plain enough for a message.
pub(crate) fn excerpt(text: &str) -> String {
    let start: String =
        text.chars().take(120).map(|c| if c.is_control() { ' ' } else { c }).collect();
    if text.chars().nth(120).is_some() { start + "…" } else { start }
}

/// A fault at a column of a formula.
pub(crate) fn in_formula(text: &str, column: usize, cause: &str) -> String {
    format!("in `{}`, column {column}: {cause}", excerpt(text))
}
