//! The continuous part of a game: where no follower gains by a small move.

use bilbo_space::{Error, Halfspace, dot, project};
use ndarray::{Array1, Array2};

use super::{Follower, Look};
use crate::follower::Breadth;
use crate::linear::{inverse_root, root};
use crate::solver::{Ascent, Local};
use crate::world::{Deviation, Motive, PRICE};

/// How far a follower steps for each unit of slope. It is short, so that a wall or a constraint
/// takes over only once it is near.
const STRIDE: f64 = 0.02;
/// The step of the differences that make the Jacobian.
const STEP: f64 = 1e-5;
const MAX_STEPS: usize = 16;

/// Each follower with the axes of the whole point that it may move along.
type Movers<'a> = Vec<(&'a Follower<'a>, Vec<usize>)>;

/// The short step that each follower would take within its constraints. All are 0 at an equilibrium.
fn pulls(movers: &Movers, point: &[f64], deviation: Option<Deviation>) -> Result<Vec<f64>, Error> {
    let (mut all, mut local) = (Vec::new(), Local::default());
    for (Follower { worlds, .. }, axes) in movers.iter().filter(|(_, axes)| !axes.is_empty()) {
        let size = axes.len();
        worlds.evaluate(worlds.lower.iter(), point, axes, deviation, &mut local)?;
        let mut step: Vec<f64> =
            local.gradients[..size].iter().map(|slope| STRIDE * slope).collect();
        let walls =
            |i: usize| if i % size == i / size % size { [1.0, -1.0][i / size / size] } else { 0.0 };
        local.gradients.extend((0..2 * size * size).map(walls));
        let rooms =
            axes.iter().map(|&axis| point[axis]).chain(axes.iter().map(|&axis| 1.0 - point[axis]));
        let limits = local.values[1..].iter().map(|value| (*value, PRICE));
        let limits = limits.chain(rooms.map(|room| (room, f64::INFINITY)));
        let normals = local.gradients[size..].chunks_exact(size);
        let halfspaces = normals.zip(limits).map(|(normal, (offset, price))| Halfspace {
            normal,
            offset,
            price,
        });
        project(&mut step, &halfspaces.collect::<Vec<_>>());
        all.extend(step);
    }
    Ok(all)
}

/// Newton's method on the pulls. Least squares keep it going where equilibria form a line, as they
/// do under a shared constraint.
fn newton(
    movers: &Movers,
    mut point: Vec<f64>,
    deviation: Option<Deviation>,
) -> Result<Vec<f64>, Error> {
    let axes: Vec<usize> = movers.iter().flat_map(|(_, axes)| axes.clone()).collect();
    let (size, precision) = (axes.len(), if deviation.is_some() { 1e-6 } else { 1e-10 });
    let (mut here, mut inverse) = (pulls(movers, &point, deviation)?, None);
    for _ in 0..if size == 0 { 0 } else { MAX_STEPS } {
        let (length, fresh) = (dot(&here, &here).sqrt(), inverse.is_none());
        if length < STRIDE * precision {
            break;
        }
        if fresh {
            let mut transposed = Array2::zeros((size, size));
            for (mut row, &axis) in transposed.rows_mut().into_iter().zip(&axes) {
                let (mut moved, step) = (point.clone(), STEP.copysign(0.5 - point[axis]));
                moved[axis] += step;
                let changes = pulls(movers, &moved, deviation)?.into_iter().zip(&here);
                row.assign(
                    &changes
                        .map(|(after, before)| (after - before) / step)
                        .collect::<Array1<f64>>(),
                );
            }
            let half = inverse_root(&root(&transposed.dot(&transposed.t()), 1e-16));
            inverse = Some(half.t().dot(&half).dot(&transposed));
        }
        let Some(direction) =
            inverse.as_ref().map(|own: &Array2<f64>| own.dot(&Array1::from(here.clone())))
        else {
            break;
        };
        let mut share = (0.5 / direction.dot(&direction).sqrt()).min(1.0);
        let mut fall = 1.0;
        for _ in 0..5 {
            let mut moved = point.clone();
            axes.iter()
                .zip(&direction)
                .for_each(|(&a, d)| moved[a] = (point[a] - share * d).clamp(0.0, 1.0));
            let there = pulls(movers, &moved, deviation)?;
            if dot(&there, &there).sqrt() < (1.0 - 0.1 * share) * length {
                (fall, point, here) = (dot(&there, &there).sqrt() / length, moved, there);
                break;
            }
            share *= 0.3;
        }
        if fall == 1.0 && fresh {
            break;
        }
        // While it converges fast, the Jacobian need not be made again.
        inverse = inverse.filter(|_| fall < 0.1);
    }
    Ok(point)
}

