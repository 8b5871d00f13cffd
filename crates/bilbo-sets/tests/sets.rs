//! The definitions, on rows small enough to check by eye.

use bilbo_sets::{Beta, Bounds, Error, LowerLevel, Threshold, feasible};

#[test]
fn schedules_follow_their_formulas() {
    let theory = Beta::theoretical(2, 1e4_f64.ln(), 0.1).unwrap();
    let beta = 2.0 * (2.0 * 1e4 * 49.0 * std::f64::consts::PI.powi(2) / 0.6).ln();
    assert!((theory.width(7) - beta.sqrt()).abs() < 1e-12);
    assert!((theory.scaled(0.25).unwrap().width(7) - beta.sqrt() / 2.0).abs() < 1e-12);
    assert_eq!(Beta::constant(2.0).unwrap().width(99), 2.0);
    assert!(Beta::theoretical(2, 1.0, 1.0).is_err() && Beta::constant(f64::NAN).is_err());
}

#[test]
fn every_set_stays_inside_s_lo() {
    let objective = Bounds::new(&[9.0, 1.0, 1.0, 0.0], &[0.125; 4], 2.0).unwrap();
    let constraint = Bounds::new(&[-1.0, -0.25, 1.0, 1.0], &[0.125; 4], 2.0).unwrap();
    let row = LowerLevel::new(objective, &[constraint], Threshold::Published).unwrap();
    assert_eq!(row.s_lo(), [1, 2, 3]);
    assert_eq!(
        (row.p_bar(), row.p_plus(), row.p_epsilon(0.5)),
        (vec![1], vec![1, 2], vec![1, 2, 3])
    );
}

#[test]
fn an_active_constraint_needs_eta_to_be_certified() {
    let objective = Bounds::new(&[0.0, 1.0], &[0.01; 2], 2.0).unwrap();
    let constraint = Bounds::new(&[0.0; 2], &[0.01; 2], 2.0).unwrap();
    let trusted = |eta| {
        LowerLevel::new(objective, &[constraint], Threshold::Certified { eta }).unwrap().p_plus()
    };
    assert_eq!((trusted(0.0), trusted(0.03)), (vec![0, 1], vec![1]));
}

#[test]
fn bad_beliefs_are_refused() {
    assert_eq!(Bounds::new(&[0.0, f64::NAN], &[1.0; 2], 2.0).unwrap_err(), Error::Belief(1));
    assert_eq!(Bounds::new(&[0.0], &[-1.0], 2.0).unwrap_err(), Error::Belief(0));
    assert!(feasible(2, &[Bounds::new(&[0.0], &[1.0], 2.0).unwrap()]).is_err());
}
