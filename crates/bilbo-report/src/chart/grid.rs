//! Values over a whole plot, embedded as a small PNG.

use base64::Engine;

use crate::Error;

const MAX_SIDE: usize = 4096;

/// Equal cells that cover a chart's plot.
#[derive(Debug, Clone)]
pub struct Grid {
    columns: usize,
    rows: usize,
    /// From the top left, as an image has them.
    values: Vec<f64>,
}

impl Grid {
    /// The cells `value(column, row)`, counted from the bottom left; up to 4,096 a side. A NaN is
    /// left blank.
    pub fn new(
        columns: usize,
        rows: usize,
        mut value: impl FnMut(usize, usize) -> f64,
    ) -> Result<Self, Error> {
        if !(1..=MAX_SIDE).contains(&columns) || !(1..=MAX_SIDE).contains(&rows) {
            return Err(Error::from(format!("a grid has 1 to {MAX_SIDE} cells a side")));
        }
        let values = (0..columns * rows)
            .map(|cell| value(cell % columns, rows - 1 - cell / columns))
            .collect();
        Ok(Self { columns, rows, values })
    }

    pub(super) fn ends(&self) -> (f64, f64) {
        let finite = self.values.iter().filter(|value| value.is_finite());
        finite
            .map(|value| (*value, *value))
            .reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)))
            .unwrap_or((0.0, 1.0))
    }

    /// An SVG image over the pixels `area`.
    pub(super) fn image(
        &self,
        area: (std::ops::Range<i32>, std::ops::Range<i32>),
        rgba: impl Fn(f64) -> [u8; 4],
    ) -> Result<String, Error> {
        // Not every viewer can be told not to smooth, so each cell is a block of pixels.
        let (wide, tall) = ((400 / self.columns).max(1), (300 / self.rows).max(1));
        let cell = |value: &f64| {
            std::iter::repeat_n(if value.is_finite() { rgba(*value) } else { [0; 4] }, wide)
                .flatten()
        };
        let pixels: Vec<u8> = self
            .values
            .chunks(self.columns)
            .flat_map(|row| row.iter().flat_map(cell).collect::<Vec<_>>().repeat(tall))
            .collect();
        let mut bytes = Vec::new();
        let mut encoder =
            png::Encoder::new(&mut bytes, (self.columns * wide) as u32, (self.rows * tall) as u32);
        encoder.set_color(png::ColorType::Rgba);
        encoder
            .write_header()
            .and_then(|mut writer| writer.write_image_data(&pixels))
            .map_err(Error::from)?;
        let (x, y, width, height) = (area.0.start, area.1.start, area.0.len(), area.1.len());
        let data = base64::engine::general_purpose::STANDARD.encode(bytes);
        Ok(format!(
            "<image x=\"{x}\" y=\"{y}\" width=\"{width}\" height=\"{height}\" preserveAspectRatio=\"none\" \
             href=\"data:image/png;base64,{data}\"/>\n"
        ))
    }
}
