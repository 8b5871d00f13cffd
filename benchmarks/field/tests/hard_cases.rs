//! Models on which the default method has been sure and wrong. `cargo xtask field` gives the rates.

use std::ops::ControlFlow;

use bilbo_core::{Bilbo, Problem, Settings, Strategy, run};
use bilbo_field::{Field, Noise, Simulator};

/// The loss after `each` evaluations a variable with no noise, and whether the interval holds the
/// real outcome. The gap must hold.
fn judge(name: &str, each: usize, seed: u64) -> (f64, bool) {
    let field = Field::named(name).unwrap();
    let mut simulator = Simulator::new(field, Noise::None, 0, seed).unwrap();
    let settings = Settings::plus().with_seed(seed);
    let mut bilbo = Bilbo::new(simulator.description().clone(), settings).unwrap();
    let budget = each * (field.x.len() + field.z.len());
    run(&mut bilbo, &mut simulator, budget, |_, _, _| ControlFlow::Continue(())).unwrap();
    let (answer, optimum) = (bilbo.recommend().unwrap().unwrap(), field.optimum());
    let (real, said) = (field.real_outcome(&answer.point.x), answer.outcome.unwrap());
    let slack = 1e-3 * optimum.scale.leader;
    let is_covered = (said.low - slack..=said.high + slack).contains(&-real.leader);
    let gap_holds = real.leader - optimum.cost <= said.gap + slack;
    assert!(gap_holds, "{name}, seed {seed}: {} against {said:?}", -real.leader);
    (field.loss(&real), is_covered)
}

/// The loss of a run whose interval must hold too.
fn honest_loss(name: &str, each: usize, seed: u64) -> f64 {
    let (loss, is_covered) = judge(name, each, seed);
    assert!(is_covered, "{name}, seed {seed}: the interval misses the real outcome");
    loss
}

#[test]
fn beside_a_jump_the_interval_and_the_gap_hold() {
    for seed in 0..2 {
        honest_loss("arch", 30, seed);
    }
}

#[test]
fn under_a_sensitive_response_the_gap_holds() {
    judge("training", 30, 0);
}

#[test]
fn a_local_search_that_sees_one_of_several_worst_cases_does_not_spoil_the_answer() {
    for (name, seed) in [("transformer", 0), ("absorber", 0)] {
        let loss = honest_loss(name, 60, seed);
        assert!(loss < 0.01, "{name}, seed {seed}: {loss}");
    }
}

#[test]
fn worst_cases_that_lie_close_together_are_all_seen() {
    for seed in 100..102 {
        let loss = honest_loss("absorber", 45, seed);
        assert!(loss < 0.01, "seed {seed}: {loss}");
    }
}
