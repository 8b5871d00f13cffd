//! How uncertain variables are drawn.

use std::f64::consts::SQRT_2;

use statrs::function::erf::{erfc, erfc_inv};

use crate::error::{Error, at_most, require};
use crate::space::{Axis, distance};

/// The most scenarios of one problem.
pub const MAX_SCENARIOS: usize = 10_000;

/// The chance that a standard normal number is below `z`.
pub fn normal_cdf(z: f64) -> f64 {
    0.5 * erfc(-z / SQRT_2)
}

/// The inverse of [`normal_cdf`].
pub fn normal_quantile(probability: f64) -> f64 {
    -SQRT_2 * erfc_inv(2.0 * probability.clamp(1e-15, 1.0 - 1e-15))
}

/// The distribution of some uncertain variables, in unit coordinates.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub enum Distribution {
    /// One variable, whose values are all equally likely.
    Uniform,
    /// One continuous variable. It is cut off at the ends of its axis.
    Normal {
        /// The mean before it is cut off.
        mean: f64,
        /// The sd before it is cut off.
        sd: f64,
    },
    /// One variable or several, which take one of these rows of coordinates. Each row comes with its weight.
    Scenarios(Vec<(Vec<f64>, f64)>),
}

/// The uncertain variables of a problem. Each *source* is a distribution, and sources are independent.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Uncertain {
    sources: Vec<Source>,
    median: Vec<f64>,
}

#[derive(Debug, Clone, PartialEq)]
enum Source {
    Uniform(Axis),
    /// The probabilities at the two ends of the axis come last.
    Normal(f64, f64, [f64; 2]),
    /// Each row with its probability, and the sum of those up to each row.
    Rows(Vec<(Vec<f64>, f64)>, Vec<f64>),
}

impl Distribution {
    pub(crate) fn width(&self) -> usize {
        if let Self::Scenarios(rows) = self { rows.first().map_or(0, |row| row.0.len()) } else { 1 }
    }
}

impl Source {
    fn new(distribution: Distribution, axes: &[Axis]) -> Result<Self, Error> {
        match distribution {
            Distribution::Uniform => Ok(Self::Uniform(axes[0].clone())),
            Distribution::Normal { mean, sd } => {
                require(
                    mean.is_finite() && sd.is_normal() && sd > 0.0,
                    "a normal distribution needs a finite mean, and an sd above 0",
                )?;
                require(
                    axes[0].levels().is_none(),
                    "a normal distribution needs a continuous axis",
                )?;
                let ends = [0.0, 1.0].map(|end| normal_cdf((end - mean) / sd));
                require(ends[1] - ends[0] > 1e-9, "a normal distribution must reach its axis")?;
                Ok(Self::Normal(mean, sd, ends))
            }
            Distribution::Scenarios(mut rows) => {
                at_most("scenarios", rows.len() as u64, MAX_SCENARIOS as u64)?;
                let is_sound = |(row, weight): &(Vec<f64>, f64)| {
                    row.len() == axes.len()
                        && row.iter().all(|own| (0.0..=1.0).contains(own))
                        && *weight >= 0.0
                };
                require(
                    rows.iter().all(is_sound),
                    "each scenario needs coordinates from 0 to 1, and a weight of 0 or more",
                )?;
                let total: f64 = rows.iter().map(|row| row.1).sum();
                require(total.is_normal(), "the weights must have a finite sum above 0")?;
                rows.retain(|row| row.1 > 0.0);
                rows.iter_mut().for_each(|row| row.1 /= total);
                Ok(Self::of_rows(rows))
            }
        }
    }

    fn of_rows(rows: Vec<(Vec<f64>, f64)>) -> Self {
        let sums = rows.iter().scan(0.0, |sum, row| {
            *sum += row.1;
            Some(*sum)
        });
        let sums = sums.collect();
        Self::Rows(rows, sums)
    }

    fn draw(&self, share: f64, out: &mut Vec<f64>) {
        match self {
            Self::Uniform(axis) => out.push(axis.quantile(share)),
            Self::Normal(mean, sd, [low, high]) => out.push(
                Axis::continuous().snap(mean + sd * normal_quantile(low + (high - low) * share)),
            ),
            Self::Rows(rows, sums) => {
                out.extend(&rows[sums.partition_point(|sum| *sum <= share).min(rows.len() - 1)].0)
            }
        }
    }

