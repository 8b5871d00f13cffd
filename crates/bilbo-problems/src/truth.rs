//! Ground truth and regret.

use bilbo_core::{Point, Space};
use rayon::prelude::*;

use crate::Error;
use crate::benchmark::Benchmark;
use crate::referee::Referee;
use crate::solve::{maximise, uniform_points};

/// Constraints hold, and values tie, within this many sds.
const TOLERANCE: f64 = 1e-9;

/// A problem with its answer.
#[derive(Clone)]
pub struct Truth {
    benchmark: Benchmark,
    centres: Vec<f64>,
    scales: Vec<f64>,
    best_upper: Option<f64>,
    optimum: Option<Point>,
    /// On a grid, what each x leads to.
    rows: Vec<RowTruth>,
}

#[derive(Clone, Copy)]
struct RowTruth {
    best_lower: Option<f64>,
    /// The number and F of the leader's favourite among the follower's best z.
    response: Option<(usize, f64)>,
    /// The same among those that meet the upper constraints, and how many do.
    choice: Option<(usize, f64)>,
    admissible: usize,
}

/// How far a point falls short in each function, in that function's scale.
#[derive(Debug, Clone, PartialEq)]
pub struct Regret(Vec<f64>);

/// What comes of a leader's choice when the follower really responds.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct RealOutcome {
    /// The response. Ties favour the leader, unless the problem says otherwise.
    pub z: Vec<f64>,
    /// F there, raw.
    pub value: f64,
    /// How far that is below the optimum, plus the leader's violations, in scales.
    pub loss: f64,
}

impl Regret {
    /// r_F, r_f and each constraint's violation, in the order of the problem's functions.
    pub fn parts(&self) -> &[f64] {
        &self.0
    }

    /// Their sum, as in the paper's experiments.
    pub fn sum(&self) -> f64 {
        self.0.iter().sum()
    }

    /// Their maximum, as in the paper's theory.
    pub fn max(&self) -> f64 {
        self.0.iter().copied().fold(0.0, f64::max)
    }
}

impl Benchmark {
    /// Works out the ground truth: by brute force on a grid, and otherwise from a closed form or
    /// a multistart search.
    pub fn truth(&self) -> Truth {
        Truth::of(self.clone())
    }
}

impl Truth {
    pub(crate) fn of(benchmark: Benchmark) -> Self {
        let space = benchmark.description().space().clone();
        // Without a grid, the scales are those of the default grid, so that regrets compare.
        let default_grid = benchmark.definition.space(benchmark.definition.points).ok();
        let (centres, scales) = match default_grid.filter(|grid| grid.size().is_some()) {
            Some(grid) => moments(&benchmark, if space.size().is_some() { &space } else { &grid }),
            None => quartile_moments(&benchmark),
        };
        let scales = benchmark.definition.scales.clone().unwrap_or(scales);
        let best_upper = benchmark.definition.best_upper;
        let mut truth =
            Self { benchmark, centres, scales, best_upper, optimum: None, rows: Vec::new() };
        if space.size().is_some() {
            truth.rows = map_rows(&truth.benchmark, &space, |values| truth.judge_row(values));
            let choices =
                truth.rows.iter().enumerate().filter_map(|(x, row)| Some((x, row.choice?)));
            let best = choices.reduce(|best, next| if next.1.1 > best.1.1 { next } else { best });
            truth.best_upper = best.map(|(_, (_, value))| value);
            truth.optimum =
                best.map(|(x, (z, _))| Point { x: space.upper_at(x), z: space.lower_at(z) });
        } else if best_upper.is_none() {
            let outcome = |x: &[f64]| {
                let values = truth.benchmark.at(x, &truth.solve_lower(x)?.0);
                truth.holds(&values, false).then_some(values[0])
            };
            let best = maximise(space.upper(), 64, 1, outcome);
            truth.optimum =
                best.as_ref().and_then(|(x, _)| Some(Point::new(x, &truth.solve_lower(x)?.0)));
            truth.best_upper = best.map(|(_, value)| value);
        }
        truth
    }

