//! Identities that any correct posterior satisfies, fitting, and hostile numbers.

use bilbo_gp::{
    Data, Error, Expansion, Family, Fit, Gp, Hyperprior, Kernel, MAX_OBSERVATIONS, Stationary,
    Trended, Warped,
};
use ndarray::{Array2, Axis, array, s};
use proptest::prelude::{ProptestConfig, prop_assert, proptest};
use proptest::test_runner::RngSeed;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

const FAMILIES: [Family; 4] =
    [Family::Matern12, Family::Matern32, Family::Matern52, Family::SquaredExponential];

fn points(count: usize, seed: u64) -> Array2<f64> {
    let mut rng = ChaCha8Rng::seed_from_u64(seed);
    let mut coordinate =
        |(_, axis)| if axis == 2 { f64::from(rng.random_range(0..3)) } else { rng.random() };
    Array2::from_shape_fn((count, 3), &mut coordinate)
}

fn data(count: usize, seed: u64) -> Data {
    let inputs = points(count, seed);
    let outputs = inputs.map_axis(Axis(1), |p| (4.0 * p[0]).sin() + p[1] * p[2]);
    Data::new(inputs.view(), &outputs.to_vec()).unwrap()
}

fn prior(family: Family, shared: bool) -> Gp {
    let kernel = match shared {
        true => Stationary::shared(family, 1.3, 0.6),
        false => Stationary::per_axis(family, 1.3, &[0.4, 0.9, 1.5]),
    };
    Gp::new(kernel.unwrap().with_unordered_axes(&[2])).with_noise_sd(0.1).unwrap()
}

/// Forwards only the required methods, so that the trait's plain loops do the rest.
#[derive(Clone)]
struct Plain(Stationary);

