//! What the leader gets at one x, over draws from the posterior: in each, the follower responds.

use bilbo_model::SLACK;
use bilbo_space::{Error, distance};
use ndarray::Array2;

use super::likeliest::CONTENDING_SDS;
use super::ties::{Threat, Tie, keep_least};
use super::{Follower, Response};
use crate::row::{Column, Row};
use crate::world::{Aim, Choice, Deviation, Draws, Motive, ROUNDING, Term, normals, worth};

pub(super) const MAX_SITES: usize = 64;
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
    pub fn risk(&self) -> f64 {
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
pub(super) struct AtSites<'a> {
    row: &'a Row<'a>,
    terms: &'a [Term<'a>],
    columns: Vec<Column>,
}

impl<'a> AtSites<'a> {
    pub(super) fn new(
        follower: &Follower,
        terms: &'a [Term<'a>],
        row: &'a Row<'a>,
    ) -> Result<Self, Error> {
        Ok(Self { row, terms, columns: follower.worlds.columns(terms, row)? })
    }

    pub(super) fn values(&self, site: usize, deviation: Deviation) -> Vec<f64> {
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
        let outputs = self.worlds.posterior.models.len();
        Sampler { normals: normals(self.seed, outputs, MAX_SITES, count), inflation }
    }

    pub(crate) fn prospect(
        &self,
        response: &Response,
        sampler: &Sampler,
    ) -> Result<Prospect, Error> {
        let mut cases = match self.is_game() {
            true => self.games(response, sampler)?,
            false => self.cases(response, sampler)?,
        };
        for case in &mut cases {
            case.leader.iter_mut().zip(&self.worlds.upper).for_each(|(v, term)| *v += term.band());
        }
        for ((term, adversary), attack) in self.adversaries.iter().zip(&response.attacks) {
            let attacked = cases.iter_mut().zip(adversary.prospect(attack, sampler)?.0);
            for (case, attack) in attacked.filter(|(_, attack)| attack.responds) {
                case.leader[*term] = case.leader[*term].min(attack.leader[0]);
            }
        }
        Ok(Prospect(cases))
    }

    pub(super) fn draws(
        &self,
        x: &[f64],
        sites: Vec<Vec<f64>>,
        sampler: &Sampler,
    ) -> Result<Draws, Error> {
        Draws::new(self.worlds.posterior, x, sites, &sampler.normals, sampler.inflation)
    }

    /// Each draw's case, for one follower.
    fn cases(&self, response: &Response, sampler: &Sampler) -> Result<Vec<Case>, Error> {
        let (posterior, x) = (self.worlds.posterior, &response.x[..]);
        let starts = self.live_modes(response)?;
        // The response may be the leader's favourite by luck alone, among others that tie with it.
        let dreaded = self.dreaded(response)?;
        let tie = response.tie.or(dreaded.as_ref().map(|(_, tie)| *tie));
        let dreaded = dreaded.map(|(choice, _)| choice.z);
        let threats = response.threats.iter().map(|threat| &threat.choice.z);
        let sites = self.sites(response, starts.iter().chain(&dreaded).chain(threats));
        let site_of = |z: &[f64]| sites.iter().position(|site| distance(site, z) <= self.close());
        let dreaded = dreaded.and_then(|z| site_of(&z));
        let tied: Vec<(usize, Tie)> = match self.is_unkind() {
            true => {
                response.threats.iter().filter_map(|t| site_of(&t.choice.z).zip(t.tie)).collect()
            }
            false => tie.map(|tie| (0, tie)).into_iter().collect(),
        };
        let zs = sites.concat();
        let row = Row::new(posterior, x, &zs);
        let upper = AtSites::new(self, &self.worlds.upper, &row)?;
        let lower = AtSites::new(self, &self.worlds.lower, &row)?;
        let sharing =
            tie.filter(|_| self.glides()).map(|tie| self.sharing(&row, &lower.columns[0], tie));
        let (sharing, draws) = (sharing.transpose()?, self.draws(x, sites, sampler)?);
        let case = |deviation| {
            let at_site = |site: usize| Choice::new(Vec::new(), &lower.values(site, deviation));
            let choices: Vec<Choice> = (0..draws.sites().len()).map(at_site).collect();
            let top =
                (0..choices.len()).min_by(|a, b| choices[*a].order(&choices[*b])).unwrap_or(0);
            let mut case = match self.glides() {
                true => {
                    let tie = tie.zip(sharing.as_ref().map(|sharing| sharing[top]));
                    let top = Choice { z: draws.sites()[top].clone(), ..choices[top].clone() };
                    self.solved_case(response, tie, &starts, &top, deviation)?
                }
                false => self.listed_case(&tied, &choices, top, |s| upper.values(s, deviation)),
            };
            case.untied = dreaded
                .map_or(case.untied, |site| case.untied.min(upper.values(site, deviation)[0]));
            Ok(case)
        };
        draws.each().map(case).collect()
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
            let may_win =
                mode.objective + doubt + doubts(best)?.0 >= self.worlds.satisfying(best.objective);
            // The best may lose its feasibility, and then any other can win.
            let best_is_hemmed = best.multipliers.iter().any(|multiplier| *multiplier > 0.0);
            if mode.shortfall <= give && (may_win || best_is_hemmed) {
                live.push(mode.z.clone());
            }
        }
        Ok(live)
    }

    /// Two z this near are one site.
    pub(super) fn close(&self) -> f64 {
        if self.glides() { 0.2 * STENCIL } else { 0.0 }
    }

    /// The response comes first.
    pub(super) fn sites<'a>(
        &self,
        response: &Response,
        modes: impl Iterator<Item = &'a Vec<f64>>,
    ) -> Vec<Vec<f64>> {
        let (mut sites, z) = (Vec::<Vec<f64>>::new(), &response.choice.z);
        let mut add = |site: &[f64], apart: f64| {
            // Off an equality nothing is ever measured, and the spline would spread that doubt onto it.
            let site = &self.worlds.posterior.domain.onto_equalities(&response.x, site);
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
        if !self.glides() && self.is_lax() {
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

    /// One draw, where z is picked from the sites. `top` is the follower's best, and `tied` are the
    /// sites that a tie leads to.
    fn listed_case(
        &self,
        tied: &[(usize, Tie)],
        choices: &[Choice],
        top: usize,
        leader: impl Fn(usize) -> Vec<f64>,
    ) -> Case {
        let floor = self.worlds.satisfying(choices[top].objective);
        let reaches = |site: usize, floor: f64| {
            choices[site].is_feasible() && choices[site].objective >= floor
        };
        let satisfying = (0..choices.len()).filter(|&site| reaches(site, floor)).map(&leader);
        let tied = tied.iter().filter(|(site, tie)| reaches(*site, floor - tie.allowance));
        let (mut tied, responds) =
            (tied.map(|(site, _)| leader(*site)), choices[top].is_feasible());
        if self.is_unkind() {
            let mut least = leader(top);
            satisfying.chain(tied).for_each(|other| keep_least(&mut least, &other));
            return Case { untied: least[0], leader: least, responds };
        }
        let own =
            satisfying.max_by(|a, b| worth(a).total_cmp(&worth(b))).unwrap_or_else(|| leader(top));
        Case { untied: own[0], leader: tied.next().unwrap_or(own), responds }
    }

    /// One draw, where z is solved for. `top` is the best of the sites, and `tie` says whether that
    /// shares it. Between the sites a draw is too rough to judge a tie that is known closely.
    fn solved_case(
        &self,
        response: &Response,
        tie: Option<(Tie, bool)>,
        starts: &[Vec<f64>],
        top: &Choice,
        deviation: Deviation,
    ) -> Result<Case, Error> {
        let (worlds, x) = (&self.worlds, &response.x[..]);
        let solve = |z: &[f64], aim| worlds.solve([x, z], aim, Some(deviation));
        let leader =
            |choice: &Choice| worlds.values(&worlds.upper, [x, &choice.z], Some(deviation));
        let mut modes = starts.iter().map(|z| solve(z, Aim::Own)).collect::<Result<Vec<_>, _>>()?;
        if top.is_feasible() && modes.iter().all(|mode| top.order(mode).is_lt()) {
            modes.push(solve(&top.z, Aim::Own)?);
        }
        modes.sort_by(Choice::order);
        let best = &modes[0];
        let (floor, responds) = (worlds.satisfying(best.objective), best.is_feasible());
        let (lax, mut own) = (floor < best.objective, leader(best)?);
        let offer = |own: &mut Vec<f64>, other: &Choice, least: f64| {
            if responds && other.is_feasible() && other.objective >= least {
                let values = leader(other)?;
                if self.is_unkind() {
                    keep_least(own, &values);
                } else if worth(&values) > worth(own) {
                    *own = values;
                }
            }
            Ok::<_, Error>(())
        };
        if self.is_unkind() {
            let satisfying = |z, motive| solve(z, Aim::Satisficing(motive, floor));
            // A draw may bring another local solution within ε.
            for mode in modes.iter().filter(|mode| lax && mode.objective >= floor) {
                for motive in self.motives() {
                    offer(&mut own, &satisfying(&mode.z, motive)?, floor - 10.0 * ROUNDING)?;
                }
            }
            for Threat { motive, choice, tie } in &response.threats {
                if lax {
                    offer(&mut own, &satisfying(&choice.z, *motive)?, floor - 10.0 * ROUNDING)?;
                } else if let Some(tie) = tie {
                    let tilted = solve(&choice.z, Aim::Tilted(*motive, tie.tilt))?;
                    offer(&mut own, &tilted, f64::NEG_INFINITY)?;
                }
            }
            return Ok(Case { untied: own[0], leader: own, responds });
        }
        if lax {
            let favourite = solve(&response.choice.z, Aim::Satisficing(Motive::Help, floor))?;
            offer(&mut own, &favourite, floor - SLACK)?;
        }
        let untied = own[0];
        if let Some((tie, is_shared)) = tie {
            // A tie among some z is no help when a draw jumps to another.
            let favourite = solve(&response.choice.z, Aim::Tilted(Motive::Help, tie.tilt))?;
            if is_shared && !lax {
                offer(&mut own, &favourite, f64::NEG_INFINITY)?;
            } else if self.stay_tied(x, [best, &favourite], tie)? {
                offer(&mut own, &favourite, floor - tie.allowance)?;
            }
        }
        Ok(Case { leader: own, untied, responds })
    }
}
