use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(untagged)]
pub(crate) enum Constraint {
    Bound(Bound),
    /// Any other comparison, as it was written.
    Formula {
        formula: String,
    },
}

/// `output >= bound`, `output <= bound` or `output == bound`.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Bound {
    pub output: String,
    pub at_least: bool,
    pub bound: f64,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub equal: bool,
}

impl Bound {
    /// Splits `text` into any text, a sign and a number, if it has that shape.
    pub(crate) fn parse(text: &str) -> Option<Self> {
        let signs = [(">=", true), ("<=", false), ("≥", true), ("≤", false), ("==", true)];
        let split = |&(sign, at_least): &(&str, bool)| {
            Some((text.split_once(sign)?, at_least, sign == "=="))
        };
        let ((output, bound), at_least, equal) = signs.iter().find_map(split)?;
        let bound =
            bound.trim().replace(['−', '–'], "-").parse().ok().filter(|b: &f64| b.is_finite())?;
        Some(Self { output: output.trim().to_owned(), at_least, bound, equal })
    }

    /// The sign and the bound.
    pub(crate) fn condition(&self) -> String {
        let sign = if self.equal {
            "=="
        } else if self.at_least {
            ">="
        } else {
            "<="
        };
        format!("{sign} {:?}", self.bound)
    }
}

impl Constraint {
    pub(crate) fn text(&self) -> String {
        match self {
            Self::Bound(bound) => format!("{} {}", bound.output, bound.condition()),
            Self::Formula { formula } => formula.clone(),
        }
    }
}
