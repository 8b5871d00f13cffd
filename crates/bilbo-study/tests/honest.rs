//! Answers that once promised more than the leader got. `cargo xtask field` gives the rates.

mod support;

use bilbo_study::{Query, Status, Study, StudyFile, WarningKind};
use support::*;

/// The status after `budget` evaluations of one evaluator, which gives `outputs`.
fn solved(
    levels: &str,
    outputs: &str,
    budget: usize,
    value: impl Fn(&Query, &str) -> f64,
) -> (Vec<Query>, Status) {
    let text = format!("budget = {budget}\n{levels}\n[[evaluators]]\noutputs = {outputs}");
    let mut study = Study::in_memory(StudyFile::parse(&text).unwrap());
    let queries = drive(&mut study, budget, |query| answer(query, |output| value(query, output)));
    (queries, study.status().unwrap())
}

fn variables(names: &[&str], min: f64, max: f64) -> String {
    String::from_iter(
        names.iter().map(|name| format!("variables.{name} = {{ min = {min}, max = {max} }}\n")),
    )
}

fn chosen<const N: usize>(status: &Status, names: [&str; N]) -> [f64; N] {
    names.map(|name| status.recommendation.as_ref().unwrap().point[name].as_f64().unwrap())
}

fn is_unsure(status: &Status) -> bool {
    status.warnings.iter().any(|own| own.kind == WarningKind::Unsure)
}

/// By how many times its width the interval misses the `real` outcome.
fn miss(status: &Status, real: f64) -> f64 {
    let said = status.recommendation.as_ref().unwrap().outcome.unwrap();
    (said.low - real).max(real - said.high).max(0.0) / (said.high - said.low)
}

#[test]
fn a_lesser_peak_is_found_once_the_answer_has_made_it_the_worst() {
    let term =
        |x: f64, z: f64| (x + z.signum().exp() * (std::f64::consts::FRAC_PI_3 * z).sin()).powi(2);
    let [upper, lower] =
        [["a", "b", "c"], ["u", "v", "w"]].map(|names| variables(&names, -3.0, 3.0));
    let levels = format!("[upper]\nminimize = 'F'\n{upper}[lower]\nmaximize = 'F'\n{lower}");
    let (_, status) = solved(&levels, "['F']", 240, |query, _| {
        let pairs = [["a", "u"], ["b", "v"], ["c", "w"]]
            .map(|[x, z]| term(number(query, x), number(query, z)));
        pairs.iter().sum::<f64>() + 0.5 * normal(0, query)
    });
    let real =
        chosen(&status, ["a", "b", "c"]).map(|x| term(x, 1.5).max(term(x, -1.5))).iter().sum();
    // When that peak went unseen, the miss was ten widths or more.
    assert!(miss(&status, real) < 1.0 || is_unsure(&status), "{real}: {status:?}");
}

#[test]
fn an_interval_allows_for_a_response_where_the_followers_cost_bends_sharply() {
    let cost = |[p, q, u, v]: [f64; 4]| p * u + q * v - 1.2 * (6.0 * u).ln_1p() - (4.0 * v).ln_1p();
    let gain =
        |[p, q, u, v]: [f64; 4]| p * u + q * v + 2.0 / (1.0 + 0.3 * u) + 1.5 / (1.0 + 0.5 * v);
    let (upper, lower) = (variables(&["p", "q"], 0.1, 3.0), variables(&["u", "v"], 0.0, 6.0));
    let levels = format!(
        "[upper]\nmaximize = 'F'\n{upper}[lower]\nminimize = 'f'\nconstraints = ['u + v <= 4']\n{lower}"
    );
    let (_, status) = solved(&levels, "['F', 'f']", 160, |query, output| {
        let at = ["p", "q", "u", "v"].map(|name| number(query, name));
        if output == "F" {
            gain(at) + 0.005 * normal(0, query)
        } else {
            cost(at) + 0.05 * normal(1, query)
        }
    });
    let [p, q] = chosen(&status, ["p", "q"]);
    let (u, v) = (1.2 / p - 1.0 / 6.0, 1.0 / q - 0.25);
    assert!(
        u + v < 4.0 && (miss(&status, gain([p, q, u, v])) == 0.0 || is_unsure(&status)),
        "{status:?}"
    );
}

#[test]
fn a_response_that_is_lost_in_the_noise_is_said_to_be_unsure() {
    // A ridge fit of two nearly alike features, which the leader judges by their difference.
    let (upper, lower) = (variables(&["r"], -3.0, -1.0), variables(&["u", "v"], -5.0, 5.0));
    let levels = format!("[upper]\nminimize = 'F'\n{upper}[lower]\nminimize = 'f'\n{lower}");
    let (_, status) = solved(&levels, "['F', 'f']", 60, |query, output| {
        let [r, u, v] = ["r", "u", "v"].map(|name| number(query, name));
        let misfit =
            (u + v - 1.0).powi(2) + 1e-3 * (u - v - 1.0).powi(2) + 10_f64.powf(r) * (u * u + v * v);
        if output == "F" {
            (u - v - 0.3).powi(2) + 0.002 * normal(0, query)
        } else {
            misfit + 0.3 * normal(1, query)
        }
    });
    assert!(is_unsure(&status) && status.best_measured.is_none(), "{status:?}");
}

#[test]
fn among_kinks_the_answer_is_never_worse_than_the_best_that_was_measured() {
    // Three units of stock go to the first markets that want them.
    let profit = |prices: [f64; 4]| {
        let demands = [2.0, 2.6, 3.1, 3.5]
            .into_iter()
            .zip(prices)
            .map(|(top, price)| ((top - price).max(0.0), price));
        demands
            .fold((0.0, 3.0_f64), |(sum, stock), (wanted, price)| {
                (sum + price * wanted.min(stock), (stock - wanted).max(0.0))
            })
            .0
    };
    let names = ["a", "b", "c", "d"];
    let levels =
        format!("outputs.F.noise = 0\n[upper]\nmaximize = 'F'\n{}", variables(&names, 0.5, 3.5));
    for budget in [30, 60, 90] {
        let at = |query: &Query| profit(names.map(|name| number(query, name)));
        let (queries, status) = solved(&levels, "['F']", budget, |query, _| at(query));
        let best = queries.iter().map(at).fold(0.0, f64::max);
        assert!((status.best_measured.as_ref().unwrap().value - best).abs() < 1e-9);
        assert!(profit(chosen(&status, names)) >= best - 1e-9, "{best}: {status:?}");
    }
}
