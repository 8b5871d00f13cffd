//! `bilbo`: Algorithm 1 of Chew, Nguyen and Low (ICML 2025), "BILBO: BILevel Bayesian Optimization".
//!
//! The symbols are the paper's, and docs/method/algorithm.md lists them. u and l are the confidence bounds
//! μ ± √β σ. S⁺ holds the points that may be feasible, and P those that may be a best response.

use bilbo_model::{Modelling, Uncertainty};
use bilbo_response::{Assessment, Follower, Row, RowSummary, THOROUGH, bounds, epsilon};
use bilbo_sets::{Beta, LowerLevel, Threshold};
use bilbo_space::{Description, Error, Function, Point, require};

use super::{ANSWER_EFFORT, Candidate, Rule, Setup, first_trusted, upper_bound};
use crate::beta::SQRT_BETA;
use crate::design::Plan;
use crate::recommendation::recommendation;
use crate::search::{SearchContext, SearchResult, Searcher};
use crate::settings::{Estimator, Published, TrustedSet};
use crate::state::State;
use crate::strategy::Recommendation;
use crate::trusted::{Responses, followers_regret, leader_choice, with_violations};

pub(super) struct PublishedRule {
    pub options: Published,
}

impl Rule for PublishedRule {
    fn setup(&self, description: &Description) -> Result<Setup, Error> {
        if let Threshold::Certified { eta } = self.options.threshold {
            require(eta.is_finite() && eta >= 0.0, "η must be 0 or more")?;
        }
        description.require_papers_problem("bilbo")?;
        Ok(Setup {
            modelling: Modelling::PLAIN,
            design: Plan { points: 3, space_filling: false, checks: 0, start: 0 },
            searches_locally: false,
            tracks_incumbent: false,

            checks_incumbent: false,
        })
    }

    /// With a practical β a set can be empty by mistake, so no verdict is given before the β of the
    /// paper's theorem has been tried.
    fn sqrt_betas(&self, state: &State, description: &Description) -> Result<Vec<f64>, Error> {
        let (t, functions) = (state.steps.saturating_add(1), description.functions().len());
        let first = self.options.beta.map_or(SQRT_BETA, |beta| beta.width(t));
        let last = Beta::theoretical(functions, description.space().log_size(), 0.1)
            .map_err(Error::model)?
            .width(t);
        let next = |own: &f64| (*own < last).then(|| (own * 1.6).max(1.0).min(last));
        Ok(std::iter::successors(Some(first), next).collect())
    }

    /// P⁺, P^ε or P̄, within S⁺_lo. `bilbo-sets` has their definitions.
    fn trusted(&self, row: &Row, sqrt_beta: f64) -> Result<Option<Responses>, Error> {
        let all = row.indices();
        let (objective, constraints) =
            (row.column(Function::Lower, &all)?, row.constraints(true, &all)?);
        let sets = LowerLevel::new(
            objective.bounds(sqrt_beta)?,
            &bounds(&constraints, sqrt_beta)?,
            self.options.threshold,
        )
        .map_err(Error::model)?;
        let trusted = match self.options.set {
            TrustedSet::PPlus => {
                sets.p_epsilon(epsilon(row.posterior, &row.posterior.description.players()[0])?)
            }
            TrustedSet::PBar => sets.p_bar(),
        };
        Ok(sets.z_bar().map(|z_bar| Responses {
            trusted,
            z_bar,
            reference: sets.witness().unwrap_or(z_bar),
        }))
    }

    /// The greatest u_F in S⁺ ∩ P.
    fn query_point(&self, search: &dyn Searcher, sqrt_beta: f64) -> Result<SearchResult, Error> {
        self.best_trusted(search, sqrt_beta, sqrt_beta)
    }

