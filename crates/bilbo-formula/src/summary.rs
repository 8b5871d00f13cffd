//! Statistics in a formula, such as `expected(cost)`. They have no value at one point, so a caller takes them out
//! and works them out itself.

use crate::error::Error;
use crate::formula::{Formula, Name};
use crate::program::{Node, Step};

/// How a statistic sums up its argument.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Summary {
    /// `expected(y)`
    Expected,
    /// `std(y)`
    Std,
    /// `quantile(y, p)`
    Quantile(f64),
    /// `cvar(y, p)`
    Cvar(f64),
    /// `probability(condition)`
    Probability,
}

/// One statistic in a [`Formula`].
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Statistic {
    /// The name that stands for it. No formula can be written with such a name.
    pub name: Name,
    /// What is taken of the argument.
    pub summary: Summary,
    /// What it is taken of.
    pub argument: Formula,
    /// As it was written, such as `cvar(cost, 0.9)`.
    pub text: String,
    /// The same for the argument alone.
    pub argument_text: String,
}

impl Formula {
    /// The formula that is just this `name`.
    pub fn of_name(name: &Name) -> Self {
        let nodes = vec![Node { step: Step::Name(0), operands: [0; 3], column: name.column }];
        Self { names: vec![name.clone()], labels: Vec::new(), calls: Vec::new(), nodes }
    }

    /// Whether it has a statistic in it.
    pub fn has_statistics(&self) -> bool {
        self.nodes.iter().any(|node| matches!(node.step, Step::Statistic(..)))
    }

    /// This formula with a name in place of each statistic, and those statistics. One inside another is an error.
    pub fn without_statistics(&self) -> Result<(Self, Vec<Statistic>), Error> {
        let (mut outer, mut statistics) = (self.clone(), Vec::new());
        for (node, own) in self.nodes.iter().zip(&mut outer.nodes) {
            let Step::Statistic(summary, place) = node.step else { continue };
            let (argument, [text, argument_text]) =
                (self.part(node.operands[0]), self.calls[place].clone());
            if argument.has_statistics() {
                return Err(Error::at(node.column, "a statistic cannot be taken of another"));
            }
            let name = Name { text: format!("`{}", statistics.len()), column: node.column };
            own.step = Step::Name(outer.names.len());
            outer.names.push(name.clone());
            statistics.push(Statistic { name, summary, argument, text, argument_text });
        }
        Ok((
            if statistics.is_empty() { outer } else { outer.part(self.nodes.len() - 1) },
            statistics,
        ))
    }

    /// The formula whose value is that of the node `last`.
    fn part(&self, last: usize) -> Self {
        let mut is_needed = vec![false; last + 1];
        is_needed[last] = true;
        for index in (0..=last).rev() {
            let is_used = is_needed[index];
            self.nodes[index].used().iter().for_each(|operand| is_needed[*operand] |= is_used);
        }
        let (mut part, mut places) =
            (Self { names: Vec::new(), nodes: Vec::new(), ..self.clone() }, Vec::new());
        for (node, is_needed) in self.nodes.iter().zip(is_needed) {
            let mut own = Node {
                operands: node.operands.map(|own| places.get(own).copied().unwrap_or(0)),
                ..*node
            };
            if let (Step::Name(name), true) = (&mut own.step, is_needed) {
                let known = part.names.iter().position(|own| *own == self.names[*name]);
                part.names.extend(known.is_none().then(|| self.names[*name].clone()));
                *name = known.unwrap_or(part.names.len() - 1);
            }
            places.push(part.nodes.len().min(if is_needed { usize::MAX } else { 0 }));
            part.nodes.extend(is_needed.then_some(own));
        }
        part
    }
}
