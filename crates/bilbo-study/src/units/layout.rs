//! Which of the optimiser's quantities stands for each of a study's outputs, formulas and constraints.

use bilbo_core::{
    CheapVersion, Description, Function, Measurement, Player, Quantity, Space, Statistic, Ties,
    Units,
};
use bilbo_formula::{Comparison, Formula, Relation, Summary};
use indexmap::IndexMap;

use super::arithmetic::{Arithmetic, Input, Scale};
use super::statistics::{Parts, Purpose, Summed};

use crate::definition::formulas::{parse_named, resolved};
use crate::definition::{Constraint, Definition, Level};
use crate::error::{Error, excerpt, in_formula};
use crate::value::Observation;

/// A user's value as a quantity, which is `sign` × (the value - `offset`).
#[derive(Clone, Copy)]
pub(crate) struct Reading {
    pub quantity: Quantity,
    pub(super) sign: f64,
    offset: f64,
}

impl Reading {
    fn new(quantity: impl Into<Quantity>, rising: bool, offset: f64) -> Self {
        Self { quantity: quantity.into(), sign: if rising { 1.0 } else { -1.0 }, offset }
    }

    fn to_quantity(self, value: f64) -> f64 {
        (self.sign * (value - self.offset)).clamp(f64::MIN, f64::MAX)
    }

    pub(crate) fn to_user(self, quantity: f64) -> f64 {
        self.offset + self.sign * quantity
    }
}

/// A constraint, as written and as the optimiser has it.
pub(crate) struct Limit {
    pub text: String,
    pub function: Function,
    pub equality: bool,
    pub robust: bool,
    pub is_condition: bool,
    /// It is 1 if the left side must be the greater, and otherwise -1.
    pub sign: f64,
}

pub(crate) struct Layout {
    pub description: Description,
    /// Each level's objective, with its text.
    pub objectives: Vec<(String, Reading)>,
    /// The leader's objectives after the first.
    further: Vec<(String, Reading)>,
    pub constraints: Vec<Limit>,
    /// The outputs that have a model.
    pub outputs: IndexMap<String, Reading>,
    /// The named formulas.
    pub formulas: IndexMap<String, Reading>,
    /// Every later use of an output that serves more than once.
    repeats: Vec<(String, Reading)>,
    /// Each cheap version, read as its real output is.
    versions: Vec<(String, Reading)>,
    /// Every formula with its text, the named ones first.
    pub(super) arithmetic: Vec<(String, Quantity, Arithmetic)>,
    /// In the order of their numbers.
    pub statistics: Vec<Summed>,
}

/// An objective or a constraint.
struct Role<'a> {
    text: &'a str,
    reading: Reading,
    /// `None` if it is an output.
    formula: Option<Formula>,
    /// The formula is a condition, which stands for its margin.
    is_condition: bool,
}

fn unsound(text: &str) -> impl Fn(bilbo_formula::Error) -> Error {
    move |error| Error::Invalid(in_formula(text, error.column(), error.cause()))
}

