//! What the rules promise on small problems with known answers.

mod support;

use std::collections::HashSet;

use bilbo_core::Function::{Lower, LowerConstraint, Upper, UpperConstraint};
use bilbo_core::{
    Axis, Beta, Bilbo, Description, Fitting, Problem, Published, Query, Search, Settings, Space,
    Step, Stop, Strategy, Threshold, TrustedSet,
};
use support::*;

fn distinct(queries: &[Query]) -> usize {
    queries.iter().map(|query| format!("{query:?}")).collect::<HashSet<_>>().len()
}

#[test]
fn decoupled_grouped_and_coupled_evaluators_find_a_constrained_answer() {
    // The follower may not go above 0.4, and the leader needs x ≥ 0.6.
    let formula = |x: &[f64], z: &[f64]| [t(x, z), vec![x[0] - 0.55, 0.45 - z[0]]].concat();
    let (upper, lower) = (vec![Upper, UpperConstraint(0)], vec![Lower, LowerConstraint(0)]);
    let groupings = [vec![([&upper[..], &lower].concat(), 1.0)], vec![(upper, 1.0), (lower, 1.0)]];
    let descriptions = groupings.map(|groups| tenths(1, 1).with_evaluators(groups).unwrap());
    for description in descriptions.iter().chain([&tenths(1, 1)]) {
        for (settings, search) in both_rules()
            .into_iter()
            .flat_map(|s| [(s.clone(), Search::Exhaustive), (s, Search::Adaptive)])
        {
            assert_eq!(
                solve(description, settings.with_search(search), 100, noisy(1e-4, formula))
                    .answer(),
                [0.6, 0.4]
            );
        }
    }
}

#[test]
fn an_empty_p_bar_is_no_verdict() {
    // Every z ties, and only one of them suits the leader's constraint.
    let mut options = Published::default();
    options.set = TrustedSet::PBar;
    let formula = |x: &[f64], z: &[f64]| vec![t(x, z)[0], 0.0, 0.05 - (z[0] - 0.4).abs()];
    assert_ne!(
        solve(&tenths(1, 0), Settings::published(options), 120, noisy(1e-4, formula)).stop,
        Stop::Infeasible
    );
}

#[test]
fn without_noise_nothing_is_repeated_and_the_run_ends() {
    for settings in both_rules() {
        let solved = solve(&with_noise_sd(tenths(0, 0), 0.0), settings.clone(), 300, t);
        assert_eq!(
            (solved.stop, solved.answer(), distinct(&solved.queries)),
            (Stop::Converged, vec![0.5, 0.5], solved.queries.len())
        );
        // When that is not declared, a few repeats reveal it.
        let solved = solve(&tenths(0, 0), settings, 300, t);
        assert_eq!((solved.stop, solved.answer()), (Stop::Converged, vec![0.5, 0.5]));
        assert!(solved.queries.len() - distinct(&solved.queries) <= 8);
    }
}

#[test]
fn a_lax_follower_leaves_the_leader_more() {
    // Within 0.05 of its best, z may be 0.2 from x.
    let description = with_noise_sd(tenths(0, 0), 0.0).with_epsilon(0.05).unwrap();
    for settings in both_rules() {
        assert_eq!(solve(&description, settings, 200, t).answer(), [0.4, 0.6]);
    }
}

#[test]
fn a_dear_evaluator_is_used_less_but_not_starved() {
    let upper_queries = |cost| {
        let description =
            tenths(0, 0).with_evaluators(vec![(vec![Upper], cost), (vec![Lower], 1.0)]).unwrap();
        let solved = solve(&description, Settings::plus(), 80, noisy(0.002, t));
        assert_eq!(solved.answer(), [0.5, 0.5]);
        solved.count(Upper)
    };
    let (even, dear) = (upper_queries(1.0), upper_queries(1e6));
    assert!(dear < even && dear > 6, "{dear} against {even}");
}