    /// The problem.
    pub fn benchmark(&self) -> &Benchmark {
        &self.benchmark
    }

    /// Each function's mean over the grid. The original SMD problems use the median.
    pub fn centres(&self) -> &[f64] {
        &self.centres
    }

    /// Each function's sd over the grid. The original SMD problems, some of which have poles, use
    /// the interquartile range over 1.349, and the library's use the sd over the box.
    pub fn scales(&self) -> &[f64] {
        &self.scales
    }

    /// F at the optimum, raw; `None` if the problem is infeasible.
    pub fn best_upper(&self) -> Option<f64> {
        self.best_upper
    }

    /// The optimum, unless the problem is infeasible or F* comes from a closed form.
    pub fn optimum(&self) -> Option<&Point> {
        self.optimum.as_ref()
    }

    /// On a grid, the pairs that are a best response and meet every constraint.
    pub fn admissible_pairs(&self) -> usize {
        self.rows.iter().map(|row| row.admissible).sum()
    }

    /// On a grid, each x that has a feasible z, with its best response. Ties favour the leader.
    pub fn responses(&self) -> Vec<Point> {
        let space = self.benchmark.description().space();
        let point = |(x, row): (usize, &RowTruth)| {
            Some(Point { x: space.upper_at(x), z: space.lower_at(row.response?.0) })
        };
        self.rows.iter().enumerate().filter_map(point).collect()
    }

    /// The regret of `point`. r_f is 0 where the follower has no feasible z, and never negative.
    pub fn regret(&self, point: &Point) -> Result<Regret, Error> {
        let values = self.benchmark.values(point)?;
        let targets = [self.best_upper, self.best_lower(&point.x)]
            .into_iter()
            .chain(std::iter::repeat(Some(0.0)));
        let part = |((value, target), scale): ((&f64, Option<f64>), &f64)| {
            let shortfall = target.map_or(0.0, |target| (target - value) / scale);
            if shortfall > TOLERANCE { shortfall } else { 0.0 }
        };
        Ok(Regret(values.iter().zip(targets).zip(&self.scales).map(part).collect()))
    }

    /// What the leader gets at `x`; `None` if the follower has no feasible choice there. On a grid
    /// it is exact. Otherwise the response comes from a multistart search, careful but not certain.
    pub fn real_outcome(&self, x: &[f64]) -> Result<Option<RealOutcome>, Error> {
        let space = self.benchmark.description().space();
        space.check(&Point::new(x, &space.lower_at(0)))?;
        let x: Vec<f64> = x.iter().map(|coordinate| coordinate.clamp(0.0, 1.0)).collect();
        let z = match self.rows.get(space.upper_index(&x)) {
            Some(row) => row.choice.or(row.response).map(|(z, _)| space.lower_at(z)),
            None => self.referee(&x).response(),
        };
        Ok(z.map(|z| {
            let (value, loss) = (self.benchmark.at(&x, &z)[0], self.referee(&x).loss(&z));
            RealOutcome { z, value, loss: if loss > TOLERANCE { loss } else { 0.0 } }
        }))
    }

    fn referee<'a>(&'a self, x: &'a [f64]) -> Referee<'a> {
        Referee { benchmark: &self.benchmark, scales: &self.scales, best_upper: self.best_upper, x }
    }

    fn best_lower(&self, x: &[f64]) -> Option<f64> {
        if !self.rows.is_empty() {
            return self.rows[self.benchmark.description().space().upper_index(x)].best_lower;
        }
        match &self.benchmark.definition.best_lower {
            Some(closed_form) => closed_form(x),
            // Only the referee's search can follow a thin feasible set.
            None if self.benchmark.definition.scales.is_some() => {
                self.referee(x).response().map(|z| self.benchmark.at(x, &z)[1])
            }
            None => self.solve_lower(x).map(|(_, value)| value),
        }
    }