impl Definition {
    fn objective<'a>(
        &self,
        text: &'a str,
        maximize: bool,
        quantity: Quantity,
    ) -> Result<Role<'a>, Error> {
        let formula = match self.is_output(text) {
            // Several objectives take turns as F, which only formulas can do.
            true if !self.objectives.is_empty() && quantity == Function::Upper.into() => {
                Some(Formula::parse(&format!("`{text}`")))
            }
            true => None,
            false => Some(Formula::parse(text)),
        };
        let (reading, formula) =
            (Reading::new(quantity, maximize, 0.0), formula.transpose().map_err(unsound(text))?);
        Ok(Role { text, reading, formula, is_condition: false })
    }

    /// In the order of the description's quantities: two objectives, the constraints, and then any
    /// further followers' objectives.
    fn roles(&self) -> Result<(Vec<Role<'_>>, Vec<Limit>), Error> {
        let (mut roles, mut limits) = (Vec::new(), Vec::new());
        for ((_, level), function) in self.levels().zip([Function::Upper, Function::Lower]) {
            roles.push(self.objective(&level.objective, level.maximize, function.into())?);
        }
        let upper = self.upper.all_constraints().zip((0..).map(Function::UpperConstraint));
        let lower = self.followers().flat_map(|level| &level.constraints);
        for (constraint, function) in upper.chain(lower.zip((0..).map(Function::LowerConstraint))) {
            let (role, equality) = match constraint {
                Constraint::Bound(bound) => {
                    let reading = Reading::new(function, bound.at_least, bound.bound);
                    (
                        Role { text: &bound.output, reading, formula: None, is_condition: false },
                        bound.equal,
                    )
                }
                Constraint::Formula { formula: text } if Comparison::parse(text).is_err() => {
                    let formula = Some(Formula::parse_condition(text).map_err(unsound(text))?);
                    (
                        Role {
                            text,
                            reading: Reading::new(function, true, 0.0),
                            formula,
                            is_condition: true,
                        },
                        false,
                    )
                }
                Constraint::Formula { formula: text } => {
                    let comparison = Comparison::parse(text).map_err(unsound(text))?;
                    let (relation, formula) = (comparison.relation(), comparison.difference());
                    let reading = Reading::new(function, relation != Relation::AtMost, 0.0);
                    (
                        Role { text, reading, formula: Some(formula.clone()), is_condition: false },
                        relation == Relation::Equal,
                    )
                }
            };
            let (is_condition, sign) = (role.is_condition, role.reading.sign);
            roles.push(role);
            let robust = !function.is_lower_level() && limits.len() >= self.upper.constraints.len();
            limits.push(Limit {
                text: constraint.text(),
                function,
                equality,
                robust,
                is_condition,
                sign,
            });
        }
        for (number, other) in self.others.iter().enumerate() {
            roles.push(self.objective(
                &other.level.objective,
                other.level.maximize,
                Quantity::Extra(number),
            )?);
        }
        Ok((roles, limits))
    }

    pub(crate) fn layout(&self) -> Result<Layout, Error> {
        self.layout_or(|_, message| Error::Invalid(message))
    }

    /// The same, with the `fault` to make of a text and what is wrong with it.
    pub(super) fn layout_or(&self, fault: impl Fn(&str, String) -> Error) -> Result<Layout, Error> {
        let (roles, constraints) = self.roles()?;
        let lower = constraints.iter().filter(|limit| limit.function.is_lower_level()).count();
        let is_limit =
            |role: &&Role| constraints.iter().any(|c| role.reading.quantity == c.function.into());
        let objectives = roles.iter().filter(|role| !is_limit(role));
        let mut layout = Layout {
            description: Description::new(self.space()?, constraints.len() - lower, lower)?,
            objectives: objectives.map(|role| (role.text.to_owned(), role.reading)).collect(),
            further: Vec::new(),
            constraints,
            outputs: IndexMap::new(),
            formulas: IndexMap::new(),
            repeats: Vec::new(),
            versions: Vec::new(),
            arithmetic: Vec::new(),
            statistics: Vec::new(),
        };
        for Role { text, reading, .. } in roles.iter().filter(|role| role.formula.is_none()) {
            match layout.outputs.contains_key(*text) {
                true => layout.repeats.push((text.to_string(), *reading)),
                false => drop(layout.outputs.insert(text.to_string(), *reading)),
            }
        }
        let named = self.named_formulas()?;
        let mut extras = self.others.len()..;
        let mut extra = || Reading::new(Quantity::Extra(extras.next().unwrap_or(0)), true, 0.0);
        let mut own = Vec::new();
        for ((name, text), formula) in self.formulas.iter().zip(named.values()) {
            // One with statistics has no value at a point, so it is not shown.
            if !self.resolved(formula, &named).map_err(unsound(text))?.has_statistics() {
                let reading = extra();
                layout.formulas.insert(name.clone(), reading);
                own.push(Role {
                    text,
                    reading,
                    formula: Some(formula.clone()),
                    is_condition: false,
                });
            }
        }
        let mut roles = roles;
        for own in &self.objectives {
            let mut role = self.objective(&own.text, own.maximize, Function::Upper.into())?;
            role.reading.quantity = extra().quantity;
            layout.further.push((own.text.clone(), role.reading));
            roles.push(role);
        }
        for Role { text, reading, formula, is_condition } in own.into_iter().chain(roles) {
            let limit =
                layout.constraints.iter().find(|own| reading.quantity == own.function.into());
            let purpose = limit.map_or(Purpose::Objective, |own| {
                if own.equality { Purpose::Equality } else { Purpose::Inequality }
            });
            let (written, has_worst_case) = (
                limit.map_or(text, |own| &own.text).to_owned(),
                self.worst_ties || limit.is_some_and(|own| own.robust),
            );
            let refused =
                |cause: &str| fault(&written, format!("in `{}`, {cause}", excerpt(&written)));
            let is_leaders = match reading.quantity {
                Quantity::Function(function) => !function.is_lower_level(),
                other => layout.further.iter().any(|own| own.1.quantity == other),
            };
            let Some(formula) = formula else {
                self.bare([text].into_iter(), purpose)
                    .filter(|_| is_leaders)
                    .map_or(Ok(()), |cause| Err(refused(&cause)))?;
                continue;
            };
            let formula = self.resolved(&formula, &named).map_err(unsound(text))?;
            let Parts { outer, sign, statistics } = match is_leaders {
                true => {
                    self.parts(&formula, reading.sign, purpose).map_err(|cause| refused(&cause))?
                }
                false if formula.has_statistics() => {
                    return Err(refused(
                        "a follower sees each case before it responds, so it can use no statistic",
                    ));
                }
                false => Parts { outer: formula, sign: reading.sign, statistics: Vec::new() },
            };
            let is_monotone =
                |own: &Statistic| !matches!(own, Statistic::Sd | Statistic::Probability);
            if has_worst_case
                && (statistics.len() > 1 || !statistics.iter().all(|own| is_monotone(&own.1)))
            {
                return Err(refused(
                    "a robust constraint or `ties = \"worst\"` allows only one `expected`, `quantile` or `cvar`, or a limit on one `probability`",
                ));
            }
            let mut stand_ins = IndexMap::new();
            for (own, statistic, limit) in statistics {
                let is_probability = own.summary == Summary::Probability;
                let argument = if is_probability {
                    own.argument.margin(&self.samples_for(&own.argument))
                } else {
                    own.argument
                };
                let output =
                    |name: &str| *layout.outputs.entry(name.to_owned()).or_insert_with(&mut extra);
                let (arithmetic, quantity) =
                    (self.arithmetic(argument, 1.0, output), extra().quantity);
                stand_ins.insert(
                    own.name.text().to_owned(),
                    Reading::new(Quantity::Statistic(layout.statistics.len()), true, 0.0),
                );
                layout.statistics.push(Summed {
                    text: own.text,
                    argument: own.argument_text,
                    is_probability,
                    limit,
                    statistic,
                    quantity,
                    arithmetic,
                });
            }
            let outer = if is_condition { outer.margin(&self.samples_for(&outer)) } else { outer };
            let output = |name: &str| {
                stand_ins.get(name).copied().unwrap_or_else(|| {
                    *layout.outputs.entry(name.to_owned()).or_insert_with(&mut extra)
                })
            };
            let arithmetic = self.arithmetic(outer, sign, output);
            layout.arithmetic.push((text.to_owned(), reading.quantity, arithmetic));
        }
        for (number, (name, real)) in self.versions.iter().enumerate() {
            let unused = || fault(real, format!("no objective or constraint uses `{real}`"));
            layout.versions.push((
                name.clone(),
                Reading {
                    quantity: Quantity::Cheap(number),
                    ..*layout.outputs.get(real).ok_or_else(unused)?
                },
            ));
        }
        layout.description = layout.described(self, extras.start)?;
        Ok(layout)
    }

    fn named_formulas(&self) -> Result<IndexMap<&str, Formula>, Error> {
        let named = self
            .formulas
            .iter()
            .map(|(name, text)| Ok((&**name, parse_named(text).map_err(unsound(text))?)));
        named.collect()
    }

    fn resolved(
        &self,
        formula: &Formula,
        named: &IndexMap<&str, Formula>,
    ) -> Result<Formula, bilbo_formula::Error> {
        resolved(formula, |name| named.get(name), |name| self.variable(name), self.is_output("pi"))
    }

    /// Some values for the names of `formula`, with each variable at both its ends. Any other name is NaN.
    pub(super) fn samples_for(&self, formula: &Formula) -> Vec<Vec<f64>> {
        let each = formula.names().iter().map(|name| match self.variable(name.text()) {
            Some(own) => {
                Vec::from_iter(own.samples().iter().filter_map(|value| own.as_input(value)))
            }
            None => vec![f64::NAN],
        });
        let each = Vec::from_iter(each);
        let row = |row: usize| {
            each.iter().zip(1..).map(|(own, step)| own[row * step % own.len()]).collect()
        };
        (0..16).map(row).collect()
    }

    /// `space`, with each variable's `when`.
    pub(super) fn with_conditions(&self, mut space: Space) -> Result<Space, Error> {
        let named =
            if self.conditions.is_empty() { return Ok(space) } else { self.named_formulas()? };
        for (name, when) in &self.conditions {
            let formula = Formula::parse_condition(&when.condition)
                .and_then(|own| self.resolved(&own, &named));
            let unused = |_: &str| Reading::new(Quantity::Extra(0), true, 0.0);
            let is_active =
                self.arithmetic(formula.map_err(unsound(&when.condition))?, 1.0, unused);
            let place = self.variables().zip(0..).find(|((own, _), _)| own == name);
            let place = place.and_then(|((_, variable), axis)| {
                Some((axis, variable.exact_coordinate(&when.held)?))
            });
            let (axis, held_at) =
                place.ok_or_else(|| Error::Invalid(format!("`{name}` cannot be held")))?;
            space = space.with_condition(axis, held_at, is_active)?;
        }
        Ok(space)
    }

    fn arithmetic(
        &self,
        formula: Formula,
        sign: f64,
        mut output: impl FnMut(&str) -> Reading,
    ) -> Arithmetic {
        let coordinates = self.variables().count() + usize::from(self.lower.is_none());
        let (mut inputs, mut uses, mut involves_follower) = (Vec::new(), Vec::new(), false);
        for name in formula.names() {
            inputs.push(
                match self.variables().enumerate().find(|(_, (own, _))| own == name.text()) {
                    Some((index, (_, variable))) => {
                        involves_follower |= index >= self.upper.variables.len();
                        let labels = variable.labels().map(|labels| Input::Label(labels.len()));
                        (index, labels.unwrap_or_else(|| Input::Variable(Scale::of(variable))))
                    }
                    None => {
                        let reading = output(name.text());
                        uses.push(reading.quantity);
                        (coordinates + uses.len() - 1, Input::Output(reading))
                    }
                },
            );
        }
        Arithmetic { formula, sign, inputs, uses, involves_follower }
    }
}

