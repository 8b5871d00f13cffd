//! `bilbo`: Algorithm 1 of Chew, Nguyen and Low (2025).

use bilbo_model::{Doubt, Modelling, Posterior};
use bilbo_response::{Assessment, Follower, Place, Row, THOROUGH, bounds, epsilon};
use bilbo_sets::{Beta, LowerLevel, Threshold};
use bilbo_space::{Description, Error, Function, Point, Space, require};

use super::{
    ANSWER_EFFORT, Rule, RuleState, WIDTH, Wish, first_trusted, leader_choice, shortfalls,
};
use crate::design::Plan;
use crate::recommendation::recommendation;
use crate::search::{Found, Searcher, Searches};
use crate::settings::{Estimator, Published, TrustedSet};
use crate::strategy::Recommendation;
use crate::trusted::Responses;

#[derive(Clone)]
pub(super) struct Paper {
    options: Published,
    steps: usize,
    least_regret: Option<(Point, f64)>,
}

impl Rule for Paper {
    fn check(&self, description: &Description) -> Result<(), Error> {
        description.require_kind_follower("bilbo")
    }

    fn modelling(&self) -> Modelling {
        Modelling::PLAIN
    }

    fn design(&self, _: &Space) -> Plan {
        Plan { points: 3, space_filling: false, checks: 0 }
    }

    fn width(&self) -> f64 {
        self.options.beta.map_or(WIDTH, |beta| beta.width(self.steps.saturating_add(1)))
    }

    /// No verdict is given before the theoretical b has been tried.
    fn widths(&self, description: &Description) -> Result<Vec<f64>, Error> {
        let beta =
            Beta::theoretical(description.functions().len(), description.space().log_size(), 0.1)?;
        let widest = beta.width(self.steps.saturating_add(1));
        let wider = |width: &f64| (*width < widest).then(|| (width * 1.6).max(1.0).min(widest));
        Ok(std::iter::successors(Some(self.width()), wider).collect())
    }

    /// The greatest u_F in S⁺ ∩ P.
    fn query_point(&self, search: &dyn Searcher, width: f64) -> Result<Found, Error> {
        self.best_trusted(search, width, width)
    }

    /// Each function's estimated regret r̄_h, as its priority.
    fn function_query(
        &self,
        posterior: &Posterior,
        _: &dyn Searcher,
        place: &Place,
        width: f64,
    ) -> Result<Vec<Wish>, Error> {
        let (z, z_bar) = (&place.leads.pick, &place.leads.z_bar);
        let both = [&z[..], z_bar].concat();
        let row = Row::new(posterior, &place.x, &both);
        let mut wishes = Vec::new();
        for &function in posterior.description.functions() {
            let view = posterior.view(function)?;
            let column = row.column_of(view, &[0, 1])?;
            // A formula's wish goes to the evaluator that leaves it most in doubt. A known one has none.
            let wish = |index: usize| {
                let (point, sd) = (Point::new(&place.x, row.z(index)), column.sd[index]);
                let doubts = view.doubts(&point.coordinates(), column.mean[index], sd)?;
                let most = doubts.into_iter().max_by(|a, b| a.sd.total_cmp(&b.sd));
                Ok::<_, Error>(most.map(|Doubt { evaluator, .. }| Wish {
                    function,
                    evaluator,
                    point,
                    sd,
                    noise_sd: column.noise_sd,
                    priority: 2.0 * width * sd,
                }))
            };
            let (Some(here), Some(there)) = (wish(0)?, wish(1)?) else { continue };
            match (function, self.options.threshold) {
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

    fn note(&mut self, query_point: &Point, wish: &Wish) -> Result<(), Error> {
        self.steps = self.steps.saturating_add(1);
        if self.options.estimator == Estimator::LeastRegret
            && self.least_regret.as_ref().is_none_or(|(_, least)| wish.priority < *least)
        {
            self.least_regret = Some((query_point.clone(), wish.priority));
        }
        Ok(())
    }

    /// The greatest μ_F in S⁺ ∩ P, or the past query point with the least estimated regret.
    fn recommend(&self, searches: &Searches) -> Result<Option<Recommendation>, Error> {
        let (posterior, search) = (searches.posterior, searches.with_effort(ANSWER_EFFORT)?);
        let widths = self.widths(&posterior.description)?;
        let best = first_trusted(widths, |width| self.best_trusted(&*search, width, 0.0))?.best;
        let place = match &self.least_regret {
            _ if !best.is_trusted() => return Ok(None),
            Some((point, _)) => Place::at(point),
            None => best.place,
        };
        let (search, width) = (&*searches.with_effort(1)?, self.width());
        let row = Row::new(posterior, &place.x, &place.leads.pick);
        let lowest = row.column(Function::Upper, &[0])?.at(0, -width);
        let hope = self.hope(search)?.unwrap_or(lowest);
        let bound = (hope - lowest).max(0.0)
            + shortfalls(posterior, search, &place, [width; 2], |f| f.is_constraint())?;
        let follower = Follower::new(posterior, searches.seed)?;
        let hints = [place.leads.pick.clone(), place.leads.anchor.clone()];
        let assessment = Assessment::of(&follower, &follower.respond(&place.x, &hints, THOROUGH)?)?;
        let point = posterior.domain.settled(&place.point()).unwrap_or(place.point());
        recommendation(posterior, point, &assessment, hope, Some(bound)).map(Some)
    }

    fn state(&self) -> RuleState {
        let least_regret = self.least_regret.clone();
        RuleState { steps: self.steps, least_regret, ..RuleState::default() }
    }

    fn restore(&mut self, state: &RuleState) {
        (self.steps, self.least_regret) = (state.steps, state.least_regret.clone());
    }

    fn responses(&self, row: &Row, width: f64) -> Result<Option<Responses>, Error> {
        let all = row.indices();
        let (objective, constraints) =
            (row.column(Function::Lower, &all)?, row.constraints(true, &all)?);
        let sets = LowerLevel::new(
            objective.bounds(width)?,
            &bounds(&constraints, width)?,
            self.options.threshold,
        )?;
        let trusted = match self.options.set {
            TrustedSet::PPlus => {
                sets.p_epsilon(epsilon(row.posterior, &row.posterior.description.players()[0])?)
            }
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

impl Paper {
    pub(super) fn new(options: Published) -> Result<Self, Error> {
        if let Threshold::Certified { eta } = options.threshold {
            require(eta.is_finite() && eta >= 0.0, "η must be 0 or more")?;
        }
        Ok(Self { options, steps: 0, least_regret: None })
    }

    fn best_trusted(
        &self,
        search: &dyn Searcher,
        width: f64,
        optimism: f64,
    ) -> Result<Found, Error> {
        let found =
            search.best(&|row| leader_choice(row, self.responses(row, width)?, width, optimism))?;
        if self.options.set == TrustedSet::PBar && !found.best.is_trusted() {
            // P̄ is only a part of P⁺, so its being empty proves nothing.
            let options = Published { set: TrustedSet::PPlus, ..self.options };
            return Self { options, ..self.clone() }.best_trusted(search, width, optimism);
        }
        Ok(found)
    }
}
