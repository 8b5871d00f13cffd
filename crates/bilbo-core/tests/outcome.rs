//! The answer of `bilbo-plus`, judged by what the leader gets when the follower really responds.

mod support;

use bilbo_core::Function::{Lower, Upper};
use bilbo_core::{Axis, Description, Recommendation, Settings, Space, Strategy, Warning};
use support::*;

fn smooth(followers: usize, lower_constraints: usize) -> Description {
    let space = Space::new(vec![Axis::continuous()], vec![Axis::continuous(); followers]).unwrap();
    Description::new(space, 0, lower_constraints).unwrap()
}

fn answer(
    description: &Description,
    noise_sd: f64,
    formula: impl Fn(&[f64], &[f64]) -> Vec<f64>,
) -> Recommendation {
    let solved = solve(description, Settings::plus(), 80, noisy(noise_sd, formula));
    solved.bilbo.recommend().unwrap().unwrap()
}

#[track_caller]
fn assert_covers(answer: &Recommendation, real: f64) {
    let outcome = answer.outcome.unwrap();
    let width = outcome.high - outcome.low;
    // Half a width to spare, since one interval in twenty should miss.
    assert!((real - outcome.mean).abs() <= width && width < 0.1, "{real} against {answer:?}");
}

#[test]
fn at_a_jump_it_stands_on_the_safe_side_by_a_margin_that_shrinks_with_the_noise() {
    // The follower takes z = 1 below x = 0.6, and z = 0 above.
    let margin = |noise_sd| {
        let found = answer(&smooth(1, 0), noise_sd, |x, z| vec![x[0] + z[0], (0.6 - x[0]) * z[0]]);
        assert_covers(&found, found.point.x[0] + 1.0);
        0.6 - found.point.x[0]
    };
    let (wide, narrow) = (margin(3e-3), margin(1e-4));
    assert!(0.0 < narrow && narrow < wide && wide < 0.03, "{narrow} and {wide}");
}

#[test]
fn it_stays_where_the_follower_can_respond() {
    // The follower needs z ≥ 2x - 0.4, which nothing meets beyond x = 0.7.
    let formula = |x: &[f64], z: &[f64]| vec![x[0], -z[0], z[0] - 2.0 * x[0] + 0.4];
    let found = answer(&smooth(1, 1), 5e-3, formula);
    assert!((0.68..0.7).contains(&found.point.x[0]), "{found:?}");
    assert!(found.outcome.unwrap().risk < 0.05 && found.warnings.is_empty());
}

#[test]
fn the_response_does_not_lean_the_leaders_way() {
    // The follower's optimum is gentle, and the leader would love a greater z.
    let formula = |x: &[f64], z: &[f64]| {
        vec![3.0 * z[0] - 8.0 * (x[0] - 0.4).powi(2), -(z[0] - 0.5).powi(2) + 0.3 * x[0]]
    };
    let found = answer(&smooth(1, 0), 3e-3, formula);
    assert!((found.point.z[0] - 0.5).abs() < 0.01, "{found:?}");
    assert_covers(&found, formula(&found.point.x, &[0.5])[0]);
}

#[test]
fn a_true_tie_goes_to_the_leader_and_widens_the_interval() {
    // The follower does not care about its second variable.
    let formula = |x: &[f64], z: &[f64]| vec![t(x, z)[0] + z[1], t(x, z)[1]];
    for noise_sd in [0.0, 1e-3] {
        let found = answer(&smooth(2, 0), noise_sd, formula);
        let outcome = found.outcome.unwrap();
        assert!((found.point.x[0] - 0.5).abs() < 0.05 && found.point.z[1] > 0.99, "{found:?}");
        assert!(outcome.mean > 0.85 && outcome.low < 0.0, "{found:?}");
        assert_eq!(found.warnings, [Warning::Ties]);
    }
}

