//! Which evaluation would teach most about one row.

use bilbo_model::{Posterior, Uncertainty, View};
use bilbo_response::{Column, Follower, KeyChoices, Levels, Row, RowSummary, epsilon};
use bilbo_space::{Error, Function, Player, Point, Ties};

use super::{Plus, eta, is_certified, shortlist};
use crate::beta::SQRT_BETA;
use crate::rule::Candidate;
use crate::search::{RowScore, Searcher, Tier, greatest};
use crate::settings::Part;
use crate::trusted::{Responses, no_response, rival, rival_among};

/// With a smaller sd than this, a value that has no noise is known, and not worth measuring.
const KNOWN: f64 = 2e-5;
/// An error in f misleads every z of a row, and one in F only its own point.
const FOLLOWER_WEIGHT: f64 = 1.5;
/// The share of that weight which f keeps where the response does not matter to the leader.
const LEAST_INTEREST: f64 = 0.3;
/// The weight of a constraint whose certificate is all that the query point's dismissal waits for.
const CERTIFICATE_WEIGHT: f64 = 3.0;
/// The most that an evaluator's cost can count against it, so that a dear one is not starved.
const MAX_HANDICAP: f64 = 4.0;

/// Where the query point's z, and its anchor, stand among the z that a function query weighs.
const PICK: usize = 0;
const ANCHOR: usize = 2;

impl Plus {
    /// The weight of a constraint whose mean is `sds_inside` its boundary. It is greatest where one
    /// evaluation is likely to rule the point out. It falls slowly and never to 0, since a model of
    /// few points can be sure and wrong: in time, every constraint is checked where it matters.
    fn doubt(&self, sds_inside: f64) -> f64 {
        let verification =
            if self.has(Part::Verification) { 0.75 / sds_inside.max(1.0) } else { 0.0 };
        0.75 * (1.0 - 0.5 * sds_inside).clamp(0.0, 2.0).max(verification)
    }

    /// What would settle the row of `place`, each by how much an evaluation would teach.
    pub(super) fn candidates(
        &self,
        posterior: &Posterior,
        search: &dyn Searcher,
        place: &RowSummary,
        sqrt_beta: f64,
    ) -> Result<Vec<Candidate>, Error> {
        let game = Follower::of_game(posterior)?;
        let mut candidates =
            self.wishes_at_pick(game.as_ref(), posterior, search, place, sqrt_beta)?;
        if posterior.description.ties() == Ties::Worst {
            for threat in self.threats(game.as_ref(), search, place, sqrt_beta)? {
                candidates.extend(self.wishes_at_pick(
                    game.as_ref(),
                    posterior,
                    search,
                    &threat,
                    sqrt_beta,
                )?);
            }
        }
        if posterior.description.has_robust_constraints() {
            candidates.extend(self.robust_wishes(posterior, &place.x, sqrt_beta)?);
        }
        Ok(candidates)
    }

    /// The other possible responses at `place` that may be worst for F, or break a constraint.
    fn threats(
        &self,
        game: Option<&Follower>,
        search: &dyn Searcher,
        place: &RowSummary,
        sqrt_beta: f64,
    ) -> Result<Vec<RowSummary>, Error> {
        let mut threats = vec![
            search.row(place, &|row| shortlist::score(game, row, sqrt_beta, SQRT_BETA))?.place,
        ];
        for view in search.posterior().constraints(false)?.into_iter().filter(|view| !view.robust) {
            let weakest = search.row(place, &|row| {
                let Some(Responses { trusted, z_bar, anchor }) =
                    self.possible(game, row, sqrt_beta)?
                else {
                    return no_response(row, sqrt_beta);
                };
                let column = row.column_of(view, &trusted)?;
                let violations =
                    trusted.iter().enumerate().map(|(i, &z)| (z, -column.at(i, -SQRT_BETA)));
                let (pick, score) = greatest(violations).unwrap_or((anchor, 0.0));
                Ok(RowScore {
                    tier: Tier::Trusted,
                    score,
                    leads: KeyChoices { pick, z_bar, anchor },
                })
            })?;
            threats.extend((weakest.score > 0.0).then_some(weakest.place));
        }
        threats.retain(|threat| threat.leads.pick != place.leads.pick);
        Ok(threats)
    }

