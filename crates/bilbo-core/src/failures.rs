//! One evaluator's failures: which to retry, and which region to keep away from.

use std::collections::{HashMap, HashSet};

use ndarray::ArrayView2;

use crate::error::Error;
use crate::model::{GpSurrogate, Model, Modelling, Policy};
use crate::problem::Units;
use crate::settings::GpSettings;
use crate::space::{Key, Point, Space, key};
use crate::strategy::MAX_OBSERVATIONS;

#[derive(Clone)]
pub(crate) struct Failures {
    /// Regresses +1 at points that worked and -1 at points given up on.
    pub outcomes: Model,
    /// Points due another try, in the order of their first failure.
    retries: Vec<Point>,
    attempts: HashMap<Key, usize>,
    given_up: HashSet<Key>,
    retries_worked: usize,
    retries_failed: usize,
}

impl Failures {
    pub(crate) fn new(space: &Space) -> Result<Self, Error> {
        let units = Units { noise: Some(0.1), scale: Some(1.0) };
        let policy =
            Policy { units, constraint: true, centred: false, compress: false, refit_growth: 0.05 };
        // The plain Matérn model: a step from success to failure is anything but smooth.
        let surrogate = Box::new(GpSurrogate::new(GpSettings::default(), Modelling::PLAIN, space)?);
        Ok(Self {
            outcomes: Model::new(policy, space.dimensions(), surrogate),
            retries: Vec::new(),
            attempts: HashMap::new(),
            given_up: HashSet::new(),
            retries_worked: 0,
            retries_failed: 0,
        })
    }

    pub(crate) fn record_success(&mut self, point: &Point) {
        let key = point.key();
        self.retries_worked += usize::from(self.attempts.remove(&key).is_some());
        self.retries.retain(|retry| retry.key() != key);
        if self.given_up.remove(&key) || !self.outcomes.has_seen(&key) {
            self.label(point, 1.0);
        }
    }

    pub(crate) fn record_failure(&mut self, point: &Point) {
        let key = point.key();
        let worked_before = self.outcomes.has_seen(&key) && !self.given_up.contains(&key);
        let attempts = self.attempts.entry(key.clone()).or_default();
        *attempts += 1;
        self.retries_failed += usize::from(*attempts > 1);
        // A retry tells a passing fault from a bad region. Once retries have kept failing, they
        // are a waste; once one has worked, faults are known to pass.
        let allowed = match (self.retries_worked, self.retries_failed) {
            _ if worked_before => 4,
            (worked, failed) if failed >= 2 + 2 * worked => 1,
            (0, _) => 2,
            _ => 3,
        };
        let retry = *attempts < allowed;
        self.retries.retain(|retry| retry.key() != key);
        if retry {
            self.retries.push(point.clone());
        } else if self.given_up.insert(key) {
            self.label(point, -1.0);
        }
    }

    fn label(&mut self, point: &Point, outcome: f64) {
        if self.outcomes.values().len() < MAX_OBSERVATIONS {
            self.outcomes.record(point.coordinates(), outcome);
        }
    }

    pub(crate) fn retries(&self) -> &[Point] {
        &self.retries
    }

    pub(crate) fn has_given_up(&self, point: &Key) -> bool {
        self.given_up.contains(point)
    }

    /// Whether there is any region to avoid.
    pub(crate) fn any(&self) -> bool {
        !self.given_up.is_empty()
    }

    /// How many of the last six points were given up on.
    pub(crate) fn recent(&self) -> usize {
        self.outcomes.values().iter().rev().take(6).filter(|outcome| **outcome < 0.0).count()
    }

    /// At least 0 where an evaluation is worth trying, and lower the surer it is to fail.
    pub(crate) fn margins(&self, points: ArrayView2<f64>) -> Result<Vec<f64>, Error> {
        let prediction = self.outcomes.surrogate().predict(points)?;
        // When the best points lie at the edge of the region, the search would creep along it from
        // one failure to the next. So each recent failure makes it keep further away.
        let caution = self.recent() as f64;
        let margin = |(i, (mean, variance)): (usize, (&f64, &f64))| {
            let margin = mean + (0.25 - 0.3 * caution) * variance.sqrt() - 0.12 * caution;
            if margin >= 0.0 && self.has_given_up(&key(points.row(i))) { -1.0 } else { margin }
        };
        Ok(prediction.mean.iter().zip(&prediction.variance).enumerate().map(margin).collect())
    }
}
