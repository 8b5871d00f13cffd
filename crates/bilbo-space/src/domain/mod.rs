//! The points that may be evaluated: those that meet the hard constraints.
//!
//! A constraint is hard if it is a known formula, and is either the follower's or depends on x
//! alone. The follower ignores the leader's constraints on z, so f may be needed where those are
//! broken.

mod feasibility;
mod projection;

use projection::{KnownConstraint, Projection};

use crate::error::Error;
use crate::function::{Function, Quantity};
use crate::problem::Description;
use crate::random::sobol;
use crate::space::{Axis, Point, Space};
use crate::spread::known_spread;

/// A hard constraint that is broken by no more than this share of its spread holds.
const TOLERANCE: f64 = 1e-9;
/// How far inside an inequality a query stays if it can, so that rounding cannot take it across.
const MARGIN: f64 = 1e-9;

/// The points that meet a problem's hard constraints: the known ones of the follower's, and those
/// of the leader's on x alone.
#[derive(Debug, Clone)]
pub struct Domain {
    space: Space,
    /// Every known constraint: the leader's on x alone, the follower's, then the leader's others.
    constraints: Vec<KnownConstraint>,
    on_x: usize,
    hard: usize,
    /// Points that meet them all, in case the set is too thin for a search to find again.
    feasible_points: Vec<Vec<f64>>,
}

impl Domain {
    /// The domain of a problem. It is an [`Error::Contradiction`] if no point is found that meets
    /// all the known constraints. Up to a million points, all are tried; beyond, a search is made.
    pub fn of(description: &Description) -> Result<Self, Error> {
        let (space, mut constraints) = (description.space().clone(), Vec::new());
        for entry in description.entries() {
            let known = entry
                .formula()
                .filter(|formula| formula.0.uses().is_empty() && entry.summary.is_none());
            if let (Quantity::Function(function), Some(formula)) = (entry.quantity, known)
                && function.is_constraint()
            {
                let scale = entry.units.scale.unwrap_or_else(|| known_spread(formula, &space).1);
                let (formula, equality) = (formula.clone(), entry.equality);
                constraints.push(KnownConstraint { function, formula, scale, equality });
            }
        }
        let rank = |constraint: &KnownConstraint| match constraint.function {
            Function::LowerConstraint(_) => 1,
            _ => 2 * usize::from(constraint.formula.0.involves_follower()),
        };
        constraints.sort_by_key(rank);
        let [on_x, hard] =
            [1, 2].map(|end| constraints.partition_point(|constraint| rank(constraint) < end));
        let feasible_points = feasibility::find(&space, &constraints)?;
        Ok(Self { space, constraints, on_x, hard, feasible_points })
    }

    /// The first hard constraint that `point` breaks by more than 1e-9 of its spread over the
    /// space, if any. A point of the wrong size is an error.
    pub fn broken_at(&self, point: &Point) -> Result<Option<Function>, Error> {
        self.space.check(point)?;
        let coordinates = point.coordinates();
        let broken =
            |constraint: &&KnownConstraint| constraint.violation(&coordinates, 0.0) > TOLERANCE;
        Ok(self.constraints[..self.hard].iter().find(broken).map(|constraint| constraint.function))
    }
}

#[doc(hidden)]
impl Domain {
    /// The same domain, in a `space` that differs only along axes that no constraint involves.
    pub fn in_slice(&self, space: &Space) -> Self {
        let snap =
            |point: &Vec<f64>| space.axes().zip(point).map(|(axis, c)| axis.snap(*c)).collect();
        let feasible_points = self.feasible_points.iter().map(snap).collect();
        Self { space: space.clone(), feasible_points, ..self.clone() }
    }

    pub fn is_whole_space(&self) -> bool {
        self.hard == 0
    }

    pub fn admits(&self, point: &Point) -> bool {
        self.is_whole_space() || self.broken_at(point).is_ok_and(|broken| broken.is_none())
    }

    /// Whether a known constraint of the leader's bears on z.
    pub fn has_soft_constraints(&self) -> bool {
        self.hard < self.constraints.len()
    }

    pub fn feasible_points(&self) -> impl Iterator<Item = Point> {
        self.feasible_points
            .iter()
            .filter_map(|point| self.nearest_allowed(&self.space.split(point)))
    }

