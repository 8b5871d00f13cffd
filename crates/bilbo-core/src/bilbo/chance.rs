//! What one choice comes to, summed up over uncertain variables and random outputs.

use bilbo_response::{Follower, Spread, THOROUGH};
use bilbo_space::{Error, Point};

use super::Bilbo;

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
}
