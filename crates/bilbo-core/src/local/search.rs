//! One descent through ever smaller windows.
//!
//! A [`TrustRegion`] is filled with evaluations, and the problem is solved inside it as it would be in the
//! whole space. The next window is centred on that answer: smaller as far as the answer was sure, and
//! wider along any axis where it met a wall.

use bilbo_model::{Model, Modelling, Posterior};
use bilbo_response::{Assessment, Breadth, Follower, Leader, Response, RowSummary};
use bilbo_space::{Axis, Error, EvaluatorId, Function, Point, Query, Space, require, sobol};
use serde::{Deserialize, Serialize};

use crate::local::TrustRegion;

/// A descent ends once its window reaches as little, or as far, as these.
const REACHES: (f64, f64) = (1e-8, 0.25);
/// A descent ends when a window moves F and f by less than this share of their spread.
const PRECISION: f64 = 1e-8;
/// Evaluations that fill a window. With fewer, a sparse trend fits them and is wrong.
const POINTS_AN_AXIS: usize = 6;
/// The most that one of its axes is wider than another.
const ASPECT: f64 = 4.0;
/// A window's answer is sure if its interval is no wider than this, in the window's own scale.
const SURE: f64 = 0.03;
/// The times that a window is filled further while its answer is unsure, and the most windows in a descent.
const MAX_WAVES: usize = 2;
const MAX_STAGES: usize = 40;
/// The most windows in a row that fail to be this much narrower than any before.
const MAX_STALLS: usize = 4;
const PROGRESS: f64 = 0.7;
/// Noise of this many of a window's scales leaves no digits to gain.
const NOISY: f64 = 0.1;
/// A window's answer is not kept at this risk.
const HOPELESS: f64 = 0.9;

/// The answer inside a window, with F in its own units.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct LocalResult {
    pub point: Point,
    /// The mean, and the ends of a 95% interval.
    pub values: [f64; 3],
    pub risk: f64,
    /// Whether a smaller window would gain nothing.
    #[serde(default)]
    pub is_settled: bool,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct LocalSearch {
    centre: Point,
    reaches: Vec<f64>,
    stage: usize,
    wave: usize,
    /// Points of this window's design that have been passed.
    drawn: usize,
    /// The spreads of F and f over the whole space, as the first window suggests them.
    spreads: Option<[f64; 2]>,
    pub found: Option<LocalResult>,
    /// Whether the last window's answer was sure.
    was_sure: bool,
    /// The least reach so far along a window's widest axis, and the windows since.
    narrowest: Option<f64>,
    #[serde(default)]
    stalls: usize,
}

/// What a descent works with.
#[derive(Clone, Copy)]
pub(crate) struct LocalContext<'a> {
    pub posterior: &'a Posterior,
    pub pending: &'a [Query],
    pub seed: u64,
    pub modelling: Modelling,
}

impl LocalSearch {
    pub(super) fn new(centre: Point, reaches: Vec<f64>) -> Self {
        Self {
            centre,
            reaches,
            stage: 0,
            wave: 0,
            drawn: 0,
            spreads: None,
            found: None,
            was_sure: false,
            narrowest: None,
            stalls: 0,
        }
    }

    pub(super) fn check(&self, space: &Space) -> Result<(), Error> {
        space.check(&self.centre)?;
        require(
            self.stage <= MAX_STAGES && self.wave <= MAX_WAVES,
            "the saved descent is damaged",
        )?;
        self.region(space).check(space)
    }

    pub(super) fn region(&self, space: &Space) -> TrustRegion {
        TrustRegion::around(space, &self.centre, &self.reaches)
    }

