//! Whether any point meets the known constraints, and if none does, which of them are to blame.

use super::projection::{KnownConstraint, Projection};
use crate::error::Error;
use crate::random::sobol;
use crate::space::Space;

/// A space of up to this many points is gone through in full, if a search finds nothing.
const LISTED: usize = 1 << 20;
/// In any other, this many more are drawn, which needs no slopes.
const DRAWN: usize = 1 << 16;
const STARTS: usize = 256;
const WANTED: usize = 8;

/// A few points that meet all of `constraints`.
pub(super) fn find(space: &Space, constraints: &[KnownConstraint]) -> Result<Vec<Vec<f64>>, Error> {
    let found = if constraints.is_empty() {
        return Ok(Vec::new());
    } else {
        search(space, constraints, WANTED)
    };
    if !found.is_empty() {
        return Ok(found);
    }
    // A constraint is not to blame if the others still contradict each other. They are dropped in
    // ever smaller blocks.
    let (mut blamed, mut block) = (constraints.to_vec(), constraints.len().next_power_of_two());
    while block > 1 {
        block /= 2;
        let mut start = 0;
        while start < blamed.len() {
            let others = [&blamed[..start], &blamed[(start + block).min(blamed.len())..]].concat();
            match search(space, &others, 1).is_empty() {
                true => blamed = others,
                false => start += block,
            }
        }
    }
    Err(Error::Contradiction(blamed.iter().map(|constraint| constraint.function).collect()))
}

fn search(space: &Space, constraints: &[KnownConstraint], wanted: usize) -> Vec<Vec<f64>> {
    let projection = Projection { space, constraints, axes: 0..space.dimensions(), margin: 0.0 };
    let draw = |index| sobol(space.axes(), index, 0);
    let projected = (0..STARTS).filter_map(|index| {
        let mut point = draw(index);
        projection.approach(&mut point).then_some(point)
    });
    let found: Vec<_> = projected.take(wanted).collect();
    if !found.is_empty() {
        return found;
    }
    let sizes = space.size().filter(|size| *size <= LISTED).zip(space.lower_size());
    let nth = |index: usize| match sizes {
        Some((_, row)) => [space.upper_at(index / row), space.lower_at(index % row)].concat(),
        None => draw(STARTS + index),
    };
    let all = (0..sizes.map_or(DRAWN, |(size, _)| size)).map(nth);
    all.filter(|point| projection.is_met(point)).take(wanted).collect()
}
