//! The study file: what it holds once it has been checked.

mod cheap;
mod command;
mod conditions;
mod evaluators;
mod levels;
mod parse;
mod source;
mod texts;
mod uncertain;

use std::path::{Path, PathBuf};

use bilbo_jobs::Command;
pub(crate) use command::BUILT_IN;
pub(crate) use source::Portable;
use source::Source;

use crate::definition::{Bound, Definition, Level, Variable};
use crate::error::Error;

use crate::value::Point;

const MAX_MEGABYTES: u64 = 4;
pub(crate) const MAX_BUDGET: usize = bilbo_core::MAX_OBSERVATIONS;
const ONE_OBJECTIVE: &str = "a `target` or a `gap` needs a study with one objective";

/// What is good enough to stop at, in the objective's units.
#[derive(Debug, Clone, Copy, Default, PartialEq, serde::Serialize, serde::Deserialize)]
pub(crate) struct Goal {
    pub target: Option<f64>,
    pub gap: Option<f64>,
}

/// A checked study file.
#[derive(Debug, Clone, PartialEq)]
pub struct StudyFile {
    pub(crate) budget: usize,
    pub(crate) cost_limit: Option<f64>,
    pub(crate) goal: Goal,
    pub(crate) definition: Definition,
    /// How each of the definition's evaluators is run, unless by hand.
    pub(crate) commands: Vec<Option<Command>>,
    /// Each constraint as it was written, the leader's first.
    pub(crate) constraint_texts: Vec<String>,
    /// Where commands start.
    pub(crate) folder: PathBuf,
    /// Where the folders of single runs are made.
    pub(crate) runs: PathBuf,
    pub(crate) seed_override: Option<u64>,
    /// What is wrong with a formula that may yet turn out to be the name of an output.
    doubt: Option<(usize, String)>,
    /// Things that its user should hear of.
    pub(crate) notices: Vec<String>,
    source: Source,
}

/// The path of a study file, with this `ending` in place of `.toml`. Nothing else is dropped, or
/// `noise0.1` and `noise0.2` would share a journal.
pub(crate) fn beside(path: &Path, ending: &str) -> PathBuf {
    let is_toml = path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("toml"));
    let mut name = if is_toml { path.with_extension("") } else { path.to_owned() }.into_os_string();
    name.push(ending);
    name.into()
}

impl StudyFile {
    /// Reads the study file at `path`. Its commands will start in its folder.
    pub fn read(path: impl AsRef<Path>) -> Result<Self, Error> {
        let path = path.as_ref();
        let text = bilbo_text::decode(
            &bilbo_text::read_file(path, MAX_MEGABYTES).map_err(Error::io("read", path))?,
        );
        // What cannot be decoded is harmless in a comment, where any other character would mean the same.
        let folder = std::path::absolute(path).map_err(Error::io("read", path))?.with_file_name("");
        let parse = |text: &str| Self::understood(text, Vec::new(), folder.clone());
        let file = parse(&text);
        if let Some(cause) = bilbo_text::undecoded(&text)
            && (text.contains('\0')
                || parse(&text.replace('\u{fffd}', "_")).ok().as_ref() != file.as_ref().ok())
        {
            let matters = |line: &str| {
                bilbo_text::undecoded(line.split('#').next().unwrap_or(line)).is_some()
            };
            return Err(
                Error::at(1 + text.lines().position(matters).unwrap_or(0), cause).in_file(path)
            );
        }
        let mut file = file.map_err(|error| error.in_file(path))?;
        file.source.path = Some(path.to_owned());
        file.with_path(path)
    }

    /// Starts its commands in the folder of `path`, as if it had been read from there.
    pub fn with_path(self, path: impl AsRef<Path>) -> Result<Self, Error> {
        let absolute = std::path::absolute(&path).map_err(Error::io("read", path.as_ref()))?;
        Ok(Self { folder: absolute.with_file_name(""), runs: beside(&absolute, ".runs"), ..self })
    }

    /// Adds the file's path to an error at one of its lines.
    pub(crate) fn located(&self, error: Error) -> Error {
        self.source.path.iter().fold(error, |error, path| error.in_file(path))
    }

