//! A formula as a flat list of steps, so that neither evaluating nor dropping one recurses.

use crate::error::Error;
use crate::summary::Summary;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Unary {
    Negate,
    Exp,
    Log,
    Sqrt,
    Abs,
    Sin,
    Cos,
    Tan,
    Floor,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Binary {
    Add,
    Subtract,
    Multiply,
    Divide,
    Power,
    Min,
    Max,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Step {
    Number(f64),
    Pi,
    /// The value of the name with this index.
    Name(usize),
    Unary(Unary),
    Binary(Binary),
    /// The quoted label with this index, and its place among its variable's once that is known.
    Label(usize, Option<usize>),
    /// These give 1 if they hold, and 0 if not. Any operand but 0 counts as true.
    Test(Test),
    Not,
    And,
    Or,
    If,
    /// The size of its second operand, above 0 if the first is true and clearly below 0 if not.
    Margin,
    /// A statistic of its operand, whose text has this index.
    Statistic(Summary, usize),
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Test {
    Less,
    AtMost,
    Greater,
    AtLeast,
    Equal,
    Unequal,
}

/// Two numbers this near, beside their size, are equal. A grid's 0.3 may really be 0.30000000000000004.
const ROUNDING: f64 = 1e-13;
/// A margin drops by this where its condition fails, so that no tolerance can take it for met.
const DROP: f64 = 1e-4;

impl Test {
    fn holds(self, a: f64, b: f64) -> bool {
        let is_equal = (a - b).abs() <= ROUNDING * a.abs().max(b.abs());
        match self {
            Self::Less => a < b && !is_equal,
            Self::AtMost => a < b || is_equal,
            Self::Greater => a > b && !is_equal,
            Self::AtLeast => a > b || is_equal,
            Self::Equal => is_equal,
            Self::Unequal => !is_equal,
        }
    }
}

impl Step {
    fn arity(self) -> usize {
        match self {
            Self::Number(_) | Self::Pi | Self::Name(_) | Self::Label(..) => 0,
            Self::Unary(_) | Self::Not | Self::Statistic(..) => 1,
            Self::Binary(_) | Self::Test(_) | Self::And | Self::Or | Self::Margin => 2,
            Self::If => 3,
        }
    }

    pub(crate) fn is_logical(self) -> bool {
        matches!(self, Self::Test(_) | Self::Not | Self::And | Self::Or)
    }
}

impl Unary {
    fn apply(self, a: f64) -> f64 {
        match self {
            Self::Negate => -a,
            Self::Exp => a.exp(),
            Self::Log => a.ln(),
            Self::Sqrt => a.sqrt(),
            Self::Abs => a.abs(),
            Self::Sin => a.sin(),
            Self::Cos => a.cos(),
            Self::Tan => a.tan(),
            Self::Floor => a.floor(),
        }
    }

    fn slope(self, a: f64, value: f64) -> f64 {
        match self {
            Self::Negate => -1.0,
            Self::Exp => value,
            Self::Log => a.recip(),
            Self::Sqrt => 0.5 / value,
            Self::Abs => a.signum(),
            Self::Sin => a.cos(),
            Self::Cos => -a.sin(),
            Self::Tan => 1.0 + value * value,
            Self::Floor => 0.0,
        }
    }
}

/// Squares are by far the commonest powers, and `powf` is slow.
fn power(a: f64, b: f64) -> f64 {
    match b {
        1.0 => a,
        2.0 => a * a,
        _ => a.powf(b),
    }
}

impl Binary {
    fn apply(self, a: f64, b: f64) -> f64 {
        match self {
            Self::Add => a + b,
            Self::Subtract => a - b,
            Self::Multiply => a * b,
            Self::Divide => a / b,
            Self::Power => power(a, b),
            Self::Min => a.min(b),
            Self::Max => a.max(b),
        }
    }

    fn slopes(self, a: f64, b: f64, value: f64) -> [f64; 2] {
        match self {
            Self::Add => [1.0, 1.0],
            Self::Subtract => [1.0, -1.0],
            Self::Multiply => [b, a],
            Self::Divide => [b.recip(), -value / b],
            Self::Power if b == 0.0 && a == 0.0 => [0.0, 0.0],
            Self::Power => [b * power(a, b - 1.0), if a > 0.0 { value * a.ln() } else { 0.0 }],
            Self::Min | Self::Max => [f64::from(value == a), f64::from(value != a)],
        }
    }
}

/// A step, and where the results that it works on stand among the earlier ones.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Node {
    pub step: Step,
    pub operands: [usize; 3],
    pub column: usize,
}

impl Node {
    pub(crate) fn used(&self) -> &[usize] {
        &self.operands[..self.step.arity()]
    }
}

/// Links steps in postfix order, each with its column, to their operands.
pub(crate) fn linked(steps: Vec<(Step, usize)>) -> Vec<Node> {
    let mut waiting = Vec::new();
    let link = |(index, (step, column)): (usize, (Step, usize))| {
        let mut operands = [0; 3];
        operands[..step.arity()].iter_mut().rev().for_each(|own| *own = waiting.pop().unwrap_or(0));
        waiting.push(index);
        Node { step, operands, column }
    };
    steps.into_iter().enumerate().map(link).collect()
}

/// Lends `work` that many zeros. Most formulas are short, and allocating would cost more than they do.
pub(crate) fn with_zeros<T>(count: usize, work: impl FnOnce(&mut [f64]) -> T) -> T {
    match count {
        0..=32 => work(&mut [0.0; 32][..count]),
        33..=256 => work(&mut [0.0; 256][..count]),
        _ => work(&mut vec![0.0; count]),
    }
}

/// Writes each node's result, and gives the last.
///
/// A result that is not finite spoils all that use it, even `min`, which would pass over a NaN. Only a
/// branch that is not taken may be spoilt.
pub(crate) fn run(nodes: &[Node], values: &[f64], results: &mut [f64]) -> Result<f64, Error> {
    let mut result = 0.0;
    for (index, &Node { step, operands, column }) in nodes.iter().enumerate() {
        let (a, b) = (results[operands[0]], results[operands[1]]);
        result = match step {
            Step::Number(number) => number,
            Step::Pi => std::f64::consts::PI,
            Step::Name(name) => {
                *values.get(name).ok_or_else(|| Error::at(column, "this name has no value"))?
            }
            Step::Label(_, place) => {
                place.ok_or_else(|| Error::at(column, "this label belongs to no variable"))? as f64
            }
            Step::Statistic(..) => {
                return Err(Error::at(column, "a statistic has no value at one point"));
            }
            Step::Margin if !a.is_finite() => -1.0,
            Step::Margin if a == 0.0 => -b.abs() - DROP,
            Step::Margin => b.abs(),
            _ if !a.is_finite() => f64::NAN,
            Step::Unary(function) => function.apply(a),
            Step::Not => f64::from(a == 0.0),
            Step::If => results[operands[if a == 0.0 { 2 } else { 1 }]],
            Step::And | Step::Or if (a == 0.0) == (step == Step::And) => f64::from(a != 0.0),
            _ if !b.is_finite() => f64::NAN,
            Step::Binary(operator) => operator.apply(a, b),
            Step::Test(test) => f64::from(test.holds(a, b)),
            Step::And | Step::Or => f64::from(b != 0.0),
        };
        results[index] = result;
    }
    if result.is_finite() { Ok(result) } else { Err(fault(nodes, results)) }
}

/// The first step to go wrong, among those that the last result rests on.
fn fault(nodes: &[Node], results: &[f64]) -> Error {
    let mut index = nodes.len() - 1;
    loop {
        let Node { step, operands, column } = nodes[index];
        let ([a, b, _], result) = (operands.map(|own| results[own]), results[index]);
        let is_taken = |place: &usize| step != Step::If || *place != 1 || a != 0.0;
        let mut used = (0..step.arity()).filter(is_taken).map(|place| operands[place]);
        if let Some(spoilt) = used.find(|own| !results[*own].is_finite()) {
            index = spoilt;
            continue;
        }
        let cause = match step {
            Step::Unary(_) => format!("given {a:?}, this comes to {result}"),
            Step::Binary(_) => format!("given {a:?} and {b:?}, this comes to {result}"),
            _ => format!("this is {result}"),
        };
        return Error::at(column, cause);
    }
}

/// Writes the slope of the last result along each name, by the chain rule from the end backwards.
pub(crate) fn differentiate(nodes: &[Node], results: &[f64], gradient: &mut [f64]) {
    gradient.fill(0.0);
    with_zeros(nodes.len(), |effects| {
        effects[nodes.len() - 1] = 1.0;
        for (index, &Node { step, operands: [a, b, c], .. }) in nodes.iter().enumerate().rev() {
            let (effect, value) = (effects[index], results[index]);
            // A slope of 0 beats an infinite one, as at the tip of `sqrt(x^2 + y^2)`.
            let passed = |slope: f64| if slope == 0.0 { 0.0 } else { effect * slope };
            match step {
                _ if effect == 0.0 => {}
                Step::Name(name) => gradient.get_mut(name).into_iter().for_each(|s| *s += effect),
                Step::Unary(function) => effects[a] += passed(function.slope(results[a], value)),
                Step::Binary(operator) => {
                    let slopes = operator.slopes(results[a], results[b], value);
                    effects[a] += passed(slopes[0]);
                    effects[b] += passed(slopes[1]);
                }
                Step::If => effects[if results[a] == 0.0 { c } else { b }] += effect,
                Step::Margin if results[a].is_finite() => {
                    let side = if results[a] == 0.0 { -1.0 } else { 1.0 };
                    effects[b] +=
                        effect * if results[b] == 0.0 { 1.0 } else { side * results[b].signum() };
                }
                _ => {}
            }
        }
    });
}