impl Kernel for Plain {
    fn covariance(&self, a: &[f64], b: &[f64]) -> f64 {
        self.0.covariance(a, b)
    }
    fn parameters(&self) -> Vec<f64> {
        self.0.parameters()
    }
    fn set_parameters(&mut self, parameters: &[f64]) {
        self.0.set_parameters(parameters);
    }
    fn gradient(&self, a: &[f64], b: &[f64], out: &mut [f64]) {
        self.0.gradient(a, b, out);
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 32, rng_seed: RngSeed::Fixed(0), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn gradients_match_finite_differences(family in 0..4_usize, shared: bool, n in 1..80_usize, seed: u64) {
        let (gp, data, step) = (prior(FAMILIES[family], shared), data(n, seed), 1e-5);
        let likelihood = gp.likelihood(&data).unwrap();
        let slopes = likelihood.kernel_gradient.iter().chain([&likelihood.noise_gradient]);
        for (index, slope) in slopes.enumerate() {
            let value = |shift: f64| {
                let mut kernel = gp.kernel().clone();
                let mut all = [kernel.parameters(), vec![gp.noise_sd().ln()]].concat();
                all[index] += shift;
                let noise = all.pop().unwrap().exp();
                kernel.set_parameters(&all);
                Gp::new(kernel).with_noise_sd(noise).unwrap().likelihood(&data).unwrap().value
            };
            prop_assert!(((value(step) - value(-step)) / (2.0 * step) - slope).abs() < 1e-5);
        }
    }

    #[test]
    fn warped_gradients_match_finite_differences(bends in [-8.0..8.0, -0.01..0.01],  n in 2..50_usize, seed: u64) {
        let (inner, data) = (prior(Family::Matern52, false).kernel().clone(), data(n, seed));
        let start = [inner.parameters(), bends.to_vec()].concat();
        let likelihood = |index: usize, shift: f64| {
            let (mut kernel, mut parameters) = (Warped::new(inner.clone(), &[0, 1]), start.clone());
            parameters[index] += shift;
            kernel.set_parameters(&parameters);
            Gp::new(kernel).with_noise_sd(0.1).unwrap().likelihood(&data).unwrap()
        };
        for (index, slope) in likelihood(0, 0.0).kernel_gradient.iter().enumerate() {
            prop_assert!(((likelihood(index, 1e-5).value - likelihood(index, -1e-5).value) / 2e-5 - slope).abs() < 1e-5);
        }
    }

    #[test]
    fn an_expansion_is_the_mean_with_its_gradient(family in 1..4_usize, shared: bool, n in 0..40_usize, seed: u64) {
        let posterior = prior(FAMILIES[family], shared).condition(&data(n, seed)).unwrap();
        let (inputs, weights) = (posterior.data().inputs(), posterior.weights());
        let expansion = Expansion::new(posterior.gp().kernel(), inputs, &weights).unwrap();
        let mut gradient = [9.0; 3];
        let value = expansion.at(&[0.3, 0.6, 1.0], &mut gradient).unwrap();
        let stencil = array![[0.3, 0.6, 1.0], [0.30001, 0.6, 1.0], [0.29999, 0.6, 1.0]];
        let means = posterior.predict(stencil.view()).unwrap().mean;
        prop_assert!((value - means[0]).abs() < 1e-9 && gradient[2] == 0.0);
        prop_assert!((gradient[0] - (means[1] - means[2]) / 2e-5).abs() < 1e-5);
    }

    #[test]
    fn a_warps_slopes_match_finite_differences(bend in -8.0..8.0,  at in 0.01..0.99) {
        let mut kernel = Warped::new(Stationary::shared(Family::Matern52, 1.0, 1.0).unwrap(), &[0]);
        kernel.set_parameters(&[0.0, 0.0, bend]);
        let (mut point, mut slopes) = ([at, 0.5], [0.0; 2]);
        kernel.warp_with_slopes(&mut point, &mut slopes);
        let near = kernel.warp(array![[at, 0.5], [at + 1e-7, 0.5], [at - 1e-7, 0.5]].view());
        prop_assert!(point[0] == near[[0, 0]] && slopes[1] == 1.0);
        prop_assert!((slopes[0] * 2e-7 / (near[[1, 0]] - near[[2, 0]]) - 1.0).abs() < 1e-5);
    }

    #[test]
    fn a_trend_is_learnt_and_carries_beyond_the_data(n in 5..70_usize, seed: u64) {
        // One coordinate, then the basis functions 1 and that coordinate.
        let embedded = |at: &[f64]| Array2::from_shape_fn((at.len(), 3), |(i, j)| [at[i], 1.0, at[i]][j]);
        let inputs = points(n, seed).column(0).to_vec();
        let outputs: Vec<f64> = inputs.iter().map(|u| 1.0 - 2.0 * u).collect();
        let kernel = Trended::new(Stationary::shared(Family::Matern52, 1e-10, 0.3).unwrap(), 2);
        let data = Data::new(embedded(&inputs).view(), &outputs).unwrap();
        let far = Gp::new(kernel).condition(&data).unwrap().predict(embedded(&[4.0]).view()).unwrap();
        prop_assert!((far.mean[0] + 7.0).abs() < 1e-4 && far.variance[0] < 1e-5);
    }

    #[test]
    fn vector_code_matches_plain_loops(family in 0..4_usize, shared: bool, n in 0..80_usize, seed: u64) {
        let (fast, data, at) = (prior(FAMILIES[family], shared), data(n, seed), points(45, 1));
        let plain = Gp::new(Plain(fast.kernel().clone())).with_noise_sd(0.1).unwrap();
        let a = fast.condition(&data).unwrap().predict(at.view()).unwrap();
        let b = plain.condition(&data).unwrap().predict(at.view()).unwrap();
        let a = [a.mean, a.variance, fast.likelihood(&data).unwrap().kernel_gradient].concat();
        let b = [b.mean, b.variance, plain.likelihood(&data).unwrap().kernel_gradient].concat();
        prop_assert!(a.iter().zip(b).all(|(a, b)| (a - b).abs() < 1e-8));
    }
}

#[test]
fn a_prediction_does_not_depend_on_its_batch() {
    let posterior = prior(Family::Matern52, false).condition(&data(37, 0)).unwrap();
    let at = points(5000, 1);
    let all = posterior.predict(at.view()).unwrap();
    for end in 4002..4070 {
        let few = posterior.predict(at.slice(s![4001..end, ..])).unwrap();
        assert_eq!(
            (&all.mean[4001..end], &all.variance[4001..end]),
            (&few.mean[..], &few.variance[..])
        );
    }
}

#[test]
fn updates_match_a_fresh_prediction_and_do_not_depend_on_their_steps() {
    let mut posterior = prior(Family::Matern52, false).condition(&data(20, 0)).unwrap();
    let at = points(70, 1);
    let mut stepwise = posterior.predict(at.view()).unwrap();
    for (i, input) in points(3, 2).rows().into_iter().enumerate() {
        posterior.observe(&input.to_vec(), 0.3).unwrap();
        posterior.update(20 + i, at.view(), &mut stepwise.mean, &mut stepwise.variance).unwrap();
    }
    let mut at_once = posterior.predict_from_first(20, at.view()).unwrap();
    posterior.update(20, at.view(), &mut at_once.mean, &mut at_once.variance).unwrap();
    assert_eq!(stepwise, at_once);
    let fresh = posterior.predict(at.view()).unwrap();
    for i in 0..70 {
        assert!((fresh.mean[i] - at_once.mean[i]).abs() < 1e-10);
        assert!((fresh.variance[i] - at_once.variance[i]).abs() < 1e-10);
    }
}

#[test]
fn leave_one_out_matches_leaving_one_out() {
    let (gp, all) = (prior(Family::Matern32, false), data(15, 0));
    let check = gp.condition(&all).unwrap().leave_one_out().unwrap();
    let rest = Data::new(all.inputs().slice(s![1.., ..]), &all.outputs()[1..]).unwrap();
    let direct = gp.condition(&rest).unwrap().predict(all.inputs()).unwrap();
    assert!((check.mean[0] - direct.mean[0]).abs() < 1e-9);
    assert!((check.variance[0] - direct.variance[0] - 0.01).abs() < 1e-9);
}

#[test]
fn labels_have_no_order() {
    let gp = prior(Family::Matern52, false);
    let with = |label| gp.kernel().covariance(&[0.0, 0.0, 0.0], &[0.0, 0.0, label]);
    assert_eq!(with(0.1), with(7.0));
    assert!(with(0.1) < with(0.0));
}

#[test]
fn samples_have_the_posterior_moments() {
    let posterior = prior(Family::Matern52, false).condition(&data(5, 0)).unwrap();
    let at = array![[0.2, 0.2, 0.0], [0.3, 0.2, 0.0]];
    let draws = posterior.sample(at.view(), 20_000, &mut ChaCha8Rng::seed_from_u64(0)).unwrap();
    let centred = &draws - &ndarray::aview1(&posterior.predict(at.view()).unwrap().mean);
    let error = centred.t().dot(&centred) / 20_000.0 - posterior.covariance(at.view()).unwrap();
    assert!(error.iter().all(|e| e.abs() < 0.04), "{error}");
}

#[test]
fn a_fit_recovers_the_generating_parameters() {
    let mut rng = ChaCha8Rng::seed_from_u64(0);
    let inputs = Array2::from_shape_fn((300, 2), |_| rng.random());
    let gp = |scales| Gp::new(Stationary::per_axis(Family::Matern52, 1.0, scales).unwrap());
    let truth = gp(&[0.1, 0.5]).condition(&Data::empty(2)).unwrap();
    let latent = truth.sample(inputs.view(), 1, &mut rng).unwrap();
    let outputs: Vec<f64> =
        latent.iter().map(|v| v + 5.0 + 0.05 * rng.sample::<f64, _>(StandardNormal)).collect();
    let data = Data::new(inputs.view(), &outputs).unwrap();
    let fit = Fit::new().with_learnt_noise(Hyperprior::flat());
    let fitted = fit.run(&gp(&[1.0, 1.0]), &data).unwrap();
    let scales = fitted.kernel().length_scales();
    assert!((0.07..0.14).contains(&scales[0]) && (0.35..0.7).contains(&scales[1]), "{scales:?}");
    assert!((0.04..0.06).contains(&fitted.noise_sd()) && (fitted.mean() - 5.0).abs() < 1.0);

    let pinned = vec![
        Hyperprior::flat().within(0.0, 0.0),
        Hyperprior::normal(0.0, 1e-3),
        Hyperprior::flat(),
    ];
    let held = fit.with_kernel_priors(pinned).with_fixed_mean().run(&fitted, &data).unwrap();
    assert_eq!((held.kernel().variance(), held.mean()), (1.0, fitted.mean()));
    assert!((held.kernel().length_scales()[0] - 1.0).abs() < 0.01);
}

#[test]
fn repeated_points_and_absurd_parameters_stay_finite() {
    for (scale, noise) in [(0.3, 0.0), (1e14, 1e-63), (1e-90, 0.0)] {
        let kernel = Stationary::shared(Family::Matern52, 1.0, scale).unwrap();
        let gp = Gp::new(kernel).with_noise_sd(noise).unwrap();
        let mut posterior = gp.condition(&Data::empty(1)).unwrap();
        (0..50).for_each(|_| posterior.observe(&[0.5], 1.0).unwrap());
        posterior.observe(&[0.5 + 1e-12], 1.1).unwrap();
        let data = posterior.data().clone();
        for posterior in [posterior, Fit::new().run(&gp, &data).unwrap().condition(&data).unwrap()]
        {
            let prediction = posterior.predict(array![[0.5], [0.9]].view()).unwrap();
            assert!(prediction.mean.iter().all(|m| m.is_finite()));
            assert!(prediction.variance.iter().all(|v| *v >= 0.0));
            assert_eq!(posterior.data().len(), 51);
        }
    }
}

#[test]
fn bad_input_is_a_typed_error_and_changes_nothing() {
    let mut posterior = prior(Family::Matern52, false).condition(&data(4, 0)).unwrap();
    assert!(matches!(posterior.observe(&[0.0], 1.0), Err(Error::Shape { .. })));
    assert!(matches!(
        posterior.observe(&[0.0; 3], f64::NAN),
        Err(Error::NotFinite { index: 4, .. })
    ));
    assert!(matches!(
        posterior.predict(array![[0.0, f64::NAN, 0.0]].view()),
        Err(Error::NotFinite { .. })
    ));
    assert_eq!(posterior.data().len(), 4);
    assert!(Stationary::shared(Family::Matern12, 1.0, 0.0).is_err());
    let many = Array2::zeros((MAX_OBSERVATIONS + 1, 3));
    assert!(matches!(posterior.covariance(many.view()), Err(Error::TooManyPoints(_))));
}

#[test]
fn a_sum_of_kernels_has_the_slopes_of_its_likelihood_and_refuses_a_stray_axis() {
    let kernel = |scales: &[f64]| Stationary::per_axis(Family::Matern52, 0.7, scales).unwrap();
    let whole = bilbo_gp::Additive::new(kernel(&[0.3, 0.5, 0.8]));
    assert!(whole.clone().with_term(kernel(&[1.0]), &[3], &[1]).is_err());
    let sum = whole.with_term(kernel(&[1.0, 1.0]), &[0, 2], &[1, 3]).unwrap();
    let sum = sum.with_term(kernel(&[1.0]), &[1], &[2]).unwrap();
    let mut data = Data::empty(3);
    for index in 0..40 {
        let point = [0.618, 0.414, 0.732].map(|step| (f64::from(index) * step).fract());
        data.push(&point, (4.0 * point[0] * point[2]).sin() + point[1], 0.0).unwrap();
    }
    let likelihood = |place: usize, step: f64| {
        let (mut moved, mut parameters) = (sum.clone(), sum.parameters());
        parameters[place] += step;
        moved.set_parameters(&parameters);
        Gp::new(moved).with_noise_sd(0.1).unwrap().likelihood(&data).unwrap()
    };
    let slopes = likelihood(0, 0.0).kernel_gradient;
    assert_eq!(slopes.len(), 6);
    for (place, slope) in slopes.into_iter().enumerate() {
        let expected = (likelihood(place, 1e-5).value - likelihood(place, -1e-5).value) / 2e-5;
        assert!((slope - expected).abs() < 1e-4, "{place}: {slope} against {expected}");
    }
}
