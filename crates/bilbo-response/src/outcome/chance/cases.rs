//! The weighted cases that stand for all that chance may bring.
//!
//! A case is selected by standard normal numbers: one for each source of the uncertain variables, and then one for
//! the scatter of each random output. A tail is sampled around its *design points*, where it is likeliest to be reached
//! (Schuëller and Stix, Structural Safety, 1987). A wide part of the sample guards against those that were missed
//! (Hesterberg, Technometrics, 1995).

use bilbo_solve::dot;
use bilbo_space::{Error, Statistic, Uncertain, distance, normal_sobol};

use super::statistics::Weighted;

/// All the cases are listed if they are at most this many times as many as would be drawn.
const LISTED: usize = 4;
/// One draw in this many is from the wide part.
const WIDE_EVERY: usize = 8;
/// The search for design points goes on from this many directions, for this many steps each.
const STARTS: usize = 3;
const STEPS: usize = 2;
/// The step of a finite difference, in sds. It is long, since a scenario changes by jumps.
const STEP: f64 = 0.3;
/// The error of sampling is judged from this many parts of the sample.
const PARTS: usize = 4;

pub(super) struct Cases {
    /// The coordinates of the uncertain variables.
    pub coordinates: Vec<Vec<f64>>,
    /// For each random output, its scatter in sds.
    pub scatters: Vec<Vec<f64>>,
    pub weights: Vec<f64>,
    is_complete: bool,
}

/// How many cases to draw, and from what.
#[derive(Clone, Copy)]
pub(super) struct Draw<'a> {
    pub uncertain: &'a Uncertain,
    pub random_outputs: usize,
    pub count: usize,
    pub scramble: u32,
}

impl Cases {
    fn complete(cases: Vec<(Vec<f64>, f64)>) -> Self {
        let (coordinates, weights): (Vec<_>, Vec<_>) = cases.into_iter().unzip();
        Self { scatters: vec![Vec::new(); weights.len()], coordinates, weights, is_complete: true }
    }

    pub(super) fn median(uncertain: &Uncertain) -> Self {
        Self::complete(vec![(uncertain.median().to_vec(), 1.0)])
    }

    pub(super) fn weighted<'a>(&'a self, values: &'a [f64]) -> Weighted<'a> {
        let smoothing =
            if self.is_complete { 0.0 } else { (2.0 / (values.len() as f64).sqrt()).min(0.25) };
        Weighted { values, weights: &self.weights, smoothing }
    }

    /// The standard error of a statistic of these `values`, from there being only so many cases.
    pub(super) fn error(&self, values: &[f64], statistic: Statistic) -> f64 {
        if self.is_complete {
            return 0.0;
        }
        let (size, whole) = (values.len() / PARTS, self.weighted(values));
        let part = |(values, weights): (&[f64], &[f64])| {
            let weights = &Vec::from_iter(weights.iter().map(|own| own * PARTS as f64));
            Weighted { values, weights, ..whole }.reduce(statistic)
        };
        let parts = ndarray::Array1::from_iter(
            values.chunks_exact(size).zip(self.weights.chunks_exact(size)).map(part),
        );
        parts.std(1.0) / (PARTS as f64).sqrt()
    }
}

impl Draw<'_> {
    fn size(&self) -> usize {
        self.uncertain.sources() + self.random_outputs
    }

    pub(super) fn listed(&self) -> Option<Cases> {
        self.uncertain
            .listed(LISTED * self.count)
            .filter(|_| self.random_outputs == 0)
            .map(Cases::complete)
    }

    /// Cases around these design points, or with none, from the distribution itself.
    pub(super) fn around(&self, centres: &[Vec<f64>]) -> Cases {
        let (size, sources) = (self.size(), self.uncertain.sources());
        let wide =
            if centres.is_empty() { 1.0 } else { (1.0 + (size as f64).sqrt().recip()).min(1.5) };
        // Each part of the mixture has a Sobol sequence of its own.
        let part_of = |index: usize| {
            (index % WIDE_EVERY)
                .checked_sub(1)
                .filter(|_| !centres.is_empty())
                .map_or(0, |own| 1 + own % centres.len())
        };
        let (mut counts, mut draws) = (vec![0; 1 + centres.len()], Vec::new());
        for part in (0..self.count).map(part_of) {
            let normals = normal_sobol(size, counts[part], self.scramble.wrapping_add(part as u32));
            counts[part] += 1;
            draws.push(Vec::from_iter(normals.iter().enumerate().map(|(axis, own)| {
                part.checked_sub(1).map_or(wide * own, |centre| centres[centre][axis] + own)
            })));
        }
        let weight = |at: &Vec<f64>| {
            let widely = (0.5 * dot(at, at) * (1.0 - wide.powi(-2))).exp() / wide.powi(size as i32);
            let near =
                centres.iter().map(|centre| (dot(at, centre) - 0.5 * dot(centre, centre)).exp());
            [widely]
                .into_iter()
                .chain(near)
                .zip(&counts)
                .map(|(ratio, count)| ratio * *count as f64)
                .sum::<f64>()
                .recip()
        };
        Cases {
            coordinates: draws.iter().map(|own| self.uncertain.case(own)).collect(),
            scatters: draws.iter().map(|own| own[sources..].to_vec()).collect(),
            weights: draws.iter().map(weight).collect(),
            is_complete: false,
        }
    }

    /// The local maxima of `value` at this many sds from the median, by the advanced mean value method (Wu,
    /// Millwater and Cruse, AIAA Journal, 1990).
    pub(super) fn design_points(
        &self,
        radius: f64,
        value: impl Fn(&[f64]) -> Result<f64, Error>,
    ) -> Result<Vec<Vec<f64>>, Error> {
        let size = self.size();
        let along = |direction: Vec<f64>| {
            let length = dot(&direction, &direction).sqrt();
            let at = length
                .is_normal()
                .then(|| Vec::from_iter(direction.iter().map(|own| radius * own / length)));
            at.map(|at| Ok((value(&at)?, at))).transpose()
        };
        let axes = (0..2 * size).map(|own| {
            (0..size).map(|axis| f64::from(axis == own / 2) * [1.0, -1.0][own % 2]).collect()
        });
        let others = (0..4 * size.min(5) - 4).map(|index| normal_sobol(size, index, self.scramble));
        let mut starts = axes
            .chain(others)
            .filter_map(|own| along(own).transpose())
            .collect::<Result<Vec<_>, Error>>()?;
        starts.sort_by(|a, b| b.0.total_cmp(&a.0));
        let (middle, mut tried, mut found) =
            (value(&vec![0.0; size])?, Vec::<Vec<f64>>::new(), Vec::<Vec<f64>>::new());
        let is_far = |at: &[f64], others: &[Vec<f64>], share: f64| {
            others.iter().all(|other| distance(at, other) > share * radius)
        };
        for (mut best, mut at) in starts {
            if tried.len() == STARTS || best <= middle || !is_far(&at, &tried, 1.2) {
                continue;
            }
            tried.push(at.clone());
            for _ in 0..STEPS {
                let rise = |axis: usize| {
                    Ok(value(&[&at[..axis], &[at[axis] + STEP], &at[axis + 1..]].concat())? - best)
                };
                match along((0..size).map(rise).collect::<Result<_, Error>>()?)? {
                    Some(next) if next.0 > best => (best, at) = next,
                    _ => break,
                }
            }
            found.extend(is_far(&at, &found, 0.7).then_some(at));
        }
        Ok(found)
    }
}
