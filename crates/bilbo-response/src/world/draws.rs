//! Joint draws of every output along one row.
//!
//! They are exact at a few *sites*, the z that matter. Between the sites, a draw's deviation from
//! the mean follows a spline, which is all that a local search needs and works for any surrogate.

use bilbo_model::Posterior;
use bilbo_space::{Error, distance, dot, stream};
use ndarray::{Array2, s};
use rand::RngExt;
use rand_distr::StandardNormal;

use crate::linear::{inverse_root, root};
use crate::row::Row;

/// Names this module's random streams.
const DRAWS: usize = usize::MAX - 1;
/// The length scale of the spline's Matérn 3/2 basis. It is long, so the spline is nearly cubic.
const SPLINE_SCALE: f64 = 2.0;

/// Standard normal numbers for each output, in opposite pairs. Every row is drawn from the same
/// ones, so that rows can be compared with few draws.
pub(crate) fn normals(seed: u64, outputs: usize, sites: usize, count: usize) -> Vec<Array2<f64>> {
    let for_output = |output| {
        let mut rng = stream(seed, [DRAWS, output, count]);
        let half =
            Array2::from_shape_fn((count.div_ceil(2), sites), |_| rng.sample(StandardNormal));
        let signed = |(draw, site): (usize, usize)| -> f64 {
            let normal: f64 = half[[draw / 2, site]];
            [normal, -normal][draw % 2]
        };
        Array2::from_shape_fn((count, sites), signed)
    };
    (0..outputs).map(for_output).collect()
}

pub(crate) struct Draws {
    sites: Vec<Vec<f64>>,
    /// For each output, its mean at each site.
    means: Vec<Vec<f64>>,
    /// For each output, a row for each draw: its deviation at each site.
    deviations: Vec<Array2<f64>>,
    /// The same as weights of the spline's basis, if z has a continuous axis.
    weights: Vec<Array2<f64>>,
}

/// One draw's deviation from the means.
#[derive(Clone, Copy)]
pub struct Deviation<'a> {
    draws: &'a Draws,
    index: usize,
}

/// A deviation at one point.
pub(super) struct Spread<'a> {
    deviation: Deviation<'a>,
    /// The spline's basis there, and then its slope along each axis of z.
    basis: Vec<f64>,
}

impl Draws {
    /// Draws at `sites` in the row of `x`, from [`normals`] times `inflation`.
    pub fn new(
        posterior: &Posterior,
        x: &[f64],
        sites: Vec<Vec<f64>>,
        normals: &[Array2<f64>],
        inflation: f64,
    ) -> Result<Self, Error> {
        let (zs, count) = (sites.concat(), sites.len());
        let row = Row::new(posterior, x, &zs);
        let points = row.points(&row.indices());
        let (mut means, mut deviations) = (Vec::new(), Vec::new());
        for (model, normals) in posterior.models.iter().zip(normals) {
            let covariance = model.surrogate().covariance(points.view())?;
            if covariance.dim() != (count, count) || covariance.iter().any(|c| !c.is_finite()) {
                return Err(Error::Model("it must give a finite covariance for each pair".into()));
            }
            means.push(model.surrogate().predict(points.view())?.mean);
            if means.last().is_some_and(|means| means.len() != count) {
                return Err(Error::Model("it must predict each point".into()));
            }
            let factor = root(&covariance, 1e-13) * inflation;
            deviations.push(normals.slice(s![.., ..count]).dot(&factor.t()));
        }
        let mut weights = Vec::new();
        if posterior.description.space().lower().iter().any(|axis| axis.levels().is_none()) {
            let basis = |(i, j): (usize, usize)| {
                let r = distance(&sites[i], &sites[j]) / SPLINE_SCALE;
                (1.0 + r) * (-r).exp()
            };
            let half = inverse_root(&root(&Array2::from_shape_fn((count, count), basis), 0.0));
            let spline = half.t().dot(&half);
            let rows =
                |at_sites: &Array2<f64>| at_sites.dot(&spline).as_standard_layout().into_owned();
            weights = deviations.iter().map(rows).collect();
        }
        Ok(Self { sites, means, deviations, weights })
    }

    pub(crate) fn sites(&self) -> &[Vec<f64>] {
        &self.sites
    }

    pub fn each(&self) -> impl Iterator<Item = Deviation<'_>> {
        // With nothing measured, there is only one world.
        let count = self.deviations.first().map_or(1, Array2::nrows);
        (0..count).map(|index| Deviation { draws: self, index })
    }
}

impl<'a> Deviation<'a> {
    /// An output's standard value at one site.
    pub(crate) fn at_site(&self, output: usize, site: usize) -> f64 {
        self.draws.means[output][site] + self.draws.deviations[output][[self.index, site]]
    }

    pub(super) fn around(self, point: &[f64]) -> Spread<'a> {
        let sites = &self.draws.sites;
        let z = &point[point.len() - sites[0].len()..];
        let mut basis = vec![0.0; sites.len() * (1 + z.len())];
        for (i, site) in sites.iter().enumerate() {
            let r = distance(z, site) / SPLINE_SCALE;
            let decay = (-r).exp();
            basis[i] = (1.0 + r) * decay;
            for (axis, (own, site)) in z.iter().zip(site).enumerate() {
                basis[(1 + axis) * sites.len() + i] = (site - own) * decay / SPLINE_SCALE.powi(2);
            }
        }
        Spread { deviation: self, basis }
    }
}

impl Spread<'_> {
    /// An output's deviation. Its slopes along z are added to the end of `gradient`.
    pub(super) fn add(&self, output: usize, gradient: &mut [f64]) -> f64 {
        let Deviation { draws, index } = self.deviation;
        let weights = draws.weights[output].row(index);
        let weights = weights.as_slice().unwrap_or_default();
        let mut parts = self.basis.chunks_exact(weights.len()).map(|b| dot(b, weights));
        let (value, first) = (parts.next().unwrap_or(0.0), gradient.len() - draws.sites[0].len());
        gradient[first..].iter_mut().zip(parts).for_each(|(slope, part)| *slope += part);
        value
    }
}
