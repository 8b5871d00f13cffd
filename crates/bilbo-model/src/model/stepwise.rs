//! Forward and backward stepwise selection of a polynomial's terms, by an approximate evidence.

use std::collections::HashSet;

use bilbo_gp::Data;
use bilbo_space::{Axis, Space};
use ndarray::{Array1, aview1};

use super::trend::{MAX_DEGREE, Monomial, Trend};

/// Where a degree would make more candidates than this, it and all above it keep only pure powers.
const MAX_CANDIDATES: usize = 3100;
const MAX_TERMS: usize = 64;
/// A residual sd this small, in standard units, is rounding.
pub(super) const EXACT: f64 = 1e-7;
/// A term that was not selected still gets a small prior if its posterior odds exceed this. When
/// the data cannot yet tell two terms apart, the model then has both, and is uncertain as it should
/// be.
const PLAUSIBLE_ODDS: f64 = 0.05;
/// A few more terms are given these odds, since an output is seldom exactly a polynomial.
const HEDGE_ODDS: f64 = 0.3;

/// Points in one cell, of this share of the data's range, test a polynomial no more than one of them does.
const CELL: f64 = 0.01;

/// The most terms that so many distinct points can both fit and test.
fn most_terms(points: usize) -> usize {
    (points.saturating_sub(2) * 2 / 3).min(MAX_TERMS)
}

/// The selected terms, and how well they fit.
pub(super) struct Selected {
    pub trend: Trend,
    pub residual_sd: f64,
    /// The log prior of this choice of terms.
    pub log_prior: f64,
}

/// The monomials that a space allows, by degree, each with the log prior odds of its being present.
pub(super) struct Candidates(Vec<(Monomial, f64)>);

impl Candidates {
    pub(super) fn new(space: &Space) -> Self {
        let highest_power = |axis: &Axis| match axis.is_unordered() {
            true => 0,
            false => axis.levels().map_or(MAX_DEGREE, |levels| levels as usize - 1),
        };
        let powers: Vec<usize> = space.axes().map(highest_power).collect();
        let (mut all, mut last) = (Vec::new(), vec![Monomial::new()]);
        let mut is_whole = true;
        for degree in 1..=MAX_DEGREE {
            let mut next = Vec::new();
            for monomial in &last {
                let power = |axis: usize| monomial.iter().filter(|a| **a == axis).count();
                let axes = monomial.last().copied().unwrap_or(0)..powers.len();
                let allowed = axes.filter(|&axis| power(axis) < powers[axis]);
                next.extend(allowed.map(|axis| [&monomial[..], &[axis]].concat()));
            }
            if all.len() + next.len() > MAX_CANDIDATES || !is_whole {
                is_whole = false;
                next.retain(|monomial| monomial[0] == monomial[degree - 1]);
            }
            // Each degree is expected to bring half as many terms as the one before.
            let expected = 4.0 * powers.len() as f64 / f64::from(1 << degree);
            let odds = (expected / next.len() as f64).min(2.0).ln();
            all.extend(next.iter().map(|monomial| (monomial.clone(), odds)));
            last = next;
        }
        Self(all)
    }

    /// Whether a full selection on this many observations costs little beside a step.
    pub(super) fn are_few(&self, observations: usize) -> bool {
        self.0.len() * observations <= 30_000
    }

    /// The likeliest polynomial for `data`, unless that is a constant. The search goes degree by
    /// degree.
    pub(super) fn select(&self, data: &Data) -> Option<Selected> {
        let mut search = Stepwise::new(&self.0, data);
        let mut best = search.regression(&[]);
        for degree in 1..=MAX_DEGREE {
            if best.residual_sd() > EXACT {
                search.admit_up_to(degree);
                let pruned = search.backward(search.forward(&best));
                if pruned.score() > best.score() && search.is_tested(&pruned) {
                    best = pruned;
                }
            }
        }
        if best.terms.is_empty() {
            return None;
        }
        let degree = best.terms.iter().map(|&term| self.0[term].0.len()).max().unwrap_or(1);
        search.admit_up_to(degree + 1);
        // The prior sd of a coefficient is 1 in standard units, or its estimate if that is greater.
        let sizes = best.coefficients().into_iter().map(|(size, _)| size.abs().max(1.0));
        let sized = best.terms.iter().copied().zip(sizes);
        let all = sized.chain(search.hedges(&best));
        let terms = all.map(|(term, sd)| (self.0[term].0.clone(), sd));
        Some(Selected {
            trend: Trend([(Monomial::new(), 1.0)].into_iter().chain(terms).collect()),
            residual_sd: best.residual_sd(),
            log_prior: best.terms.iter().map(|&term| -(-self.0[term].1).exp().ln_1p()).sum(),
        })
    }
}

