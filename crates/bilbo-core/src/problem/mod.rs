//! What a strategy may know of a problem, and the trait that evaluates one.

use serde::{Deserialize, Serialize};

use crate::error::{Error, at_most, require};
use crate::space::Space;
use crate::strategy::Query;

/// The most constraints at the two levels together.
pub const MAX_CONSTRAINTS: usize = 256;

/// One black-box function. Objectives are maximised, and a constraint holds at ≥ 0.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Function {
    /// The leader's objective F.
    Upper,
    /// The follower's objective f.
    Lower,
    /// One of the leader's constraints, numbered from 0.
    UpperConstraint(usize),
    /// One of the follower's constraints, numbered from 0.
    LowerConstraint(usize),
}

impl Function {
    /// Whether this is a constraint.
    pub fn is_constraint(self) -> bool {
        matches!(self, Self::UpperConstraint(_) | Self::LowerConstraint(_))
    }

    /// Whether this belongs to the follower's problem.
    pub fn is_lower_level(self) -> bool {
        matches!(self, Self::Lower | Self::LowerConstraint(_))
    }
}

/// Names an evaluator: something that, run once at a point, yields one or more functions.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct EvaluatorId(pub usize);

/// What is known of one function's values beforehand.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(crate) struct Units {
    pub noise: Option<f64>,
    pub scale: Option<f64>,
}

/// How a function follows from the output that it uses: `sign` × output + `offset`.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Link {
    /// Outputs are numbered in the order of the functions that they equal.
    pub output: usize,
    pub sign: f64,
    offset: f64,
}

impl Link {
    pub(crate) fn same_as(output: usize) -> Self {
        Self { output, sign: 1.0, offset: 0.0 }
    }

    pub(crate) fn function(&self, output: f64) -> f64 {
        self.sign * output + self.offset
    }

    pub(crate) fn output(&self, function: f64) -> f64 {
        (self.sign * (function - self.offset)).clamp(f64::MIN, f64::MAX)
    }
}

/// The shape of a problem: its space, its functions and how they are evaluated.
#[derive(Debug, Clone, PartialEq)]
pub struct Description {
    space: Space,
    functions: Vec<Function>,
    units: Vec<Units>,
    /// For each function that repeats an earlier one: that one's index, a sign and an offset.
    repeats: Vec<Option<(usize, f64, f64)>>,
    groups: Vec<Vec<Function>>,
    costs: Vec<f64>,
    epsilon: f64,
}

impl Description {
    /// A problem with this many constraints, in which each function has its own evaluator.
    pub fn new(
        space: Space,
        upper_constraints: usize,
        lower_constraints: usize,
    ) -> Result<Self, Error> {
        let constraints = upper_constraints.saturating_add(lower_constraints);
        at_most("constraints", constraints as u64, MAX_CONSTRAINTS as u64)?;
        let mut functions = vec![Function::Upper, Function::Lower];
        functions.extend((0..upper_constraints).map(Function::UpperConstraint));
        functions.extend((0..lower_constraints).map(Function::LowerConstraint));
        Ok(Self {
            space,
            units: vec![Units::default(); functions.len()],
            repeats: vec![None; functions.len()],
            groups: functions.iter().map(|&function| vec![function]).collect(),
            costs: vec![1.0; functions.len()],
            functions,
            epsilon: 0.0,
        })
    }

    /// Groups the functions into evaluators, each with its relative cost. Every function must
    /// appear exactly once. One group of all is the coupled setting.
    pub fn with_evaluators(self, evaluators: Vec<(Vec<Function>, f64)>) -> Result<Self, Error> {
        let (groups, costs): (Vec<Vec<Function>>, Vec<f64>) = evaluators.into_iter().unzip();
        let listed = groups.concat();
        let each_once = listed.len() == self.functions.len()
            && self.functions.iter().all(|f| listed.contains(f));
        require(each_once, "every function must belong to exactly one evaluator")?;
        require(
            groups.iter().all(|group| !group.is_empty()),
            "an evaluator must yield a function",
        )?;
        require(costs.iter().all(|c| c.is_finite() && *c > 0.0), "a cost must be above 0")?;
        Ok(Self { groups, costs, ..self })
    }

