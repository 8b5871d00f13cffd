//! What the leader gets at one x, over draws from the posterior: in each, the follower responds.

use ndarray::Array2;

use super::likeliest::CONTENDING_SDS;
use super::ties::Tie;
use super::{Follower, Response};
use crate::error::Error;
use crate::problem::Function;
use crate::search::{Column, Row};
use crate::space::distance;
use crate::view::SLACK;
use crate::world::{Aim, Choice, Deviation, Draws, Term, normals, worth};

const MAX_SITES: usize = 64;
/// Sites stand this far from a continuous response, so that draws vary in slope and curvature too.
const STENCIL: f64 = 0.1;
/// Contenders among the sites, where z is continuous.
const FAR_SITES: usize = 10;

/// The random numbers for some draws.
pub(crate) struct Sampler {
    normals: Vec<Array2<f64>>,
    /// A factor on every deviation. Above 1, a few draws reach as far into the tails as many would.
    inflation: f64,
}

/// What comes of one draw.
#[derive(Clone)]
pub(crate) struct Case {
    /// F and the leader's constraints, at the response or else at the nearest miss.
    pub leader: Vec<f64>,
    /// F if a tie that was granted goes against the leader.
    pub untied: f64,
    pub responds: bool,
}

pub(crate) struct Prospect(pub Vec<Case>);

impl Prospect {
    /// The chance of no response, or of one that breaks a constraint of the leader's.
    pub(crate) fn risk(&self) -> f64 {
        self.share(|case| !case.responds || case.leader[1..].iter().any(|value| *value < -SLACK))
    }

    pub(crate) fn share(&self, holds: impl Fn(&Case) -> bool) -> f64 {
        self.0.iter().filter(|case| holds(case)).count() as f64 / self.0.len() as f64
    }

    /// The mean and sd of F, which is number 0, or of one of the leader's constraints.
    pub(crate) fn moments(&self, index: usize) -> (f64, f64) {
        let (values, count) = (self.0.iter().map(|case| case.leader[index]), self.0.len() as f64);
        let mean = values.clone().sum::<f64>() / count;
        (mean, (values.map(|value| (value - mean).powi(2)).sum::<f64>() / count).sqrt())
    }
}

/// One level's means at the sites.
struct AtSites<'a> {
    row: &'a Row<'a>,
    terms: &'a [Term<'a>],
    columns: Vec<Column>,
}

impl AtSites<'_> {
    fn values(&self, site: usize, deviation: Deviation) -> Vec<f64> {
        let value = |(term, column): (&Term, &Column)| match term.view() {
            Some(view) if column.sd[site] > 0.0 => {
                view.given([self.row.x, self.row.z(site)], |output| deviation.at_site(output, site))
            }
            _ => column.mean[site],
        };
        self.terms.iter().zip(&self.columns).map(value).collect()
    }
}

