use serde::{Deserialize, Serialize};

use crate::error::excerpt;

/// `output >= bound` or `output <= bound`.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Constraint {
    pub output: String,
    pub at_least: bool,
    pub bound: f64,
}

impl Constraint {
    pub(crate) fn parse(text: &str) -> Result<Self, String> {
        let signs = [(">=", true), ("<=", false), ("≥", true), ("≤", false)];
        let parts =
            signs.iter().find_map(|(sign, at_least)| Some((text.split_once(sign)?, *at_least)));
        let constraint = parts.and_then(|((output, bound), at_least)| {
            let bound = bound
                .trim()
                .replace('−', "-")
                .parse()
                .ok()
                .filter(|bound: &f64| bound.is_finite())?;
            Some(Self { output: output.trim().to_owned(), at_least, bound })
        });
        constraint.ok_or_else(|| {
            format!("the constraint `{}` must read NAME >= NUMBER or NAME <= NUMBER", excerpt(text))
        })
    }

    /// The sign and the bound.
    pub(crate) fn condition(&self) -> String {
        format!("{} {:?}", if self.at_least { ">=" } else { "<=" }, self.bound)
    }
}
