//! Refinement without noise, and large data.

mod support;

use bilbo_core::{
    Axis, Bilbo, Description, Function, Point, Problem, Settings, Space, Step, Stop, Strategy, Ties,
};
use rand::{RngExt, SeedableRng};
use support::*;

fn square(constraints: usize) -> Description {
    let space = Space::new(vec![Axis::continuous()], vec![Axis::continuous()]).unwrap();
    Description::new(space, constraints, 0).unwrap()
}

/// The response is sin x, and the constraint holds it to 0.5 at the optimum, x = π/6.
fn bent(x: &[f64], z: &[f64]) -> Vec<f64> {
    vec![x[0].exp() + z[0], -(3.0 * (z[0] - x[0].sin())).cosh(), 0.5_f64.exp() - z[0].exp()]
}

#[test]
fn an_active_constraint_is_reached_to_many_digits_and_a_descent_resumes_exactly() {
    let mut problem = Formula(with_noise_sd(square(1), 0.0), bent);
    let fresh = || Bilbo::new(with_noise_sd(square(1), 0.0), Settings::plus()).unwrap();
    let (mut bilbo, mut told, mut saved) = (fresh(), Vec::<(Point, Vec<_>)>::new(), None);
    let stop = loop {
        let step = bilbo.ask(&[]).unwrap();
        if let Some(snapshot) = saved.filter(|_| told.len() % 7 == 0) {
            let mut resumed = fresh();
            told.iter().for_each(|(point, values)| resumed.tell(point, values).unwrap());
            resumed.restore(&snapshot).unwrap();
            assert_eq!(resumed.ask(&[]).unwrap(), step);
        }
        let Step::Evaluate(query) = step else { break step };
        saved = Some(bilbo.snapshot());
        let functions = bilbo.description().functions_of(query.evaluator).to_vec();
        let values: Vec<_> = functions.into_iter().zip(problem.evaluate(&query).unwrap()).collect();
        bilbo.tell(&query.point, &values).unwrap();
        told.push((query.point, values));
        assert!(told.len() < 600);
    };
    let (answer, x) = (bilbo.recommend().unwrap().unwrap(), std::f64::consts::FRAC_PI_6);
    assert!(
        stop == Step::Stop(Stop::Converged) && (answer.point.x[0] - x).abs() < 1e-7,
        "{answer:?}"
    );
    let outcome = answer.outcome.unwrap();
    assert!((outcome.mean - x.exp() - 0.5).abs() < 1e-6 && outcome.high - outcome.low < 1e-6);
}

#[test]
fn a_lucky_point_beside_the_response_does_not_displace_a_precise_answer() {
    // The leader gains by every error of the follower's, whose response is sin x.
    let conflict = |x: &[f64], z: &[f64]| {
        let error = (3.0 * (z[0] - x[0].sin())).cosh();
        vec![error - (2.0 * (x[0] - 0.4)).cosh(), -error]
    };
    let answer = solve(&with_noise_sd(square(0), 0.0), Settings::plus(), 300, conflict).answer();
    assert!(conflict(&answer[..1], &answer[1..])[0].abs() < 1e-7, "{answer:?}");
}

#[test]
fn thousands_of_noisy_observations_give_a_sharp_answer_and_a_check_of_each() {
    let mut bilbo = Bilbo::new(square(0), Settings::plus()).unwrap();
    let mut rng = rand_chacha::ChaCha8Rng::seed_from_u64(0);
    for _ in 0..2000 {
        let [x, z]: [f64; 2] = rng.random();
        let values = [(9.0 * z).sin() - x * x, (5.0 * (z - x)).cos()];
        let [upper, lower] = values.map(|value| value + rng.random_range(-0.05..0.05));
        bilbo
            .tell(&Point::new(&[x], &[z]), &[(Function::Upper, upper), (Function::Lower, lower)])
            .unwrap();
    }
    let checks = bilbo.beliefs().unwrap().leave_one_out(Function::Lower).unwrap();
    let spread = (checks.iter().map(|check| check.z_score.powi(2)).sum::<f64>() / 2000.0).sqrt();
    assert!(checks.len() == 2000 && (0.8..1.2).contains(&spread), "{spread}");
    assert!((bilbo.recommend().unwrap().unwrap().point.x[0] - 0.1703).abs() < 0.01);
}

#[test]
fn a_constraint_too_rough_to_model_does_not_hide_the_optimum() {
    let ripple = |x: &[f64], z: &[f64]| {
        let squared = 900.0 * ((x[0] - 0.5).powi(2) + (z[0] - 0.5).powi(2));
        [t(x, z), vec![0.1 + squared - (squared + 0.5).floor()]].concat()
    };
    let description = Description::new(square(0).space().clone(), 0, 1).unwrap();
    let both = vec![Function::Lower, Function::LowerConstraint(0)];
    let description =
        description.with_evaluators(vec![(vec![Function::Upper], 1.0), (both, 1.0)]).unwrap();
    let answer = solve(&with_noise_sd(description, 0.0), Settings::plus(), 250, ripple).answer();
    // A local search ends once F moves by under 1e-8, which is this far from a quadratic's peak.
    assert!(answer.iter().all(|own| (own - 0.5).abs() < 1e-4), "{answer:?}");
}

#[test]
fn the_published_rule_keeps_every_one_of_many_observations() {
    let mut bilbo = Bilbo::new(with_noise_sd(square(0), 0.0), both_rules()[1].clone()).unwrap();
    let mut rng = rand_chacha::ChaCha8Rng::seed_from_u64(0);
    let (points, values): (Vec<_>, Vec<f64>) =
        (0..1100).map(|_| (at(rng.random(), rng.random()), rng.random::<f64>())).unzip();
    for (point, value) in points.iter().zip(&values) {
        bilbo.tell(point, &[(Function::Upper, *value), (Function::Lower, point.z[0])]).unwrap();
    }
    let predicted = bilbo.beliefs().unwrap().predict(Function::Upper, &points).unwrap();
    assert!(predicted.iter().zip(values).all(|(own, value)| (own.mean - value).abs() < 1e-2));
}

#[test]
fn converged_waits_until_responses_have_been_tried_across_the_leaders_range() {
    // F is a parabola, but for a better ridge that lies only where the follower responds.
    let ridge =
        |x: f64, z: f64| (1.0 - ((x - 0.2) / 0.15).powi(2) - ((z - x) / 0.03).powi(2)).max(0.0);
    let solved = solve(&with_noise_sd(square(0), 0.0), Settings::plus(), 120, |x, z| {
        vec![ridge(x[0], z[0]).powi(3) - (x[0] - 0.7).powi(2), -(z[0] - x[0]).powi(2)]
    });
    assert!(solved.stop != Stop::Converged || solved.answer()[0] < 0.35, "{:?}", solved.answer());
    let found = |query: &bilbo_core::Query| ridge(query.point.x[0], query.point.z[0]) > 0.0;
    assert!(solved.queries.iter().filter(|query| query.evaluator.0 == 0).any(found));
}

#[test]
fn a_follower_whose_objective_moves_far_more_with_x_is_not_taken_for_indifferent() {
    let tilted = |x: &[f64], z: &[f64]| {
        let mut values = bent(x, z);
        values[1] = 0.1 * values[1] + 3.0 * x[0].sin();
        values
    };
    for ties in [Ties::Best, Ties::Worst] {
        let description = with_noise_sd(square(1), 0.0).with_ties(ties);
        let x = solve(&description, Settings::plus(), 400, tilted).answer()[0];
        assert!((x - std::f64::consts::FRAC_PI_6).abs() < 1e-4, "{ties:?}: {x}");
    }
}
