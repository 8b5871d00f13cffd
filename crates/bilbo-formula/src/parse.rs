//! From tokens to steps, by recursive descent.
//!
//! It is written here because `exmex`, the nearest crate, reads `-x^2` as `(-x)^2`, groups powers
//! from the left, and gives no position with its errors.

use std::collections::HashMap;

use crate::error::{Error, excerpt};
use crate::program::{Binary, Step, Test, Unary};
use crate::summary::Summary;
use crate::token::{Kind, Relation, Token, Tokens};
use crate::{MAX_BYTES, MAX_DEPTH};

const FUNCTIONS: [(&str, Step); 11] = [
    ("exp", Step::Unary(Unary::Exp)),
    ("log", Step::Unary(Unary::Log)),
    ("sqrt", Step::Unary(Unary::Sqrt)),
    ("abs", Step::Unary(Unary::Abs)),
    ("sin", Step::Unary(Unary::Sin)),
    ("cos", Step::Unary(Unary::Cos)),
    ("tan", Step::Unary(Unary::Tan)),
    ("floor", Step::Unary(Unary::Floor)),
    ("min", Step::Binary(Binary::Min)),
    ("max", Step::Binary(Binary::Max)),
    ("if", Step::If),
];

const STATISTICS: [(&str, Summary); 5] = [
    ("expected", Summary::Expected),
    ("std", Summary::Std),
    ("quantile", Summary::Quantile(0.0)),
    ("cvar", Summary::Cvar(0.0)),
    ("probability", Summary::Probability),
];
/// Each keeps its text, so their number is limited.
const MAX_STATISTICS: usize = 64;

pub(crate) struct Parser<'a> {
    text: &'a str,
    tokens: Tokens<'a>,
    ahead: Token<'a>,
    depth: usize,
    indices: HashMap<&'a str, usize>,
    /// Each name with the column of its first use, in that order.
    pub names: Vec<(&'a str, usize)>,
    pub labels: Vec<&'a str>,
    pub calls: Vec<[String; 2]>,
    pub steps: Vec<(Step, usize)>,
}

impl<'a> Parser<'a> {
    pub(crate) fn new(text: &'a str) -> Result<Self, Error> {
        if text.len() > MAX_BYTES {
            return Err(Error::at(1, format!("a formula may hold at most {MAX_BYTES} bytes")));
        }
        let mut tokens = Tokens::new(text);
        let (ahead, indices) = (tokens.next()?, HashMap::new());
        Ok(Self {
            text,
            calls: Vec::new(),
            tokens,
            ahead,
            depth: 0,
            indices,
            names: Vec::new(),
            labels: Vec::new(),
            steps: Vec::new(),
        })
    }

    pub(crate) fn formula(&mut self) -> Result<(), Error> {
        self.sum()?;
        self.expect(Kind::End, "an operator")
    }

    /// Reads two sides, as the left one less the right.
    pub(crate) fn comparison(&mut self) -> Result<Relation, Error> {
        self.sum()?;
        let relation = match self.ahead.kind {
            Kind::Test(Test::AtMost) => Relation::AtMost,
            Kind::Test(Test::AtLeast) => Relation::AtLeast,
            Kind::Test(Test::Equal) => Relation::Equal,
            Kind::Test(Test::Less | Test::Greater) => {
                let cause = format!("`{0}` cannot bound an output; write `{0}=`", self.ahead.text);
                return Err(Error::at(self.ahead.column, cause));
            }
            _ => return Err(self.unexpected("`<=`, `>=` or `==`")),
        };
        let column = self.advance()?.column;
        self.sum()?;
        self.refuse_range()?;
        self.steps.push((Step::Binary(Binary::Subtract), column));
        self.expect(Kind::End, "an operator").map(|()| relation)
    }

    pub(crate) fn whole_condition(&mut self) -> Result<(), Error> {
        self.condition()?;
        self.expect(Kind::End, "an operator")
    }

    fn refuse_range(&self) -> Result<(), Error> {
        match self.ahead.kind {
            Kind::Test(_) => Err(Error::at(self.ahead.column, "write a range as two comparisons")),
            _ => Ok(()),
        }
    }

    /// A condition, or plain arithmetic. `and` and `or` are operators only where no name could stand,
    /// so a variable may still be called so.
    fn condition(&mut self) -> Result<(), Error> {
        self.joined(("or", Step::Or), |parser| parser.joined(("and", Step::And), Self::negated))
    }

