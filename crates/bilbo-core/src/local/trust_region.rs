//! A trust region: a small box in the space, treated as a problem of its own.
//!
//! Inside it the inputs fill the unit cube again, and the outputs are standardised again. So its
//! models resolve differences that a model of the whole space cannot.

use std::sync::Arc;

use bilbo_model::{BuiltIn, Model, Modelling, Posterior};
use bilbo_space::{
    Axis, Error, Formula, Origin, Point, Quantity, Shared, Space, distance, require,
};
use serde::{Deserialize, Serialize};

use crate::settings::{Settings, Surrogates};

/// Observations this far outside a region, as a share of its width, still inform its models.
const MARGIN: f64 = 0.2;
/// A region's models take its latest observations: this many, or as many as its design has.
const MAX_OBSERVATIONS: usize = 200;

/// The evaluations that fill a region with so many axes. With under six an axis, a wrong polynomial can
/// fit them exactly. With fewer than a quadratic has terms, the response stays in doubt however small
/// the region is.
pub(super) fn design_size(axes: usize) -> usize {
    (6 * axes + 3).max((axes + 1) * (axes + 2) / 2 + axes / 2)
}

/// Values that differ by less than this share of their size differ only by rounding.
const ROUNDING: f64 = 1e3 * f64::EPSILON;

pub(super) fn are_alike(values: &[f64]) -> bool {
    values.iter().all(|value| (value - values[0]).abs() <= ROUNDING * values[0].abs())
}

/// The ends of each axis. A discrete or inactive axis is held at one value.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct TrustRegion(Vec<(f64, f64)>);

impl TrustRegion {
    /// As much of `centre` ± `radii` as lies in the space.
    pub(crate) fn around(space: &Space, centre: &Point, radii: &[f64]) -> Self {
        let ends = |((axis, centre), radius): ((&Axis, f64), &f64)| match axis.levels() {
            Some(_) => (centre, centre),
            None => ((centre - radius).max(0.0), (centre + radius).min(1.0)),
        };
        let mut radii = radii.to_vec();
        space.hold_inactive(&mut centre.coordinates(), |axis| {
            radii.iter_mut().skip(axis).take(1).for_each(|own| *own = 0.0)
        });
        Self(space.axes().zip(centre.coordinates()).zip(&radii).map(ends).collect())
    }

    pub(crate) fn check(&self, space: &Space) -> Result<(), Error> {
        let sound = self.0.iter().all(|(low, high)| 0.0 <= *low && low <= high && *high <= 1.0);
        require(
            sound && self.0.len() == space.dimensions(),
            "the saved trust region does not fit the problem",
        )
    }

    /// The number of axes along which it has any width.
    pub(crate) fn dimensions(&self) -> usize {
        self.0.iter().filter(|(low, high)| low < high).count()
    }

    /// Converts from the region's coordinates to those of the space.
    fn to_space(&self, own: &[f64]) -> Vec<f64> {
        self.0.iter().zip(own).map(|((low, high), c)| low + (high - low) * c).collect()
    }

    /// The same for a point, which is moved to the nearest values that the axes allow.
    pub(crate) fn in_space(&self, space: &Space, own: &Point) -> Point {
        let to_space = space.axes().zip(self.to_space(&own.coordinates()));
        space.split(&to_space.map(|(axis, c)| axis.snap(c)).collect::<Vec<_>>())
    }

    /// Converts to the region's coordinates, unless the point lies beyond its margin.
    pub(crate) fn to_region(&self, coordinates: &[f64]) -> Option<Vec<f64>> {
        let own = |((low, high), c): (&(f64, f64), &f64)| match low < high {
            true => Some((c - low) / (high - low)).filter(|own| (own - 0.5).abs() <= 0.5 + MARGIN),
            false => ((c - low).abs() < 1e-9).then_some(0.0),
        };
        self.0.iter().zip(coordinates).map(own).collect()
    }

    /// For each axis, whether (x, z) lies on a side of the region that is not also a side of the
    /// space.
    pub(crate) fn on_boundary(&self, x: &[f64], z: &[f64]) -> Vec<bool> {
        let is_on_boundary = |((low, high), own): (&(f64, f64), &f64)| {
            low < high && ((*own < 0.01 && *low > 0.0) || (*own > 0.99 && *high < 1.0))
        };
        self.0.iter().zip(x.iter().chain(z)).map(is_on_boundary).collect()
    }

