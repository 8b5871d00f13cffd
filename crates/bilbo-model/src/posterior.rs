//! The models of all outputs together. Each function is a view of them.

use std::collections::BTreeSet;
use std::sync::Arc;

use bilbo_space::{
    Description, Domain, Entry, Error, EvaluatorId, Function, Measurement, Origin, Point, Quantity,
    Query, Shared, Space, Units, at_most, distance, is_same_place, require, varying,
};
use ndarray::{ArrayView1, ArrayView2};
use rayon::prelude::*;

use crate::failures::Failures;
use crate::model::{
    Estimate, MAX_OBSERVATIONS, Model, ModelState, Modelling, Policy, Surrogate, Version,
    conditional,
};
use crate::settings::Fitting;
use crate::view::{Computed, Source, View};

/// A cheap version has many results, so it is refitted only once they have grown by this share.
const CHEAP_REFIT_GROWTH: f64 = 0.15;

/// All observations so far, and what they say about every function.
#[derive(Clone)]
pub struct Posterior {
    pub description: Arc<Description>,
    pub domain: Arc<Domain>,
    /// One for each output.
    pub models: Vec<Model>,
    /// One for each quantity, in the description's order.
    sources: Vec<Source>,
    /// The output of each cheap version, and its place among that output's.
    versions: Vec<(usize, usize)>,
    /// One for each evaluator, the cheap ones too.
    pub failures: Vec<Arc<Failures>>,
    /// A constraint that is supposed easier to meet, and by how much.
    pub eased: Option<(Quantity, f64)>,
    /// Whether an x stands for all the cases that chance may bring, and not for the one that it names.
    pub is_summed_up: bool,
}

impl Posterior {
    pub fn new(
        description: Description,
        fitting: Fitting,
        refit_growth: f64,
        modelling: Modelling,
        mut surrogate: impl FnMut(Quantity) -> Result<Box<dyn Surrogate>, Error>,
    ) -> Result<Self, Error> {
        let (links, space) = (description.links(), description.space());
        let fixed = fitting == Fitting::Fixed;
        let domain = Domain::of(&description)?;
        let mut model = |quantity: Quantity, units: Units, refit_growth| {
            let constraint = quantity.is_constraint();
            let raw = modelling.compress_raw && units.scale.is_none();
            let policy = Policy {
                units,
                constraint,
                centred: !constraint && !fixed,
                compress: !fixed && (raw || modelling.always_compress),
                warp: !fixed && modelling.output_warping,
                uneven_noise: !fixed && modelling.uneven_noise,
                // On a grid, every value can come to be known exactly.
                nugget: modelling.nugget && space.size().is_none(),
                refit_growth,
            };
            Ok(Model::new(policy, space.dimensions(), conditional(space, surrogate(quantity)?)))
        };
        // Where functions share an output, the first of them decides how it is modelled.
        let firsts = description.entries().iter().filter(|entry| entry.origin == Origin::Measured);
        let mut models: Vec<Model> = firsts
            .map(|own| model(own.quantity, own.units, refit_growth))
            .collect::<Result<_, Error>>()?;
        let link = |quantity: &Quantity| {
            let unmeasured = || Error::Invalid(format!("{quantity:?} is not measured"));
            links[description.position(*quantity)?].ok_or_else(unmeasured)
        };
        let mut versions = Vec::new();
        for (number, own) in description.cheap_versions().iter().enumerate() {
            let (output, cheap) = (
                link(&own.of)?.output,
                model(Quantity::Cheap(number), own.units, CHEAP_REFIT_GROWTH)?,
            );
            versions.push((output, models[output].versions.len()));
            let version = Version::new(cheap, &models[output], space);
            models[output].versions.push(version);
        }
        let source = |entry: &Entry| match entry.formula() {
            Some(formula) => {
                let used = formula.0.uses().iter().map(link).collect::<Result<_, _>>()?;
                Ok(Source::Formula(Computed::new(formula.clone(), used)))
            }
            None => link(&entry.quantity).map(Source::Output),
        };
        let failures = description
            .evaluators()
            .chain(description.cheap_evaluators())
            .map(|_| Failures::new(space, modelling.variable_selection).map(Arc::new));
        let mut posterior = Self {
            sources: description.entries().iter().map(source).collect::<Result<_, _>>()?,
            models,
            versions,
            failures: failures.collect::<Result<_, _>>()?,
            eased: None,
            is_summed_up: false,
            domain: Arc::new(domain),
            description: Arc::new(description),
        };
        posterior.rescale(|computed| computed.links.is_empty()).map(|()| posterior)
    }