/// Least squares on some terms, by Gram-Schmidt. All columns are centred, so no constant term is
/// needed.
#[derive(Clone)]
struct Regression {
    terms: Vec<usize>,
    directions: Vec<Array1<f64>>,
    /// Each term along the directions so far: a column of the triangular factor.
    triangle: Vec<Vec<f64>>,
    /// The outputs along each direction.
    explained: Vec<f64>,
    residual: Array1<f64>,
    log_odds: f64,
}

impl Regression {
    /// Takes the chosen terms out of `column`, and says how much of each there was.
    fn sweep(&self, column: &mut Array1<f64>) -> Vec<f64> {
        self.directions.iter().map(|direction| remove(direction, column)).collect()
    }

    fn add(&mut self, term: usize, mut column: Array1<f64>, log_odds: f64) {
        let mut along = self.sweep(&mut column);
        let length = column.dot(&column).sqrt().max(1e-100);
        column /= length;
        along.push(length);
        self.explained.push(remove(&column, &mut self.residual));
        self.terms.push(term);
        self.directions.push(column);
        self.triangle.push(along);
        self.log_odds += log_odds;
    }

    fn freedom(&self) -> f64 {
        (self.residual.len() as f64 - 1.0 - self.terms.len() as f64).max(1.0)
    }

    fn residual_sd(&self) -> f64 {
        (self.residual.dot(&self.residual) / self.freedom()).sqrt().max(EXACT)
    }

    /// A point whose leverage is 1 would be fitted whatever its value.
    fn greatest_leverage(&self) -> f64 {
        let count = self.residual.len();
        let leverage =
            |point: usize| self.directions.iter().map(|own| own[point].powi(2)).sum::<f64>();
        (0..count).map(leverage).fold(0.0, f64::max) + 1.0 / count as f64
    }

    /// The log evidence with white residuals, plus the log prior odds.
    fn score(&self) -> f64 {
        let (sd, lengths) = (self.residual_sd(), self.triangle.iter().filter_map(|c| c.last()));
        self.log_odds - self.freedom() * sd.ln() - lengths.map(|l| l.hypot(sd).ln()).sum::<f64>()
    }

    /// Each term's coefficient, and its variance over the residual's.
    fn coefficients(&self) -> Vec<(f64, f64)> {
        let inverse_row = |term: usize| {
            let mut row = vec![0.0; self.terms.len()];
            for (j, column) in self.triangle.iter().enumerate().skip(term) {
                let known: f64 = row[term..j].iter().zip(&column[term..]).map(|(a, b)| a * b).sum();
                row[j] = (f64::from(j == term) - known) / column[j];
            }
            (aview1(&row).dot(&aview1(&self.explained)), aview1(&row).dot(&aview1(&row)))
        };
        (0..self.terms.len()).map(inverse_row).collect()
    }
}

/// Takes a unit `direction` out of `column`, and says how much of it there was.
fn remove(direction: &Array1<f64>, column: &mut Array1<f64>) -> f64 {
    let along = direction.dot(column);
    column.scaled_add(-along, direction);
    along
}

fn centred(values: Array1<f64>) -> Array1<f64> {
    let mean = values.mean().unwrap_or(0.0);
    values - mean
}

struct Stepwise<'a> {
    candidates: &'a [(Monomial, f64)],
    data: &'a Data,
    /// The candidates admitted so far, at the observations.
    columns: Vec<Array1<f64>>,
}

impl<'a> Stepwise<'a> {
    fn new(candidates: &'a [(Monomial, f64)], data: &'a Data) -> Self {
        Self { candidates, data, columns: Vec::new() }
    }

