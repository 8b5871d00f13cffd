//! Hostile text and degenerate numbers.

use bilbo_report::{Axis, Chart, Grid, Marker, Page, figure, significant, with_uncertainty};

#[test]
fn text_stays_text_everywhere() {
    let evil = "<script>&\"";
    let axis = || Axis::linear(evil).with_ticks(vec![(0.0, evil.into())]);
    let grid = || Grid::new(2, 2, |column, _| column as f64).unwrap();
    let chart = Chart::new(evil, axis(), axis()).heat(evil, grid()).veil(evil, grid()).line(
        evil,
        0,
        &[(0.0, 0.0)],
    );
    let page =
        Page::new(evil).heading(evil).text(evil).warning(evil).table(&[evil], &[vec![evil.into()]]);
    let html = page.charts(&[chart]).unwrap().html();
    assert!(!html.contains("<script"));
    assert_eq!(html.matches("&lt;script&gt;&amp;").count(), 13);
}

#[test]
fn degenerate_data_still_draws() {
    let cases: [&[(f64, f64)]; 5] = [
        &[],
        &[(1.0, 1.0)],
        &[(f64::NAN, 0.0), (0.0, f64::INFINITY)],
        &[(1e299, -1e299), (0.0, 1e-320)],
        &[(1e15, 1.0), (1e15 + 1.0, 1.0)],
    ];
    let draw =
        |points: &[(f64, f64)]| {
            let flat = Grid::new(1, 1, |_, _| points.first().map_or(0.0, |point| point.0)).unwrap();
            Chart::new("", Axis::linear(""), Axis::log(""))
                .heat("", flat)
                .line("a", 9, points)
                .points("b", 0, Marker::Dot, points)
        };
    let svg = figure(&cases.map(draw), 2).unwrap();
    assert!(svg.matches("<svg").count() == 6 && !svg.contains("NaN"));
    assert!(Grid::new(1 << 40, 1, |_, _| 0.0).is_err());
}

#[test]
fn numbers_read_as_people_write_them() {
    assert_eq!(
        [significant(0.1 + 0.2, 6), significant(-0.0, 3), significant(1.234e-9, 2)],
        ["0.3", "0", "1.2e-9"]
    );
    assert_eq!(
        [with_uncertainty(3124.987, 1.26), with_uncertainty(1e-9, 0.5)],
        ["3125 ± 1.3", "0 ± 0.5"]
    );
}
