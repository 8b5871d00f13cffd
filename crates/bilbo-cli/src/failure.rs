//! Errors, and the exit status of each.

use std::path::Path;
use std::process::ExitCode;

pub enum Failure {
    BadInput(String),
    Unfinished(String),
    Interrupted,
    /// Whoever was reading standard output has had enough.
    OutputClosed,
}

impl Failure {
    pub fn writing(path: &Path) -> impl FnOnce(std::io::Error) -> Self {
        move |error| Self::Unfinished(format!("cannot write {}: {error}", path.display()))
    }

    pub fn report(self, notice: impl FnOnce(&str)) -> ExitCode {
        let (status, message) = match self {
            Self::BadInput(message) => (2, format!("error: {message}")),
            Self::Unfinished(message) => (1, format!("error: {message}")),
            Self::Interrupted => (130, "interrupted; run the same command again to go on".into()),
            Self::OutputClosed => return ExitCode::SUCCESS,
        };
        notice(&message);
        ExitCode::from(status)
    }
}

impl From<bilbo_study::Error> for Failure {
    fn from(error: bilbo_study::Error) -> Self {
        match error {
            bilbo_study::Error::Interrupted => Self::Interrupted,
            error if error.is_bad_input() => Self::BadInput(error.to_string()),
            error => Self::Unfinished(error.to_string()),
        }
    }
}

impl From<bilbo_problems::Error> for Failure {
    fn from(error: bilbo_problems::Error) -> Self {
        match error {
            bilbo_problems::Error::Core(bilbo_core::Error::Model(_)) => {
                Self::Unfinished(error.to_string())
            }
            bilbo_problems::Error::Unknown(_) => {
                Self::BadInput(format!("{error}; `bilbo problems` lists them"))
            }
            _ => Self::BadInput(error.to_string()),
        }
    }
}
