//! One output's observations, their standardisation, and when its surrogate is refitted.

mod additive;
mod built_in;
mod cheap;
mod choice;
mod conditional;
mod drift;
mod fit;
mod gp;
mod hyperparameters;
mod polynomial;
mod projected;
mod record;
mod refit;
mod scaling;
mod scatter;
mod selection;
mod stepwise;
mod surrogate;
mod trend;
mod uneven_noise;

use std::sync::Arc;

use bilbo_gp::Data;
use bilbo_space::{Error, Key, Space, Units, key, require};
pub use built_in::BuiltIn;
pub use cheap::Version;
use cheap::VersionState;
pub(crate) use conditional::conditional;
use ndarray::{Axis, aview1};
use record::Record;
use scaling::Scaling;
pub use scatter::Scatter;
use serde::{Deserialize, Serialize};
pub use surrogate::Surrogate;
use uneven_noise::UnevenNoise;

use crate::settings::GpSettings;

/// The most observations of one function.
pub const MAX_OBSERVATIONS: usize = bilbo_gp::MAX_OBSERVATIONS / 2;
/// An observation this many sds from its prediction prompts a refit.
const SURPRISE: f64 = 6.0;
/// Noise of up to this many output scales counts as none.
const QUIET: f64 = 1e-3;

/// Whether the data have grown by about a third between these two counts.
fn has_grown_by_a_third(before: usize, after: usize) -> bool {
    let era = |count: usize| ((count as f64).ln() / (4.0_f64 / 3.0).ln()) as usize;
    before == 0 || era(before) != era(after)
}

/// What is believed of one function at one point, in the problem's units.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Estimate {
    /// The expected value.
    pub mean: f64,
    /// The uncertainty of that value, without the noise of a single evaluation.
    pub sd: f64,
}

impl Estimate {
    /// An estimate with this mean and sd.
    pub fn new(mean: f64, sd: f64) -> Self {
        Self { mean, sd }
    }
}

/// How a rule has its outputs modelled.
#[derive(Debug, Clone, Copy)]
pub struct Modelling {
    pub always_compress: bool,
    /// Whether outputs whose scale was not given may be compressed.
    pub compress_raw: bool,
    pub warping: bool,
    pub output_warping: bool,
    pub uneven_noise: bool,
    /// Whether an output that repeats exactly, but is rough, keeps the noise that was learnt for it.
    pub nugget: bool,
    pub kernel_choice: bool,
    pub polynomials: bool,
    /// Whether a kernel may have further terms, on a few axes each.
    pub additive: bool,
    /// Whether many observations are summarised, and refitted in fewer steps.
    pub large_data: bool,
    /// Whether, among many variables, a model may ignore some.
    pub variable_selection: bool,
    /// The sd of the prior on each log length scale.
    pub length_scale_sd: f64,
}

impl Modelling {
    /// One Matérn kernel. Standardised outputs are modelled as they are.
    pub const PLAIN: Self = Self {
        always_compress: false,
        compress_raw: true,
        warping: false,
        output_warping: false,
        uneven_noise: false,
        nugget: false,
        kernel_choice: false,
        polynomials: false,
        additive: false,
        large_data: false,
        variable_selection: false,
        length_scale_sd: 1.0,
    };
}

/// How one function is to be modelled.
#[derive(Debug, Clone, Copy)]
pub struct Policy {
    pub units: Units,
    pub constraint: bool,
    pub centred: bool,
    pub compress: bool,
    pub warp: bool,
    pub uneven_noise: bool,
    pub nugget: bool,
    pub refit_growth: f64,
}

/// With the observations, this determines a model exactly.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct ModelState {
    /// Observations at the last fit.
    pub fitted: usize,
    /// Observations that the surrogate holds.
    pub seen: usize,
    scaling: Scaling,
    parameters: Vec<f64>,
    /// How often observations have been taken back.
    #[serde(default, skip_serializing_if = "is_zero")]
    revision: usize,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    uneven_noise: Option<UnevenNoise>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    versions: Vec<VersionState>,
}

