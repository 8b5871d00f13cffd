//! Published problems, kept as data.

use std::sync::LazyLock;

use bilbo_formula::Formula;
use serde::Deserialize;

use super::between;
use crate::definition::Definition;

/// A problem of the [`library`] as it was published: both levels minimise, and a constraint holds
/// at ≥ 0. Its formulas name the leader's variables `x1`, `x2`, … and the follower's `z1`, `z2`, ….
#[derive(Debug, Clone, PartialEq, Deserialize)]
#[non_exhaustive]
pub struct Statement {
    /// Its name, for [`Benchmark::named`](crate::Benchmark::named).
    pub name: String,
    /// Where it was published, and any correction to its optimum.
    pub source: String,
    /// The bounds of each of the leader's variables.
    pub x: Vec<[f64; 2]>,
    /// The bounds of each of the follower's.
    pub z: Vec<[f64; 2]>,
    /// The leader's objective.
    #[serde(rename = "F")]
    pub upper_objective: String,
    /// The follower's objective.
    #[serde(rename = "f")]
    pub lower_objective: String,
    /// The leader's constraints.
    #[serde(rename = "upper")]
    pub upper_constraints: Vec<String>,
    /// The follower's constraints.
    #[serde(rename = "lower")]
    pub lower_constraints: Vec<String>,
    optimum: Optimum,
    scale: Scales,
}

#[derive(Debug, Clone, PartialEq, Deserialize)]
struct Optimum {
    x: Vec<f64>,
    #[serde(rename = "F")]
    value: f64,
}

/// Each function's sd over the box.
#[derive(Debug, Clone, PartialEq, Deserialize)]
struct Scales {
    #[serde(rename = "F")]
    upper_objective: f64,
    #[serde(rename = "f")]
    lower_objective: f64,
    upper: Vec<f64>,
    lower: Vec<f64>,
}

/// 61 published problems of 2 to 10 continuous variables, from BOLIB (Zhou, Zemkoho and Tin),
/// BASBLib (Paulavičius and Adjiman) and the TP suite (Sinha, Malo and Deb).
pub fn library() -> &'static [Statement] {
    static ALL: LazyLock<Vec<Statement>> = LazyLock::new(|| {
        serde_json::from_str(include_str!("../../data/library.json")).expect("the library is sound")
    });
    &ALL
}

impl Statement {
    pub(crate) fn definition(&self) -> Definition {
        let (leaders, bounds) = (self.x.len(), [&self.x[..], &self.z].concat());
        let objectives = [&self.upper_objective, &self.lower_objective].into_iter();
        let texts = objectives.chain(&self.upper_constraints).chain(&self.lower_constraints);
        let read = |text: &String| {
            let formula = Formula::parse(text).expect("the library is sound");
            let axis = |name: &bilbo_formula::Name| {
                let (level, number) = name.text().split_at(1);
                let number: usize = number.parse().expect("the library is sound");
                number - 1 + if level == "z" { leaders } else { 0 }
            };
            (formula.names().iter().map(axis).collect::<Vec<_>>(), formula)
        };
        let formulas: Vec<_> = texts.map(read).collect();
        let evaluate = move |x: &[f64], z: &[f64], out: &mut [f64]| {
            let own = |&axis: &usize| {
                let unit = if axis < leaders { x[axis] } else { z[axis - leaders] };
                between(bounds[axis][0], bounds[axis][1], unit)
            };
            for (index, (out, (axes, formula))) in out.iter_mut().zip(&formulas).enumerate() {
                let value = formula.value(&axes.iter().map(own).collect::<Vec<_>>());
                *out = value.unwrap_or(f64::NAN) * if index < 2 { -1.0 } else { 1.0 };
            }
        };
        let Scales { upper_objective, lower_objective, upper, lower } = &self.scale;
        Definition {
            best_upper: Some(-self.optimum.value),
            scales: Some([&[*upper_objective, *lower_objective][..], upper, lower].concat()),
            ..Definition::new((leaders, self.z.len()), (upper.len(), lower.len()), None, evaluate)
        }
    }

    /// The leader's best choice, in unit coordinates.
    pub fn best_x(&self) -> Vec<f64> {
        let unit = |(value, [low, high]): (&f64, &[f64; 2])| (value - low) / (high - low);
        self.optimum.x.iter().zip(&self.x).map(unit).collect()
    }
}
