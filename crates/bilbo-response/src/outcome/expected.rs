//! The follower's response on the posterior mean.

use std::sync::Arc;

use bilbo_space::{Axis, Error, distance, snapped, stream, varying};

use super::chance::Summed;
use super::ties::{Tie, WorstResponse};
use super::{FOLLOWER, Follower};
use crate::moves::step;
use crate::row::{Column, Row};
use crate::surrogate_problem::{Aim, Choice, merit};

/// Local solutions that are remembered, as hints for a nearby x.
pub(super) const OPTIMA: usize = 4;
/// A z is plausible if it is within this many sds of being feasible and best.
pub(super) const PLAUSIBLE_SDS: f64 = 3.5;
/// A dip in f of less than this many scales does not part two basins.
const VALLEY: f64 = 1e-4;

/// How widely the follower's choices are searched.
#[derive(Clone, Copy, PartialEq)]
pub enum Breadth {
    /// From the hints alone, where z is continuous.
    Local,
    /// Also from this many of the best points of a scan.
    Starts(usize),
}

/// The breadth for an x that may become the answer.
pub const THOROUGH: Breadth = Breadth::Starts(5);

#[derive(Clone)]
pub struct Response {
    pub x: Vec<f64>,
    /// The response or, if there is none, the z that breaks the follower's constraints least.
    pub choice: Choice,
    /// F and then the leader's constraints at the response. With pessimistic ties or robust
    /// constraints, each is the least over the z where it must hold.
    pub leader: Vec<f64>,
    /// The follower's own best local solutions, best first.
    pub(crate) optima: Vec<Choice>,
    /// Other z that may yet be the response, by falling upper bound on f.
    pub(super) plausible: Vec<Choice>,
    /// The tie that was broken in favour of this z, if there was one.
    pub(crate) tie: Option<Tie>,
    /// The other tied z at which a pessimistic follower would hurt the leader.
    pub(super) worst_responses: Vec<WorstResponse>,
    /// What each adversary would do.
    pub(super) adversaries_responses: Vec<Response>,
    /// Under chance, what each statistic comes to, and the x of a case in which the follower has no response.
    pub(super) sums: Arc<[Summed]>,
    pub(super) hardest: Option<Vec<f64>>,
}

impl Response {
    pub(super) fn new(x: &[f64], choice: Choice, leader: Vec<f64>, optima: Vec<Choice>) -> Self {
        let (x, plausible, worst_responses, adversaries_responses) =
            (x.to_vec(), Vec::new(), Vec::new(), Vec::new());
        Self {
            x,
            choice,
            leader,
            optima,
            plausible,
            tie: None,
            worst_responses,
            adversaries_responses,
            sums: Arc::default(),
            hardest: None,
        }
    }

    /// The response, and then each other z that the leader's values rest on.
    pub fn cases(&self, axes: &[Axis]) -> Vec<f64> {
        let worst_responses = self.worst_responses.iter().map(|worst| &worst.choice);
        let best = self.optima.first().filter(|_| !self.worst_responses.is_empty());
        let adversaries_responses =
            self.adversaries_responses.iter().map(|adversarial| &adversarial.choice);
        let all = [&self.choice]
            .into_iter()
            .chain(best)
            .chain(worst_responses)
            .chain(adversaries_responses);
        all.flat_map(|choice| snapped(axes, &choice.z)).collect()
    }

    /// Whether a tie was broken, either way.
    pub fn is_tied(&self) -> bool {
        self.tie.is_some() || !self.worst_responses.is_empty()
    }

    /// Good z to start from at a nearby x.
    pub(crate) fn hints(&self) -> Vec<Vec<f64>> {
        let mut hints = vec![self.choice.z.clone()];
        hints.extend(
            self.optima.iter().map(|optimum| optimum.z.clone()).filter(|z| *z != self.choice.z),
        );
        hints
    }

    /// F less a penalty for the leader's violations. It is far lower if the follower has no
    /// feasible choice.
    pub fn merit(&self) -> f64 {
        if self.choice.is_feasible() { merit(&self.leader) } else { -1e6 - self.choice.shortfall }
    }
}

