//! Maximises the leader's outcome on the posterior mean, by SQP with finite differences through the
//! response.

use bilbo_space::{Error, snapped};

use crate::follower::{Breadth, Follower, Response, THOROUGH};
use crate::sqp::{Linearisation, Sqp};
use crate::surrogate_problem::PRICE;

/// The step of the differences that show how the response moves F.
const STEP: f64 = 1e-5;
/// One maximisation asks for at most this many responses, which bounds its time in many variables.
const MAX_RESPONSES: usize = 200;

/// Improves `start` along the continuous axes of x. `margins` say how far to stay inside the
/// leader's constraints, and then the follower's.
///
/// To keep the follower's feasible set from becoming empty, a second z is optimised along with x.
/// It only has to meet the follower's constraints.
pub fn ascend(
    follower: &Follower,
    start: &Response,
    margins: Option<&[f64]>,
    max_steps: usize,
) -> Result<Response, Error> {
    let problem = &follower.problem;
    let (free, constraints) = (problem.free_x.len(), &problem.lower[1..]);
    let max_steps = max_steps.min(MAX_RESPONSES / (free + 1));
    if free == 0 {
        return Ok(start.clone());
    }
    let witness = problem.free_z.iter().filter(|_| !constraints.is_empty());
    let axes: Vec<usize> =
        problem.free_x.iter().copied().chain(witness.map(|axis| start.x.len() + axis)).collect();
    let mut point = [&start.x[..], &start.choice.z].concat();
    let first: Vec<f64> = axes.iter().map(|&axis| point[axis]).collect();
    let prices = vec![PRICE; problem.upper.len() - 1 + constraints.len()];
    // Landing exactly on a boundary, rounding could leave the follower with no response.
    let margins = margins.map_or_else(|| vec![1e-9; prices.len()], <[f64]>::to_vec);
    let (mut hints, mut witnessed) = (start.hints(), Linearisation::default());
    hints.insert(0, start.choice.z.clone());
    let linearise = |values: &[f64], linear: &mut Linearisation| {
        axes.iter().zip(values).for_each(|(&axis, value)| point[axis] = *value);
        let x = &point[..start.x.len()];
        let here = follower.respond(x, &hints, Breadth::Local)?;
        hints[0].clone_from(&here.choice.z);
        linear.gradients = vec![0.0; here.leader.len() * axes.len()];
        for (column, &axis) in problem.free_x.iter().enumerate() {
            let slopes = slopes(follower, &here, axis)?;
            let rows = linear.gradients.chunks_exact_mut(axes.len());
            rows.zip(slopes).for_each(|(row, slope)| row[column] = slope);
        }
        problem.evaluate(constraints.iter(), &point, &axes, None, &mut witnessed)?;
        linear.values = [&here.leader[..], &witnessed.values].concat();
        linear.values[1..].iter_mut().zip(&margins).for_each(|(value, margin)| *value -= margin);
        linear.gradients.extend(&witnessed.gradients);
        Ok(())
    };
    let solution =
        Sqp { prices: &prices, tolerance: 1e-8, max_steps }.maximise(&first, linearise)?;
    axes.iter().zip(solution.point).for_each(|(&axis, value)| point[axis] = value);
    let (x, witness) = point.split_at(start.x.len());
    hints.extend((!constraints.is_empty()).then(|| witness.to_vec()));
    follower.respond(&snapped(problem.posterior.description.space().upper(), x), &hints, THOROUGH)
}

/// How the leader's values change along one axis of x, as the response follows. The difference
/// is taken on the other side if this one crosses a jump or an edge.
fn slopes(follower: &Follower, here: &Response, axis: usize) -> Result<Vec<f64>, Error> {
    let hint = [here.choice.z.clone()];
    for step in [STEP, -STEP] {
        let mut x = here.x.clone();
        x[axis] += step;
        if (0.0..=1.0).contains(&x[axis]) {
            let there = follower.respond(&x, &hint, Breadth::Local)?;
            let changes = there.leader.iter().zip(&here.leader);
            let slopes: Vec<f64> = changes.map(|(after, before)| (after - before) / step).collect();
            let same_side = there.choice.is_feasible() == here.choice.is_feasible();
            if same_side && slopes.iter().all(|slope| slope.abs() < 1e3) {
                return Ok(slopes);
            }
        }
    }
    Ok(vec![0.0; here.leader.len()])
}
