//! How the leader's values change with x, as the response follows.

use bilbo_solve::Linearisation;
use bilbo_space::{Error, distance};

use crate::outcome::{Breadth, Follower, Response};
use crate::surrogate_problem::{Aim, Goal};

/// The step of a finite difference in x.
const STEP: f64 = 1e-4;
/// The share of one of the leader's terms that is taken from the follower's objective.
const TILT: f64 = 1e-3;
/// A z that a tilt moves further than this has left its basin.
const MAX_SHIFT: f64 = 0.1;
/// Up to this many more responses are worth spending on plain differences, which suit any follower.
const FEW: usize = 2;

impl Follower<'_> {
    fn tilts_for_slopes(&self, here: &Response) -> bool {
        let (problem, is_absent) = (&self.problem, self.is_smooth() && !self.has_continuous_z());
        (self.has_basins(here) || is_absent)
            && self.chance.is_none()
            && here.choice.is_feasible()
            && !problem.posterior.description.has_robust_constraints()
            && problem.free_x.len() > problem.upper.len() + FEW
    }

    /// The responses that [`slopes`](Self::slopes) costs.
    pub(crate) fn cost_of_slopes(&self, here: &Response) -> usize {
        if self.tilts_for_slopes(here) {
            self.problem.upper.len()
        } else {
            self.problem.free_x.len()
        }
    }

    /// For each of the leader's terms, its slopes along the free axes of x.
    pub(crate) fn slopes(&self, here: &Response) -> Result<Vec<Vec<f64>>, Error> {
        if self.tilts_for_slopes(here)
            && let Some(slopes) = self.slopes_by_tilting(here)?
        {
            return Ok(slopes);
        }
        let by_axis = self.problem.free_x.iter().map(|axis| self.differences(here, *axis));
        let by_axis = by_axis.collect::<Result<Vec<_>, _>>()?;
        Ok((0..here.leader.len())
            .map(|term| by_axis.iter().map(|own| own[term]).collect())
            .collect())
    }

    /// One solve gives a term's slopes along every axis. The follower's objective is tilted a little by
    /// that term, and the change in its own slopes is the part that acts through the response (Domke,
    /// AISTATS 2012).
    fn slopes_by_tilting(&self, here: &Response) -> Result<Option<Vec<Vec<f64>>>, Error> {
        let (problem, x, mut direct) = (&self.problem, &here.x[..], Linearisation::default());
        problem.evaluate(
            problem.upper.iter(),
            &[x, &here.choice.z].concat(),
            &problem.free_x,
            None,
            &mut direct,
        )?;
        let mut all = Vec::from_iter(
            direct.gradients.chunks_exact(problem.free_x.len()).map(<[f64]>::to_vec),
        );
        if !self.has_continuous_z() {
            return Ok(Some(all));
        }
        let before = self.value_slopes(x, &here.choice)?;
        for (term, slopes) in all.iter_mut().enumerate() {
            let tilted =
                problem.solve([x, &here.choice.z], Aim::Tilted(Goal::Harm(term), TILT), None)?;
            if !tilted.is_feasible() || distance(&tilted.z, &here.choice.z) > MAX_SHIFT {
                return Ok(None);
            }
            for ((slope, before), after) in
                slopes.iter_mut().zip(&before).zip(self.value_slopes(x, &tilted)?)
            {
                *slope -= (after - before) / TILT;
            }
        }
        Ok(Some(all))
    }

    /// Each term's slope along one axis. The difference is taken on the other side if this one crosses a
    /// jump or an edge.
    fn differences(&self, here: &Response, axis: usize) -> Result<Vec<f64>, Error> {
        // Under chance, other cases may respond in other basins.
        let hint = if self.chance.is_some() { here.hints() } else { vec![here.choice.z.clone()] };
        for step in [STEP, -STEP] {
            let mut x = here.x.clone();
            x[axis] += step;
            if (0.0..=1.0).contains(&x[axis]) {
                let there = self.respond(&x, &hint, Breadth::Local)?;
                let changes = there.leader.iter().zip(&here.leader);
                let slopes: Vec<f64> =
                    changes.map(|(after, before)| (after - before) / step).collect();
                let same_side = there.choice.is_feasible() == here.choice.is_feasible();
                if same_side && slopes.iter().all(|slope| slope.abs() < 1e3) {
                    return Ok(slopes);
                }
            }
        }
        Ok(vec![0.0; here.leader.len()])
    }
}

#[cfg(test)]
mod tests {
    use bilbo_model::{Fitting, Modelling, Posterior};
    use bilbo_space::{Axis, Description, Function, Space};

    use super::*;
    use crate::outcome::THOROUGH;

    #[test]
    fn tilting_agrees_with_differences_where_a_constraint_binds() {
        let space = Space::new(vec![Axis::continuous(); 5], vec![Axis::continuous(); 2]).unwrap();
        let leader = |p: &[f64]| (p[5] * p[0]).sin() + p[6] * p[6] - p[3] * p[4];
        let own = |p: &[f64]| -(p[5] - p[0] * p[1]).cosh() - (p[6] - p[2] - p[3] * p[5]).powi(2);
        let description = Description::new(space, 0, 1).unwrap();
        let description = description.with_formula(Function::Upper.into(), leader).unwrap();
        let description = description.with_formula(Function::Lower.into(), own).unwrap();
        let limit = |p: &[f64]| 0.4 + 0.5 * p[4] - p[5] * p[5] - p[6];
        let description =
            description.with_formula(Function::LowerConstraint(0).into(), limit).unwrap();
        let posterior = Posterior::new(
            description,
            Fitting::Priors,
            0.05,
            Modelling::PLAIN,
            |_| unreachable!(),
        )
        .unwrap();
        let follower = Follower::new(&posterior, 0).unwrap();
        let here = follower.respond(&[0.7, 0.8, 0.6, 0.4, 0.5], &[], THOROUGH).unwrap();
        assert!(here.choice.multipliers[0] > 0.01);
        let slopes = follower.slopes_by_tilting(&here).unwrap().unwrap();
        for (axis, slope) in slopes[0].iter().enumerate() {
            let expected = follower.differences(&here, axis).unwrap()[0];
            assert!(
                (slope - expected).abs() < 0.02 * expected.abs() + 1e-3,
                "{slope} against {expected}"
            );
        }
    }
}
