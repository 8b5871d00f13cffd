//! The paper's lemmas and theorems, on problems drawn from the model's own prior.
//!
//! `cargo xtask mutants` breaks each rule on purpose and checks that its test here then fails.

use std::sync::LazyLock;

use bilbo_core::{
    Beta, Bilbo, Decision, Estimator, Fitting, Function, Point, Published, Settings, Step,
    Strategy, Threshold,
};
use bilbo_problems::{GpDraw, Truth};
use bilbo_sets::{Bounds, LowerLevel, feasible};
use proptest::strategy::{Strategy as _, ValueTree};
use proptest::test_runner::TestRunner;
use rand::{RngExt, SeedableRng};
use rayon::prelude::*;

const DELTA: f64 = 0.1;
const EPSILON: f64 = 0.2;
const STEPS: usize = 80;
const SLACK: f64 = 1e-9;

/// Sets hold the numbers of grid points, x after x.
struct Moment {
    decision: Decision,
    evaluated: usize,
    /// For each function, at each point.
    mean: Vec<Vec<f64>>,
    sd: Vec<Vec<f64>>,
    s_lo: Vec<usize>,
    s_plus: Vec<usize>,
    p_bar: Vec<usize>,
    p_plus: Vec<usize>,
    p_epsilon: Vec<usize>,
}

struct Run {
    truth: Truth,
    certified: bool,
    noise_sd: f64,
    points: Vec<Point>,
    /// For each point, each function's regret in the prior's units.
    regrets: Vec<Vec<f64>>,
    moments: Vec<Moment>,
    bounds_held: bool,
    answer: Option<Point>,
}

static RUNS: LazyLock<Vec<Run>> = LazyLock::new(|| {
    let cases = (0..u64::MAX, 0..=2_usize, 0..=2_usize, 3..=6_u64, 0.1..0.6, 0.01..0.1);
    let mut runner = TestRunner::deterministic();
    let cases: Vec<_> = (0..120)
        .map(|index| (index % 2 == 1, cases.new_tree(&mut runner).unwrap().current()))
        .collect();
    // A pool of its own, so that tests waiting for these runs cannot be handed a part of them.
    rayon::ThreadPoolBuilder::new().build().unwrap().install(|| {
        let run = |(certified, (seed, upper, lower, points, length_scale, noise_sd))| {
            let mut draw = GpDraw::new(seed);
            (draw.constraints, draw.points, draw.length_scale) =
                ((upper, lower), points, length_scale);
            simulate(draw, noise_sd, certified)
        };
        cases.into_par_iter().map(run).collect()
    })
});

fn simulate(draw: GpDraw, noise_sd: f64, certified: bool) -> Run {
    let problem = draw.benchmark().unwrap();
    let (truth, space, functions) =
        (problem.truth(), problem.description().space(), problem.description().functions());
    let declare = |description: bilbo_core::Description, f: &Function| {
        description.with_noise_sd(*f, noise_sd).unwrap().with_scale(*f, 1.0).unwrap()
    };
    let mut options = Published::default();
    options.beta = Some(Beta::theoretical(functions.len(), space.log_size(), DELTA).unwrap());
    options.estimator = Estimator::LeastRegret;
    options.threshold =
        if certified { Threshold::Certified { eta: 0.0 } } else { Threshold::Published };
    let mut settings = Settings::published(options).with_seed(draw.seed);
    (settings.gp.fitting, settings.gp.length_scale, settings.initial_points) =
        (Fitting::Fixed, draw.length_scale, Some(1));
    let mut bilbo =
        Bilbo::new(functions.iter().fold(problem.description().clone(), declare), settings)
            .unwrap();

    let side = draw.points as usize;
    let points: Vec<Point> = (0..side * side)
        .map(|i| Point::new(&space.upper_at(i / side), &space.lower_at(i % side)))
        .collect();
    let values: Vec<_> = points.iter().map(|point| problem.values(point).unwrap()).collect();
    let (mut moments, mut bounds_held, mut rng) =
        (Vec::new(), true, rand_chacha::ChaCha8Rng::seed_from_u64(draw.seed));
    while let (..STEPS, Step::Evaluate(query)) = (moments.len(), bilbo.ask(&[]).unwrap()) {
        let evaluated = points.iter().position(|point| *point == query.point).unwrap();
        if let Some(decision) = bilbo.last_decision().cloned() {
            let moment = Moment::of(&mut bilbo, decision, evaluated, &points, options.threshold);
            let holds = |h: usize, i: usize| {
                (values[i][h] - moment.mean[h][i]).abs() <= moment.decision.width * moment.sd[h][i]
            };
            bounds_held &= (0..functions.len()).all(|h| (0..points.len()).all(|i| holds(h, i)));
            moments.push(moment);
        }
        let observed = values[evaluated][query.evaluator.0]
            + noise_sd * rng.sample::<f64, _>(rand_distr::StandardNormal);
        bilbo.tell(&query.point, &[(functions[query.evaluator.0], observed)]).unwrap();
    }
    let raw = |point| {
        truth
            .regret(point)
            .unwrap()
            .parts()
            .iter()
            .zip(truth.scales())
            .map(|(r, scale)| r * scale)
            .collect()
    };
    let (regrets, answer) =
        (points.iter().map(raw).collect(), bilbo.recommend().unwrap().map(|answer| answer.point));
    Run { truth, certified, noise_sd, points, regrets, moments, bounds_held, answer }
}

