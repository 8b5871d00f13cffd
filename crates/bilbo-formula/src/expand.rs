//! Formulas that use other formulas by name.

use std::collections::HashMap;

use crate::error::{Error, excerpt};
use crate::formula::{Formula, Name};
use crate::program::{Node, Step};
use crate::{MAX_DEPTH, MAX_STEPS};

struct Expansion<'a, D> {
    definition: D,
    whole: Formula,
    /// The node that holds each name met so far, so that nothing is worked out twice.
    done: HashMap<&'a str, usize>,
    /// The named formulas being expanded, outermost first.
    open: Vec<&'a str>,
}

impl Formula {
    /// This formula, with each name that has a `definition` replaced by it, at any depth. A fault
    /// within a definition is placed at the column of the name that led there.
    pub fn expanded<'a>(
        &'a self,
        definition: impl Fn(&str) -> Option<&'a Formula>,
    ) -> Result<Self, Error> {
        let whole =
            Self { names: Vec::new(), labels: Vec::new(), calls: Vec::new(), nodes: Vec::new() };
        let mut expansion = Expansion { definition, whole, done: HashMap::new(), open: Vec::new() };
        expansion.append(self, None)?;
        Ok(expansion.whole)
    }
}

impl<'a, D: Fn(&str) -> Option<&'a Formula>> Expansion<'a, D> {
    /// Appends `formula`, and says which node holds its value.
    fn append(&mut self, formula: &'a Formula, outer: Option<usize>) -> Result<usize, Error> {
        let mut places: Vec<usize> = Vec::with_capacity(formula.nodes.len());
        for node in &formula.nodes {
            let column = outer.unwrap_or(node.column);
            places.push(match node.step {
                Step::Name(index) => self.resolve(&formula.names[index].text, column)?,
                Step::Label(index, place) => {
                    self.whole.labels.push(formula.labels[index].clone());
                    let step = Step::Label(self.whole.labels.len() - 1, place);
                    self.push(Node { step, operands: [0; 3], column })?
                }
                mut step => {
                    if let Step::Statistic(_, place) = &mut step {
                        self.whole.calls.push(formula.calls[*place].clone());
                        *place = self.whole.calls.len() - 1;
                    }
                    let operands = node.operands.map(|own| places.get(own).copied().unwrap_or(0));
                    self.push(Node { step, operands, column })?
                }
            });
        }
        Ok(places.last().copied().unwrap_or(0))
    }

    fn push(&mut self, node: Node) -> Result<usize, Error> {
        if self.whole.nodes.len() == MAX_STEPS {
            let cause = format!("a formula and those it uses may take at most {MAX_STEPS} steps");
            return Err(Error::at(node.column, cause));
        }
        self.whole.nodes.push(node);
        Ok(self.whole.nodes.len() - 1)
    }

    fn resolve(&mut self, name: &'a str, column: usize) -> Result<usize, Error> {
        if let Some(&place) = self.done.get(name) {
            return Ok(place);
        }
        if let Some(start) = self.open.iter().position(|open| *open == name) {
            let circle = self.open[start..].iter().chain([&name]);
            let circle: Vec<_> = circle.map(|name| format!("`{}`", excerpt(name))).collect();
            return Err(Error::at(column, format!("this is a cycle: {}", circle.join(" uses "))));
        }
        let place = match (self.definition)(name) {
            Some(_) if self.open.len() == MAX_DEPTH => {
                let cause = format!("named formulas may be nested at most {MAX_DEPTH} deep");
                return Err(Error::at(column, cause));
            }
            Some(formula) => {
                self.open.push(name);
                let place = self.append(formula, Some(column))?;
                self.open.pop();
                place
            }
            None => {
                let step = Step::Name(self.whole.names.len());
                self.whole.names.push(Name { text: name.to_owned(), column });
                self.push(Node { step, operands: [0; 3], column })?
            }
        };
        self.done.insert(name, place);
        Ok(place)
    }
}
