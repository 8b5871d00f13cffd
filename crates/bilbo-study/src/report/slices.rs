//! Views of the models through the recommendation.

use bilbo_core::{Bilbo, Function, Point};
use bilbo_report::{Axis, Chart, Grid, Marker, Page};

use super::shown;
use crate::definition::Variable;
use crate::error::Error;
use crate::study::{Optimiser, Recommendation, Study};
use crate::units::Layout;

/// Values drawn along one axis, and variables drawn for one level.
const MAX_CELLS: u64 = 61;
const MAX_VARIABLES: usize = 3;
/// Followers' variables that get a slice too.
const MAX_SLICES: usize = 5;

/// One variable as a chart's axis. Charts count in cells, which suits every kind of variable.
struct Sweep {
    name: String,
    /// Its level's place among the study's, and its own in x or in z.
    level: usize,
    index: usize,
    axis: Axis,
    /// Each cell's unit coordinate.
    cells: Vec<f64>,
}

impl Sweep {
    fn new(
        level: usize,
        index: usize,
        (name, variable): &(String, Variable),
    ) -> Result<Self, Error> {
        let unit = variable.axis()?;
        let count = unit.levels().unwrap_or(MAX_CELLS).min(MAX_CELLS);
        let last = (count - 1).max(1);
        let cell = |index: u64| {
            unit.levels().map_or(index as f64 / last as f64, |levels| {
                unit.position(index * (levels - 1) / last)
            })
        };
        let cells: Vec<f64> = (0..count).map(cell).collect();
        let steps = [4, 5, 3, 2].into_iter().find(|steps| last.is_multiple_of(*steps)).unwrap_or(4);
        let stride = if count <= 6 { 1 } else { last / steps };
        let text = |coordinate| match variable.value(&unit, coordinate) {
            crate::Value::Real(number) => bilbo_report::significant(number, 4),
            other => shown(&other),
        };
        let ticks = cells
            .iter()
            .enumerate()
            .step_by(stride as usize)
            .map(|(index, cell)| (index as f64, text(*cell)));
        let axis = Axis::linear(name).between(-0.5, count as f64 - 0.5).with_ticks(ticks.collect());
        Ok(Self { name: name.clone(), level, index, axis, cells })
    }

    /// Where a unit coordinate lies among the cells; NaN if it is out of bounds.
    fn place(&self, coordinate: f64) -> f64 {
        let above = self.cells.partition_point(|cell| *cell < coordinate - 1e-9);
        match (above.checked_sub(1), self.cells.get(above)) {
            (Some(below), Some(high)) => {
                below as f64 + (coordinate - self.cells[below]) / (high - self.cells[below])
            }
            (None, _) if coordinate > -1e-9 => 0.0,
            _ => f64::NAN,
        }
    }
}

pub(super) struct Views<'a> {
    study: &'a Study,
    bilbo: &'a mut Bilbo,
    layout: &'a Layout,
    best: Point,
    upper: Vec<Sweep>,
    lower: Vec<Sweep>,
}

impl<'a> Views<'a> {
    pub(super) fn new(
        study: &'a Study,
        Optimiser { bilbo, layout, .. }: &'a mut Optimiser,
        answer: &Recommendation,
    ) -> Result<Self, Error> {
        let definition = &study.file.definition;
        let upper = definition.upper.variables.iter().take(MAX_VARIABLES).enumerate();
        let upper = upper.map(|(index, variable)| Sweep::new(0, index, variable));
        let lower = definition.followers().zip(1..).flat_map(|(own, level)| {
            own.variables.iter().enumerate().map(move |(place, variable)| (level, place, variable))
        });
        let lower = lower.enumerate().filter(|(_, (_, place, _))| *place < MAX_VARIABLES);
        let lower = lower.map(|(index, (level, _, variable))| Sweep::new(level, index, variable));
        Ok(Self {
            study,
            bilbo,
            layout,
            best: definition.to_unit(&answer.point)?,
            upper: upper.collect::<Result<_, _>>()?,
            lower: lower.collect::<Result<_, _>>()?,
        })
    }

