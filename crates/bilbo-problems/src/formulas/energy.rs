//! A supplier bids a price and a quantity; its operator sets a ramp limit for coal and an output
//! limit for wind; three generators are then dispatched at least cost over three hours.
//!
//! The variables, generators and objectives are the paper's. The demand schedule is our own.

use clarabel::algebra::CscMatrix;
use clarabel::solver::{DefaultSettings, DefaultSolver, IPSolver, NonnegativeConeT, ZeroConeT};

use super::between;
use crate::definition::Definition;

/// The linear and quadratic costs of coal, gas and wind.
const COSTS: [(f64, f64); 3] = [(0.005, 0.0005), (0.015, 0.0005), (0.02, 0.005)];
const GAS_RAMP: f64 = 50.0;

/// With `constrained`, spare capacity is a constraint and demand beyond it goes unserved.
/// Otherwise a shortfall sets both objectives to a penalty.
pub(crate) fn market(constrained: bool) -> Definition {
    let formula = move |x: &[f64], z: &[f64], out: &mut [f64]| {
        let (price, quantity) = (between(0.01, 0.5, x[0]), between(200.0, 500.0, x[1]));
        let (coal_ramp, wind_limit) = (between(0.0, 0.2, z[0]), between(0.5, 1.5, z[1]));
        let demand_factor = (0.25 - 10.0 * price).exp().min(1.0);
        let (night, peak) = (0.08 * quantity, 0.1 * quantity + 79.5 + 70.0 * demand_factor);
        let margin = 200.0 * coal_ramp + GAS_RAMP + 60.0 * wind_limit - (peak - night);
        if constrained {
            out[2] = margin;
        } else if margin < 0.0 {
            return out.copy_from_slice(&[0.0, -100.0]);
        }
        let demand = [night, peak + margin.min(0.0), 0.1 * quantity];
        let cost = dispatch_cost(demand, 200.0 * coal_ramp, 60.0 * wind_limit).unwrap_or(f64::NAN);
        let strain = 1.15 - 0.75 * wind_limit;
        let wear = 2.5 * (5.0 * coal_ramp).exp_m1() + 1.5 * (strain - strain.ln() - 0.797);
        out[0] = price * quantity * demand_factor - cost;
        out[1] = -cost - wear;
    };
    Definition::new((2, 2), (0, usize::from(constrained)), Some(15), formula).in_paper(0.4, true)
}

/// The quadratic program over the output of generator g in hour t, which is variable 3g + t.
fn dispatch_cost(demand: [f64; 3], coal_ramp: f64, wind_cap: f64) -> Option<f64> {
    let (mut rows, mut limits) = (Vec::with_capacity(29), Vec::with_capacity(29));
    let mut add = |terms: &[(usize, f64)], limit: f64| {
        let mut row = [0.0; 9];
        terms.iter().for_each(|&(variable, weight)| row[variable] = weight);
        rows.push(row);
        limits.push(limit);
    };
    for (hour, load) in demand.into_iter().enumerate() {
        add(&[(hour, 1.0), (3 + hour, 1.0), (6 + hour, 1.0)], load);
    }
    for variable in 0..9 {
        add(&[(variable, -1.0)], 0.0);
        add(&[(variable, 1.0)], [200.0, 100.0, wind_cap][variable / 3]);
    }
    for (later, ramp) in [(1, coal_ramp), (2, coal_ramp), (4, GAS_RAMP), (5, GAS_RAMP)] {
        add(&[(later, 1.0), (later - 1, -1.0)], ramp);
        add(&[(later, -1.0), (later - 1, 1.0)], ramp);
    }
    let mut quadratic = CscMatrix::identity(9);
    quadratic.nzval = (0..9).map(|variable| 2.0 * COSTS[variable / 3].1).collect();
    let linear: Vec<f64> = (0..9).map(|variable| COSTS[variable / 3].0).collect();
    let settings = DefaultSettings {
        verbose: false,
        tol_gap_abs: 1e-10,
        tol_gap_rel: 1e-10,
        tol_feas: 1e-10,
        iterative_refinement_enable: false,
        ..DefaultSettings::default()
    };
    let cones = [ZeroConeT(3), NonnegativeConeT(rows.len() - 3)];
    let mut solver =
        DefaultSolver::new(&quadratic, &linear, &CscMatrix::from(&rows), &limits, &cones, settings)
            .ok()?;
    solver.solve();
    Some(solver.solution.obj_val)
}
