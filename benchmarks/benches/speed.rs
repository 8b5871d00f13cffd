//! The Gaussian process's operations, and whole steps of the optimiser.

use std::ops::ControlFlow;

use bilbo_bench::Method;
use bilbo_core::{Bilbo, Problem, Strategy, run};
use bilbo_gp::{Data, Family, Fit, Gp, Stationary};
use bilbo_problems::{Benchmark, Outputs, Resolution};
use criterion::{BatchSize, Criterion};
use ndarray::{Array2, Axis};
use rand::{RngExt, SeedableRng};

fn gp(criterion: &mut Criterion) {
    let mut rng = rand_chacha::ChaCha8Rng::seed_from_u64(0);
    let mut points = |count| Array2::from_shape_fn((count, 5), |_| rng.random::<f64>());
    let prior = Gp::new(Stationary::per_axis(Family::Matern52, 1.0, &[0.4; 5]).unwrap())
        .with_noise_sd(0.01)
        .unwrap();
    for n in [150, 1000] {
        let (inputs, at) = (points(n), points(10_000));
        let data =
            Data::new(inputs.view(), &inputs.map_axis(Axis(1), |p| (3.0 * p.sum()).sin()).to_vec())
                .unwrap();
        let posterior = prior.condition(&data).unwrap();
        let mut stored = posterior.predict(at.view()).unwrap();
        let mut group = criterion.benchmark_group(format!("gp, n = {n}"));
        group.bench_function("condition", |b| b.iter(|| prior.condition(&data)));
        group.bench_function("likelihood and gradient", |b| b.iter(|| prior.likelihood(&data)));
        group.bench_function("fit", |b| b.iter(|| Fit::new().run(&prior, &data)));
        group.bench_function("observe", |b| {
            b.iter_batched_ref(
                || posterior.clone(),
                |p| p.observe(&[0.5; 5], 0.0),
                BatchSize::LargeInput,
            )
        });
        group.bench_function("predict 10,000", |b| b.iter(|| posterior.predict(at.view())));
        group.bench_function("update 10,000", |b| {
            b.iter(|| posterior.update(n - 1, at.view(), &mut stored.mean, &mut stored.variance))
        });
    }
}

fn steps(criterion: &mut Criterion) {
    for (name, queries) in [("branin-goldstein", 75), ("smd2", 150)] {
        let truth = Benchmark::named(name, Resolution::Default).unwrap().truth();
        for method in [Method::Bilbo, Method::BilboPlus] {
            let mut problem = truth.noisy(0, Outputs::Standardised).unwrap();
            let mut bilbo = Bilbo::new(
                problem.description().clone(),
                method.settings(truth.benchmark().paper_setup()),
            )
            .unwrap();
            run(&mut bilbo, &mut problem, queries, |_, _, _| ControlFlow::Continue(())).unwrap();
            let label = format!("{} on {name}, step {}", method.name(), queries + 1);
            criterion.bench_function(&label, |b| {
                b.iter_batched_ref(|| bilbo.clone(), |bilbo| bilbo.ask(&[]), BatchSize::LargeInput)
            });
        }
    }
}

fn main() {
    let mut criterion = Criterion::default().sample_size(10).configure_from_args();
    gp(&mut criterion);
    steps(&mut criterion);
    criterion.final_summary();
}
