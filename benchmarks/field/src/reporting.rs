//! The dozen to report on. Nothing may be tuned on these.

use std::f64::consts::{FRAC_PI_2, TAU};
use std::sync::LazyLock;

use num_complex::Complex64 as Complex;

use crate::{Field, Outputs};

#[rustfmt::skip]
pub(crate) static ALL: [Field; 12] = [
    Field { name: "absorber", x: &[(0.02, 1.0), (0.3, 1.5)], z: &[(0.2, 2.5)], model: absorber },
    Field { name: "transformer", x: &[(1.0, 4.0), (1.5, 7.0), (3.0, 10.0)], z: &[(0.5, 1.5)], model: transformer },
    Field { name: "suspension", x: &[(8.0, 60.0), (0.3, 5.0)], z: &[(0.5, 15.0), (250.0, 450.0)], model: suspension },
    Field { name: "shops", x: &[(0.0, 10.0); 2], z: &[(0.0, 10.0); 2], model: shops },
    Field { name: "prices", x: &[(1.0, 12.0), (0.0, 3.0)], z: &[(1.0, 12.0), (0.0, 3.0)], model: prices },
    Field { name: "reactor", x: &[(0.5, 10.0), (0.0, 3.0)], z: &[(300.0, 400.0), (0.2, 4.0)], model: reactor },
    Field { name: "irrigation", x: &[(0.0, 1.5), (0.0, 4.0)], z: &[(50.0, 800.0), (0.0, 300.0)], model: irrigation },
    Field { name: "training", x: &[(-3.0, 1.0); 2], z: &[(-4.0, 4.0); 3], model: training },
    Field { name: "arch", x: &[(0.2, 1.2), (0.2, 3.0)], z: &[(-1.0, 2.8)], model: arch },
    Field { name: "newsvendor", x: &[(3.0, 10.0), (0.0, 0.95)], z: &[(0.0, 300.0)], model: newsvendor },
    Field { name: "roads", x: &[(0.0, 20.0); 2], z: &[(0.01, 0.99); 2], model: roads },
    Field { name: "therapy", x: &[(0.0, 1.2); 2], z: &[(0.0, 1.0); 2], model: therapy },
];

/// A tuned mass of 10% on a damped machine: the largest amplitude over forcing frequencies.
fn absorber(x: &[f64], z: &[f64]) -> Outputs {
    let (damping, tuning, frequency) = (x[0], x[1], z[0]);
    let coupling = 0.1 * Complex::new(tuning * tuning, 2.0 * damping * tuning * frequency);
    let small = coupling - 0.1 * frequency * frequency;
    let machine = Complex::new(1.0 - frequency * frequency, 0.2 * frequency) + coupling;
    Outputs::worst_case((small / (machine * small - coupling * coupling)).norm())
}

/// Three quarter-wave lines matching 1 ohm to 10: the largest reflection in the band.
fn transformer(lines: &[f64], z: &[f64]) -> Outputs {
    let (sin, cos) = (FRAC_PI_2 * z[0]).sin_cos();
    let load = lines.iter().rev().fold(Complex::from(10.0), |load, &line| {
        line * (load * cos + Complex::I * line * sin) / (line * cos + Complex::I * load * sin)
    });
    Outputs::worst_case(((load - 1.0) / (load + 1.0)).norm())
}

/// A quarter car: discomfort plus tyre load, at the worst road frequency and payload.
fn suspension(x: &[f64], z: &[f64]) -> Outputs {
    let (spring, damper, w, mass, tyre) = (x[0], x[1], TAU * z[0], z[1], 2e5);
    let strut = 1e3 * Complex::new(spring, w * damper);
    let body = strut / (strut - mass * w * w);
    let wheel = tyre / (tyre + strut * (1.0 - body) - 40.0 * w * w);
    Outputs::worst_case((w * w * (body * wheel).norm() + 400.0 * (wheel - 1.0).norm()) / w)
}

/// Two shops share six towns by Huff's rule. The rival sites a smaller shop second.
fn shops(own: &[f64], rival: &[f64]) -> Outputs {
    let (mut ours, mut theirs) = (0.0, 0.0);
    let towns = [[1.5, 2.0], [3.0, 7.5], [5.5, 4.5], [8.0, 8.0], [8.5, 2.5], [4.5, 6.5]];
    for ([east, north], people) in towns.into_iter().zip([5.0, 8.0, 4.0, 6.0, 7.0, 3.0]) {
        let pull =
            |shop: &[f64]| 1.0 / (1.5 + (shop[0] - east).powi(2) + (shop[1] - north).powi(2));
        let (a, b) = (pull(own), 0.8 * pull(rival));
        ours += people * a / (a + b + 0.1);
        theirs += people * b / (a + b + 0.1);
    }
    Outputs::costs(-ours, -theirs)
}

/// Two firms set price and quality in turn, and three kinds of buyer choose by a logit.
fn prices(x: &[f64], z: &[f64]) -> Outputs {
    let (price, quality, rival_price, rival_quality) = (x[0], x[1], z[0], z[1]);
    let (mut ours, mut theirs) = (0.0, 0.0);
    for (taste, thrift, size) in [(2.4, 0.6, 0.25), (1.4, 1.0, 0.45), (0.6, 1.7, 0.3)] {
        let a = f64::exp(2.5 + taste * quality - thrift * price);
        let b = f64::exp(2.0 + taste * rival_quality - thrift * rival_price);
        ours += size * a / (1.0 + a + b);
        theirs += size * b / (1.0 + a + b);
    }
    let margins = [price - (0.7 * quality).exp(), rival_price - 0.8 * (0.8 * rival_quality).exp()];
    Outputs::costs(-margins[0] * ours, -margins[1] * theirs)
}

