//! A posterior for large data, on a few inducing inputs.
//!
//! The observations are clustered under the kernel's own distance, more finely where they are dense.
//! Each cluster then becomes one observation at its centre, with the noise that its average has.

use ndarray::{Array2, Axis, s};
use rayon::prelude::*;

use crate::data::Data;
use crate::error::{Error, in_range, same_size};
use crate::gp::Gp;
use crate::kernel::Kernel;
use crate::posterior::Posterior;
use crate::simd::WIDTH;

/// A posterior that stands for more observations than it holds.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Summary<K> {
    /// It takes further observations exactly. Among its data, an extra variance below 0 marks an average.
    pub posterior: Posterior<K>,
    /// For each of its inputs, the number of the observation that was made there, ascending.
    pub centres: Vec<usize>,
    /// The log marginal likelihood of all the observations, with any that is no centre taken to depend on
    /// the centres alone.
    pub log_likelihood: f64,
}

impl<K: Kernel> Gp<K> {
    /// The posterior given n observations, on at most m = `size` of their inputs, in O(n m²) time and
    /// O(n + m²) memory. With no more observations than that, it is exact.
    ///
    /// Noise averages out almost as it does in the exact posterior. Without noise, it is the exact
    /// posterior given the centres. The latest m/8 inputs are always centres.
    pub fn summarise(&self, data: &Data, size: usize) -> Result<Summary<K>, Error> {
        in_range("the size of a summary", size as f64, 1.0, f64::MAX)?;
        let (inputs, outputs) = (data.inputs(), data.outputs());
        self.kernel
            .dimensions()
            .map_or(Ok(()), |own| same_size("coordinates", own, inputs.ncols()))?;
        let clusters = self.clusters(data, size);
        let centres: Vec<usize> = clusters.iter().map(|cluster| cluster[0]).collect();
        let mut kept = data.select(&centres);
        let first = self.condition(&kept)?;
        if centres.len() == data.len() {
            return Ok(Summary {
                log_likelihood: first.log_likelihood(),
                posterior: first,
                centres,
            });
        }
        let (guess, own_noise) = (first.predict(inputs)?, self.noise_sd.powi(2));
        let noise = |i: usize| (own_noise + data.extra_variances()[i]).max(1e-20);
        // The others' residuals are carried to the centre, as surely as the centres alone allow.
        let merged = |cluster: &Vec<usize>| {
            let (centre, others) = (cluster[0], &cluster[1..]);
            if others.is_empty() || noise(centre) < 1e-12 {
                return Ok((outputs[centre], data.extra_variances()[centre]));
            }
            let precision = |all: &[usize]| all.iter().map(|&i| noise(i).recip()).sum::<f64>();
            let residual =
                others.iter().map(|&i| (outputs[i] - guess.mean[i]) / noise(i)).sum::<f64>();
            let few = &cluster[..cluster.len().min(WIDTH)];
            let shares = few[1..].iter().map(|&i| (noise(i) * precision(&few[1..])).recip());
            let weights: ndarray::Array1<f64> = [-1.0].into_iter().chain(shares).collect();
            let carriage =
                weights.dot(&first.covariance(inputs.select(Axis(0), few).view())?.dot(&weights));
            let variance = precision(others).recip() + carriage.max(0.0);
            let (carried, share) = (
                guess.mean[centre] + residual / precision(others),
                noise(centre) / (noise(centre) + variance),
            );
            Ok((
                outputs[centre] + share * (carried - outputs[centre]),
                share * variance - own_noise,
            ))
        };
        let merged = clusters.par_iter().map(merged).collect::<Result<Vec<_>, Error>>()?;
        kept.replace_outputs(merged);
        let density = |&i: &usize| {
            let variance = (guess.variance[i] + noise(i)).max(1e-12);
            -0.5 * ((outputs[i] - guess.mean[i]).powi(2) / variance
                + (std::f64::consts::TAU * variance).ln())
        };
        let others = clusters.iter().flat_map(|cluster| &cluster[1..]).map(density).sum::<f64>();
        Ok(Summary {
            posterior: self.condition(&kept)?,
            centres,
            log_likelihood: first.log_likelihood() + others,
        })
    }

    /// Each cluster's observations, its centre first. The cluster whose squared distances add up to most
    /// is split at its farthest member.
    fn clusters(&self, data: &Data, size: usize) -> Vec<Vec<usize>> {
        let (inputs, count) = (data.inputs(), data.len());
        if count <= size {
            return (0..count).map(|i| vec![i]).collect();
        }
        let (mut priors, mut row) = (vec![0.0; count], Array2::zeros((1, count)));
        self.kernel.variances(inputs, &mut priors);
        let (mut nearest, mut next) = (vec![(0, f64::INFINITY); count], count - 1);
        for made in 1..=size {
            self.kernel.covariances(inputs.slice(s![next..=next, ..]), inputs, row.view_mut());
            let mut weights = vec![0.0; count];
            for (i, (own, covariance)) in nearest.iter_mut().zip(&row).enumerate() {
                let squared = if i == next {
                    0.0
                } else {
                    (priors[i] + priors[next] - 2.0 * covariance).max(0.0)
                };
                if squared < own.1 || i == next || made == 1 {
                    *own = (next, squared);
                }
                weights[own.0] += own.1;
            }
            let rank = |i: &usize| (weights[nearest[*i].0], nearest[*i].1);
            let by_rank = |a: &usize, b: &usize| {
                rank(a).partial_cmp(&rank(b)).unwrap_or(std::cmp::Ordering::Equal)
            };
            next = if made < size / 8 {
                count - 1 - made
            } else {
                (0..count).max_by(by_rank).unwrap_or(next)
            };
        }
        let mut clusters: Vec<Vec<usize>> =
            (0..count).map(|i| Vec::from_iter((nearest[i].0 == i).then_some(i))).collect();
        (0..count).filter(|&i| nearest[i].0 != i).for_each(|i| clusters[nearest[i].0].push(i));
        clusters.retain(|cluster| !cluster.is_empty());
        clusters
    }
}
