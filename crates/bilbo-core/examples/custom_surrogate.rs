//! BILBO on a model that is not a Gaussian process.

use std::ops::ControlFlow;

use bilbo_core::ndarray::{self, ArrayView2};
use bilbo_core::{
    Axis, Bilbo, Data, Description, Error, Prediction, Problem, Query, Settings, Space, Strategy,
    Surrogate, run,
};

/// Predicts the nearest observation, with an sd that grows with the distance to it.
#[derive(Clone)]
struct Nearest(Data);

impl Surrogate for Nearest {
    fn fit(&mut self, data: &Data, _noise_sd: Option<f64>) -> Result<Option<f64>, Error> {
        self.0 = data.clone();
        Ok(None)
    }

    fn observe(&mut self, input: &[f64], output: f64, extra_variance: f64) -> Result<(), Error> {
        Ok(self.0.push(input, output, extra_variance)?)
    }

    fn predict(&self, points: ArrayView2<f64>) -> Result<Prediction, Error> {
        let nearest = |point| {
            let squared = (&self.0.inputs() - &point).pow2().sum_axis(ndarray::Axis(1));
            let candidates = self
                .0
                .outputs()
                .iter()
                .zip(squared)
                .map(|(output, squared)| (*output, 16.0 * squared));
            candidates.min_by(|a, b| a.1.total_cmp(&b.1)).unwrap_or((0.0, 1.0))
        };
        let (mean, variance) = points.rows().into_iter().map(nearest).unzip();
        Ok(Prediction { mean, variance })
    }

    fn noise_sd(&self) -> f64 {
        0.0
    }
}

/// The follower copies x, so the leader settles for x = z = 0.5.
struct Copycat(Description);

impl Problem for Copycat {
    fn description(&self) -> &Description {
        &self.0
    }

    fn evaluate(&mut self, query: &Query) -> Option<Vec<f64>> {
        let (x, z) = (query.point.x[0], query.point.z[0]);
        let values = [-(x - 0.3).powi(2) - (z - 0.7).powi(2), -(z - x).powi(2)];
        Some(vec![values[query.evaluator.0]])
    }
}

fn main() -> Result<(), Error> {
    let description =
        Description::new(Space::new(vec![Axis::grid(11)?], vec![Axis::grid(11)?])?, 0, 0)?;
    let mut bilbo = Bilbo::with_surrogates(description.clone(), Settings::plus(), |_| {
        Box::new(Nearest(Data::empty(2)))
    })?;
    run(&mut bilbo, &mut Copycat(description), 250, |_, _, _| ControlFlow::Continue(()))?;
    let answer = bilbo.recommend()?.map(|answer| answer.point.coordinates());
    println!("{answer:?}");
    assert_eq!(answer, Some(vec![0.5, 0.5]));
    Ok(())
}

#[test]
fn runs() {
    main().unwrap();
}
