//! The figures that look inside one run of the published rule, on seed 0.

use std::ops::ControlFlow;

use anyhow::{Context, Result};
use bilbo_bench::Method;
use bilbo_core::{Bilbo, Function, Point, Problem, Query, Strategy, run};
use bilbo_problems::{Outputs, Truth};
use bilbo_report::{Axis, Chart, Grid, Marker};

const BLUE: usize = 0;
const RED: usize = 1;
const ORANGE: usize = 4;
const BLACK: usize = 5;
const WHITE: usize = 6;
const OBJECTIVES: [(Function, &str); 2] = [(Function::Upper, "F"), (Function::Lower, "f")];

/// Runs until `enough` says so, and gives the optimiser as it was after that last query.
fn solved(
    truth: &Truth,
    enough: impl Fn(&Bilbo, &Query, usize) -> bool,
) -> Result<(Bilbo, Vec<Query>)> {
    let mut problem = truth.noisy(0, Outputs::Standardised)?;
    let mut bilbo = Bilbo::new(
        problem.description().clone(),
        Method::Bilbo.settings(truth.benchmark().paper_setup()),
    )?;
    let mut queries = Vec::new();
    run(&mut bilbo, &mut problem, 1000, |bilbo, query, count| {
        queries.push(query.clone());
        if enough(bilbo, query, count) { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    })?;
    Ok((bilbo, queries))
}

/// A square grid of `side` points an axis, between the ends of two named ranges.
struct Plane {
    side: usize,
    ranges: [(&'static str, f64, f64); 2],
}

const BRANIN: Plane =
    Plane { side: 100, ranges: [("leader's x", 0.0, 1.0), ("follower's z", 0.0, 1.0)] };

impl Plane {
    fn chart(&self, title: &str) -> Chart {
        let [across, up] = self.ranges.map(|(name, low, high)| {
            let half_cell = 0.5 * (high - low) / (self.side - 1) as f64;
            Axis::linear(name).between(low - half_cell, high + half_cell)
        });
        Chart::new(title, across, up)
    }

    /// Unit coordinates, column after column.
    fn cells(&self) -> Vec<[f64; 2]> {
        let unit = |index: usize| index as f64 / (self.side - 1) as f64;
        (0..self.side * self.side)
            .map(|cell| [unit(cell / self.side), unit(cell % self.side)])
            .collect()
    }

    fn heat(&self, title: &str, label: &str, values: &[f64]) -> Result<Chart> {
        Ok(self.chart(title).heat(
            label,
            Grid::new(self.side, self.side, |column, row| values[column * self.side + row])?,
        ))
    }

    fn place(&self, unit: &[f64]) -> (f64, f64) {
        let along = |axis: usize| {
            self.ranges[axis].1 + unit[axis] * (self.ranges[axis].2 - self.ranges[axis].1)
        };
        (along(0), along(1))
    }
}

fn flat(points: &[Point]) -> Vec<(f64, f64)> {
    points.iter().map(|point| (point.x[0], point.z[0])).collect()
}

fn branin_points() -> Vec<Point> {
    BRANIN.cells().iter().map(|[x, z]| Point::new(&[*x], &[*z])).collect()
}

/// Standardised, as the optimiser sees them.
fn true_values(truth: &Truth, objective: usize, points: &[Point]) -> Result<Vec<f64>> {
    let value = |point| {
        Ok((truth.benchmark().values(point)?[objective] - truth.centres()[objective])
            / truth.scales()[objective])
    };
    points.iter().map(value).collect()
}

fn bounds(bilbo: &mut Bilbo, function: Function, points: &[Point], width: f64) -> Result<Vec<f64>> {
    Ok(bilbo.beliefs()?.predict(function, points)?.iter().map(|e| e.mean + width * e.sd).collect())
}

fn predicted_responses(bilbo: &mut Bilbo, truth: &Truth) -> Result<Vec<Point>> {
    let respond = |Point { x, .. }| Ok(Point { z: bilbo.response(&x)?.context("no response")?, x });
    truth.responses().into_iter().map(respond).collect()
}

fn optimum(truth: &Truth) -> Result<Point> {
    truth.optimum().cloned().context("the problem is infeasible")
}

pub fn branin(truth: &Truth) -> Result<Vec<Chart>> {
    let ((mut bilbo, queries), points) =
        (solved(truth, |_, _, count| count == 150)?, branin_points());
    let (responses, best) = (flat(&truth.responses()), flat(&[optimum(truth)?]));
    let (predicted, answer) = (
        flat(&predicted_responses(&mut bilbo, truth)?),
        bilbo.recommend()?.context("no answer")?.point,
    );
    let mut rows: [Vec<Chart>; 3] = Default::default();
    for (index, (function, name)) in OBJECTIVES.into_iter().enumerate() {
        let own: Vec<Point> = queries
            .iter()
            .filter(|query| query.evaluator.0 == index)
            .map(|query| query.point.clone())
            .collect();
        let real = BRANIN.heat(name, name, &true_values(truth, index, &points)?)?;
        rows[0].push(real.points("lower-level optima", WHITE, Marker::Dot, &responses).points(
            "bilevel optimum",
            RED,
            Marker::Cross,
            &best,
        ));
        let model = BRANIN.heat(
            &format!("Posterior mean of {name} at 150 queries"),
            "mean",
            &bounds(&mut bilbo, function, &points, 0.0)?,
        )?;
        let model = model.points("predicted lower-level optima", WHITE, Marker::Dot, &predicted);
        rows[1].push(model.points(
            "recommendation",
            BLUE,
            Marker::Cross,
            &flat(std::slice::from_ref(&answer)),
        ));
        let map = BRANIN.chart(&format!("The {} queries of {name}", own.len())).points(
            "lower-level optima",
            ORANGE,
            Marker::Dot,
            &responses,
        );
        rows[2].push(map.sequence("order of query", &flat(&own)).points(
            "bilevel optimum",
            RED,
            Marker::Cross,
            &best,
        ));
    }
    Ok(rows.concat())
}

pub fn bilevel_against_single_level(truth: &Truth) -> Result<Chart> {
    let points = branin_points();
    let values = true_values(truth, 0, &points)?;
    let greatest = (0..points.len()).max_by(|a, b| values[*a].total_cmp(&values[*b])).unwrap_or(0);
    Ok(BRANIN
        .heat("The leader can only choose among responses", "leader's objective F", &values)?
        .points("follower's responses", WHITE, Marker::Dot, &flat(&truth.responses()))
        .points("bilevel optimum", RED, Marker::Cross, &flat(&[optimum(truth)?]))
        .points("single-level optimum", BLACK, Marker::Cross, &flat(&points[greatest..=greatest])))
}

/// The first step after 50 queries at which the query is reassigned far enough to see.
pub fn trusted_sets(truth: &Truth) -> Result<Vec<Chart>> {
    let reassigned = |bilbo: &Bilbo, query: &Query| {
        bilbo.last_decision().is_some_and(|d| (d.query_point.z[0] - query.point.z[0]).abs() > 0.1)
    };
    let step = solved(truth, |bilbo, query, count| count > 50 && reassigned(bilbo, query))?.1.len();
    let (mut bilbo, points) = (solved(truth, |_, _, count| count + 1 == step)?.0, branin_points());
    bilbo.ask(&[])?;
    let decision = bilbo.last_decision().context("no decision")?.clone();
    let (x, chosen) = (decision.query_point.x[0], decision.query_point.z[0]);
    let zs: Vec<Vec<f64>> = points[..BRANIN.side].iter().map(|point| point.z.clone()).collect();
    let trusted = zs.iter().map(|x| bilbo.trusted(x, &zs)).collect::<Result<Vec<_>, _>>()?;
    let map = BRANIN
        .heat(
            &format!("The query point at step {step}"),
            "upper bound on F",
            &bounds(&mut bilbo, Function::Upper, &points, decision.width)?,
        )?
        .veil(
            "faded: not trusted",
            Grid::new(BRANIN.side, BRANIN.side, |column, row| {
                f64::from(!trusted[column].contains(&row))
            })?,
        )
        .points("query point", RED, Marker::Cross, &[(x, chosen)])
        .points("reassigned to", BLUE, Marker::Cross, &[(x, decision.z_bar[0])]);

    let row: Vec<Point> = zs.iter().map(|z| Point::new(&[x], z)).collect();
    let [low, mean, high] = [-decision.width, 0.0, decision.width]
        .map(|width| bounds(&mut bilbo, Function::Lower, &row, width));
    let (low, mean, high, index) =
        (low?, mean?, high?, |z: f64| (z * (BRANIN.side - 1) as f64).round() as usize);
    let (at, z_bar) = (|z: usize| (zs[z][0], high[z]), index(decision.z_bar[0]));
    let slice = Chart::new(
        "Reassignment, at the query point's x",
        Axis::linear("follower's z"),
        Axis::linear("f"),
    )
    .band(
        "confidence bounds",
        BLUE,
        &(0..zs.len()).map(|z| (zs[z][0], low[z], high[z])).collect::<Vec<_>>(),
    )
    .line("mean", BLUE, &(0..zs.len()).map(|z| (zs[z][0], mean[z])).collect::<Vec<_>>())
    .line("threshold", BLACK, &[(0.0, low[z_bar]), (1.0, low[z_bar])])
    .points(
        "trusted",
        ORANGE,
        Marker::Dot,
        &trusted[index(x)].iter().map(|z| at(*z)).collect::<Vec<_>>(),
    )
    .points("query point", RED, Marker::Cross, &[at(index(chosen))])
    .points("reassigned to", BLUE, Marker::Cross, &[at(z_bar)]);
    Ok(vec![map, slice])
}

pub fn energy(truth: &Truth, budget: usize) -> Result<Vec<Chart>> {
    const BIDS: Plane =
        Plane { side: 15, ranges: [("bid price", 0.01, 0.5), ("bid quantity, MW", 200.0, 500.0)] };
    const LIMITS: Plane = Plane {
        side: 15,
        ranges: [("coal ramp limit", 0.0, 0.2), ("wind output limit", 0.5, 1.5)],
    };
    let (mut bilbo, best) = (solved(truth, |_, _, count| count == budget)?.0, optimum(truth)?);
    let (answer, predicted) =
        (bilbo.recommend()?.context("no answer")?.point, predicted_responses(&mut bilbo, truth)?);
    let row: Vec<Point> = LIMITS.cells().iter().map(|z| Point::new(&best.x, z)).collect();
    let marked =
        |plane: &Plane, title: &str, label: &str, values: Vec<f64>, level: fn(&Point) -> &[f64]| {
            let chart = plane.heat(title, label, &values)?.points(
                "recommendation",
                BLUE,
                Marker::Cross,
                &[plane.place(level(&answer))],
            );
            anyhow::Ok(chart.points("optimum", RED, Marker::Disc, &[plane.place(level(&best))]))
        };
    Ok(vec![
        marked(
            &BIDS,
            "F at the true response",
            "F",
            true_values(truth, 0, &truth.responses())?,
            |point| &point.x,
        )?,
        marked(&LIMITS, "f at the optimal bid", "f", true_values(truth, 1, &row)?, |point| {
            &point.z
        })?,
        marked(
            &BIDS,
            "Mean of F at the predicted response",
            "mean",
            bounds(&mut bilbo, Function::Upper, &predicted, 0.0)?,
            |point| &point.x,
        )?,
        marked(
            &LIMITS,
            "Mean of f at the optimal bid",
            "mean",
            bounds(&mut bilbo, Function::Lower, &row, 0.0)?,
            |point| &point.z,
        )?,
    ])
}