/// One z of the scan from which local solves start.
pub(super) struct Scanned {
    pub choice: Choice,
    /// An upper bound on its f, or minus infinity if it is surely infeasible.
    pub upper_bound: f64,
    pub sd: f64,
}

impl Follower<'_> {
    /// The response at `x` of one follower.
    pub(super) fn best_response(
        &self,
        x: &[f64],
        hints: &[Vec<f64>],
        breadth: Breadth,
    ) -> Result<Response, Error> {
        let (optima, scan) = self.optima(x, hints, breadth)?;
        let best = optima[0].clone();
        let plausible = self.plausible(&best, scan);
        let leader = self.leaders_values(x, &best.z)?;
        let mut response = Response { plausible, ..Response::new(x, best, leader, optima) };
        if response.choice.is_feasible() {
            self.break_ties(&mut response, hints)?;
        }
        response.optima.truncate(OPTIMA);
        Ok(response)
    }

    /// The z of the `scan` that may yet be as good as `best`, by falling upper bound on f.
    pub(super) fn plausible(&self, best: &Choice, mut scan: Vec<Scanned>) -> Vec<Choice> {
        let bar = self.problem.least_acceptable(best.objective)
            - scan.first().map_or(0.0, |top| PLAUSIBLE_SDS * top.sd);
        scan.retain(|point| {
            point.upper_bound >= bar || (!best.is_feasible() && point.upper_bound.is_finite())
        });
        scan.sort_by(|a, b| b.upper_bound.total_cmp(&a.upper_bound));
        scan.into_iter().map(|point| point.choice).collect()
    }

    /// The follower's local solutions and the scan that led to them, each with the best first. A
    /// player takes the others' parts from the first hint.
    pub(super) fn optima(
        &self,
        x: &[f64],
        hints: &[Vec<f64>],
        breadth: Breadth,
    ) -> Result<(Vec<Choice>, Vec<Scanned>), Error> {
        let local = breadth == Breadth::Local && self.has_continuous_z() && !hints.is_empty();
        let scan = if local { Vec::new() } else { self.scan(x, hints)? };
        let optima = match self.has_continuous_z() {
            true => self.local_solutions(x, hints, &scan, breadth)?,
            false => vec![scan[0].choice.clone()],
        };
        Ok((optima, scan))
    }

    /// F and the leader's constraints at (x, z).
    pub(super) fn leaders_values(&self, x: &[f64], z: &[f64]) -> Result<Vec<f64>, Error> {
        self.problem.values(&self.problem.upper, [x, z], None)
    }

    /// Evaluates the hints and the usual starts, and takes random steps along any discrete axes.
    /// The best come first.
    fn scan(&self, x: &[f64], hints: &[Vec<f64>]) -> Result<Vec<Scanned>, Error> {
        let (axes, own) = (&self.axes()[self.own.clone()], self.own.clone());
        let given = if self.listed { &[][..] } else { hints };
        let placed = |parts: &[f64]| match hints.first() {
            Some(z) if axes.len() < z.len() => self.with_own(z, parts),
            _ => {
                let mut zs = parts.to_vec();
                // A local solver reaches the constraints by itself, but only along continuous axes.
                if !self.listed && self.problem.free_z.len() < axes.len() {
                    self.problem.posterior.domain.project_zs(x, &mut zs);
                }
                zs
            }
        };
        let given = given.iter().flat_map(|z| &z[own.clone()]).chain(&self.starts);
        let mut scan = self.rate(x, &placed(&given.copied().collect::<Vec<_>>()))?;
        let sort = |scan: &mut Vec<Scanned>| {
            scan.sort_by(|a, b| a.choice.order(&b.choice));
            scan.dedup_by(|a, b| a.choice.z == b.choice.z);
        };
        sort(&mut scan);
        let discrete = varying(axes).count() - self.problem.free_z.len();
        let (mut rng, mut radius) = (stream(self.seed, [FOLLOWER, 1, 0]), 0.2);
        for _ in 0..if self.listed || discrete == 0 { 0 } else { 4 + discrete } {
            let (top, mut zs) = (scan[0].choice.z.clone(), Vec::new());
            for centre in [&top].into_iter().chain(hints.iter().take(2)).cycle().take(32) {
                step(axes, &centre[own.clone()], radius, &mut rng, &mut zs);
            }
            scan.extend(self.rate(x, &placed(&zs))?);
            sort(&mut scan);
            radius *= if scan[0].choice.z == top { 0.3 } else { 0.8 };
        }
        Ok(scan)
    }

    fn rate(&self, x: &[f64], zs: &[f64]) -> Result<Vec<Scanned>, Error> {
        self.rate_row(&Row::new(self.problem.posterior, x, zs))
    }

    pub(super) fn rate_row(&self, row: &Row) -> Result<Vec<Scanned>, Error> {
        let columns = self.problem.columns(&self.problem.lower, row)?;
        let (f, constraints) = (&columns[0], &columns[1..]);
        let rate = |z: usize| {
            let values: Vec<f64> = columns.iter().map(|column| column.mean[z]).collect();
            let may_hold = constraints.iter().all(|c: &Column| c.at(z, PLAUSIBLE_SDS) >= 0.0);
            let upper_bound = if may_hold { f.at(z, PLAUSIBLE_SDS) } else { f64::NEG_INFINITY };
            Scanned { choice: Choice::new(row.z(z).to_vec(), &values), upper_bound, sd: f.sd[z] }
        };
        Ok(row.indices().into_iter().map(rate).collect())
    }

    /// The local optima that SQP reaches from the hints, and from the best points of the scan that
    /// lie apart or beyond a valley.
    fn local_solutions(
        &self,
        x: &[f64],
        hints: &[Vec<f64>],
        scan: &[Scanned],
        breadth: Breadth,
    ) -> Result<Vec<Choice>, Error> {
        let mut optima: Vec<Choice> = Vec::new();
        for hint in hints {
            optima.push(self.problem.solve([x, hint], Aim::Own, None)?);
        }
        // A start need not be feasible, since the best solutions often lie on the edge of a small
        // feasible set.
        let promise = |choice: &Choice| choice.objective - 3.0 * choice.shortfall;
        let mut promising: Vec<&Choice> = scan.iter().map(|point| &point.choice).collect();
        promising.sort_by(|a, b| promise(b).total_cmp(&promise(a)));
        let apart = 0.15 * (varying(&self.axes()[self.own.clone()]).count() as f64).sqrt();
        let mut tried: Vec<Vec<f64>> = optima.iter().map(|optimum| optimum.z.clone()).collect();
        let mut left = if let Breadth::Starts(count) = breadth { count } else { 1 };
        for start in scan.iter().take(1).map(|top| &top.choice).chain(promising) {
            let beats_all = start.is_feasible() && optima.iter().all(|m| start.order(m).is_lt());
            let is_elsewhere =
                |z: &Vec<f64>| distance(z, &start.z) > apart || has_valley(scan, start, z);
            if left > 0 && (beats_all || tried.iter().all(is_elsewhere)) {
                let optimum = self.problem.solve([x, &start.z], Aim::Own, None)?;
                tried.extend([start.z.clone(), optimum.z.clone()]);
                optima.push(optimum);
                left -= 1;
            }
        }
        optima.sort_by(Choice::order);
        let mut distinct: Vec<Choice> = Vec::new();
        for optimum in optima {
            if distinct.iter().all(|kept| distance(&kept.z, &optimum.z) > 0.02) {
                distinct.push(optimum);
            }
        }
        Ok(distinct)
    }
}

/// Whether the scan has a worse point on the way from `start` to `z`, so that they lie in different
/// basins. This is the hill-valley test of Ursem (CEC 1999).
fn has_valley(scan: &[Scanned], start: &Choice, z: &[f64]) -> bool {
    let longest = 1.01 * distance(&start.z, z);
    scan.iter().map(|point| &point.choice).any(|other| {
        other.objective < start.objective - VALLEY
            && distance(&start.z, &other.z) + distance(&other.z, z) < longest
    })
}
