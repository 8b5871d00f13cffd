//! A leader with several objectives: which trade-off each query aims at, and the Pareto front of the
//! real outcomes. F stands for one [scalarisation](crate::scalarisation) after another.

use std::sync::Arc;

use bilbo_response::{
    Assessment, Breadth, Follower, Leader, Response, RowSummary, THOROUGH, Tables,
};
use bilbo_space::{Composed, Error, Function, Point, Quantity, Query, Shared, snapped, sobol};
use rayon::prelude::*;

use super::Bilbo;
use crate::recommendation::recommendation;
use crate::scalarisation::{Extent, Scalarisation, dominates};
use crate::strategy::{Outcome, Step, Stop};
use crate::working::{may_fail, or_working};

/// A scan has this many x from across the space, and as many of the latest that were evaluated.
const SCANNED: usize = 48;
const MAX_MEMBERS: usize = 50;
/// Under chance, a member rests on this many times the cases of a search.
const MEMBERS_CASES: usize = 4;
/// A verdict of `converged` must hold for this many trade-offs.
const TRADE_OFFS: u64 = 8;
/// This share of the queries aims at each objective alone, since the front may go on beyond its known ends.
const AT_EACH_END: f64 = 0.12;
/// The other reference points reach this far beyond the front as it is known.
const OVERSHOOT: f64 = 1.3;
/// A reference point this many ranges out along one objective asks for the best in that alone.
const FAR: f64 = 100.0;
/// Two members are one if no objective differs by this share of its range.
const SAME: f64 = 2e-3;

/// Choices that cannot gain in one objective without losing in another.
#[derive(Debug, Clone, Default, PartialEq)]
#[non_exhaustive]
pub struct Front {
    /// Up to 50, from the best in F on.
    pub members: Vec<TradeOff>,
    /// The index of the one whose poorest objective is best.
    pub balanced: usize,
}

/// One member of a [`Front`].
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct TradeOff {
    /// The leader's choice, and the follower's likeliest response.
    pub point: Point,
    /// What F and each further objective come to there.
    pub outcomes: Vec<Outcome>,
}

impl TradeOff {
    /// The chance that the follower has no feasible response, or that a constraint is broken.
    pub fn risk(&self) -> f64 {
        self.outcomes.iter().map(|own| own.risk).fold(0.0, f64::max)
    }

    fn means(&self) -> Vec<f64> {
        self.outcomes.iter().map(|own| own.mean).collect()
    }
}

/// Some x with their responses, and the objectives' means there.
struct Scan {
    points: Vec<Point>,
    values: Vec<Vec<f64>>,
}

impl Bilbo {
    /// A step for one trade-off, which moves on after every second query.
    pub(super) fn step_towards_front(&mut self, pending: &[Query]) -> Result<Step, Error> {
        let (mut own, formulas) = (self.clone(), self.formulas()?);
        let extent = Extent::of(&own.scan(1)?.values, formulas.len());
        let first = (self.told + pending.len()).div_ceil(2) as u64;
        for turn in first..first + TRADE_OFFS {
            own.set_objective(self.scalarised(&extent, &reference(turn, formulas.len()))?)?;
            match own.step(pending)? {
                Step::Stop(Stop::Converged) => {}
                step @ Step::Evaluate(_) => {
                    own.set_objective(formulas[0].clone())?;
                    *self = own;
                    return Ok(step);
                }
                step => return Ok(step),
            }
        }
        Ok(Step::Stop(Stop::Converged))
    }

    /// The front of the real outcomes. It is empty with one objective, or until every output has been
    /// measured. The models are brought up to date first.
    pub fn front(&mut self) -> Result<Front, Error> {
        let count = self.objectives().count();
        if count == 1 || !self.posterior().has_data() {
            return Ok(Front::default());
        }
        let scan = self.scan(count - 1)?;
        // With more objectives, more of the lattice lies beyond the front's edge.
        let lattices = (1..).map(|steps| lattice(steps, count));
        let references = lattices.take_while(|own| own.len() <= MAX_MEMBERS * (count - 1)).last();
        let points = self.best_for(&scan, references.unwrap_or_default(), true)?;
        // An interval costs far more than a mean, so only those that may stay get one.
        let kept = thinned(&self.means(&points)?, count, MAX_MEMBERS);
        let mut found =
            self.trade_offs(kept.into_iter().map(|own| points[own].clone()).collect())?;
        if found.iter().any(|own| own.risk() < 0.5) {
            found.retain(|own| own.risk() < 0.5);
        }
        found.sort_by(|a, b| b.outcomes[0].mean.total_cmp(&a.outcomes[0].mean));
        let values = Vec::from_iter(found.iter().map(TradeOff::means));
        let (extent, kept) = (Extent::of(&values, count), thinned(&values, count, MAX_MEMBERS));
        let members = Vec::from_iter(kept.into_iter().map(|own| found[own].clone()));
        let least = |index: &usize| extent.lead(&members[*index].means(), &vec![0.0; count]);
        let balanced = (0..members.len()).max_by(|a, b| least(a).total_cmp(&least(b))).unwrap_or(0);
        Ok(Front { members, balanced })
    }

