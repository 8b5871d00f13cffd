//! An output's cheap versions. Each is tried as the trend of the real model, and the one with the greatest evidence is
//! used if it beats the real results alone.

mod hierarchical;
mod relation;

use std::sync::Arc;

use bilbo_gp::Data;
use bilbo_space::{Error, Space, distance, require};
use hierarchical::Hierarchical;
use ndarray::{Array2, aview1};
use relation::Relation;
use serde::{Deserialize, Serialize};

use super::{Model, ModelState, Surrogate, has_grown_by_a_third};

/// Both need this many results before they are compared.
const FEWEST: usize = 4;
/// Up to this many real results, all is fitted again after each.
const ALWAYS_REFITTED: usize = 100;
/// The log evidence that a version must gain.
const COST: f64 = 1.0;
const LEAST_SCALE: f64 = 1e-3;

#[derive(Clone)]
pub struct Version {
    pub model: Model,
    /// The real output's surrogate, before any fit.
    blank: Box<dyn Surrogate>,
    axes: Arc<[usize]>,
    fit: Option<(Arc<Hierarchical>, f64)>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct VersionState {
    model: ModelState,
    fit: Option<Fit>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
struct Fit {
    numbers: Vec<f64>,
    scale: f64,
    inflation: f64,
    difference: Vec<f64>,
    /// In log evidence, over the real results alone.
    gain: f64,
}

impl Version {
    pub(crate) fn new(model: Model, real: &Model, space: &Space) -> Self {
        let moves = |(number, axis): &(usize, &bilbo_space::Axis)| {
            !axis.is_unordered()
                && axis.levels().is_none_or(|own| own >= 5)
                && !space.is_in_a_condition(*number)
        };
        let axes = space.axes().enumerate().filter(moves).map(|own| own.0).collect();
        Self { model, blank: (*real.surrogate).clone(), axes, fit: None }
    }

    /// Whether the real results are better explained with it than without.
    pub fn is_useful(&self) -> bool {
        self.fit.as_ref().is_some_and(|own| own.1 > COST)
    }

    /// Its mean at the point that matches a real one, once the two have been compared.
    pub fn matching(&self, point: &[f64]) -> Option<f64> {
        self.fit.as_ref()?.0.relation.cheap_value(point).ok()
    }

    /// The point of its own that matches a real one.
    pub fn matching_point(&self, point: &[f64]) -> Vec<f64> {
        self.fit.as_ref().map_or(point.to_vec(), |own| own.0.relation.moved(point).to_vec())
    }

    /// For each real result, what the others predict for it with this version's help.
    pub fn leave_one_out(&self) -> Option<Vec<f64>> {
        Some(self.fit.as_ref()?.0.leave_one_out()?.mean)
    }

    /// The sd of the change that one more cheap result at each of `points` would bring to the real mean, in its
    /// standard units. Results that are not yet in the model count as known, and so do those that are `coming`.
    pub fn lessons(&self, points: &Array2<f64>, coming: &[Vec<f64>]) -> Result<Vec<f64>, Error> {
        let Some((fit, _)) = &self.fit else { return Ok(vec![0.0; points.nrows()]) };
        let mut model = self.model.clone();
        self.model.inputs()[model.state.seen..]
            .iter()
            .chain(coming)
            .try_for_each(|own| model.fantasise(own))?;
        let own = model.surrogate().predict(points.view())?;
        let lesson = |(mean, variance): (&f64, &f64)| {
            fit.relation.leverage(*mean) * variance
                / variance.sqrt().hypot(model.noise_sd_at(*mean)).max(1e-12)
        };
        Ok(own.mean.iter().zip(&own.variance).map(lesson).collect())
    }

    fn state(&self) -> VersionState {
        let fit = self.fit.as_ref().map(|(own, gain)| Fit {
            numbers: own.relation.numbers.clone(),
            scale: own.scale,
            inflation: own.inflation,
            difference: own.parameters(),
            gain: *gain,
        });
        VersionState { model: self.model.state.clone(), fit }
    }

    fn unfitted(&self, real: &Model, numbers: Vec<f64>) -> Hierarchical {
        let relation = Relation {
            version: self.model.clone(),
            scaling: real.state.scaling,
            axes: self.axes.clone(),
            numbers,
        };
        Hierarchical {
            relation,
            difference: self.blank.clone(),
            scale: 1.0,
            inflation: 1.0,
            inputs: Array2::zeros((0, 0)),
            known: Default::default(),
        }
    }

    fn condition(&mut self, real: &Model, fit: Option<&Fit>) -> Result<(), Error> {
        let Some(Fit { numbers, scale, inflation, difference, gain }) = fit.cloned() else {
            return Ok(());
        };
        let mut own = Hierarchical { scale, inflation, ..self.unfitted(real, numbers) };
        require(
            own.relation.is_sound() && scale >= LEAST_SCALE && inflation >= 1.0,
            "the saved state does not fit the observations",
        )?;
        own.restore(
            &difference,
            &real.data(&real.state, real.state.seen)?,
            real.noise(&real.state.scaling),
        )?;
        self.fit = Some((Arc::new(own), gain));
        Ok(())
    }

    /// `plain` is the log evidence of the real results alone.
    fn refit(&mut self, real: &Model, plain: f64, afresh: bool) -> Result<(), Error> {
        let (data, last) = (real.data(&real.state, real.state.seen)?, self.fit.take());
        let varies = |own: &Model| {
            own.values().len() >= FEWEST
                && own.values().iter().any(|value| *value != own.values()[0])
        };
        if !(varies(real) && varies(&self.model)) {
            return Ok(());
        }
        let warm = last.map(|(last, _)| {
            let mut own = Hierarchical {
                difference: last.difference.clone(),
                scale: last.scale,
                ..self.unfitted(real, last.relation.numbers.clone())
            };
            let covariance = prior_covariance(&own, &data)?;
            improve(&mut own, real, &data, &covariance).map(|evidence| (own, evidence))
        });
        let fresh = (afresh || !matches!(warm, Some(Ok(_)))).then(|| {
            let mut own = self.unfitted(real, Vec::new());
            own.relation.start(real)?;
            improve(&mut own, real, &data, &smooth_covariance(real))?;
            let covariance = prior_covariance(&own, &data)?;
            improve(&mut own, real, &data, &covariance).map(|evidence| (own, evidence))
        });
        // A fit that fails leaves the real results to themselves.
        let fits = warm.into_iter().chain(fresh).flatten().filter(|own| own.1.is_finite());
        self.fit = fits
            .max_by(|a, b| a.1.total_cmp(&b.1))
            .map(|(own, evidence)| (Arc::new(own), evidence - plain));
        Ok(())
    }
}

/// A first guess at how the differences hang together.
fn smooth_covariance(real: &Model) -> Array2<f64> {
    let (inputs, dimensions) = (real.inputs(), real.dimensions as f64);
    let entry = |(i, j): (usize, usize)| {
        (-4.0 * distance(&inputs[i], &inputs[j]).powi(2) / dimensions).exp()
            + if i == j { 0.05 } else { 0.0 }
    };
    Array2::from_shape_fn((inputs.len(), inputs.len()), entry)
}

/// How they hang together under the present fit, noise included.
fn prior_covariance(own: &Hierarchical, data: &Data) -> Result<Array2<f64>, Error> {
    let mut prior = own.difference.clone();
    prior.restore(&own.parameters(), &Data::empty(data.inputs().ncols()), None)?;
    let mut covariance = prior.covariance(data.inputs())?;
    for (entry, extra) in covariance.diag_mut().iter_mut().zip(data.extra_variances()) {
        *entry += 1e-8 * *entry + prior.noise_sd().powi(2) + extra / own.scale.powi(2);
    }
    Ok(covariance)
}

/// Fits the relation and then the difference, and returns the log evidence.
fn improve(
    own: &mut Hierarchical,
    real: &Model,
    data: &Data,
    covariance: &Array2<f64>,
) -> Result<f64, Error> {
    let (complexity, count) = (own.relation.fit(real, data, covariance)?, data.len() as f64);
    let left = &aview1(data.outputs()) - &aview1(&own.relation.means(data.inputs())?);
    own.scale = left.mapv(|own| own * own).mean().unwrap_or(0.0).sqrt().max(LEAST_SCALE);
    // This is Akaike's final prediction error.
    own.inflation = ((count + complexity.settled) / (count - complexity.settled).max(1.0)).max(1.0);
    Ok(own.fit(data, real.noise(&real.state.scaling))?.unwrap_or(f64::NAN) + complexity.log_factor)
}

impl Model {
    /// The version that gives its trend, if one does.
    pub fn version_in_use(&self) -> Option<&Version> {
        let gain = |own: &Version| own.fit.as_ref().map_or(0.0, |own| own.1);
        self.versions
            .iter()
            .filter(|own| own.is_useful())
            .max_by(|a, b| gain(a).total_cmp(&gain(b)))
    }

    /// For each result, what the others predict for it with no cheap version.
    pub fn leave_one_out_alone(&self) -> Option<Vec<f64>> {
        Some(self.surrogate.leave_one_out()?.mean)
    }

    pub fn is_stale(&self) -> bool {
        self.state.seen < self.values().len()
            || self.versions.iter().any(|own| own.model.is_stale())
    }

    pub(super) fn update_with_versions(&mut self) -> Result<(), Error> {
        let (mut versions, seen) = (std::mem::take(&mut self.versions), self.state.seen);
        let fitted = Vec::from_iter(versions.iter().map(|own| own.model.state.fitted));
        self.helped = None;
        versions.iter_mut().try_for_each(|own| own.model.update())?;
        let (count, last) = (self.values().len(), self.state.fitted);
        let has_moved =
            versions.iter().zip(&fitted).any(|(own, fitted)| own.model.state.fitted != *fitted);
        let is_due = has_moved
            || (count > seen && count <= ALWAYS_REFITTED)
            || count as f64 >= last as f64 * (1.0 + self.policy.refit_growth);
        let plain =
            if is_due { self.refit(count > seen + 1)? } else { self.update().map(|()| None)? };
        for (own, fitted) in versions.iter_mut().zip(fitted) {
            let afresh = has_grown_by_a_third(seen, count)
                || has_grown_by_a_third(fitted, own.model.state.fitted);
            match plain {
                Some(plain) => own.refit(self, plain, afresh)?,
                None => own.condition(self, own.state().fit.as_ref())?,
            }
        }
        self.adopt(versions);
        Ok(())
    }

    /// The state of `later`, which holds these results and more, as if it had been fitted to these alone.
    pub(crate) fn state_like(&self, later: &Self) -> ModelState {
        let version = |(own, later): (&Version, &Version)| VersionState {
            model: own.model.state_like(&later.model),
            fit: later.state().fit.filter(|_| own.model.values().len() >= FEWEST),
        };
        let (count, versions) =
            (self.values().len(), self.versions.iter().zip(&later.versions).map(version).collect());
        ModelState {
            fitted: count,
            seen: count,
            revision: self.state.revision,
            versions,
            ..later.state.clone()
        }
    }

    pub(super) fn restore_versions(&mut self) -> Result<(), Error> {
        let mut versions = self.versions.clone();
        for (own, state) in versions.iter_mut().zip(&self.state.versions) {
            own.model.restore(&state.model)?;
            own.condition(self, state.fit.as_ref())?;
        }
        self.adopt(versions);
        Ok(())
    }

    fn adopt(&mut self, versions: Vec<Version>) {
        (self.state.versions, self.versions) =
            (versions.iter().map(Version::state).collect(), versions);
        let used = self.version_in_use().and_then(|own| own.fit.as_ref());
        self.helped = used.map(|own| Arc::new(Box::new((*own.0).clone()) as Box<dyn Surrogate>));
    }
}
