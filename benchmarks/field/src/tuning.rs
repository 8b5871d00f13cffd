//! The dozen to tune on. Their forms are from textbooks, and their constants are made up.

use std::f64::consts::{PI, TAU};

use num_complex::Complex64 as Complex;

use crate::{Field, Outputs};

#[rustfmt::skip]
pub(crate) static ALL: [Field; 12] = [
    Field { name: "antenna", x: &[(0.3, 1.2), (0.1, 1.0)], z: &[(0.5, 1.0)], model: antenna },
    Field { name: "coating", x: &[(40.0, 160.0), (30.0, 150.0), (1.5, 2.1)], z: &[(420.0, 700.0)], model: coating },
    Field { name: "thermistor", x: &[(0.0, 1.4), (0.4, 1.4)], z: &[(0.0, 80.0), (3800.0, 4000.0)], model: thermistor },
    Field { name: "crane", x: &[(0.1, 0.45), (1.0, 5.0)], z: &[(0.7, 1.4), (0.0, 0.1)], model: crane },
    Field { name: "fishery", x: &[(0.0, 0.7), (0.3, 1.6)], z: &[(0.0, 1.5); 2], model: fishery },
    Field { name: "radio", x: &[(0.0, 1.5); 2], z: &[(0.0, 4.0); 2], model: radio },
    Field { name: "insurance", x: &[(0.0, 2.5), (0.0, 1.0)], z: &[(0.0, 1.5)], model: insurance },
    Field { name: "molecule", x: &[(0.0, 3.0), (0.0, 2.0)], z: &[(-0.6, 3.6), (-1.5, 1.5)], model: molecule },
    Field { name: "turbines", x: &[(0.0, 8.0); 2], z: &[(0.0, 8.0); 2], model: turbines },
    Field { name: "building", x: &[(0.02, 0.3), (2.0, 9.0)], z: &[(15.0, 25.0), (0.2, 2.0)], model: building },
    Field { name: "enzymes", x: &[(0.0, 0.4), (0.1, 1.0)], z: &[(0.02, 0.6); 2], model: enzymes },
    Field { name: "calibration", x: &[(0.1, 2.0), (-2.5, 0.5)], z: &[(0.3, 2.0), (0.1, 2.0)], model: calibration },
];

/// The weights of five aerials in a line: the highest side lobe, over directions.
fn antenna(weights: &[f64], z: &[f64]) -> Outputs {
    let pattern = |u: f64| 0.5 + weights[0] * (PI * u).cos() + weights[1] * (TAU * u).cos();
    Outputs::worst_case((pattern(z[0]) / pattern(0.0)).abs())
}

/// Two thin films on dense glass: the greatest reflectance in the visible band, in percent.
fn coating(x: &[f64], z: &[f64]) -> Outputs {
    let films = [(x[2], x[1]), (1.38, x[0])];
    let admittance = films.into_iter().fold(Complex::from(1.75), |below, (index, thickness)| {
        let (sin, cos) = (TAU * index * thickness / z[0]).sin_cos();
        (below * cos + Complex::I * index * sin) / (cos + Complex::I * below * sin / index)
    });
    Outputs::worst_case(100.0 * ((1.0 - admittance) / (1.0 + admittance)).norm_sqr())
}

/// A thermistor in a divider, read as if it were linear: the greatest error in degrees, over
/// temperature and the part's tolerance.
fn thermistor(x: &[f64], z: &[f64]) -> Outputs {
    let (series, gain, celsius, beta) = (10_f64.powf(x[0]), 100.0 * x[1], z[0], z[1]);
    let resistance = 10.0 * (beta * (1.0 / (celsius + 273.0) - 1.0 / 298.0)).exp();
    Outputs::worst_case((40.0 + gain * (series / (series + resistance) - 0.5) - celsius).abs())
}

/// A crane starts in three pulses: the sway that is left, at the worst rope length and damping.
fn crane(x: &[f64], z: &[f64]) -> Outputs {
    let (outer, delay, frequency, damping) = (x[0], x[1], z[0], z[1]);
    let turn = (Complex::new(-damping, 1.0) * frequency * delay).exp();
    let sway = (outer + (1.0 - 2.0 * outer) * turn + outer * turn * turn).norm();
    Outputs::worst_case(sway + 0.02 * delay)
}

/// A landing tax and a mesh size. The fleet shares its effort between two grounds, with a limit on
/// bycatch. The regulator values the catch and the stocks.
fn fishery(x: &[f64], effort: &[f64]) -> Outputs {
    let (tax, mesh) = (x[0], x[1]);
    let retained = 1.0 / (1.0 + mesh.powi(3));
    let stocks = [(-1.6 * retained * effort[0]).exp(), (-0.9 * retained * effort[1]).exp()];
    let catch = (1.0 - stocks[0] + 1.5 * (1.0 - stocks[1])) * (1.0 + 0.8 * mesh);
    let cost = 0.3 * effort[0].powf(1.3) + 0.45 * effort[1].powf(1.3);
    let bycatch = (effort[0] + 0.4 * effort[1]) * (-mesh).exp();
    let welfare = catch - cost + 0.5 * stocks[0].ln() + 0.35 * stocks[1].ln();
    Outputs::costs(-welfare, cost - (1.0 - tax) * catch).with_lower(0.3 - bycatch)
}