/// A stirred tank makes B from A, and spoils it to C. The owner builds, and charges the operator
/// for waste.
fn reactor(x: &[f64], z: &[f64]) -> Outputs {
    let (volume, charge, kelvin, flow) = (x[0], x[1], z[0], z[1]);
    let [make, spoil] = [(1.2, 6000.0), (0.12, 9000.0)]
        .map(|(k, e)| k * f64::exp(e * (1.0 / 350.0 - 1.0 / kelvin)) * volume / flow);
    let product = flow * make / (1.0 + make) / (1.0 + spoil);
    let (waste, net) = (product * spoil, flow * (1.2 + 0.012 * (kelvin - 300.0)) - 5.0 * product);
    Outputs::costs(net + 0.9 * volume.powf(0.6), net + charge * 4.0 * waste).with_upper(0.3 - waste)
}

/// Mitscherlich's yield. A water board keeps farm income high, with nitrate leaching under a limit.
fn irrigation(x: &[f64], z: &[f64]) -> Outputs {
    let (water_price, nitrogen_tax, water, nitrogen) = (x[0], x[1], z[0], z[1]);
    let crop = 2400.0 * (-0.006 * water).exp_m1() * (-0.014 * (nitrogen + 30.0)).exp_m1();
    let income = crop - (0.2 + water_price) * water - (0.9 + nitrogen_tax) * nitrogen;
    let leaching = -nitrogen * (-(water / 650.0).powi(2)).exp_m1();
    Outputs::costs(-income, -income).with_upper(45.0 - leaching)
}

/// Two ridge penalties for a logistic regression on 12 rows, judged on 60 others.
fn training(log_penalties: &[f64], w: &[f64]) -> Outputs {
    /// Random features, each row multiplied by its label of ±1.
    static ROWS: LazyLock<Vec<[f64; 3]>> = LazyLock::new(|| {
        serde_json::from_str(include_str!("../data/training.json")).expect("the data are sound")
    });
    let mean_loss = |rows: &[[f64; 3]]| {
        let loss = |[a, b, c]: &[f64; 3]| (-(a * w[0] + b * w[1] + c * w[2])).exp().ln_1p();
        rows.iter().map(loss).sum::<f64>() / rows.len() as f64
    };
    let [first, last] = [0, 1].map(|i| 10_f64.powf(log_penalties[i]));
    let penalty = first * (w[0] * w[0] + w[1] * w[1]) + last * w[2] * w[2];
    Outputs::costs(mean_loss(&ROWS[12..]), mean_loss(&ROWS[..12]) + penalty)
}

/// A shallow two-bar arch settles to its least energy, and may snap through. The leader wants the
/// least material that sags under 0.15.
fn arch(x: &[f64], z: &[f64]) -> Outputs {
    let (rise, area, sag) = (x[0], x[1], z[0]);
    let bar = rise.hypot(1.0);
    let energy =
        area * ((rise - sag).hypot(1.0) - bar).powi(2) / bar + 0.1 * sag * sag - 0.12 * sag;
    Outputs::costs(area * bar + 2.0 * rise * rise, energy).with_upper(0.15 - sag)
}

/// A supplier sets a price and a refund. A loss-averse shop orders against logistic demand.
fn newsvendor(x: &[f64], z: &[f64]) -> Outputs {
    let (wholesale, refund, order) = (x[0], x[1] * x[0], z[0]);
    let unsold = 22.0 * ((order - 100.0) / 22.0).exp().ln_1p();
    let shop = (10.0 - wholesale) * order - (10.0 - refund) * unsold;
    Outputs::costs(refund * unsold - (wholesale - 3.0) * order, 0.5 * unsold - shop)
        .with_upper(shop - 150.0)
}

/// Three roads with BPR delays and logit drivers, whose equilibrium minimises Fisk's potential.
fn roads(tolls: &[f64], z: &[f64]) -> Outputs {
    let (mut time, mut potential) = (0.0, 0.0);
    for (share, free, capacity, toll) in [
        (z[0], 10.0, 0.25, tolls[0]),
        ((1.0 - z[0]) * z[1], 14.0, 0.25, tolls[1]),
        ((1.0 - z[0]) * (1.0 - z[1]), 25.0, 0.6, 0.0),
    ] {
        let jam = f64::powi(share / capacity, 4);
        time += share * free * (1.0 + 0.15 * jam);
        potential += share * (free * (1.0 + 0.03 * jam) + toll + 2.0 * share.ln());
    }
    Outputs::costs(time, potential)
}

/// Two drugs against a tumour that evolves the resistance under which it grows largest.
fn therapy(dose: &[f64], resistance: &[f64]) -> Outputs {
    let (first, second) = (resistance[0], resistance[1]);
    let growth = 0.45 * (-0.7 * first - 0.5 * second - 0.8 * first * second).exp();
    let killed = 0.01 + dose[0] / (2.0 + 14.0 * first) + dose[1] / (3.0 + 9.0 * second);
    let burden = (-killed / growth).exp();
    let toxicity = 0.25 * (dose[0] + 0.8 * dose[1]).exp_m1().powi(2) / (1.0 + dose[0] + dose[1]);
    Outputs::costs(burden + toxicity, -burden)
}
