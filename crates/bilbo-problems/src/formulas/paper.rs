//! The paper's four synthetic problems. Its appendix has slips in `smd2` (a minus before u2², and
//! a misplaced square in f); this reading keeps the optimum of each original.

use std::f64::consts::{E, FRAC_PI_2, PI};

use super::square;
use crate::definition::Definition;

pub(crate) fn branin_goldstein() -> Definition {
    let formula = |x: &[f64], z: &[f64], out: &mut [f64]| {
        let (a, b) = (15.0 * x[0] - 5.0, 15.0 * z[0]);
        let valley = b - 5.1 * a * a / (4.0 * PI * PI) + 5.0 * a / PI - 6.0;
        out[0] = -(square(valley) + (10.0 - 10.0 / (8.0 * PI)) * a.cos() - 44.81) / 51.95;
        let (a, b) = (4.0 * x[0] - 2.0, 4.0 * z[0] - 2.0);
        let first = 19.0 - 14.0 * a + 3.0 * a * a - 14.0 * b + 6.0 * a * b + 3.0 * b * b;
        let second = 18.0 - 32.0 * a + 12.0 * a * a + 48.0 * b - 36.0 * a * b + 27.0 * b * b;
        let product =
            (1.0 + square(a + b + 1.0) * first) * (30.0 + square(2.0 * a - 3.0 * b) * second);
        out[1] = -(product.ln() - 8.693) / 2.427;
    };
    Definition::new((1, 1), (0, 0), Some(100), formula).in_paper(0.2, false)
}

fn widened(unit: f64) -> f64 {
    3.0 * unit - 1.0
}

pub(crate) fn smd2() -> Definition {
    let logarithm = |unit: f64| (0.99 * E * unit + 0.01).ln();
    let formula = move |x: &[f64], z: &[f64], out: &mut [f64]| {
        let (u1, u2) = (widened(x[0]), 6.0 * x[1] - 5.0);
        let shared =
            (square(widened(z[0])) + square(widened(z[1]))) / 2.0 + square(u2 - logarithm(z[2]));
        out[0] = shared - u1 * u1 - u2 * u2;
        out[1] = -(u1 * u1 + shared);
    };
    Definition::new((2, 3), (0, 0), Some(25), formula).in_paper(0.7, true).solved(0.0, move |x| {
        let u2 = 6.0 * x[1] - 5.0;
        Some(-square(widened(x[0])) - square(u2 - u2.clamp(logarithm(0.0), logarithm(1.0))))
    })
}

pub(crate) fn smd6() -> Definition {
    let formula = |x: &[f64], z: &[f64], out: &mut [f64]| {
        let [u1, u2, l1, l2, w] = [x[0], x[1], z[0], z[1], z[2]].map(widened);
        out[0] = -(u1 * u1 + (l1 * l1 + l2 * l2) / 2.0 + u2 * u2 - square(u2 - w));
        out[1] = -(u1 * u1 / 3.0 + square(l2 - l1) / 9.0 + square(u2 - w) / 3.0);
    };
    Definition::new((2, 3), (0, 0), Some(25), formula)
        .in_paper(0.2, false)
        .solved(0.0, |x| Some(-square(widened(x[0])) / 3.0))
}

pub(crate) fn smd12() -> Definition {
    let formula = |x: &[f64], z: &[f64], out: &mut [f64]| {
        let [u1, l1, l2] = [x[0], z[0], z[1]].map(|unit| 15.0 * unit - 5.0);
        let (u2, slope) = (2.0 * x[1] - 1.0, (PI * z[2] - FRAC_PI_2).tanh());
        let d = u2 - slope;
        out.copy_from_slice(&[
            -(square(u1 - 2.0) + (l1 * l1 + l2 * l2) / 2.0 + square(u2 - 2.0) + slope.abs()
                - d * d),
            -(u1 * u1 + (square(l1 - 2.0) + square(l2 - 2.0)) / 2.0 + d * d),
            d - 1.0,
            u1 - u2.powi(3),
            u2 - u1.powi(3),
            l1 - l2.powi(3),
            l2 - l1.powi(3),
            d * d - 1.0,
        ]);
    };
    Definition::new((2, 3), (3, 3), Some(16), formula).in_paper(0.4, false).solved(-2.0, |x| {
        let reachable = (2.0 * x[1] - 1.0).abs() + FRAC_PI_2.tanh() >= 1.0;
        reachable.then(|| -(square(15.0 * x[0] - 5.0) + 2.0))
    })
}