    pub(super) fn all_responses(&mut self) -> Result<Vec<Chart>, Error> {
        Ok((0..self.upper.len())
            .map(|across| self.responses(across))
            .collect::<Result<Vec<_>, _>>()?
            .concat())
    }

    pub(super) fn all_slices(&mut self) -> Result<Vec<Chart>, Error> {
        let (across, up) = (self.upper.len(), self.lower.len());
        let pairs = 0..if up == 0 { 0 } else { across.max(up).min(MAX_SLICES) };
        Ok(pairs
            .map(|pair| self.slices(pair % across, pair % up))
            .collect::<Result<Vec<_>, _>>()?
            .concat())
    }

    pub(super) fn sections(&mut self, page: Page) -> Result<Page, Error> {
        let (definition, responses) = (&self.study.file.definition, self.all_responses()?);
        let drawn = self.upper.len() + self.lower.len();
        let limit = match definition.variables().count() > drawn {
            true => format!(" The first {MAX_VARIABLES} variables of each level are drawn."),
            false => String::new(),
        };
        if self.lower.is_empty() {
            let note = format!(
                "The model's best guess as one variable moves and any others stay as recommended, whether or not the \
             constraints allow that. It is surest near the recommendation, where most evaluations go.{limit}"
            );
            return Ok(page.heading("What the models believe").text(&note).charts(&responses)?);
        }
        let upper = &definition.upper;
        let caveat = match upper.constraints.is_empty() && upper.robust_constraints.is_empty() {
            true => "",
            false => {
                " A choice that looks better than the recommendation may break the leader's constraints."
            }
        };
        Ok(page
        .heading(if definition.is_game() { "How the followers respond" } else { "How the follower responds" })
        .text(&format!(
            "The models' best guess as one of the leader's variables moves and any others stay as recommended. It is surest \
             near the recommendation, where most evaluations go. A gap means that no response seems feasible.{caveat}{limit}"
        ))
        .charts(&responses)?
        .heading("What the models believe")
        .text(
            "Each objective's predicted value in a slice through the recommendation. In full colour is the trusted set: points \
             that may be the follower's response and may meet the constraints. Measurements made off the slice are projected onto it.",
        )
        .charts(&self.all_slices()?)?)
    }

    fn moved_x(&self, across: usize, coordinate: f64) -> Vec<f64> {
        let mut x = self.best.x.clone();
        x[across] = coordinate;
        x
    }

    fn responses(&mut self, across: usize) -> Result<Vec<Chart>, Error> {
        let mut points = Vec::new();
        for &cell in &self.upper[across].cells {
            let x = self.moved_x(across, cell);
            points.extend(self.bilbo.response(&x)?.map(|z| Point { x, z }));
        }
        let (sweep, (objective, role)) = (&self.upper[across], &self.layout.objectives[0]);
        let (at, whose) = (
            |point: &Point| sweep.place(point.x[across]),
            if self.lower.is_empty() { "" } else { " at the response" },
        );
        let beliefs = self.bilbo.beliefs()?;
        let values = beliefs.predict(Function::Upper, &points)?;
        let bar = |(point, e): (&Point, &bilbo_core::Estimate)| {
            [-2.0, 2.0].map(|sds| (at(point), role.to_user(e.mean + sds * e.sd)))
        };
        let means: Vec<_> = points
            .iter()
            .zip(&values)
            .map(|(point, e)| (at(point), role.to_user(e.mean)))
            .collect();
        let best = role
            .to_user(beliefs.predict(Function::Upper, std::slice::from_ref(&self.best))?[0].mean);
        let outcome =
            Chart::new(&format!("{objective}{whose}"), sweep.axis.clone(), Axis::linear(objective));
        let outcome =
            points.iter().zip(&values).fold(outcome, |chart, pair| chart.line("", 0, &bar(pair)));
        let mut charts = vec![outcome.points("mean ± 2 sd", 0, Marker::Disc, &means).points(
            "recommendation",
            1,
            Marker::Cross,
            &[(at(&self.best), best)],
        )];
        for choice in &self.lower {
            let place = |point: &Point| (at(point), choice.place(point.z[choice.index]));
            charts.push(
                Chart::new(
                    &format!(
                        "{} ({})",
                        choice.name,
                        self.study.file.describe_chooser(&choice.name)
                    ),
                    sweep.axis.clone(),
                    choice.axis.clone(),
                )
                .points(
                    "predicted response",
                    2,
                    Marker::Disc,
                    &points.iter().map(place).collect::<Vec<_>>(),
                )
                .points("recommendation", 1, Marker::Cross, &[place(&self.best)]),
            );
        }
        Ok(charts)
    }

