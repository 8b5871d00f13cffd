//! `bilbo-plus` for a problem with uncertain variables or statistics.
//!
//! The query point is the choice whose summed-up outcome may be best. The function query then picks the case that would
//! teach most about it, and leaves the follower's part of that case to the [usual rule](Plus).

use bilbo_model::Posterior;
use bilbo_response::{
    Assessment, Breadth, Follower, Leader, Lesson, Margins, Promise, Response, ResponseEstimates,
    Row, RowSummary, ascend,
};
use bilbo_space::{Description, Error, Function, Point, Query, snapped};

use super::plus::{FOLLOWER_WEIGHT, KNOWN, cost_factor, gap_sqrt_beta, weight_of_constraint};
use super::{ANSWER_EFFORT, Candidate, Plus, Rule, Setup};
use crate::beta::{MAX_SQRT_BETA, SQRT_BETA};
use crate::recommendation::recommendation;
use crate::search::{Feasibility, ScoredRow, SearchContext, SearchResult, Searcher};
use crate::state::State;
use crate::strategy::Recommendation;
use crate::trusted::Responses;
use crate::working::{may_fail, or_working};

/// An answer rests on this many times the cases of a search.
pub(crate) const ANSWER_CASES: usize = 32;
/// The choices that are remembered, and the evaluations that are offered for one choice.
const MEMORY: usize = 3;
const OFFERED: usize = 8;

pub(super) struct UnderChance(pub Plus);

fn summary(posterior: &Posterior, response: &Response) -> RowSummary {
    let z = snapped(posterior.description.space().lower(), &response.choice.z);
    RowSummary { x: response.x.clone(), estimates: ResponseEstimates::all(z) }
}

/// Each step has other cases, so that queries do not keep to a few.
fn seed(context: &SearchContext) -> u64 {
    context.seed.wrapping_add(context.step as u64 * 0x9e37_79b9)
}

fn respond(
    follower: &Follower,
    RowSummary { x, estimates }: &RowSummary,
) -> Result<Response, Error> {
    follower.respond(x, std::slice::from_ref(&estimates.selected), Breadth::Starts(2))
}

impl UnderChance {
    /// The lessons at one choice that may be evaluated, each with the weight of its term.
    fn lessons(
        context: &SearchContext,
        at: &RowSummary,
        sqrt_beta: f64,
    ) -> Result<Vec<(f64, Lesson)>, Error> {
        let posterior = context.posterior.summed_up()?;
        let follower = Follower::new(&posterior, seed(context))?;
        let Promise { response, moments, .. } =
            Leader::new(&follower, seed(context)).promise(respond(&follower, at)?, sqrt_beta)?;
        let weighted = |mut lesson: Lesson| {
            let (mean, sd) = moments[lesson.term];
            let weight =
                if lesson.term == 0 { 1.0 } else { weight_of_constraint(mean / sd.max(1e-12)) };
            lesson.point.z = snapped(posterior.description.space().lower(), &lesson.point.z);
            (weight * if lesson.is_followers { FOLLOWER_WEIGHT } else { 1.0 }, lesson)
        };
        let failures = &context.posterior.failures;
        let works = |own: &Lesson| {
            !(failures[own.evaluator.0].any()
                && failures[own.evaluator.0].is_likely_to_fail(&own.point).unwrap_or(true))
        };
        let mut all =
            Vec::from_iter(follower.lessons(&response)?.into_iter().filter(works).map(weighted));
        all.sort_by(|a, b| (b.0 * b.1.gain).total_cmp(&(a.0 * a.1.gain)));
        Ok(all)
    }

    fn candidates(
        &self,
        search: &dyn Searcher,
        at: &RowSummary,
        sqrt_beta: f64,
    ) -> Result<Vec<Candidate>, Error> {
        let (description, lessons) =
            (&search.posterior().description, Self::lessons(search.context(), at, sqrt_beta)?);
        let candidate = |(weight, own): &(f64, Lesson)| Candidate {
            function: if own.is_followers { Function::Lower } else { Function::Upper },
            evaluator: own.evaluator,
            point: own.point.clone(),
            sd: own.sd,
            noise_sd: own.noise_sd,
            acquisition: weight * own.gain / cost_factor(description, own.evaluator),
        };
        let mut all = Vec::from_iter(
            lessons
                .iter()
                .filter(|(_, own)| own.sd >= KNOWN || !own.is_deterministic)
                .map(candidate),
        );
        all.sort_by(|a, b| b.acquisition.total_cmp(&a.acquisition));
        all.truncate(OFFERED);
        // Values at the response say nothing of whether the follower would stay there.
        if let Some((_, own)) = lessons.iter().find(|own| own.1.is_followers) {
            let rivals = self.0.candidates(search, &RowSummary::at(&own.point), sqrt_beta)?;
            all.extend(rivals.into_iter().filter(|own| own.function.is_lower_level()));
        }
        Ok(all)
    }
}

