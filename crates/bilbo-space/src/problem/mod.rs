//! What a strategy may know of a problem.

mod cheap;
mod entry;
mod kind;
mod statistic;

use std::sync::Arc;

pub use cheap::CheapVersion;
pub use entry::{Entry, Link, Origin, Units};
pub use kind::{Player, Ties};
pub use statistic::{LEAST_PROBABILITY, Statistic};

use crate::distribution::Uncertain;
use crate::error::{Error, at_most, require};
use crate::formula::Formula;
use crate::function::{EvaluatorId, Function, Quantity};
use crate::space::Space;

/// The most constraints at the two levels together.
pub const MAX_CONSTRAINTS: usize = 256;
const MAX_EXTRAS: usize = 2048;

/// What one evaluator yields.
#[derive(Debug, Clone, PartialEq)]
struct Group {
    quantities: Vec<Quantity>,
    /// Those of them that are functions.
    functions: Vec<Function>,
    cost: f64,
}

impl Group {
    fn new(quantities: Vec<Quantity>, cost: f64) -> Self {
        let function = |q: &Quantity| if let Quantity::Function(f) = q { Some(*f) } else { None };
        Self { functions: quantities.iter().filter_map(function).collect(), quantities, cost }
    }
}

/// The shape of a problem: its space, its functions and how they are evaluated.
#[derive(Debug, Clone, PartialEq)]
pub struct Description {
    space: Space,
    functions: Vec<Function>,
    /// The functions, then the extra quantities.
    entries: Vec<Entry>,
    groups: Vec<Group>,
    players: Vec<Player>,
    ties: Ties,
    has_opposed_formulas: bool,
    /// The leader's objectives after F.
    further_objectives: Vec<Quantity>,
    uncertain: Arc<Uncertain>,
    statistics: Vec<(Statistic, Quantity)>,
    versions: Vec<CheapVersion>,
    cheap_costs: Vec<f64>,
    max_risk: Option<f64>,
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
        let quantities: Vec<_> = functions.iter().copied().map(Quantity::from).collect();
        let (entries, groups) = (Vec::new(), Vec::new());
        let follower = Player::new(Function::Lower.into(), 0..space.lower().len());
        let (players, ties) = (vec![follower.with_constraints(0..lower_constraints)], Ties::Best);
        let (has_opposed_formulas, further_objectives) = (false, Vec::new());
        Ok(Self {
            space,
            functions,
            entries,
            groups,
            players,
            ties,
            has_opposed_formulas,
            further_objectives,
            uncertain: Arc::default(),
            statistics: Vec::new(),
            versions: Vec::new(),
            cheap_costs: Vec::new(),
            max_risk: None,
        }
        .with_measured(quantities))
    }

    fn with_measured(mut self, quantities: impl IntoIterator<Item = Quantity>) -> Self {
        for quantity in quantities {
            self.entries.push(Entry::measured(quantity));
            self.groups.push(Group::new(vec![quantity], 1.0));
        }
        self
    }

    /// Adds `count` quantities that are neither objectives nor constraints, such as the outputs that
    /// a formula is worked out from. Each has its own evaluator.
    pub fn with_extras(self, count: usize) -> Result<Self, Error> {
        let first = self.entries.len() - self.functions.len();
        at_most("extra quantities", first.saturating_add(count) as u64, MAX_EXTRAS as u64)?;
        Ok(self.with_measured((first..first + count).map(Quantity::Extra)))
    }

    /// Has `quantity` worked out by `formula`, and never measured. It leaves its evaluator, and if
    /// that then yields nothing, the later evaluators move up.
    ///
    /// No query breaks a known constraint of the follower's, or one of the leader's on x alone.
    pub fn with_formula(
        mut self,
        quantity: Quantity,
        formula: impl Formula + 'static,
    ) -> Result<Self, Error> {
        let index = self.position(quantity)?;
        for &used in formula.uses() {
            if let Quantity::Statistic(number) = used {
                self.check_statistic(number, quantity)?;
                continue;
            }
            let is_measured = used != quantity && self.entry(used)?.formula().is_none();
            require(is_measured, "a formula can use only quantities that are measured")?;
        }
        let needs_it = |entry: &Entry| match &entry.origin {
            Origin::Measured => false,
            Origin::Repeat { earlier, .. } => *earlier == index,
            Origin::Formula(other) => other.0.uses().contains(&quantity),
        };
        require(!self.entries.iter().any(needs_it), "another quantity needs this one measured")?;
        require(
            self.statistics.iter().all(|own| own.1 != quantity),
            "a formula must come before any statistic of it",
        )?;
        self.set_formula(index, self.space.conditioned(formula))?;
        for group in &mut self.groups {
            group.quantities.retain(|own| *own != quantity);
            group.functions.retain(|own| Quantity::from(*own) != quantity);
        }
        self.groups.retain(|group| !group.quantities.is_empty());
        Ok(self)
    }

    /// Has the leader maximise these quantities as well as F. They and F must all be formulas.
    pub fn with_further_objectives(self, further_objectives: Vec<Quantity>) -> Result<Self, Error> {
        at_most("further objectives", further_objectives.len() as u64, 3)?;
        for &quantity in further_objectives.iter() {
            let both = [quantity, Function::Upper.into()]
                .map(|own| self.entry(own).is_ok_and(|own| own.formula().is_some()));
            require(both == [true; 2], "each of several objectives must be a formula")?;
        }
        Ok(Self { further_objectives, ..self })
    }

    /// Makes `constraint` hold only at 0. One that is measured is met within its noise.
    pub fn with_equality(mut self, constraint: Function) -> Result<Self, Error> {
        require(constraint.is_constraint(), "only a constraint can be an equality")?;
        let index = self.index(constraint)?;
        self.entries[index].equality = true;
        Ok(self)
    }

    /// Groups the quantities into evaluators, each with its relative cost. Every quantity without a
    /// formula must appear exactly once. One group of all is the coupled setting.
    pub fn with_evaluators(
        self,
        evaluators: Vec<(Vec<impl Into<Quantity>>, f64)>,
    ) -> Result<Self, Error> {
        let group =
            |(own, cost): (Vec<_>, _)| Group::new(own.into_iter().map(Into::into).collect(), cost);
        let groups = Vec::from_iter(evaluators.into_iter().map(group));
        let listed: Vec<_> = groups.iter().flat_map(|group| &group.quantities).collect();
        let mut measured = self.entries.iter().filter(|entry| entry.formula().is_none());
        let each_once = listed.len() == measured.clone().count()
            && measured.all(|entry| listed.contains(&&entry.quantity));
        require(each_once, "every function must belong to exactly one evaluator")?;
        for Group { quantities, cost, .. } in &groups {
            require(!quantities.is_empty(), "an evaluator must yield a function")?;
            require(cost.is_finite() && *cost > 0.0, "a cost must be above 0")?;
        }
        Ok(Self { groups, ..self })
    }

    /// Says that `function` is the same output as the `earlier` one: its value is `offset` plus the
    /// other's, or `offset` minus the other's if `negated`. The two then share one model and the
    /// earlier one's noise and scale, and a value told for either counts for both.
    pub fn with_same_output(
        mut self,
        function: impl Into<Quantity>,
        earlier: impl Into<Quantity>,
        negated: bool,
        offset: f64,
    ) -> Result<Self, Error> {
        let (index, earlier) = (self.position(function.into())?, self.position(earlier.into())?);
        require(earlier < index, "a function can only repeat one that comes before it")?;
        require(offset.is_finite(), "an offset must be finite")?;
        let measured = [index, earlier].iter().all(|i| self.entries[*i].formula().is_none());
        require(measured, "a formula has no output to share")?;
        let sign = if negated { -1.0 } else { 1.0 };
        self.entries[index].origin = Origin::Repeat { earlier, sign, offset };
        Ok(self)
    }

    /// Gives the sd of a function's noise, 0 if it is deterministic. Otherwise it is learnt.
    pub fn with_noise_sd(self, function: Function, sd: f64) -> Result<Self, Error> {
        self.with_hints(function.into(), Some(sd), None)
    }

    /// Gives a typical spread of a function's values. Otherwise it is estimated.
    pub fn with_scale(self, function: Function, scale: f64) -> Result<Self, Error> {
        self.with_hints(function.into(), None, Some(scale))
    }

    /// Gives the [noise](Self::with_noise_sd), the [scale](Self::with_scale) or both, for any quantity.
    pub fn with_hints(
        mut self,
        quantity: Quantity,
        noise_sd: Option<f64>,
        scale: Option<f64>,
    ) -> Result<Self, Error> {
        let is_sd = |sd: f64| sd.is_finite() && sd >= 0.0;
        require(noise_sd.is_none_or(is_sd), "a noise sd must be 0 or more")?;
        require(scale.is_none_or(|s| s.is_normal() && s > 0.0), "a scale must be above 0")?;
        let index = self.position(quantity)?;
        let units = &mut self.entries[index].units;
        *units = Units { noise: noise_sd.or(units.noise), scale: scale.or(units.scale) };
        Ok(self)
    }

    /// Lets the follower, or the first of several, fall short of its best by `epsilon`, in its
    /// objective's units.
    pub fn with_epsilon(mut self, epsilon: f64) -> Result<Self, Error> {
        require(epsilon.is_finite() && epsilon >= 0.0, "epsilon must be 0 or more")?;
        self.players[0].epsilon = epsilon;
        Ok(self)
    }

    /// Has the answer keep enough margin for its risk to stay below `max_risk`.
    pub fn with_max_risk(self, max_risk: f64) -> Result<Self, Error> {
        require(
            (1e-6..=0.5).contains(&max_risk),
            "the greatest risk must lie from 0.000001 to 0.5",
        )?;
        Ok(Self { max_risk: Some(max_risk), ..self })
    }

    /// The risk that the answer must stay below, if one was given.
    pub fn max_risk(&self) -> Option<f64> {
        self.max_risk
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
        self.groups.get(evaluator.0).map_or(&[], |group| &group.functions)
    }

    /// All that one run of `evaluator` yields: its functions and any extra quantities.
    pub fn yields(&self, evaluator: EvaluatorId) -> &[Quantity] {
        self.groups.get(evaluator.0).map_or(&[], |group| &group.quantities)
    }

    /// The evaluator that yields `function`. One that has a formula has none.
    pub fn evaluator_of(&self, function: Function) -> Result<EvaluatorId, Error> {
        self.index(function)?;
        self.source_of(function.into()).ok_or_else(|| {
            Error::Invalid(format!("{function:?} is a formula, and is not measured"))
        })
    }

    /// The sd of a function's noise, if it was given.
    pub fn noise_sd(&self, function: Function) -> Option<f64> {
        self.entry(function.into()).ok()?.units.noise
    }

    /// How far the follower may fall short of its best.
    pub fn epsilon(&self) -> f64 {
        self.players[0].epsilon
    }

    /// Whether this is the paper's kind of problem: every function is measured, and each constraint
    /// is an inequality.
    pub fn is_black_box(&self) -> bool {
        !self.has_chance()
            && self.entries.len() == self.functions.len()
            && self.entries.iter().all(|entry| entry.formula().is_none() && !entry.equality)
    }
}

