//! Kinds of follower: how ties fall, constraints that hold whatever it does, and several at once.

use std::ops::Range;

use super::Description;
use crate::error::{Error, require};
use crate::function::{Function, Quantity};

/// Which response the leader plans for, when the follower has several that are as good.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Ties {
    /// The leader's favourite.
    #[default]
    Best,
    /// The worst for the leader, whose constraints must hold at all of them.
    Worst,
}

/// One of several followers.
#[derive(Debug, Clone, PartialEq)]
pub struct Player {
    #[doc(hidden)]
    pub objective: Quantity,
    /// Its own among the follower's axes, and among the lower constraints.
    #[doc(hidden)]
    pub axes: Range<usize>,
    #[doc(hidden)]
    pub constraints: Range<usize>,
    #[doc(hidden)]
    pub epsilon: f64,
}

impl Player {
    /// A follower who chooses along these of the lower `axes` to maximise `objective`.
    pub fn new(objective: Quantity, axes: Range<usize>) -> Self {
        Self { objective, axes, constraints: 0..0, epsilon: 0.0 }
    }

    /// Binds it by these of the lower constraints.
    pub fn with_constraints(self, constraints: Range<usize>) -> Self {
        Self { constraints, ..self }
    }

    /// Lets it fall short of its best by `epsilon`, in its objective's units.
    pub fn with_epsilon(self, epsilon: f64) -> Self {
        Self { epsilon, ..self }
    }
}

/// Whether the ranges that are not empty follow each other from 0 to `end`.
fn tile<'a>(ranges: impl Iterator<Item = &'a Range<usize>>, end: usize) -> bool {
    let next = |at: usize, range: &Range<usize>| (range.start == at).then_some(range.end);
    ranges.filter(|range| !range.is_empty()).try_fold(0, next) == Some(end)
}

impl Description {
    /// Says which of several equally good responses, or equilibria, the leader must plan for.
    pub fn with_ties(self, ties: Ties) -> Self {
        Self { ties, ..self }
    }

    /// Says that the formula for f is that for F negated, so that the outcome is a worst case. For measured
    /// objectives, [`with_same_output`](Self::with_same_output) says so.
    pub fn with_opposed_formulas(self) -> Self {
        Self { has_opposed_formulas: true, ..self }
    }

    /// Makes a constraint of the leader's hold at every z that meets the follower's constraints.
    pub fn with_robust(mut self, constraint: Function) -> Result<Self, Error> {
        let is_leaders = matches!(constraint, Function::UpperConstraint(_));
        require(is_leaders, "only a constraint of the leader's can be robust")?;
        let index = self.index(constraint)?;
        self.entries[index].robust = true;
        Ok(self)
    }

    /// Has several followers play a Nash equilibrium in pure strategies. In order, they must share
    /// out the lower axes and the lower constraints. The first one's objective is
    /// [`Function::Lower`], and the others' are [extra](Self::with_extras) quantities.
    pub fn with_players(self, players: Vec<Player>) -> Result<Self, Error> {
        for (number, player) in players.iter().enumerate() {
            self.position(player.objective)?;
            let fits = match player.objective {
                Quantity::Function(function) => number == 0 && function == Function::Lower,
                _ => number > 0,
            };
            require(fits, "the first follower's objective must be f, and any other's an extra")?;
            require(!player.axes.is_empty(), "each follower needs a variable")?;
            let epsilon = player.epsilon;
            require(epsilon.is_finite() && epsilon >= 0.0, "epsilon must be 0 or more")?;
        }
        let constraints = self.players.iter().map(|player| player.constraints.len()).sum();
        require(
            tile(players.iter().map(|player| &player.axes), self.space.lower().len())
                && tile(players.iter().map(|player| &player.constraints), constraints),
            "in order, the followers must share out the lower axes and constraints",
        )?;
        Ok(Self { players, ..self })
    }

    /// Refuses any follower but the paper's, who is alone and breaks ties kindly. It does so in
    /// the name of a `method` that knows no other.
    pub fn require_papers_problem(&self, method: &str) -> Result<(), Error> {
        let kinds = [
            (self.has_chance(), "uncertain variables or statistics"),
            (!self.versions.is_empty(), "cheap versions"),
            (self.max_risk.is_some(), "`max_risk`"),
            (self.is_game(), "several followers"),
            (self.ties != Ties::Best, "ties that go against the leader (`ties = \"worst\"`)"),
            (self.has_robust_constraints(), "`robust_constraints`"),
            (!self.further_objectives.is_empty(), "several objectives"),
        ];
        kinds.into_iter().find(|(holds, _)| *holds).map_or(Ok(()), |(_, kind)| {
            Err(Error::Unsupported(format!(
                "`{method}` cannot solve a problem with {kind}; `bilbo-plus` can"
            )))
        })
    }
}

#[doc(hidden)]
impl Description {
    /// There is always at least one.
    pub fn players(&self) -> &[Player] {
        &self.players
    }

    pub fn ties(&self) -> Ties {
        self.ties
    }

    pub fn has_opposed_formulas(&self) -> bool {
        self.has_opposed_formulas
    }

    pub fn is_game(&self) -> bool {
        self.players.len() > 1
    }

    pub fn has_robust_constraints(&self) -> bool {
        self.entries.iter().any(|entry| entry.robust)
    }

    /// Whether there is one follower, whose ties go to the leader, and no robust constraint.
    pub fn has_optimistic_follower(&self) -> bool {
        !self.is_game() && self.ties == Ties::Best && !self.has_robust_constraints()
    }

    /// Whether a small trust region can hold the answer. For that, the leader's values must depend
    /// on one z only.
    pub fn allows_local_search(&self) -> bool {
        let is_strict = self.players.iter().all(|player| player.epsilon == 0.0);
        let has_continuous_axis = self.space().axes().any(|axis| axis.levels().is_none());
        has_continuous_axis && is_strict && !self.has_robust_constraints() && !self.has_chance()
    }

    /// The followers' objectives, and then their constraints.
    pub fn followers_quantities(&self) -> impl Iterator<Item = Quantity> {
        let constraints = self.players.iter().flat_map(|player| player.constraints.clone());
        let constraints = constraints.map(|number| Function::LowerConstraint(number).into());
        self.players.iter().map(|player| player.objective).chain(constraints)
    }
}
