//! SMD1 to SMD12, from Sinha, Malo and Deb, Evolutionary Computation 22(3), 2014.
//!
//! The formulas follow the authors' code, with SMD12's wider box. x = (a, b) and z = (c, w, d).

use std::f64::consts::{E, FRAC_PI_2, TAU};

use bilbo_core::MAX_DIMENSIONS;

use super::{between, square};
use crate::Error;
use crate::definition::Definition;

/// How far each open end of a range is moved inwards.
const INSET: f64 = 1e-5;
const WIDE: (f64, f64) = (-5.0, 10.0);

/// A problem's number, and the lengths of a, of b and d, of c, and of w.
#[derive(Clone, Copy)]
struct Smd {
    number: usize,
    p: usize,
    r: usize,
    q: usize,
    s: usize,
}

pub(crate) fn original(number: usize, n: usize, m: usize) -> Result<Definition, Error> {
    let (r, needed) = (n / 2, if matches!(number, 5 | 6 | 8 | 10 | 12) { 2 } else { 1 });
    if !(1..=12).contains(&number) {
        return Err(Error::Unknown(format!("smd{number}-original")));
    }
    if n < 2 || m < r + needed || n.saturating_add(m) > MAX_DIMENSIONS {
        return Err(Error::Size(format!(
            "SMD{number} needs n ≥ 2, m ≥ ⌊n/2⌋ + {needed} and n + m ≤ {MAX_DIMENSIONS}"
        )));
    }
    let q = if number == 6 { (m - r - 1) / 2 } else { m - r };
    let smd = Smd { number, p: n - r, r, q, s: m - r - q };
    let constraints = match number {
        9 => (1, 1),
        10 => (n, q),
        11 => (r, 1),
        12 => (n + r, q + 1),
        _ => (0, 0),
    };
    let definition =
        Definition::new((n, m), constraints, None, move |x, z, out| smd.evaluate(x, z, out));
    Ok(match number {
        // Its follower's best has no closed form.
        9 => Definition { best_upper: Some(0.0), ..definition },
        _ => definition.solved(-smd.least_upper(), move |x| Some(-smd.least_lower(x))),
    })
}

impl Smd {
    /// The ranges of the entries of b and of d.
    fn ranges(self) -> [(f64, f64); 2] {
        match self.number {
            1 | 3 | 10 => [WIDE, (INSET - FRAC_PI_2, FRAC_PI_2 - INSET)],
            2 | 7 => [(-5.0, 1.0), (INSET, E)],
            4 => [(-1.0, 1.0), (0.0, E)],
            9 => [(-5.0, 1.0), (INSET - 1.0, E - 1.0)],
            11 => [(-1.0, 1.0), (E.recip(), E)],
            12 => [(-14.1, 14.1), (INSET - 1.5, 1.5 - INSET)],
            _ => [WIDE, WIDE],
        }
    }

    fn coupling(self, b: f64, d: f64) -> f64 {
        match self.number {
            1 | 10 | 12 => b - d.tan(),
            2 | 7 | 11 => b - d.ln(),
            3 => b * b - d.tan(),
            4 => b.abs() - d.ln_1p(),
            5 => b.abs() - d * d,
            6 => b - d,
            8 => b - d.powi(3),
            _ => b - d.ln_1p(),
        }
    }

    /// The part of f that the follower cannot change.
    fn lower_offset(self, a: &[f64]) -> f64 {
        match self.number {
            7 => a.iter().map(|a| a.powi(3)).sum(),
            8 => a.iter().map(|a| a.abs()).sum(),
            _ => norm(a, 0.0),
        }
    }

    fn evaluate(self, x: &[f64], z: &[f64], out: &mut [f64]) {
        let [b_range, d_range] = self.ranges();
        let (x, z) = (scaled(x, self.p, b_range), scaled(z, self.q + self.s, d_range));
        let ((a, b), (c, rest)) = (x.split_at(self.p), z.split_at(self.q));
        let (w, d) = rest.split_at(self.s);
        let t: Vec<f64> = b.iter().zip(d).map(|(b, d)| self.coupling(*b, *d)).collect();
        let coupling = norm(&t, 0.0);
        let centre = if matches!(self.number, 10 | 12) { 2.0 } else { 0.0 };

        let from_a = match self.number {
            7 => griewank(a),
            8 => ackley(a),
            _ => norm(a, centre),
        };
        let from_z = match self.number {
            1 | 3 => norm(c, 0.0) + coupling,
            5 | 8 => -rosenbrock(c) - coupling,
            10 => norm(c, 0.0) - coupling,
            12 => norm(c, 0.0) + d.iter().map(|d| d.abs().tan()).sum::<f64>() - coupling,
            _ => norm(w, 0.0) - norm(c, 0.0) - coupling,
        };
        let own = match self.number {
            3 | 4 => c.iter().map(|c| 1.0 + c * c - (TAU * c).cos()).sum(),
            5 | 8 => rosenbrock(c),
            _ => {
                norm(c, centre)
                    + w.chunks_exact(2).map(|pair| square(pair[1] - pair[0])).sum::<f64>()
            }
        };
        let constraints = match self.number {
            9 => vec![ring(&x), ring(&z)],
            10 => [cubes(&x), cubes(c)].concat(),
            11 => t
                .iter()
                .map(|t| t - (self.r as f64).sqrt().recip())
                .chain([coupling - 1.0])
                .collect(),
            12 => [cubes(&x), t, cubes(c), vec![coupling - 1.0]].concat(),
            _ => Vec::new(),
        };
        out[0] = -(from_a + norm(b, centre) + from_z);
        out[1] = -(self.lower_offset(a) + own + coupling);
        out[2..].copy_from_slice(&constraints);
    }

