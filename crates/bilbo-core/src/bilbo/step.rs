//! One step of the algorithm, and what happens when it finds nothing to ask.

use super::{Bilbo, Decision};
use crate::beliefs::Beliefs;
use crate::design::Design;
use crate::error::Error;
use crate::failures::Failures;
use crate::problem::{EvaluatorId, Function};
use crate::rule::Wish;
use crate::search::{Exhaustive, Finding, Found, Row, Searcher};
use crate::settings::{Estimator, Part};
use crate::space::Point;
use crate::strategy::{Query, Step, Stop};

/// An infeasibility verdict is checked at every point of a space up to this size.
const VERDICT_EXHAUSTIVE: usize = 20_000_000;

struct Choice {
    query: Query,
    found: Found,
    wish: Wish,
    width: f64,
    /// Even this, the best wish, is already known well within its noise.
    stalled: bool,
}

enum Outcome {
    Chosen(Box<Choice>),
    /// The rule wishes for nothing, but a verdict needs more evidence, which this query adds.
    Probe(Query),
    Verdict(Stop),
}

impl Bilbo {
    /// Only a step that yields a query changes the state, so that a log of the queries and their
    /// states is all that an exact resume needs.
    pub(super) fn step(&mut self, pending: &[Query]) -> Result<Step, Error> {
        let design = Design { beliefs: &self.beliefs, settings: &self.settings, pending };
        if let Some(query) = design.retry().or_else(|| design.initial()) {
            self.decision = None;
            return Ok(Step::Evaluate(query));
        }
        if self.beliefs.models.iter().any(|model| model.values().is_empty()) {
            // Some evaluator has been tried at every point of the space.
            return Ok(if pending.is_empty() { Step::Stop(Stop::Failing) } else { Step::Wait });
        }
        let mut beliefs = self.beliefs.clone();
        beliefs.update()?;
        if self.is_exhaustive() {
            self.tables.refresh(&beliefs)?;
        }
        let imagined = beliefs.imagine(pending)?;
        let mut outcome = self.choose(
            &imagined,
            &*self.search(&imagined, &self.tables, pending.len(), 1),
            pending,
            &self.widths()?,
        )?;
        if matches!(outcome, Outcome::Verdict(_)) && pending.is_empty() && !self.is_exhaustive() {
            outcome = self.choose_thoroughly(&beliefs)?;
        }
        if matches!(&outcome, Outcome::Chosen(choice) if self.is_within_tolerance(&beliefs, &choice.wish)?)
        {
            outcome = Outcome::Verdict(Stop::Converged);
        }
        Ok(match outcome {
            Outcome::Chosen(choice) => Step::Evaluate(self.commit(beliefs, *choice)),
            Outcome::Probe(query) => {
                (self.beliefs, self.decision) = (beliefs, None);
                Step::Evaluate(query)
            }
            Outcome::Verdict(stop) if pending.is_empty() => Step::Stop(stop),
            Outcome::Verdict(_) => Step::Wait,
        })
    }

    /// The algorithm proper: the query point, then the function to evaluate and where.
    fn choose(
        &self,
        beliefs: &Beliefs,
        search: &dyn Searcher,
        pending: &[Query],
        widths: &[f64],
    ) -> Result<Outcome, Error> {
        let rule = self.rule();
        let mut nearest_miss = None;
        for &width in widths {
            let found = rule.query_point(search, width)?;
            if !found.best.is_trusted() {
                nearest_miss = Some(found.best);
                continue;
            }
            nearest_miss = None;
            let mut wishes = rule.function_query(beliefs, search, &found.best.place, width)?;
            if self.settings.has(Part::Turns) {
                wishes
                    .iter_mut()
                    .for_each(|wish| wish.priority *= self.progress.pace.urgency(wish.function));
            }
            wishes.sort_by(|a, b| b.priority.total_cmp(&a.priority));
            for wish in wishes {
                let point = Point::new(&found.best.place.x, &wish.z);
                let query = Query::new(point, beliefs.description.evaluator_of(wish.function)?);
                if beliefs.is_open(&query, pending) {
                    let stalled =
                        wish.sd < 0.5 * beliefs.model(wish.function)?.surrogate().noise_sd() + 1e-4;
                    return Ok(Outcome::Chosen(Box::new(Choice {
                        query,
                        found,
                        wish,
                        width,
                        stalled,
                    })));
                }
            }
        }
        match nearest_miss {
            Some(miss) => self.nothing_trusted(beliefs, &miss, pending),
            None => Ok(self.nothing_to_learn(beliefs, pending)),
        }
    }