#[test]
fn a_tolerance_stops_the_run() {
    let mut settings = Settings::plus();
    settings.tolerance = Some(0.1);
    let solved = solve(&tenths(0, 0), settings, 200, noisy(0.001, t));
    assert_eq!((solved.stop, solved.answer()), (Stop::Converged, vec![0.5, 0.5]));
    assert!(solved.bilbo.recommend().unwrap().unwrap().regret_bound.unwrap() < 0.1);
}

#[test]
fn continuous_and_mixed_spaces() {
    let smooth = || vec![Axis::continuous(); 2];
    let description = Description::new(Space::new(smooth(), smooth()).unwrap(), 0, 0).unwrap();
    let formula =
        |x: &[f64], z: &[f64]| (0..2).map(|f| t(x, z)[f] + t(&x[1..], &z[1..])[f]).collect();
    let answer = solve(&description, Settings::plus(), 90, formula).answer();
    assert!(answer.iter().all(|c| (c - 0.5).abs() < 0.02), "{answer:?}");

    // The leader's middle label is its best; the follower takes the last label whatever happens.
    let mixed = |axis: Axis| vec![axis, Axis::labels(3).unwrap()];
    let space =
        Space::new(mixed(Axis::continuous()), mixed(Axis::ordered(&[0.0, 0.1, 0.5, 1.0]).unwrap()))
            .unwrap();
    let formula = |x: &[f64], z: &[f64]| {
        vec![
            -(x[0] - 0.6).powi(2) - (x[1] - 0.5).abs() - (z[0] - 0.5).powi(2) - z[1],
            t(x, z)[1] + 0.3 * (z[1] - 0.3).abs(),
        ]
    };
    let answer =
        solve(&Description::new(space, 0, 0).unwrap(), Settings::plus(), 120, formula).answer();
    assert!((answer[0] - 0.6).abs() < 0.03 && answer[1..] == [0.5, 0.5, 1.0], "{answer:?}");
}

/// Four independent points. z = 1 only looks feasible at x = 0, and F there is too low to be queried.
fn counterexample(settings: Settings) -> Vec<f64> {
    let label = || vec![Axis::labels(2).unwrap()];
    let mut description =
        with_noise_sd(Description::new(Space::new(label(), label()).unwrap(), 0, 1).unwrap(), 0.01);
    for (function, scale) in [(Upper, 10.0), (Lower, 1.0), (LowerConstraint(0), 1.0)] {
        description = description.with_scale(function, scale).unwrap();
    }
    let table = [[10.0, 0.0, 1.0], [-10.0, 1.0, -1.0], [0.0, 1.0, 1.0], [-10.0, 0.0, 1.0]];
    let mut problem = Formula(
        description.clone(),
        noisy(0.01, |x, z| table[(2.0 * x[0] + z[0]) as usize].to_vec()),
    );
    let mut bilbo = Bilbo::new(description, settings).unwrap();
    for (index, row) in table.iter().enumerate() {
        let known = [(Upper, row[0]), (Lower, row[1]), (LowerConstraint(0), row[2])];
        bilbo
            .tell(
                &at((index / 2) as f64, (index % 2) as f64),
                &known[..if index == 1 { 2 } else { 3 }],
            )
            .unwrap();
    }
    bilbo_core::run(&mut bilbo, &mut problem, 200, |_, _, _| std::ops::ControlFlow::Continue(()))
        .unwrap();
    bilbo.recommend().unwrap().unwrap().point.coordinates()
}

#[test]
fn the_published_threshold_loses_the_optimum_and_the_certified_one_keeps_it() {
    let with = |threshold| {
        let mut options = Published::default();
        (options.beta, options.threshold) =
            (Some(Beta::theoretical(3, 4_f64.ln(), 0.1).unwrap()), threshold);
        let mut settings = Settings::published(options);
        (settings.gp.fitting, settings.gp.length_scale) = (Fitting::Fixed, 0.01);
        counterexample(settings)
    };
    assert_eq!(with(Threshold::Published), [1.0, 0.0]);
    assert_eq!(with(Threshold::Certified { eta: 0.0 }), [0.0, 0.0]);
    assert_eq!(counterexample(Settings::plus()), [0.0, 0.0]);
}

