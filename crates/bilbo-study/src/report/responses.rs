//! The outcome and the response, as one of the leader's variables moves.

use bilbo_core::{Outline, Point};
use bilbo_report::{Axis, Chart, Grid, Marker};

use super::slices::Views;
use crate::error::Error;

/// A response that moves by this share of its range from one cell to the next has jumped.
const JUMP: f64 = 0.15;

/// The response at one cell, and the ends and the middle of the outcome's band there.
struct Cell {
    index: usize,
    point: Point,
    outcome: [f64; 3],
}

impl Views<'_> {
    pub(super) fn responses(&mut self, across: usize) -> Result<Vec<Chart>, Error> {
        let ((cells, is_broken), best) = (
            self.cells(across)?,
            self.outlines[across][self.upper[across].cells.len()].values[0].1,
        );
        let (sweep, (objective, role)) = (&self.upper[across], &self.layout.objectives[0]);
        let is_joined = |a: &Cell, b: &Cell| {
            let mut moves = a.point.z.iter().zip(&b.point.z).map(|(a, b)| (a - b).abs());
            sweep.is_continuous && a.index + 1 == b.index && moves.all(|own| own < JUMP)
        };
        let at = sweep.place(self.best.x[across]);

        let title =
            format!("{objective}{}", if self.lower.is_empty() { "" } else { " at the response" });
        let mut outcome = Chart::new(&title, sweep.axis.clone(), Axis::linear(objective));
        for (run, number) in cells.chunk_by(is_joined).zip(0..) {
            let label = if number == 0 { "mean ± 2 sd" } else { "" };
            let band = Vec::from_iter(
                run.iter().map(|own| (own.index as f64, own.outcome[0], own.outcome[2])),
            );
            outcome = match band[..] {
                [(x, low, high)] => outcome.line("", 0, &[(x, low), (x, high)]),
                _ => outcome.band("", 0, &band),
            };
            outcome = joined(outcome, label, 0, run, |own| own.outcome[1]);
        }
        let mut charts = vec![outcome.points(
            "recommendation",
            1,
            Marker::Cross,
            &[(at, role.to_user(best.mean))],
        )];
        for choice in &self.lower {
            let title =
                format!("{} ({})", choice.name, self.study.file.describe_chooser(&choice.name));
            let mut chart = Chart::new(&title, sweep.axis.clone(), choice.axis.clone());
            for (run, number) in cells.chunk_by(is_joined).zip(0..) {
                let label = if number == 0 { "predicted response" } else { "" };
                chart = joined(chart, label, 2, run, |own| choice.place(own.point.z[choice.index]));
            }
            charts.push(chart.points(
                "recommendation",
                1,
                Marker::Cross,
                &[(at, choice.place(self.best.z[choice.index]))],
            ));
        }
        if is_broken.contains(&true) {
            let shade = Grid::new(is_broken.len(), 1, |column, _| f64::from(is_broken[column]))?;
            charts = Vec::from_iter(
                charts.into_iter().map(|own| own.veil("breaks a constraint", shade.clone())),
            );
        }
        Ok(charts)
    }

    /// The cells that have a response, and for every cell whether it breaks a constraint.
    fn cells(&mut self, across: usize) -> Result<(Vec<Cell>, Vec<bool>), Error> {
        let (mut cells, mut is_broken) = (Vec::new(), vec![true; self.upper[across].cells.len()]);
        for (index, &coordinate) in self.upper[across].cells.clone().iter().enumerate() {
            let Outline { z: Some(z), values } = self.outlines[across][index].clone() else {
                continue;
            };
            let (point, beliefs) =
                (Point { x: self.moved_x(across, coordinate), z }, self.bilbo.beliefs()?);
            is_broken[index] = false;
            for (limit, (_, own)) in self.layout.constraints.iter().zip(&values[1..]) {
                let margin = own.mean / beliefs.scale(limit.function)?;
                is_broken[index] |=
                    if limit.equality { margin.abs() > 1e-2 } else { margin < -1e-6 };
            }
            let value = values[0].1;
            let outcome = [-2.0, 0.0, 2.0]
                .map(|sds| self.layout.objectives[0].1.to_user(value.mean + sds * value.sd));

            cells.push(Cell { index, point, outcome });
        }
        Ok((cells, is_broken))
    }
}

/// Adds a line through `run`, or a disc if it is a single cell.
fn joined(
    chart: Chart,
    label: &str,
    colour: usize,
    run: &[Cell],
    height: impl Fn(&Cell) -> f64,
) -> Chart {
    let points = Vec::from_iter(run.iter().map(|own| (own.index as f64, height(own))));
    match points.len() {
        1 => chart.points(label, colour, Marker::Disc, &points),
        _ => chart.line(label, colour, &points),
    }
}
