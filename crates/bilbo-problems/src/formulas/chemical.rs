//! Dimethyl ether (DME) and carbon monoxide react to methyl acetate (MA) in cooled tubes, and a
//! column purifies it. The follower runs the reactor and the leader sizes the column.
//!
//! Units are kmol, kg, m, s, K, Pa and J. The variables and objectives are the paper's. The main
//! rate is Diemer and Luyben's (2010) and the vapour pressures are from Perry's handbook. The other
//! constants, the loss reaction and the pore-filling factor are our own, and are not plant data.

use std::f64::consts::PI;

use ode_solvers::{Dopri5, OutputType, System, Vector4};
use roots::{SimpleConvergency, find_root_brent, find_root_secant};

use super::between;
use crate::definition::Definition;

const DME_FEED: f64 = 100.0 / 3600.0;
const CO_FEED: f64 = 98.0 / 3600.0;
const H2_FEED: f64 = 2.0 / 3600.0;
const MA_MOLAR_MASS: f64 = 74.079;
const COLUMN_PRESSURE: f64 = 5e5;
/// The DME fraction of the bottom product.
const IMPURITY: f64 = 0.001;

pub(crate) fn plant() -> Definition {
    let formula = |x: &[f64], z: &[f64], out: &mut [f64]| {
        let stages = between(5.0, 23.0, x[0]).round();
        let reactor = Reactor {
            shell: between(455.0, 500.0, z[0]),
            tubes: between(600.0, 1500.0, z[1]).round(),
            diameter: between(0.02, 0.065, z[2]),
        };
        let simulate = || {
            let (made, lost) = reactor.extents()?;
            let gas = CO_FEED + H2_FEED - made + 2.0 * lost;
            let (bottoms, condenser) =
                Column { stages: stages as usize, dme: DME_FEED - made, ma: made - lost, gas }
                    .solve()?;
            Some([
                MA_MOLAR_MASS * (1.0 - IMPURITY) * bottoms - 1e-4 * ((stages - 5.0) / 18.0).powi(4),
                MA_MOLAR_MASS * (made - lost) - 1e-3 * z[0].powi(4),
                condenser - 303.15,
            ])
        };
        out.copy_from_slice(&simulate().unwrap_or([f64::NAN; 3]));
    };
    Definition {
        upper_levels: Some(19),
        ..Definition::new((1, 3), (1, 0), Some(10), formula).in_paper(0.8, true)
    }
}

/// The vapour pressures of DME and of MA.
fn vapour_pressures(temperature: f64) -> (f64, f64) {
    let (log, sixth) = (temperature.ln(), temperature.powi(6));
    (
        (44.704 - 3525.6 / temperature - 3.4444 * log + 5.4574e-17 * sixth).exp(),
        (61.267 - 5618.6 / temperature - 5.6473 * log + 2.108e-17 * sixth).exp(),
    )
}

/// Ideal-gas plug flow. The state is the extents of both reactions, the temperature and the pressure.
#[derive(Clone, Copy)]
struct Reactor {
    shell: f64,
    tubes: f64,
    diameter: f64,
}

impl System<f64, Vector4<f64>> for Reactor {
    fn system(&self, _: f64, state: &Vector4<f64>, slope: &mut Vector4<f64>) {
        const MASS_FLOW: f64 = 46.068 * DME_FEED + 28.010 * CO_FEED + 2.016 * H2_FEED;
        const HEAT_CAPACITY_FLOW: f64 = 88200.0 * DME_FEED + 29600.0 * CO_FEED + 29300.0 * H2_FEED;
        const REACTION_HEAT: f64 = 118.7e6;
        const WALL_TRANSFER: f64 = 1000.0;
        const CATALYST_DENSITY: f64 = 850.0;
        const VOIDAGE: f64 = 0.4;
        const PELLET: f64 = 0.004;
        const VISCOSITY: f64 = 2e-5;
        const GAS_CONSTANT: f64 = 8314.46;

        let [made, lost, temperature, pressure] = (*state).into();
        let area = self.tubes * PI * self.diameter.powi(2) / 4.0;
        let (flux, flow) = (MASS_FLOW / area, DME_FEED + CO_FEED + H2_FEED - made + lost);
        let (co, ma) = (pressure * (CO_FEED - made) / flow, pressure * (made - lost) / flow);
        let density = pressure * MASS_FLOW / (flow * GAS_CONSTANT * temperature);
        let open_pores = 1.0 - ma / vapour_pressures(temperature).1;
        let making =
            CATALYST_DENSITY * area * 8.2e-5 * (-8370.0 / temperature).exp() * co * open_pores;
        let losing = CATALYST_DENSITY
            * area
            * 5e-14
            * (12000.0 * (1.0 / 475.0 - 1.0 / temperature)).exp()
            * ma;
        let cooling = WALL_TRANSFER * self.tubes * PI * self.diameter * (temperature - self.shell);
        let ergun = 150.0 * (1.0 - VOIDAGE) * VISCOSITY / PELLET + 1.75 * flux;
        let friction = flux * (1.0 - VOIDAGE) / (density * PELLET * VOIDAGE.powi(3)) * ergun;
        *slope = Vector4::new(
            making,
            losing,
            (REACTION_HEAT * making - cooling) / HEAT_CAPACITY_FLOW,
            -friction,
        );
    }
}

