//! Maximises the leader's outcome on the posterior mean, by SQP with slopes through
//! the response.

use bilbo_solve::{Linearisation, Sqp};
use bilbo_space::{Error, distance, snapped};

use crate::outcome::{Breadth, Follower, Response, THOROUGH};

use crate::surrogate_problem::{Aim, PRICE, merit};

/// Right on a boundary, rounding could put the response on the wrong side. So x stays this far inside.
const INSIDE: f64 = 1e-7;
/// One maximisation asks for at most this many responses, which bounds its time in many variables.
const MAX_RESPONSES: usize = 200;
/// The most times that it goes on in another basin.
const MAX_SWITCHES: usize = 2;
/// A smaller gain than this ends it.
const TOLERANCE: f64 = 1e-8;
/// The same for an outcome that rests on a sample of cases.
const SAMPLES_TOLERANCE: f64 = 1e-4;

/// How far an x is to stay inside its limits.
#[derive(Default)]
pub struct Margins {
    /// For the leader's constraints, and then the follower's. Any that is left out is 0.
    pub constraints: Vec<f64>,
    /// From a jump to another basin, in sds of the difference in f between the two.
    pub jump_sds: f64,
}

/// Improves `start` along the continuous axes of x.
///
/// The outcome is smooth only while the response stays in one basin of the follower's problem. So it
/// is maximised under the constraint that this basin beats the others. If the next basin is then no
/// worse for the leader, as at tied worst cases, the search goes on in that one.
pub fn ascend(
    follower: &Follower,
    start: &Response,
    margins: &Margins,
    max_steps: usize,
) -> Result<Response, Error> {
    let climb = |from: &Response| within_basin(follower, from, margins, max_steps);
    let mut best = climb(start)?;
    if !follower.has_basins(start) {
        return Ok(best);
    }
    // The start may lie just past a jump, on the side that is worse for the leader.
    if follower.may_jump()
        && let Some(other) = follower.other_basin(start)?.filter(|own| own.merit() > best.merit())
    {
        let top = climb(&other)?;
        best = if top.merit() > best.merit() { top } else { best };
    }
    for _ in 0..MAX_SWITCHES {
        // As in an exchange method, a basin that has just come to light limits the next climb.
        let has_new_limits = best.optima.len() > start.optima.len() || !best.choice.is_feasible();
        let next = if has_new_limits { Some(best.clone()) } else { follower.other_basin(&best)? };
        match next.as_ref().map(climb).transpose()? {
            Some(top) if top.merit() > best.merit() + TOLERANCE => best = top,
            _ => break,
        }
    }
    Ok(best)
}

/// One climb, during which the response stays in the basin of `start`.
///
/// To keep the follower's feasible set from becoming empty, a second z is optimised along with x.
/// It only has to meet the follower's constraints.
fn within_basin(
    follower: &Follower,
    start: &Response,
    margins: &Margins,
    max_steps: usize,
) -> Result<Response, Error> {
    let problem = &follower.problem;
    let (free, constraints) = (problem.free_x.len(), &problem.lower[1..]);
    let max_steps = max_steps.min(MAX_RESPONSES / (follower.cost_of_slopes(start) + 1));
    if free == 0 {
        return Ok(start.clone());
    }
    let witness = problem.free_z.iter().filter(|_| !constraints.is_empty());
    let axes: Vec<usize> =
        problem.free_x.iter().copied().chain(witness.map(|axis| start.x.len() + axis)).collect();
    let mut point = [&start.x[..], &start.choice.z].concat();
    let first: Vec<f64> = axes.iter().map(|&axis| point[axis]).collect();
    let (mut hints, mut witnessed) = (start.hints(), Linearisation::default());
    let mut others = if follower.has_basins(start) { hints.split_off(1) } else { Vec::new() };
    let mut all_margins = margins.constraints.clone();
    all_margins.resize(problem.upper.len() - 1 + constraints.len(), 0.0);
    for other in &others {
        let is_jump = margins.jump_sds > 0.0
            && merit(&problem.values(&problem.upper, [&start.x, other], None)?) < start.merit();
        all_margins.push(if is_jump {
            margins.jump_sds * problem.difference_sd(&start.x, [&start.choice.z, other])?
        } else {
            0.0
        });
    }
    if !follower.has_basins(start) {
        hints.insert(0, start.choice.z.clone());
    }
    let mut linearise = |values: &[f64], linear: &mut Linearisation| {
        axes.iter().zip(values).for_each(|(&axis, value)| point[axis] = *value);
        let x = &point[..start.x.len()];
        let here = follower.respond(x, &hints, Breadth::Local)?;
        hints[0].clone_from(&here.choice.z);
        linear.gradients = vec![0.0; here.leader.len() * axes.len()];
        for (row, slopes) in
            linear.gradients.chunks_exact_mut(axes.len()).zip(follower.slopes(&here)?)
        {
            row[..free].copy_from_slice(&slopes);
        }
        problem.evaluate(constraints.iter(), &point, &axes, None, &mut witnessed)?;
        linear.values = [&here.leader[..], &witnessed.values].concat();
        linear.gradients.extend(&witnessed.gradients);
        let own = if others.is_empty() {
            Vec::new()
        } else {
            follower.value_slopes(x, &here.optima[0])?
        };
        for z in &mut others {
            let (other, mut slopes) =
                (problem.solve([x, z], Aim::Own, None)?, vec![0.0; axes.len()]);
            // A basin that has merged with this one, or is no longer feasible, sets no limit here.
            let is_rival = other.is_feasible() && distance(&other.z, &here.choice.z) > 0.02;
            linear.values.push(if is_rival {
                here.choice.objective - other.objective
            } else {
                1.0
            });
            if is_rival {
                let theirs = follower.value_slopes(x, &other)?;
                (0..free).for_each(|i| slopes[i] = own[i] - theirs[i]);
                *z = other.z;
            }
            linear.gradients.extend(slopes);
        }
        linear.values[1..]
            .iter_mut()
            .zip(&all_margins)
            .for_each(|(value, margin)| *value -= margin + INSIDE);
        Ok::<_, Error>(())
    };
    let prices = vec![PRICE; all_margins.len()];
    let tolerance = if follower.has_chance() { SAMPLES_TOLERANCE } else { TOLERANCE };
    let sqp = Sqp { prices: &prices, tolerance, max_steps };
    let mut solution = sqp.maximise(&first, &mut linearise)?;
    // Steps along a curved boundary cut across it. A fresh start takes short ones, which lead back.
    if solution.values[1..].iter().any(|value| *value < -INSIDE) {
        solution = Sqp { max_steps: 3, tolerance: TOLERANCE, ..sqp }
            .maximise(&solution.point, &mut linearise)?;
    }
    axes.iter().zip(solution.point).for_each(|(&axis, value)| point[axis] = value);
    let (x, witness) = point.split_at(start.x.len());
    hints.extend(others.into_iter().chain((!constraints.is_empty()).then(|| witness.to_vec())));
    follower.respond(&snapped(problem.posterior.description.space().upper(), x), &hints, THOROUGH)
}
