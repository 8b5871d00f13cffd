//! The models of all functions, together.

use std::collections::BTreeSet;
use std::sync::Arc;

use ndarray::{Array2, ArrayView2};
use rayon::prelude::*;

use crate::error::{Error, at_most, require};
use crate::failures::Failures;
use crate::model::{Model, ModelState, Modelling, Policy, Surrogate};
use crate::problem::{Description, EvaluatorId, Function, Link};
use crate::settings::{Fitting, Settings};
use crate::space::{Point, distance};
use crate::strategy::{Estimate, MAX_OBSERVATIONS, Query};
use crate::view::View;

/// What a [`Bilbo`](crate::Bilbo) believes of every function.
#[derive(Clone)]
pub struct Beliefs {
    pub(crate) description: Arc<Description>,
    /// One for each output and then, while f holds penalties, one of where they lie.
    pub(crate) models: Vec<Model>,
    outputs: usize,
    /// One for each function, in the description's order.
    links: Arc<[Link]>,
    /// One for each evaluator.
    pub(crate) failures: Vec<Arc<Failures>>,
}

/// One observation beside what all the others predict for it.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct CrossCheck {
    /// The value observed.
    pub observed: f64,
    /// The prediction, with the noise in its sd.
    pub predicted: Estimate,
    /// The error in sds, as the model sees it.
    pub z_score: f64,
}

impl Beliefs {
    /// The mean and sd of `function` at each of `points`, in the problem's units.
    pub fn predict(&self, function: Function, points: &[Point]) -> Result<Vec<Estimate>, Error> {
        let space = self.description.space();
        points.iter().try_for_each(|point| space.check(point))?;
        let flat =
            points.iter().flat_map(|point| point.x.iter().chain(&point.z)).copied().collect();
        let rows = Array2::from_shape_vec((points.len(), space.dimensions()), flat);
        self.predict_rows(function, rows.map_err(|e| Error::Invalid(e.to_string()))?.view())
    }

    /// As [`predict`](Self::predict), for points given as rows of x followed by z.
    pub fn predict_rows(
        &self,
        function: Function,
        points: ArrayView2<f64>,
    ) -> Result<Vec<Estimate>, Error> {
        let view = self.view(function)?;
        let prediction = view.predict(points)?;
        let moments = prediction.mean.iter().zip(&prediction.variance);
        let mut estimates: Vec<_> = moments.map(|(m, v)| view.estimate(*m, *v)).collect();
        let penalty = view.model.values().iter().find(|value| view.model.is_penalty(**value));
        if let (Some(penalty), Some(cliff)) = (penalty, self.cliff()) {
            let beyond = estimates
                .iter_mut()
                .zip(cliff.predict(points)?.mean)
                .filter(|(_, side)| *side < 0.0);
            beyond.for_each(|(estimate, _)| estimate.mean = view.link.function(*penalty));
        }
        Ok(estimates)
    }

    /// The spread that counts as one output scale of `function`, given or estimated.
    pub fn scale(&self, function: Function) -> Result<f64, Error> {
        Ok(self.model(function)?.scale())
    }

    /// The sd of the noise in `function`, given or learnt.
    pub fn noise_sd(&self, function: Function) -> Result<f64, Error> {
        let model = self.model(function)?;
        Ok(model.surrogate().noise_sd() * model.scale())
    }

    /// A leave-one-out check of `function`'s model; empty if the surrogate offers none.
    pub fn leave_one_out(&self, function: Function) -> Result<Vec<CrossCheck>, Error> {
        let view = self.view(function)?;
        let (model, others) =
            (view.model, view.model.surrogate().leave_one_out().unwrap_or_default());
        let check = |(&observed, (&mean, &variance)): (&f64, (&f64, &f64))| CrossCheck {
            observed: view.link.function(observed),
            predicted: view.estimate(view.of(mean), variance),
            z_score: view.link.sign * (model.standard(observed) - mean) / variance.sqrt(),
        };
        let all = model.values().iter().zip(others.mean.iter().zip(&others.variance));
        Ok(all.filter(|(value, _)| !model.is_penalty(**value)).map(check).collect())
    }

