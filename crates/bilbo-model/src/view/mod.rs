//! One objective or constraint as the rules see it, in standard units. It comes from the model of
//! one output, or from a formula over several.

mod computed;

use bilbo_gp::Prediction;
use bilbo_space::{Error, EvaluatorId, Link, Point};
pub(crate) use computed::Computed;
pub use computed::UNDEFINED;
use ndarray::{Array2, ArrayView2, Axis, aview1};

use crate::model::{Estimate, Model};

/// A constraint that falls short by no more than this holds.
pub const SLACK: f64 = 1e-8;
/// An equality that is not hard is met within this many standard units, if its noise is less.
const EQUALITY_BAND: f64 = 1e-3;

#[derive(Clone)]
pub enum Source {
    Output(Link),
    Formula(Computed),
}

/// The posterior of one objective or constraint, whether it is an output or a formula.
#[derive(Clone, Copy)]
pub struct View<'a> {
    source: &'a Source,
    models: &'a [Model],
    /// Its standard value is `sign` × (the source's, less `origin`).
    sign: f64,
    origin: f64,
    pub is_constraint: bool,
    /// It is one side of an equality.
    pub equality: bool,
    /// It must hold at every z open to the follower.
    pub robust: bool,
}

/// The part of a quantity's uncertainty at one point that one evaluator could reduce, in standard
/// units.
pub struct Uncertainty {
    pub evaluator: EvaluatorId,
    pub sd: f64,
    /// The noise that its observation would be given.
    pub noise_sd: f64,
    pub deterministic: bool,
}

fn one_row(point: &[f64]) -> ArrayView2<'_, f64> {
    aview1(point).insert_axis(Axis(0))
}

impl<'a> View<'a> {
    pub fn new(source: &'a Source, models: &'a [Model], constraint: bool) -> Self {
        let (sign, origin) = match source {
            Source::Output(link) if constraint => {
                (link.sign, models[link.output].standard(link.output(0.0)))
            }
            Source::Output(link) => (link.sign, 0.0),
            Source::Formula(_) => (1.0, 0.0),
        };
        Self {
            source,
            models,
            sign,
            origin,
            is_constraint: constraint,
            equality: false,
            robust: false,
        }
    }

    /// The objective of an adversary who would break this constraint.
    pub fn opposed(self) -> Self {
        Self { sign: -self.sign, is_constraint: false, ..self }
    }

    /// This constraint as an equality: two opposed constraints, each with `slack`.
    pub fn sides(self, slack: f64) -> [Self; 2] {
        [self.sign, -self.sign].map(|sign| Self {
            sign,
            origin: self.origin - sign * slack,
            equality: true,
            ..self
        })
    }

    /// This constraint, made easier to meet by `amount` of its own units.
    pub(crate) fn eased(self, amount: f64) -> Self {
        Self { origin: self.origin + self.sign * self.standard(-amount), ..self }
    }

    /// How far from 0 an equality counts as met.
    pub fn band(&self) -> f64 {
        (2.0 * self.noise_sd()).max(EQUALITY_BAND)
    }

