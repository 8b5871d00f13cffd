//! Which kind of built-in model suits an output.
//!
//! The kinds are a Gaussian process with one of two kernels, and a sparse polynomial. The one with
//! the greatest evidence (marginal likelihood) times prior is kept.

use std::collections::{BTreeSet, HashSet};

use bilbo_gp::Data;
use bilbo_space::Error;
use rayon::prelude::*;

use super::fit::{FAMILIES, Fitter, INITIAL_NOISE_SD, STEPS, Start};
use super::hyperparameters::{Hyperparameters, LEAST_NOISE_SD, Shape};
use super::stepwise::EXACT;
use super::{additive, gp, selection};
use crate::settings::Fitting;

/// Hyperparameters are fitted on a sample of this many observations. Predictions use all of them.
pub(super) const FIT_LIMIT: usize = 400;

impl Fitter {
    /// The best hyperparameters for `data`, and their log prior. The search starts from the `last` ones,
    /// and if `afresh` from the initial ones too. The `required` observations join the sample.
    pub(super) fn fit(
        &self,
        data: &Data,
        noise_sd: Option<f64>,
        last: Option<&Hyperparameters>,
        afresh: bool,
        required: &[usize],
    ) -> Result<(Hyperparameters, f64), Error> {
        let fallback = |mean| Hyperparameters {
            noise_sd: noise_sd.unwrap_or(INITIAL_NOISE_SD),
            ..self.initial_values(0, mean)
        };
        if self.gp.fitting == Fitting::Fixed {
            return Ok((fallback(0.0), 0.0));
        }
        let count = data.len().min(FIT_LIMIT);
        let spaced = (0..count).map(|i| i * data.len() / count);
        let rows = BTreeSet::from_iter(spaced.chain(required.iter().copied()));
        let sample = gp::selection(data, data.inputs(), rows.into_iter())?;
        let first = sample.outputs().first().copied().unwrap_or(0.0);
        // Outputs that are all alike would only say that the function is flat everywhere.
        if sample.outputs().iter().all(|output| *output == first) {
            return Ok((fallback(first), 0.0));
        }
        let starts = self.starts(&sample, last, afresh, noise_sd);
        let fit = |start: Start| match start.values.shape {
            Shape::Process { .. } if self.selects => {
                selection::select(self, start, &sample, noise_sd)
            }
            _ => self.maximise(start, &sample, noise_sd),
        };
        let fits: Vec<_> = starts.into_par_iter().map(fit).collect();
        // A start that fails leaves the others, and at worst the initial values.
        let best = fits.into_iter().flatten().max_by(|a, b| a.score.total_cmp(&b.score));
        let best = best
            .map(|own| if afresh { additive::select(self, own, &sample, noise_sd) } else { own });
        Ok(best.map_or((fallback(first), 0.0), |own| (own.values, own.log_prior)))
    }

    fn starts(
        &self,
        sample: &Data,
        last: Option<&Hyperparameters>,
        afresh: bool,
        noise_sd: Option<f64>,
    ) -> Vec<Start> {
        let last_family = last.and_then(|last| match last.shape {
            Shape::Process { family, .. } => Some(family),
            Shape::Polynomial(_) => None,
        });
        // Choosing terms is expensive, so an output that was no polynomial is tried only afresh.
        let monomials = self
            .monomials
            .as_ref()
            .filter(|own| afresh || last_family.is_none() || own.are_few(sample.len()));
        let selected = monomials
            .filter(|_| !is_compressed(sample) && self.has_every_label(sample))
            .and_then(|own| own.select(sample));
        // A polynomial is a model only if it leaves nothing but noise.
        let usual_noise = noise_sd.or(last.map(|last| last.noise_sd));
        let selected =
            selected.filter(|own| usual_noise.is_none_or(|sd| own.residual_sd <= 1.3 * sd + EXACT));
        let is_exact = selected.as_ref().is_some_and(|own| own.residual_sd <= EXACT);
        let mut starts = Vec::from_iter(selected.map(|own| {
            let (noise_sd, shape) =
                (own.residual_sd.max(LEAST_NOISE_SD), Shape::Polynomial(own.trend));
            Start {
                values: Hyperparameters { noise_sd, shape, terms: Vec::new() },
                log_prior: own.log_prior,
                steps: 0,
            }
        }));
        if is_exact {
            return starts;
        }
        let process =
            |family: usize, values, steps| Start { values, log_prior: -FAMILIES[family].1, steps };
        if let Some((family, last)) = last_family.zip(last) {
            // With many observations, a few more move the optimum little.
            let steps = if self.modelling.large_data {
                (3000 / sample.len()).clamp(12, STEPS)
            } else {
                STEPS
            };
            starts.push(process(family, last.clone(), steps));
        }
        if afresh || starts.is_empty() {
            let families = (0..self.families()).filter(|&own| own == 0 || Some(own) != last_family);
            starts.extend(families.map(|family| {
                let values = self.initial_values(family, 0.0);
                let values = if self.selects {
                    selection::with_every_axis(&values, &self.axes)
                } else {
                    values
                };
                process(family, values, STEPS)
            }));
        }
        starts
    }

    /// A polynomial has no terms in labels, so it would be sure of one that it has never seen.
    fn has_every_label(&self, sample: &Data) -> bool {
        let inputs = sample.inputs();
        let mut labelled =
            self.axes.iter().zip(inputs.columns()).filter(|own| own.0.is_unordered());
        labelled.all(|(axis, column)| {
            let seen = HashSet::<_>::from_iter(column.iter().map(|own| axis.nearest_level(*own)));
            Some(seen.len() as u64) == axis.levels()
        })
    }
}

/// Compression gives extra variance to some observations, while standard errors give it to all.
fn is_compressed(data: &Data) -> bool {
    data.extra_variances().contains(&0.0)
        && data.extra_variances().iter().any(|variance| *variance > 0.0)
}