    /// What each objective comes to at the leader's choice in `answer`. The models are brought up to date first.
    pub fn trade_off(&mut self, answer: &Point) -> Result<Option<TradeOff>, Error> {
        self.description().space().check(answer)?;
        self.beliefs()?;
        Ok(self.trade_offs(vec![answer.clone()])?.pop())
    }

    fn objectives(&self) -> impl Iterator<Item = Quantity> {
        [Function::Upper.into()]
            .into_iter()
            .chain(self.description().further_objectives().iter().copied())
    }

    fn formulas(&self) -> Result<Vec<Shared>, Error> {
        let each = self.objectives().map(|own| {
            self.description().entry(own).map(|own| own.summary.as_ref().or(own.formula()).cloned())
        });
        each.filter_map(Result::transpose).collect()
    }

    fn scalarised(&self, extent: &Extent, reference: &[f64]) -> Result<Shared, Error> {
        let (formulas, outer) =
            (self.formulas()?, Shared(Arc::new(Scalarisation::new(extent, reference))));
        Ok(Shared(Arc::new(Composed::new(outer, formulas))))
    }

    fn set_objective(&mut self, formula: Shared) -> Result<(), Error> {
        (self.beliefs.posterior, self.tables) =
            (self.posterior().with_objective(formula)?, Tables::default());
        Ok(())
    }

    /// Some x that seem feasible, or any if none does. It includes the best x for each set of up to `most`
    /// objectives, since those say where the front lies. The models are brought up to date first.
    fn scan(&mut self, most: usize) -> Result<Scan, Error> {
        if !self.posterior().has_data() {
            return Ok(Scan { points: Vec::new(), values: Vec::new() });
        }
        self.beliefs()?;
        let (posterior, seed) = (&self.posterior().summed_up()?, self.settings.seed);
        let (space, follower) = (posterior.description.space(), Follower::new(posterior, seed)?);
        let seen = posterior
            .models
            .iter()
            .take(1)
            .flat_map(|model| model.inputs().iter().rev().take(SCANNED));
        let xs = (0..SCANNED).map(|index| sobol(space.upper(), index, seed as u32));
        let xs = Vec::from_iter(xs.chain(seen.map(|input| snapped(space.upper(), input))));
        let respond = |x: &Vec<f64>| {
            follower.respond(&posterior.domain.projected_x(x), &[], Breadth::Starts(2))
        };
        let mut all = xs.par_iter().map(respond).collect::<Result<Vec<_>, _>>()?;
        let is_feasible = |own: &Response| own.merit() == own.leader[0];
        if all.iter().any(is_feasible) {
            all.retain(is_feasible);
        }
        let points = Vec::from_iter(all.into_iter().map(|own| Point { x: own.x, z: own.choice.z }));
        let mut scan = Scan { values: self.means(&points)?, points };
        let mut sets = lattice(1, self.objectives().count());
        sets.retain(|set| (1.0..=most as f64).contains(&set.iter().sum()));
        sets.iter_mut().flatten().for_each(|own| *own *= FAR);
        let ends = self.best_for(&scan, sets, false)?;
        scan.values.extend(self.means(&ends)?);
        scan.points.extend(ends);
        Ok(scan)
    }

    fn means(&self, points: &[Point]) -> Result<Vec<Vec<f64>>, Error> {
        let mut rows = vec![Vec::new(); points.len()];
        for (objective, formula) in self.objectives().zip(self.formulas()?) {
            let column = match self.description().has_chance() {
                true => self.summed_up_means(formula, points)?,
                false => self
                    .beliefs
                    .about(objective)
                    .predict(points)?
                    .iter()
                    .map(|own| own.mean)
                    .collect(),
            };
            rows.iter_mut().zip(column).for_each(|(row, own)| row.push(own.max(-1e300)));
        }
        Ok(rows)
    }

    fn summed_up_means(&self, objective: Shared, points: &[Point]) -> Result<Vec<f64>, Error> {
        let posterior = self.posterior().with_objective(objective)?.summed_up()?;
        let (follower, view) =
            (Follower::new(&posterior, self.settings.seed)?, posterior.view(Function::Upper)?);
        let mean = |Point { x, z }: &Point| {
            Ok(view
                .original(follower.respond(x, std::slice::from_ref(z), Breadth::Local)?.leader[0]))
        };
        points.par_iter().map(mean).collect()
    }

