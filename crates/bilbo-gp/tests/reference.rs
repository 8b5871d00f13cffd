//! Against scikit-learn 1.9.1, which computed `data/gp.json`.

use bilbo_gp::{Data, Family, Gp, Stationary};
use ndarray::Array2;
use serde::Deserialize;

#[derive(Deserialize)]
struct File {
    cases: Vec<Case>,
}

#[derive(Deserialize)]
struct Case {
    kernel: String,
    length_scales: Vec<f64>,
    signal_variance: f64,
    prior_mean: f64,
    noise_sd: f64,
    inputs: Vec<Vec<f64>>,
    outputs: Vec<f64>,
    test_inputs: Vec<Vec<f64>>,
    mean: Vec<f64>,
    covariance: Vec<Vec<f64>>,
    log_marginal_likelihood: f64,
    gradient: Vec<f64>,
}

fn matrix(rows: &[Vec<f64>]) -> Array2<f64> {
    Array2::from_shape_vec((rows.len(), rows[0].len()), rows.concat()).unwrap()
}

#[track_caller]
fn assert_close(found: &[f64], expected: &[f64]) {
    assert_eq!(found.len(), expected.len());
    for (found, expected) in found.iter().zip(expected) {
        assert!(
            (found - expected).abs() <= (1e-7 * expected.abs()).max(1e-9),
            "{found} ≠ {expected}"
        );
    }
}

#[test]
fn posteriors_likelihoods_and_gradients_match() {
    let file: File = serde_json::from_str(include_str!("data/gp.json")).unwrap();
    assert_eq!(file.cases.len(), 8);
    for case in file.cases {
        let family = match case.kernel.as_str() {
            "matern12" => Family::Matern12,
            "matern32" => Family::Matern32,
            "matern52" => Family::Matern52,
            _ => Family::SquaredExponential,
        };
        let kernel =
            Stationary::per_axis(family, case.signal_variance, &case.length_scales).unwrap();
        let gp = Gp::new(kernel).with_mean(case.prior_mean).unwrap();
        let gp = gp.with_noise_sd(case.noise_sd).unwrap();
        let data = Data::new(matrix(&case.inputs).view(), &case.outputs).unwrap();

        let likelihood = gp.likelihood(&data).unwrap();
        assert_close(&[likelihood.value], &[case.log_marginal_likelihood]);
        assert_close(&likelihood.kernel_gradient, &case.gradient);

        let mut grown = gp.condition(&Data::empty(case.inputs[0].len())).unwrap();
        for (input, &output) in case.inputs.iter().zip(&case.outputs) {
            grown.observe(input, output).unwrap();
        }
        let (points, covariance) = (matrix(&case.test_inputs), matrix(&case.covariance));
        for posterior in [gp.condition(&data).unwrap(), grown] {
            let prediction = posterior.predict(points.view()).unwrap();
            assert_close(&prediction.mean, &case.mean);
            assert_close(&prediction.variance, &covariance.diag().to_vec());
            let joint = posterior.covariance(points.view()).unwrap();
            assert_close(joint.as_slice().unwrap(), &case.covariance.concat());
            let with_first =
                posterior.covariance_with(points.view(), &case.test_inputs[0]).unwrap();
            assert_close(&with_first, &case.covariance[0]);
            assert_close(&[posterior.log_likelihood()], &[case.log_marginal_likelihood]);
        }
    }
}