    /// The leader's functions at the pick, and each follower's also at its rival and its anchor.
    fn wishes_at_pick(
        &self,
        game: Option<&Follower>,
        posterior: &Posterior,
        search: &dyn Searcher,
        place: &RowSummary,
        sqrt_beta: f64,
    ) -> Result<Vec<Candidate>, Error> {
        let (RowSummary { x, leads: KeyChoices { pick, z_bar, anchor } }, mut candidates) =
            (place, Vec::new());
        let row = Row::new(posterior, x, pick);
        for &function in posterior.description.functions().iter().filter(|f| !f.is_lower_level()) {
            for view in posterior.sides(function)? {
                let weight = |column: &Column, i: usize| match function {
                    Function::Upper => Some(1.0),
                    _ => self.constraints_weight(column, i, sqrt_beta, false),
                };
                self.wish_for(function, view, &row, weight, &mut candidates)?;
            }
        }
        for (number, player) in posterior.description.players().iter().enumerate() {
            let zs = match game {
                Some(game) => {
                    let zs = game.choices(number, x, pick)?;
                    let row = Row::new(posterior, x, &zs);
                    let rival = rival_among(&row, player, pick, sqrt_beta)?.leads.pick;
                    let anchor = self.replies(&row, player, sqrt_beta)?.map_or(0, |own| own.anchor);
                    [pick, row.z(rival), row.z(anchor)].concat()
                }
                None if self.has(Part::Rival) => {
                    [&pick[..], &rival(search, place, sqrt_beta)?.place.leads.pick, anchor].concat()
                }
                None => [&pick[..], z_bar, anchor].concat(),
            };
            self.followers_wishes(
                player,
                &Row::new(posterior, x, &zs),
                sqrt_beta,
                &mut candidates,
            )?;
        }
        Ok(candidates)
    }

    /// `row` holds the pick, the rival and the anchor.
    fn followers_wishes(
        &self,
        player: &Player,
        row: &Row,
        sqrt_beta: f64,
        candidates: &mut Vec<Candidate>,
    ) -> Result<(), Error> {
        let (posterior, stake) = (row.posterior, stake(row)?);
        let awaits_certificate = self.awaits_certificate(player, row, sqrt_beta)?;
        let of_constraint = |column: &Column, i: usize| {
            self.constraints_weight(column, i, sqrt_beta, awaits_certificate && i == ANCHOR)
        };
        // The edge of a cliff is a constraint, which evaluations of f measure. Its labels are exact,
        // so a side that is plain needs no second look.
        if let Some(cliff) = posterior.cliff() {
            let weight = |c: &Column, i: usize| {
                of_constraint(c, i).filter(|_| c.mean[i].abs() <= SQRT_BETA * c.sd[i])
            };
            self.wish_for(Function::Lower, cliff, row, weight, candidates)?;
        }
        let weight = |f: &Column, i: usize| {
            let interest = (LEAST_INTEREST + stake / f.sd[i].max(1e-12)).min(1.0);
            Some(if awaits_certificate { 0.0 } else { FOLLOWER_WEIGHT * interest })
        };
        self.wish_for(Function::Lower, posterior.view(player.objective)?, row, weight, candidates)?;
        for function in player.constraints.clone().map(Function::LowerConstraint) {
            posterior.sides(function)?.try_for_each(|side| {
                self.wish_for(function, side, row, of_constraint, candidates)
            })?;
        }
        Ok(())
    }

