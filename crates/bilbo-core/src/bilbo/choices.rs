//! What would come of a given choice of x, and the evaluations that would check that.

use bilbo_response::{
    Assessment, Choice, Follower, Leader, Margin, Response, Sensitivity, THOROUGH, Tables,
};
use bilbo_space::{Error, Function, Point, Quantity, Query, require, snapped};

use super::Bilbo;
use crate::beliefs::Beliefs;
use crate::recommendation::recommendation;
use crate::rule::ANSWER_CASES;
use crate::search::SearchContext;
use crate::strategy::{Recommendation, Step, Stop};

impl Bilbo {
    /// The follower's likeliest answer to `x`, if it is expected to have one. The models are
    /// brought up to date first.
    pub fn response(&mut self, x: &[f64]) -> Result<Option<Vec<f64>>, Error> {
        self.check_x(x)?;
        self.beliefs()?;
        let follower = Follower::new(self.posterior(), self.settings.seed)?;
        let Choice { z, shortfall, .. } = follower.respond(x, &[], THOROUGH)?.choice;
        Ok((shortfall == 0.0).then(|| snapped(self.description().space().lower(), &z)))
    }

    /// What the leader would get from `x`, in the form of a recommendation with no regret bound. If
    /// the follower is expected to have no answer, z is its nearest miss. `None` until every output
    /// has been measured. The models are brought up to date first.
    pub fn assess(&mut self, x: &[f64]) -> Result<Option<Recommendation>, Error> {
        self.check_x(x)?;
        if !self.posterior().has_data() {
            return Ok(None);
        }
        self.beliefs()?;
        let (best, posterior) = (self.answer(self.posterior())?, self.posterior().summed_up()?);
        let follower = Follower::new(&posterior, self.settings.seed)?;
        let hints = Vec::from_iter(best.iter().map(|best| best.point.z.clone()));
        let response = follower.respond(x, &hints, THOROUGH)?;
        let mut found = self.assessed(&follower, best.as_ref(), vec![response])?;
        self.add_doubt(self.posterior(), &mut found).map(|()| found.pop())
    }

    /// The recommendation, and then the next best choices of x, up to `count` in all. Any two are a
    /// tenth of the range apart, or more. None is likelier to be infeasible than not, apart perhaps
    /// from the first. The models are brought up to date first.
    pub fn best_choices(&mut self, count: usize) -> Result<Vec<Recommendation>, Error> {
        if count == 0 || !self.posterior().has_data() {
            return Ok(Vec::new());
        }
        self.beliefs()?;
        let Some(best) = self.answer(self.posterior())? else { return Ok(Vec::new()) };
        let posterior = self.posterior().summed_up()?;
        let follower = Follower::new(&posterior, self.settings.seed)?;
        let others = Leader::new(&follower, self.settings.seed)
            .alternatives(&best.point, count.saturating_mul(2))?;
        let mut others = self.assessed(&follower, Some(&best), others)?;
        let outcome =
            |own: &Recommendation| own.outcome.map_or((0.0, 1.0), |own| (own.mean, own.risk));
        others.retain(|own| outcome(own).1 < 0.5);
        others.sort_by(|a, b| outcome(b).0.total_cmp(&outcome(a).0));
        let mut all = Vec::from_iter([best].into_iter().chain(others).take(count));
        self.add_doubt(self.posterior(), &mut all).map(|()| all)
    }

    /// An evaluation that checks what the follower really does at the x of `answer`: at the expected
    /// response, at a rival of it, or where nothing has been seen. The step is to stop, as
    /// converged, once nothing is left to learn there. [`assess`](Self::assess) gives the result.
    pub fn ask_to_confirm(&mut self, answer: &Point, pending: &[Query]) -> Result<Step, Error> {
        self.description().space().check(answer)?;
        pending.iter().try_for_each(|query| self.posterior().check(query))?;
        require(
            self.posterior().has_data(),
            "nothing can be confirmed until every output has been measured",
        )?;
        let posterior = self.updated()?;
        let (fantasised, tables) = (posterior.fantasise(pending)?, Tables::default());
        let context = SearchContext { tables: &tables, ..self.context(&fantasised, pending.len()) };
        Ok(match self.rule.confirming_query(&context, answer, pending)? {
            Some(query) => {
                (self.beliefs, self.decision) = (Beliefs { posterior }, None);
                Step::Evaluate(query)
            }
            None if pending.is_empty() => Step::Stop(Stop::Converged),
            None => Step::Wait,
        })
    }

    /// Each of the leader's constraints at the choice in `answer`, where it is decided. With `as_robust`, each is taken at its
    /// worst over all that the follower may do. The models are brought up to date first.
    pub fn margins(&mut self, answer: &Point, as_robust: bool) -> Result<Vec<Margin>, Error> {
        self.description().space().check(answer)?;
        let mut posterior = self.beliefs()?.posterior.summed_up()?;
        let mut description = (*posterior.description).clone();
        let limits = description
            .entries_mut()
            .iter_mut()
            .filter(|own| matches!(own.quantity, Quantity::Function(Function::UpperConstraint(_))));
        limits.for_each(|own| own.robust |= as_robust && !own.equality);
        posterior.description = description.into();
        let follower =
            Follower::new(&posterior, self.settings.seed)?.with_cases(&answer.x, ANSWER_CASES)?;
        follower.margins(&follower.respond(&answer.x, std::slice::from_ref(&answer.z), THOROUGH)?)
    }

    /// What the real outcome depends on, over all x and around `answer`. The models are brought up to
    /// date first.
    pub fn sensitivity(&mut self, answer: &Point) -> Result<Sensitivity, Error> {
        self.description().space().check(answer)?;
        require(
            self.posterior().has_data(),
            "nothing can be explained until every output has been measured",
        )?;
        self.beliefs()?;
        let posterior = self.posterior().summed_up()?;
        let follower = Follower::new(&posterior, self.settings.seed)?.with_cases(&answer.x, 1)?;
        Leader::new(&follower, self.settings.seed).sensitivity(answer)
    }

    pub(super) fn check_x(&self, x: &[f64]) -> Result<(), Error> {
        let space = self.description().space();
        space.check(&Point::new(x, &space.lower_at(0)))
    }

    /// Each of `responses`, with its gap measured from the most that any choice may give.
    fn assessed(
        &self,
        follower: &Follower,
        best: Option<&Recommendation>,
        responses: Vec<Response>,
    ) -> Result<Vec<Recommendation>, Error> {
        let highest = best.and_then(|best| best.highest);
        let assessed = |response: Response| {
            let (follower, response) = follower.more_precisely(response, ANSWER_CASES)?;
            let own = Assessment::of(&follower, &response)?;
            let z = snapped(self.description().space().lower(), &response.choice.z);
            let (point, highest) = (Point::new(&response.x, &z), highest.unwrap_or(own.floor));
            let best_measured = best.and_then(|best| best.best_measured.clone());
            Ok(Recommendation {
                best_measured,
                ..recommendation(self.posterior(), point, &own, highest, None)?
            })
        };
        responses.into_iter().map(assessed).collect()
    }
}