    /// Each function's estimated regret r̄_h, as its acquisition value.
    fn function_query(
        &self,
        _: &State,
        search: &dyn Searcher,
        summary: &RowSummary,
        sqrt_beta: f64,
    ) -> Result<Vec<Candidate>, Error> {
        let posterior = search.posterior();
        let (z, z_bar) = (&summary.estimates.selected, &summary.estimates.z_bar);
        let both = [&z[..], z_bar].concat();
        let row = Row::new(posterior, &summary.x, &both);
        let mut candidates = Vec::new();
        for &function in posterior.description.functions() {
            let view = posterior.view(function)?;
            let column = row.column_of(view, &[0, 1])?;
            // A formula is evaluated through its most uncertain output. A known one never is.
            let candidate = |index: usize| {
                let (point, sd) = (Point::new(&summary.x, row.z(index)), column.sd[index]);
                let uncertainties =
                    view.uncertainties(&point.coordinates(), column.mean[index], sd)?;
                let most = uncertainties.into_iter().max_by(|a, b| a.sd.total_cmp(&b.sd));
                Ok::<_, Error>(most.map(|Uncertainty { evaluator, .. }| Candidate {
                    function,
                    evaluator,
                    point,
                    sd,
                    noise_sd: column.noise_sd,
                    acquisition: 2.0 * sqrt_beta * sd,
                }))
            };
            let (Some(here), Some(there)) = (candidate(0)?, candidate(1)?) else { continue };
            match (function, self.options.threshold) {
                _ if z == z_bar => candidates.push(here),
                (Function::Lower, _) => {
                    candidates.push(Candidate {
                        acquisition: here.acquisition + there.acquisition,
                        ..reassignment(here, there)
                    });
                }
                (Function::LowerConstraint(_), Threshold::Certified { eta })
                    if column.at(1, -sqrt_beta) < -eta =>
                {
                    candidates.extend([here, there]);
                }
                _ => candidates.push(here),
            }
        }
        Ok(candidates)
    }

    fn record(&self, state: &mut State, query_point: &Point, _: bool, candidate: &Candidate) {
        state.steps = state.steps.saturating_add(1);
        if self.options.estimator == Estimator::LeastRegret
            && state.least_regret.as_ref().is_none_or(|(_, least)| candidate.acquisition < *least)
        {
            state.least_regret = Some((query_point.clone(), candidate.acquisition));
        }
    }

    /// The greatest μ_F in S⁺ ∩ P, or the past query point with the least estimated regret.
    fn estimator(
        &self,
        state: &State,
        context: &SearchContext,
    ) -> Result<Option<Recommendation>, Error> {
        let (posterior, search) = (context.posterior, context.with_effort(ANSWER_EFFORT)?);
        let sqrt_betas = self.sqrt_betas(state, &posterior.description)?;
        let sqrt_beta = sqrt_betas[0];
        let best =
            first_trusted(sqrt_betas, |sqrt_beta| self.best_trusted(&*search, sqrt_beta, 0.0))?
                .best;
        let summary = match &state.least_regret {
            _ if !best.is_trusted() => return Ok(None),
            Some((point, _)) => RowSummary::at(point),
            None => best.summary,
        };
        // The paper's bound on the summed regret.
        let (search, row) = (
            &*context.with_effort(1)?,
            Row::new(posterior, &summary.x, &summary.estimates.selected),
        );
        let lowest = row.column(Function::Upper, &[0])?.at(0, -sqrt_beta);
        let highest = upper_bound(self, search, sqrt_beta)?.unwrap_or(lowest);
        let lower = followers_regret(search, &summary, sqrt_beta)?;
        let lower = with_violations(
            with_violations(lower, &row, false, sqrt_beta)?,
            &row,
            true,
            sqrt_beta,
        )?;
        let bound = (highest - lowest).max(0.0) + lower;
        // The outcome is not in the paper. It only describes the answer, and never changes it.
        let follower = Follower::new(posterior, context.seed)?;
        let hints = [summary.estimates.selected.clone(), summary.estimates.reference.clone()];
        let assessment =
            Assessment::of(&follower, &follower.respond(&summary.x, &hints, THOROUGH)?)?;
        let point = posterior.domain.nearest_allowed(&summary.point()).unwrap_or(summary.point());
        recommendation(posterior, point, &assessment, highest, Some(bound)).map(Some)
    }
}

/// f is evaluated at z̄ when it is at least as uncertain there as at the query point.
fn reassignment(at_query_point: Candidate, at_z_bar: Candidate) -> Candidate {
    if at_z_bar.sd >= at_query_point.sd { at_z_bar } else { at_query_point }
}

impl PublishedRule {
    /// The greatest μ_F + `optimism` σ_F in S⁺ ∩ P.
    fn best_trusted(
        &self,
        search: &dyn Searcher,
        sqrt_beta: f64,
        optimism: f64,
    ) -> Result<SearchResult, Error> {
        let found = search
            .best(&|row| leader_choice(row, self.trusted(row, sqrt_beta)?, sqrt_beta, optimism))?;
        if self.options.set == TrustedSet::PBar && !found.best.is_trusted() {
            // P̄ is only a part of P⁺, so its being empty proves nothing.
            let options = Published { set: TrustedSet::PPlus, ..self.options };
            return Self { options }.best_trusted(search, sqrt_beta, optimism);
        }
        Ok(found)
    }
}
