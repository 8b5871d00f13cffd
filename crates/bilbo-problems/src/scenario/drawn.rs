//! Scenarios drawn from a Gaussian process, whose responses are found by brute force.

use std::sync::Arc;

use bilbo_core::{Description, Function};

use super::{Choices, Sketch, Values, as_game};
use crate::{Error, GpDraw};

/// What sets a [drawn](super::Scenario::drawn) scenario apart. Its leader has one variable.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Kind {
    /// The follower's objective ignores one of its two variables. Each has 8 values.
    Indifferent,
    /// The follower settles within 0.3 of its best, and the leader has a constraint. Each has 20 values.
    Lax,
    /// The leader's constraint is robust. Each has 20 values.
    Robust,
    /// Two followers, who may have no equilibrium or several. Each has 8 values.
    Game,
}

pub(super) fn sketch(kind: Kind, seed: u64) -> Result<Sketch, Error> {
    let mut draw = GpDraw::new(seed);
    if matches!(kind, Kind::Indifferent | Kind::Game) {
        (draw.variables, draw.points, draw.length_scale) = ((1, 2), 8, 0.5);
    }
    // The third function is a constraint or a second follower's objective, if it is used.
    (draw.constraints, draw.constraint_mean) = ((1, 0), 1.0);
    let table = draw.benchmark()?;
    let space = table.description().space().clone();
    let values: Values = Arc::new(move |x, z| {
        let all = table.at(x, z);
        match kind {
            Kind::Indifferent => vec![all[0], table.at(x, &[z[0], 0.0])[1]],
            Kind::Lax | Kind::Robust => vec![all[0], all[2], all[1]],
            Kind::Game => all,
        }
    });
    let constraints = usize::from(matches!(kind, Kind::Lax | Kind::Robust));
    let description = Description::new(space.clone(), constraints, 0)?;
    let description = match kind {
        Kind::Indifferent => description,
        Kind::Lax => description.with_epsilon(0.3)?,
        Kind::Robust => description.with_robust(Function::UpperConstraint(0))?,
        Kind::Game => as_game(description)?,
    };
    let zs: Vec<_> =
        (0..space.lower_size().unwrap_or(0)).map(|index| space.lower_at(index)).collect();
    let (own, open, epsilon) = (values.clone(), zs.clone(), description.epsilon());
    let responses = Arc::new(move |x: &[f64]| {
        let row: Vec<_> = zs.iter().map(|z| (z, own(x, z).split_off(1 + constraints))).collect();
        let is_content = |(z, payoffs): &&(&Vec<f64>, Vec<f64>)| {
            payoffs.iter().enumerate().all(|(player, payoff)| {
                let moves = row
                    .iter()
                    .filter(|(to, _)| kind != Kind::Game || to[1 - player] == z[1 - player]);
                moves.into_iter().all(|(_, there)| there[player] <= payoff + epsilon)
            })
        };
        row.iter().filter(is_content).map(|(z, _)| z.to_vec()).collect()
    });
    let exposed =
        (kind == Kind::Robust).then(|| Arc::new(move |_: &[f64]| open.clone()) as Choices);
    Ok(Sketch { description, values, responses, exposed })
}