    fn solve_lower(&self, x: &[f64]) -> Option<(Vec<f64>, f64)> {
        maximise(self.benchmark.description().space().lower(), 256, 3, |z| {
            let values = self.benchmark.at(x, z);
            self.holds(&values, true).then_some(values[1])
        })
    }

    fn holds(&self, values: &[f64], lower_level: bool) -> bool {
        let first_lower = 2 + self.benchmark.definition.constraints.0;
        let mut range = if lower_level { first_lower..values.len() } else { 2..first_lower };
        range.all(|index| values[index] >= -TOLERANCE * self.scales[index])
    }

    fn judge_row(&self, values: &[f64]) -> RowTruth {
        let feasible =
            || values.chunks(self.scales.len()).enumerate().filter(|(_, at)| self.holds(at, true));
        let best_lower = feasible().map(|(_, at)| at[1]).reduce(f64::max);
        let threshold = best_lower.unwrap_or(0.0) - TOLERANCE * self.scales[1];
        let responses: Vec<_> = feasible().filter(|(_, at)| at[1] >= threshold).collect();
        let admissible: Vec<_> =
            responses.iter().copied().filter(|(_, at)| self.holds(at, false)).collect();
        let favourite = |among: &[(usize, &[f64])]| {
            among
                .iter()
                .map(|(z, at)| (*z, at[0]))
                .reduce(|best, next| if next.1 > best.1 { next } else { best })
        };
        RowTruth {
            best_lower,
            response: favourite(&responses),
            choice: favourite(&admissible),
            admissible: admissible.len(),
        }
    }
}

/// Hands `summarise` the values of each x's row, z after z.
fn map_rows<T: Send>(
    benchmark: &Benchmark,
    grid: &Space,
    summarise: impl Fn(&[f64]) -> T + Sync,
) -> Vec<T> {
    let zs: Vec<_> =
        (0..grid.lower_size().unwrap_or(0)).map(|index| grid.lower_at(index)).collect();
    let width = benchmark.description().functions().len();
    let row = |number| {
        let (x, mut values) = (grid.upper_at(number), vec![0.0; zs.len() * width]);
        zs.iter()
            .zip(values.chunks_mut(width))
            .for_each(|(z, out)| (benchmark.definition.formula)(&x, z, out));
        summarise(&values)
    };
    (0..grid.upper_size().unwrap_or(0)).into_par_iter().map(row).collect()
}

fn moments(benchmark: &Benchmark, grid: &Space) -> (Vec<f64>, Vec<f64>) {
    let (width, count) =
        (benchmark.description().functions().len(), grid.size().unwrap_or(1) as f64);
    let sums = map_rows(benchmark, grid, |values| {
        let of = |index| {
            values[index..].iter().step_by(width).fold((0.0, 0.0), |(a, b), v| (a + v, b + v * v))
        };
        (0..width).map(of).collect::<Vec<(f64, f64)>>()
    });
    let of = |index: usize| {
        let mean = sums.iter().map(|row| row[index].0).sum::<f64>() / count;
        let variance = sums.iter().map(|row| row[index].1).sum::<f64>() / count - mean * mean;
        (mean, if variance > 0.0 { variance.sqrt() } else { 1.0 })
    };
    (0..width).map(of).unzip()
}

fn quartile_moments(benchmark: &Benchmark) -> (Vec<f64>, Vec<f64>) {
    const SAMPLES: usize = 1 << 14;
    let (n, m) = benchmark.definition.variables;
    let samples: Vec<_> =
        uniform_points(n + m, SAMPLES).iter().map(|p| benchmark.at(&p[..n], &p[n..])).collect();
    let of = |index: usize| {
        let mut values: Vec<f64> = samples.iter().map(|values| values[index]).collect();
        values.sort_by(f64::total_cmp);
        (values[SAMPLES / 2], (values[3 * SAMPLES / 4] - values[SAMPLES / 4]) / 1.349)
    };
    (0..samples[0].len()).map(of).unzip()
}
