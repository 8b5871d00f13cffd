//! Quick and rough answers, for plots.

use bilbo_model::Estimate;
use bilbo_response::{Assessment, Breadth, Follower, Leader, RowSummary};
use bilbo_space::{Error, Function, Point, snapped, sobol};
use rayon::prelude::*;

use super::Bilbo;
use crate::beliefs::Beliefs;
use crate::beta::SQRT_BETA;
use crate::recommendation::recommendation;
use crate::strategy::Outcome;

/// An earlier answer is looked for from the present one, and from the best of so many other x.
const SCANNED: usize = 8;

/// What one choice comes to.
#[doc(hidden)]
#[derive(Clone)]
pub struct Outline {
    /// The follower's response, if it is expected to have one.
    pub z: Option<Vec<f64>>,
    /// F and the leader's constraints, each where it is decided.
    pub values: Vec<(Function, Estimate)>,
}

#[doc(hidden)]
impl Bilbo {
    /// One for each of `xs`, which lie along a line through `answer`. The models are brought up to date first.
    pub fn outlines(&mut self, answer: &Point, xs: &[Vec<f64>]) -> Result<Vec<Outline>, Error> {
        xs.iter().try_for_each(|x| self.check_x(x))?;
        let (posterior, seed) = (self.beliefs()?.posterior.summed_up()?, self.settings.seed);
        let follower = Follower::new(&posterior, seed)?;
        let outline = |x: &Vec<f64>| {
            let follower = follower.with_cases(x, 2)?;
            let response =
                follower.respond(x, std::slice::from_ref(&answer.z), Breadth::Starts(1))?;
            let z = snapped(posterior.description.space().lower(), &response.choice.z);
            let sds = match posterior.description.has_chance() {
                true => Vec::from_iter(
                    Leader::new(&follower, seed)
                        .promise(response.clone(), SQRT_BETA)?
                        .moments
                        .iter()
                        .map(|own| own.1),
                ),
                false => follower
                    .problem
                    .upper
                    .iter()
                    .map(|own| own.sd(&[&x[..], &z].concat()))
                    .collect::<Result<_, _>>()?,
            };
            let mut values = Vec::<(Function, Estimate)>::new();
            for ((function, sd), mean) in
                follower.functions_of_terms()?.into_iter().zip(sds).zip(&response.leader)
            {
                // An equality has a term for each side.
                if values.iter().all(|own| own.0 != function) {
                    values.push((function, posterior.view(function)?.estimate(*mean, sd * sd)));
                }
            }
            Ok(Outline { z: response.choice.is_feasible().then_some(z), values })
        };
        xs.par_iter().map(outline).collect()
    }

    /// Roughly the outcome that it would recommend, given the hyperparameters and the `answer` of a `later` time.
    pub fn outcome_in_hindsight(
        mut self,
        later: &Beliefs,
        answer: &Point,
    ) -> Result<Option<Outcome>, Error> {
        if !self.posterior().has_data() {
            return Ok(None);
        }
        self.beliefs.posterior.update_like(&later.posterior)?;
        let (posterior, seed) = (self.searched(self.posterior()).summed_up()?, self.settings.seed);
        let (follower, axes) =
            (Follower::new(&posterior, seed)?, posterior.description.space().upper());
        let xs = (0..SCANNED)
            .map(|own| posterior.domain.projected_x(&sobol(axes, own, seed as u32)))
            .chain([snapped(axes, &answer.x)]);
        let all = xs
            .map(|x| follower.respond(&x, std::slice::from_ref(&answer.z), Breadth::Starts(1)))
            .collect::<Result<Vec<_>, _>>()?;
        let Some(start) = all.into_iter().max_by(|a, b| a.merit().total_cmp(&b.merit())) else {
            return Ok(None);
        };
        let best = Leader::new(&follower, seed)
            .decide_among(&[RowSummary::at(&Point { x: start.x, z: start.choice.z })])?;
        let own = Assessment::rough(&follower, &best)?;
        let point =
            Point { z: snapped(posterior.description.space().lower(), &best.choice.z), x: best.x };
        Ok(recommendation(&posterior, point, &own, own.floor, None)?
            .outcome
            .filter(|own| own.risk < 1.0))
    }
}
