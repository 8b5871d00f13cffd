//! A small box in the space, as a problem of its own.
//!
//! Inside it the inputs fill the unit cube again and the outputs are standardised afresh. So each
//! smaller box gains digits that one model of the whole space could never hold.

use std::sync::Arc;

use bilbo_model::{BuiltIn, Model, Modelling, Posterior, Surrogate};
use bilbo_space::{
    Axis, Error, Formula, Origin, Point, Quantity, Shared, Space, distance, require,
};
use serde::{Deserialize, Serialize};

use crate::settings::Settings;

/// How far outside, as a share of its width, an observation still informs a window's models.
const FRINGE: f64 = 0.2;
/// The most observations of one output that they take: the latest.
const MOST: usize = 200;

/// The ends of each axis. A discrete axis is held at one value.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct TrustRegion(Vec<(f64, f64)>);

impl TrustRegion {
    /// As much of `centre` ± `reaches` as lies in the space.
    pub(crate) fn around(space: &Space, centre: &Point, reaches: &[f64]) -> Self {
        let ends = |((axis, centre), reach): ((&Axis, f64), &f64)| match axis.levels() {
            Some(_) => (centre, centre),
            None => ((centre - reach).max(0.0), (centre + reach).min(1.0)),
        };
        Self(space.axes().zip(centre.coordinates()).zip(reaches).map(ends).collect())
    }

    pub(crate) fn check(&self, space: &Space) -> Result<(), Error> {
        let sound = self.0.iter().all(|(low, high)| 0.0 <= *low && low <= high && *high <= 1.0);
        require(
            sound && self.0.len() == space.dimensions(),
            "the saved window does not fit the problem",
        )
    }

    /// The number of axes along which it has any width.
    pub(crate) fn dimensions(&self) -> usize {
        self.0.iter().filter(|(low, high)| low < high).count()
    }

    /// The space's coordinates, given its own.
    fn outward(&self, own: &[f64]) -> Vec<f64> {
        self.0.iter().zip(own).map(|((low, high), c)| low + (high - low) * c).collect()
    }

    /// The point of the `space` that is nearest to its `own`.
    pub(crate) fn in_space(&self, space: &Space, own: &Point) -> Point {
        let outward = space.axes().zip(self.outward(&own.coordinates()));
        space.split(&outward.map(|(axis, c)| axis.snap(c)).collect::<Vec<_>>())
    }

    /// Its own coordinates, if these lie in it or in its fringe.
    pub(crate) fn inward(&self, coordinates: &[f64]) -> Option<Vec<f64>> {
        let own = |((low, high), c): (&(f64, f64), &f64)| match low < high {
            true => Some((c - low) / (high - low)).filter(|own| (own - 0.5).abs() <= 0.5 + FRINGE),
            false => ((c - low).abs() < 1e-9).then_some(0.0),
        };
        self.0.iter().zip(coordinates).map(own).collect()
    }

    /// For each axis, whether its own point (x, z) is at a wall that the space itself does not have.
    pub(crate) fn walls(&self, x: &[f64], z: &[f64]) -> Vec<bool> {
        let is_walled = |((low, high), own): (&(f64, f64), &f64)| {
            low < high && ((*own < 0.01 && *low > 0.0) || (*own > 0.99 && *high < 1.0))
        };
        self.0.iter().zip(x.iter().chain(z)).map(is_walled).collect()
    }

    /// How many of `points` lie in it, and well apart.
    pub(crate) fn coverage<'a>(&self, points: impl Iterator<Item = &'a Vec<f64>>) -> usize {
        let (apart, mut kept) =
            (0.06 * (self.dimensions() as f64).powf(0.8), Vec::<Vec<f64>>::new());
        for own in points.filter_map(|point| self.inward(point)) {
            if kept.iter().all(|other| distance(other, &own) > apart) {
                kept.push(own);
            }
        }
        kept.len()
    }

    fn observations<'a>(&'a self, model: &'a Model) -> impl Iterator<Item = (Vec<f64>, f64)> {
        let all = model.inputs().iter().zip(model.values()).rev();
        all.filter_map(|(input, value)| Some((self.inward(input)?, *value))).take(MOST)
    }

    /// What the observations in it teach, in its own coordinates.
    pub(crate) fn posterior(
        &self,
        whole: &Posterior,
        modelling: Modelling,
    ) -> Result<Posterior, Error> {
        let axis = |(low, high): &(f64, f64)| {
            if low < high { Ok(Axis::continuous()) } else { Axis::grid(1) }
        };
        let mut upper = self.0.iter().map(axis).collect::<Result<Vec<_>, _>>()?;
        let lower = upper.split_off(whole.description.space().upper().len());
        let mut description = whole.description.in_space(Space::new(upper, lower)?);
        for entry in description.entries_mut() {
            entry.units.scale = None;
            if let Origin::Formula(Shared(inner)) = &mut entry.origin {
                *inner = Arc::new(Magnified { inner: inner.clone(), region: self.clone() });
            }
            // A constraint is not centred, so one that is far from its limit needs a scale to match.
            if let Some((model, _)) =
                whole.view(entry.quantity)?.model().filter(|_| entry.quantity.is_constraint())
            {
                let most =
                    self.observations(model).map(|(_, value)| value.abs()).fold(0.0, f64::max);
                entry.units.scale = Some(0.5 * most).filter(|scale| scale.is_normal());
            }
        }
        let settings = Settings::plus();
        let built_in = BuiltIn::new(settings.gp, modelling, description.space())?;
        let surrogate = |_| Ok(Box::new(built_in.clone()) as Box<dyn Surrogate>);
        let mut posterior = Posterior::new(
            description,
            settings.gp.fitting,
            settings.refit_growth,
            modelling,
            surrogate,
        )?;
        for (own, model) in posterior.models.iter_mut().zip(&whole.models) {
            self.observations(model).for_each(|(input, value)| own.record(input, value));
        }
        require(posterior.has_data(), "the window holds no observation")?;
        posterior.update().map(|()| posterior)
    }
}

/// A formula in a window's coordinates.
struct Magnified {
    inner: Arc<dyn Formula>,
    region: TrustRegion,
}

impl Magnified {
    fn inputs(&self, own: &[f64]) -> Vec<f64> {
        [&self.region.outward(own), &own[self.region.0.len()..]].concat()
    }
}

impl Formula for Magnified {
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
