//! Scenarios whose responses have closed forms. The leader has one variable, and all are continuous.

use std::f64::consts::PI;
use std::sync::Arc;

use bilbo_core::{Axis, Description, Function, Space};

use super::{Sketch, as_game};
use crate::Error;

type Entry = (&'static str, fn() -> Result<Sketch, Error>);

pub(super) const ALL: [Entry; 8] = [
    ("duopoly", || market(10.0, &[1.0, 2.0], [7.0, 6.0])),
    ("five-firms", || market(12.0, &[1.0, 1.25, 1.5, 1.75, 2.0], [6.0, 3.0])),
    ("spiral", spiral),
    ("two-equilibria", two_equilibria),
    ("hide-and-seek", hide_and_seek),
    ("indifferent", indifferent),
    ("lax", lax),
    ("robust", robust),
];

fn shape(followers_axes: usize, constraints: usize) -> Result<Description, Error> {
    let space = Space::new(vec![Axis::continuous()], vec![Axis::continuous(); followers_axes])?;
    Ok(Description::new(space, constraints, 0)?)
}

fn sketch(
    description: Description,
    values: impl Fn(f64, &[f64]) -> Vec<f64> + Send + Sync + 'static,
    responses: impl Fn(f64) -> Vec<Vec<f64>> + Send + Sync + 'static,
) -> Result<Sketch, Error> {
    let (values, responses) = (
        Arc::new(move |x: &[f64], z: &[f64]| values(x[0], z)),
        Arc::new(move |x: &[f64]| responses(x[0])),
    );
    Ok(Sketch { description, values, responses, exposed: None })
}

/// Cournot firms whose price is `demand` less their total. The regulator maximises their profit
/// before tax. `costs` ascend.
fn market(
    demand: f64,
    costs: &'static [f64],
    [top_tax, capacity]: [f64; 2],
) -> Result<Sketch, Error> {
    let values = move |x: f64, z: &[f64]| {
        let price = demand - capacity * z.iter().sum::<f64>();
        let profits = |tax: f64| {
            z.iter().zip(costs).map(move |(z, cost)| capacity * z * (price - cost - tax))
        };
        [profits(0.0).sum()].into_iter().chain(profits(top_tax * x)).collect()
    };
    let equilibrium = move |x: f64| {
        // Each firm that enters lowers the price, and one that would not enter would raise it.
        let price_with = |count: usize| {
            (demand + costs[..count].iter().map(|cost| cost + top_tax * x).sum::<f64>())
                / (count + 1) as f64
        };
        let price = (0..=costs.len()).map(price_with).fold(demand, f64::min);
        vec![costs.iter().map(|cost| (price - cost - top_tax * x).max(0.0) / capacity).collect()]
    };
    sketch(as_game(shape(costs.len(), 0)?)?, values, equilibrium)
}

fn spiral() -> Result<Sketch, Error> {
    let centre = |x: f64| vec![0.3 + 0.4 * x, 0.5 + 0.2 * (3.0 * x).sin()];
    let values = move |x: f64, z: &[f64]| {
        let (a, b) = (z[0] - centre(x)[0], z[1] - centre(x)[1]);
        let payoff = |miss: f64| -(2.0 * miss).cosh().ln();
        let leader = -(x - 0.3).powi(2) - (z[0] - 0.9).powi(2) - 0.5 * (z[1] - 0.3).powi(2);
        vec![leader, payoff(a - 1.5 * b), payoff(b + 1.5 * a)]
    };
    sketch(as_game(shape(2, 0)?)?, values, move |x| vec![centre(x)])
}

fn two_equilibria() -> Result<Sketch, Error> {
    let reach = |x: f64| 0.2 + 0.1 * x;
    let values = move |x: f64, z: &[f64]| {
        let (a, b) = (z[0] - 0.5, z[1] - 0.5);
        let payoff = |own: f64| a * b - 20.0 * (own * own - reach(x).powi(2)).powi(2);
        vec![(a + b) * x - (x - 0.5).powi(2), payoff(a), payoff(b)]
    };
    let equilibria = move |x: f64| {
        [1.0, -1.0]
            .map(|side| vec![0.5 + side * (reach(x).powi(2) + 1.0 / 80.0).sqrt(); 2])
            .to_vec()
    };
    sketch(as_game(shape(2, 0)?)?, values, equilibria)
}

fn hide_and_seek() -> Result<Sketch, Error> {
    let values = |x: f64, z: &[f64]| {
        let apart = (1.0 + x) * (z[0] - z[1]).powi(2);
        vec![z[0] - (x - 0.5).powi(2), -apart, apart]
    };
    sketch(as_game(shape(2, 0)?)?, values, |_| Vec::new())
}

fn indifferent() -> Result<Sketch, Error> {
    let values = |x: f64, z: &[f64]| {
        let leader = 0.9 * x * (2.0 * z[1] - 1.0) - (x - 0.5).powi(2) - 0.5 * (z[0] - 0.5).powi(2);
        vec![leader, (3.0 * (z[0] - x)).cos()]
    };
    sketch(shape(2, 0)?, values, |x| vec![vec![x, 0.0], vec![x, 1.0]])
}

fn lax() -> Result<Sketch, Error> {
    let ideal = |x: f64| 0.25 + 0.5 * x;
    let values = move |x: f64, z: &[f64]| {
        vec![4.0 * x * (z[0] - ideal(x)) - (x - 0.5).powi(2), (3.0 * (z[0] - ideal(x))).cos()]
    };
    let description = shape(1, 0)?.with_epsilon(1.0 - 0.45_f64.cos())?;
    sketch(description, values, move |x| vec![vec![ideal(x) - 0.15], vec![ideal(x) + 0.15]])
}

fn robust() -> Result<Sketch, Error> {
    let values = |x: f64, z: &[f64]| {
        let strain = 0.4 * (PI * z[0] * z[0]).sin();
        vec![z[0] - (x - 0.9).powi(2), 0.9 - x - strain, -(z[0] - 0.3 * x).powi(2)]
    };
    let description = shape(1, 1)?.with_robust(Function::UpperConstraint(0))?;
    let exposed = Arc::new(|_: &[f64]| vec![vec![0.5_f64.sqrt()]]);
    Ok(Sketch { exposed: Some(exposed), ..sketch(description, values, |x| vec![vec![0.3 * x]])? })
}
