//! The true response and the true optimum, by brute force. No strategy shares this code.

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rayon::prelude::*;

use crate::{Field, Outputs};

/// A problem's answer, found by nested search. That is evidence and not proof.
#[derive(Debug, Clone, PartialEq, serde::Serialize, serde::Deserialize)]
pub struct Optimum {
    /// The leader's least cost.
    #[serde(rename = "F")]
    pub cost: f64,
    /// Where, in unit coordinates.
    pub x: Vec<f64>,
    /// The size of each output. The leader's is how far a typical x is behind the optimum, and the
    /// follower's is how far a typical z is behind the response.
    pub scale: Outputs,
}

/// Seeded points of the unit cube, some of them on its faces.
fn spread(dimensions: usize, count: usize) -> Vec<Vec<f64>> {
    let mut rng = ChaCha8Rng::seed_from_u64(0);
    let mut coordinate = || (1.04 * rng.random::<f64>() - 0.02).clamp(0.0, 1.0);
    (0..count).map(|_| (0..dimensions).map(|_| coordinate()).collect()).collect()
}

/// The least `cost` in the unit cube: a pattern search from each of the best `starts` that lie apart.
fn minimise(
    starts: Vec<(f64, Vec<f64>)>,
    rounds: usize,
    cost: impl Fn(&[f64]) -> f64,
) -> (f64, Vec<f64>) {
    const BASINS: usize = 5;
    let (mut starts, mut kept) = (starts, Vec::<(f64, Vec<f64>)>::new());
    starts.sort_by(|a, b| a.0.total_cmp(&b.0));
    let size = starts[0].1.len();
    let apart = 0.03 * size as f64;
    for start in starts {
        let is_far = |other: &(f64, Vec<f64>)| {
            other.1.iter().zip(&start.1).any(|(a, b)| (a - b).abs() > apart)
        };
        if kept.len() < BASINS && kept.iter().all(is_far) {
            kept.push(start);
        }
    }
    let mut rng = ChaCha8Rng::seed_from_u64(1);
    for best in &mut kept {
        let (mut radius, mut trial) = (apart, vec![0.0; size]);
        for _ in 0..rounds {
            let before = best.0;
            for _ in 0..4 * size * size + 4 {
                for (moved, from) in trial.iter_mut().zip(&best.1) {
                    *moved = (from + radius * rng.random_range(-1.0..1.0)).clamp(0.0, 1.0);
                }
                let value = cost(&trial);
                if value < best.0 {
                    *best = (value, trial.clone());
                }
            }
            radius *= if best.0 < before { 0.9 } else { 0.5 };
            if radius < 1e-7 {
                break;
            }
        }
    }
    kept.into_iter().min_by(|a, b| a.0.total_cmp(&b.0)).expect("there is a start")
}

fn quantile(mut values: Vec<f64>, share: f64) -> f64 {
    values.sort_by(f64::total_cmp);
    values[(share * (values.len() - 1) as f64) as usize]
}

/// By how many scales a constraint is broken.
fn violation(constraint: Option<f64>, scale: Option<f64>) -> f64 {
    constraint.zip(scale).map_or(0.0, |(value, scale)| (-value / scale).max(0.0))
}

fn violations(real: &Outputs, scale: &Outputs) -> f64 {
    violation(real.upper, scale.upper) + violation(real.lower, scale.lower)
}

impl Field {
    /// The outputs when the follower responds to `x`.
    pub fn real_outcome(&self, x: &[f64]) -> Outputs {
        let cost = |z: &[f64]| match self.at(x, z) {
            Outputs { lower: Some(limit), .. } if limit < 0.0 => 1e9 * (1.0 - limit),
            outputs => outputs.followers_cost(),
        };
        let starts = spread(self.z.len(), 256 << self.z.len()).into_iter().map(|z| (cost(&z), z));
        let best = minimise(starts.collect(), 200, cost);
        // Random steps stall on a curved constraint, so the search goes on along its edge.
        let on_edge = |z: &[f64]| self.onto_constraint(x, z);
        if self.at(x, &best.1).lower.is_none_or(|limit| limit > 1e-3) {
            return self.at(x, &best.1);
        }
        self.at(x, &on_edge(&minimise(vec![best], 200, |z| cost(&on_edge(z))).1))
    }

    /// `z`, moved by Newton's method to just inside the follower's constraint if it breaks that.
    fn onto_constraint(&self, x: &[f64], z: &[f64]) -> Vec<f64> {
        let (limit, mut z) = (|z: &[f64]| self.at(x, z).lower.unwrap_or(0.0), z.to_vec());
        for _ in 0..8 {
            let value = limit(&z);
            if value >= 0.0 {
                break;
            }
            let slope = |axis: usize| {
                let mut moved = z.clone();
                moved[axis] += 1e-7;
                (limit(&moved) - value) / 1e-7
            };
            let slopes: Vec<f64> = (0..z.len()).map(slope).collect();
            let length = (1e-12 - value) / slopes.iter().map(|slope| slope * slope).sum::<f64>();
            z.iter_mut()
                .zip(slopes)
                .for_each(|(c, slope)| *c = (*c + length * slope).clamp(0.0, 1.0));
        }
        z
    }

    /// How far a `real` outcome is behind the optimum, plus its violations, in scales. It is about 1
    /// for an x picked at random.
    pub fn loss(&self, real: &Outputs) -> f64 {
        let Optimum { cost, scale, .. } = self.optimum();
        (real.leader - cost).max(0.0) / scale.leader + violations(real, scale)
    }

    /// Works out the optimum and the scales afresh, which takes some seconds.
    pub fn solve(&self) -> Optimum {
        let (xs, zs) = (spread(self.x.len(), 256), spread(self.z.len(), 512));
        let rows =
            Vec::from_iter(xs.iter().map(|x| Vec::from_iter(zs.iter().map(|z| self.at(x, z)))));
        let spread_of = |output: fn(&Outputs) -> Option<f64>| {
            let values: Vec<f64> = rows.iter().flatten().map(output).collect::<Option<_>>()?;
            Some((quantile(values.clone(), 0.75) - quantile(values, 0.25)) / 1.35)
        };
        let gain = |row: &Vec<Outputs>| {
            let costs: Vec<f64> = row.iter().map(|own| own.follower).collect::<Option<_>>()?;
            Some(quantile(costs.clone(), 0.5) - quantile(costs, 0.0))
        };
        let mut scale = Outputs {
            leader: spread_of(|own| Some(own.leader)).unwrap_or(1.0),
            follower: rows.iter().map(gain).collect::<Option<_>>().map(|all| quantile(all, 0.5)),
            upper: spread_of(|own| own.upper),
            lower: spread_of(|own| own.lower),
        };
        let penalised =
            |real: &Outputs| real.leader + 100.0 * scale.leader * violations(real, &scale);
        let reals: Vec<Outputs> = xs.par_iter().map(|x| self.real_outcome(x)).collect();
        let starts = reals.iter().map(penalised).zip(xs).collect();
        let (cost, x) = minimise(starts, 80, |x| penalised(&self.real_outcome(x)));
        scale.leader = quantile(reals.iter().map(|real| (real.leader - cost).abs()).collect(), 0.5);
        Optimum { cost, x, scale }
    }
}