impl Rule for UnderChance {
    fn setup(&self, description: &Description) -> Result<Setup, Error> {
        self.0.setup(description)
    }

    fn sqrt_betas(&self, state: &State, description: &Description) -> Result<Vec<f64>, Error> {
        self.0.sqrt_betas(state, description)
    }

    fn trusted(&self, row: &Row, sqrt_beta: f64) -> Result<Option<Responses>, Error> {
        self.0.trusted(row, sqrt_beta)
    }

    fn query_point(&self, search: &dyn Searcher, sqrt_beta: f64) -> Result<SearchResult, Error> {
        let (context, posterior) = (search.context(), &search.posterior().summed_up()?);
        let follower = Follower::new(posterior, seed(context))?;
        let starts = if search.effort() == 0 {
            &context.memory[..context.memory.len().min(2)]
        } else {
            context.memory
        };
        let mut all = Leader::new(&follower, seed(context))
            .most_promising(starts, sqrt_beta, search.effort())?
            .into_iter();
        let best =
            all.next().ok_or_else(|| Error::Invalid("there is no choice to start from".into()))?;
        let (feasibility, score) = match best.shortfall(sqrt_beta) {
            shortfall if !best.may_respond => (Feasibility::NoResponse, shortfall),
            shortfall if shortfall < 0.0 => (Feasibility::NoneFeasible, shortfall),
            _ => (Feasibility::Trusted, best.upper_bound(sqrt_beta)),
        };
        let best = ScoredRow { feasibility, score, summary: summary(posterior, &best.response) };
        let mut memory = vec![best.summary.clone()];
        for own in all {
            let is_elsewhere =
                memory.iter().all(|kept| bilbo_space::distance(&kept.x, &own.response.x) > 0.1);
            memory.extend(
                (memory.len() < MEMORY && is_elsewhere).then(|| summary(posterior, &own.response)),
            );
        }
        let memory = if search.effort() == 0 {
            context.memory[1.min(context.memory.len() - 1)..].to_vec()
        } else {
            memory
        };
        Ok(SearchResult { best, memory, runners_up: Vec::new() })
    }

    fn function_query(
        &self,
        state: &State,
        search: &dyn Searcher,
        summary: &RowSummary,
        sqrt_beta: f64,
    ) -> Result<Vec<Candidate>, Error> {
        Plus::in_turn(state, summary, sqrt_beta, |at, sqrt_beta| {
            self.candidates(search, at, sqrt_beta)
        })
    }

    fn record(
        &self,
        state: &mut State,
        query_point: &Point,
        is_at_query_point: bool,
        candidate: &Candidate,
    ) {
        self.0.record(state, query_point, is_at_query_point, candidate)
    }

    fn has_stalled(&self, state: &State, candidate: &Candidate) -> bool {
        self.0.has_stalled(state, candidate)
    }

    fn incumbent(
        &self,
        last: Option<&RowSummary>,
        context: &SearchContext,
    ) -> Result<Option<RowSummary>, Error> {
        let posterior = &context.posterior.summed_up()?;
        let follower = Follower::new(posterior, seed(context))?;
        let starts = Vec::from_iter(last.into_iter().chain(context.memory.first()).cloned());
        let mut all = match follower.problem.free_x.is_empty() && context.step.is_multiple_of(4) {
            true => Vec::from_iter(
                Leader::new(&follower, seed(context))
                    .most_promising(&starts, 0.0, 1)?
                    .into_iter()
                    .map(|own| own.response),
            ),
            false => {
                starts.iter().map(|own| respond(&follower, own)).collect::<Result<Vec<_>, _>>()?
            }
        };
        // The two take turns to move, which halves the work.
        if let Some(start) = all.get(context.step % all.len().clamp(1, 2)) {
            all.push(ascend(&follower, start, &Margins::default(), 4)?);
        }
        let best = all.into_iter().max_by(|a, b| a.merit().total_cmp(&b.merit()));
        Ok(best.filter(|own| own.choice.is_feasible()).map(|own| summary(posterior, &own)))
    }

