//! The follower's true response at one x, where z is continuous. It shares no code with any strategy.

use slsqp::{Func, StopTols, minimize};

use crate::benchmark::Benchmark;
use crate::solve::{polish, uniform_points};

/// By how many scales a follower's constraint may fall short.
const SLACK: f64 = 1e-9;
/// Responses within this many scales of the best are tied, and the leader picks.
const TIE: f64 = 1e-6;
const STARTS: usize = 16;
/// The step of the central differences.
const STEP: f64 = 1e-6;

pub(crate) struct Referee<'a> {
    pub benchmark: &'a Benchmark,
    pub scales: &'a [f64],
    pub best_upper: Option<f64>,
    pub x: &'a [f64],
}

impl Referee<'_> {
    /// Every function at `z`, in scales. One that is not finite counts as very low.
    fn scaled(&self, z: &[f64]) -> Vec<f64> {
        let values = self.benchmark.at(self.x, z).into_iter().zip(self.scales);
        values.map(|(value, scale)| if value.is_finite() { value / scale } else { -1e12 }).collect()
    }

    fn first_lower(&self) -> usize {
        2 + self.benchmark.definition.constraints.0
    }

    fn shortfall(values: &[f64]) -> f64 {
        values.iter().map(|value| (-value).max(0.0)).sum()
    }

    pub(crate) fn loss(&self, z: &[f64]) -> f64 {
        let values = self.scaled(z);
        let below = self.best_upper.map_or(0.0, |best| best / self.scales[0] - values[0]);
        below.max(0.0) + Self::shortfall(&values[2..self.first_lower()])
    }

    /// f at `z`, if that is open to the follower.
    fn merit(&self, z: &[f64]) -> Option<f64> {
        let values = self.scaled(z);
        values[self.first_lower()..].iter().all(|value| *value >= -SLACK).then_some(values[1])
    }

    pub(crate) fn response(&self) -> Option<Vec<f64>> {
        let (mut points, all) = (self.starts(), self.scales.len());
        let lower: Vec<_> = (self.first_lower()..all).map(|index| (index, 0.0)).collect();
        points.extend(points.clone().iter().map(|start| self.climb(start, 1, &lower)));
        let best = points.iter().filter_map(|z| self.merit(z)).reduce(f64::max)?;
        let is_tied = |z: &Vec<f64>| self.merit(z).is_some_and(|merit| merit >= best - TIE);
        points.retain(is_tied);
        let floors: Vec<_> = (2..all).map(|i| (i, 0.0)).chain([(1, best - 0.99 * TIE)]).collect();
        points.extend(points.clone().iter().map(|z| self.climb(z, 0, &floors)).filter(is_tied));
        // SLSQP stalls where the tied set is degenerate, and plain steps along it do not.
        let worth = |z: &[f64]| is_tied(&z.to_vec()).then(|| -self.loss(z));
        let axes = self.benchmark.description().space().lower();
        let polished =
            points.into_iter().filter_map(|z| Some(polish(axes, (z.clone(), worth(&z)?), worth)));
        polished.max_by(|a, b| a.1.total_cmp(&b.1)).map(|(z, _)| z)
    }

    /// The best of many samples that lie apart. A quarter are pushed outwards, onto faces and corners.
    fn starts(&self) -> Vec<Vec<f64>> {
        let size = self.benchmark.definition.variables.1;
        let mut samples = uniform_points(size, if size == 1 { 1 << 12 } else { 1 << 14 });
        for coordinate in samples.iter_mut().step_by(4).flatten() {
            *coordinate = (1.5 * *coordinate - 0.25).clamp(0.0, 1.0);
        }
        let rate = |z: Vec<f64>| {
            let values = self.scaled(&z);
            (Self::shortfall(&values[self.first_lower()..]), -values[1], z)
        };
        let mut rated: Vec<_> = samples.into_iter().map(rate).collect();
        rated.sort_by(|a, b| a.0.total_cmp(&b.0).then(a.1.total_cmp(&b.1)));
        let mut starts: Vec<Vec<f64>> = Vec::new();
        for (.., z) in rated {
            let is_far = |other: &Vec<f64>| {
                other.iter().zip(&z).any(|(a, b)| (a - b).abs() > 0.07 * size as f64)
            };
            if starts.len() < STARTS && starts.iter().all(is_far) {
                starts.push(z);
            }
        }
        starts
    }

    /// Maximises the function numbered `goal`, while each of `floors` keeps a function above a value.
    fn climb(&self, start: &[f64], goal: usize, floors: &[(usize, f64)]) -> Vec<f64> {
        // SLSQP minimises, and its constraints hold at 0 or below.
        let below = |(index, floor): (usize, f64)| {
            move |z: &[f64], gradient: Option<&mut [f64]>, _: &mut ()| {
                for (axis, slope) in gradient.into_iter().flatten().enumerate() {
                    let [(low, before), (high, after)] = [-STEP, STEP].map(|step| {
                        let mut moved = z.to_vec();
                        moved[axis] = (z[axis] + step).clamp(0.0, 1.0);
                        (moved[axis], self.scaled(&moved)[index])
                    });
                    *slope = (before - after) / (high - low);
                }
                floor - self.scaled(z)[index]
            }
        };
        // It returns the best point that is strictly feasible, so it must be left room to round.
        let floors: Vec<_> =
            floors.iter().map(|&(i, floor)| below((i, floor - 0.1 * SLACK))).collect();
        let floors: Vec<&dyn Func<()>> = floors.iter().map(|floor| floor as _).collect();
        let (bounds, stop) =
            (vec![(0.0, 1.0); start.len()], StopTols { ftol_abs: 1e-14, ..StopTols::default() });
        let (Ok((_, z, _)) | Err((_, z, _))) =
            minimize(below((goal, 0.0)), start, &bounds, &floors, (), 200, Some(stop));
        z.into_iter()
            .map(|coordinate| if coordinate.is_finite() { coordinate.clamp(0.0, 1.0) } else { 0.0 })
            .collect()
    }
}
