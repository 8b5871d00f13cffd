//! A derivative-free multistart search, for the truth of problems with no grid or closed form.

use bilbo_core::Axis;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;
use rayon::prelude::*;

/// The same `count` uniform points every time.
pub(crate) fn uniform_points(dimensions: usize, count: usize) -> Vec<Vec<f64>> {
    let mut rng = ChaCha8Rng::seed_from_u64(0);
    (0..count).map(|_| (0..dimensions).map(|_| rng.random()).collect()).collect()
}

/// The best point found, with its value, where `value` is `None` at infeasible points.
pub(crate) fn maximise(
    axes: &[Axis],
    samples: usize,
    starts: usize,
    value: impl Fn(&[f64]) -> Option<f64> + Sync,
) -> Option<(Vec<f64>, f64)> {
    let mut points = uniform_points(axes.len(), samples);
    points
        .iter_mut()
        .for_each(|point| point.iter_mut().zip(axes).for_each(|(c, axis)| *c = axis.quantile(*c)));
    let mut scored: Vec<_> =
        points.into_par_iter().filter_map(|point| value(&point).map(|v| (point, v))).collect();
    scored.sort_by(|a, b| b.1.total_cmp(&a.1));
    scored.truncate(starts);
    let polished: Vec<_> =
        scored.into_par_iter().map(|start| polish(axes, start, &value)).collect();
    polished.into_iter().max_by(|a, b| a.1.total_cmp(&b.1))
}

/// Steps along the axes and in random directions, which can slide along a slanted boundary, and
/// repeats a step that worked.
pub(crate) fn polish(
    axes: &[Axis],
    mut best: (Vec<f64>, f64),
    value: impl Fn(&[f64]) -> Option<f64>,
) -> (Vec<f64>, f64) {
    let (dimensions, mut rng) = (axes.len(), ChaCha8Rng::seed_from_u64(1));
    let mut radius = 0.1;
    for _ in 0..200 {
        let before = best.1;
        for attempt in 0..if dimensions > 1 { 5 * dimensions } else { 2 } {
            let mut component = |axis: usize| match attempt / 2 {
                along if along >= dimensions => rng.sample(StandardNormal),
                along => f64::from(along == axis) * if attempt % 2 == 0 { 1.0 } else { -1.0 },
            };
            let direction: Vec<f64> = (0..dimensions).map(&mut component).collect();
            for stride in (0..20).map(|doubling| radius * f64::from(1 << doubling)) {
                let next: Vec<f64> = (0..dimensions)
                    .map(|i| axes[i].snap(best.0[i] + stride * direction[i]))
                    .collect();
                match (next != best.0).then(|| value(&next)).flatten() {
                    Some(found) if found > best.1 => best = (next, found),
                    _ => break,
                }
            }
        }
        if best.1 - before <= 1e-9 * before.abs() {
            radius *= 0.4;
        }
        if radius < 1e-6 {
            break;
        }
    }
    best
}