impl Moment {
    fn of(
        bilbo: &mut Bilbo,
        decision: Decision,
        evaluated: usize,
        points: &[Point],
        threshold: Threshold,
    ) -> Self {
        let (functions, side) = (bilbo.description().functions().to_vec(), points.len().isqrt());
        let beliefs = bilbo.beliefs().unwrap();
        let column = |f: &Function| {
            beliefs.predict(*f, points).unwrap().iter().map(|e| (e.mean, e.sd)).unzip()
        };
        let (mean, sd): (Vec<Vec<f64>>, Vec<Vec<f64>>) = functions.iter().map(column).unzip();
        let mut sets: [Vec<usize>; 5] = Default::default();
        for first in (0..points.len()).step_by(side) {
            let bounds = |h: usize| {
                Bounds::new(&mean[h][first..][..side], &sd[h][first..][..side], decision.width)
                    .unwrap()
            };
            let all: Vec<_> = (2..functions.len()).map(bounds).collect();
            let lower: Vec<_> = (2..functions.len())
                .filter(|h| functions[*h].is_lower_level())
                .map(bounds)
                .collect();
            let row = LowerLevel::new(bounds(1), &lower, threshold).unwrap();
            let members = [
                row.s_lo().to_vec(),
                feasible(side, &all).unwrap(),
                row.p_bar(),
                row.p_plus(),
                row.p_epsilon(EPSILON),
            ];
            sets.iter_mut()
                .zip(members)
                .for_each(|(set, members)| set.extend(members.iter().map(|z| first + z)));
        }
        let [s_lo, s_plus, p_bar, p_plus, p_epsilon] = sets;
        Self { decision, evaluated, mean, sd, s_lo, s_plus, p_bar, p_plus, p_epsilon }
    }

    fn reach(&self, function: usize, point: usize) -> f64 {
        2.0 * self.decision.width * self.sd[function][point]
    }

    fn trusts(&self, point: usize) -> bool {
        self.s_plus.contains(&point) && self.p_plus.contains(&point)
    }
}

impl Run {
    fn number(&self, point: &Point) -> usize {
        self.points.iter().position(|other| other == point).unwrap()
    }

    fn regret(&self, point: &Point) -> f64 {
        self.regrets[self.number(point)].iter().copied().fold(0.0, f64::max)
    }

    fn function(&self, moment: &Moment) -> usize {
        self.truth.benchmark().description().index(moment.decision.function).unwrap()
    }

    fn keeps_optimum(&self) -> bool {
        self.truth.optimum().is_some_and(|optimum| {
            self.moments.iter().all(|moment| moment.trusts(self.number(optimum)))
        })
    }

    /// √(4 T |ℱ| β_T max C γ), with the realised information gain for γ.
    fn cumulative_bound(&self) -> f64 {
        let mut gains = vec![0.0; self.regrets[0].len()];
        for moment in &self.moments {
            gains[self.function(moment)] += 0.5
                * (moment.sd[self.function(moment)][moment.evaluated] / self.noise_sd)
                    .powi(2)
                    .ln_1p();
        }
        let (beta, constant) = (
            self.moments[self.moments.len() - 1].decision.width.powi(2),
            8.0 / self.noise_sd.powi(-2).ln_1p(),
        );
        (4.0 * (self.moments.len() * gains.len()) as f64
            * beta
            * constant
            * gains.iter().copied().fold(0.0, f64::max))
        .sqrt()
    }
}