    fn least_lower(self, x: &[f64]) -> f64 {
        let q = self.q as f64;
        let from_c = if matches!(self.number, 10 | 12) {
            q * square(2.0 - (q - 1.0).sqrt().recip())
        } else {
            0.0
        };
        self.lower_offset(&scaled(&x[..self.p], self.p, WIDE))
            + from_c
            + f64::from(self.number >= 11)
    }

    fn least_upper(self) -> f64 {
        let (n, q, r) = ((self.p + self.r) as f64, self.q as f64, self.r as f64);
        let u = (n - 1.0).sqrt().recip();
        let smd10 = || n * square(2.0 - u) + q / (q - 1.0);
        match self.number {
            10 => smd10(),
            11 => -1.0,
            // For r > 1 this is the best value known: unequal entries of t beat the published point.
            12 => smd10() + (1.0 - (r - 1.0) * u * u).sqrt() - u - 1.0,
            _ => 0.0,
        }
    }
}

/// The first `wide` entries span [`WIDE`] and the rest span `range`.
fn scaled(unit: &[f64], wide: usize, range: (f64, f64)) -> Vec<f64> {
    let entry = |(index, unit): (usize, &f64)| {
        let (low, high) = if index < wide { WIDE } else { range };
        between(low, high, *unit)
    };
    unit.iter().enumerate().map(entry).collect()
}

fn norm(v: &[f64], centre: f64) -> f64 {
    v.iter().map(|v| square(v - centre)).sum()
}

fn rosenbrock(c: &[f64]) -> f64 {
    c.windows(2).map(|pair| square(pair[1] - square(pair[0])) + square(pair[0] - 1.0)).sum()
}

fn griewank(a: &[f64]) -> f64 {
    1.0 + norm(a, 0.0) / 400.0
        - a.iter().zip(1..).map(|(a, i)| (a / f64::from(i).sqrt()).cos()).product::<f64>()
}

fn ackley(a: &[f64]) -> f64 {
    let (p, waves) = (a.len() as f64, a.iter().map(|a| (TAU * a).cos()).sum::<f64>());
    20.0 + E - 20.0 * (-0.2 * (norm(a, 0.0) / p).sqrt()).exp() - (waves / p).exp()
}

fn ring(v: &[f64]) -> f64 {
    norm(v, 0.0) - (norm(v, 0.0) + 0.5).floor()
}

fn cubes(v: &[f64]) -> Vec<f64> {
    let others = |j: usize| {
        v.iter().enumerate().filter(|(i, _)| *i != j).map(|(_, v)| v.powi(3)).sum::<f64>()
    };
    (0..v.len()).map(|j| v[j] - others(j)).collect()
}

#[cfg(test)]
mod tests {
    use std::collections::HashMap;

    use super::*;

    /// `smd.csv` is the output of the authors' code (BLEAQ2), with its signs changed.
    #[test]
    fn values_and_optima_match_the_authors_code() {
        let mut reader = csv::Reader::from_reader(&include_bytes!("../../tests/data/smd.csv")[..]);
        let rows: Vec<HashMap<String, String>> = reader.deserialize().map(Result::unwrap).collect();
        assert_eq!(rows.len(), 169);
        for row in rows {
            let list = |key: &str| {
                row[key].split_terminator(';').map(|v| v.parse().unwrap()).collect::<Vec<f64>>()
            };
            let [n, m, p, q, r, s] =
                ["n", "m", "p", "q", "r", "s"].map(|key| list(key)[0] as usize);
            let number = row["problem"][3..].parse().unwrap();
            let [b_range, d_range] = Smd { number, p, r, q, s }.ranges();
            let unit = |key: &str, wide: usize, range: (f64, f64)| -> Vec<f64> {
                let ranges = std::iter::repeat_n(WIDE, wide).chain(std::iter::repeat(range));
                list(key)
                    .iter()
                    .zip(ranges)
                    .map(|(v, (low, high))| (v - low) / (high - low))
                    .collect()
            };
            let (x, z) = (unit("x", p, b_range), unit("z", q + s, d_range));
            let expected = [vec![-list("F")[0], -list("f")[0]], list("G"), list("g")].concat();
            let problem = original(number, n, m).unwrap();
            assert_eq!(problem.constraints, (list("G").len(), list("g").len()));
            let mut found = vec![0.0; expected.len()];
            (problem.formula)(&x, &z, &mut found);
            let close = |a: f64, b: f64| (a - b).abs() <= 1e-12 * b.abs().max(1.0);
            assert!(found.iter().zip(&expected).all(|(a, b)| close(*a, *b)), "{row:?} {found:?}");
            let beaten = number == 12 && r > 1 && row["kind"] == "optimum";
            if row["kind"] != "random" && !beaten {
                assert!(close(problem.best_upper.unwrap(), expected[0]), "{row:?}");
                assert!(
                    problem.best_lower.is_none_or(|best| close(best(&x).unwrap(), expected[1]))
                );
            }
        }
    }
}
