//! Input warping, after Snoek, Swersky, Zemel and Adams (ICML 2014), with a logarithmic family.

use ndarray::{Array2, ArrayView2, ArrayViewMut2, aview2};

use super::{Stationary, batch};
use crate::kernel::Kernel;

const MAX_BEND: f64 = 30.0;

/// A [`Stationary`] kernel on inputs that are first bent, for functions that change much faster
/// near one end of an axis than near the other.
///
/// With bend c, a coordinate u from 0 to 1 becomes ln(1 + (eᶜ - 1) u) / c, and the map goes on
/// straight outside that range. A bend of 0 changes nothing, a positive one stretches the low end
/// and a negative one the high end. The [parameters](Kernel::parameters) are the inner kernel's,
/// then each bend, between -30 and 30.
#[derive(Debug, Clone, PartialEq)]
pub struct Warped {
    inner: Stationary,
    /// Each axis that may bend, and its bend.
    bends: Vec<(usize, f64)>,
}

impl Warped {
    /// Lets these axes bend, starting straight.
    pub fn new(inner: Stationary, axes: &[usize]) -> Self {
        Self { inner, bends: axes.iter().map(|&axis| (axis, 0.0)).collect() }
    }

    /// The kernel that acts on the [warped](Self::warp) inputs.
    pub fn inner(&self) -> &Stationary {
        &self.inner
    }

    /// `points` as the inner kernel sees them. For many predictions it is faster to condition the
    /// inner kernel on warped inputs than to use this one.
    pub fn warp(&self, points: ArrayView2<f64>) -> Array2<f64> {
        let mut warped = points.as_standard_layout().into_owned();
        for &(axis, bend) in
            self.bends.iter().filter(|(axis, bend)| *axis < points.ncols() && *bend != 0.0)
        {
            let (map, mut recent) = (bent(bend), [(f64::NAN, 0.0); 128]);
            for value in warped.column_mut(axis) {
                // On a grid the same few coordinates recur, and the logarithm is the cost.
                let last = &mut recent[(*value * 127.0) as usize % 128];
                if *value != last.0 {
                    *last = (*value, map(*value));
                }
                *value = last.1;
            }
        }
        warped
    }

    fn warp_one(&self, point: &[f64]) -> Vec<f64> {
        self.warp(ndarray::aview1(point).insert_axis(ndarray::Axis(0))).into_iter().collect()
    }
}

/// The map for one bend.
fn bent(bend: f64) -> impl Fn(f64) -> f64 {
    let size = bend.abs().max(1e-100);
    let growth = size.exp_m1();
    move |value| {
        let inside = value.clamp(0.0, 1.0);
        let stretch = |from_end: f64| (growth * from_end).ln_1p() / size;
        value - inside + if bend >= 0.0 { stretch(inside) } else { 1.0 - stretch(1.0 - inside) }
    }
}

/// The derivative of that map with respect to the bend.
fn bent_slope(bend: f64, value: f64) -> f64 {
    let (inside, size) = (value.clamp(0.0, 1.0), bend.abs());
    let from_end = if bend >= 0.0 { inside } else { 1.0 - inside };
    if size < 1e-7 {
        return 0.5 * inside * (1.0 - inside);
    }
    let grown = size.exp_m1() * from_end;
    ((grown + from_end) / (1.0 + grown) - grown.ln_1p() / size) / size
}

impl Kernel for Warped {
    fn covariance(&self, a: &[f64], b: &[f64]) -> f64 {
        self.inner.covariance(&self.warp_one(a), &self.warp_one(b))
    }

    fn parameters(&self) -> Vec<f64> {
        self.inner
            .parameters()
            .into_iter()
            .chain(self.bends.iter().map(|(_, bend)| *bend))
            .collect()
    }

    fn set_parameters(&mut self, parameters: &[f64]) {
        self.inner.set_parameters(parameters);
        for ((_, bend), value) in
            self.bends.iter_mut().zip(parameters.iter().skip(1 + self.inner.length_scales.len()))
        {
            *bend = value.clamp(-MAX_BEND, MAX_BEND);
        }
    }

    fn gradient(&self, a: &[f64], b: &[f64], out: &mut [f64]) {
        let pair =
            Array2::from_shape_fn((2, a.len().min(b.len())), |(which, axis)| [a, b][which][axis]);
        let gradient = self.weighted_gradient(pair.view(), aview2(&[[0.0, 0.5], [0.5, 0.0]]));
        out.iter_mut().zip(gradient).for_each(|(out, slope)| *out = slope);
    }

    fn dimensions(&self) -> Option<usize> {
        self.inner.dimensions()
    }

    fn variances(&self, points: ArrayView2<f64>, out: &mut [f64]) {
        self.inner.variances(points, out);
    }

    fn covariances(&self, left: ArrayView2<f64>, right: ArrayView2<f64>, out: ArrayViewMut2<f64>) {
        self.inner.covariances(self.warp(left).view(), self.warp(right).view(), out);
    }

    fn weighted_gradient(&self, points: ArrayView2<f64>, weights: ArrayView2<f64>) -> Vec<f64> {
        let mut motion = Array2::zeros(points.dim());
        for &(axis, bend) in self.bends.iter().filter(|(axis, _)| *axis < points.ncols()) {
            motion
                .column_mut(axis)
                .assign(&points.column(axis).mapv(|value| bent_slope(bend, value)));
        }
        let warped = self.warp(points);
        let work = batch::WeightedGradient {
            kernel: &self.inner,
            points: warped.view(),
            weights: weights.view(),
            motion: (!self.bends.is_empty()).then(|| motion.view()),
        };
        let (mut gradient, by_motion) = pulp::Arch::new().dispatch(work);
        gradient.extend(
            self.bends.iter().map(|(axis, _)| by_motion.get(*axis).copied().unwrap_or(0.0)),
        );
        gradient
    }
}