    fn admit_up_to(&mut self, degree: usize) {
        let waiting = self.candidates[self.columns.len()..].iter().map(|(monomial, _)| monomial);
        let admitted = waiting.take_while(|m| m.len() <= degree).map(|m| (m.clone(), 1.0));
        let terms = Trend(admitted.collect()).terms(self.data.inputs());
        self.columns.extend(terms.rows().into_iter().map(|row| centred(row.to_owned())));
    }

    fn regression(&self, terms: &[usize]) -> Regression {
        let mut regression = Regression {
            terms: Vec::new(),
            directions: Vec::new(),
            triangle: Vec::new(),
            explained: Vec::new(),
            residual: centred(aview1(self.data.outputs()).to_owned()),
            log_odds: 0.0,
        };
        terms.iter().for_each(|&term| self.add(&mut regression, term));
        regression
    }

    fn add(&self, regression: &mut Regression, term: usize) {
        regression.add(term, self.columns[term].clone(), self.candidates[term].1);
    }

    /// Whether enough points differ along the axes that `regression` uses. The others only repeat
    /// those, so any curve through the first few would fit them too. Nor may a term rest on one point alone.
    fn is_tested(&self, regression: &Regression) -> bool {
        let mut axes =
            Vec::from_iter(regression.terms.iter().flat_map(|&own| &self.candidates[own].0));
        axes.sort();
        axes.dedup();
        let inputs = self.data.inputs();
        let width = |axis: &&usize| {
            let [low, high] = [f64::min, f64::max]
                .map(|pick| inputs.column(**axis).fold(f64::NAN, |a, b| pick(a, *b)));
            CELL * (high - low)
        };
        let widths = Vec::from_iter(axes.iter().map(width));
        let cells = inputs.rows().into_iter().map(|input| {
            Vec::from_iter(
                axes.iter()
                    .zip(&widths)
                    .map(|(axis, width)| (input[**axis] / width).round() as i64),
            )
        });
        regression.terms.len() <= most_terms(HashSet::<_>::from_iter(cells).len())
            && regression.greatest_leverage() < 1.0 - 1e-9
    }

    /// What `regression` leaves of each candidate.
    fn remainders(&self, regression: &Regression) -> Vec<Array1<f64>> {
        let mut remainders = self.columns.clone();
        remainders.iter_mut().for_each(|column| drop(regression.sweep(column)));
        remainders
    }

    /// The log posterior odds of adding each candidate, and the squared length of its remainder.
    fn gains(&self, regression: &Regression, remainders: &[Array1<f64>]) -> Vec<(f64, f64)> {
        let (variance, freedom) = (regression.residual_sd().powi(2), regression.freedom());
        let gain = |(remainder, (_, log_odds)): (&Array1<f64>, &(Monomial, f64))| {
            let squared = remainder.dot(remainder);
            let explained = remainder.dot(&regression.residual).powi(2) / (squared + variance);
            let left = (1.0 - explained / (freedom * variance)).max(1e-30);
            (log_odds - 0.5 * (freedom * left.ln() + (squared / variance).ln_1p()), squared)
        };
        remainders.iter().zip(self.candidates).map(gain).collect()
    }

    /// Forward selection. It goes on for a while without gain, since some terms help only together.
    fn forward(&self, start: &Regression) -> Regression {
        let most = most_terms(self.data.len());
        let patience = 4 + self.data.inputs().ncols().min(8);
        let (mut best, mut current) = (start.clone(), start.clone());
        let mut remainders = self.remainders(start);
        while current.terms.len() < most.min(best.terms.len() + patience)
            && current.residual_sd() > EXACT
        {
            let gains = self.gains(&current, &remainders).into_iter().enumerate();
            let new = gains.filter(|(_, (_, squared))| *squared > 1e-12);
            let Some((term, _)) = new.max_by(|a, b| a.1.0.total_cmp(&b.1.0)) else { break };
            self.add(&mut current, term);
            let direction = &current.directions[current.terms.len() - 1];
            remainders.iter_mut().for_each(|column| _ = remove(direction, column));
            if current.score() > best.score() {
                best = current.clone();
            }
        }
        best
    }