#[test]
fn an_optimum_at_the_edge_of_a_failing_region_does_not_draw_endless_failures() {
    let smooth = || vec![Axis::continuous(); 2];
    let description = Description::new(Space::new(smooth(), smooth()).unwrap(), 0, 0).unwrap();
    let formula = |x: &[f64], z: &[f64]| match x[0] > 0.9 {
        true => vec![f64::NAN; 2],
        false => vec![x[0] + t(&x[1..], z)[0], t(x, z)[1] + t(&x[1..], &z[1..])[1]],
    };
    for seed in 0..3 {
        let solved =
            solve(&description, Settings::plus().with_seed(seed), 120, noisy(0.002, formula));
        let failed = solved.queries.iter().filter(|query| query.point.x[0] > 0.9).count();
        let answer = solved.answer()[0];
        assert!(failed < 55 && (0.8..=0.9).contains(&answer), "{failed} failed, {answer}");
    }
}

#[test]
fn pending_queries_are_not_asked_again() {
    let mut bilbo = solve(&tenths(0, 0), Settings::plus(), 14, noisy(0.01, t)).bilbo;
    let mut pending = Vec::new();
    while let (..8, Step::Evaluate(query)) = (pending.len(), bilbo.ask(&pending).unwrap()) {
        pending.push(query);
    }
    assert_eq!(distinct(&pending), 8);
}

#[test]
fn neither_threads_nor_resuming_nor_recommending_change_the_queries() {
    let formula = || {
        noisy(0.01, |x, z| {
            if x[0] > 0.85 { vec![f64::NAN; 3] } else { [t(x, z), vec![0.8 - z[0]]].concat() }
        })
    };
    for (settings, search) in both_rules()
        .into_iter()
        .flat_map(|s| [(s.clone(), Search::Exhaustive), (s, Search::Adaptive)])
    {
        let space =
            Space::new(vec![Axis::grid(30).unwrap()], vec![Axis::grid(100).unwrap()]).unwrap();
        let (description, settings) =
            (Description::new(space, 0, 1).unwrap(), settings.with_search(search));
        let pool = rayon::ThreadPoolBuilder::new().num_threads(3).build().unwrap();
        let straight = pool.install(|| solve(&description, settings.clone(), 70, formula()));

        let pool = rayon::ThreadPoolBuilder::new().num_threads(1).build().unwrap();
        let (mut problem, mut told) =
            (Formula(description.clone(), formula()), Vec::<(&Query, f64)>::new());
        let mut saved: Option<String> = None;
        for expected in &straight.queries {
            let mut bilbo = Bilbo::new(description.clone(), settings.clone()).unwrap();
            for (query, value) in &told {
                match value.is_finite() {
                    true => bilbo
                        .tell(
                            &query.point,
                            &[(description.functions_of(query.evaluator)[0], *value)],
                        )
                        .unwrap(),
                    false => bilbo.tell_failure(query).unwrap(),
                }
            }
            saved
                .iter()
                .for_each(|json| bilbo.restore(&serde_json::from_str(json).unwrap()).unwrap());
            if told.len().is_multiple_of(9) {
                bilbo.recommend().unwrap();
            }
            assert_eq!(pool.install(|| bilbo.ask(&[])).unwrap(), Step::Evaluate(expected.clone()));
            saved = Some(serde_json::to_string(&bilbo.snapshot()).unwrap());
            told.push((expected, problem.evaluate(expected).unwrap()[0]));
        }
    }
}

#[test]
fn an_evaluator_that_always_fails_gives_no_verdict_on_the_problem() {
    let axis = || vec![Axis::grid(3).unwrap()];
    let description = Description::new(Space::new(axis(), axis()).unwrap(), 1, 0).unwrap();
    let solved = solve(&description, Settings::plus(), 200, |_, _| vec![0.0, 0.0, f64::NAN]);
    assert_eq!(solved.stop, Stop::Failing);
}
