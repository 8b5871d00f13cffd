//! Further terms of a kernel, each on a few of the axes.
//!
//! Many real outputs are nearly sums of functions of one or two variables. All such terms are fitted at
//! once, and those that do not earn their place are then dropped. The term on every axis always stays, so
//! that what is no sum is still learnt.

use bilbo_gp::{Data, Hyperprior};
use bilbo_space::{Error, varying};

use super::fit::{FAMILIES, Fitted, Fitter, Start};
use super::gp::selection;
use super::hyperparameters::{Hyperparameters, Shape};
use super::trend::MAX_DEGREE;

/// With more axes than this, the pairs are too many to try.
const MOST_AXES: usize = 8;
/// Terms are chosen on at most this many observations, once there are this many for each axis.
const MOST_OBSERVATIONS: usize = 150;
const PER_AXIS: usize = 6;
const STEPS: usize = 25;
/// The log evidence that having any terms must gain, and that each must.
const COST_OF_ANY: f64 = 3.0;
const COST_OF_EACH: f64 = 2.0;
/// Beside other terms, the one on every axis keeps at least this variance.
const LEAST_VARIANCE: f64 = 1e-3;

/// The priors of a kernel with so many `terms`, given those of one with none.
pub(super) fn priors(mut plain: Vec<Hyperprior>, terms: usize) -> Vec<Hyperprior> {
    if terms > 0 {
        plain[0] = Hyperprior::normal(-2.0, 3.0).within(LEAST_VARIANCE.ln(), 1e6_f64.ln());
    }
    plain.extend(vec![Hyperprior::normal(-1.0, 3.0).within(-10.0, 1e6_f64.ln()); terms]);
    plain
}

pub(super) fn log_prior(terms: usize) -> f64 {
    if terms > 0 { -COST_OF_ANY - COST_OF_EACH * terms as f64 } else { 0.0 }
}

/// The better of `best` and the same with freshly chosen terms.
pub(super) fn select(
    fitter: &Fitter,
    best: Fitted,
    sample: &Data,
    noise_sd: Option<f64>,
) -> Fitted {
    let other = with_terms(fitter, &best.values, sample, noise_sd).ok().flatten();
    other.filter(|own| own.score > best.score).unwrap_or(best)
}

fn with_terms(
    fitter: &Fitter,
    plain: &Hyperparameters,
    sample: &Data,
    noise_sd: Option<f64>,
) -> Result<Option<Fitted>, Error> {
    let active = fitter.active(plain);
    let axes = Vec::from_iter(varying(&fitter.axes).filter(|axis| active.contains(axis)));
    let is_due = fitter.modelling.additive
        && fitter.gp.per_axis
        && (2..=MOST_AXES).contains(&axes.len())
        && sample.len() >= PER_AXIS * axes.len();
    let (true, &Shape::Process { family, .. }) = (is_due, &plain.shape) else { return Ok(None) };
    let count = sample.len().min(MOST_OBSERVATIONS);
    let few = selection(sample, sample.inputs(), (0..count).map(|i| i * sample.len() / count))?;
    let fit = |values, family: usize, data| {
        fitter.maximise(
            Start { values, log_prior: -FAMILIES[family].1, steps: STEPS },
            data,
            noise_sd,
        )
    };
    let mut values = plain.clone();
    let known = |own: &Vec<usize>| {
        plain.terms.iter().find(|term| term.0 == *own).map_or(-2.0, |term| term.1)
    };
    values.terms =
        candidates(&axes, fitter.upper).into_iter().map(|own| (own.clone(), known(&own))).collect();
    if let (Shape::Process { kernel, .. }, true) = (&mut values.shape, plain.terms.is_empty()) {
        let variance = kernel[0];
        values.terms.iter_mut().for_each(|term| term.1 += variance);
        kernel[0] -= 2.0;
    }
    let mut values = fit(values, family, &few)?.values;
    values.terms.sort_by(|a, b| b.1.total_cmp(&a.1));
    let mut evidence = fitter.condition(&values, &few)?.1;
    for place in (0..values.terms.len()).rev() {
        let mut fewer = values.clone();
        fewer.terms.remove(place);
        let without = fitter.condition(&fewer, &few)?.1;
        if without > evidence - COST_OF_EACH {
            (values, evidence) = (fewer, without);
        }
    }
    if values.terms.is_empty() {
        return Ok(None);
    }
    let mut fits = Vec::new();
    for own in 0..fitter.families() {
        let mut values = values.clone();
        if let Shape::Process { family, .. } = &mut values.shape {
            *family = own;
        }
        fits.extend(fit(values, own, sample));
    }
    Ok(fits.into_iter().max_by(|a, b| a.score.total_cmp(&b.score)))
}

/// Each of `axes` alone, each pair, and those of each level. The first `upper` of all axes are the leader's.
fn candidates(axes: &[usize], upper: usize) -> Vec<Vec<usize>> {
    let pairs =
        axes.iter().flat_map(|a| axes.iter().filter(move |b| a < *b).map(move |b| vec![*a, *b]));
    let (x, z): (Vec<usize>, Vec<usize>) = axes.iter().partition(|axis| **axis < upper);
    let levels = [x, z].into_iter().filter(|own| (3..=MAX_DEGREE).contains(&own.len()));
    let all = axes.iter().map(|axis| vec![*axis]).chain(pairs).chain(levels);
    all.filter(|own| own.len() < axes.len()).collect()
}
