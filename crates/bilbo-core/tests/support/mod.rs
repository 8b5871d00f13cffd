//! Problems from closures, and problem T.
#![allow(dead_code, reason = "each test file uses its own part")]

use std::ops::ControlFlow;

use bilbo_core::{
    Axis, Bilbo, Description, Function, Point, Problem, Published, Query, Settings, Space, Stop,
    Strategy, run,
};

/// Gives every function's value at (x, z), in the description's order.
pub struct Formula<F>(pub Description, pub F);

impl<F: FnMut(&[f64], &[f64]) -> Vec<f64>> Problem for Formula<F> {
    fn description(&self) -> &Description {
        &self.0
    }

    fn evaluate(&mut self, query: &Query) -> Option<Vec<f64>> {
        let all = (self.1)(&query.point.x, &query.point.z);
        Some(
            self.0
                .functions_of(query.evaluator)
                .iter()
                .map(|f| all[self.0.index(*f).unwrap()])
                .collect(),
        )
    }
}

/// x and z on 0, 0.1, ..., 1.
pub fn tenths(upper_constraints: usize, lower_constraints: usize) -> Description {
    let axis = || vec![Axis::grid(11).unwrap()];
    Description::new(Space::new(axis(), axis()).unwrap(), upper_constraints, lower_constraints)
        .unwrap()
}

pub fn with_noise_sd(description: Description, sd: f64) -> Description {
    description
        .functions()
        .to_vec()
        .into_iter()
        .fold(description, |d, f| d.with_noise_sd(f, sd).unwrap())
}

/// Problem T. Its answer is (0.5, 0.5); ignoring the follower gives (0.3, 0.7).
pub fn t(x: &[f64], z: &[f64]) -> Vec<f64> {
    vec![-(x[0] - 0.3).powi(2) - (z[0] - 0.7).powi(2), -(z[0] - x[0]).powi(2)]
}

pub fn both_rules() -> [Settings; 2] {
    [Settings::plus(), Settings::published(Published::default())]
}

pub struct Solved {
    pub bilbo: Bilbo,
    pub queries: Vec<Query>,
    pub stop: Stop,
}

impl Solved {
    pub fn answer(&self) -> Vec<f64> {
        self.bilbo.recommend().unwrap().unwrap().point.coordinates()
    }

    pub fn count(&self, function: Function) -> usize {
        let evaluator = self.bilbo.description().evaluator_of(function).unwrap();
        self.queries.iter().filter(|query| query.evaluator == evaluator).count()
    }
}

pub fn solve(
    description: &Description,
    settings: Settings,
    budget: usize,
    formula: impl FnMut(&[f64], &[f64]) -> Vec<f64>,
) -> Solved {
    let (mut bilbo, mut queries) = (Bilbo::new(description.clone(), settings).unwrap(), Vec::new());
    let summary =
        run(&mut bilbo, &mut Formula(description.clone(), formula), budget, |_, query, _| {
            queries.push(query.clone());
            ControlFlow::Continue(())
        });
    Solved { bilbo, queries, stop: summary.unwrap().stop }
}

/// Adds seeded noise to every value of `formula`.
pub fn noisy(
    sd: f64,
    formula: impl Fn(&[f64], &[f64]) -> Vec<f64>,
) -> impl FnMut(&[f64], &[f64]) -> Vec<f64> {
    use rand::{RngExt, SeedableRng};
    let mut rng = rand_chacha::ChaCha8Rng::seed_from_u64(0);
    move |x, z| {
        formula(x, z)
            .into_iter()
            .map(|value| value + sd * rng.sample::<f64, _>(rand_distr::StandardNormal))
            .collect()
    }
}

pub fn at(x: f64, z: f64) -> Point {
    Point::new(&[x], &[z])
}
