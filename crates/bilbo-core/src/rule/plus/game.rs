//! Which joint z may be an equilibrium: those that no follower surely gains by leaving.

use bilbo_response::{Follower, Row};
use bilbo_space::Error;

use super::Plus;
use crate::trusted::Responses;

impl Plus {
    pub(super) fn equilibria(
        &self,
        game: &Follower,
        row: &Row,
        sqrt_beta: f64,
    ) -> Result<Option<Responses>, Error> {
        let mut may_be = vec![true; row.indices().len()];
        for (number, player) in row.posterior.description.players().iter().enumerate() {
            game.each_group(row, number, &may_be.clone(), |group, members| {
                let replies = self
                    .replies(group, player, sqrt_beta)?
                    .map(|own| own.trusted)
                    .unwrap_or_default();
                members
                    .iter()
                    .for_each(|(own, z)| may_be[*z] &= replies.binary_search(own).is_ok());
                Ok(())
            })?;
        }
        let trusted: Vec<usize> = row.indices().into_iter().filter(|&z| may_be[z]).collect();
        // A sampled row starts with the likeliest equilibrium.
        Ok(trusted.first().copied().map(|anchor| Responses { trusted, z_bar: anchor, anchor }))
    }
}