/// The runs in which every bound held and `premise` is true. There must be enough to mean something.
fn runs_where(premise: impl Fn(&Run) -> bool) -> Vec<&'static Run> {
    let runs: Vec<_> = RUNS.iter().filter(|run| run.bounds_held && premise(run)).collect();
    assert!(runs.len() >= 10, "only {} runs meet the premise", runs.len());
    runs
}

fn moments_where(
    premise: impl Fn(&Run) -> bool,
) -> impl Iterator<Item = (&'static Run, &'static Moment)> {
    runs_where(premise)
        .into_iter()
        .flat_map(|run| run.moments.iter().map(move |moment| (run, moment)))
}

#[test]
fn bounds_fail_no_more_often_than_delta() {
    assert!(RUNS.iter().filter(|run| !run.bounds_held).count() as f64 <= DELTA * RUNS.len() as f64);
}

#[test]
fn violations_are_bounded_in_s_plus() {
    for (run, moment) in moments_where(|run| run.regrets[0].len() > 2) {
        for &point in &moment.s_plus {
            assert!(
                (2..moment.sd.len())
                    .all(|c| run.regrets[point][c] <= moment.reach(c, point) + SLACK)
            );
        }
    }
}

#[test]
fn the_followers_regret_is_bounded_in_p_plus_and_p_epsilon() {
    for (run, moment) in moments_where(|run| !run.certified) {
        for (set, epsilon) in [(&moment.p_plus, 0.0), (&moment.p_epsilon, EPSILON)] {
            for &point in set {
                let z_bar = *moment
                    .p_bar
                    .iter()
                    .find(|other| run.points[**other].x == run.points[point].x)
                    .unwrap();
                let bound = epsilon
                    + moment.reach(1, point)
                    + if z_bar == point { 0.0 } else { moment.reach(1, z_bar) };
                assert!(run.regrets[point][1] <= bound + SLACK);
            }
        }
    }
}

#[test]
fn the_sets_are_nested() {
    for (_, moment) in moments_where(|_| true) {
        let chain = [&moment.p_bar, &moment.p_plus, &moment.p_epsilon, &moment.s_lo];
        assert!(chain.windows(2).all(|pair| pair[0].iter().all(|point| pair[1].contains(point))));
    }
}

#[test]
fn the_published_sets_keep_the_optimum_without_lower_constraints() {
    let free = |run: &Run| {
        !run.truth.benchmark().description().functions().contains(&Function::LowerConstraint(0))
    };
    assert!(
        runs_where(|run| !run.certified && free(run) && run.truth.optimum().is_some())
            .iter()
            .all(|run| run.keeps_optimum())
    );
}

#[test]
fn the_certified_sets_always_keep_the_optimum() {
    let runs = runs_where(|run| run.certified && run.truth.optimum().is_some());
    assert!(runs.iter().all(|run| run.keeps_optimum() && run.moments.len() == STEPS));
}

#[test]
fn a_query_points_regret_is_within_its_estimate() {
    for (run, moment) in moments_where(|run| !run.certified && run.keeps_optimum()) {
        assert!(moment.trusts(run.number(&moment.decision.query_point)));
        assert!(run.regret(&moment.decision.query_point) <= moment.decision.priority + SLACK);
    }
}

#[test]
fn the_estimate_is_within_four_b_sigma_at_the_point_evaluated() {
    for (run, moment) in moments_where(|_| true) {
        assert!(
            moment.decision.priority
                <= 2.0 * moment.reach(run.function(moment), moment.evaluated) + 1e-6
        );
    }
}

/// The final bound is too loose to catch much in a short run, so each link of its proof is checked.
#[test]
fn cumulative_regret_meets_the_theorem() {
    for run in runs_where(|run| !run.certified && run.keeps_optimum()) {
        let regret: f64 =
            run.moments.iter().map(|moment| run.regret(&moment.decision.query_point)).sum();
        let estimated: f64 = run.moments.iter().map(|moment| moment.decision.priority).sum();
        assert!(regret <= estimated && estimated <= run.cumulative_bound());
    }
}

#[test]
fn the_theorems_estimator_meets_its_bound() {
    for run in runs_where(|run| !run.certified && run.keeps_optimum()) {
        let least =
            run.moments.iter().map(|moment| moment.decision.priority).fold(f64::INFINITY, f64::min);
        assert!(
            run.regret(run.answer.as_ref().unwrap()) <= least
                && least <= run.cumulative_bound() / run.moments.len() as f64
        );
    }
}
