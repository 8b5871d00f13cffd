//! Joint draws of every output along one row.
//!
//! They are exact at a few *sites*, the z that matter. Between the sites, a draw's deviation from
//! the mean follows a spline, which is all that a local search needs and works for any surrogate.

use ndarray::{Array2, s};
use rand::RngExt;
use rand_distr::StandardNormal;

use crate::beliefs::Beliefs;
use crate::error::Error;
use crate::problem::Link;
use crate::random::stream;
use crate::search::Row;
use crate::solver::dot;
use crate::space::distance;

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
    /// For each output, a row for each draw: its deviation at each site.
    deviations: Vec<Array2<f64>>,
    /// The same as weights of the spline's basis, if z has a continuous axis.
    weights: Vec<Array2<f64>>,
}

/// One draw's deviation from the means.
#[derive(Clone, Copy)]
pub(crate) struct Deviation<'a> {
    draws: &'a Draws,
    index: usize,
}

/// A deviation at one point.
pub(super) struct Spread<'a> {
    deviation: Deviation<'a>,
    /// The spline's basis there, and then its slope along each axis of z.
    basis: Vec<f64>,
}

/// The lower triangular L with L Lᵀ = `matrix`. A column that would be rounding error is left 0.
fn root(matrix: &Array2<f64>, negligible: f64) -> Array2<f64> {
    let size = matrix.nrows();
    let mut flat = vec![0.0; size * size];
    for i in 0..size {
        for j in 0..=i {
            let rest = matrix[[i, j]] - dot(&flat[i * size..][..j], &flat[j * size..][..j]);
            let (pivot, room) = (flat[j * size + j], matrix[[i, i]].max(0.0).sqrt());
            flat[i * size + j] = match i == j {
                true if rest > negligible + 1e-9 * matrix[[i, i]] => rest.sqrt(),
                false if pivot > 0.0 => (rest / pivot).clamp(-room, room),
                _ => 0.0,
            };
        }
    }
    Array2::from_shape_vec((size, size), flat).expect("the factor is square")
}

/// The inverse of L Lᵀ, on the columns that L has.
fn inverse(root: &Array2<f64>) -> Array2<f64> {
    let mut half = Array2::<f64>::eye(root.nrows());
    for i in 0..root.nrows() {
        let known = root.slice(s![i, ..i]).dot(&half.slice(s![..i, ..]));
        let scale = if root[[i, i]] > 0.0 { root[[i, i]].recip() } else { 0.0 };
        half.row_mut(i).zip_mut_with(&known, |entry, known| *entry = (*entry - known) * scale);
    }
    half.t().dot(&half)
}

impl Draws {
    /// Draws at `sites` in the row of `x`, from [`normals`] times `inflation`.
    pub(crate) fn new(
        beliefs: &Beliefs,
        x: &[f64],
        sites: Vec<Vec<f64>>,
        normals: &[Array2<f64>],
        inflation: f64,
    ) -> Result<Self, Error> {
        let (zs, count) = (sites.concat(), sites.len());
        let row = Row::new(beliefs, x, &zs);
        let points = row.points(&row.indices());
        let mut deviations = Vec::new();
        for (model, normals) in beliefs.models.iter().zip(normals) {
            let covariance = model.surrogate().covariance(points.view())?;
            if covariance.dim() != (count, count) || covariance.iter().any(|c| !c.is_finite()) {
                return Err(Error::Model("it must give a finite covariance for each pair".into()));
            }
            let factor = root(&covariance, 1e-13) * inflation;
            deviations.push(normals.slice(s![.., ..count]).dot(&factor.t()));
        }
        let mut weights = Vec::new();
        if beliefs.description.space().lower().iter().any(|axis| axis.levels().is_none()) {
            let basis = |(i, j): (usize, usize)| {
                let r = distance(&sites[i], &sites[j]) / SPLINE_SCALE;
                (1.0 + r) * (-r).exp()
            };
            let spline = inverse(&root(&Array2::from_shape_fn((count, count), basis), 0.0));
            let rows =
                |at_sites: &Array2<f64>| at_sites.dot(&spline).as_standard_layout().into_owned();
            weights = deviations.iter().map(rows).collect();
        }
        Ok(Self { sites, deviations, weights })
    }

    pub(crate) fn sites(&self) -> &[Vec<f64>] {
        &self.sites
    }

    pub(crate) fn each(&self) -> impl Iterator<Item = Deviation<'_>> {
        let count = self.deviations.first().map_or(0, Array2::nrows);
        (0..count).map(|index| Deviation { draws: self, index })
    }
}

impl<'a> Deviation<'a> {
    /// How far a function lies from its mean at one site.
    pub(crate) fn at_site(&self, link: Link, site: usize) -> f64 {
        link.sign * self.draws.deviations[link.output][[self.index, site]]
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
    /// A function's deviation. Its slopes along z are added to the end of `gradient`.
    pub(super) fn add(&self, link: Link, gradient: &mut [f64]) -> f64 {
        let Deviation { draws, index } = self.deviation;
        let weights = draws.weights[link.output].row(index);
        let weights = weights.as_slice().unwrap_or_default();
        let mut parts = self.basis.chunks_exact(weights.len()).map(|b| link.sign * dot(b, weights));
        let (value, first) = (parts.next().unwrap_or(0.0), gradient.len() - draws.sites[0].len());
        gradient[first..].iter_mut().zip(parts).for_each(|(slope, part)| *slope += part);
        value
    }
}