    fn slices(&mut self, across: usize, up: usize) -> Result<Vec<Chart>, Error> {
        let (columns, rows) = (&self.upper[across], &self.lower[up]);
        let up = rows.index;
        let moved_z = |cell: &f64| [&self.best.z[..up], &[*cell], &self.best.z[up + 1..]].concat();
        let (mut points, mut trusted) = (Vec::new(), Vec::new());
        for &cell in &columns.cells {
            let (x, mut zs) =
                (self.moved_x(across, cell), rows.cells.iter().map(moved_z).collect::<Vec<_>>());
            points.extend(zs.iter().map(|z| Point::new(&x, z)));
            // The slice's z must compete with the follower's best, which may lie off the slice.
            zs.extend(self.bilbo.response(&x)?);
            let members = self.bilbo.trusted(&x, &zs)?;
            let shown = |member: &usize| {
                zs[*member]
                    .iter()
                    .zip(&self.best.z)
                    .enumerate()
                    .all(|(axis, (a, b))| axis == up || a == b)
            };
            trusted.push(
                members
                    .into_iter()
                    .filter(shown)
                    .map(|member| rows.place(zs[member][up]).round() as usize)
                    .collect::<Vec<_>>(),
            );
        }
        let (width, height, definition) =
            (columns.cells.len(), rows.cells.len(), &self.study.file.definition);
        let place = |point: &Point| (columns.place(point.x[across]), rows.place(point.z[up]));
        let mut charts = Vec::new();
        let levels = self.layout.objectives.iter().zip(definition.levels()).enumerate();
        for (_, ((objective, role), (whose, _))) in
            levels.filter(|(i, _)| [0, rows.level].contains(i))
        {
            let values = self.bilbo.beliefs()?.about(role.quantity).predict(&points)?;
            let outputs = self.layout.outputs_under(role.quantity);
            let measured = self
                .study
                .history
                .observations()
                .filter(|seen| outputs.iter().any(|output| seen.values.contains_key(*output)));
            let measured: Vec<_> = measured
                .flat_map(|seen| definition.to_unit(&seen.point))
                .map(|point| place(&point))
                .collect();
            let failed =
                self.study.history.failures().filter(|(query, _)| {
                    query.outputs.iter().any(|output| outputs.contains(&output))
                });
            let failed: Vec<_> = failed
                .flat_map(|(query, _)| definition.to_unit(&query.point))
                .map(|point| place(&point))
                .collect();
            charts.push(
                Chart::new(
                    &format!("{objective} ({whose})"),
                    columns.axis.clone(),
                    rows.axis.clone(),
                )
                .heat(
                    objective,
                    Grid::new(width, height, |column, row| {
                        role.to_user(values[column * height + row].mean)
                    })?,
                )
                .veil(
                    "faded: not trusted",
                    Grid::new(width, height, |column, row| {
                        f64::from(!trusted[column].contains(&row))
                    })?,
                )
                .points("measured", 6, Marker::Dot, &measured)
                .points("failed", 5, Marker::Disc, &failed)
                .points("recommendation", 1, Marker::Cross, &[place(&self.best)]),
            );
        }
        Ok(charts)
    }
}