    fn joined(
        &mut self,
        (word, step): (&str, Step),
        operand: impl Fn(&mut Self) -> Result<(), Error>,
    ) -> Result<(), Error> {
        operand(self)?;
        while self.ahead.kind == Kind::Word(word) {
            let column = self.advance()?.column;
            operand(self)?;
            self.steps.push((step, column));
        }
        Ok(())
    }

    /// `not` is a name unless an operand follows it.
    fn negated(&mut self) -> Result<(), Error> {
        let mut columns = Vec::new();
        while self.ahead.kind == Kind::Word("not")
            && self
                .tokens
                .clone()
                .next()
                .is_ok_and(|next| next.kind.is_operand() || matches!(next.kind, Kind::Label(_)))
        {
            columns.push(self.advance()?.column);
        }
        self.test()?;
        self.steps.extend(columns.into_iter().rev().map(|column| (Step::Not, column)));
        Ok(())
    }

    fn test(&mut self) -> Result<(), Error> {
        let first = self.side()?;
        let Kind::Test(test) = self.ahead.kind else {
            return if first { Err(self.unexpected("`==` or `!=`")) } else { Ok(()) };
        };
        let column = self.advance()?.column;
        if (self.side()? || first) && !matches!(test, Test::Equal | Test::Unequal) {
            return Err(Error::at(
                column,
                "labels have no order, so only `==` and `!=` compare them",
            ));
        }
        self.steps.push((Step::Test(test), column));
        self.refuse_range()
    }

    /// One side of a test. Returns whether it is a quoted label.
    fn side(&mut self) -> Result<bool, Error> {
        let Kind::Label(label) = self.ahead.kind else { return self.sum().map(|()| false) };
        let column = self.advance()?.column;
        self.steps.push((Step::Label(self.labels.len(), None), column));
        self.labels.push(label);
        Ok(true)
    }

