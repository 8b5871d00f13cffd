//! Conditions: which names they rest on, the labels in them, and how nearly one holds.

use crate::error::{Error, excerpt};
use crate::formula::{Formula, Name};
use crate::program::{Binary, Node, Step, Test, Unary, run};

/// The margin of a test of labels that fails. It lies below that of any test of numbers, so that
/// a search follows those.
const FAR: f64 = -2.0;

impl Formula {
    /// Whether its value says if something holds: 1 if so, and 0 if not.
    pub fn is_condition(&self) -> bool {
        self.nodes.last().is_some_and(|node| node.step.is_logical())
    }

    /// The names that any condition in it rests on.
    pub fn names_in_conditions(&self) -> Vec<&Name> {
        let mut is_tested = vec![false; self.nodes.len()];
        for (index, node) in self.nodes.iter().enumerate().rev() {
            for (place, &operand) in node.used().iter().enumerate() {
                is_tested[operand] |= is_tested[index]
                    || node.step.is_logical()
                    || (node.step == Step::If && place == 0);
            }
        }
        let name = |(node, is_tested): (&Node, bool)| match node.step {
            Step::Name(name) if is_tested => Some(&self.names[name]),
            _ => None,
        };
        self.nodes.iter().zip(is_tested).filter_map(name).collect()
    }

    /// Says which names are labels, and what each can be. The value of such a name is then the index
    /// of its label. A formula with a quoted label in it has no value until this is done.
    pub fn with_labels<'a>(
        mut self,
        labels_of: impl Fn(&str) -> Option<&'a [String]>,
    ) -> Result<Self, Error> {
        let labelled = |formula: &Self, index: usize| match formula.nodes[index].step {
            Step::Name(name) => Some(&formula.names[name])
                .and_then(|own| Some((own.clone(), labels_of(&own.text)?))),
            _ => None,
        };
        let in_arithmetic = |name: Name| {
            let cause = format!(
                "`{0}` is a label, and cannot be used in arithmetic; write `{0} == \"…\"`",
                excerpt(&name.text)
            );
            Err(Error::at(name.column, cause))
        };
        for index in 0..self.nodes.len() {
            let node = self.nodes[index];
            let [a, b, _] = node.operands;
            let compares = matches!(node.step, Step::Test(Test::Equal | Test::Unequal));
            for (own, other) in [(a, b), (b, a)].into_iter().filter(|_| compares) {
                let Step::Label(text, _) = self.nodes[own].step else { continue };
                let (label, column) = (excerpt(&self.labels[text]), self.nodes[own].column);
                let Some((name, labels)) = labelled(&self, other) else {
                    return Err(Error::at(
                        column,
                        format!("\"{label}\" can be compared only with a variable of labels"),
                    ));
                };
                let place = labels
                    .iter()
                    .position(|known| *known == self.labels[text])
                    .ok_or_else(|| {
                        Error::at(
                            column,
                            format!(
                                "\"{label}\" is not one of the labels of `{}` ({})",
                                excerpt(&name.text),
                                excerpt(&labels.join(", "))
                            ),
                        )
                    })?;
                self.nodes[own].step = Step::Label(text, Some(place));
            }
            let is_quoted = |own: usize| matches!(self.nodes[own].step, Step::Label(..));
            let [first, second] = [a, b].map(|own| labelled(&self, own).map(|(_, labels)| labels));
            if !(compares && (is_quoted(a) || is_quoted(b) || first == second))
                && let Some((name, _)) = node.used().iter().find_map(|own| labelled(&self, *own))
            {
                return in_arithmetic(name);
            }
        }
        labelled(&self, self.nodes.len() - 1).map_or(Ok(self), |(name, _)| in_arithmetic(name))
    }

    /// For a condition, a formula that is 0 or more just where it holds, and that falls with the distance
    /// from there. `samples` are typical values of the names, which set the unit of each comparison. Where they are
    /// NaN, the margin is the plain difference.
    ///
    /// This is the robustness of Donzé and Maler (FORMATS 2010): `and` is a minimum, and `or` a maximum.
    #[must_use]
    pub fn margin(&self, samples: &[Vec<f64>]) -> Self {
        let results = Vec::from_iter(samples.iter().map(|values| {
            let mut results = vec![0.0; self.nodes.len()];
            let _ = run(&self.nodes, values, &mut results);
            results
        }));
        let mut whole = self.clone();
        // For each node, its own margin and that of its opposite.
        let mut margins: Vec<Option<[usize; 2]>> = Vec::new();
        for (index, node) in self.nodes.iter().enumerate() {
            let [a, b, _] = node.operands;
            let mut push = |step, first, second| {
                whole.nodes.push(Node { step, operands: [first, second, 0], column: node.column });
                whole.nodes.len() - 1
            };
            let mut of = |own: usize| margins[own].unwrap_or_else(|| flat(own, &mut push));
            margins.push(match node.step {
                Step::Not => Some(of(a)).map(|[holds, fails]| [fails, holds]),
                Step::And | Step::Or => {
                    let ([a, not_a], [b, not_b]) = (of(a), of(b));
                    let [own, dual] = if node.step == Step::And {
                        [Binary::Min, Binary::Max]
                    } else {
                        [Binary::Max, Binary::Min]
                    };
                    Some([push(Step::Binary(own), a, b), push(Step::Binary(dual), not_a, not_b)])
                }
                Step::Test(_)
                    if [a, b]
                        .iter()
                        .any(|own| matches!(self.nodes[*own].step, Step::Label(..))) =>
                {
                    None
                }
                Step::Test(test) => {
                    let gaps = results
                        .iter()
                        .map(|own| (own[a] - own[b]).abs())
                        .filter(|gap| gap.is_finite());
                    let unit = Some(gaps.fold(0.0, f64::max))
                        .filter(|unit| unit.is_normal())
                        .unwrap_or(1.0);
                    let sign = if matches!(test, Test::Less | Test::AtMost) { -1.0 } else { 1.0 };
                    let (gap, unit) = (
                        push(Step::Binary(Binary::Subtract), a, b),
                        push(Step::Number(sign * unit), 0, 0),
                    );
                    let mut lead = push(Step::Binary(Binary::Divide), gap, unit);
                    if matches!(test, Test::Equal | Test::Unequal) {
                        lead = push(Step::Unary(Unary::Abs), lead, 0);
                    }
                    let lag = push(Step::Unary(Unary::Negate), lead, 0);
                    let ([own, opposite], not) = (
                        if test == Test::Equal { [lag, lead] } else { [lead, lag] },
                        push(Step::Not, index, 0),
                    );
                    // With no unit, any drop could dwarf the values.
                    let has_unit = results.is_empty()
                        || results.iter().any(|own| (own[a] - own[b]).is_finite());
                    Some(if has_unit {
                        [push(Step::Margin, index, own), push(Step::Margin, not, opposite)]
                    } else {
                        [own, opposite]
                    })
                }
                _ => None,
            });
            if index + 1 == self.nodes.len() {
                let [holds, _] = margins[index].unwrap_or_else(|| flat(index, &mut push));
                push(Step::Binary(Binary::Min), holds, holds);
            }
        }
        whole
    }
}

/// The margins of a truth value that has no distance to go by.
fn flat(truth: usize, push: &mut impl FnMut(Step, usize, usize) -> usize) -> [usize; 2] {
    let (not, size) = (push(Step::Not, truth, 0), push(Step::Number(FAR), 0, 0));
    [truth, not].map(|own| push(Step::Margin, own, size))
}