impl Reactor {
    /// MA made and MA lost at the outlet.
    fn extents(self) -> Option<(f64, f64)> {
        let mut solver = Dopri5::new(
            self,
            0.0,
            10.0,
            10.0,
            Vector4::new(0.0, 0.0, self.shell, 30e5),
            1e-9,
            1e-12,
        );
        solver.set_output(OutputType::Sparse);
        solver.integrate().ok()?;
        solver.y_out().last().map(|outlet| (outlet[0], outlet[1]))
    }
}

/// The temperature at which `balance` of the vapour pressures is 1, and DME's vapour pressure there.
/// Its logarithm is nearly linear in 1/T, so the secant method needs few steps.
fn equilibrium(balance: impl Fn(f64, f64) -> f64) -> (f64, f64) {
    let residual = |inverse: f64| {
        let (dme, ma) = vapour_pressures(1000.0 / inverse);
        balance(dme, ma).ln()
    };
    let root =
        find_root_secant(2.7, 3.4, residual, &mut SimpleConvergency { eps: 1e-12, max_iter: 50 });
    let temperature = 1000.0 / root.unwrap_or(f64::NAN);
    (temperature, vapour_pressures(temperature).0)
}

/// The DME fraction of the vapour over a boiling liquid.
fn bubble(liquid: f64) -> f64 {
    liquid * equilibrium(|dme, ma| (liquid * dme + (1.0 - liquid) * ma) / COLUMN_PRESSURE).1
        / COLUMN_PRESSURE
}

/// The DME fraction of the liquid under a condensing vapour, and its temperature.
fn dew(vapour: f64, pressure: f64) -> (f64, f64) {
    let (temperature, dme) = equilibrium(|dme, ma| pressure * (vapour / dme + (1.0 - vapour) / ma));
    (vapour * pressure / dme, temperature)
}

/// Constant molar overflow, reflux ratio 1, the feed on stage 2, and trays of efficiency 1/2.
struct Column {
    stages: usize,
    dme: f64,
    ma: f64,
    gas: f64,
}

impl Column {
    /// How far the two ends disagree on stage 2 for this bottom flow, and the condenser's temperature.
    fn mismatch(&self, bottoms: f64) -> (f64, f64) {
        let (distillate, top_dme) = (self.dme + self.ma - bottoms, self.dme - IMPURITY * bottoms);
        let vapour = 2.0 * distillate;
        let diluted = |flow: f64| COLUMN_PRESSURE * flow / (flow + self.gas);
        let (reflux, condenser) = dew(top_dme / distillate, diluted(distillate));
        let (from_above, _) = dew((distillate * reflux + top_dme) / vapour, diluted(vapour));
        let liquid = |rising: f64| (vapour * rising + IMPURITY * bottoms) / (vapour + bottoms);
        let rising = (3..self.stages)
            .fold(bubble(IMPURITY), |rising, _| rising + 0.5 * (bubble(liquid(rising)) - rising));
        (liquid(rising) - from_above, condenser)
    }

    /// The bottom flow, which is 0 if the purity is out of reach, and the condenser's temperature.
    fn solve(&self) -> Option<(f64, f64)> {
        let mut precision = SimpleConvergency { eps: 1e-13, max_iter: 200 };
        let bottoms = match self.mismatch(0.0).0 <= 0.0 {
            true => 0.0,
            false => find_root_brent(
                0.0,
                self.ma / (1.0 - IMPURITY),
                |b| self.mismatch(b).0,
                &mut precision,
            )
            .ok()?,
        };
        Some((bottoms, self.mismatch(bottoms).1))
    }
}
