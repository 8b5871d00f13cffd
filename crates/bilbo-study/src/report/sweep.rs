//! One variable as the axis of a chart.

use bilbo_report::Axis;

use super::shown;
use crate::definition::Variable;
use crate::error::Error;
use crate::value::Value;

/// Values drawn along one axis.
const MAX_CELLS: u64 = 41;
/// More values than this are drawn as a line.
const MAX_MARKED: u64 = 20;

/// One variable as a chart's axis. Charts count in cells, which suits every kind of variable.
pub(super) struct Sweep {
    pub name: String,
    /// Its level's place among the study's, and its own in x or in z.
    pub level: usize,
    pub index: usize,
    pub axis: Axis,
    /// Each cell's unit coordinate.
    pub cells: Vec<f64>,
    /// Its cells lie close enough to be joined by a line.
    pub is_continuous: bool,
}

impl Sweep {
    pub(super) fn new(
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
        let is_continuous = count > MAX_MARKED && !unit.is_unordered();
        let mut sweep = Self {
            name: name.clone(),
            level,
            index,
            axis: Axis::linear(name),
            cells,
            is_continuous,
        };
        let values = match *variable {
            Variable::Range { min, max, log, integer, .. } if count > 6 => {
                let mut round = round_numbers(min, max, log);
                round.retain(|own| !integer || own.fract() == 0.0);
                round.into_iter().map(Value::Real).collect()
            }
            _ => Vec::from_iter(
                sweep
                    .cells
                    .iter()
                    .step_by(count.div_ceil(6) as usize)
                    .map(|at| variable.value(&unit, *at)),
            ),
        };
        let tick = |value: &Value| Some((sweep.place(variable.coordinate(value)?), shown(value)));
        let ticks = values.iter().filter_map(tick).collect();
        sweep.axis = Axis::linear(name).between(-0.5, count as f64 - 0.5).with_ticks(ticks);
        Ok(sweep)
    }

    /// Where a unit coordinate lies among the cells; NaN if it is out of bounds.
    pub(super) fn place(&self, coordinate: f64) -> f64 {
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

/// Up to seven round numbers from `min` to `max`.
fn round_numbers(min: f64, max: f64, log: bool) -> Vec<f64> {
    let multiples = |low: f64, high: f64, step: f64| {
        let first = (low / step - 1e-9).ceil();
        let all = (0..8).map(move |index| (first + f64::from(index)) * step);
        all.filter(move |own| *own <= high + 1e-9 * step)
    };
    if log && max >= 100.0 * min {
        let (low, high) = (min.log10(), max.log10());
        return multiples(low, high, ((high - low) / 6.0).ceil())
            .map(|power| 10_f64.powf(power))
            .collect();
    }
    let least = (max - min) / 6.0;
    let steps = [1.0, 2.0, 5.0, 10.0].map(|own| own * 10_f64.powf(least.log10().floor()));
    multiples(min, max, steps.into_iter().find(|step| *step >= least).unwrap_or(least)).collect()
}

#[cfg(test)]
mod tests {
    use super::round_numbers;

    #[test]
    fn ticks_fall_on_round_numbers() {
        assert_eq!(round_numbers(0.5, 10.0, false), [2.0, 4.0, 6.0, 8.0, 10.0]);
        assert_eq!(round_numbers(3.0, 2000.0, true), [10.0, 100.0, 1000.0]);
    }
}