fn is_zero(count: &usize) -> bool {
    *count == 0
}

impl ModelState {
    pub fn same_fit(&self, other: &Self) -> bool {
        (self.fitted, self.scaling, &self.parameters)
            == (other.fitted, other.scaling, &other.parameters)
            && self.versions == other.versions
            && (self.versions.is_empty() || self.seen == other.seen)
    }

    /// The variance of a value at `input` with this `error`, beyond what all values share.
    fn error_variance(&self, input: Option<&[f64]>, error: Option<f64>) -> f64 {
        let uneven = self.uneven_noise.as_ref();
        self.scaling.error_variance(error)
            + uneven.map_or(0.0, |noise| noise.variance(input, self.scaling.scale()))
    }
}

/// The observations of one output, and its surrogate. Clones share their data until one changes, so
/// trying a step on a copy is cheap.
#[derive(Clone)]
pub struct Model {
    policy: Policy,
    dimensions: usize,
    record: Arc<Record>,
    surrogate: Arc<Box<dyn Surrogate>>,
    pub(crate) versions: Vec<Version>,
    /// The surrogate that rests on a cheap version, if that is the one in use.
    helped: Option<Arc<Box<dyn Surrogate>>>,
    state: ModelState,
    /// Whether the surrogate holds made-up values for pending queries.
    fantasised: bool,
}

impl Model {
    pub fn new(policy: Policy, dimensions: usize, surrogate: Box<dyn Surrogate>) -> Self {
        let state = ModelState {
            fitted: 0,
            seen: 0,
            scaling: Scaling::IDENTITY,
            parameters: Vec::new(),
            revision: 0,
            uneven_noise: None,
            versions: Vec::new(),
        };
        Self {
            policy,
            dimensions,
            record: Arc::default(),
            surrogate: Arc::new(surrogate),
            versions: Vec::new(),
            helped: None,
            state,
            fantasised: false,
        }
    }

    /// A model of labels that are +1 on one side of some boundary, and -1 on the other.
    pub(crate) fn classifier(space: &Space, variable_selection: bool) -> Result<Self, Error> {
        let policy = Policy {
            units: Units { noise: Some(0.1), scale: Some(1.0) },
            constraint: true,
            centred: false,
            compress: false,
            warp: false,
            uneven_noise: false,
            nugget: false,
            refit_growth: 0.05,
        };
        // The plain Matérn kernel suits it, since the step from one label to the other is not
        // smooth.
        let modelling = Modelling { large_data: true, variable_selection, ..Modelling::PLAIN };
        let surrogate = BuiltIn::new(GpSettings::default(), modelling, space)?;
        Ok(Self::new(policy, space.dimensions(), conditional(space, Box::new(surrogate))))
    }

    pub fn record(&mut self, input: Vec<f64>, value: f64) {
        self.record_with_error(input, value, None);
    }

    pub(crate) fn record_with_error(&mut self, input: Vec<f64>, value: f64, error: Option<f64>) {
        Arc::make_mut(&mut self.record).push(input, value, error);
    }

    /// The model `blank`, given all of this model's observations except those at `point`.
    pub fn without(&self, point: &Key, mut blank: Self) -> Self {
        let kept =
            self.inputs().iter().zip(self.values()).filter(|(input, _)| key(*input) != *point);
        kept.for_each(|(input, value)| blank.record(input.clone(), *value));
        blank.state.revision = self.state.revision + 1;
        blank
    }

    pub fn inputs(&self) -> &[Vec<f64>] {
        &self.record.inputs
    }

    pub fn values(&self) -> &[f64] {
        &self.record.values
    }

    pub fn has_seen(&self, point: &Key) -> bool {
        self.record.firsts.contains_key(point)
    }

    /// The first value that was observed at `point`, unless it came with an error that matters.
    pub(crate) fn exact_value_at(&self, point: &Key) -> Option<f64> {
        let first = *self.record.firsts.get(point)?;
        let variance = self.state.scaling.error_variance(self.record.errors[first]);
        (variance.sqrt() <= QUIET).then(|| self.record.values[first])
    }

