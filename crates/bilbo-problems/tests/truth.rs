//! Against independent computations: brute force in NumPy for the tables here, PyPSA 1.4 with
//! HiGHS for `energy_pypsa.csv`, and SciPy's LSODA for `chemical.csv`.

use std::collections::HashMap;

use bilbo_core::Point;
use bilbo_problems::{Benchmark, GpDraw, Resolution, catalogue};

/// `figures` are F and f at the optimum, then the mean and sd of F, then those of f.
fn check(
    name: &str,
    indices: &[u64],
    figures: [f64; 6],
    admissible: usize,
    constraint_sds: &[f64],
    tolerance: f64,
) {
    let problem = Benchmark::named(name, Resolution::Default).unwrap();
    let truth = problem.truth();
    let optimum = truth.optimum().unwrap();
    let axes = problem.description().space().axes();
    let found: Vec<u64> =
        axes.zip(optimum.coordinates()).map(|(axis, c)| axis.nearest_level(c)).collect();
    assert_eq!((&found[..], truth.admissible_pairs()), (indices, admissible), "{name}");
    let (values, means, sds) = (problem.values(optimum).unwrap(), truth.centres(), truth.scales());
    let found = [&[values[0], values[1], means[0], sds[0], means[1]], &sds[1..]].concat();
    let expected = [&figures[..], constraint_sds].concat();
    assert_eq!(found.len(), expected.len());
    for (found, expected) in found.iter().zip(expected) {
        assert!(
            (found - expected).abs() <= tolerance * expected.abs().max(1.0),
            "{name}: {found} ≠ {expected}"
        );
    }
    assert_eq!(truth.regret(optimum).unwrap().sum(), 0.0);
}

#[test]
#[rustfmt::skip]
fn synthetic_grid_truths() {
    check("branin-goldstein", &[51, 25], [1.005513198, 3.022524765, -0.003307793677, 1.004970322, -0.02126165967, 1.00804202], 100, &[], 1e-9);
    check("smd2", &[8, 20, 8, 8, 9], [0.0003602725676, -0.0003602725676, 1.149059691, 5.330258025, -10.52405969, 9.200656453], 625, &[], 1e-9);
    check("smd6", &[8; 5], [0.0, 0.0, -1.5625, 2.446597606, -1.076388889, 0.7774661454], 15_625, &[], 1e-9);
    let sds = [0.9061459386, 4.631923213, 307.0958772, 307.1298585, 307.1298585, 0.9317350915];
    check("smd12", &[6, 15, 6, 6, 7], [-1.884774816, -3.219563817, -53.16449667, 28.79398024, -49.82110046, 32.83661265], 1, &sds, 1e-9);
}

#[test]
#[rustfmt::skip]
fn simulator_grid_truths() {
    check("energy", &[3, 14, 14, 0], [11.53299882, -16.48979956, -1.868701857, 5.292720174, -30.03756256, 34.64249124], 225, &[], 1e-7);
    check("energy-constrained", &[3, 14, 14, 0], [11.53299882, -16.48979956, -3.328331151, 7.633387736, -14.61247967, 7.436080397], 225, &[30.88267989], 1e-7);
    check("chemical", &[4, 7, 7, 5], [1.604071504, 1.662306401, 1.144698785, 0.4022383209, 1.196635682, 0.4144667363], 5, &[20.61476278], 1e-6);
}

fn check_rows(name: &str, table: &str, axes: [&str; 4], columns: &[(&str, f64)]) {
    let problem = Benchmark::named(name, Resolution::Default).unwrap();
    let space = problem.description().space();
    let rows: Vec<HashMap<String, String>> =
        csv::Reader::from_reader(table.as_bytes()).deserialize().map(Result::unwrap).collect();
    assert!(rows.len() >= 44);
    for row in rows {
        let unit: Vec<f64> = space
            .axes()
            .zip(axes)
            .map(|(axis, key)| axis.position(row[key].parse().unwrap()))
            .collect();
        let (x, z) = unit.split_at(space.upper().len());
        for (found, (key, tolerance)) in
            problem.values(&Point::new(x, z)).unwrap().iter().zip(columns)
        {
            assert!(
                (found - row[*key].parse::<f64>().unwrap()).abs() <= *tolerance,
                "{key} = {found} in {row:?}"
            );
        }
    }
}

