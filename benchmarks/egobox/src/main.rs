//! Fits a Matérn 5/2 model to the same noise-free data with both libraries, each from one start,
//! and predicts the mean and variance at 10,000 points.

use std::error::Error;
use std::time::Instant;

use bilbo_gp::{Data, Family, Fit, Gp, Stationary};
use egobox_gp::GaussianProcess;
use egobox_gp::correlation_models::Matern52Corr;
use egobox_gp::mean_models::ConstantMean;
use linfa::prelude::{Dataset, Fit as _};
use rand::{RngExt, SeedableRng};

const DIMENSIONS: usize = 5;
const TESTS: usize = 10_000;

fn timed<T>(work: impl FnOnce() -> T) -> (T, f64) {
    let start = Instant::now();
    (work(), 1e3 * start.elapsed().as_secs_f64())
}

fn main() -> Result<(), Box<dyn Error>> {
    let mut rng = rand_chacha::ChaCha8Rng::seed_from_u64(0);
    let mut draw = |count: usize| {
        let inputs: Vec<f64> = (0..count * DIMENSIONS).map(|_| rng.random()).collect();
        let outputs: Vec<f64> = inputs
            .chunks(DIMENSIONS)
            .map(|p| (3.0 * p[0] + 2.0 * p[1]).sin() + p[2] * p[3] - (p[4] - p[0]).powi(2))
            .collect();
        (inputs, outputs)
    };
    let (at, expected) = draw(TESTS);
    println!("| n | library | fit, ms | predict, ms | RMS error |\n|---|---|---|---|---|");
    for n in [50, 150, 500] {
        let (inputs, outputs) = draw(n);
        let row = |library: &str, fit: f64, predict: f64, mean: &[f64]| {
            let squares: f64 = mean.iter().zip(&expected).map(|(a, b)| (a - b).powi(2)).sum();
            println!(
                "| {n} | {library} | {fit:.1} | {predict:.1} | {:.1e} |",
                (squares / TESTS as f64).sqrt()
            );
        };

        let data = Data::new(ndarray::ArrayView2::from_shape((n, DIMENSIONS), &inputs)?, &outputs)?;
        let start = Gp::new(Stationary::per_axis(Family::Matern52, 1.0, &[0.4; DIMENSIONS])?);
        let (ours, fit) = timed(|| Fit::new().run(&start, &data)?.condition(&data));
        let (ours, points) = (ours?, ndarray::ArrayView2::from_shape((TESTS, DIMENSIONS), &at)?);
        let (prediction, predict) = timed(|| ours.predict(points));
        row("bilbo-gp", fit, predict, &prediction?.mean);

        let dataset = Dataset::new(
            ndarray_egobox::Array2::from_shape_vec((n, DIMENSIONS), inputs)?,
            ndarray_egobox::Array1::from(outputs),
        );
        let settings = GaussianProcess::<f64, ConstantMean, Matern52Corr>::params(
            ConstantMean(),
            Matern52Corr(),
        )
        .n_start(0);
        let (theirs, fit) = timed(|| settings.fit(&dataset));
        let (theirs, points) =
            (theirs?, ndarray_egobox::ArrayView2::from_shape((TESTS, DIMENSIONS), &at)?);
        let (prediction, predict) = timed(|| theirs.predict_valvar(&points));
        row("egobox-gp", fit, predict, &prediction?.0.to_vec());
    }
    Ok(())
}
