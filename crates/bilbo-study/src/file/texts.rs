//! What the text of an objective or a constraint means: an output, or a formula.

use std::collections::HashMap;

use bilbo_core::MAX_DIMENSIONS;
use bilbo_formula::{Comparison, Formula, Summary};
use indexmap::{IndexMap, IndexSet};

use crate::definition::formulas::{parse_named, resolved};
use crate::definition::{Bound, Constraint, Evaluator, Variable};
use crate::error::{Error, excerpt, near_miss, nearest};
use crate::node::Node;

const MAX_FORMULAS: usize = 256;
/// The most steps of all a study's formulas together, with the named ones written out.
const MAX_STEPS: usize = 1_000_000;

/// How texts are read in a file that lists no evaluators.
#[derive(Clone, Copy)]
pub(super) enum Reading<'a> {
    /// As formulas, apart from these outputs.
    Formulas(&'a [String]),
    /// As the names of outputs, whatever they look like.
    Names,
}

/// The names of a study file, as they are met.
pub(super) struct Names<'a> {
    reading: Reading<'a>,
    /// Each variable, with its table.
    pub variables: IndexMap<String, (Variable, Node<'a>)>,
    formulas: IndexMap<String, (Formula, Node<'a>)>,
    /// Texts that are said to be outputs.
    declared: Vec<String>,
    /// The evaluators are listed, so there are no other outputs.
    closed: bool,
    /// The outputs that an objective or a constraint uses.
    pub used: IndexSet<String>,
    pub constraints: usize,
    pub constraint_texts: Vec<String>,
    /// Whether anything is left to chance, so that statistics have a meaning.
    pub has_chance: bool,
    /// Things that the user should hear of.
    pub notices: Vec<String>,
    steps: usize,
    /// Where each formula's text stands.
    places: HashMap<&'a str, Node<'a>>,
}

/// Names appear in `NAME=VALUE`, in `{name}` and in constraints, so they cannot hold that punctuation.
pub(super) fn checked_name(name: &str, node: Node) -> Result<String, Error> {
    let awkward = |c: char| c.is_control() || "={}<>≤≥".contains(c);
    if name.is_empty() || name.len() > 200 || name.trim() != name || name.contains(awkward) {
        let rule = "a name has 1 to 200 characters, none of = { } < >, and no space at either end";
        return Err(node.error(format!("`{}` cannot be a name: {rule}", excerpt(name))));
    }
    Ok(name.to_owned())
}

fn fault(node: Node, column: usize, cause: &str) -> Error {
    node.error(crate::error::in_formula(node.text().unwrap_or_default(), column, cause))
}

fn located(node: Node) -> impl Fn(bilbo_formula::Error) -> Error {
    move |error| fault(node, error.column(), error.cause())
}

impl<'a> Names<'a> {
    pub(super) fn new(reading: Reading<'a>) -> Self {
        Self {
            reading,
            variables: IndexMap::new(),
            formulas: IndexMap::new(),
            declared: Vec::new(),
            closed: false,
            used: IndexSet::new(),
            constraints: 0,
            constraint_texts: Vec::new(),
            has_chance: false,
            notices: Vec::new(),
            steps: 0,
            places: HashMap::new(),
        }
    }

    /// Whether `name` is a variable or a named formula.
    pub(super) fn is_known(&self, name: &str) -> bool {
        self.variables.contains_key(name) || self.formulas.contains_key(name)
    }

    /// Returns the checked name.
    pub(super) fn add_variable(
        &mut self,
        name: &str,
        variable: &Variable,
        node: Node<'a>,
    ) -> Result<String, Error> {
        let name = checked_name(name, node)?;
        if self.variables.contains_key(&name) {
            return Err(node.error(format!(
                "`{name}` is a variable of both levels, of two followers, or of chance too"
            )));
        }
        if self.variables.len() == MAX_DIMENSIONS {
            return Err(node.error(format!("a study may have at most {MAX_DIMENSIONS} variables")));
        }
        self.variables.insert(name.clone(), (variable.clone(), node));
        Ok(name)
    }

    pub(super) fn line_of(&self, formula: &str) -> usize {
        self.places.get(formula).map_or(1, Node::line)
    }

    /// Reads the [formulas] table.
    pub(super) fn define(&mut self, table: Node<'a>) -> Result<(), Error> {
        if matches!(self.reading, Reading::Names) {
            return Err(table.error("a study with formulas cannot be read as names"));
        }
        for node in table.entries()? {
            let name = checked_name(node.name, node)?;
            if self.is_known(&name) || name == "pi" {
                return Err(node.error(format!("`{name}` is already a variable or a constant")));
            }
            if self.formulas.len() == MAX_FORMULAS {
                return Err(node.error(format!("a study may have at most {MAX_FORMULAS} formulas")));
            }
            self.formulas
                .insert(name, (parse_named(&text_of(node)?).map_err(located(node))?, node));
            self.places.extend(node.text().ok().map(|text| (text, node)));
        }
        Ok(())
    }

    /// Takes note of the outputs that the evaluators, or else the hints and the caller, name.
    pub(super) fn declare(&mut self, evaluators: Option<&[Evaluator]>, hints: &[Node]) {
        self.closed = evaluators.is_some();
        self.declared = match (evaluators, self.reading) {
            (Some(listed), _) => listed.iter().flat_map(|e| e.outputs.clone()).collect(),
            (None, Reading::Names) => Vec::new(),
            (None, Reading::Formulas(outputs)) => {
                hints.iter().map(|node| node.name.to_owned()).chain(outputs.to_vec()).collect()
            }
        };
    }

    /// Whether all of `text` is the name of one output.
    fn is_output(&self, text: &str) -> bool {
        let is_declared = self.declared.iter().any(|output| output == text);
        let is_word = |formula: Formula| formula.names().iter().any(|name| name.text() == text);
        // Words with no arithmetic in them, such as `travel time`, were never meant as a formula.
        let is_prose = || {
            !(text.contains(|c| "+-*/^`−–×·÷".contains(c))
                || self.has_call(text)
                || text.starts_with("if(")
                || self.has_chance && text.contains('('))
        };
        match self.reading {
            _ if self.is_known(text) => false,
            _ if self.closed || is_declared => is_declared,
            Reading::Names => true,
            // Where nothing is left to chance, `std(error)` can only be a name.
            Reading::Formulas(_) => Formula::parse(text)
                .ok()
                .filter(|own| self.has_chance || !own.has_statistics())
                .map_or_else(is_prose, is_word),
        }
    }

    /// Whether `text` opens a bracket on a variable, as `sqrt(x` does.
    fn has_call(&self, text: &str) -> bool {
        text.split('(').skip(1).any(|rest| self.is_known(rest.trim_end_matches(')').trim()))
    }

    pub(super) fn objective(&mut self, node: Node<'a>) -> Result<String, Error> {
        let text = node.text()?;
        self.places.insert(text, node);
        if self.is_output(text) {
            self.used.insert(checked_name(text, node)?);
        } else {
            self.take_on(text, Formula::parse(text), node)?;
        }
        Ok(text.to_owned())
    }

    pub(super) fn constraint(&mut self, node: Node<'a>) -> Result<Constraint, Error> {
        let text = node.text()?;
        self.constraint_texts.push(text.to_owned());
        self.places.insert(text, node);
        let bound = Bound::parse(text);
        let subject = bound.as_ref().map_or(text, |bound| &bound.output).to_owned();
        if !matches!(self.reading, Reading::Names) && self.is_condition(text, &subject) {
            return self.condition(node).map(|_| Constraint::Formula { formula: text.to_owned() });
        }
        if let Some(bound) = bound.filter(|bound| self.is_output(&bound.output)) {
            self.used.insert(checked_name(&bound.output, node)?);
            return Ok(Constraint::Bound(bound));
        }
        // If it is no condition either, the reading that got further says why.
        let comparison = Comparison::parse(text).map_err(|first| {
            Formula::parse_condition(text)
                .err()
                .filter(|other| other.column() > first.column())
                .unwrap_or(first)
        });
        self.take_on(&subject, comparison.map(|c| c.difference().clone()), node)?;
        Ok(Constraint::Formula { formula: text.to_owned() })
    }

    /// Checks the formula of an objective or a constraint. `subject` is the part that may be a
    /// misspelt output.
    fn take_on(
        &mut self,
        subject: &str,
        formula: Result<Formula, bilbo_formula::Error>,
        node: Node<'a>,
    ) -> Result<(), Error> {
        if matches!(self.reading, Reading::Names) {
            return Err(node.error("this is no name of an output"));
        }
        let formula = formula.map_err(|error| {
            let guess = near_miss(subject, self.declared.iter().map(String::as_str));
            let guess =
                guess.map_or(String::new(), |g| format!("; did you mean the output `{g}`?"));
            fault(node, error.column(), &format!("{}{guess}", error.cause()))
        })?;
        self.places.insert(node.text()?, node);
        let outputs = self.outputs_of(&formula, node)?;
        self.used.extend(outputs);
        Ok(())
    }

    /// Checks each name that `formula` itself uses.
    fn check_names(&self, formula: &Formula, node: Node) -> Result<(), Error> {
        for name in formula.names() {
            let (text, column) = (name.text(), name.column());
            if self.is_known(text) || self.declared.iter().any(|output| output == text) {
                continue;
            }
            if self.closed {
                let all =
                    self.declared.iter().chain(self.variables.keys()).chain(self.formulas.keys());
                let guess = nearest(text, all.map(String::as_str)).unwrap_or_default();
                let cause = format!(
                    "no evaluator lists `{}` among its outputs, and it is no variable or formula; did you mean `{guess}`?",
                    excerpt(text)
                );
                return Err(fault(node, column, &cause));
            }
            checked_name(text, node)?;
        }
        Ok(())
    }

    /// `formula` written out, once all that it uses has been checked.
    fn resolved(&self, formula: &Formula, node: Node) -> Result<Formula, Error> {
        self.check_names(formula, node)?;
        let has_output_pi = self.closed && self.declared.iter().any(|own| own == "pi");
        let whole = resolved(
            formula,
            |name| Some(&self.formulas.get(name)?.0),
            |name| Some(&self.variables.get(name)?.0),
            has_output_pi,
        )
        .map_err(located(node))?;
        let (outer, statistics) = whole.without_statistics().map_err(located(node))?;
        let mut tested = outer.names_in_conditions();
        for own in &statistics {
            let cause = match own.summary {
                _ if !self.has_chance => {
                    "nothing is left to chance; add an [uncertain] table, or say `random = true` of an output"
                }
                _ if tested.contains(&&own.name) => {
                    "a statistic cannot stand in a condition; bound it with `>=` or `<=`, in a constraint of its own"
                }
                Summary::Probability if !self.is_logical(&own.argument) => {
                    "`probability` takes a condition, as in `probability(pressure >= 40)`"
                }
                Summary::Probability => continue,
                _ => {
                    tested.extend(own.argument.names_in_conditions());
                    continue;
                }
            };
            return Err(fault(node, own.name.column(), cause));
        }
        match tested.into_iter().find(|name| !self.is_known(name.text())) {
            Some(name) => Err(self.no_variable(name, node)),
            None => Ok(whole),
        }
    }

    /// Whether `formula` is a condition, or a variable that is true or false.
    fn is_logical(&self, formula: &Formula) -> bool {
        let is_flag = |name: &bilbo_formula::Name| {
            self.variables.get(name.text()).is_some_and(|own| own.0.is_boolean())
        };
        formula.is_condition() || (formula.steps() == 1 && formula.names().iter().any(is_flag))
    }

    fn no_variable(&self, name: &bilbo_formula::Name, node: Node) -> Error {
        let text = name.text();
        let labels = self.variables.values().flat_map(|(own, _)| own.labels().unwrap_or_default());
        let guess = near_miss(text, self.variables.keys().map(String::as_str));
        let hint = match labels.into_iter().any(|label| label == text) {
            true => format!("; a label goes in quotes, as \"{text}\""),
            false => guess.map_or(String::new(), |guess| format!("; did you mean `{guess}`?")),
        };
        fault(
            node,
            name.column(),
            &format!(
                "`{}` is no variable, and a condition can use only variables{hint}",
                excerpt(text)
            ),
        )
    }

    /// Checks a condition, and gives the variables that it rests on.
    pub(super) fn condition(&mut self, node: Node<'a>) -> Result<Vec<String>, Error> {
        let formula = Formula::parse_condition(node.text()?).map_err(located(node))?;
        if let Some(name) = formula.names().iter().find(|name| !self.is_known(name.text())) {
            return Err(self.no_variable(name, node));
        }
        let whole = self.resolved(&formula, node)?;
        if !self.is_logical(&whole) {
            return Err(fault(
                node,
                1,
                "this is no condition; compare it with something, as in `a >= 1` or `kind == \"wet\"`",
            ));
        }
        self.take_on("", Ok(formula), node)?;
        Ok(whole.names().iter().map(|name| name.text().to_owned()).collect())
    }

    /// Whether a constraint's `text` is a condition, and no plain comparison or bound on an output.
    fn is_condition(&self, text: &str, subject: &str) -> bool {
        let Ok(condition) = Formula::parse_condition(text) else { return false };
        let names = condition.names();
        let is_of_variables = names.iter().all(|name| self.is_known(name.text()));
        let has_logic =
            text.contains(['"', '\'']) || [" and ", " or "].iter().any(|word| text.contains(word));
        Comparison::parse(text).is_err()
            && !self.declared.iter().any(|output| output == subject)
            && (is_of_variables
                || (has_logic && names.iter().any(|name| self.is_known(name.text()))))
    }

    /// The outputs that `formula` uses, directly or through named formulas.
    fn outputs_of(&mut self, formula: &Formula, node: Node) -> Result<Vec<String>, Error> {
        let whole = self.resolved(formula, node)?;
        self.steps += whole.steps();
        if self.steps > MAX_STEPS {
            return Err(
                node.error(format!("a study's formulas may take at most {MAX_STEPS} steps in all"))
            );
        }
        let names = whole.names().iter().map(|name| name.text().to_owned());
        Ok(names.filter(|name| !self.is_known(name)).collect())
    }

    /// Checks the named formulas, each at its own line.
    pub(super) fn check_formulas(&mut self) -> Result<(), Error> {
        let all: Vec<_> = self.formulas.values().cloned().collect();
        all.iter().try_for_each(|(formula, node)| self.outputs_of(formula, *node).map(drop))
    }

    /// The text of each named formula. With no evaluators listed, one that nothing uses must not
    /// need an output of its own, since that would never be asked for.
    pub(super) fn formulas(&self) -> Result<IndexMap<String, String>, Error> {
        let entry = |(name, (formula, node)): (&String, &(Formula, Node))| {
            let is_stray =
                |name: &str| !self.closed && !self.is_known(name) && !self.used.contains(name);
            match formula.names().iter().find(|name| is_stray(name.text())) {
                Some(stray) => {
                    let all =
                        self.used.iter().chain(self.variables.keys()).chain(self.formulas.keys());
                    let guess = nearest(stray.text(), all.map(String::as_str)).unwrap_or_default();
                    let cause = format!(
                        "`{}` is no variable or formula, and no output that an objective or a constraint uses; did you mean `{guess}`?",
                        excerpt(stray.text())
                    );
                    Err(fault(*node, stray.column(), &cause))
                }
                None => Ok((name.clone(), text_of(*node)?)),
            }
        };
        self.formulas.iter().map(entry).collect()
    }
}

/// A named formula may be a bare number.
fn text_of(node: Node) -> Result<String, Error> {
    node.value()
        .map(|value| value.to_string())
        .ok_or_else(|| node.must_be("a formula in quotes, or a number"))
}
