use crate::error::Error;
use crate::parse::Parser;
use crate::program::{Node, Step, differentiate, linked, run, with_zeros};
use crate::token::Relation;

/// Arithmetic on numbers and names.
#[derive(Debug, Clone, PartialEq)]
pub struct Formula {
    pub(crate) names: Vec<Name>,
    pub(crate) labels: Vec<String>,
    /// The text of each statistic, and of its argument.
    pub(crate) calls: Vec<[String; 2]>,
    pub(crate) nodes: Vec<Node>,
}

/// A name that a [`Formula`] uses.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Name {
    pub(crate) text: String,
    pub(crate) column: usize,
}

/// Two formulas joined by a [`Relation`].
#[derive(Debug, Clone, PartialEq)]
pub struct Comparison {
    difference: Formula,
    relation: Relation,
}

impl Formula {
    /// Reads a formula.
    pub fn parse(text: &str) -> Result<Self, Error> {
        let mut parser = Parser::new(text)?;
        parser.formula().map(|()| Self::of(parser))
    }

    /// Reads a condition, such as `not (a > 1 and kind == "wet")`. Its value is 1 where it holds, and
    /// 0 elsewhere. Plain arithmetic is read too.
    pub fn parse_condition(text: &str) -> Result<Self, Error> {
        let mut parser = Parser::new(text)?;
        parser.whole_condition().map(|()| Self::of(parser))
    }

    fn of(parser: Parser) -> Self {
        let name = |(text, column): (&str, usize)| Name { text: text.to_owned(), column };
        let labels = parser.labels.into_iter().map(str::to_owned).collect();
        Self {
            names: parser.names.into_iter().map(name).collect(),
            labels,
            calls: parser.calls,
            nodes: linked(parser.steps),
        }
    }

    /// The same formula, where `pi` is a name like any other.
    #[must_use]
    pub fn with_pi_as_name(mut self) -> Self {
        for node in self.nodes.iter_mut().filter(|node| node.step == Step::Pi) {
            let index = self.names.iter().position(|name| name.text == "pi").unwrap_or_else(|| {
                self.names.push(Name { text: "pi".into(), column: node.column });
                self.names.len() - 1
            });
            node.step = Step::Name(index);
        }
        self
    }

    /// The names that it uses, each once, in the order of their first use.
    pub fn names(&self) -> &[Name] {
        &self.names
    }

    /// Its value, given one for each of its [names](Self::names). It is an error if any part that it
    /// rests on is not finite, such as the logarithm of 0.
    pub fn value(&self, values: &[f64]) -> Result<f64, Error> {
        with_zeros(self.nodes.len(), |results| run(&self.nodes, values, results))
    }

    /// Its [value](Self::value). It also writes the slope along each name: that of one side at a
    /// kink, and not finite where the graph is vertical.
    pub fn value_and_gradient(&self, values: &[f64], gradient: &mut [f64]) -> Result<f64, Error> {
        with_zeros(self.nodes.len(), |results| {
            let value = run(&self.nodes, values, results)?;
            differentiate(&self.nodes, results, gradient);
            Ok(value)
        })
    }

    /// The numbers, names and operations that one evaluation goes through.
    pub fn steps(&self) -> usize {
        self.nodes.len()
    }
}

impl Name {
    /// The name, without any backticks.
    pub fn text(&self) -> &str {
        &self.text
    }

    /// Where it is first used, in characters from 1.
    pub fn column(&self) -> usize {
        self.column
    }
}

impl Comparison {
    /// Reads a comparison.
    pub fn parse(text: &str) -> Result<Self, Error> {
        let mut parser = Parser::new(text)?;
        parser.comparison().map(|relation| Self { difference: Formula::of(parser), relation })
    }

    /// The left side less the right.
    pub fn difference(&self) -> &Formula {
        &self.difference
    }

    /// How the difference must stand to 0.
    pub fn relation(&self) -> Relation {
        self.relation
    }
}
