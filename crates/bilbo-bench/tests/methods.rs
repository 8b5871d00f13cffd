//! Every method, end to end.

use bilbo_bench::{Method, Trial};
use bilbo_core::Error::Unsupported;
use bilbo_problems::{Benchmark, Error, Resolution, Truth};

fn truth(name: &str, resolution: Resolution) -> Truth {
    Benchmark::named(name, resolution).unwrap().truth()
}

#[test]
fn every_method_counts_every_call_and_makes_headway() {
    let truth = truth("min-max", Resolution::Points(7));
    for &method in Method::ALL {
        let mut calls = 0;
        let result = Trial::new(method, 205).run(&truth, |_| calls += 1).unwrap();
        assert_eq!((calls, result.queries, result.trace.len()), (205, 205, 21));
        assert!(result.regret().unwrap() < 0.5, "{method:?}: {:?}", result.regret());
    }
}

#[test]
fn the_trace_does_not_disturb_a_run() {
    let truth = truth("jump", Resolution::Default);
    for &method in Method::ALL {
        let answer = |every| {
            let mut trial = Trial::new(method, 45);
            trial.every = every;
            trial.run(&truth, |_| {}).unwrap().point.unwrap()
        };
        assert_eq!(answer(1), answer(100));
    }
}

#[test]
fn trusted_rand_handles_constraints_and_nested_refuses_them() {
    let truth = truth("linear", Resolution::Default);
    assert!(
        Trial::new(Method::TrustedRand, 240).run(&truth, |_| {}).unwrap().regret().unwrap() < 0.3
    );
    let refusal = Trial::new(Method::Nested, 10).run(&truth, |_| {}).unwrap_err();
    assert!(matches!(refusal, Error::Core(Unsupported(reason)) if reason.contains("constraints")));
}

#[test]
fn poles_at_both_ends_of_an_axis_do_not_lead_bilbo_plus_astray() {
    let truth = truth("smd1-original-2x2", Resolution::Default);
    let mut trial = Trial::new(Method::BilboPlus, 160);
    (trial.seed, trial.every) = (100, 40);
    let trace = trial.run(&truth, |_| {}).unwrap().trace;
    assert!(trace[1..].iter().all(|sample| sample.regret.unwrap() < 0.05), "{trace:?}");
}