    pub fn distinct_points(&self) -> usize {
        self.record.firsts.len()
    }

    /// Declared free of noise, or found to be so by repeats.
    pub fn is_deterministic(&self) -> bool {
        self.policy.units.noise.map_or_else(|| self.record.repeats_exactly(), |sd| sd == 0.0)
    }

    /// Whether it has no noise, or too little to matter.
    pub fn is_quiet(&self) -> bool {
        self.is_deterministic() || self.noise_sd() <= QUIET
    }

    /// Whether a repeat would give another value, by enough to teach something.
    pub fn is_noisy(&self) -> bool {
        let is_learnt = self.state.fitted > 0 && self.noise_sd() > QUIET;
        !self.is_deterministic() && (self.policy.units.noise.is_some() || is_learnt)
    }

    /// The noise of a usual observation, in standard units.
    pub fn noise_sd(&self) -> f64 {
        self.surrogate().noise_sd().hypot(self.state.error_variance(None, None).sqrt())
    }

    pub fn surrogate(&self) -> &dyn Surrogate {
        &***self.helped.as_ref().unwrap_or(&self.surrogate)
    }

    pub fn state(&self) -> &ModelState {
        &self.state
    }

    pub fn is_fantasised(&self) -> bool {
        self.fantasised
    }

    /// One standard unit, in the output's own units.
    pub fn scale(&self) -> f64 {
        self.state.scaling.scale()
    }

    pub fn standard(&self, value: f64) -> f64 {
        self.state.scaling.standard(value)
    }

    pub fn original(&self, standard: f64) -> f64 {
        self.state.scaling.original(standard)
    }

    /// The slope of the output against its standard value, in scales. It is 1 unless the value is
    /// compressed.
    pub fn magnification(&self, standard: f64) -> f64 {
        self.state.scaling.slope(self.state.scaling.original(standard)).recip()
    }

    /// The noise that an observation at this level would be given, that of compression included.
    pub(crate) fn noise_sd_at(&self, standard: f64) -> f64 {
        let scaling = &self.state.scaling;
        self.noise_sd().hypot(scaling.extra_variance(scaling.original(standard)).sqrt())
    }

    pub fn estimate(&self, mean: f64, variance: f64) -> Estimate {
        let mean = self.state.scaling.original(mean);
        Estimate { mean, sd: variance.sqrt() * self.scale() / self.state.scaling.slope(mean) }
    }

    /// Hands new observations to the surrogate, by a refit if one is due.
    pub fn update(&mut self) -> Result<(), Error> {
        let count = self.values().len();
        if count > 0
            && self.is_stale()
            && self.versions.iter().any(|own| !own.model.values().is_empty())
        {
            return self.update_with_versions();
        }
        if count == self.state.seen {
            return Ok(());
        }
        let due = count as f64 >= self.state.fitted as f64 * (1.0 + self.policy.refit_growth);
        if due && (self.state.fitted == 0 || count > self.state.seen + 1) {
            return self.refit(true).map(drop);
        }
        while self.state.seen < count {
            let is_first_error = self.record.errors[self.state.seen].is_some()
                && self.state.scaling.usual_error.is_none();
            let surprised = is_first_error || self.next_is_surprising()?;
            if due || surprised || self.absorb_next().is_err() {
                return self.refit(surprised).map(drop);
            }
        }
        Ok(())
    }

    /// The same standard values under the [rougher](Surrogate::rougher) model, if there is one.
    pub(crate) fn rougher(&self) -> Result<Option<Self>, Error> {
        let Some(mut surrogate) = self.surrogate().rougher() else { return Ok(None) };
        surrogate
            .fit(&self.data(&self.state, self.state.seen)?, self.noise(&self.state.scaling))?;
        Ok(Some(Self { surrogate: Arc::new(surrogate), helped: None, ..self.clone() }))
    }

