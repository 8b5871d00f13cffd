//! One step of the algorithm.

use std::cell::OnceCell;

use bilbo_response::Place;
use bilbo_space::{Error, Query};

use super::{Bilbo, Decision};
use crate::rule::{Rule, Site, Wish};
use crate::search::{Finding, Found, Searches};
use crate::strategy::{Step, Stop};

/// One more point changes little, and weighing a verdict is dear. So a survey goes on until the data
/// have grown by one part in this many.
const SURVEY_SHARE: usize = 25;

/// What one step works with.
#[derive(Clone, Copy)]
pub(super) struct Turn<'a> {
    pub rule: &'a dyn Rule,
    pub searches: Searches<'a>,
    pub pending: &'a [Query],
}

pub(super) struct Choice {
    query: Query,
    found: Found,
    pub wish: Wish,
    width: f64,
}

/// What the rule makes of the posterior.
pub(super) enum Proposal {
    Chosen(Box<Choice>),
    /// No point is trusted, and this is the nearest miss.
    NothingTrusted(Finding),
    /// All that the rule wishes for at this query point is known exactly, or on its way.
    NothingToLearn(Option<Finding>),
}

pub(super) enum Move {
    Chosen(Box<Choice>),
    /// The rule wishes for nothing, but a verdict needs more evidence, which this query adds.
    Probe(Query),
    /// The same, anywhere new: the answer is in doubt, and it is not clear where to look.
    Survey(Query),
    /// The same, at a row that later searches must not lose sight of.
    Pursue(Query, Place),
    Wait,
    Verdict(Stop),
}

impl From<Proposal> for Move {
    fn from(proposal: Proposal) -> Self {
        if let Proposal::Chosen(choice) = proposal { Self::Chosen(choice) } else { Self::Wait }
    }
}

impl Turn<'_> {
    /// The algorithm proper: the query point, then the function to evaluate and where.
    pub(super) fn propose(&self, effort: usize, widths: &[f64]) -> Result<Proposal, Error> {
        let (posterior, search) = (self.searches.posterior, &*self.searches.with_effort(effort)?);
        let mut proposal = Proposal::NothingToLearn(None);
        for &width in widths {
            let found = self.rule.query_point(search, width)?;
            if !found.best.is_trusted() {
                proposal = Proposal::NothingTrusted(found.best);
                continue;
            }
            proposal = Proposal::NothingToLearn(Some(found.best.clone()));
            let mut wishes =
                self.rule.function_query(posterior, search, &found.best.place, width)?;
            wishes.sort_by(|a, b| b.priority.total_cmp(&a.priority));
            for wish in wishes {
                let Some(point) = posterior.domain.settled(&wish.point) else { continue };
                let query = Query::new(point, wish.evaluator);
                if posterior.is_open(&query, self.pending) {
                    return Ok(Proposal::Chosen(Box::new(Choice { query, found, wish, width })));
                }
            }
        }
        Ok(proposal)
    }
}

impl Bilbo {
    /// Only a step that yields a query changes the state, so that a log of the queries and their
    /// states is all that an exact resume needs.
    pub(super) fn step(&mut self, pending: &[Query]) -> Result<Step, Error> {
        let design = self.design(&self.beliefs.0, pending);
        if let Some(query) = design.retry().or_else(|| design.initial()) {
            self.decision = None;
            return Ok(Step::Evaluate(query));
        }
        if !self.beliefs.0.are_informed() {
            // Some evaluator has been tried at every point of the space.
            return Ok(if pending.is_empty() { Step::Stop(Stop::Failing) } else { Step::Wait });
        }
        let (mut rule, seed) = (self.rule.clone(), self.settings.seed);
        if let Some(query) = rule.errand(Site { posterior: &self.beliefs.0, pending, seed }) {
            (self.rule, self.decision) = (rule, None);
            return Ok(Step::Evaluate(query));
        }
        let posterior = self.updated(&*rule)?;
        if self.is_exhaustive() {
            self.tables.refresh(&posterior)?;
        }
        let imagined = posterior.imagine(pending)?;
        let searches = self.searches(&imagined, pending.len());
        let memory = [&rule.prepare(&searches)?[..], searches.memory].concat();
        let searches = Searches { memory: &memory, ..searches };
        let proposal = Turn { rule: &*rule, searches, pending }
            .propose(1, &rule.widths(self.description())?)?;
        let site = Site { posterior: &posterior, pending, seed };
        let exhausted = matches!(proposal, Proposal::NothingToLearn(_)) && pending.is_empty();
        let surveys = exhausted && self.told < self.surveying_until;
        let survey = surveys.then(|| self.survey(&posterior)).flatten();
        let known = OnceCell::new();
        let answer = || known.get_or_init(|| self.answer(&posterior)).clone();
        rule.take_stock(site, exhausted && survey.is_none(), &answer)?;
        // A verdict may rest only on what has really been seen.
        let seen = Searches { posterior: &posterior, ..searches };
        let chosen = match rule.errand(site).or(survey) {
            Some(query) => Move::Probe(query),
            None => {
                self.review(&Turn { rule: &*rule, searches: seen, pending }, proposal, &answer)?
            }
        };
        let (query, decision) = match chosen {
            Move::Chosen(choice) => {
                let Choice { query, found: Found { best, memory, .. }, wish, width } = *choice;
                let Wish { function, priority, .. } = wish;
                let (query_point, z_bar) = (best.place.point(), best.place.leads.z_bar);
                rule.note(&query_point, &wish)?;
                self.memory = memory;
                let upper_bound = best.score;
                (
                    query,
                    Some(Decision { query_point, upper_bound, z_bar, function, priority, width }),
                )
            }
            Move::Probe(query) => (query, None),
            Move::Survey(query) => {
                self.surveying_until = self.told + self.told / SURVEY_SHARE;
                (query, None)
            }
            Move::Pursue(query, place) => {
                self.memory = vec![place];
                (query, None)
            }
            Move::Wait => return Ok(Step::Wait),
            Move::Verdict(stop) => return Ok(Step::Stop(stop)),
        };
        (self.beliefs.0, self.rule, self.decision) = (posterior, rule, decision);
        Ok(Step::Evaluate(query))
    }
}