    /// How many of `points` lie in it, and well apart.
    pub(crate) fn coverage<'a>(&self, points: impl Iterator<Item = &'a Vec<f64>>) -> usize {
        let (apart, mut kept) =
            (0.06 * (self.dimensions() as f64).powf(0.8), Vec::<Vec<f64>>::new());
        for own in points.filter_map(|point| self.to_region(point)) {
            if kept.iter().all(|other| distance(other, &own) > apart) {
                kept.push(own);
            }
        }
        kept.len()
    }

    fn observations<'a>(&'a self, model: &'a Model) -> impl Iterator<Item = (Vec<f64>, f64)> {
        let all = model.inputs().iter().zip(model.values()).rev();
        all.filter_map(|(input, value)| Some((self.to_region(input)?, *value)))
            .take(MAX_OBSERVATIONS.max(design_size(self.dimensions())))
    }

    /// Models of the observations in the region, in the region's coordinates.
    pub(crate) fn posterior(
        &self,
        global: &Posterior,
        modelling: Modelling,
        settings: &Settings,
        surrogates: &Surrogates,
    ) -> Result<Posterior, Error> {
        let axis = |(low, high): &(f64, f64)| {
            if low < high { Ok(Axis::continuous()) } else { Axis::grid(1) }
        };
        let mut upper = self.0.iter().map(axis).collect::<Result<Vec<_>, _>>()?;
        let lower = upper.split_off(global.description.space().upper().len());
        let mut description = global.description.in_space(Space::new(upper, lower)?);
        for entry in description.entries_mut() {
            entry.units.scale = None;
            if let Origin::Formula(Shared(inner)) = &mut entry.origin {
                *inner = Arc::new(Rescaled { inner: inner.clone(), region: self.clone() });
            }
            let Some((model, _)) = global.view(entry.quantity)?.model() else { continue };
            let values = Vec::from_iter(self.observations(model).map(|(_, value)| value));
            let most = values.iter().fold(0.0, |most: f64, value| most.max(value.abs()));
            let scale = match entry.quantity.is_constraint() {
                // It is not centred, so one that is far from its limit needs a scale to match.
                true => 0.5 * most,
                // Values that are all alike would take their own size for a scale.
                false if are_alike(&values) => ROUNDING * most,
                false => continue,
            };
            entry.units.scale = Some(scale).filter(|scale| scale.is_normal());
        }
        let mut settings = settings.clone();
        // A function is smoother the closer one looks, by an amount that is not known beforehand.
        settings.gp.length_scale = 1.0;
        let modelling = Modelling {
            length_scale_sd: 1.25,
            variable_selection: false,
            additive: false,
            ..modelling
        };
        let built_in = BuiltIn::new(settings.gp, modelling, description.space())?;
        let surrogate = |quantity| {
            Ok(surrogates.get(&quantity).cloned().unwrap_or_else(|| Box::new(built_in.clone())))
        };
        let mut posterior = Posterior::new(
            description,
            settings.gp.fitting,
            settings.refit_growth,
            modelling,
            surrogate,
        )?;
        for (own, model) in posterior.models.iter_mut().zip(&global.models) {
            self.observations(model).for_each(|(input, value)| own.record(input, value));
        }
        require(posterior.has_data(), "the trust region holds no observation")?;
        posterior.update().map(|()| posterior)
    }
}

/// A formula in a trust region's coordinates.
struct Rescaled {
    inner: Arc<dyn Formula>,
    region: TrustRegion,
}

impl Rescaled {
    fn inputs(&self, own: &[f64]) -> Vec<f64> {
        [&self.region.to_space(own), &own[self.region.0.len()..]].concat()
    }
}

impl Formula for Rescaled {
    fn value(&self, inputs: &[f64]) -> f64 {
        self.inner.value(&self.inputs(inputs))
    }

    fn uses(&self) -> &[Quantity] {
        self.inner.uses()
    }

    fn involves_follower(&self) -> bool {
        self.inner.involves_follower()
    }

    fn value_and_gradient(&self, inputs: &[f64], gradient: &mut [f64]) -> f64 {
        let value = self.inner.value_and_gradient(&self.inputs(inputs), gradient);
        gradient
            .iter_mut()
            .zip(&self.region.0)
            .for_each(|(slope, (low, high))| *slope *= high - low);
        value
    }
}