impl Layout {
    fn described(&self, definition: &Definition, extras: usize) -> Result<Description, Error> {
        let mut description =
            definition.with_uncertain(self.description.clone().with_extras(extras)?)?;
        description = match definition.lower {
            Some(_) => description.with_players(self.players(definition))?,
            None => description.with_formula(Function::Lower.into(), |_: &[f64]| 0.0)?,
        };
        if let Some(most) = definition.max_risk {
            description = description.with_max_risk(most)?;
        }
        if definition.worst_ties {
            description = description.with_ties(Ties::Worst);
        }
        for limit in self.constraints.iter().filter(|limit| limit.robust) {
            description = description.with_robust(limit.function)?;
        }
        for Summed { statistic, quantity, arithmetic, .. } in &self.statistics {
            description = description
                .with_formula(*quantity, arithmetic.clone())?
                .with_statistic(*statistic, *quantity)?;
        }
        for (_, quantity, arithmetic) in &self.arithmetic {
            description = description.with_formula(*quantity, arithmetic.clone())?;
        }
        description = description
            .with_further_objectives(self.further.iter().map(|own| own.1.quantity).collect())?;
        if definition.is_worst_case() && self.further.is_empty() {
            description = description.with_opposed_formulas();
        }
        for limit in self.constraints.iter().filter(|limit| limit.equality) {
            description = description.with_equality(limit.function)?;
        }
        for (output, again) in &self.repeats {
            let first = self.outputs[output];
            let (negated, offset) = (again.sign != first.sign, again.to_quantity(first.offset));
            description =
                description.with_same_output(again.quantity, first.quantity, negated, offset)?;
        }
        for (output, reading) in &self.outputs {
            let hints = definition.outputs.get(output).copied().unwrap_or_default();
            description = description.with_hints(reading.quantity, hints.noise, hints.scale)?;
            if hints.random {
                description = description.with_random(reading.quantity)?;
            }
        }
        let yields = definition.evaluators.iter().filter(|own| !own.cheap).map(|evaluator| {
            let own = self.measured().filter(|(output, _)| evaluator.outputs.contains(output));
            (Vec::from_iter(own.map(|(_, reading)| reading.quantity)), evaluator.cost)
        });
        let version = |(name, real): (&String, &String)| {
            let hints = definition.outputs.get(name).copied().unwrap_or_default();
            let (units, evaluator) = (
                Units { noise: hints.noise, scale: hints.scale },
                definition.evaluator_id(std::slice::from_ref(name))?,
            );
            Some(CheapVersion { of: self.outputs[real].quantity, units, evaluator })
        };
        let costs =
            definition.evaluators.iter().filter(|own| own.cheap).map(|own| own.cost).collect();
        Ok(description
            .with_evaluators(yields.collect())?
            .with_cheap_versions(definition.versions.iter().filter_map(version).collect(), costs)?)
    }