    fn advance(&mut self) -> Result<Token<'a>, Error> {
        Ok(std::mem::replace(&mut self.ahead, self.tokens.next()?))
    }

    fn unexpected(&self, wanted: &str) -> Error {
        let found = match self.ahead.kind {
            Kind::End => "the formula ends".into(),
            Kind::Comma => "there is a comma (a decimal takes a point)".into(),
            _ => format!("there is `{}`", excerpt(self.ahead.text)),
        };
        Error::at(self.ahead.column, format!("{wanted} belongs here, but {found}"))
    }

    fn expect(&mut self, kind: Kind, wanted: &str) -> Result<(), Error> {
        if self.ahead.kind == kind {
            self.advance().map(drop)
        } else {
            Err(self.unexpected(wanted))
        }
    }

    fn sum(&mut self) -> Result<(), Error> {
        let product =
            |parser: &mut Self| parser.chain([Binary::Multiply, Binary::Divide], Self::signed);
        self.chain([Binary::Add, Binary::Subtract], product)
    }

    /// Operands joined by either of two operators, from the left.
    fn chain(
        &mut self,
        operators: [Binary; 2],
        operand: impl Fn(&mut Self) -> Result<(), Error>,
    ) -> Result<(), Error> {
        operand(self)?;
        while let Kind::Operator(operator) = self.ahead.kind
            && operators.contains(&operator)
        {
            let column = self.advance()?.column;
            operand(self)?;
            self.steps.push((Step::Binary(operator), column));
        }
        Ok(())
    }

    /// A power with any signs before it. All nesting passes through here.
    fn signed(&mut self) -> Result<(), Error> {
        if self.depth > MAX_DEPTH {
            let cause = format!("a formula may be nested at most {MAX_DEPTH} deep");
            return Err(Error::at(self.ahead.column, cause));
        }
        self.depth += 1;
        if let Kind::Operator(sign @ (Binary::Add | Binary::Subtract)) = self.ahead.kind {
            let column = self.advance()?.column;
            self.signed()?;
            self.steps
                .extend((sign == Binary::Subtract).then_some((Step::Unary(Unary::Negate), column)));
        } else {
            self.atom()?;
            if self.ahead.kind == Kind::Operator(Binary::Power) {
                let column = self.advance()?.column;
                self.signed()?;
                self.steps.push((Step::Binary(Binary::Power), column));
            }
        }
        self.depth -= 1;
        Ok(())
    }

    fn atom(&mut self) -> Result<(), Error> {
        if !self.ahead.kind.is_operand() {
            return Err(self.unexpected("a number, a name or `(`"));
        }
        let Token { kind, column, .. } = self.advance()?;
        let step = match kind {
            Kind::Word(word) if self.ahead.kind == Kind::Open => return self.call(word, column),
            Kind::Word("pi") => Step::Pi,
            Kind::Number(number) => Step::Number(number),
            Kind::Word(name) | Kind::Quoted(name) => {
                Step::Name(*self.indices.entry(name).or_insert_with(|| {
                    self.names.push((name, column));
                    self.names.len() - 1
                }))
            }
            _ => {
                return self
                    .condition()
                    .and_then(|()| self.expect(Kind::Close, "an operator or `)`"));
            }
        };
        self.steps.push((step, column));
        Ok(())
    }

    fn statistic(&mut self, word: &str, mut summary: Summary, column: usize) -> Result<(), Error> {
        let start = self.advance()?.column + 1;
        self.condition()?;
        let end = self.ahead.column;
        if let Summary::Quantile(probability) | Summary::Cvar(probability) = &mut summary {
            let cause = format!(
                "`{word}` takes a value, and then a probability between 0 and 1, as in `{word}(cost, 0.9)`"
            );
            let is_listed = self.advance()?.kind == Kind::Comma;
            *probability = match (self.ahead.kind, is_listed) {
                (Kind::Number(number), true) if 0.0 < number && number < 1.0 => number,
                _ => return Err(Error::at(end, cause)),
            };
            self.advance()?;
        }
        if self.calls.len() == MAX_STATISTICS {
            return Err(Error::at(
                column,
                format!("a formula may have at most {MAX_STATISTICS} statistics"),
            ));
        }
        let between = |from: usize, to: usize| {
            String::from_iter(self.text.chars().take(to - 1).skip(from - 1)).trim().to_owned()
        };
        self.calls.push([between(column, self.ahead.column + 1), between(start, end)]);
        self.steps.push((Step::Statistic(summary, self.calls.len() - 1), column));
        self.expect(Kind::Close, "an operator or `)`")
    }

    fn call(&mut self, word: &str, column: usize) -> Result<(), Error> {
        if let Some((_, summary)) = STATISTICS.iter().find(|(name, _)| *name == word) {
            return self.statistic(word, *summary, column);
        }
        let Some(&(_, step)) = FUNCTIONS.iter().find(|(name, _)| *name == word) else {
            let (word, all) = (excerpt(word), FUNCTIONS.map(|(name, _)| name).join(" "));
            let cause =
                format!("`{word}` is not one of the functions ({all}); to multiply, write `*`");
            return Err(Error::at(column, cause));
        };
        let (mut arguments, mut doubtful) = (0, None);
        while arguments == 0 || self.ahead.kind == Kind::Comma {
            let is_after_number =
                arguments > 0 && matches!(self.steps.last(), Some((Step::Number(_), _)));
            let (comma, next) = (self.advance()?, self.ahead);
            let digits = next.text.split('.').next().unwrap_or_default();
            let is_joined = matches!(next.kind, Kind::Number(_)) && next.column == comma.column + 1;
            if is_joined && digits.len() == 3 && comma.kind == Kind::Comma {
                // Nobody writes a number as `000`, or takes the least of a formula and two numbers.
                let is_padded = digits.starts_with('0');
                doubtful = doubtful
                    .or((is_padded || is_after_number).then_some((comma.column, is_padded)));
            }
            self.condition()?;
            arguments += 1;
        }
        if let Some((column, _)) =
            doubtful.filter(|(_, is_padded)| *is_padded || (arguments > 2 && step != Step::If))
        {
            let cause = "this comma separates two arguments; write a number with no comma in it, or put a space after the comma";
            return Err(Error::at(column, cause));
        }
        self.expect(Kind::Close, "an operator or `)`")?;
        let uses = match (step, arguments) {
            (Step::Unary(_), 1) | (Step::If, 3) => 1,
            (Step::If, _) => {
                return Err(Error::at(
                    column,
                    "`if` takes a condition, the value if it holds, and the value if not",
                ));
            }
            (Step::Unary(_), _) => {
                return Err(Error::at(column, format!("`{word}` takes one argument")));
            }
            (_, 1) => {
                return Err(Error::at(column, format!("`{word}` takes two arguments or more")));
            }
            _ => arguments - 1,
        };
        self.steps.extend(std::iter::repeat_n((step, column), uses));
        Ok(())
    }
}
