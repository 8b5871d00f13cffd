//! A periodic kernel of one's own, fitted and used to extrapolate.

use std::f64::consts::PI;

use bilbo_gp::ndarray::{Array2, array};
use bilbo_gp::{Data, Error, Fit, Gp, Kernel};

/// exp(-2 sin²(π (a - b)) / ℓ²): functions of period 1.
#[derive(Clone)]
struct Periodic {
    log_length_scale: f64,
}

impl Periodic {
    fn exponent(&self, a: &[f64], b: &[f64]) -> f64 {
        2.0 * ((PI * (a[0] - b[0])).sin() / self.log_length_scale.exp()).powi(2)
    }
}

impl Kernel for Periodic {
    fn covariance(&self, a: &[f64], b: &[f64]) -> f64 {
        (-self.exponent(a, b)).exp()
    }

    fn parameters(&self) -> Vec<f64> {
        vec![self.log_length_scale]
    }

    fn set_parameters(&mut self, parameters: &[f64]) {
        self.log_length_scale = parameters[0];
    }

    fn gradient(&self, a: &[f64], b: &[f64], out: &mut [f64]) {
        out[0] = 2.0 * self.exponent(a, b) * self.covariance(a, b);
    }

    fn dimensions(&self) -> Option<usize> {
        Some(1)
    }
}

fn main() -> Result<(), Error> {
    let inputs = Array2::from_shape_fn((10, 1), |(i, _)| i as f64 / 10.0);
    let outputs: Vec<f64> = inputs.iter().map(|x| (2.0 * PI * x).sin()).collect();
    let data = Data::new(inputs.view(), &outputs)?;
    let start = Gp::new(Periodic { log_length_scale: -1.0 }).with_noise_sd(0.01)?;
    let posterior = Fit::new().run(&start, &data)?.condition(&data)?;
    let far_away = posterior.predict(array![[7.25]].view())?.mean[0];
    println!("sin(2π × 7.25) ≈ {far_away:.3}");
    assert!((far_away - 1.0).abs() < 0.02);
    Ok(())
}

#[test]
fn runs() {
    main().unwrap();
}