/// A network prices interference on two channels. A small cell maximises its Shannon rate less the
/// bill, with a limit on its amplifier's heat.
fn radio(price: &[f64], power: &[f64]) -> Outputs {
    let rate = (3.0 * power[0]).ln_1p() + (1.5 * power[1] / (1.0 + 0.2 * power[0])).ln_1p();
    let bill = price[0] * power[0] + price[1] * power[1];
    let own_rate = (8.0 / (1.0 + 0.15 * power[0])).ln_1p() + (5.0 / (1.0 + 0.1 * power[1])).ln_1p();
    let heat = power[0].powf(1.4) + power[1].powf(1.4);
    Outputs::costs(-bill - own_rate - 0.4 * rate, bill - rate).with_lower(1.5 - heat)
}

/// An insurer sets a premium and the share of a loss that it covers. A risk-averse customer chooses
/// how much care to take, and must be no worse off than with no cover.
fn insurance(x: &[f64], z: &[f64]) -> Outputs {
    let (premium, cover, care) = (x[0], x[1], z[0]);
    let chance = 0.05 + 0.35 * (-3.0 * care).exp();
    let risk = (chance * (0.6 * 5.0 * (1.0 - cover)).exp_m1()).ln_1p() / 0.6;
    let burden = premium + 0.8 * care + risk;
    Outputs::costs(5.0 * cover * chance - premium, burden).with_upper(2.1 - burden)
}

/// A molecule takes the shape of least energy, among several wells of its torsion angle. The chemist
/// wants the far well, with the least field and bulk.
fn molecule(x: &[f64], z: &[f64]) -> Outputs {
    let (field, bulk, torsion, bend) = (x[0], x[1], z[0], z[1]);
    let wells = -0.8 * (2.0 * torsion).cos() - 0.9 * torsion.cos();
    let crowding = bulk * (-(torsion * torsion + bend * bend)).exp();
    let energy =
        wells + crowding + 0.5 * field * (torsion + 0.6 * bend).cos() + (1.2 * bend).cosh();
    let cost = 0.5 * field.powf(1.5) + 0.4 * bulk.powi(2);
    Outputs::costs(cost + torsion.cos() + 0.3 * (bend - 0.3).powi(2), energy)
}

/// Two owners site a wind turbine in turn, on land with two hills. Each loses power in the other's
/// wake, and the second must keep its distance.
fn turbines(own: &[f64], rival: &[f64]) -> Outputs {
    let power = |at: &[f64], other: &[f64]| {
        let hill = |east: f64, north: f64, size: f64| {
            (-((at[0] - east).powi(2) + (at[1] - north).powi(2)) / size).exp()
        };
        let (behind, aside) = (at[0] - other[0], at[1] - other[1]);
        let wake =
            (-aside * aside / 2.0 - behind * behind / 40.0).exp() / (1.0 + (-2.0 * behind).exp());
        ((1.0 + 0.35 * hill(5.0, 5.0, 10.0) + 0.15 * hill(1.5, 2.0, 5.0)) * (1.0 - 0.2 * wake))
            .powi(3)
    };
    let gap = (own[0] - rival[0]).hypot(own[1] - rival[1]);
    Outputs::costs(-power(own, rival), -power(rival, own)).with_lower(gap - 2.0)
}

/// A landlord buys insulation and a heat pump. The tenant sets the temperature and the airing, within
/// what the pump can heat, and pays more rent for more comfort.
fn building(x: &[f64], z: &[f64]) -> Outputs {
    let (insulation, pump, celsius, airing) = (x[0], x[1], z[0], z[1]);
    let load = (0.1 / (0.3 + 8.0 * insulation) + 0.09 * airing) * (celsius + 2.0);
    let discomfort = (0.6 * (celsius - 22.0)).cosh().ln() + 0.8 / airing;
    let bill = load * (0.2 + 0.1 * load / pump);
    let outlay = 5.0 * insulation + 0.45 * pump.powf(0.8);
    Outputs::costs(outlay + 0.8 * discomfort + 0.3 * bill, discomfort + bill)
        .with_lower(pump - load)
}

/// A cell shares its protein between uptake and respiration so as to grow fastest. The engineer adds
/// a pathway and weakens respiration, to get the most product at a given growth.
fn enzymes(x: &[f64], z: &[f64]) -> Outputs {
    let (pathway, strength, uptake, respiration) = (x[0], x[1], z[0], z[1]);
    let sinks = 4.0 * strength * respiration + 2.0 * pathway + 0.1;
    let level = 3.0 * uptake / (sinks + 0.5 * uptake);
    let energy = level * (4.0 * strength * respiration + 0.5 * pathway);
    let ribosomes = 1.0 - uptake - respiration - pathway;
    let growth = 3.0 * ribosomes * energy / (0.4 + energy);
    Outputs::costs(-2.0 * pathway * level * growth, -growth).with_upper(growth - 0.55)
}

/// One exponential is fitted to a decay that has two. The leader picks the spacing of the samples
/// and a penalty on the amplitude, for the best forecast.
fn calibration(x: &[f64], z: &[f64]) -> Outputs {
    let (spacing, penalty, amplitude, rate) = (x[0], 10_f64.powf(x[1]), z[0], z[1]);
    let error =
        |t: f64| amplitude * (-rate * t).exp() - 0.7 * (-0.3 * t).exp() - 0.9 * (-2.5 * t).exp();
    let misfit: f64 = (0..4).map(|i| error(spacing * f64::from(i)).powi(2)).sum();
    let forecast: f64 = [0.5, 1.5, 3.0].map(|t| error(t).powi(2)).iter().sum();
    Outputs::costs(forecast.sqrt() + 0.03 * spacing, misfit + penalty * amplitude * amplitude)
}