    /// Each robust constraint where it is most likely to break, and whether the follower can go there.
    fn robust_wishes(
        &self,
        posterior: &Posterior,
        x: &[f64],
        sqrt_beta: f64,
    ) -> Result<Vec<Candidate>, Error> {
        let (mut leaders, mut followers, mut candidates) = (Vec::new(), Vec::new(), Vec::new());
        for &function in posterior.description.functions().iter().filter(|f| f.is_constraint()) {
            let level = if function.is_lower_level() { &mut followers } else { &mut leaders };
            level.extend(posterior.sides(function)?.map(|side| (function, side)));
        }
        for (term, zs) in Follower::with_fresh_starts(posterior)?.likely_violations(x)? {
            let (row, (function, view)) = (Row::new(posterior, x, &zs), leaders[term - 1]);
            let weight =
                |column: &Column, i: usize| self.constraints_weight(column, i, sqrt_beta, false);
            self.wish_for(function, view, &row, weight, &mut candidates)?;
            let robust = row.column_of(view, &row.indices())?;
            let weight = |column: &Column, i: usize| {
                let is_decisive = robust.at(i, sqrt_beta) < 0.0;
                self.constraints_weight(column, i, sqrt_beta, is_decisive)
                    .filter(|_| robust.at(i, -SQRT_BETA) < 0.0)
            };
            followers.iter().try_for_each(|&(function, view)| {
                self.wish_for(function, view, &row, weight, &mut candidates)
            })?;
        }
        Ok(candidates)
    }

    /// `None` if the constraint is known well enough there. It `is_decisive` if its certificate is all
    /// that the query point's dismissal waits for.
    fn constraints_weight(
        &self,
        column: &Column,
        i: usize,
        sqrt_beta: f64,
        is_decisive: bool,
    ) -> Option<f64> {
        match is_certified(column, i, sqrt_beta) {
            true if column.is_rough || SQRT_BETA * column.sd[i] <= eta(column, sqrt_beta) => None,
            false if is_decisive => Some(CERTIFICATE_WEIGHT),
            _ => Some(self.doubt(column.mean[i] / column.sd[i].max(1e-12))),
        }
    }

    /// Adds the evaluations that would teach about `view` at each z of `row` that has a `weight`.
    fn wish_for(
        &self,
        function: Function,
        view: View,
        row: &Row,
        weight: impl Fn(&Column, usize) -> Option<f64>,
        candidates: &mut Vec<Candidate>,
    ) -> Result<(), Error> {
        let at = if view.is_known() { return Ok(()) } else { row.indices() };
        let column = row.column_of(view, &at)?;
        for (i, weight) in at.into_iter().filter_map(|i| Some((i, weight(&column, i)?))) {
            let point = Point::new(row.x, row.z(i));
            for doubt in view.uncertainties(&point.coordinates(), column.mean[i], column.sd[i])? {
                let Uncertainty { evaluator, sd, noise_sd, deterministic } = doubt;
                // How far one more evaluation can be expected to move the mean.
                let lesson = sd * sd / sd.hypot(noise_sd).max(1e-12);
                let cost = row.posterior.description.relative_cost(evaluator);
                let acquisition = weight * lesson / cost.sqrt().min(MAX_HANDICAP);
                let (point, noise_sd) = (point.clone(), column.noise_sd);
                let candidate = Candidate { function, evaluator, point, sd, noise_sd, acquisition };
                candidates.extend((sd >= KNOWN || !deterministic).then_some(candidate));
            }
        }
        Ok(())
    }

    /// Whether the pick is clearly worse than its anchor, and is trusted only because that is not
    /// certified. No evaluation of f can change this.
    fn awaits_certificate(
        &self,
        player: &Player,
        row: &Row,
        sqrt_beta: f64,
    ) -> Result<bool, Error> {
        let constraints = row.constraints_of(player, &[ANCHOR])?;
        if !self.has(Part::Certification)
            || constraints.iter().all(|c| is_certified(c, 0, sqrt_beta))
        {
            return Ok(false);
        }
        let f = row.column(player.objective, &[PICK, ANCHOR])?;
        Ok(f.at(1, -SQRT_BETA) - f.at(0, SQRT_BETA) > epsilon(row.posterior, player)?)
    }
}

/// How much it may matter to the leader whether the follower takes the pick, the rival or the anchor.
fn stake(row: &Row) -> Result<f64, Error> {
    let all = row.indices();
    let mut columns = row.constraints(false, &all)?;
    columns.push(row.column(Function::Upper, &all)?);
    let moved = |c: &Column| {
        all.iter().map(|&z| (c.mean[z] - c.mean[PICK]).abs() + c.sd[z]).fold(0.0, f64::max)
    };
    Ok(columns.iter().map(moved).fold(0.0, f64::max))
}