    fn rescale(&mut self, due: impl Fn(&Computed) -> bool) -> Result<(), Error> {
        for (source, entry) in self.sources.iter_mut().zip(self.description.entries()) {
            if let Source::Formula(computed) = source
                && due(computed)
            {
                let (space, centred) = (self.description.space(), !entry.quantity.is_constraint());
                computed.rescale(&self.models, space, centred, entry.units.scale)?;
            }
        }
        Ok(())
    }

    /// Whether every output has been measured.
    pub fn has_data(&self) -> bool {
        self.models.iter().all(|model| !model.values().is_empty())
    }

    /// The models that `quantity` rests on, each with its evaluator.
    pub fn models_of(
        &self,
        quantity: impl Into<Quantity>,
    ) -> impl Iterator<Item = (&Model, EvaluatorId)> {
        let links = self.view(quantity).map_or(&[][..], |view| view.links());
        links.iter().map(|link| (&self.models[link.output], link.evaluator))
    }

    /// The models of what `evaluator` yields.
    pub fn models_from(&self, evaluator: EvaluatorId) -> impl Iterator<Item = &Model> {
        let yields = self.description.yields(evaluator).iter();
        let cheap =
            self.versions_from(evaluator).filter(move |_| self.description.is_cheap(evaluator));
        yields
            .flat_map(|quantity| self.models_of(*quantity))
            .map(|(model, _)| model)
            .chain(cheap.map(|own| &own.1.model))
    }

    /// The cheap version with this `number`, after the model of the real output.
    pub fn version(&self, number: usize) -> Option<(&Model, &Version)> {
        self.versions
            .get(number)
            .map(|&(output, place)| (&self.models[output], &self.models[output].versions[place]))
    }

    pub fn versions_from(
        &self,
        evaluator: EvaluatorId,
    ) -> impl Iterator<Item = (&Model, &Version)> {
        let all = self.description.cheap_versions().iter().enumerate();
        all.filter(move |own| own.1.evaluator == evaluator).filter_map(|own| self.version(own.0))
    }

