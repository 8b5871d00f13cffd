//! The basins of the follower's problem, between which its response jumps as x moves.

use bilbo_solve::Linearisation;
use bilbo_space::Error;

use crate::outcome::{Follower, Response};
use crate::surrogate_problem::Choice;

/// A basin whose f is within this of the best may win at a nearby x.
const NEARLY_BEST: f64 = 0.1;
/// Two basins are as good for the leader if their merits differ by less than this.
const AS_GOOD: f64 = 1e-3;

impl Follower<'_> {
    /// Whether the response is simply the best of the follower's local optima.
    pub(crate) fn has_basins(&self, response: &Response) -> bool {
        let is_plain = !self.is_game() && !self.is_pessimistic() && !self.has_epsilon();
        is_plain && self.chance.is_none() && self.has_continuous_z() && response.tie.is_none()
    }

    /// Whether the outcome may jump where the response changes basin. A worst case is the least of its
    /// basins, so it is continuous.
    pub(crate) fn may_jump(&self) -> bool {
        !super::is_zero_sum(self.problem.posterior)
    }

    /// `response` moved to another basin that may win nearby, and is no worse for the leader.
    pub(crate) fn other_basin(&self, response: &Response) -> Result<Option<Response>, Error> {
        let may_win = |other: &&Choice| {
            other.is_feasible() && response.optima[0].objective - other.objective < NEARLY_BEST
        };
        for other in response.optima[1..].iter().filter(may_win) {
            let mut moved = response.clone();
            moved.leader =
                self.problem.values(&self.problem.upper, [&response.x, &other.z], None)?;
            moved.choice = other.clone();
            if moved.merit() > response.merit() - AS_GOOD {
                return Ok(Some(moved));
            }
        }
        Ok(None)
    }

    /// The slopes of the follower's objective at a local optimum, along the free axes of x. By the
    /// envelope theorem, they are the slopes of the Lagrangian.
    pub(crate) fn value_slopes(&self, x: &[f64], choice: &Choice) -> Result<Vec<f64>, Error> {
        let (problem, mut linear) = (&self.problem, Linearisation::default());
        problem.evaluate(
            problem.lower.iter(),
            &[x, &choice.z].concat(),
            &problem.free_x,
            None,
            &mut linear,
        )?;
        let mut slopes = vec![0.0; problem.free_x.len()];
        for (row, weight) in
            linear.gradients.chunks_exact(slopes.len()).zip([1.0].iter().chain(&choice.multipliers))
        {
            slopes.iter_mut().zip(row).for_each(|(sum, slope)| *sum += weight * slope);
        }
        Ok(slopes)
    }
}
