//! A chart as SVG: a title, the plot, a colour bar to its right and a legend below.

use plotters::coord::Shift;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use super::{Axis, Chart, Grid, Marker, Style};
use crate::Error;

pub(super) const WIDTH: u32 = 480;
const PLOT_HEIGHT: u32 = 340;
const LEGEND_ROW: u32 = 19;
const BAR_WIDTH: u32 = 96;
const FONT: &str = "sans-serif";
const PALETTE: [RGBColor; 7] = [
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(230, 159, 0),
    BLACK,
    WHITE,
];
const VEIL: [u8; 4] = [235, 235, 235, 185];

type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;
type Drawn<T> = Result<T, Box<dyn std::error::Error>>;

/// `text` on one line of at most `length` characters.
pub(super) fn fitted(text: &str, length: usize) -> String {
    let kept = if text.chars().nth(length).is_some() { length - 1 } else { length };
    let start = text.chars().take(kept).map(|c| if c.is_control() { ' ' } else { c });
    start.chain((kept < length).then_some('…')).collect()
}

struct LegendEntry {
    label: String,
    style: Style,
    colour: RGBColor,
    at: (i32, i32),
}

/// The entries flow from left to right, in as many rows as they need.
fn legend(chart: &Chart) -> Vec<LegendEntry> {
    let series =
        chart.series.iter().filter(|series| !series.label.is_empty() && !series.points.is_empty());
    let series =
        series.map(|series| (&series.label, series.style, PALETTE[series.colour % PALETTE.len()]));
    let veil = chart.veil.iter().map(|(label, _)| (label, Style::Band, RGBColor(110, 110, 110)));
    let (mut x, mut y) = (24, PLOT_HEIGHT as i32 + 8);
    let place = |(label, style, colour): (&String, Style, RGBColor)| {
        let label = fitted(label, 56);
        let width = 36 + 7 * label.chars().count() as i32;
        if x + width > WIDTH as i32 + 16 && x > 24 {
            (x, y) = (24, y + LEGEND_ROW as i32);
        }
        x += width;
        LegendEntry { label, style, colour, at: (x - width, y) }
    };
    series.chain(veil).map(place).collect()
}

pub(super) fn height(chart: &Chart) -> u32 {
    legend(chart).last().map_or(PLOT_HEIGHT, |entry| entry.at.1 as u32 + LEGEND_ROW)
}

pub(super) fn svg(chart: &Chart) -> Result<String, Error> {
    let mut svg = String::new();
    let images = {
        let root = SVGBackend::with_string(&mut svg, (WIDTH, height(chart))).into_drawing_area();
        draw(chart, &root).map_err(Error::from)?
    };
    // The images go first, under everything else.
    svg.insert_str(svg.find('>').map_or(0, |end| end + 1), &images);
    Ok(svg)
}

fn viridis(share: f64) -> RGBColor {
    ViridisRGB::get_color(if share.is_finite() { share.clamp(0.0, 1.0) } else { 0.5 })
}

fn opaque(RGBColor(red, green, blue): RGBColor) -> [u8; 4] {
    [red, green, blue, 255]
}