impl Follower<'_> {
    pub(crate) fn sampler(&self, count: usize, inflation: f64) -> Sampler {
        let outputs = self.worlds.beliefs.models.len();
        Sampler { normals: normals(self.seed, outputs, MAX_SITES, count), inflation }
    }

    pub(crate) fn prospect(
        &self,
        response: &Response,
        sampler: &Sampler,
    ) -> Result<Prospect, Error> {
        let (beliefs, x) = (self.worlds.beliefs, &response.x[..]);
        let starts = self.live_modes(response)?;
        // The response may be the leader's favourite by luck alone, among others that tie with it.
        let dreaded = self.dreaded(response)?;
        let tie = response.tie.or(dreaded.as_ref().map(|(_, tie)| *tie));
        let dreaded = dreaded.map(|(choice, _)| choice.z);
        let sites = self.sites(response, starts.iter().chain(&dreaded));
        let dreaded =
            dreaded.and_then(|z| sites.iter().position(|site| distance(site, &z) <= self.close()));
        let zs = sites.concat();
        let row = Row::new(beliefs, x, &zs);
        let level = |objective: Function, terms| {
            let (all, mut level) =
                (row.indices(), AtSites { row: &row, terms, columns: Vec::new() });
            level.columns.push(row.column(objective, &all)?);
            level.columns.extend(row.constraints(objective.is_lower_level(), &all)?);
            self.worlds.settle_boundaries(&row, &level.terms[1..], &mut level.columns[1..])?;
            Ok::<_, Error>(level)
        };
        let (upper, lower) = (
            level(Function::Upper, &self.worlds.upper)?,
            level(Function::Lower, &self.worlds.lower)?,
        );
        let draws = Draws::new(beliefs, x, sites, &sampler.normals, sampler.inflation)?;
        let case = |deviation| {
            let at_site = |site: usize| Choice::new(Vec::new(), &lower.values(site, deviation));
            let choices: Vec<Choice> = (0..draws.sites().len()).map(at_site).collect();
            let top =
                (0..choices.len()).min_by(|a, b| choices[*a].order(&choices[*b])).unwrap_or(0);
            let mut case = match self.glides() {
                true => {
                    let top = Choice { z: draws.sites()[top].clone(), ..choices[top].clone() };
                    self.solved_case(response, tie, &starts, &top, deviation)?
                }
                false => self.listed_case(tie, &choices, top, |s| upper.values(s, deviation))?,
            };
            case.untied = dreaded
                .map_or(case.untied, |site| case.untied.min(upper.values(site, deviation)[0]));
            case.leader.iter_mut().zip(&self.worlds.upper).for_each(|(v, term)| *v += term.band());
            Ok::<_, Error>(case)
        };
        draws.each().map(case).collect::<Result<_, _>>().map(Prospect)
    }

    /// The local solutions that some draw may make the response.
    fn live_modes(&self, response: &Response) -> Result<Vec<Vec<f64>>, Error> {
        let (best, mut live) = (&response.modes[0], vec![response.modes[0].z.clone()]);
        // How far f there may move, with its active constraints, and how far those may give.
        let doubts = |mode: &Choice| {
            let point = [&response.x[..], &mode.z].concat();
            let sds = self.worlds.lower.iter().map(|term| term.sd(&point));
            let sds = sds.collect::<Result<Vec<f64>, _>>()?;
            let moved = sds.iter().zip([1.0].iter().chain(&mode.multipliers)).map(|(sd, m)| sd * m);
            Ok::<_, Error>((
                CONTENDING_SDS * moved.sum::<f64>(),
                CONTENDING_SDS * sds[1..].iter().sum::<f64>(),
            ))
        };
        for mode in &response.modes[1..] {
            let (doubt, give) = doubts(mode)?;
            let may_win = mode.objective + doubt + doubts(best)?.0
                >= self.worlds.satisfying(best.objective)?;
            // The best may lose its feasibility, and then any other can win.
            let best_is_hemmed = best.multipliers.iter().any(|multiplier| *multiplier > 0.0);
            if mode.shortfall <= give && (may_win || best_is_hemmed) {
                live.push(mode.z.clone());
            }
        }
        Ok(live)
    }

    /// Two z this near are one site.
    fn close(&self) -> f64 {
        if self.glides() { 0.2 * STENCIL } else { 0.0 }
    }

    /// The response comes first.
    fn sites<'a>(
        &self,
        response: &Response,
        modes: impl Iterator<Item = &'a Vec<f64>>,
    ) -> Vec<Vec<f64>> {
        let (mut sites, z) = (Vec::<Vec<f64>>::new(), &response.choice.z);
        let mut add = |site: &[f64], apart: f64| {
            let new = sites.len() < MAX_SITES && sites.iter().all(|s| distance(s, site) > apart);
            sites.extend(new.then(|| site.to_vec()));
            new
        };
        let (close, far) = (self.close(), 10.0 * self.close());
        add(z, 0.0);
        for &axis in &self.worlds.free_z {
            for steps in [1.0, -1.0] {
                let mut site = z.clone();
                site[axis] += steps * STENCIL;
                if !(0.0..=1.0).contains(&site[axis]) {
                    site[axis] -= 3.0 * steps * STENCIL;
                }
                add(&site, close);
            }
        }
        modes.for_each(|mode| _ = add(mode, close));
        // Where a lax follower will not go quite as far as the response, it stops just short.
        if !self.glides() && self.worlds.beliefs.description.epsilon() > 0.0 {
            let mut near: Vec<&Choice> = response.contenders.iter().collect();
            near.sort_by(|a, b| distance(&a.z, z).total_cmp(&distance(&b.z, z)));
            near.into_iter().take(MAX_SITES / 2).for_each(|other| _ = add(&other.z, close));
        }
        let most = if self.glides() { FAR_SITES } else { MAX_SITES };
        // The spread of starts ties the spline down, in case a draw sends the response far away.
        let spread = self.starts.chunks_exact(z.len()).filter(|_| self.glides());
        let others = response.contenders.iter().map(|other| &other.z[..]).chain(spread);
        others.filter(|site| add(site, far)).take(most).for_each(drop);
        sites
    }

    /// One draw, where z is picked from the sites. `top` is the follower's best.
    fn listed_case(
        &self,
        tie: Option<Tie>,
        choices: &[Choice],
        top: usize,
        leader: impl Fn(usize) -> Vec<f64>,
    ) -> Result<Case, Error> {
        let floor = self.worlds.satisfying(choices[top].objective)?;
        let reaches = |site: usize, floor: f64| {
            choices[site].is_feasible() && choices[site].objective >= floor
        };
        let satisfying = (0..choices.len()).filter(|&site| reaches(site, floor)).map(&leader);
        let own =
            satisfying.max_by(|a, b| worth(a).total_cmp(&worth(b))).unwrap_or_else(|| leader(top));
        let tied = tie.is_some_and(|tie| reaches(0, floor - tie.allowance));
        let responds = choices[top].is_feasible();
        Ok(Case { untied: own[0], leader: if tied { leader(0) } else { own }, responds })
    }

    /// One draw, where z is solved for. `top` is the best of the sites.
    fn solved_case(
        &self,
        response: &Response,
        tie: Option<Tie>,
        starts: &[Vec<f64>],
        top: &Choice,
        deviation: Deviation,
    ) -> Result<Case, Error> {
        let (worlds, x) = (&self.worlds, &response.x[..]);
        let solve = |z: &[f64], aim| worlds.solve([x, z], aim, Some(deviation));
        let leader =
            |choice: &Choice| worlds.values(&worlds.upper, [x, &choice.z], Some(deviation));
        let mut best = solve(&starts[0], Aim::Own)?;
        for start in &starts[1..] {
            best = std::cmp::min_by(best, solve(start, Aim::Own)?, Choice::order);
        }
        if top.is_feasible() && top.order(&best).is_lt() {
            best = std::cmp::min_by(best, solve(&top.z, Aim::Own)?, Choice::order);
        }
        let (floor, responds) = (worlds.satisfying(best.objective)?, best.is_feasible());
        let mut own = leader(&best)?;
        let offer = |own: &mut Vec<f64>, favourite: &Choice, least: f64| {
            if responds && favourite.is_feasible() && favourite.objective >= least {
                let values = leader(favourite)?;
                if worth(&values) > worth(own) {
                    *own = values;
                }
            }
            Ok::<_, Error>(())
        };
        if floor < best.objective {
            offer(&mut own, &solve(&response.choice.z, Aim::Satisficing(floor))?, floor - SLACK)?;
        }
        let untied = own[0];
        if let Some(tie) = tie {
            // A tie among some z is no help when a draw jumps to another.
            let favourite = solve(&response.choice.z, Aim::Tilted(tie.tilt))?;
            if self.stay_tied(x, [&best, &favourite], tie)? {
                offer(&mut own, &favourite, floor - tie.allowance)?;
            }
        }
        Ok(Case { leader: own, untied, responds })
    }
}