    /// A verdict must not rest on a thin sample, so the space is searched again with far more care.
    fn choose_thoroughly(&self, beliefs: &Beliefs) -> Result<Outcome, Error> {
        let (space, widths) = (self.description().space(), self.widths()?);
        let widest = &widths[widths.len() - 1..];
        if space.size().is_some_and(|size| size <= VERDICT_EXHAUSTIVE)
            && Exhaustive::check(space).is_ok()
        {
            self.choose(beliefs, &Exhaustive::new(beliefs, &self.tables), &[], widest)
        } else {
            self.choose(beliefs, &*self.search(beliefs, &self.tables, 0, 16), &[], widest)
        }
    }

    /// A model fitted to a few points can be sure and wrong. Before a verdict, each constraint that
    /// blocks the nearest miss must have been observed at enough points across the space.
    fn nothing_trusted(
        &self,
        beliefs: &Beliefs,
        miss: &Finding,
        pending: &[Query],
    ) -> Result<Outcome, Error> {
        let description = self.description();
        let design = Design { beliefs, settings: &self.settings, pending };
        let enough = 10 + 5 * description.space().dimensions();
        let row = Row::new(beliefs, &miss.place.x, &miss.place.leads.pick);
        let mut blocking = Vec::new();
        for &function in description.functions().iter().filter(|function| function.is_constraint())
        {
            if row.column(function, &[0])?.mean[0] < 0.0 {
                blocking.push(function);
            }
        }
        let mut evaluators = Vec::new();
        for function in blocking.iter().copied() {
            if beliefs.model(function)?.distinct_points() < enough {
                evaluators.push(description.evaluator_of(function)?);
            }
        }
        // Failures prove nothing about untried points, least of all while they make the search wary.
        let suspect =
            |failures: &Failures| failures.recent() > 0 || (failures.any() && blocking.is_empty());
        evaluators.extend(
            description.evaluators().filter(|evaluator| suspect(&beliefs.failures[evaluator.0])),
        );
        let stop = if blocking.is_empty() { Stop::Failing } else { Stop::Infeasible };
        let probe = evaluators.into_iter().find_map(|evaluator| design.unseen(evaluator));
        Ok(probe.map_or(Outcome::Verdict(stop), Outcome::Probe))
    }

    /// All that the rule wishes for is known exactly, or on its way. But an outage can make everything
    /// left look hopeless, so no run converges on a failure while there is a point to try.
    fn nothing_to_learn(&self, beliefs: &Beliefs, pending: &[Query]) -> Outcome {
        let design = Design { beliefs, settings: &self.settings, pending };
        let just_failed = |evaluator: &EvaluatorId| {
            beliefs.failures[evaluator.0].outcomes.values().last() == Some(&-1.0)
        };
        self.description()
            .evaluators()
            .filter(just_failed)
            .find_map(|evaluator| design.unseen(evaluator))
            .map_or(Outcome::Verdict(Stop::Converged), Outcome::Probe)
    }

    fn is_within_tolerance(&self, beliefs: &Beliefs, wish: &Wish) -> Result<bool, Error> {
        let Some(tolerance) = self.settings.tolerance else { return Ok(false) };
        // Bounds from a handful of points are not to be believed, and the bound is costly: it is
        // skipped while the query point itself is plainly too uncertain.
        let enough = (4 + 3 * self.description().space().dimensions())
            .min(self.description().space().size().unwrap_or(usize::MAX));
        let observed = |function| beliefs.model(function).map(|model| model.values().len());
        if wish.sd > 2.0 * tolerance
            || observed(Function::Upper)?.min(observed(Function::Lower)?) < enough
        {
            return Ok(false);
        }
        Ok(self
            .answer(beliefs)?
            .and_then(|answer| answer.regret_bound)
            .is_some_and(|bound| bound < tolerance))
    }

    fn commit(&mut self, beliefs: Beliefs, choice: Choice) -> Query {
        let Choice { query, found: Found { best, memory }, wish, width, stalled } = choice;
        let (query_point, progress) = (best.place.point(), &mut self.progress);
        progress.steps = progress.steps.saturating_add(1);
        progress.memory = memory;
        progress.pace.note(wish.function, stalled && self.settings.has(Part::Widening));
        if self
            .settings
            .published
            .is_some_and(|options| options.estimator == Estimator::LeastRegret)
            && progress.least_regret.as_ref().is_none_or(|(_, least)| wish.priority < *least)
        {
            progress.least_regret = Some((query_point.clone(), wish.priority));
        }
        let (function, priority, z_bar) = (wish.function, wish.priority, best.place.leads.z_bar);
        self.decision = Some(Decision {
            query_point,
            upper_bound: best.score,
            z_bar,
            function,
            priority,
            width,
        });
        self.beliefs = beliefs;
        query
    }
}