/// Draws everything but the images, which it returns.
fn draw(chart: &Chart, root: &Area) -> Drawn<String> {
    let centred = TextStyle::from((FONT, 18).into_font().style(FontStyle::Bold))
        .pos(Pos::new(HPos::Center, VPos::Center));
    root.draw_text(&fitted(&chart.title, 54), &centred, (WIDTH as i32 / 2, 16))?;
    let below_title = root.split_vertically(PLOT_HEIGHT).0.margin(34, 4, 4, 4);
    let (main, side) = below_title
        .split_horizontally(WIDTH - 20 - if chart.bar.is_some() { BAR_WIDTH - 8 } else { 0 });

    let points = || chart.series.iter().flat_map(|series| &series.points);
    let (x, y) = (
        chart.x.scale(points().map(|point| point.0)),
        chart.y.scale(points().map(|point| point.1)),
    );
    let mut plot = ChartBuilder::on(&main)
        .x_label_area_size(42)
        .y_label_area_size(72)
        .build_cartesian_2d(x, y)?;
    let mut mesh = plot.configure_mesh();
    if chart.heat.is_some() {
        mesh.disable_mesh();
    }
    mesh.x_desc(fitted(&chart.x.label, 48))
        .y_desc(fitted(&chart.y.label, 40))
        .bold_line_style(RGBColor(228, 228, 228));
    mesh.label_style((FONT, 14)).axis_desc_style((FONT, 16)).draw()?;

    for series in &chart.series {
        let (colour, points) =
            (PALETTE[series.colour % PALETTE.len()], series.points.iter().copied());
        match series.style {
            Style::Line => _ = plot.draw_series(LineSeries::new(points, colour.stroke_width(2)))?,
            Style::Band => {
                _ = plot.draw_series([Polygon::new(series.points.clone(), colour.mix(0.13))])?
            }
            Style::Points(marker) => points
                .into_iter()
                .try_for_each(|at| mark(root, plot.backend_coord(&at), marker, colour))?,
            Style::Sequence => {
                let shade =
                    |index: usize| viridis(index as f64 / (series.points.len() as f64 - 1.0));
                points.enumerate().try_for_each(|(index, at)| {
                    mark(root, plot.backend_coord(&at), Marker::Disc, shade(index))
                })?;
            }
        }
    }
    draw_legend(chart, root)?;

    let (area, mut images) = (plot.plotting_area().get_pixel_range(), String::new());
    if let Some((label, low, high)) = &chart.bar {
        images += &draw_bar(&side, label, *low, *high)?;
        if let Some(grid) = &chart.heat {
            images +=
                &grid.image(area.clone(), |value| opaque(viridis((value - low) / (high - low))))?;
        }
    }
    if let Some((_, grid)) = &chart.veil {
        images += &grid.image(area, |value| if value == 0.0 { [0; 4] } else { VEIL })?;
    }
    Ok(images)
}

fn mark(root: &Area, at: (i32, i32), marker: Marker, colour: RGBColor) -> Drawn<()> {
    match marker {
        Marker::Dot if colour != WHITE => root.draw(&Circle::new(at, 2, colour.filled()))?,
        Marker::Dot | Marker::Disc => {
            let radius = if marker == Marker::Dot { 2 } else { 4 };
            root.draw(&Circle::new(at, radius, colour.filled()))?;
            root.draw(&Circle::new(at, radius, BLACK.mix(0.7)))?;
        }
        Marker::Cross => {
            root.draw(&Cross::new(at, 7, WHITE.stroke_width(6)))?;
            root.draw(&Cross::new(at, 6, colour.stroke_width(3)))?;
        }
    }
    Ok(())
}

fn draw_legend(chart: &Chart, root: &Area) -> Drawn<()> {
    let text = TextStyle::from((FONT, 15)).pos(Pos::new(HPos::Left, VPos::Center));
    for LegendEntry { label, style, colour, at: (x, y) } in legend(chart) {
        match style {
            Style::Points(marker) => mark(root, (x + 8, y), marker, colour)?,
            Style::Band => root
                .draw(&Rectangle::new([(x, y - 6), (x + 16, y + 6)], colour.mix(0.25).filled()))?,
            _ => root.draw(&PathElement::new([(x, y), (x + 16, y)], colour.stroke_width(3)))?,
        }
        root.draw_text(&label, &text, (x + 22, y))?;
    }
    Ok(())
}

fn draw_bar(side: &Area, label: &str, low: f64, high: f64) -> Drawn<String> {
    let (across, along) = (
        Axis::linear("").scale([].into_iter()),
        Axis::linear("").between(low, high).scale([low].into_iter()),
    );
    let mut bar = ChartBuilder::on(side)
        .margin_left(12)
        .margin_bottom(42)
        .margin_right(14)
        .right_y_label_area_size(60)
        .build_cartesian_2d(across, along)?;
    bar.configure_mesh()
        .disable_mesh()
        .y_desc(fitted(label, 40))
        .label_style((FONT, 14))
        .axis_desc_style((FONT, 16))
        .draw()?;
    let shades = Grid::new(1, 100, |_, row| if low < high { row as f64 / 99.0 } else { 0.5 })?;
    Ok(shades.image(bar.plotting_area().get_pixel_range(), |share| opaque(viridis(share)))?)
}