    /// The next point of the window's design, for the evaluator that has covered least of it.
    pub(super) fn fill(
        &mut self,
        region: &TrustRegion,
        LocalContext { posterior, pending, seed, .. }: LocalContext,
    ) -> Option<Query> {
        let (description, size) = (&posterior.description, region.dimensions());
        let wanted = POINTS_AN_AXIS * size + 3 + self.wave * 2 * size;
        let coverage = |evaluator: EvaluatorId| {
            let coming = pending.iter().filter(|query| query.evaluator == evaluator);
            let coming: Vec<_> = coming.map(|query| query.point.coordinates()).collect();
            let seen = posterior.models_from(evaluator).take(1).flat_map(Model::inputs);
            (region.coverage(seen.chain(&coming)), evaluator)
        };
        let (_, evaluator) = description
            .evaluators()
            .map(coverage)
            .filter(|own| own.0 < wanted)
            .min_by_key(|own| own.0)?;
        let (space, cube) = (description.space(), vec![Axis::continuous(); self.reaches.len()]);
        let (count, scramble) =
            (description.evaluators().len(), (seed as u32).wrapping_add(self.stage as u32));
        while self.drawn < count * (wanted + wanted / 2) {
            let point = match self.drawn < count {
                true => self.centre.clone(),
                false => region.in_space(space, &space.split(&sobol(&cube, self.drawn, scramble))),
            };
            self.drawn += 1;
            let Some(query) =
                posterior.domain.nearest_allowed(&point).map(|point| Query::new(point, evaluator))
            else {
                continue;
            };
            if posterior.is_worth_trying(&query, pending) {
                return Some(query);
            }
        }
        None
    }

    /// Sets the next window's reaches, given the `doubt` of this one's answer and the walls that it met.
    fn resize(
        &mut self,
        follower: &Follower,
        response: &Response,
        walled: &[bool],
        doubt: f64,
    ) -> Result<(), Error> {
        let (split, is_sure) = (response.x.len(), doubt <= SURE);
        let shrinkage =
            (1.5 * doubt.sqrt()).clamp(if walled.contains(&true) { 0.5 } else { 0.05 }, 0.5);
        let growth = if is_sure {
            3.0
        } else if doubt < 10.0 * SURE {
            2.0
        } else {
            1.0
        };
        // While the response is held by a wall, nothing is learnt of where x should be.
        let waits = |axis: usize| axis < split && is_sure && walled[split..].contains(&true);
        let factor = |axis: usize| {
            if walled[axis] {
                growth
            } else if waits(axis) {
                1.0
            } else {
                shrinkage
            }
        };
        let factors: Vec<f64> = (0..walled.len()).map(factor).collect();
        let swings = [vec![0.0; split], swings(follower, response, &factors)?].concat();
        for ((reach, factor), swing) in self.reaches.iter_mut().zip(factors).zip(swings) {
            *reach = (*reach * factor.max((2.5 * swing).min(growth * growth))).min(REACHES.1);
        }
        // An axis that is far narrower than the rest would be lost in the models' error.
        let widest = self.reaches.iter().copied().fold(0.0, f64::max);
        self.reaches.iter_mut().for_each(|reach| *reach = reach.max(widest / ASPECT));
        Ok(())
    }

    /// Solves the problem in the window, and moves on. Returns whether the descent goes on.
    pub(super) fn advance(
        &mut self,
        region: &TrustRegion,
        context: LocalContext,
    ) -> Result<bool, Error> {
        let (space, local) = (
            context.posterior.description.space(),
            region.posterior(context.posterior, context.modelling)?,
        );
        let follower = Follower::new(&local, context.seed)?;
        let start = region.inward(&self.centre.coordinates()).unwrap_or_default();
        let start = local.description.space().split(&start);
        let best = Leader::new(&follower, context.seed).decide(&[RowSummary::at(&start)])?;
        let mut walled = region.walls(&best.x, &best.choice.z);
        let response = unconfined(&follower, region, &start, best)?;
        let assessment = Assessment::of(&follower, &response)?;
        let doubt = assessment.spread() + assessment.violation;
        let is_sure = doubt <= SURE;
        if !is_sure && self.wave < MAX_WAVES {
            self.wave += 1;
            return Ok(true);
        }
        let is_noisy = |model: &Model| !model.is_deterministic() && model.noise_sd() > NOISY;
        if self.stage > 0 && local.outputs().any(is_noisy) {
            return Ok(false);
        }
        let (own, split) = (Point::new(&response.x, &response.choice.z), response.x.len());
        let held = region.walls(&own.x, &own.z);
        walled[..split].copy_from_slice(&held[..split]);
        let is_settled =
            self.has_stopped_moving(context.posterior, &local, [start, own.clone()])?
                && !walled.contains(&true);
        // A window that is too wide for its models says less than the last one did.
        if is_sure || !self.was_sure {
            self.centre = region.in_space(space, &own);
            // Held by a wall, z is not yet the follower's own choice.
            let is_free = !held[split..].contains(&true);
            if is_free && response.choice.is_feasible() && assessment.risk < HOPELESS {
                let (point, values) = (self.centre.clone(), assessment.values(&follower)?);
                self.found = Some(LocalResult { point, values, risk: assessment.risk, is_settled });
            }
        }
        self.resize(&follower, &response, &walled, doubt)?;
        (self.stage, self.wave, self.drawn, self.was_sure) = (self.stage + 1, 0, 0, is_sure);
        Ok(!is_settled && self.is_closing_in(space))
    }