    pub(crate) fn new(
        description: Description,
        settings: &Settings,
        modelling: Modelling,
        mut surrogate: impl FnMut(Function) -> Box<dyn Surrogate>,
    ) -> Result<Self, Error> {
        let links = description.links();
        // To the leader of a min-max problem, the follower's penalty would be a prize.
        let may_hold_penalties = modelling.cliffs && links[1].output != links[0].output;
        let model = |(&function, &units): (&Function, &crate::problem::Units)| {
            let (constraint, fixed) =
                (function.is_constraint(), settings.gp.fitting == Fitting::Fixed);
            let raw = modelling.compress_raw && units.scale.is_none();
            let compress = !fixed && (raw || modelling.always_compress);
            let policy = Policy {
                units,
                constraint,
                centred: !constraint && !fixed,
                compress,
                refit_growth: settings.refit_growth,
                cliffs: (may_hold_penalties && !fixed && function == Function::Lower)
                    .then(|| description.space().upper().len()),
            };
            Model::new(policy, description.space().dimensions(), surrogate(function))
        };
        // The first function to use an output is an objective if any is, and sets its policy.
        let is_first =
            |index: usize| links[..index].iter().all(|l| l.output != links[index].output);
        let functions = description.functions().iter().zip(description.units()).enumerate();
        let firsts = functions.filter(|(index, _)| is_first(*index)).map(|(_, first)| first);
        let models: Vec<Model> = firsts.map(model).collect();
        let failures =
            description.evaluators().map(|_| Failures::new(description.space()).map(Arc::new));
        Ok(Self {
            outputs: models.len(),
            models,
            links: links.into(),
            failures: failures.collect::<Result<_, _>>()?,
            description: Arc::new(description),
        })
    }

    /// What is believed of every function at `point`.
    pub(crate) fn estimates(&self, point: &Point) -> Result<Vec<(Function, Estimate)>, Error> {
        let estimate = |&f| Ok((f, self.predict(f, std::slice::from_ref(point))?[0]));
        self.description.functions().iter().map(estimate).collect()
    }

    /// Whether every function has been measured.
    pub(crate) fn are_informed(&self) -> bool {
        self.models.iter().all(|model| !model.values().is_empty())
    }

    pub(crate) fn model(&self, function: Function) -> Result<&Model, Error> {
        Ok(&self.models[self.link(function)?.output])
    }

    /// The evaluators with a region to avoid that bear on one level: the follower's if they yield
    /// any of its functions.
    pub(crate) fn failing(&self, lower_level: bool) -> impl Iterator<Item = &Failures> {
        let level = |e| self.description.functions_of(e).iter().any(|f| f.is_lower_level());
        let all = self.description.evaluators().zip(&self.failures);
        all.filter(move |(e, failures)| failures.any() && level(*e) == lower_level)
            .map(|(_, f)| &**f)
    }

    pub(crate) fn link(&self, function: Function) -> Result<Link, Error> {
        Ok(self.links[self.description.index(function)?])
    }

