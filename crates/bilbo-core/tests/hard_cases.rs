//! Inputs that break other Bayesian optimisers' models.

mod support;

use bilbo_core::Function::{Lower, Upper};
use bilbo_core::{
    Axis, Bilbo, Description, Error, Fitting, Function, Point, Search, Settings, Space, Step, Stop,
    Strategy,
};
use support::*;

fn assert_sound(bilbo: &mut Bilbo) {
    for function in [Upper, Lower] {
        let estimates =
            bilbo.beliefs().unwrap().predict(function, &[at(0.5, 0.5), at(0.0, 1.0)]).unwrap();
        assert!(
            estimates.iter().all(|e| e.mean.is_finite() && e.sd >= 0.0 && e.sd.is_finite()),
            "{estimates:?}"
        );
    }
    assert!(matches!(bilbo.ask(&[]), Ok(Step::Evaluate(_))));
}

#[test]
fn one_point_fifty_times_then_another_beside_it() {
    for mut settings in both_rules() {
        settings.initial_points = Some(1);
        let mut bilbo = Bilbo::new(with_noise_sd(tenths(0, 0), 0.0), settings).unwrap();
        (0..50).for_each(|_| bilbo.tell(&at(0.5, 0.5), &[(Upper, -0.08), (Lower, 0.0)]).unwrap());
        bilbo.tell(&at(0.5 + 1e-12, 0.5), &[(Upper, -0.0801), (Lower, 0.0)]).unwrap();
        assert_sound(&mut bilbo);
    }
}

#[test]
fn absurd_hyperparameters_and_wild_fits_lose_nothing() {
    let mut settings = Settings::plus();
    settings.gp.length_scale = 1e14;
    assert!(matches!(Bilbo::new(tenths(0, 0), settings), Err(Error::Invalid(_))));
    for mut settings in both_rules() {
        (settings.gp.fitting, settings.gp.length_scale) = (Fitting::Likelihood, 1e3);
        let mut bilbo = Bilbo::new(with_noise_sd(tenths(0, 0), 1e-63), settings).unwrap();
        for (i, value) in [1e300, -1e300, 0.0, 1e-300, 3.0, 1e300].into_iter().enumerate() {
            bilbo.tell(&at(i as f64 / 10.0, 0.1), &[(Upper, value), (Lower, i as f64)]).unwrap();
        }
        assert_sound(&mut bilbo);
        assert_eq!(bilbo.beliefs().unwrap().leave_one_out(Upper).unwrap().len(), 6);
    }
}

#[test]
fn constant_functions_and_single_observations() {
    for settings in both_rules() {
        assert_eq!(
            solve(&tenths(0, 0), settings.clone(), 150, |x, z| vec![t(x, z)[0], 7.0]).answer(),
            [0.3, 0.7]
        );
        let answer =
            solve(&tenths(0, 0), settings.clone(), 80, |x, z| vec![7.0, t(x, z)[1]]).answer();
        assert_eq!(answer[0], answer[1]);

        let mut bilbo = Bilbo::new(tenths(0, 0), settings).unwrap();
        for told in [at(0.5, 0.5), at(0.6, 0.5), at(0.5, 0.4)] {
            bilbo.tell(&told, &[(Upper, 1.0), (Lower, 0.0)]).unwrap();
            let beliefs = bilbo.beliefs().unwrap();
            assert!(
                [Upper, Lower]
                    .iter()
                    .all(|f| beliefs.predict(*f, &[at(0.0, 1.0)]).unwrap()[0].sd > 0.5)
            );
            assert!(bilbo.recommend().unwrap().is_some());
        }
    }
}

#[test]
fn units_do_not_change_the_queries() {
    let big = 2_f64.powi(40);
    for (settings, declared) in
        both_rules().into_iter().flat_map(|s| [(s.clone(), true), (s, false)])
    {
        let solved = |factor: f64| {
            let mut formula = noisy(0.001, t);
            let known = tenths(0, 0)
                .with_noise_sd(Upper, 0.001 * factor)
                .unwrap()
                .with_noise_sd(Lower, 0.001 / factor)
                .unwrap();
            solve(&if declared { known } else { tenths(0, 0) }, settings.clone(), 50, |x, z| {
                let values = formula(x, z);
                vec![values[0] * factor, values[1] / factor]
            })
        };
        let (plain, scaled) = (solved(1.0), solved(big));
        assert_eq!(plain.queries, scaled.queries);
        let mean = |solved: &Solved| solved.bilbo.recommend().unwrap().unwrap().estimates[0].1.mean;
        assert_eq!(mean(&plain) * big, mean(&scaled));
    }
}

