//! What one choice comes to, summed up over uncertain variables and random outputs.

use bilbo_model::Estimate;
use bilbo_response::{Breadth, Follower, Leader, Spread, THOROUGH};
use bilbo_space::{Error, Function, Point};

use super::Bilbo;
use crate::beta::SQRT_BETA;
use crate::rule::ANSWER_CASES;

impl Bilbo {
    /// Each statistic that F or a constraint uses, at the leader's choice in `answer`. The models are brought up to date first.
    pub fn spreads(&mut self, answer: &Point) -> Result<Vec<Spread>, Error> {
        self.description().space().check(answer)?;
        if !self.description().has_chance() || !self.posterior().has_data() {
            return Ok(Vec::new());
        }
        let posterior = self.beliefs()?.posterior.summed_up()?;
        let follower =
            Follower::new(&posterior, self.settings.seed)?.with_cases(&answer.x, ANSWER_CASES)?;
        follower.spreads(&follower.respond(&answer.x, std::slice::from_ref(&answer.z), THOROUGH)?)
    }

    /// F and the leader's constraints at `x`, once the follower has responded. This is far quicker and rougher than
    /// [`assess`](Self::assess), and suits a plot. The models are brought up to date first.
    pub fn outline(&mut self, x: &[f64]) -> Result<Vec<(Function, Estimate)>, Error> {
        self.check_x(x)?;
        let (posterior, seed) = (self.beliefs()?.posterior.summed_up()?, self.settings.seed);
        let follower = Follower::new(&posterior, seed)?.with_cases(x, 2)?;
        let promise = Leader::new(&follower, seed)
            .promise(follower.respond(x, &[], Breadth::Starts(2))?, SQRT_BETA)?;
        let mut all = Vec::<(Function, Estimate)>::new();
        for ((function, (_, sd)), mean) in follower
            .functions_of_terms()?
            .into_iter()
            .zip(promise.moments)
            .zip(promise.response.leader)
        {
            // An equality has a term for each side.
            if all.iter().all(|own| own.0 != function) {
                all.push((function, posterior.view(function)?.estimate(mean, sd * sd)));
            }
        }
        Ok(all)
    }
}