    /// Refuses a bad formula that nothing has declared to be an output. Every use of a study does this.
    pub fn check(&self) -> Result<(), Error> {
        self.doubt
            .as_ref()
            .map_or(Ok(()), |(line, message)| Err(self.located(Error::at(*line, message))))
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
            evaluators[first].cheap &= other.cheap;
            self.commands.remove(index - removed);
            self.commands[first] = None;
        }
        self.source.joined.extend((!rest.is_empty()).then(|| outputs.to_vec()));
        Ok(self)
    }

    /// Checks the text of a study file. Its commands will start in the working directory.
    pub fn parse(text: &str) -> Result<Self, Error> {
        if text.len() as u64 > MAX_MEGABYTES << 20 {
            return Err(Error::Invalid(format!(
                "a study file may hold at most {MAX_MEGABYTES} MB"
            )));
        }
        Self::understood(text, Vec::new(), std::env::current_dir().unwrap_or_default())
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

    /// The most that the evaluations may cost in all, if that is limited.
    pub fn cost_limit(&self) -> Option<f64> {
        self.cost_limit
    }

    /// The same study with another cost limit, or none.
    pub fn with_cost_limit(self, cost_limit: Option<f64>) -> Result<Self, Error> {
        match cost_limit.is_none_or(|own| own > 0.0 && own.is_finite()) {
            true => Ok(Self { cost_limit, ..self }),
            false => Err(Error::Invalid("the cost limit must be a number above 0".into())),
        }
    }

    /// Its `target` and its `gap`.
    pub fn goal(&self) -> (Option<f64>, Option<f64>) {
        (self.goal.target, self.goal.gap)
    }

    /// The same study, which stops once its outcome surely meets the `target`, or is surely within `gap` of the best.
    pub fn with_goal(self, target: Option<f64>, gap: Option<f64>) -> Result<Self, Error> {
        if target.or(gap).is_some() && !self.definition.objectives.is_empty() {
            return Err(Error::Invalid(ONE_OBJECTIVE.into()));
        }
        match target.is_none_or(f64::is_finite)
            && gap.is_none_or(|own| own > 0.0 && own.is_finite())
        {
            true => Ok(Self { goal: Goal { target, gap }, ..self }),
            false => {
                Err(Error::Invalid("a target must be a number, and a gap a number above 0".into()))
            }
        }
    }

    /// Whether the evaluator of these `outputs` is never run, since it stands for imported rows of a cheap version.
    pub fn is_only_imported(&self, outputs: &[String]) -> bool {
        self.definition
            .evaluator_of(outputs)
            .is_some_and(|own| self.definition.evaluators[own].cost == 0.0)
    }

    /// Replaces the seed. The journal remembers it until the file's own seed is changed.
    pub fn with_seed(self, seed: u64) -> Self {
        Self { seed_override: Some(seed), ..self }
    }

    /// The leader's variables and the followers', if there are any.
    pub fn variables(&self) -> [Vec<&str>; 2] {
        let Definition { upper, .. } = &self.definition;
        [upper.names().collect(), self.definition.followers().flat_map(Level::names).collect()]
    }

    /// The variables that chance draws.
    pub fn uncertain_variables(&self) -> Vec<&str> {
        self.definition.uncertain.names().collect()
    }

    /// Every variable of a query, in order: the leader's, the uncertain ones, and the followers'.
    pub fn all_variables(&self) -> Vec<&str> {
        self.definition.variables().map(|(name, _)| name.as_str()).collect()
    }

    /// Who chooses `variable`, for a person: "leader", "chance", "follower", or one of several by its name.
    pub fn describe_chooser(&self, variable: &str) -> String {
        let mut levels = self.definition.levels();
        levels
            .find(|(_, level)| level.names().any(|name| name == variable))
            .map_or("chance".into(), |own| own.0)
    }

    /// The labels that `variable` can take; none if its values are numbers.
    pub fn labels(&self, variable: &str) -> &[String] {
        self.definition.variable(variable).and_then(Variable::labels).unwrap_or_default()
    }

    /// The `when` of `variable`, if it has one.
    pub fn condition(&self, variable: &str) -> Option<&str> {
        self.definition.conditions.get(variable).map(|own| own.condition.as_str())
    }

    /// The variables whose `when` is false at `point`, which gives every variable a value.
    pub fn inactive(&self, point: &Point) -> Vec<&str> {
        let names =
            self.definition.space().and_then(|space| self.definition.inactive(&space, point));
        names.unwrap_or_default().into_iter().map(String::as_str).collect()
    }

    /// The outputs of each evaluator.
    pub fn evaluators(&self) -> Vec<&[String]> {
        self.definition.evaluators.iter().map(|evaluator| &evaluator.outputs[..]).collect()
    }

    /// What `output` is for, in words for a person: "leader maximises; follower needs >= 0.2".
    pub fn describe_output(&self, output: &str) -> String {
        let further = self.definition.objectives.iter().filter(|own| own.text == output);
        let mut roles =
            Vec::from_iter(further.map(|own| {
                format!("leader {}", if own.maximize { "maximises" } else { "minimises" })
            }));
        for (who, level) in self.definition.levels() {
            let verb = if level.maximize { "maximises" } else { "minimises" };
            roles.extend((level.objective == output).then(|| format!("{who} {verb}")));
            for (list, when) in [(&level.constraints, ""), (&level.robust_constraints, "always ")] {
                let bounds = list.iter().filter_map(|c| Bound::parse(&c.text()));
                let own = bounds.filter(|bound| bound.output == output);
                roles.extend(own.map(|bound| format!("{who} {when}needs {}", bound.condition())));
            }
        }
        roles.join("; ")
    }
}