    /// In turn, the case that would teach most, and the one that matters and is farthest from what has been measured.
    fn confirming_query(
        &self,
        context: &SearchContext,
        answer: &Point,
        pending: &[Query],
    ) -> Result<Option<Query>, Error> {
        let (posterior, at) = (context.posterior, RowSummary::at(answer));
        let mut useful = self.candidates(&*context.with_effort(1)?, &at, SQRT_BETA)?;
        useful.sort_by(|a, b| b.acquisition.total_cmp(&a.acquisition));
        let mut novel = Self::lessons(context, &at, SQRT_BETA)?;
        novel.sort_by(|a, b| ((b.0 + 0.1) * b.1.novelty).total_cmp(&((a.0 + 0.1) * a.1.novelty)));
        let useful = useful
            .into_iter()
            .filter(|_| context.step.is_multiple_of(2))
            .map(|own| (own.point, own.evaluator));
        let mut all = useful.chain(novel.into_iter().map(|(_, own)| (own.point, own.evaluator)));
        let chosen = |x| posterior.description.chosen(x).to_vec();
        Ok(all.find_map(|(point, evaluator)| {
            let query = Query::new(posterior.domain.nearest_allowed(&point)?, evaluator);
            let is_held = bilbo_space::is_same_place(&query.point.x, &chosen(&answer.x));
            (is_held && posterior.is_worth_trying(&query, pending)).then_some(query)
        }))
    }

    fn estimator(
        &self,
        state: &State,
        context: &SearchContext,
    ) -> Result<Option<Recommendation>, Error> {
        let (posterior, seed) = (&context.posterior.summed_up()?, context.seed);
        let follower = Follower::new(posterior, seed)?;
        let leader = Leader::new(&follower, seed);
        let mut starts = [state.incumbent.as_slice(), context.memory].concat();
        let effort = if follower.is_smooth() { 1 } else { ANSWER_EFFORT };
        starts.extend(
            leader
                .most_promising(&starts, 0.0, effort)?
                .iter()
                .take(MEMORY)
                .map(|own| summary(posterior, &own.response)),
        );
        let rough = leader.decide_among(&starts)?;
        let mut precise = follower.with_cases(&rough.x, ANSWER_CASES)?;
        let [optimum, mut best] = Leader::new(&precise, seed).refine(&rough)?;
        if may_fail(posterior, &best.x) {
            let doubtful = respond(&follower, &summary(posterior, &best))?;
            let working = summary(posterior, &or_working(&follower, doubtful, seed)?);
            precise = follower.with_cases(&working.x, ANSWER_CASES)?;
            best = respond(&precise, &working)?;
        }
        let (assessment, at) = (Assessment::of(&precise, &best)?, summary(posterior, &best));
        // Another choice can lead only by the models' doubt, which is measured on the same few cases as this one.
        let here = ascend(&follower, &respond(&follower, &at)?, &Margins::default(), 8)?;
        starts.insert(0, summary(posterior, &here));
        let sqrt_beta = gap_sqrt_beta(posterior);
        let rivals = leader.most_promising(&starts, sqrt_beta, 1)?;
        let may_be_feasible = |sqrt_beta| {
            rivals.iter().find(|own| own.shortfall(sqrt_beta) == 0.0 && own.may_respond)
        };
        if assessment.risk == 1.0
            && !assessment.no_equilibrium
            && may_be_feasible(MAX_SQRT_BETA).is_none()
        {
            return Ok(None);
        }
        let lead = may_be_feasible(sqrt_beta)
            .map_or(0.0, |own| (own.upper_bound(sqrt_beta) - here.leader[0]).max(0.0));
        let Promise { moments, .. } = leader.promise(here, SQRT_BETA)?;
        let bound = lead
            + SQRT_BETA * moments[0].1
            + moments[1..].iter().map(|(mean, sd)| (SQRT_BETA * sd - mean).max(0.0)).sum::<f64>();
        let highest = (optimum.leader[0] + lead).max(assessment.high);
        let point = context.posterior.domain.nearest_allowed(&at.point()).unwrap_or(at.point());
        recommendation(posterior, point, &assessment, highest, Some(bound)).map(Some)
    }
}
