//! Views of the models through the recommendation.

use bilbo_core::{Bilbo, Outline, Point};
use bilbo_report::{Chart, Grid, Marker, Page};

use super::sweep::Sweep;
use crate::error::Error;
use crate::study::{Optimiser, Recommendation, Study};
use crate::units::Layout;

/// Variables drawn for one level.
const MAX_VARIABLES: usize = 3;
/// Followers' variables that get a slice too.
const MAX_SLICES: usize = 5;
/// More measurements would only hide a slice.
const MAX_DOTS: usize = 1000;

pub(super) struct Views<'a> {
    pub study: &'a Study,
    pub bilbo: &'a mut Bilbo,
    pub layout: &'a Layout,
    pub best: Point,
    pub upper: Vec<Sweep>,
    pub lower: Vec<Sweep>,
    /// For each of `upper`, what each of its cells comes to, and last the recommendation.
    pub outlines: Vec<Vec<Outline>>,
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
        let (upper, lower) = (upper.collect::<Result<_, _>>()?, lower.collect::<Result<_, _>>()?);
        let mut views = Self {
            study,
            bilbo,
            layout,
            best: definition.to_unit(&answer.point)?,
            upper,
            lower,
            outlines: Vec::new(),
        };
        for across in 0..views.upper.len() {
            let cells = views.upper[across].cells.iter().chain([&views.best.x[across]]);
            let xs = Vec::from_iter(cells.map(|own| views.moved_x(across, *own)));
            views.outlines.push(views.bilbo.outlines(&views.best, &xs)?);
        }
        Ok(views)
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
        let (definition, drawn) =
            (&self.study.file.definition, self.upper.len() + self.lower.len());
        let heading = match definition.followers().count() {
            0 => "What the models believe",
            1 => "How the follower responds",
            _ => "How the followers respond",
        };
        let mut note = "The models' best guess as one of the leader's variables moves and any others stay as recommended. \
            It is surest near the recommendation, where most evaluations go.".to_owned();
        if !self.lower.is_empty() {
            note += " A gap means that the response jumps, or that none seems feasible.";
        }
        if !self.lower.is_empty() && !definition.uncertain.is_empty() {
            note += " The outcome is summed up over chance. Responses and slices are for the median case.";
        }
        if definition.variables().count() > drawn + definition.uncertain.variables.len() {
            note += &format!(" The first {MAX_VARIABLES} variables of each level are drawn.");
        }
        let mut page = page.heading(heading).text(&note);
        for across in 0..self.upper.len() {
            page = page
                .subheading(&format!("As {} moves", self.upper[across].name))
                .charts(&self.responses(across)?)?;
        }
        if self.lower.is_empty() {
            return Ok(page);
        }
        let note = "Each objective's predicted value in a slice through the recommendation. Any other variables of the followers \
            are at their response. In full colour are the points that may be the response and may meet the constraints. \
            Measurements made off the slice are projected onto it.";
        Ok(page.heading("What the models believe").text(note).charts(&self.all_slices()?)?)
    }

    pub(super) fn moved_x(&self, across: usize, coordinate: f64) -> Vec<f64> {
        let mut x = self.best.x.clone();
        x[across] = coordinate;
        x
    }

    fn slices(&mut self, across: usize, up: usize) -> Result<Vec<Chart>, Error> {
        let (columns, rows) = (&self.upper[across], &self.lower[up]);
        let up = rows.index;
        let (mut points, mut trusted) = (Vec::new(), Vec::new());
        for (&cell, outline) in columns.cells.iter().zip(&self.outlines[across]) {
            let x = self.moved_x(across, cell);
            let response = outline.z.clone().unwrap_or_else(|| self.best.z.clone());
            let moved = |cell: &f64| [&response[..up], &[*cell], &response[up + 1..]].concat();
            let mut zs = Vec::from_iter(rows.cells.iter().map(moved));
            points.extend(zs.iter().map(|z| Point::new(&x, z)));
            // The response itself may lie between two cells.
            zs.push(response);
            let members = self.bilbo.trusted(&x, &zs)?.into_iter();
            trusted
                .push(Vec::from_iter(members.map(|own| rows.place(zs[own][up]).round() as usize)));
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
                .take(MAX_DOTS)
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