    /// Backward elimination, for as long as the evidence rises.
    fn backward(&self, mut best: Regression) -> Regression {
        loop {
            let variance = best.residual_sd().powi(2);
            let merit = |(&term, (size, spread)): (&usize, (f64, f64))| {
                let t_squared = size * size / (spread * variance);
                self.candidates[term].1 + 0.5 * (t_squared - (spread * variance).recip().ln_1p())
            };
            let worths = best.terms.iter().zip(best.coefficients()).map(merit).enumerate();
            let Some((least, _)) = worths.min_by(|a, b| a.1.total_cmp(&b.1)) else { return best };
            let fewer = self.regression(&[&best.terms[..least], &best.terms[least + 1..]].concat());
            if fewer.score() <= best.score() {
                return best;
            }
            best = fewer;
        }
    }

    /// The likeliest of the terms left out, each with a prior sd that shrinks its coefficient in
    /// step with its chance of being present.
    fn hedges(&self, regression: &Regression) -> Vec<(usize, f64)> {
        let gains = self.gains(regression, &self.remainders(regression)).into_iter().enumerate();
        let mut terms: Vec<_> =
            gains.filter(|(term, _)| !regression.terms.contains(term)).collect();
        terms.sort_by(|a, b| b.1.0.total_cmp(&a.1.0));
        let sd = regression.residual_sd();
        // With fewer, a smooth output that is nearly a polynomial gets a bias that its bounds miss.
        let few = if sd > EXACT { 6 + 3 * self.data.inputs().ncols() } else { 0 };
        let plausible = terms.iter().take_while(|(_, (gain, _))| *gain > PLAUSIBLE_ODDS.ln());
        let hedge = |&(term, (gain, squared)): &(usize, (f64, f64))| {
            let odds = gain.exp().clamp(HEDGE_ODDS, 1e6);
            (term, (odds * sd * sd / squared).min(odds / (1.0 + odds)).sqrt())
        };
        terms.iter().take(plausible.count().max(few).min(MAX_TERMS / 2)).map(hedge).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use bilbo_space::Axis;
    use bilbo_space::sobol;

    fn selected(count: usize, formula: impl Fn(&[f64]) -> f64) -> Selected {
        let space = Space::new(vec![Axis::continuous(); 2], vec![Axis::continuous(); 3]).unwrap();
        let mut data = Data::empty(5);
        for point in (0..count).map(|index| sobol(space.axes(), index, 1)) {
            let centred: Vec<f64> = point.iter().map(|c| 2.0 * c - 1.0).collect();
            data.push(&point, formula(&centred), 0.0).unwrap();
        }
        Candidates::new(&space).select(&data).unwrap()
    }

    #[test]
    fn a_sparse_quintic_is_recovered_from_few_points() {
        let found = selected(40, |u| u[0] * u[2] - 2.0 * u[1] + u[0] * u[1] * u[4].powi(3));

        let mut monomials: Vec<_> =
            found.trend.0.into_iter().map(|(monomial, _)| monomial).collect();
        monomials.sort();
        assert_eq!(monomials, [vec![], vec![0, 1, 4, 4, 4], vec![0, 2], vec![1]]);
        assert_eq!(found.residual_sd, EXACT);
    }

    #[test]
    fn points_that_differ_only_along_an_unused_axis_do_not_prove_a_curve() {
        let space = Space::new(vec![Axis::grid(9).unwrap()], vec![Axis::continuous()]).unwrap();
        let mut data = Data::empty(2);
        for (level, value) in [0.3, -1.2, 0.9, 0.1, -0.7, 1.4, -0.2].into_iter().enumerate() {
            for repeat in 0..if level == 4 { 30 } else { 1 } {
                data.push(&[level as f64 / 8.0, f64::from(repeat) / 30.0], value, 0.0).unwrap();
            }
        }
        assert!(Candidates::new(&space).select(&data).is_none_or(|own| own.residual_sd > 0.01));
    }

    #[test]
    fn a_kink_is_not_taken_for_a_polynomial() {
        assert!(selected(60, |u| u[0] + (u[1] - 0.3).abs()).residual_sd > 1e-3);
    }
}