#[doc(hidden)]
impl Description {
    pub fn further_objectives(&self) -> &[Quantity] {
        &self.further_objectives
    }

    pub fn entries(&self) -> &[Entry] {
        &self.entries
    }

    pub fn entries_mut(&mut self) -> &mut [Entry] {
        &mut self.entries
    }

    /// The same problem on other axes, as many at each level.
    pub fn in_space(&self, space: Space) -> Self {
        Self { space, ..self.clone() }
    }

    /// Where `quantity` stands among the entries.
    pub fn position(&self, quantity: Quantity) -> Result<usize, Error> {
        match quantity {
            Quantity::Function(function) => self.index(function),
            Quantity::Statistic(_) => {
                Err(Error::Invalid("a statistic has no value at one point".into()))
            }
            Quantity::Cheap(_) => Err(Error::Invalid("a cheap version can only be told".into())),
            Quantity::Extra(number) => Some(number.saturating_add(self.functions.len()))
                .filter(|index| *index < self.entries.len())
                .ok_or_else(|| Error::Invalid(format!("the problem has no {quantity:?}"))),
        }
    }

    pub fn entry(&self, quantity: Quantity) -> Result<&Entry, Error> {
        Ok(&self.entries[self.position(quantity)?])
    }

    fn source_of(&self, quantity: Quantity) -> Option<EvaluatorId> {
        self.groups.iter().position(|group| group.quantities.contains(&quantity)).map(EvaluatorId)
    }

    /// One for each entry that is not a formula.
    pub fn links(&self) -> Vec<Option<Link>> {
        let (mut links, mut outputs) = (Vec::<Option<Link>>::new(), 0..);
        for entry in &self.entries {
            links.push(self.source_of(entry.quantity).and_then(|evaluator| match entry.origin {
                Origin::Repeat { earlier, sign, offset } => links[earlier].map(|first| Link {
                    output: first.output,
                    sign: sign * first.sign,
                    offset: sign * first.offset + offset,
                    evaluator,
                }),
                _ => outputs.next().map(|output| Link::same_as(output, evaluator)),
            }));
        }
        links
    }

    /// An evaluator's cost over that of the cheapest.
    pub fn relative_cost(&self, evaluator: EvaluatorId) -> f64 {
        let cheapest = self.groups.iter().map(|group| group.cost).fold(f64::INFINITY, f64::min);
        self.groups[evaluator.0].cost / cheapest
    }
}