    fn players(&self, definition: &Definition) -> Vec<Player> {
        let epsilons =
            [definition.epsilon].into_iter().chain(definition.others.iter().map(|o| o.epsilon));
        let (mut axes, mut limits) = (0..0, 0..0);
        let player = |((level, epsilon), (_, objective)): ((&Level, f64), &(String, Reading))| {
            axes = axes.end..axes.end + level.variables.len();
            limits = limits.end..limits.end + level.constraints.len();
            Player::new(objective.quantity, axes.clone())
                .with_constraints(limits.clone())
                .with_epsilon(epsilon)
        };
        definition.followers().zip(epsilons).zip(&self.objectives[1..]).map(player).collect()
    }

    pub(crate) fn leaders_objectives(&self) -> impl Iterator<Item = &(String, Reading)> {
        self.objectives.iter().take(1).chain(&self.further)
    }

    fn measured(&self) -> impl Iterator<Item = (&String, &Reading)> {
        self.outputs.iter().chain(self.repeats.iter().map(|(output, reading)| (output, reading)))
    }

    /// The quantities that were `seen`, each with its standard error if it has one.
    pub(crate) fn measurements(&self, seen: &Observation) -> Vec<Measurement> {
        let of = |(output, reading): (&String, &Reading)| {
            let value = reading.to_quantity(*seen.values.get(output)?);
            Some(Measurement::new(reading.quantity, value).with_sd(seen.sds.get(output).copied()))
        };
        self.measured()
            .chain(self.versions.iter().map(|(name, own)| (name, own)))
            .filter_map(of)
            .collect()
    }