    /// Pretends that `input` has been observed at its predicted mean.
    pub fn fantasise(&mut self, input: &[f64]) -> Result<(), Error> {
        let (mean, _) = self.predict_one(input)?;
        self.fantasised = true;
        Arc::make_mut(self.helped.as_mut().unwrap_or(&mut self.surrogate)).observe(
            input,
            mean,
            self.state.error_variance(Some(input), None),
        )
    }

    pub fn restore(&mut self, state: &ModelState) -> Result<(), Error> {
        // An observation taken back since the state was saved made the model start afresh.
        if state.revision != self.state.revision {
            return Ok(());
        }
        let counts_fit = state.fitted <= state.seen && state.seen <= self.values().len();
        require(
            counts_fit
                && state.scaling.is_valid()
                && state.uneven_noise.as_ref().is_none_or(|own| own.fits(self.dimensions)),
            "the saved state does not fit the observations",
        )?;
        if state.fitted > 0 {
            let (data, noise) = (self.data(state, state.fitted)?, self.noise(&state.scaling));
            Arc::make_mut(&mut self.surrogate).restore(&state.parameters, &data, noise)?;
            self.state = ModelState { seen: state.fitted, ..state.clone() };
            (state.fitted..state.seen).try_for_each(|_| self.absorb_next())?;
            if !state.versions.is_empty() {
                self.restore_versions()?;
            }
        }
        Ok(())
    }

    fn predict_one(&self, input: &[f64]) -> Result<(f64, f64), Error> {
        let prediction = self.surrogate().predict(aview1(input).insert_axis(Axis(0)))?;
        let first = prediction.mean.into_iter().zip(prediction.variance).next();
        first.ok_or_else(|| Error::Model("it predicted nothing".into()))
    }

    fn next_is_surprising(&self) -> Result<bool, Error> {
        let (mean, variance) = self.predict_one(&self.inputs()[self.state.seen])?;
        let (observed, extra_variance) = self.observed(&self.state, self.state.seen);
        let variance = variance + self.surrogate.noise_sd().powi(2) + extra_variance;
        Ok((observed - mean).abs() > SURPRISE * variance.sqrt() + 0.01)
    }

    fn absorb_next(&mut self) -> Result<(), Error> {
        let (record, next) = (&self.record, self.state.seen);
        let (observed, extra_variance) = self.observed(&self.state, next);
        Arc::make_mut(&mut self.surrogate).observe(
            &record.inputs[next],
            observed,
            extra_variance,
        )?;
        self.state.seen += 1;
        Ok(())
    }

    /// What the surrogate is told of one observation: a standard value, and its extra variance.
    fn observed(&self, state: &ModelState, number: usize) -> (f64, f64) {
        let (input, value) = (&self.inputs()[number], self.values()[number]);
        let error_variance = state.error_variance(Some(input), self.record.errors[number]);
        (state.scaling.standard(value), state.scaling.extra_variance(value) + error_variance)
    }

    fn data(&self, state: &ModelState, count: usize) -> Result<Data, Error> {
        let mut data = Data::empty(self.dimensions);
        for (number, input) in self.inputs().iter().enumerate().take(count) {
            let (observed, extra_variance) = self.observed(state, number);
            data.push(input, observed, extra_variance)?;
        }
        Ok(data)
    }

    /// The noise that all observations share, unless it is to be learnt. Where some have errors of
    /// their own, a declared noise is only the error of the others.
    fn noise(&self, scaling: &Scaling) -> Option<f64> {
        // A simulator's own rounding repeats exactly, and is still best modelled as noise (Gramacy and
        // Lee, Statistics and Computing, 2012).
        let is_rough = self.policy.nugget && self.surrogate.noise_sd() > QUIET;
        let sd =
            if self.is_deterministic() && !is_rough { Some(0.0) } else { self.policy.units.noise };
        sd.map(
            |sd| if scaling.usual_error.is_some() { 0.0 } else { (sd / scaling.scale()).min(1e50) },
        )
    }
}