    /// The outputs that it rests on.
    pub fn links(&self) -> &'a [Link] {
        match self.source {
            Source::Output(link) => std::slice::from_ref(link),
            Source::Formula(computed) => &computed.links,
        }
    }

    pub fn is_known(&self) -> bool {
        self.links().is_empty()
    }

    /// Its model, unless it is a formula.
    pub fn model(&self) -> Option<(&'a Model, Link)> {
        match self.source {
            Source::Output(link) => Some((&self.models[link.output], *link)),
            Source::Formula(_) => None,
        }
    }

    /// Its standard value, given the source's.
    pub fn of(&self, source: f64) -> f64 {
        self.sign * (source - self.origin)
    }

    fn of_source(&self, standard: f64) -> f64 {
        self.sign * standard + self.origin
    }

    /// One standard unit, in the quantity's own.
    pub fn scale(&self) -> f64 {
        match self.source {
            Source::Output(link) => self.models[link.output].scale(),
            Source::Formula(computed) => computed.scale,
        }
    }

    /// The usual noise of one observation.
    pub fn noise_sd(&self) -> f64 {
        match self.source {
            Source::Output(link) => self.models[link.output].noise_sd(),
            Source::Formula(computed) => computed.noise_sd,
        }
    }

    /// A standard value in the quantity's own units.
    pub fn original(&self, standard: f64) -> f64 {
        self.estimate(standard, 0.0).mean
    }

    /// The inverse of [`original`](Self::original).
    pub fn standard(&self, value: f64) -> f64 {
        self.of(match self.source {
            Source::Output(link) => self.models[link.output].standard(link.output(value)),
            Source::Formula(computed) => computed.standard(value),
        })
    }

    /// The standard value that lies `by` below `standard`, in the quantity's own units.
    pub fn lowered(&self, standard: f64, by: f64) -> f64 {
        match self.model() {
            Some((model, link)) if by != 0.0 => {
                self.of(model.standard(link.output(self.original(standard) - by))).min(standard)
            }
            _ => standard - by / self.scale(),
        }
    }

    pub fn estimate(&self, mean: f64, variance: f64) -> Estimate {
        match self.source {
            Source::Output(link) => {
                let own = self.models[link.output].estimate(self.of_source(mean), variance);
                Estimate { mean: link.function(own.mean), sd: own.sd }
            }
            Source::Formula(Computed { centre, scale, .. }) => Estimate {
                mean: centre + scale * self.of_source(mean),
                sd: scale * variance.sqrt(),
            },
        }
    }

    /// As [`Model::magnification`], and 1 for a formula.
    pub fn magnification(&self, standard: f64) -> f64 {
        self.model().map_or(1.0, |(model, _)| model.magnification(self.of_source(standard)))
    }

    pub fn predict(&self, points: ArrayView2<f64>) -> Result<Prediction, Error> {
        let output = |output: usize| self.models[output].surrogate().predict(points);
        self.predict_from(output, || points.to_owned())
    }

    /// Its prediction at some `points`, given that of any `output` there.
    pub fn predict_from(
        &self,
        output: impl Fn(usize) -> Result<Prediction, Error>,
        points: impl FnOnce() -> Array2<f64>,
    ) -> Result<Prediction, Error> {
        let mut prediction = match self.source {
            Source::Output(link) => output(link.output)?,
            Source::Formula(computed) => {
                let (points, mut effects) = (points(), Vec::new());
                let (points, mut all) = (points.as_standard_layout(), Prediction::default());
                let outputs = computed.outputs(output, points.view())?;
                for (index, point) in points.rows().into_iter().enumerate() {
                    let point = point.to_slice().unwrap_or_default();
                    all.mean.push(computed.moments(
                        self.models,
                        point,
                        (&outputs, index),
                        &mut effects,
                    ));
                    all.variance.push(
                        effects
                            .iter()
                            .map(|effect| effect.variance)
                            .fold(0.0, |sum, part| sum + part),
                    );
                }
                all
            }
        };
        prediction.mean.iter_mut().for_each(|mean| *mean = self.of(*mean));
        Ok(prediction)
    }

    /// For each of `points`, the effect of each output on a formula.
    fn effects(
        &self,
        computed: &Computed,
        points: ArrayView2<f64>,
    ) -> Result<(Vec<Prediction>, Vec<Vec<computed::Effect>>), Error> {
        let outputs = computed.outputs(|o| self.models[o].surrogate().predict(points), points)?;
        let at = |index: usize| {
            let (point, mut effects) = (points.row(index).to_vec(), Vec::new());
            computed.moments(self.models, &point, (&outputs, index), &mut effects);
            effects
        };
        let effects = (0..points.nrows()).map(at).collect();
        Ok((outputs, effects))
    }

    /// The covariance of its value at each of `points` with that at `other`.
    pub fn covariance_with(
        &self,
        points: ArrayView2<f64>,
        other: &[f64],
    ) -> Result<Vec<f64>, Error> {
        let of = |link: &Link| match self.models[link.output]
            .surrogate()
            .covariance_with(points, other)?
        {
            covariances if covariances.len() == points.nrows() => Ok(covariances),
            _ => Err(Error::Model("it must give one covariance for each point".into())),
        };
        let mut sums = vec![0.0; points.nrows()];
        match self.source {
            Source::Output(link) => return of(link),
            Source::Formula(_) if self.is_known() => {}
            Source::Formula(computed) => {
                let (here, there) =
                    (self.effects(computed, points)?.1, self.effects(computed, one_row(other))?.1);
                for (slot, link) in computed.links.iter().enumerate() {
                    for ((sum, covariance), own) in sums.iter_mut().zip(of(link)?).zip(&here) {
                        *sum += own[slot].slope * there[0][slot].slope * covariance;
                    }
                }
            }
        }
        Ok(sums)
    }

    /// Its value at `point` with the gradient along every axis: the mean, after `shift` has added
    /// to the value and gradient of each output.
    pub fn at(
        &self,
        point: &[f64],
        gradient: &mut [f64],
        shift: impl Fn(usize, &mut [f64]) -> f64,
    ) -> Result<f64, Error> {
        let output = |output: usize, gradient: &mut [f64]| {
            let mean = self.models[output].surrogate().mean_and_gradient(point, gradient)?;
            Ok(mean + shift(output, gradient))
        };
        let value = match self.source {
            Source::Output(link) => output(link.output, gradient)?,
            Source::Formula(computed) => computed.at(self.models, point, gradient, output)?,
        };
        gradient.iter_mut().for_each(|slope| *slope *= self.sign);
        Ok(self.of(value))
    }

    /// Its value at (x, z), given the standard value of any `output` there.
    pub fn given(&self, [x, z]: [&[f64]; 2], output: impl Fn(usize) -> f64) -> f64 {
        self.of(match self.source {
            Source::Output(link) => output(link.output),
            Source::Formula(computed) => {
                let standard = computed.links.iter().map(|link| output(link.output));
                let inputs = computed.inputs(self.models, x.iter().chain(z).copied(), standard);
                computed.value(self.models, &inputs)
            }
        })
    }

    /// Its standard value at `point` by measurement alone, if it has been measured there.
    pub fn measured(&self, point: &Point) -> Option<f64> {
        let key = point.key();
        let output = |output: usize| {
            self.models[output]
                .exact_value_at(&key)
                .map(|value| self.models[output].standard(value))
        };
        let is_measured = self.links().iter().all(|link| output(link.output).is_some());
        is_measured.then(|| self.given([&point.x, &point.z], |own| output(own).unwrap_or_default()))
    }

    /// Splits the uncertainty at `point`, where it is `mean` ± `sd`, among the evaluators.
    pub fn uncertainties(
        &self,
        point: &[f64],
        mean: f64,
        sd: f64,
    ) -> Result<Vec<Uncertainty>, Error> {
        let uncertainty = |link: &Link, sd: f64, slope: f64, level: f64| {
            let model = &self.models[link.output];
            let noise_sd = slope.abs() * model.noise_sd_at(level);
            Uncertainty {
                evaluator: link.evaluator,
                sd,
                noise_sd,
                deterministic: model.is_deterministic(),
            }
        };
        let computed = match self.source {
            Source::Output(link) => {
                return Ok(vec![uncertainty(link, sd, 1.0, self.of_source(mean))]);
            }
            Source::Formula(computed) => computed,
        };
        let ((outputs, effects), mut uncertainties) =
            (self.effects(computed, one_row(point))?, Vec::new());
        for ((link, output), effect) in computed.links.iter().zip(outputs).zip(&effects[0]) {
            let sd = effect.variance.sqrt();
            let new =
                uncertainty(link, sd, sd / output.variance[0].sqrt().max(1e-9), output.mean[0]);
            match uncertainties
                .iter_mut()
                .find(|old: &&mut Uncertainty| old.evaluator == new.evaluator)
            {
                Some(old) => {
                    (old.sd, old.noise_sd) =
                        (old.sd.hypot(new.sd), old.noise_sd.hypot(new.noise_sd));
                    old.deterministic &= new.deterministic;
                }
                None => uncertainties.push(new),
            }
        }
        Ok(uncertainties)
    }
}
