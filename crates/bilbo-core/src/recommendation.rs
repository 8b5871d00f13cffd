//! From the assessment of one x, in standard units, to what its user is told.

use bilbo_model::Posterior;
use bilbo_response::Assessment;
use bilbo_space::{Error, Function, Point};

use crate::strategy::{Outcome, Recommendation, Warning};

/// A risk above this is worth a warning.
const RISKY: f64 = 0.25;

/// Recommends `point`, when the best x may give as much as `highest`.
pub(crate) fn recommendation(
    posterior: &Posterior,
    point: Point,
    assessment: &Assessment,
    highest: f64,
    regret_bound: Option<f64>,
) -> Result<Recommendation, Error> {
    let &Assessment { mean, low, high, floor, risk, pessimistic, no_equilibrium, .. } = assessment;
    let (point, most) = (posterior.description.space().held(point), highest);
    let view = posterior.view(Function::Upper)?;
    let [mean, low, high, floor, highest] = [mean, low, high, floor, highest]
        .map(|value| view.original(value).clamp(f64::MIN, f64::MAX));
    // A smooth model overshoots at a kink, so the interval reaches down to what has been measured.
    let measured_best =
        view.model().filter(|(model, _)| model.is_deterministic()).and_then(|(model, link)| {
            model.values().iter().map(|value| link.function(*value)).reduce(f64::max)
        });
    let [low, floor] = [low, floor].map(|end| measured_best.map_or(end, |best| end.min(best)));
    let (gap, pessimistic) =
        ((highest - floor).clamp(0.0, f64::MAX), pessimistic.map(|own| view.original(own)));
    let warnings = [
        (no_equilibrium, Warning::NoEquilibrium),
        (risk > posterior.description.max_risk().unwrap_or(RISKY), Warning::Risky),
        (pessimistic.is_some(), Warning::Ties),
    ];
    let evaluators = posterior.description.evaluators();
    let measured = evaluators
        .map(|own| posterior.measured_at(posterior.description.chosen(&point.x), own).count())
        .sum();
    let coordinates = point.coordinates();
    let at = ndarray::aview1(&coordinates).insert_axis(ndarray::Axis(0));
    let estimate = |&f: &Function| Ok((f, posterior.estimates(f.into(), at.view())?[0]));
    Ok(Recommendation {
        estimates: posterior
            .description
            .functions()
            .iter()
            .map(estimate)
            .collect::<Result<_, Error>>()?,
        point,
        regret_bound,
        best_measured: None,
        highest: Some(most),
        outcome: Some(Outcome { mean, low, high, gap, risk, unkind: pessimistic, measured }),
        warnings: warnings
            .into_iter()
            .filter_map(|(holds, warning)| holds.then_some(warning))
            .collect(),
    })
}