    /// The best x for each of the `references`, by a search from the best of the `scan`.
    fn best_for(
        &self,
        scan: &Scan,
        references: Vec<Vec<f64>>,
        is_final: bool,
    ) -> Result<Vec<Point>, Error> {
        let (extent, seed) =
            (Extent::of(&scan.values, self.objectives().count()), self.settings.seed);
        let best = |reference: Vec<f64>| {
            let lead = |index: &usize| extent.lead(&scan.values[*index], &reference);
            let start =
                (0..scan.points.len()).max_by(|a, b| lead(a).total_cmp(&lead(b))).unwrap_or(0);
            let posterior = self
                .posterior()
                .with_objective(self.scalarised(&extent, &reference)?)?
                .summed_up()?;
            let (follower, start) = (Follower::new(&posterior, seed)?, &scan.points[start]);
            let is_one_of_many = is_final || reference.iter().filter(|own| **own > 0.0).count() > 1;
            let best = match posterior.is_summed_up || (is_one_of_many && follower.is_smooth()) {
                // Where outcomes are costly or references many, the search keeps near its start.
                true => {
                    let follower =
                        follower.with_cases(&start.x, if is_final { MEMBERS_CASES } else { 1 })?;
                    let start =
                        follower.respond(&start.x, std::slice::from_ref(&start.z), THOROUGH)?;
                    let [_, best] = Leader::new(&follower, seed).refine(&start)?;
                    best
                }
                false => Leader::new(&follower, seed).decide(&[RowSummary::at(start)])?,
            };
            let is_doubtful = is_final && may_fail(&posterior, &best.x);
            let best = if is_doubtful { or_working(&follower, best, seed)? } else { best };
            let point =
                Point { z: snapped(self.description().space().lower(), &best.choice.z), x: best.x };
            Ok(posterior.domain.nearest_allowed(&point).unwrap_or(point))
        };
        references.into_par_iter().map(best).collect()
    }

    fn trade_offs(&self, points: Vec<Point>) -> Result<Vec<TradeOff>, Error> {
        let mut all = Vec::from_iter(
            points.into_iter().map(|point| TradeOff { point, outcomes: Vec::new() }),
        );
        for formula in self.formulas()? {
            let posterior = self.posterior().with_objective(formula)?.summed_up()?;
            let follower = Follower::new(&posterior, self.settings.seed)?;
            all.par_iter_mut().try_for_each(|TradeOff { point, outcomes }| {
                let follower = follower.with_cases(&point.x, MEMBERS_CASES)?;
                let response =
                    follower.respond(&point.x, std::slice::from_ref(&point.z), THOROUGH)?;
                let own = Assessment::rough(&follower, &response)?;
                outcomes.extend(
                    recommendation(&posterior, point.clone(), &own, own.floor, None)?.outcome,
                );
                Ok::<_, Error>(())
            })?;
        }
        Ok(all)
    }
}

/// The indices of at most `most` of these `values` of `count` objectives: distinct, well spread, and dominated by none.
fn thinned(values: &[Vec<f64>], count: usize, most: usize) -> Vec<usize> {
    let extent = Extent::of(values, count);
    let (scaled, mut kept) = (
        Vec::from_iter(values.iter().map(|own| Vec::from_iter(extent.scaled(own)))),
        Vec::<usize>::new(),
    );
    for (index, own) in values.iter().enumerate() {
        let is_same = |other: &usize| {
            scaled[*other].iter().zip(&scaled[index]).all(|(a, b)| (a - b).abs() < SAME)
        };
        if !kept.iter().any(is_same) && !values.iter().any(|other| dominates(other, own)) {
            kept.push(index);
        }
    }
    while kept.len() > most {
        kept.remove(most_crowded(&Vec::from_iter(kept.iter().map(|own| scaled[*own].clone()))));
    }
    kept
}

/// Reference point number `turn` of an evenly spread sequence: the gaps between `count` - 1 cuts.
fn reference(turn: u64, count: usize) -> Vec<f64> {
    let steps = [0.618_033_988_749_895, std::f64::consts::SQRT_2, 0.732_050_807_568_877];
    let mut cuts = Vec::from_iter(
        steps[..count - 1].iter().map(|step| (0.5 + turn as f64 * step).fract()).chain([0.0, 1.0]),
    );
    cuts.sort_by(f64::total_cmp);
    let end = 1.0 - AT_EACH_END.powf(1.0 / (count - 1) as f64);
    let shares = cuts.windows(2).map(|pair| pair[1] - pair[0]);
    shares.map(|share| if share > end { FAR } else { OVERSHOOT * share }).collect()
}

/// A lattice on the lower faces of the unit cube, with `steps` to an edge. A simplex of reference points
/// would miss the corners at which two objectives are both at their best.
fn lattice(steps: usize, count: usize) -> Vec<Vec<f64>> {
    let base = steps + 1;
    let digits = |index: usize| (0..count as u32).map(move |place| index / base.pow(place) % base);
    let on_faces = (0..base.pow(count as u32)).filter(|index| digits(*index).any(|own| own == 0));
    on_faces.map(|index| digits(index).map(|own| own as f64 / steps as f64).collect()).collect()
}

/// The point that is nearest to its neighbours, as in SPEA2 (Zitzler, Laumanns and Thiele, 2001).
fn most_crowded(points: &[Vec<f64>]) -> usize {
    let distances = |own: &Vec<f64>| {
        let squared = |other: &Vec<f64>| own.iter().zip(other).map(|(a, b)| (a - b).powi(2)).sum();
        let mut all: Vec<f64> = points.iter().map(squared).collect();
        all.sort_by(f64::total_cmp);
        all
    };
    let all = points.iter().map(distances).enumerate();
    all.reduce(|least, own| if own.1 < least.1 { own } else { least }).map_or(0, |own| own.0)
}
