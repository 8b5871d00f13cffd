//! A penalty in the follower's objective: one flat value, far below the rest, that a simulator
//! returns for a choice it rejects.
//!
//! A smooth model would ring beside such a cliff, and take its own peaks for the follower's best.
//! So the penalties are left out of that model, and where they lie is learnt as one more constraint.

use bilbo_space::distance;

/// Distinct points needed on each side.
const EVIDENCE: usize = 3;

/// The value that parts penalties from the rest, if there are penalties. The first `leaders`
/// coordinates of an input are its x.
pub(super) fn edge(
    inputs: &[Vec<f64>],
    values: &[f64],
    leaders: usize,
    noise_sd: f64,
) -> Option<f64> {
    let mut order: Vec<usize> = (0..values.len()).collect();
    order.sort_by(|a, b| values[*a].total_cmp(&values[*b]));
    let (least, greatest) = (values[*order.first()?], values[*order.last()?]);
    let flat =
        order.partition_point(|&i| values[i] - least <= 8.0 * noise_sd + 1e-9 * (greatest - least));
    let (penalties, rest) = order.split_at(flat);
    let (top, bottom) = (values[*penalties.last()?], values[*rest.first()?]);
    let stands_apart = bottom - top > (10.0 * (top - least)).max(0.5 * (greatest - bottom));
    // An output of a few levels, such as a count, has flat values and no penalty.
    let mut levels: Vec<f64> = rest.iter().map(|&i| values[i]).collect();
    levels.dedup_by(|a, b| *a - *b <= 4.0 * noise_sd);
    let mut places: Vec<&Vec<f64>> = Vec::new();
    for input in penalties.iter().map(|&i| &inputs[i]) {
        if places.len() < EVIDENCE && places.iter().all(|place| distance(place, input) > 0.1) {
            places.push(input);
        }
    }
    // Nor is it a penalty if f is simply low at some x, whatever the follower does.
    let shares_a_row = |penalty: &usize| {
        rest.iter().any(|other| distance(&inputs[*penalty][..leaders], &inputs[*other]) < 0.02)
    };
    (stands_apart
        && levels.len() > EVIDENCE
        && places.len() == EVIDENCE
        && penalties.iter().any(shares_a_row))
    .then(|| top.midpoint(bottom))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn found(formula: fn(f64, f64) -> f64) -> Option<f64> {
        let inputs: Vec<_> =
            (0..25).map(|i| vec![f64::from(i / 5) / 4.0, f64::from(i % 5) / 4.0]).collect();
        edge(&inputs, &inputs.iter().map(|p| formula(p[0], p[1])).collect::<Vec<_>>(), 1, 0.0)
    }

    #[test]
    fn only_a_flat_value_that_stands_apart_within_a_row_is_a_penalty() {
        assert_eq!(found(|x, z| if z > 0.6 { -10.0 } else { x + z }), Some(-5.0));
        assert_eq!(found(|x, z| if x > 0.6 { -10.0 } else { x + z }), None);
        assert_eq!(found(|x, z| if z > 0.6 { -10.0 - x } else { x + z }), None);
        assert_eq!(found(|x, z| (x + z).max(0.8)), None);
        assert_eq!(found(|x, z| (x + z).floor()), None);
    }
}
