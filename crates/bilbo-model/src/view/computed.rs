//! A formula over the models of the outputs that it uses.
//!
//! Its mean is the formula of the outputs' means. Its variance comes from moving each output one sd
//! either way, which also sees a minimum that a slope would miss. Samples go through the formula
//! itself.

use bilbo_gp::Prediction;
use bilbo_space::{Error, Link, Shared, Space, known_spread, sobol, spread};
use ndarray::{Array2, ArrayView2};
use smallvec::SmallVec;

use crate::model::Model;

/// The standard value of a formula where it is not finite: far worse than any real one.
pub const UNDEFINED: f64 = -1e5;
/// The points at which a formula is sampled to find its spread.
const SAMPLES: usize = 64;

#[derive(Clone)]
pub struct Computed {
    pub formula: Shared,
    /// One for each quantity that it uses.
    pub links: Vec<Link>,
    /// The value that becomes 0. For a constraint it is 0, which keeps the boundary.
    pub centre: f64,
    pub scale: f64,
    /// What the noise of its outputs typically comes to, in standard units.
    pub noise_sd: f64,
}

/// How much one output's uncertainty moves a formula, in standard units.
pub struct Effect {
    /// For each standard unit of the output.
    pub slope: f64,
    pub variance: f64,
}

fn sample(space: &Space, count: usize) -> Array2<f64> {
    let flat = (0..count).flat_map(|index| sobol(space.axes(), index, 1)).collect();
    Array2::from_shape_vec((count, space.dimensions()), flat).expect("each point has each axis")
}

impl Computed {
    pub fn new(formula: Shared, links: Vec<Link>) -> Self {
        Self { formula, links, centre: 0.0, scale: 1.0, noise_sd: 0.0 }
    }

    /// Takes its centre, scale and noise from the models as they stand.
    pub(crate) fn rescale(
        &mut self,
        models: &[Model],
        space: &Space,
        centred: bool,
        given: Option<f64>,
    ) -> Result<(), Error> {
        let (centre, scale, noise_sd) = if self.links.is_empty() {
            let (centre, scale) = known_spread(&self.formula, space);
            (centre, scale, 0.0)
        } else {
            self.estimated_spread(models, sample(space, SAMPLES).view())?
        };
        (self.centre, self.scale) = (if centred { centre } else { 0.0 }, given.unwrap_or(scale));
        self.noise_sd = noise_sd / self.scale;
        Ok(())
    }

    /// The centre, scale and noise of the formula. Posterior means vary less than the outputs do,
    /// so the scale is at least what the outputs' own scales imply.
    fn estimated_spread(
        &self,
        models: &[Model],
        points: ArrayView2<f64>,
    ) -> Result<(f64, f64, f64), Error> {
        let outputs = self.outputs(|output| models[output].surrogate().predict(points), points)?;
        let (mut values, mut reaches, mut noises) = (Vec::new(), Vec::new(), Vec::new());
        for (index, point) in points.rows().into_iter().enumerate() {
            let means = outputs.iter().map(|output| output.mean[index]);
            let inputs = self.inputs(models, point.iter().copied(), means);
            let mut gradient = vec![0.0; inputs.len()];
            values.push(self.formula.value_and_gradient(&inputs, &mut gradient));
            let (mut reach, mut noise) = (0.0_f64, 0.0_f64);
            for (link, slope) in self.links.iter().zip(&gradient[point.len()..]) {
                let model = &models[link.output];
                reach = reach.hypot(slope * model.scale());
                noise = noise.hypot(slope * model.scale() * model.noise_sd());
            }
            reaches.push(reach);
            noises.push(noise);
        }
        let (centre, scale) = spread(values);
        Ok((centre, scale.max(spread(reaches).0), spread(noises).0))
    }

    /// The prediction of each output that it uses, at `points`.
    pub fn outputs(
        &self,
        predict: impl Fn(usize) -> Result<Prediction, Error>,
        points: ArrayView2<f64>,
    ) -> Result<Vec<Prediction>, Error> {
        let whole = |p: &Prediction| [p.mean.len(), p.variance.len()] == [points.nrows(); 2];
        let checked = |link: &Link| match predict(link.output)? {
            prediction if whole(&prediction) => Ok(prediction),
            _ => Err(Error::Model("it must predict each point".into())),
        };
        self.links.iter().map(checked).collect()
    }

    /// The formula's inputs, given each output's standard value.
    pub fn inputs(
        &self,
        models: &[Model],
        point: impl IntoIterator<Item = f64>,
        standard: impl IntoIterator<Item = f64>,
    ) -> SmallVec<[f64; 16]> {
        let own = |(link, value): (&Link, f64)| link.function(models[link.output].original(value));
        point.into_iter().chain(self.links.iter().zip(standard).map(own)).collect()
    }