    fn projection<'a>(
        &'a self,
        constraints: &'a [KnownConstraint],
        moves_x: bool,
    ) -> Projection<'a> {
        let first = if moves_x { 0 } else { self.space.upper().len() };
        Projection {
            space: &self.space,
            constraints,
            axes: first..self.space.dimensions(),
            margin: 0.0,
        }
    }

    /// Moves `zs` towards the follower's known constraints at `x`. With inequalities alone, moving
    /// one in four is enough to find their edge.
    pub fn project_zs(&self, x: &[f64], zs: &mut [f64]) {
        let projection = self.projection(&self.constraints[self.on_x..self.hard], false);
        let stride =
            if projection.constraints.iter().any(|constraint| constraint.equality) { 1 } else { 4 };
        let each = zs.chunks_exact_mut(self.space.lower().len()).step_by(stride);
        for z in each.filter(|_| !projection.constraints.is_empty()) {
            let mut point = [x, z].concat();
            projection.approach(&mut point);
            z.copy_from_slice(&point[x.len()..]);
        }
    }

    /// `z`, moved onto the follower's known equalities if it has any.
    pub fn onto_equalities(&self, x: &[f64], z: &[f64]) -> Vec<f64> {
        let mut z = z.to_vec();
        if self.constraints[self.on_x..self.hard].iter().any(|constraint| constraint.equality) {
            self.project_zs(x, &mut z);
        }
        z
    }

    /// The z nearest to `z` that meets every known constraint at `x`, the leader's too.
    pub fn feasible_z(&self, x: &[f64], z: &[f64]) -> Vec<f64> {
        let mut point = [x, z].concat();
        self.projection(&self.constraints[self.on_x..], false).approach(&mut point);
        point.split_off(x.len())
    }

    /// The x nearest to `x` that meets the leader's hard constraints.
    pub fn projected_x(&self, x: &[f64]) -> Vec<f64> {
        if self.on_x == 0 {
            return x.to_vec();
        }
        let mut point = [x, &self.space.lower_at(0)].concat();
        let whole = self.projection(&self.constraints[..self.on_x], true);
        Projection { axes: 0..x.len(), ..whole }.approach(&mut point);
        point.truncate(x.len());
        point
    }

    /// As near to the domain as a quick search can bring `point`. x moves only if it must.
    pub fn projected(&self, point: &Point) -> Point {
        let mut moved = [&self.projected_x(&point.x)[..], &point.z].concat();
        let hard = &self.constraints[..self.hard];
        if !self.projection(hard, false).approach(&mut moved) {
            self.projection(hard, true).approach(&mut moved);
        }
        self.space.split(&moved)
    }

    /// The point nearest to `point` that a query may go to, if one is found. It meets equalities to
    /// rounding, and lies just inside inequalities where there is room.
    /// Its inactive variables are held.
    pub fn nearest_allowed(&self, point: &Point) -> Option<Point> {
        self.nearest_inside(point).map(|point| self.space.held(point))
    }

    fn nearest_inside(&self, point: &Point) -> Option<Point> {
        let (hard, start) = (&self.constraints[..self.hard], point.coordinates());
        if self.projection(hard, true).is_met(&start) {
            return Some(point.clone());
        }
        let attempt = |(moves_x, margin): (bool, f64)| {
            let (exact, mut moved) = (self.projection(hard, moves_x), start.clone());
            Projection { margin, ..exact.clone() }.approach(&mut moved);
            let snapped: Vec<f64> =
                self.space.axes().zip(&moved).map(|(a, c)| a.snap(*c)).collect();
            let holds =
                hard.iter().all(|constraint| constraint.violation(&moved, 0.0) < 0.01 * TOLERANCE);
            if exact.is_met(&snapped) { Some(snapped) } else { holds.then_some(moved) }
        };
        let ways = [(false, MARGIN), (false, 0.0), (true, MARGIN), (true, 0.0)];
        let inequalities: Vec<_> = hard.iter().filter(|own| !own.equality).cloned().collect();
        let mut found = ways.into_iter().filter_map(attempt);
        // A point that is a hair outside an inequality serves only if none is found inside.
        let inside = found.clone().find(|moved| self.projection(&inequalities, true).is_met(moved));
        inside.or_else(|| found.next()).map(|moved| self.space.split(&moved))
    }

    /// A point of the domain for a `draw` from the whole space. The nearest one would always lie on
    /// the edge, so it is moved part of the way to another.
    pub fn spread(&self, draw: &[f64], index: usize) -> Option<Point> {
        let [near, other] = [draw.to_vec(), sobol(self.space.axes(), index, u32::MAX)]
            .map(|point| self.projected(&self.space.split(&point)).coordinates());
        let blend = |((axis, near), other): ((&Axis, &f64), f64)| {
            if axis.is_unordered() { *near } else { axis.snap(0.75 * near + 0.25 * other) }
        };
        let inside: Vec<f64> = self.space.axes().zip(&near).zip(other).map(blend).collect();
        [inside, near].iter().find_map(|point| self.nearest_allowed(&self.space.split(point)))
    }
}
