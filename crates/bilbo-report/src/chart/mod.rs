//! What a chart shows. `draw` turns it into SVG.

mod axis;
mod draw;
mod grid;

pub use axis::Axis;
pub use grid::Grid;

use crate::Error;

/// The shape that marks a point.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Marker {
    /// A small dot, for many points.
    Dot,
    /// A larger, outlined dot.
    Disc,
    /// A large cross, for the one point that matters.
    Cross,
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum Style {
    Line,
    Band,
    Points(Marker),
    /// Discs that take their colour from their order.
    Sequence,
}

#[derive(Debug, Clone)]
struct Series {
    label: String,
    colour: usize,
    style: Style,
    points: Vec<(f64, f64)>,
}

/// One chart. Series are drawn in the order added, and those with a label appear in the legend.
///
/// Colours are numbers into a palette that suits colour-blind readers: 0 blue, 1 vermilion,
/// 2 green, 3 pink, 4 orange, 5 black and 6 white. Points that cannot be placed are left out.
#[derive(Debug, Clone)]
#[must_use]
pub struct Chart {
    title: String,
    x: Axis,
    y: Axis,
    series: Vec<Series>,
    heat: Option<Grid>,
    veil: Option<(String, Grid)>,
    /// The colour bar's label and ends.
    bar: Option<(String, f64, f64)>,
}

impl Chart {
    /// An empty chart.
    pub fn new(title: &str, x: Axis, y: Axis) -> Self {
        Self {
            title: title.to_owned(),
            x,
            y,
            series: Vec::new(),
            heat: None,
            veil: None,
            bar: None,
        }
    }

    fn add(
        mut self,
        label: &str,
        colour: usize,
        style: Style,
        points: impl Iterator<Item = (f64, f64)>,
    ) -> Self {
        let points = points.filter(|(x, y)| self.x.can_place(*x) && self.y.can_place(*y)).collect();
        self.series.push(Series { label: label.to_owned(), colour, style, points });
        self
    }

    /// Adds a line through `points`.
    pub fn line(self, label: &str, colour: usize, points: &[(f64, f64)]) -> Self {
        self.add(label, colour, Style::Line, points.iter().copied())
    }

    /// Adds a translucent band through `spans`, each an x with a low and a high y.
    pub fn band(self, label: &str, colour: usize, spans: &[(f64, f64, f64)]) -> Self {
        let (low, high) = (
            spans.iter().map(|span| (span.0, span.1)),
            spans.iter().rev().map(|span| (span.0, span.2)),
        );
        self.add(label, colour, Style::Band, low.chain(high))
    }

    /// Adds a marker at each of `points`.
    pub fn points(self, label: &str, colour: usize, marker: Marker, points: &[(f64, f64)]) -> Self {
        self.add(label, colour, Style::Points(marker), points.iter().copied())
    }

    /// Adds `points` coloured from first to last, with a colour bar.
    pub fn sequence(self, label: &str, points: &[(f64, f64)]) -> Self {
        let bar = Some((label.to_owned(), 1.0, points.len() as f64));
        Self { bar, ..self }.add("", 0, Style::Sequence, points.iter().copied())
    }

    /// Fills the plot with `grid`'s values as colours, with a colour bar.
    pub fn heat(self, label: &str, grid: Grid) -> Self {
        let (low, high) = grid.ends();
        Self { bar: Some((label.to_owned(), low, high)), heat: Some(grid), ..self }
    }

    /// Fades the cells of `grid` whose value is not 0.
    pub fn veil(self, label: &str, grid: Grid) -> Self {
        Self { veil: Some((label.to_owned(), grid)), ..self }
    }

    /// The chart as an SVG element.
    pub fn svg(&self) -> Result<String, Error> {
        draw::svg(self)
    }
}

/// Several charts as one SVG image, `columns` to a row.
pub fn figure(charts: &[Chart], columns: usize) -> Result<String, Error> {
    let (columns, mut body, mut top) = (columns.clamp(1, charts.len().max(1)), String::new(), 0);
    for row in charts.chunks(columns) {
        for (chart, left) in row.iter().zip((0..).step_by(draw::WIDTH as usize)) {
            body += &format!("<g transform=\"translate({left},{top})\">{}</g>\n", chart.svg()?);
        }
        top += row.iter().map(draw::height).max().unwrap_or(0);
    }
    let width = columns as u32 * draw::WIDTH;
    Ok(format!(
        "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"{width}\" height=\"{top}\" viewBox=\"0 0 {width} {top}\">\
         <rect width=\"100%\" height=\"100%\" fill=\"#fff\"/>\n{body}</svg>\n"
    ))
}
