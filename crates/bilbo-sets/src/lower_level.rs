use crate::bounds::{Bounds, feasible};
use crate::{Error, non_negative};

/// The value that u_f must reach for a z to count as a possible best response.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub enum Threshold {
    /// l_f at z̄, as in the paper. It can exclude the optimum when z̄ only looks feasible.
    Published,
    /// The greatest l_f among the z whose lower constraints all have l ≥ -`eta`. While there is
    /// no such z, all of S⁺_lo is trusted.
    Certified {
        /// At 0 the optimum is never lost while the bounds hold. A constraint that is exactly 0
        /// can only be certified with more.
        eta: f64,
    },
}

/// The follower's trusted sets at one x. Sets are ascending indices into the row's z.
#[derive(Debug, Clone)]
pub struct LowerLevel<'a> {
    objective: Bounds<'a>,
    s_lo: Vec<usize>,
    z_bar: Option<usize>,
    witness: Option<usize>,
}

impl<'a> LowerLevel<'a> {
    /// The sets for the follower's `objective` and `constraints`.
    pub fn new(
        objective: Bounds<'a>,
        constraints: &[Bounds],
        threshold: Threshold,
    ) -> Result<Self, Error> {
        let s_lo = feasible(objective.len(), constraints)?;
        let z_bar = first_greatest(s_lo.iter().map(|&z| (z, objective.at(z).1)));
        let witness = match threshold {
            Threshold::Published => z_bar,
            Threshold::Certified { eta } => {
                let eta = non_negative("η", eta)?;
                let certified = |z: &&usize| constraints.iter().all(|c| c.at(**z).0 >= -eta);
                first_greatest(s_lo.iter().filter(certified).map(|&z| (z, objective.at(z).0)))
            }
        };
        Ok(Self { objective, s_lo, z_bar, witness })
    }

    /// S⁺_lo: the z that may meet every lower constraint.
    pub fn s_lo(&self) -> &[usize] {
        &self.s_lo
    }

    /// z̄: the z in S⁺_lo with the greatest u_f, the first of them on a tie.
    pub fn z_bar(&self) -> Option<usize> {
        self.z_bar
    }

    /// The z whose l_f is the threshold, if there is one.
    pub fn witness(&self) -> Option<usize> {
        self.witness
    }

    /// P⁺: the z in S⁺_lo that may be a best response.
    pub fn p_plus(&self) -> Vec<usize> {
        self.p_epsilon(0.0)
    }

    /// P^ε: the z in S⁺_lo that may be within `epsilon` of a best response.
    pub fn p_epsilon(&self, epsilon: f64) -> Vec<usize> {
        let threshold = self.witness.map_or(f64::NEG_INFINITY, |z| self.objective.at(z).0);
        let reaches = |z: &usize| self.objective.at(*z).1 + epsilon >= threshold;
        self.s_lo.iter().copied().filter(reaches).collect()
    }

    /// P̄: z̄ alone.
    pub fn p_bar(&self) -> Vec<usize> {
        self.z_bar.into_iter().collect()
    }
}

fn first_greatest(scores: impl Iterator<Item = (usize, f64)>) -> Option<usize> {
    scores.reduce(|best, next| if next.1 > best.1 { next } else { best }).map(|(index, _)| index)
}
