/// What is wrong with a formula, or with its value, and where.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("column {column}: {cause}")]
pub struct Error {
    column: usize,
    cause: String,
}

impl Error {
    pub(crate) fn at(column: usize, cause: impl Into<String>) -> Self {
        Self { column, cause: cause.into() }
    }

    /// The place in the formula's text, in characters from 1.
    pub fn column(&self) -> usize {
        self.column
    }

    /// What is wrong there, for a person.
    pub fn cause(&self) -> &str {
        &self.cause
    }
}

/// The start of a user's text, short and plain enough for a message.
pub(crate) fn excerpt(text: &str) -> String {
    const SHOWN: usize = 40;
    let start = text.chars().take(SHOWN).map(|c| if c.is_control() { ' ' } else { c });
    start.chain(text.chars().nth(SHOWN).map(|_| '…')).collect()
}