    /// Says that `function` is the same output as the `earlier` one: its value is `offset` plus the
    /// other's, or `offset` minus the other's if `negated`. The two then share one model and the
    /// earlier one's noise and scale, and a value told for either counts for both.
    pub fn with_same_output(
        mut self,
        function: Function,
        earlier: Function,
        negated: bool,
        offset: f64,
    ) -> Result<Self, Error> {
        let (index, source) = (self.index(function)?, self.index(earlier)?);
        require(source < index, "a function can only repeat one that comes before it")?;
        require(offset.is_finite(), "an offset must be finite")?;
        self.repeats[index] = Some((source, if negated { -1.0 } else { 1.0 }, offset));
        Ok(self)
    }

    /// Gives the sd of a function's noise, 0 if it is deterministic. Otherwise it is learnt.
    pub fn with_noise_sd(mut self, function: Function, sd: f64) -> Result<Self, Error> {
        require(sd.is_finite() && sd >= 0.0, "a noise sd must be 0 or more")?;
        let index = self.index(function)?;
        self.units[index].noise = Some(sd);
        Ok(self)
    }

    /// Gives a typical spread of a function's values. Otherwise it is estimated.
    pub fn with_scale(mut self, function: Function, scale: f64) -> Result<Self, Error> {
        require(scale.is_normal() && scale > 0.0, "a scale must be above 0")?;
        let index = self.index(function)?;
        self.units[index].scale = Some(scale);
        Ok(self)
    }

    /// Lets the follower fall short of its best by `epsilon`, in its objective's units.
    pub fn with_epsilon(self, epsilon: f64) -> Result<Self, Error> {
        require(epsilon.is_finite() && epsilon >= 0.0, "epsilon must be 0 or more")?;
        Ok(Self { epsilon, ..self })
    }

    /// The variables.
    pub fn space(&self) -> &Space {
        &self.space
    }

    /// F, f, the upper constraints and the lower constraints, in that order.
    pub fn functions(&self) -> &[Function] {
        &self.functions
    }

    /// Where `function` stands in [`functions`](Self::functions).
    pub fn index(&self, function: Function) -> Result<usize, Error> {
        let index = self.functions.iter().position(|f| *f == function);
        index.ok_or_else(|| Error::Invalid(format!("the problem has no {function:?}")))
    }

    /// Every evaluator.
    pub fn evaluators(&self) -> impl ExactSizeIterator<Item = EvaluatorId> + use<> {
        (0..self.groups.len()).map(EvaluatorId)
    }

    /// The functions that one run of `evaluator` yields; none if there is no such evaluator.
    pub fn functions_of(&self, evaluator: EvaluatorId) -> &[Function] {
        self.groups.get(evaluator.0).map_or(&[], Vec::as_slice)
    }

    /// The evaluator that yields `function`.
    pub fn evaluator_of(&self, function: Function) -> Result<EvaluatorId, Error> {
        self.index(function)?;
        Ok(EvaluatorId(self.groups.iter().position(|group| group.contains(&function)).unwrap_or(0)))
    }

    /// The sd of a function's noise, if it was given.
    pub fn noise_sd(&self, function: Function) -> Option<f64> {
        self.units[self.index(function).ok()?].noise
    }

    /// How far the follower may fall short of its best.
    pub fn epsilon(&self) -> f64 {
        self.epsilon
    }

    pub(crate) fn units(&self) -> &[Units] {
        &self.units
    }

    /// One for each function.
    pub(crate) fn links(&self) -> Vec<Link> {
        let (mut links, mut outputs) = (Vec::<Link>::new(), 0..);
        for repeat in &self.repeats {
            links.push(match *repeat {
                None => Link::same_as(outputs.next().unwrap_or(0)),
                Some((earlier, sign, offset)) => Link {
                    output: links[earlier].output,
                    sign: sign * links[earlier].sign,
                    offset: sign * links[earlier].offset + offset,
                },
            });
        }
        links
    }

    /// An evaluator's cost over that of the cheapest.
    pub(crate) fn relative_cost(&self, evaluator: EvaluatorId) -> f64 {
        self.costs[evaluator.0] / self.costs.iter().copied().fold(f64::INFINITY, f64::min)
    }
}

/// A problem that [`run`](crate::run) can evaluate in this process.
pub trait Problem {
    /// Its shape.
    fn description(&self) -> &Description;

    /// One value for each of the query's [functions](Description::functions_of), in their order.
    /// `None`, or a value that is not finite, is a failed evaluation.
    fn evaluate(&mut self, query: &Query) -> Option<Vec<f64>>;
}