    /// A model can stray where no measurement would, such as below 0 under a logarithm. So where
    /// the formula is not finite, the outputs are held to the range that has been seen.
    fn hold_to_data(&self, models: &[Model], inputs: &mut [f64]) {
        let first = inputs.len() - self.links.len();
        for (link, input) in self.links.iter().zip(&mut inputs[first..]) {
            let seen = models[link.output].values().iter().map(|value| link.function(*value));
            let [least, most] = [f64::min, f64::max].map(|pick| seen.clone().reduce(pick));
            *input = input.max(least.unwrap_or(*input)).min(most.unwrap_or(*input));
        }
    }

    pub fn standard(&self, value: f64) -> f64 {
        match value.is_finite() {
            true => ((value - self.centre) / self.scale).clamp(-1e100, 1e100),
            false => UNDEFINED,
        }
    }

    /// The standard value at `inputs`, unless the formula is not finite there.
    fn defined(&self, models: &[Model], inputs: &[f64]) -> Option<f64> {
        let mut value = self.formula.0.value(inputs);
        if !value.is_finite() && !self.links.is_empty() {
            let mut held = inputs.to_vec();
            self.hold_to_data(models, &mut held);
            value = self.formula.0.value(&held);
        }
        value.is_finite().then(|| self.standard(value))
    }

    pub fn value(&self, models: &[Model], inputs: &[f64]) -> f64 {
        self.defined(models, inputs).unwrap_or(UNDEFINED)
    }

    /// The mean at the point numbered `index` of `outputs`. It writes each output's effect too.
    pub fn moments(
        &self,
        models: &[Model],
        point: &[f64],
        (outputs, index): (&[Prediction], usize),
        effects: &mut Vec<Effect>,
    ) -> f64 {
        effects.clear();
        if self.links.is_empty() {
            return self.value(models, point);
        }
        let means = outputs.iter().map(|output| output.mean[index]);
        let mut inputs = self.inputs(models, point.iter().copied(), means);
        let mean = self.defined(models, &inputs);
        for (slot, (link, output)) in (point.len()..).zip(self.links.iter().zip(outputs)) {
            let (sd, unmoved) = (output.variance[index].sqrt().max(1e-9), inputs[slot]);
            let [up, down] = [sd, -sd].map(|by| {
                inputs[slot] = link.function(models[link.output].original(output.mean[index] + by));
                self.defined(models, &inputs).zip(mean).map_or(0.0, |(moved, mean)| moved - mean)
            });
            inputs[slot] = unmoved;
            let (linear, bend) = (0.5 * (up - down), up + down);
            effects
                .push(Effect { slope: linear / sd, variance: linear.powi(2) + 0.5 * bend.powi(2) });
        }
        mean.unwrap_or(UNDEFINED)
    }

    /// The value at `point`, with its gradient. `output` gives the same for each output, by number.
    pub fn at(
        &self,
        models: &[Model],
        point: &[f64],
        gradient: &mut [f64],
        output: impl Fn(usize, &mut [f64]) -> Result<f64, Error>,
    ) -> Result<f64, Error> {
        let size = point.len();
        let value = if self.links.is_empty() {
            self.formula.value_and_gradient(point, gradient)
        } else {
            let mut rows = vec![0.0; self.links.len() * size];
            let each = self.links.iter().zip(rows.chunks_exact_mut(size));
            let standard: Vec<f64> =
                each.map(|(link, row)| output(link.output, row)).collect::<Result<_, _>>()?;
            let mut inputs = self.inputs(models, point.iter().copied(), standard.iter().copied());
            let mut slopes = vec![0.0; inputs.len()];
            let mut value = self.formula.value_and_gradient(&inputs, &mut slopes);
            if !value.is_finite() {
                self.hold_to_data(models, &mut inputs);
                value = self.formula.value_and_gradient(&inputs, &mut slopes);
            }
            gradient.copy_from_slice(&slopes[..size]);
            for (i, (link, row)) in self.links.iter().zip(rows.chunks_exact(size)).enumerate() {
                let model = &models[link.output];
                let unit = link.sign * model.scale() * model.magnification(standard[i]);
                gradient
                    .iter_mut()
                    .zip(row)
                    .for_each(|(g, own)| *g += slopes[size + i] * unit * own);
            }
            value
        };
        for slope in gradient {
            let standard = *slope / self.scale;
            let is_sound = value.is_finite() && standard.is_finite();
            *slope = if is_sound { standard.clamp(-1e9, 1e9) } else { 0.0 };
        }
        Ok(self.standard(value))
    }
}
