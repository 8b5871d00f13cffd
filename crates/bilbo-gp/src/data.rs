use ndarray::ArrayView2;

use crate::error::{Error, in_range, same_size};

/// The most observations in a posterior, and the most points in a joint covariance or sample.
pub const MAX_OBSERVATIONS: usize = 20_000;

/// Observations, checked to be finite and of one dimension.
#[derive(Debug, Clone, PartialEq)]
pub struct Data {
    dimensions: usize,
    inputs: Vec<f64>,
    outputs: Vec<f64>,
    extra_variances: Vec<f64>,
}

impl Data {
    /// One observation for each row of `inputs`.
    pub fn new(inputs: ArrayView2<f64>, outputs: &[f64]) -> Result<Self, Error> {
        same_size("outputs", inputs.nrows(), outputs.len())?;
        check_count(outputs.len())?;
        let mut data = Self::empty(inputs.ncols());
        for (input, &output) in inputs.rows().into_iter().zip(outputs) {
            data.push(&input.to_vec(), output, 0.0)?;
        }
        Ok(data)
    }

    /// No observations yet, of inputs with this many coordinates.
    pub fn empty(dimensions: usize) -> Self {
        Self { dimensions, inputs: Vec::new(), outputs: Vec::new(), extra_variances: Vec::new() }
    }

    /// Adds an observation whose noise variance exceeds the model's by `extra_variance`.
    pub fn push(&mut self, input: &[f64], output: f64, extra_variance: f64) -> Result<(), Error> {
        self.check(input, output, extra_variance)?;
        self.inputs.extend_from_slice(input);
        self.outputs.push(output);
        self.extra_variances.push(extra_variance);
        Ok(())
    }

    pub(crate) fn check(&self, input: &[f64], output: f64, extra: f64) -> Result<(), Error> {
        let index = self.len();
        check_count(index + 1)?;
        same_size("coordinates", self.dimensions, input.len())?;
        in_range("the extra variance", extra, 0.0, f64::MAX)?;
        if !input.iter().all(|v| v.is_finite()) {
            return Err(Error::NotFinite { what: "input", index });
        }
        if !output.is_finite() {
            return Err(Error::NotFinite { what: "output", index });
        }
        Ok(())
    }

    /// The observations with these numbers.
    pub(crate) fn select(&self, numbers: &[usize]) -> Self {
        let input = |&i: &usize| &self.inputs[i * self.dimensions..][..self.dimensions];
        let of = |all: &[f64]| numbers.iter().map(|&i| all[i]).collect();
        Self {
            dimensions: self.dimensions,
            inputs: numbers.iter().flat_map(input).copied().collect(),
            outputs: of(&self.outputs),
            extra_variances: of(&self.extra_variances),
        }
    }

    /// Gives each input another output and extra variance, which may be below 0.
    pub(crate) fn replace_outputs(&mut self, pairs: Vec<(f64, f64)>) {
        (self.outputs, self.extra_variances) = pairs.into_iter().unzip();
    }

    /// The number of observations.
    pub fn len(&self) -> usize {
        self.outputs.len()
    }

    /// Whether there are no observations.
    pub fn is_empty(&self) -> bool {
        self.outputs.is_empty()
    }

    /// The inputs, one to a row.
    pub fn inputs(&self) -> ArrayView2<'_, f64> {
        ArrayView2::from_shape((self.len(), self.dimensions), &self.inputs)
            .expect("push keeps the inputs rectangular")
    }

    /// The outputs.
    pub fn outputs(&self) -> &[f64] {
        &self.outputs
    }

    /// Each observation's noise variance over and above the model's.
    pub fn extra_variances(&self) -> &[f64] {
        &self.extra_variances
    }
}

pub(crate) fn check_count(count: usize) -> Result<(), Error> {
    if count > MAX_OBSERVATIONS { Err(Error::TooManyPoints(count)) } else { Ok(()) }
}