    /// Whether F and f are as good as the same at the two `ends` of a window's move.
    fn has_stopped_moving(
        &mut self,
        whole: &Posterior,
        local: &Posterior,
        ends: [Point; 2],
    ) -> Result<bool, Error> {
        let ends = ends.map(|end| end.coordinates());
        let ends =
            ndarray::Array2::from_shape_fn((2, ends[0].len()), |(end, axis)| ends[end][axis]);
        let (mut spreads, mut has_stopped) = ([0.0; 2], true);
        for (i, objective) in [Function::Upper, Function::Lower].into_iter().enumerate() {
            let suggested = whole
                .view(objective)?
                .scale()
                .min(local.view(objective)?.scale() / self.reaches[0]);
            spreads[i] = self.spreads.map_or(suggested, |all| all[i]);
            let both = local.estimates(objective.into(), ends.view())?;
            has_stopped &=
                (both[1].mean - both[0].mean).abs() + both[1].sd <= PRECISION * spreads[i];
        }
        self.spreads = Some(spreads);
        Ok(has_stopped)
    }

    /// Takes note of the next window. One that wanders is doing the global search's job, and badly.
    fn is_closing_in(&mut self, space: &Space) -> bool {
        let widest = self.reaches.iter().copied().fold(0.0, f64::max);
        match self.narrowest.is_none_or(|narrowest| widest < PROGRESS * narrowest) {
            true => (self.narrowest, self.stalls) = (Some(widest), 0),
            false => self.stalls = self.stalls.saturating_add(1),
        }
        let mut gliding =
            space.axes().zip(&self.reaches).filter(|(axis, _)| axis.levels().is_none());
        self.stage < MAX_STAGES
            && self.stalls < MAX_STALLS
            && gliding.all(|(_, reach)| REACHES.0 < *reach && *reach < REACHES.1)
    }
}

/// The leader gains nothing real by pushing the follower against a wall of the window. So its `best`
/// is drawn back towards `start` until the response is free.
fn unconfined(
    follower: &Follower,
    region: &TrustRegion,
    start: &Point,
    best: Response,
) -> Result<Response, Error> {
    let is_free =
        |own: &Response| !region.walls(&own.x, &own.choice.z)[own.x.len()..].contains(&true);
    if is_free(&best) {
        return Ok(best);
    }
    let at = |share: f64| {
        let x: Vec<f64> =
            start.x.iter().zip(&best.x).map(|(from, to)| from + share * (to - from)).collect();
        follower.respond(&x, std::slice::from_ref(&start.z), Breadth::Starts(2))
    };
    let mut kept = at(0.0)?;
    for share in [0.25, 0.5, 0.75] {
        kept = Some(at(share)?)
            .filter(|own| is_free(own) && own.merit() > kept.merit())
            .unwrap_or(kept);
    }
    Ok(kept)
}

/// How far each part of the response moves as x ranges over a window that is wider by these `factors`.
/// The next window must hold all of that.
fn swings(follower: &Follower, response: &Response, factors: &[f64]) -> Result<Vec<f64>, Error> {
    let mut swings = vec![0.0; response.choice.z.len()];
    for &axis in &follower.problem.free_x {
        let (mut most, whole) = (vec![0.0_f64; swings.len()], 0.5 * factors[axis]);
        for step in [-1.0, 1.0].map(|side| side * whole.min(0.15)) {
            let mut x = response.x.clone();
            x[axis] = (x[axis] + step).clamp(0.0, 1.0);
            let there = follower
                .respond(&x, std::slice::from_ref(&response.choice.z), Breadth::Local)?
                .choice
                .z;
            let moves =
                there.iter().zip(&response.choice.z).map(|(a, b)| ((a - b) * whole / step).abs());
            most.iter_mut().zip(moves).for_each(|(most, own)| *most = most.max(own));
        }
        swings.iter_mut().zip(most).for_each(|(swing, most)| *swing += most);
    }
    Ok(swings)
}