#[test]
fn a_constraint_that_never_holds_is_infeasible_but_not_at_once() {
    for (settings, search) in both_rules()
        .into_iter()
        .flat_map(|s| [(s.clone(), Search::Exhaustive), (s, Search::Adaptive)])
    {
        for description in [tenths(1, 0), tenths(0, 1)] {
            let solved = solve(&description, settings.clone().with_search(search), 150, |x, z| {
                [t(x, z), vec![-1.0]].concat()
            });
            assert_eq!((solved.stop, solved.bilbo.recommend().unwrap()), (Stop::Infeasible, None));
            assert!(solved.count(description.functions()[2]) >= 20);
        }
    }
}

#[test]
fn a_constraint_that_only_the_response_breaks_is_infeasible_once_f_is_well_measured() {
    let formula = |_: &[f64], z: &[f64]| vec![z[0], -(z[0] - 0.8).powi(2), 0.3 - z[0]];
    let solved = solve(&tenths(1, 0), Settings::plus(), 150, formula);
    assert_eq!(solved.stop, Stop::Infeasible);
    assert!(solved.count(Function::Lower) >= 20, "{}", solved.count(Function::Lower));
}

#[test]
fn penalty_values_do_not_hide_the_answer() {
    for (settings, penalty) in both_rules().into_iter().flat_map(|s| [(s.clone(), -1e3), (s, -1e6)])
    {
        for seed in 0..3 {
            let formula = |x: &[f64], z: &[f64]| {
                if x[0] - z[0] > 0.55 || x[0] > 0.95 { vec![penalty; 2] } else { t(x, z) }
            };
            assert_eq!(
                solve(&tenths(0, 0), settings.clone().with_seed(seed), 120, formula).answer(),
                [0.5, 0.5]
            );
        }
    }
}

#[test]
fn three_thousand_observations() {
    let (mut bilbo, mut formula) =
        (Bilbo::new(tenths(0, 0), Settings::plus()).unwrap(), noisy(0.01, t));
    for i in 0..3000 {
        let point = at(f64::from(i % 50) / 49.0, f64::from(i / 50) / 59.0);
        let values = formula(&point.x, &point.z);
        bilbo.tell(&point, &[(Upper, values[0]), (Lower, values[1])]).unwrap();
    }
    assert!(matches!(bilbo.ask(&[]), Ok(Step::Evaluate(_))));
    assert_eq!(bilbo.recommend().unwrap().unwrap().point, at(0.5, 0.5));
}

#[test]
fn eight_variables_of_a_hundred_levels() {
    let axes = || vec![Axis::grid(100).unwrap(); 4];
    let description = Description::new(Space::new(axes(), axes()).unwrap(), 0, 0).unwrap();
    assert!(matches!(
        Bilbo::new(description.clone(), Settings::plus().with_search(Search::Exhaustive)),
        Err(Error::Limit { .. })
    ));
    let formula = |x: &[f64], z: &[f64]| {
        (0..2).map(|f| (0..4).map(|i| t(&x[i..], &z[i..])[f]).sum()).collect()
    };
    let answer = solve(&description, Settings::plus(), 150, formula).answer();
    assert!(
        answer
            .iter()
            .all(|c| (c - 0.5).abs() < 0.06 && (c * 99.0 - (c * 99.0).round()).abs() < 1e-9),
        "{answer:?}"
    );
}

#[test]
fn a_bad_observation_is_refused_whole() {
    let mut bilbo = Bilbo::new(tenths(0, 0), Settings::plus()).unwrap();
    let good = (Upper, 1.0);
    for bad in [(Lower, f64::NAN), (Function::LowerConstraint(0), 1.0), good] {
        assert!(bilbo.tell(&at(0.5, 0.5), &[good, bad]).is_err());
    }
    assert!(bilbo.tell(&Point::new(&[0.5, 0.5], &[]), &[good]).is_err());
    assert!(bilbo.beliefs().unwrap().leave_one_out(Upper).unwrap().is_empty());
}
