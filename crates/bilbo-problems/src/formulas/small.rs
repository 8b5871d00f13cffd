//! Small problems that each isolate one difficulty.

use super::square;
use crate::definition::Definition;

/// The leader maximises 4z - x and the follower minimises z, inside a polygon. The optimum is the
/// vertex (4, 4).
pub(crate) fn linear() -> Definition {
    Definition::new((1, 1), (0, 4), Some(31), |x, z, out| {
        let (x, z) = (6.0 * x[0], 6.0 * z[0]);
        out.copy_from_slice(&[
            4.0 * z - x,
            -z,
            x + z - 3.0,
            2.0 * x - z,
            12.0 - 2.0 * x - z,
            4.0 - 3.0 * x + 2.0 * z,
        ]);
    })
}

pub(crate) fn multimodal() -> Definition {
    Definition::new((1, 2), (0, 0), Some(31), |x, z, out| {
        let x = x[0];
        out[0] = -square(x - 0.65) - 0.5 * square(z[0] - 0.2) + 0.3 * z[1];
        out[1] = 0.25 * (14.0 * (z[0] - 0.3 * x)).cos()
            - square(z[0] - x)
            - 2.0 * square(z[1] - 0.2 - 0.5 * z[0]);
    })
}

/// The leader gains with x for as long as the follower stays in the upper of two wells.
pub(crate) fn jump() -> Definition {
    Definition::new((1, 1), (0, 0), Some(41), |x, z, out| {
        let well = |centre: f64| (-square((z[0] - centre) / 0.2)).exp();
        out[0] = x[0] * z[0];
        out[1] = (1.62 - x[0]) * well(0.8) + well(0.2);
    })
}

pub(crate) fn min_max() -> Definition {
    Definition::new((2, 2), (0, 0), Some(15), |x, z, out| {
        let stake = 1.5 * (x[0] - 0.3) * (z[0] - 0.5) + (x[1] - x[0]) * (z[1] - 0.4);
        out[0] = stake - square(x[0] - 0.7) - square(x[1] - 0.4)
            + square(z[0] - 0.4)
            + 0.1 * (5.0 * z[1]).cos();
        out[1] = -out[0];
    })
}

pub(crate) fn penalty() -> Definition {
    let formula = |x: &[f64], z: &[f64], out: &mut [f64]| {
        out[0] = -square(x[0] - 0.3) - square(z[0] - 0.7);
        out[1] = -square(z[0] - x[0]);
        if x[0] - z[0] > 0.3 {
            out.fill(-1000.0);
        }
    };
    // With no default grid its scales come from quartiles, which the penalty does not swamp.
    Definition::new((1, 1), (0, 0), None, formula).solved(-0.08, |_| Some(0.0))
}

pub(crate) fn ridge() -> Definition {
    Definition::new((2, 2), (1, 0), Some(15), |x, z, out| {
        out[0] = z[0] + x[1] * z[1] - square(x[0] - 0.2) - 0.8 * square(x[1]);
        out[1] = -4.0 * square(z[1] - square(z[0])) - square(z[0] - 0.5 * (x[0] + x[1]));
        out[2] = 1.3 - x[0] - z[0];
    })
}
