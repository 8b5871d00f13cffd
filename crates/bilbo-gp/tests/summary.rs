//! A summary of large data against the exact posterior.

use bilbo_gp::ndarray::Array2;
use bilbo_gp::{Data, Family, Gp, Stationary};
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;

fn truth(point: &[f64]) -> f64 {
    (5.0 * point[0]).sin() * (3.0 * point[1]).cos()
}

fn observed(count: usize, noise_sd: f64) -> (Gp, Data) {
    let (mut rng, mut data) = (rand_chacha::ChaCha8Rng::seed_from_u64(0), Data::empty(2));
    for _ in 0..count {
        let point = [rng.random(), rng.random()];
        data.push(&point, truth(&point) + noise_sd * rng.sample::<f64, _>(StandardNormal), 0.0)
            .unwrap();
    }
    let kernel = Stationary::shared(Family::Matern52, 1.0, 0.6).unwrap();
    (Gp::new(kernel).with_noise_sd(noise_sd).unwrap(), data)
}

#[test]
fn noise_averages_out_as_in_the_exact_posterior() {
    let (gp, data) = observed(1500, 0.1);
    let points = Array2::from_shape_fn((400, 2), |(i, axis)| [i / 20, i % 20][axis] as f64 / 19.0);
    let summary = gp.summarise(&data, 150).unwrap();
    let [exact, sparse] = [&gp.condition(&data).unwrap(), &summary.posterior].map(|posterior| {
        let prediction = posterior.predict(points.view()).unwrap();
        let errors = points
            .rows()
            .into_iter()
            .zip(&prediction.mean)
            .map(|(p, mean)| mean - truth(&p.to_vec()));
        [errors.map(|error| error * error).sum::<f64>(), prediction.variance.iter().sum()]
    });
    // The centres alone would have ten times the noise.
    assert!(
        sparse[0] < 1.6 * exact[0] && (0.9..1.6).contains(&(sparse[1] / exact[1])),
        "{sparse:?} {exact:?}"
    );
    assert!(summary.centres.len() == 150 && summary.centres.contains(&1499));
}

#[test]
fn small_data_repeats_and_no_noise_are_all_handled() {
    let (gp, data) = observed(30, 0.0);
    assert_eq!(
        gp.summarise(&data, 30).unwrap().log_likelihood,
        gp.condition(&data).unwrap().log_likelihood()
    );
    let summary = gp.summarise(&data, 10).unwrap();
    let outputs: Vec<f64> = summary.centres.iter().map(|&i| data.outputs()[i]).collect();
    assert_eq!(summary.posterior.data().outputs(), outputs);
    let repeats = Data::new(Array2::zeros((100, 2)).view(), &[[1.0, 3.0]; 50].concat()).unwrap();
    let averaged = gp.clone().with_noise_sd(0.1).unwrap().summarise(&repeats, 8).unwrap().posterior;
    assert!((averaged.predict(Array2::zeros((1, 2)).view()).unwrap().mean[0] - 2.0).abs() < 1e-3);
    assert!(gp.summarise(&data, 0).is_err() && gp.summarise(&Data::empty(2), 5).is_ok());
}