#[test]
fn a_worst_case_over_twenty_orders_of_magnitude_has_one_model() {
    // The cost explodes once x z passes 0.6. Its worst case is least at x = 0.5, where it is 2.
    let cost = |x: f64, z: f64| {
        1.0 + z + 4.0 * (x - 0.5).powi(2) + (120.0 * (x * z - 0.6).max(0.0)).exp_m1()
    };
    let description = smooth(1, 0).with_evaluators(vec![(vec![Upper, Lower], 1.0)]).unwrap();
    let description = description.with_same_output(Lower, Upper, true, 0.0).unwrap();
    let mut solved =
        solve(&description, Settings::plus(), 80, |x, z| vec![-cost(x[0], z[0]), cost(x[0], z[0])]);
    let found = solved.bilbo.recommend().unwrap().unwrap();
    let real = cost(found.point.x[0], 1.0);
    assert!(real < 2.05 && (found.outcome.unwrap().mean + real).abs() < 0.1, "{found:?}");
    let beliefs = solved.bilbo.beliefs().unwrap();
    let [upper, lower] = [Upper, Lower].map(|f| beliefs.predict(f, &[at(0.2, 0.3)]).unwrap()[0]);
    assert_eq!((upper.mean, upper.sd), (-lower.mean, lower.sd));
    // Each value is held once.
    let mut told = Vec::from_iter(solved.queries.iter().map(|q| cost(q.point.x[0], q.point.z[0])));
    for held in beliefs.leave_one_out(Lower).unwrap() {
        told.swap_remove(told.iter().position(|value| *value == held.observed).unwrap());
    }
    assert!(told.is_empty());
}

#[test]
fn an_output_can_only_repeat_an_earlier_one() {
    assert!(smooth(1, 0).with_same_output(Upper, Lower, false, 0.0).is_err());
    assert!(smooth(1, 0).with_same_output(Lower, Upper, false, f64::NAN).is_err());
}

/// A continuous x, and no noise.
fn exact(followers: Vec<Axis>, constraints: [usize; 2]) -> Description {
    let space = Space::new(vec![Axis::continuous()], followers).unwrap();
    with_noise_sd(Description::new(space, constraints[0], constraints[1]).unwrap(), 0.0)
}

#[track_caller]
fn assert_certain(answer: &Recommendation, real: f64) {
    let outcome = answer.outcome.unwrap();
    let near = [outcome.low, outcome.high].iter().all(|end| (end - real).abs() < 2e-3);
    assert!(near && outcome.risk == 0.0, "{answer:?}");
}

#[test]
fn a_limit_that_is_met_exactly_is_no_risk() {
    // The follower takes as many units as it may: two of four.
    let description = exact(vec![Axis::continuous(), Axis::grid(5).unwrap()], [0, 1]);
    let formula = |x: &[f64], z: &[f64]| vec![t(x, z)[0] + z[1], t(x, z)[1] + z[1], 0.5 - z[1]];
    assert_certain(&answer(&description, 0.0, formula), 0.42);

    let no_violation = |x: &[f64], z: &[f64]| [t(x, z), vec![0.0]].concat();
    assert_certain(&answer(&exact(vec![Axis::continuous()], [1, 0]), 0.0, no_violation), -0.08);
}

#[test]
fn a_lax_follower_goes_as_far_as_epsilon_among_many_choices() {
    // z = 0.8 is exactly ε below the best, and 800 other choices are within it.
    let description = exact(vec![Axis::grid(1001).unwrap()], [0, 0]).with_epsilon(0.25).unwrap();
    let formula = |x: &[f64], z: &[f64]| vec![z[0] - (x[0] - 0.5).powi(2), -(z[0] - 0.3).powi(2)];
    let found = answer(&description, 0.0, formula);
    assert_eq!(found.point.z, [0.8]);
    assert_certain(&found, 0.8);
}

#[test]
fn a_tie_along_a_discrete_variable_counts_from_end_to_end() {
    let description = exact(vec![Axis::continuous(), Axis::grid(21).unwrap()], [0, 0]);
    let found = answer(&description, 0.0, |x, z| vec![t(x, z)[0] + z[1], t(x, z)[1]]);
    let outcome = found.outcome.unwrap();
    assert!((outcome.low + 0.08).abs() < 0.01 && (outcome.mean - 0.92).abs() < 0.01, "{found:?}");
}