    /// The named formulas of variables alone, written out.
    pub(crate) fn known_formulas(&self) -> IndexMap<String, Formula> {
        let named = self.arithmetic.iter().zip(self.formulas.keys());
        named
            .filter(|(own, _)| own.2.uses.is_empty())
            .map(|(own, name)| (name.clone(), own.2.formula.clone()))
            .collect()
    }

    /// The leader's objective as one evaluation shows it, if it measured all that this needs.
    #[cfg(feature = "report")]
    pub(crate) fn objective_from(
        &self,
        point: &bilbo_core::Point,
        seen: &Observation,
    ) -> Option<f64> {
        let (text, reading) = &self.objectives[0];
        let Some((.., own)) = self.arithmetic.iter().find(|(_, q, _)| *q == reading.quantity)
        else {
            return seen.values.get(text).copied();
        };
        let (mut inputs, measured) = (point.coordinates(), self.measurements(seen));
        for used in &own.uses {
            inputs.push(measured.iter().find(|own| own.quantity == *used)?.value);
        }
        own.try_value(&inputs).ok().filter(|_| !own.uses.is_empty())
    }

    /// The outputs that `quantity` is, or is worked out from.
    pub(crate) fn outputs_under(&self, quantity: Quantity) -> Vec<&String> {
        let formula = self.description.entry(quantity).ok().and_then(|own| own.formula());
        let uses = formula.map_or(std::slice::from_ref(&quantity), |own| own.0.uses());
        let used = self.measured().filter(|(_, reading)| uses.contains(&reading.quantity));
        used.map(|(output, _)| output).collect()
    }

    /// All that has a name and an estimate: the objectives, the outputs, then the named formulas.
    pub(crate) fn shown(&self) -> IndexMap<&String, Reading> {
        let objectives = self
            .leaders_objectives()
            .chain(&self.objectives)
            .map(|(text, reading)| (text, reading));
        let mut all = IndexMap::new();
        for (name, reading) in objectives.chain(&self.outputs).chain(&self.formulas) {
            all.entry(name).or_insert(*reading);
        }
        all.retain(|_, own| !self.is_summed_up(own.quantity));
        all
    }

    /// Whether `quantity` is a formula of statistics, and so has no value at one point.
    pub(crate) fn is_summed_up(&self, quantity: Quantity) -> bool {
        self.description.entry(quantity).is_ok_and(|own| own.summary.is_some())
    }

    pub(crate) fn text_of(&self, constraint: Function) -> &str {
        let limit = self.constraints.iter().find(|limit| limit.function == constraint);
        limit.map_or("", |limit| &limit.text)
    }
}