#[test]
fn simulators_match_other_solvers() {
    let (energy, axes) = (include_str!("data/energy_pypsa.csv"), ["i_x1", "i_x2", "i_z1", "i_z2"]);
    check_rows("energy", energy, axes, &[("F", 1e-6), ("f", 1e-6)]);
    check_rows(
        "energy-constrained",
        energy,
        axes,
        &[("F_constrained", 1e-6), ("f_constrained", 1e-6), ("margin", 1e-6)],
    );
    let axes = ["i_x", "i_z1", "i_z2", "i_z3"];
    check_rows(
        "chemical",
        include_str!("data/chemical.csv"),
        axes,
        &[("F", 1e-6), ("f", 1e-6), ("C", 1e-4)],
    );
}

#[test]
fn regret_adds_up_each_shortfall() {
    let truth = Benchmark::named("linear", Resolution::Default).unwrap().truth();
    assert_eq!(truth.optimum(), Some(&Point::new(&[20.0 / 30.0], &[20.0 / 30.0])));
    // At x = 1 the follower's best is z = 2, so z = 3 costs it 1, and breaks z ≤ 2x by 1.
    let regret = truth.regret(&Point::new(&[5.0 / 30.0], &[0.5])).unwrap();
    let raw: Vec<f64> = regret
        .parts()
        .iter()
        .zip(truth.scales())
        .map(|(r, scale)| (r * scale * 1e6).round() / 1e6)
        .collect();
    assert_eq!(raw, [1.0, 1.0, 0.0, 1.0, 0.0, 0.0]);
    assert!(regret.max() < regret.sum() && regret.parts().contains(&regret.max()));
}

#[test]
fn continuous_truth_is_at_least_as_good_as_a_fine_grid() {
    let truth = |resolution| Benchmark::named("branin-goldstein", resolution).unwrap().truth();
    let (fine, continuous) = (truth(Resolution::Points(1001)), truth(Resolution::Continuous));
    assert!((fine.best_upper().unwrap() - continuous.best_upper().unwrap()).abs() < 1e-3);
    for name in ["branin-goldstein", "smd2", "smd6"] {
        let grid = Benchmark::named(name, Resolution::Points(19)).unwrap().truth();
        let continuous = Benchmark::named(name, Resolution::Continuous).unwrap().truth();
        let least = grid
            .responses()
            .iter()
            .map(|p| continuous.regret(p).unwrap().parts()[1])
            .fold(1.0, f64::min);
        let off = continuous.regret(&Point {
            z: vec![1.0; grid.responses()[0].z.len()],
            ..grid.responses()[0].clone()
        });
        assert!(least < 1e-3 && off.unwrap().parts()[1] > 0.1, "{name}");
    }
}

#[test]
fn every_listed_name_resolves_and_bad_ones_do_not() {
    assert!(
        catalogue().iter().all(|(name, _)| Benchmark::named(name, Resolution::Default).is_ok())
    );
    for name in
        ["smd13-original", "smd5-original-2x2", "smd1-original-999x999", "gp-999-0-0", "smd"]
    {
        assert!(Benchmark::named(name, Resolution::Default).is_err(), "{name}");
    }
    assert!(Benchmark::named("smd2", Resolution::Points(1000)).is_err());
    let value =
        |seed| GpDraw::new(seed).benchmark().unwrap().values(&Point::new(&[0.0], &[1.0])).unwrap();
    assert!(value(1) == value(1) && value(1) != value(2));
}

#[test]
fn the_referee_confirms_each_optimum_of_the_library_and_beats_none() {
    assert_eq!(bilbo_problems::library().len(), 61);
    let mut wrong = Vec::new();
    for statement in bilbo_problems::library() {
        let truth = Benchmark::named(&statement.name, Resolution::Default).unwrap().truth();
        let (best, scale) = (truth.best_upper().unwrap(), truth.scales()[0]);
        let real = truth.real_outcome(&statement.best_x()).unwrap();
        if !real.as_ref().is_some_and(|real| real.loss < 2e-3 && real.value < best + 5e-3 * scale) {
            wrong.push((&statement.name, real));
        }
    }
    assert_eq!(wrong, []);
}

#[test]
fn a_real_outcome_counts_a_jump_and_a_follower_with_no_choice() {
    let real = |name, x: f64| {
        Benchmark::named(name, Resolution::Default).unwrap().truth().real_outcome(&[x]).unwrap()
    };
    assert_eq!(real("jump", 0.6).unwrap().loss, 0.0);
    assert!(real("jump", 0.625).unwrap().loss > 1.0);
    assert_eq!(real("bard_1984_a", 0.08), None);
    assert!((real("bard_1984_a", 0.2).unwrap().value + 4.5).abs() < 1e-4);
}
