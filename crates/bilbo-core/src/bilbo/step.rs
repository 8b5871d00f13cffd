//! One step of the algorithm.

use super::{Bilbo, Decision};
use crate::beliefs::Beliefs;
use crate::error::Error;
use crate::rule::Wish;
use crate::search::{Finding, Found, Searcher};
use crate::space::Point;
use crate::strategy::{Query, Step, Stop};

pub(super) struct Choice {
    query: Query,
    found: Found,
    pub wish: Wish,
    width: f64,
}

/// What the rule makes of the beliefs.
pub(super) enum Proposal {
    Chosen(Box<Choice>),
    /// No point is trusted, and this is the nearest miss.
    NothingTrusted(Finding),
    /// All that the rule wishes for is known exactly, or on its way.
    NothingToLearn,
}

pub(super) enum Move {
    Chosen(Box<Choice>),
    /// The rule wishes for nothing, but a verdict needs more evidence, which this query adds.
    Probe(Query),
    Verdict(Stop),
}

impl Bilbo {
    /// Only a step that yields a query changes the state, so that a log of the queries and their
    /// states is all that an exact resume needs.
    pub(super) fn step(&mut self, pending: &[Query]) -> Result<Step, Error> {
        let design = self.design(&self.beliefs, pending);
        if let Some(query) = design.retry().or_else(|| design.initial()) {
            self.decision = None;
            return Ok(Step::Evaluate(query));
        }
        if !self.beliefs.are_informed() {
            // Some evaluator has been tried at every point of the space.
            return Ok(if pending.is_empty() { Step::Stop(Stop::Failing) } else { Step::Wait });
        }
        let mut beliefs = self.beliefs.clone();
        beliefs.update()?;
        if self.is_exhaustive() {
            self.tables.refresh(&beliefs)?;
        }
        let imagined = beliefs.imagine(pending)?;
        let proposal = self.propose(
            &imagined,
            &*self.searches(&imagined, pending.len()).with_effort(1),
            pending,
            &self.rule.widths(self.description())?,
        )?;
        Ok(match self.review(proposal, &beliefs, pending)? {
            Move::Chosen(choice) => Step::Evaluate(self.commit(beliefs, *choice)?),
            Move::Probe(query) => {
                (self.beliefs, self.decision) = (beliefs, None);
                Step::Evaluate(query)
            }
            Move::Verdict(stop) if pending.is_empty() => Step::Stop(stop),
            Move::Verdict(_) => Step::Wait,
        })
    }

    /// The algorithm proper: the query point, then the function to evaluate and where.
    pub(super) fn propose(
        &self,
        beliefs: &Beliefs,
        search: &dyn Searcher,
        pending: &[Query],
        widths: &[f64],
    ) -> Result<Proposal, Error> {
        let mut proposal = Proposal::NothingToLearn;
        for &width in widths {
            let found = self.rule.query_point(search, width)?;
            if !found.best.is_trusted() {
                proposal = Proposal::NothingTrusted(found.best);
                continue;
            }
            proposal = Proposal::NothingToLearn;
            let mut wishes = self.rule.function_query(beliefs, search, &found.best.place, width)?;
            wishes.sort_by(|a, b| b.priority.total_cmp(&a.priority));
            for wish in wishes {
                let point = Point::new(&found.best.place.x, &wish.z);
                let query = Query::new(point, beliefs.description.evaluator_of(wish.function)?);
                if beliefs.is_open(&query, pending) {
                    return Ok(Proposal::Chosen(Box::new(Choice { query, found, wish, width })));
                }
            }
        }
        Ok(proposal)
    }

    fn commit(&mut self, beliefs: Beliefs, choice: Choice) -> Result<Query, Error> {
        let Choice { query, found: Found { best, memory }, wish, width } = choice;
        let query_point = best.place.point();
        self.rule.note(&beliefs, &query_point, &wish)?;
        self.decision = Some(Decision {
            query_point,
            upper_bound: best.score,
            z_bar: best.place.leads.z_bar,
            function: wish.function,
            priority: wish.priority,
            width,
        });
        (self.beliefs, self.memory) = (beliefs, memory);
        Ok(query)
    }
}