    pub fn view(&self, quantity: impl Into<Quantity>) -> Result<View<'_>, Error> {
        let quantity = quantity.into();
        let source = &self.sources[self.description.position(quantity)?];
        let view = View::new(source, &self.models, quantity.is_constraint());
        Ok(self.eased.filter(|(own, _)| *own == quantity).map_or(view, |(_, by)| view.eased(by)))
    }

    /// The mean and sd of `quantity` at each row of `points`, in its own units.
    pub fn estimates(
        &self,
        quantity: Quantity,
        points: ArrayView2<f64>,
    ) -> Result<Vec<Estimate>, Error> {
        let view = self.view(quantity)?;
        let fits = points.ncols() == self.description.space().dimensions();
        require(fits, "a point needs one coordinate for each variable")?;
        // A known formula is evaluated directly, since converting to standard units would round it.
        if let Some(known) = self.description.entry(quantity)?.formula().filter(|_| view.is_known())
        {
            let exact = |point: ArrayView1<f64>| Estimate::new(known.0.value(&point.to_vec()), 0.0);
            return Ok(points.rows().into_iter().map(exact).collect());
        }
        let prediction = view.predict(points)?;
        let moments = prediction.mean.iter().zip(&prediction.variance);
        Ok(moments.map(|(mean, variance)| view.estimate(*mean, *variance)).collect())
    }

    pub fn record(&mut self, point: &Point, values: &[Measurement]) -> Result<(), Error> {
        self.description.space().check(point)?;
        let (point, mut linked) = (&self.description.space().held(point.clone()), Vec::new());
        let mut cheap = Vec::new();
        for (i, &Measurement { quantity, value, sd: error, .. }) in values.iter().enumerate() {
            require(value.is_finite(), "an observed value must be finite")?;
            require(
                error.is_none_or(|sd| sd.is_finite() && sd >= 0.0),
                "a standard error must be 0 or more",
            )?;
            require(
                values[..i].iter().all(|earlier| earlier.quantity != quantity),
                "a function is given twice",
            )?;
            if let Quantity::Cheap(number) = quantity {
                let count = self
                    .version(number)
                    .ok_or_else(|| Error::Invalid(format!("the problem has no {quantity:?}")))?
                    .1
                    .model
                    .values()
                    .len();
                at_most("observations of one function", count as u64 + 1, MAX_OBSERVATIONS as u64)?;
                cheap.push((number, value, error));
                continue;
            }
            let formula =
                || Error::Invalid(format!("{quantity:?} is a formula, and is not measured"));
            let (model, link) = self.view(quantity)?.model().ok_or_else(formula)?;
            let count = model.values().len() + 1;
            at_most("observations of one function", count as u64, MAX_OBSERVATIONS as u64)?;
            linked.push((self.description.position(quantity)?, link, value, error));
        }
        for (number, value, error) in cheap {
            let ((output, place), evaluator) =
                (self.versions[number], self.description.cheap_versions()[number].evaluator);
            self.models[output].versions[place].model.record_with_error(
                point.coordinates(),
                value,
                error,
            );
            if self.description.is_cheap(evaluator) {
                Arc::make_mut(&mut self.failures[evaluator.0]).record_success(point);
            }
        }
        // An output's own function goes first, since its value has not been rounded by an offset.
        linked.sort_by_key(|(position, ..)| *position);
        let mut recorded = BTreeSet::new();
        for (_, link, value, error) in linked {
            if recorded.insert(link.output) {
                self.models[link.output].record_with_error(
                    point.coordinates(),
                    link.output(value),
                    error,
                );
            }
            Arc::make_mut(&mut self.failures[link.evaluator.0]).record_success(point);
        }
        Ok(())
    }

    pub fn record_failure(&mut self, query: &Query) -> Result<(), Error> {
        self.check(query)?;
        Arc::make_mut(&mut self.failures[query.evaluator.0]).record_failure(&query.point);
        Ok(())
    }

    /// The same models, for a search that keeps to a part of the space.
    pub fn in_space(&self, space: Space) -> Result<Self, Error> {
        let description = Arc::new(self.description.in_space(space));
        Ok(Self { domain: Arc::new(Domain::of(&description)?), description, ..self.clone() })
    }

    /// The axes that every model ignores, and that no formula or condition involves.
    fn idle_axes(&self) -> Vec<usize> {
        let space = self.description.space();
        let classifiers = self.failures.iter().filter(|own| own.any()).map(|own| &own.outcomes);
        let (models, entries) = (self.models.iter().chain(classifiers), self.description.entries());
        let uncertain =
            space.upper().len() - self.description.uncertain().median().len()..space.upper().len();
        let is_idle = |axis: &usize| {
            !space.is_in_a_condition(*axis)
                && !uncertain.contains(axis)
                && models.clone().all(|model| model.surrogate().ignores(*axis))
                && entries
                    .iter()
                    .filter_map(|entry| entry.formula())
                    .all(|own| !own.0.involves(*axis))
        };
        varying(space.axes()).filter(|axis| !self.models.is_empty() && is_idle(axis)).collect()
    }

    /// The same models, for a search that leaves the idle axes at their middles.
    pub fn without_idle_axes(&self) -> Self {
        let idle = self.idle_axes();
        if idle.is_empty() {
            self.clone()
        } else {
            self.in_slice(self.description.space().with_middle_values(&idle))
        }
    }

    /// The same models as the leader sees them, before chance has drawn. The uncertain axes stay at their median.
    pub fn summed_up(&self) -> Result<Self, Error> {
        let (space, median) = (self.description.space(), self.description.uncertain().median());
        let held =
            Vec::from_iter((space.upper().len() - median.len()..).zip(median.iter().copied()));
        let slice =
            if held.is_empty() { self.clone() } else { self.in_slice(space.with_imposed(&held)?) };
        Ok(Self { is_summed_up: self.description.has_chance(), ..slice })
    }

    fn in_slice(&self, space: Space) -> Self {
        let domain = Arc::new(self.domain.in_slice(&space));
        Self { domain, description: Arc::new(self.description.in_space(space)), ..self.clone() }
    }

    /// The same models, for a leader whose objective, a formula so far, is now this one.
    pub fn with_objective(&self, formula: Shared) -> Result<Self, Error> {
        let (mut changed, place) = (self.clone(), self.description.index(Function::Upper)?);
        Arc::make_mut(&mut changed.description).set_formula(place, formula.clone())?;
        let formula = changed.description.entries()[place].formula().unwrap_or(&formula);
        let links = formula.0.uses().iter().map(|used| Ok(self.view(*used)?.links()));
        let mut computed =
            Computed::new(formula.clone(), links.collect::<Result<Vec<_>, Error>>()?.concat());
        computed.rescale(&self.models, self.description.space(), true, None)?;
        changed.sources[place] = Source::Formula(computed);
        Ok(changed)
    }

    /// The same data under [rougher](Surrogate::rougher) models, if there are any.
    pub fn rougher(&self) -> Result<Option<Self>, Error> {
        let each = self.models.par_iter().map(Model::rougher).collect::<Result<Vec<_>, _>>()?;
        let any = each.iter().any(Option::is_some);
        let models =
            each.into_iter().zip(&self.models).map(|(own, old)| own.unwrap_or_else(|| old.clone()));
        Ok(any.then(|| Self { models: models.collect(), ..self.clone() }))
    }

    /// Takes over the models of `other`, which came from [`in_space`](Self::in_space).
    pub fn adopt_models(&mut self, other: Self) {
        (self.models, self.failures) = (other.models, other.failures);
    }

    pub fn without_failures(&self) -> Result<Self, Error> {
        let none = Arc::new(Failures::new(self.description.space(), false)?);
        Ok(Self { failures: vec![none; self.failures.len()], ..self.clone() })
    }

    /// Whether `query` is open, and lies outside any region where its evaluator fails.
    pub fn is_worth_trying(&self, query: &Query, pending: &[Query]) -> bool {
        let failures = &self.failures[query.evaluator.0];
        self.is_open(query, pending)
            && !(failures.any() && failures.is_likely_to_fail(&query.point).unwrap_or(true))
    }

    /// Whether `query` is open, and its evaluator has not been run at much the same point.
    pub fn is_new_near(&self, query: &Query) -> bool {
        let point = query.point.coordinates();
        let is_far =
            |model: &Model| model.inputs().iter().all(|seen| distance(seen, &point) > 0.01);
        self.is_open(query, &[]) && self.models_from(query.evaluator).any(is_far)
    }

    /// Each z at which `evaluator` has given values with this very `x`.
    pub fn measured_at<'a>(
        &'a self,
        x: &'a [f64],
        evaluator: EvaluatorId,
    ) -> impl Iterator<Item = &'a [f64]> {
        let inputs = self.models_from(evaluator).take(1).flat_map(Model::inputs);
        inputs.filter(|input| is_same_place(input, x)).map(|input| &input[x.len()..])
    }

    pub fn check(&self, query: &Query) -> Result<(), Error> {
        require(query.evaluator.0 < self.failures.len(), "the problem has no such evaluator")?;
        self.description.space().check(&query.point)
    }

    /// Brings every model up to date with its observations.
    pub fn update(&mut self) -> Result<(), Error> {
        let failing = self.failures.iter_mut().filter(|failures| failures.any());
        let outcomes = failing.map(|failures| &mut Arc::make_mut(failures).outcomes);

        let models: Vec<&mut Model> =
            self.models.iter_mut().chain(outcomes).filter(|own| own.is_stale()).collect();
        let updated: Vec<_> = models.into_par_iter().map(Model::update).collect();
        updated.into_iter().collect::<Result<(), _>>()?;
        self.rescale(|computed| !computed.links.is_empty())
    }

    /// Brings every model up to date with no fit, by the hyperparameters of a `later` posterior.
    pub fn update_like(&mut self, later: &Self) -> Result<(), Error> {
        let states = Vec::from_iter(
            self.models.iter().zip(&later.models).map(|(own, later)| own.state_like(later)),
        );
        self.restore(&states, &[]).and_then(|()| self.update())
    }

    /// This posterior as if each pending query had returned its predicted mean, which is known as
    /// the kriging believer. The means stay, and the sds shrink where a result is on its way.
    pub fn fantasise(&self, pending: &[Query]) -> Result<Self, Error> {
        let mut fantasised = self.clone();
        for query in pending {
            for output in self.outputs_of(query.evaluator)? {
                fantasised.models[output].fantasise(&query.point.coordinates())?;
            }
        }
        Ok(fantasised)
    }

    fn outputs_of(&self, evaluator: EvaluatorId) -> Result<BTreeSet<usize>, Error> {
        let yields = self.description.yields(evaluator).iter();
        let views = yields.map(|quantity| self.view(*quantity)).collect::<Result<Vec<_>, _>>()?;
        Ok(views.iter().flat_map(View::links).map(|link| link.output).collect())
    }

    /// The outputs' states, then those of the failure models in use.
    pub fn states(&self) -> (Vec<ModelState>, Vec<(usize, ModelState)>) {
        let failures =
            self.failures.iter().map(|failures| failures.outcomes.state().clone()).enumerate();
        (
            self.models.iter().map(|m| m.state().clone()).collect(),
            failures.filter(|(_, s)| s.fitted > 0).collect(),
        )
    }

    pub fn restore(
        &mut self,
        models: &[ModelState],
        failures: &[(usize, ModelState)],
    ) -> Result<(), Error> {
        let mismatch = "the saved state belongs to another problem";
        // Release 0.1.1 could save one more model, of where f is a penalty, and fitted f without
        // those values. Such fits are of no use now, so the next update makes new ones.
        let models = if models.len() == self.models.len() + 1 { &[] } else { models };
        require(models.is_empty() || models.len() == self.models.len(), mismatch)?;
        let restored: Vec<_> =
            self.models.par_iter_mut().zip(models).map(|(m, state)| m.restore(state)).collect();
        restored.into_iter().collect::<Result<(), _>>()?;
        for (evaluator, state) in failures {
            require(*evaluator < self.failures.len(), mismatch)?;
            Arc::make_mut(&mut self.failures[*evaluator]).outcomes.restore(state)?;
        }
        Ok(())
    }

    /// Whether `query` may be made and could teach something: it breaks no hard constraint, is not
    /// pending, has not been given up on, and is no repeat of a deterministic evaluation.
    pub fn is_open(&self, query: &Query, pending: &[Query]) -> bool {
        let key = query.point.key();
        let known = |model: &Model| model.is_deterministic() && model.has_seen(&key);
        !pending.iter().any(|other| other.evaluator == query.evaluator && other.point.key() == key)
            && !self.failures[query.evaluator.0].has_given_up(&key)
            && !self.models_from(query.evaluator).all(known)
            && self.domain.admits(&query.point)
    }
}