    /// Of several variables, it is the row nearest to their medians. Labels have none, so the likeliest serves.
    fn median(&self, axes: &[Axis], out: &mut Vec<f64>) {
        let Self::Rows(rows, _) = self else { return self.draw(0.5, out) };
        let middle = |(column, axis): (usize, &Axis)| {
            let mut own =
                Vec::from_iter(rows.iter().map(|(row, weight)| (vec![row[column]], *weight)));
            own.sort_by(|a, b| a.0[0].total_cmp(&b.0[0]));
            let mut found = Vec::new();
            if axis.is_unordered() {
                let labels = own
                    .chunk_by(|a, b| a.0 == b.0)
                    .map(|same| (same[0].0[0], same.iter().map(|row| row.1).sum::<f64>()));
                found.extend(labels.max_by(|a, b| a.1.total_cmp(&b.1)).map(|label| label.0));
            } else {
                Self::of_rows(own).draw(0.5, &mut found);
            }
            found
        };
        let middles = Vec::from_iter(axes.iter().enumerate().flat_map(middle));
        let nearest = rows
            .iter()
            .min_by(|a, b| distance(&a.0, &middles).total_cmp(&distance(&b.0, &middles)));
        out.extend(nearest.into_iter().flat_map(|row| &row.0));
    }

    fn rows(&self, most: usize) -> Option<Vec<(Vec<f64>, f64)>> {
        match self {
            Self::Uniform(axis) => {
                let levels = axis.levels().filter(|levels| *levels <= most as u64)?;
                Some(
                    (0..levels)
                        .map(|level| (vec![axis.position(level)], 1.0 / levels as f64))
                        .collect(),
                )
            }
            Self::Normal(..) => None,
            Self::Rows(rows, _) => (rows.len() <= most).then(|| rows.clone()),
        }
    }
}

impl Uncertain {
    /// `axes` are as many as the `distributions` have variables.
    pub(crate) fn new(distributions: Vec<Distribution>, mut axes: &[Axis]) -> Result<Self, Error> {
        let mut all = Self::default();
        for distribution in distributions {
            let own;
            (own, axes) = axes.split_at(distribution.width());
            require(!own.is_empty(), "scenarios need a row and a variable")?;
            let source = Source::new(distribution, own)?;
            source.median(own, &mut all.median);
            all.sources.push(source);
        }
        Ok(all)
    }

    pub fn sources(&self) -> usize {
        self.sources.len()
    }

    /// One coordinate for each variable.
    pub fn median(&self) -> &[f64] {
        &self.median
    }

    /// The case that these standard normal numbers select, one for each source.
    pub fn case(&self, normals: &[f64]) -> Vec<f64> {
        let mut case = Vec::with_capacity(self.median.len());
        self.sources
            .iter()
            .zip(normals)
            .for_each(|(source, z)| source.draw(normal_cdf(*z), &mut case));
        case
    }

    /// Every case with its probability, if there are at `most` so many.
    pub fn listed(&self, most: usize) -> Option<Vec<(Vec<f64>, f64)>> {
        self.sources.iter().try_fold(
            vec![(Vec::new(), 1.0)],
            |so_far: Vec<(Vec<f64>, f64)>, source| {
                let rows = source.rows(most / so_far.len())?;
                let pairs = so_far
                    .iter()
                    .flat_map(|a| rows.iter().map(move |b| ([&a.0[..], &b.0].concat(), a.1 * b.1)));
                Some(pairs.collect())
            },
        )
    }

    /// The same distribution, with any scenarios sorted by `value` at their case. A greater normal number then selects
    /// a greater value, so that their tail can be sampled like any other.
    pub fn sorted_by<E>(&self, value: impl Fn(&[f64]) -> Result<f64, E>) -> Result<Self, E> {
        let (mut sorted, mut first) = (self.clone(), 0);
        for source in &mut sorted.sources {
            let Source::Rows(rows, _) = source else {
                first += 1;
                continue;
            };
            let (mut case, mut valued) = (self.median.clone(), Vec::new());
            let width = rows[0].0.len();
            for row in rows.drain(..) {
                case[first..first + width].copy_from_slice(&row.0);
                valued.push((value(&case)?, row));
            }
            valued.sort_by(|a, b| a.0.total_cmp(&b.0));
            (*source, first) =
                (Source::of_rows(valued.into_iter().map(|own| own.1).collect()), first + width);
        }
        Ok(sorted)
    }
}
