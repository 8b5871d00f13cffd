//! `bilbo`: Algorithm 1 of Chew, Nguyen and Low (2025).

use bilbo_sets::{LowerLevel, Threshold};

use super::{Responses, Rule, Wish, bounds, epsilon, leader_choice};
use crate::beliefs::Beliefs;
use crate::error::Error;
use crate::problem::Function;
use crate::search::{Found, Place, Row, Searcher};
use crate::settings::{Published, TrustedSet};

impl Rule for Published {
    /// The greatest u_F in S⁺ ∩ P.
    fn query_point(&self, search: &dyn Searcher, width: f64) -> Result<Found, Error> {
        self.best_trusted(search, width, width)
    }

    /// Each function's estimated regret r̄_h, as its priority.
    fn function_query(
        &self,
        beliefs: &Beliefs,
        _: &dyn Searcher,
        place: &Place,
        width: f64,
    ) -> Result<Vec<Wish>, Error> {
        let (z, z_bar) = (&place.leads.pick, &place.leads.z_bar);
        let both = [&z[..], z_bar].concat();
        let row = Row::new(beliefs, &place.x, &both);
        let mut wishes = Vec::new();
        for &function in beliefs.description.functions() {
            let column = row.column(function, &[0, 1])?;
            let wish = |z: &[f64], sd: f64| Wish {
                function,
                z: z.to_vec(),
                sd,
                priority: 2.0 * width * sd,
            };
            let (here, there) = (wish(z, column.sd[0]), wish(z_bar, column.sd[1]));
            match (function, self.threshold) {
                _ if z == z_bar => wishes.push(here),
                (Function::Lower, _) => {
                    wishes.push(Wish {
                        priority: here.priority + there.priority,
                        ..reassignment(here, there)
                    });
                }
                (Function::LowerConstraint(_), Threshold::Certified { eta })
                    if column.at(1, -width) < -eta =>
                {
                    wishes.extend([here, there]);
                }
                _ => wishes.push(here),
            }
        }
        Ok(wishes)
    }

    /// The greatest μ_F in S⁺ ∩ P.
    fn estimator(&self, search: &dyn Searcher, width: f64) -> Result<Found, Error> {
        self.best_trusted(search, width, 0.0)
    }

    fn responses(&self, row: &Row, width: f64) -> Result<Option<Responses>, Error> {
        let all = row.indices();
        let (objective, constraints) =
            (row.column(Function::Lower, &all)?, row.constraints(true, &all)?);
        let sets = LowerLevel::new(
            objective.bounds(width)?,
            &bounds(&constraints, width)?,
            self.threshold,
        )?;
        let trusted = match self.set {
            TrustedSet::PPlus => sets.p_epsilon(epsilon(row.beliefs)?),
            TrustedSet::PBar => sets.p_bar(),
        };
        Ok(sets.z_bar().map(|z_bar| Responses {
            trusted,
            z_bar,
            anchor: sets.witness().unwrap_or(z_bar),
        }))
    }
}

/// f is evaluated at z̄ when it is at least as uncertain there as at the query point.
fn reassignment(at_query_point: Wish, at_z_bar: Wish) -> Wish {
    if at_z_bar.sd >= at_query_point.sd { at_z_bar } else { at_query_point }
}

impl Published {
    fn best_trusted(
        &self,
        search: &dyn Searcher,
        width: f64,
        optimism: f64,
    ) -> Result<Found, Error> {
        let found =
            search.best(&|row| leader_choice(row, self.responses(row, width)?, width, optimism))?;
        if self.set == TrustedSet::PBar && !found.best.is_trusted() {
            // P̄ is only a part of P⁺, so its being empty proves nothing.
            return Self { set: TrustedSet::PPlus, ..*self }.best_trusted(search, width, optimism);
        }
        Ok(found)
    }
}
