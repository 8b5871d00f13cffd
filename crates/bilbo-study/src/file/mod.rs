//! The study file: what it holds once it has been checked.

mod changes;
mod constraint;
mod node;
mod parse;
mod variable;

use std::path::{Path, PathBuf};
use std::time::Duration;

use indexmap::IndexMap;
use serde::{Deserialize, Serialize};

pub(crate) use constraint::Constraint;
pub(crate) use variable::Variable;

use crate::error::Error;
use crate::text;

const MAX_MEGABYTES: u64 = 4;
pub(crate) const MAX_BUDGET: usize = bilbo_core::MAX_OBSERVATIONS;

/// A checked study file.
#[derive(Debug, Clone, PartialEq)]
pub struct StudyFile {
    pub(crate) budget: usize,
    pub(crate) definition: Definition,
    /// How each of the definition's evaluators is run, unless by hand.
    pub(crate) commands: Vec<Option<Command>>,
    /// Where commands start.
    pub(crate) folder: PathBuf,
    pub(crate) seed_override: Option<u64>,
}

/// Everything that queries depend on. The journal keeps a copy, so its JSON form is a format.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Definition {
    pub method: Method,
    pub seed: u64,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub tolerance: Option<f64>,
    pub upper: Level,
    pub lower: Level,
    pub epsilon: f64,
    pub outputs: IndexMap<String, OutputHints>,
    pub evaluators: Vec<Evaluator>,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Method {
    Bilbo,
    BilboPlus,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Level {
    pub objective: String,
    pub maximize: bool,
    pub constraints: Vec<Constraint>,
    /// A list, since their order matters and maps compare without it.
    pub variables: Vec<(String, Variable)>,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct OutputHints {
    pub noise: Option<f64>,
    pub scale: Option<f64>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Evaluator {
    pub outputs: Vec<String>,
    pub cost: f64,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Command {
    pub words: Vec<String>,
    pub timeout: Option<Duration>,
}

impl StudyFile {
    /// Reads the study file at `path`. Its commands will start in its folder.
    pub fn read(path: impl AsRef<Path>) -> Result<Self, Error> {
        let path = path.as_ref();
        let bytes = text::read(path, MAX_MEGABYTES)?;
        let mut readings = text::readings(&bytes);
        let mut parse = || Self::parse(&readings.next().unwrap_or_default());
        let file = parse().map_err(|error| error.in_file(path))?;
        // A legacy code page is harmless in comments. Anywhere else, two readings would differ.
        if !text::is_unicode(&bytes) && parse().ok().as_ref() != Some(&file) {
            let matters =
                |line: &&[u8]| !line.split(|byte| *byte == b'#').next().unwrap_or(line).is_ascii();
            let line = bytes
                .split(|byte| *byte == b'\n')
                .position(|line| matters(&line))
                .map_or(1, |index| index + 1);
            return Err(Error::at(
                line,
                "this text is in an unknown code page; save the file as UTF-8",
            )
            .in_file(path));
        }
        file.with_path(path)
    }

    /// Starts its commands in the folder of `path`, as if it had been read from there.
    pub fn with_path(self, path: impl AsRef<Path>) -> Result<Self, Error> {
        let absolute = std::path::absolute(&path).map_err(Error::io("read", path.as_ref()))?;
        Ok(Self { folder: absolute.with_file_name(""), ..self })
    }

    /// Declares that one run yields all of `outputs`. If several evaluators yielded them, they
    /// become one, with the greatest of their costs and no command.
    pub fn with_joint_outputs(mut self, outputs: &[String]) -> Result<Self, Error> {
        let evaluators = &mut self.definition.evaluators;
        let sharing: Vec<usize> = (0..evaluators.len())
            .filter(|index| outputs.iter().any(|name| evaluators[*index].outputs.contains(name)))
            .collect();
        let (&first, rest) = sharing
            .split_first()
            .ok_or_else(|| Error::Invalid(format!("the study has no output among {outputs:?}")))?;
        for (removed, index) in rest.iter().enumerate() {
            let other = evaluators.remove(index - removed);
            evaluators[first].outputs.extend(other.outputs);
            evaluators[first].cost = evaluators[first].cost.max(other.cost);
            self.commands.remove(index - removed);
            self.commands[first] = None;
        }
        Ok(self)
    }

    /// Checks the text of a study file. Its commands will start in the working directory.
    pub fn parse(text: &str) -> Result<Self, Error> {
        if text.len() as u64 > MAX_MEGABYTES << 20 {
            return Err(Error::Invalid(format!(
                "a study file may hold at most {MAX_MEGABYTES} MB"
            )));
        }
        let file = parse::study(text)?;
        file.definition.description()?;
        Ok(file)
    }

    /// The evaluations that the study may hold.
    pub fn budget(&self) -> usize {
        self.budget
    }

    /// Replaces the budget, which can be up to 10,000.
    pub fn with_budget(self, budget: usize) -> Result<Self, Error> {
        if budget > MAX_BUDGET {
            return Err(Error::Invalid(format!("the budget can be at most {MAX_BUDGET}")));
        }
        Ok(Self { budget, ..self })
    }

    /// Replaces the seed. The journal remembers it until the file's own seed is changed.
    pub fn with_seed(self, seed: u64) -> Self {
        Self { seed_override: Some(seed), ..self }
    }

    /// The leader's variables and the follower's.
    pub fn variables(&self) -> [Vec<&str>; 2] {
        self.definition
            .levels()
            .map(|(_, level)| level.variables.iter().map(|(name, _)| name.as_str()).collect())
    }

    /// The outputs of each evaluator.
    pub fn evaluators(&self) -> Vec<&[String]> {
        self.definition.evaluators.iter().map(|evaluator| &evaluator.outputs[..]).collect()
    }

    /// What `output` is for, in words for a person: "leader maximises; follower needs >= 0.2".
    pub fn describe_output(&self, output: &str) -> String {
        let mut roles = Vec::new();
        for (who, level) in
            [("leader", &self.definition.upper), ("follower", &self.definition.lower)]
        {
            if level.objective == output {
                roles.push(format!(
                    "{who} {}",
                    if level.maximize { "maximises" } else { "minimises" }
                ));
            }
            let limits = level.constraints.iter().filter(|constraint| constraint.output == output);
            roles
                .extend(limits.map(|constraint| format!("{who} needs {}", constraint.condition())));
        }
        roles.join("; ")
    }
}

impl Definition {
    pub(crate) fn levels(&self) -> [(&'static str, &Level); 2] {
        [("upper", &self.upper), ("lower", &self.lower)]
    }

    pub(crate) fn variables(&self) -> impl Iterator<Item = &(String, Variable)> {
        self.upper.variables.iter().chain(&self.lower.variables)
    }

    /// Every output that an evaluator yields.
    pub(crate) fn output_names(&self) -> impl Iterator<Item = &String> {
        self.evaluators.iter().flat_map(|evaluator| &evaluator.outputs)
    }

    /// The evaluator that yields all of `outputs`.
    pub(crate) fn evaluator_of(&self, outputs: &[String]) -> Option<usize> {
        self.evaluators
            .iter()
            .position(|evaluator| outputs.iter().all(|output| evaluator.outputs.contains(output)))
    }
}
