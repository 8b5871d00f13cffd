//! Keeps the answer among the choices that measurements speak for. A model can be sure and wrong,
//! and it is most so far from its data, which is where a search on it then goes.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use bilbo_model::{Model, Posterior, SLACK, View};
use bilbo_response::{Assessment, Breadth, Follower, IMPRECISION, Levels, Response, THOROUGH};
use bilbo_space::{Error, Function, Key, Point, distance, key};

/// A measurement speaks for points within this share of each range.
const NEAR: f64 = 0.1;
/// A choice counts as measured after this many results there.
const ENOUGH: usize = 3;
/// This many of the most measured are compared.
const COMPARED: usize = 12;

/// A z this near to the expected response stands for it.
const AT_RESPONSE: f64 = 1e-2;
/// F there may differ by this much from F at the response, in scales.
const TOLERANCE: f64 = 0.1 * IMPRECISION;
/// At most this many measured points are tried as the response, and this many are then assessed.
const TRIED: usize = 500;
const ASSESSED: usize = 4;

/// Whether some output of F has never been measured near this x, with the same labels in z.
fn is_extrapolated(posterior: &Posterior, response: &Response) -> bool {
    let (space, point) =
        (posterior.description.space(), [&response.x[..], &response.choice.z].concat());
    let counts = |(number, axis): &(usize, &bilbo_space::Axis)| {
        axis.levels() != Some(1) && (*number < response.x.len() || axis.is_unordered())
    };
    let is_near = |seen: &Vec<f64>| {
        space.axes().enumerate().filter(counts).all(|(number, axis)| {
            (seen[number] - point[number]).abs() <= if axis.is_unordered() { 1e-9 } else { NEAR }
        })
    };
    posterior.models_of(Function::Upper).any(|(model, _)| !model.inputs().iter().any(is_near))
}

/// `response`, unless it rests on an extrapolation while some feasible choice has been measured. Then
/// it is the best of those.
pub(super) fn or_measured(follower: &Follower, response: Response) -> Result<Response, Error> {
    let posterior = follower.problem.posterior;
    if !is_extrapolated(posterior, &response) {
        return Ok(response);
    }
    let (space, mut results) = (posterior.description.space(), BTreeMap::<Key, (_, usize)>::new());
    let inputs = posterior.models_of(Function::Upper).take(1).flat_map(|own| own.0.inputs());
    for point in inputs.map(|input| space.split(input)).filter(|point| space.holds(point)) {
        results.entry(key(&point.x)).or_insert((point, 0)).1 += 1;
    }
    let mut best: Option<Response> = None;
    let mut results = Vec::from_iter(results.into_values().filter(|own| own.1 >= ENOUGH));
    results.sort_by_key(|own| Reverse(own.1));
    for (point, _) in results.into_iter().take(COMPARED) {
        let own = follower.respond(&point.x, &[point.z], THOROUGH)?;
        let is_sound = own.merit() == own.leader[0] && !is_extrapolated(posterior, &own);
        if is_sound && best.as_ref().is_none_or(|best| own.merit() > best.merit()) {
            best = Some(own);
        }
    }
    Ok(best.unwrap_or(response))
}

/// The best feasible point at which the follower's response has been measured, and its outcome. The models
/// must leave no doubt that it is the response. With noise there is none, since the best value is the luckiest.
///
/// A z just beside the response can flatter F. A local search finds the response far more precisely, so a lead
/// of that size over its outcome, `local`, does not count.
pub(super) fn best_measured(
    follower: &Follower,
    local: Option<f64>,
) -> Result<Option<(Point, Assessment)>, Error> {
    let posterior = follower.problem.posterior;
    if !posterior.models.iter().all(Model::is_quiet) {
        return Ok(None);
    }
    let (space, objective) = (posterior.description.space(), posterior.view(Function::Upper)?);
    let limits = posterior.constraints(false)?;
    let measured = |input: &Vec<f64>| {
        let point = Some(space.split(input)).filter(|own| space.holds(own))?;
        let holds = |view: &View| {
            view.measured(&point)
                .is_some_and(|own| own >= -SLACK - if view.equality { view.band() } else { 0.0 })
        };
        Some((objective.measured(&point).filter(|_| limits.iter().all(holds))?, point))
    };
    let models = posterior.models_of(Function::Upper).map(|own| own.0).chain(&posterior.models);
    let mut all = Vec::from_iter(models.take(1).flat_map(Model::inputs).filter_map(measured));
    let is_alone = space.lower_size() == Some(1);
    if let Some(local) = local.filter(|_| space.lower_size().is_none()) {
        all.retain(|own| !(local + IMPRECISION.powi(2)..local + 2.0 * TOLERANCE).contains(&own.0));
    }
    all.sort_by(|a, b| b.0.total_cmp(&a.0));
    let mut assessed = 0;
    for (value, point) in all.into_iter().take(TRIED).filter(|own| posterior.domain.admits(&own.1))
    {
        let is_there = |own: &Response| {
            own.choice.is_feasible()
                && distance(&own.choice.z, &point.z) < AT_RESPONSE
                && (own.leader[0] - value).abs() < TOLERANCE
        };
        let respond = |breadth| follower.respond(&point.x, std::slice::from_ref(&point.z), breadth);
        // A model that is rough misses even its own data, and with no follower it has nothing to add.
        if !is_alone && !is_there(&respond(Breadth::Local)?) {
            continue;
        }
        let response = respond(THOROUGH)?;
        let own = Assessment::of(follower, &response)?;
        if is_alone
            || (is_there(&response)
                && own.high - own.low < IMPRECISION
                && own.violation < IMPRECISION)
        {
            let [low, floor, high] = [own.low, own.floor, own.high]
                .map(|end| if is_alone { value } else { end + value - own.mean });
            return Ok(Some((
                point,
                Assessment { mean: value, low, floor, high, risk: 0.0, violation: 0.0, ..own },
            )));
        }
        assessed += 1;
        if assessed == ASSESSED {
            break;
        }
    }
    Ok(None)
}

/// Whether an answer is surely better than a `measured` outcome. At a kink a model errs by far more than its
/// sd, so the answer must lead by the errors that it makes nearby, unless a local search found it.
pub(super) fn surely_beats(
    posterior: &Posterior,
    (point, answer): (&Point, &Assessment),
    is_local: bool,
    measured: f64,
) -> Result<bool, Error> {
    let (view, at, mut error) = (posterior.view(Function::Upper)?, point.coordinates(), 0.0_f64);
    if let Some((model, _)) = view.model().filter(|_| !is_local) {
        let means = model.surrogate().leave_one_out().unwrap_or_default().mean;
        let mut all = Vec::from_iter(model.inputs().iter().zip(model.values()).zip(means));
        all.sort_by_cached_key(|((input, _), _)| distance(input, &at).to_bits());
        let errors = all
            .into_iter()
            .take(1 + at.len())
            .map(|((_, value), mean)| (model.standard(*value) - mean).abs());
        error = errors.fold(0.0, f64::max);
    }
    Ok(if is_local { answer.mean + IMPRECISION.powi(2) } else { answer.floor - error } > measured)
}