/// `z` with the continuous parts of `players` moved to where none of them is pulled.
pub(super) fn balanced<'a>(
    players: &[&'a Follower<'a>],
    [x, z]: [&[f64]; 2],
    deviation: Option<Deviation>,
) -> Result<Vec<f64>, Error> {
    let free = |player: &Follower| player.worlds.free_z.iter().map(|axis| x.len() + axis).collect();
    let movers = players.iter().map(|player| (*player, free(player))).collect();
    Ok(newton(&movers, [x, z].concat(), deviation)?.split_off(x.len()))
}

impl Follower<'_> {
    /// As [`balanced`], as if every ordered axis were continuous.
    pub(super) fn relaxed(&self, x: &[f64], z: &[f64]) -> Result<Vec<f64>, Error> {
        let ordered = |player: &Follower| {
            let axes = player.own.clone().filter(|axis| !self.axes()[*axis].is_unordered());
            axes.map(|axis| x.len() + axis).collect()
        };
        let movers = self.players.iter().map(|player| (player, ordered(player))).collect();
        Ok(newton(&movers, [x, z].concat(), None)?.split_off(x.len()))
    }

    /// Moves the lax followers from the equilibrium `z` for `motive`, each within its ε of its best
    /// reply. The others stay balanced.
    pub(super) fn stretched(
        &self,
        x: &[f64],
        z: &[f64],
        motive: Motive,
        look: Look,
    ) -> Result<Vec<f64>, Error> {
        let (lax, strict): (Vec<_>, Vec<_>) =
            self.players.iter().partition(|player| player.is_lax());
        let free: Vec<usize> = lax.iter().flat_map(|player| player.worlds.free_z.clone()).collect();
        let axes: Vec<usize> = free.iter().map(|axis| x.len() + axis).collect();
        let ((upper, sign), deviation) = (self.worlds.moved_by(motive), look.deviation());
        let nearby = deviation.map_or(Look::Expected(Breadth::Local), |own| Look::Drawn(own, &[]));
        let placed = |values: &[f64]| {
            let mut z = z.to_vec();
            free.iter().zip(values).for_each(|(&axis, value)| z[axis] = *value);
            balanced(&strict, [x, &z], deviation)
        };
        let (mut own, mut best) = (Local::default(), Local::default());
        let problem = |values: &[f64], local: &mut Local| {
            let z = placed(values)?;
            let point = [x, &z].concat();
            self.worlds.evaluate(upper.iter(), &point, &axes, deviation, local)?;
            local.values[0] *= sign;
            local.gradients[..axes.len()].iter_mut().for_each(|slope| *slope *= sign);
            for player in &lax {
                let (terms, reply) = (&player.worlds.lower, player.reply(x, &z, nearby)?);
                self.worlds.evaluate(terms.iter(), &point, &axes, deviation, &mut own)?;
                self.worlds.evaluate(
                    terms[..1].iter(),
                    &[x, &reply.z].concat(),
                    &axes,
                    deviation,
                    &mut best,
                )?;
                own.values[0] -= player.worlds.satisfying(reply.objective);
                // By the envelope theorem, its best moves only with the others' parts.
                for (i, _) in free.iter().enumerate().filter(|(_, axis)| !player.own.contains(axis))
                {
                    own.gradients[i] -= best.gradients[i];
                }
                local.values.extend(&own.values);
                local.gradients.extend(&own.gradients);
            }
            Ok(())
        };
        let mut prices = vec![PRICE; upper.len() - 1];
        prices.extend(lax.iter().flat_map(|player| &player.worlds.lower).map(|_| 100.0 * PRICE));
        let start: Vec<f64> = free.iter().map(|&axis| z[axis]).collect();
        placed(
            &Ascent { prices: &prices, tolerance: 1e-10, max_steps: 30 }
                .climb(&start, problem)?
                .point,
        )
    }
}