    pub(crate) fn view(&self, function: Function) -> Result<View<'_>, Error> {
        let link = self.link(function)?;
        Ok(View::new(&self.models[link.output], link, function.is_constraint()))
    }

    pub(crate) fn record(
        &mut self,
        point: &Point,
        values: &[(Function, f64)],
    ) -> Result<(), Error> {
        self.description.space().check(point)?;
        for (i, &(function, value)) in values.iter().enumerate() {
            require(value.is_finite(), "an observed value must be finite")?;
            require(values[..i].iter().all(|(f, _)| *f != function), "a function is given twice")?;
            let count = self.model(function)?.values().len() + 1;
            at_most("observations of one function", count as u64, MAX_OBSERVATIONS as u64)?;
        }
        // An output's own function goes first, since its value has not been rounded by an offset.
        let (mut values, mut recorded) = (values.to_vec(), Vec::new());
        values.sort_by_key(|(function, _)| self.description.index(*function).ok());
        for (function, value) in values {
            let link = self.link(function)?;
            if !recorded.contains(&link.output) {
                self.models[link.output].record(point.coordinates(), link.output(value));
                recorded.push(link.output);
            }
            Arc::make_mut(&mut self.failures[self.description.evaluator_of(function)?.0])
                .record_success(point);
        }
        Ok(())
    }

    pub(crate) fn record_failure(&mut self, query: &Query) -> Result<(), Error> {
        self.check(query)?;
        Arc::make_mut(&mut self.failures[query.evaluator.0]).record_failure(&query.point);
        Ok(())
    }

    pub(crate) fn without_failures(&self) -> Result<Self, Error> {
        let none = Arc::new(Failures::new(self.description.space())?);
        Ok(Self { failures: vec![none; self.failures.len()], ..self.clone() })
    }

    /// Whether `query` is open, and its evaluator has not been run at much the same point.
    pub(crate) fn is_new_near(&self, query: &Query) -> bool {
        let point = query.point.coordinates();
        let is_far =
            |model: &Model| model.inputs().iter().all(|seen| distance(seen, &point) > 0.01);
        let mut functions = self.description.functions_of(query.evaluator).iter();
        self.is_open(query, &[]) && functions.any(|f| self.model(*f).is_ok_and(is_far))
    }

    pub(crate) fn check(&self, query: &Query) -> Result<(), Error> {
        require(query.evaluator.0 < self.failures.len(), "the problem has no such evaluator")?;
        self.description.space().check(&query.point)
    }

    /// Brings every model up to date with its observations.
    pub(crate) fn update(&mut self) -> Result<(), Error> {
        let failing = self.failures.iter_mut().filter(|failures| failures.any());
        let outcomes = failing.map(|failures| &mut Arc::make_mut(failures).outcomes);
        let stale = |model: &&mut Model| model.state().seen < model.values().len();
        let models: Vec<&mut Model> =
            self.models.iter_mut().chain(outcomes).filter(stale).collect();
        let updated: Vec<_> = models.into_par_iter().map(Model::update).collect();
        updated.into_iter().collect::<Result<(), _>>()?;
        self.label_penalties()?.map_or(Ok(()), Model::update)
    }

    /// Tells the model of the cliff which observations of f are penalties, if any are.
    fn label_penalties(&mut self) -> Result<Option<&mut Model>, Error> {
        let (old, f) = (self.models.split_off(self.outputs).pop(), self.model(Function::Lower)?);
        let Some(labels) = f.penalty_labels() else { return Ok(None) };
        let old = old.filter(|old| labels.starts_with(old.values()));
        let mut cliff = old.map_or_else(|| Model::classifier(self.description.space()), Ok)?;
        for (input, label) in f.inputs().iter().zip(labels).skip(cliff.values().len()) {
            cliff.record(input.clone(), label);
        }
        self.models.push(cliff);
        Ok(self.models.last_mut())
    }

    /// A constraint of the follower's that is broken where f is a penalty, if it ever is.
    pub(crate) fn cliff(&self) -> Option<View<'_>> {
        Some(View::new(self.models.get(self.outputs)?, Link::same_as(self.outputs), true))
    }

    /// These beliefs as if each pending query had returned its predicted mean: the means stay, and
    /// the sds shrink where an answer is on its way.
    pub(crate) fn imagine(&self, pending: &[Query]) -> Result<Self, Error> {
        let mut imagined = self.clone();
        for query in pending {
            for output in self.outputs_of(query.evaluator)? {
                imagined.models[output].imagine(&query.point.coordinates())?;
            }
        }
        Ok(imagined)
    }

    fn outputs_of(&self, evaluator: EvaluatorId) -> Result<BTreeSet<usize>, Error> {
        self.description.functions_of(evaluator).iter().map(|f| Ok(self.link(*f)?.output)).collect()
    }

    /// The outputs' states, then those of the failure models in use.
    pub(crate) fn states(&self) -> (Vec<ModelState>, Vec<(usize, ModelState)>) {
        let failures =
            self.failures.iter().map(|failures| failures.outcomes.state().clone()).enumerate();
        (
            self.models.iter().map(|m| m.state().clone()).collect(),
            failures.filter(|(_, s)| s.fitted > 0).collect(),
        )
    }

    pub(crate) fn restore(
        &mut self,
        models: &[ModelState],
        failures: &[(usize, ModelState)],
    ) -> Result<(), Error> {
        let mismatch = "the saved state belongs to another problem";
        require((self.outputs..=self.outputs + 1).contains(&models.len()), mismatch)?;
        self.models.truncate(self.outputs);
        let restored: Vec<_> =
            self.models.par_iter_mut().zip(models).map(|(m, state)| m.restore(state)).collect();
        restored.into_iter().collect::<Result<(), _>>()?;
        match (models.get(self.outputs), self.label_penalties()?) {
            (Some(state), Some(cliff)) => cliff.restore(state)?,
            (state, _) => require(state.is_none(), mismatch)?,
        }
        for (evaluator, state) in failures {
            require(*evaluator < self.failures.len(), mismatch)?;
            Arc::make_mut(&mut self.failures[*evaluator]).outcomes.restore(state)?;
        }
        Ok(())
    }

    /// Whether `query` could teach something: it is not pending, has not been given up on, and is
    /// no repeat of a deterministic evaluation.
    pub(crate) fn is_open(&self, query: &Query, pending: &[Query]) -> bool {
        let key = query.point.key();
        let known =
            |f: &Function| self.model(*f).is_ok_and(|m| m.is_deterministic() && m.has_seen(&key));
        !pending.iter().any(|other| other.evaluator == query.evaluator && other.point.key() == key)
            && !self.failures[query.evaluator.0].has_given_up(&key)
            && !self.description.functions_of(query.evaluator).iter().all(known)
    }
}
