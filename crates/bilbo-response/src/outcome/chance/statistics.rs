//! The reducers of cases that chance draws: a mean, an sd, a quantile, the conditional value at risk and a probability.
//!
//! Weights from importance sampling need not add up to 1, so a tail is always summed from its own end.

use bilbo_space::{Statistic, normal_cdf};

/// Weights that differ by less than this differ by rounding.
const ROUNDING: f64 = 1e-12;

/// A quantity's value in each case, with the weight of that case.
#[derive(Clone, Copy)]
pub(super) struct Weighted<'a> {
    pub values: &'a [f64],
    pub weights: &'a [f64],
    /// The share of a tail over which a sample is smoothed, so that a search can follow slopes. It is 0 if the cases are all
    /// that there are.
    pub smoothing: f64,
}

impl Weighted<'_> {
    fn each(&self) -> impl Iterator<Item = (f64, f64)> {
        self.values.iter().copied().zip(self.weights.iter().copied())
    }

    pub(super) fn reduce(&self, statistic: Statistic) -> f64 {
        match statistic {
            Statistic::Sd => self.sd(),
            Statistic::Quantile(share) => self.quantile(share),
            Statistic::MeanOfLeast(share) => self.tail_mean(1.0, [0.0, share]),
            Statistic::MeanOfGreatest(share) => self.tail_mean(-1.0, [0.0, share]),
            Statistic::Probability => self.probability(),
            _ => self.mean(|value| value),
        }
    }

    fn mean(&self, of: impl Fn(f64) -> f64) -> f64 {
        self.each().map(|(value, weight)| weight * of(value)).sum::<f64>()
            / self.weights.iter().sum::<f64>()
    }

    fn sd(&self) -> f64 {
        let mean = self.mean(|value| value);
        self.mean(|value| (value - mean).powi(2)).sqrt()
    }

    /// The cases from the least value on if `side` is 1, and from the greatest if it is -1.
    fn sorted(&self, side: f64) -> Vec<(f64, f64)> {
        let mut all = Vec::from_iter(self.each());
        all.sort_unstable_by(|a, b| (side * a.0).total_cmp(&(side * b.0)));
        all
    }

    fn quantile(&self, share: f64) -> f64 {
        let (side, tail) = if share <= 0.5 { (1.0, share) } else { (-1.0, 1.0 - share) };
        if self.smoothing > 0.0 {
            return self
                .tail_mean(side, [-1.0, 1.0].map(|end| tail * (1.0 + end * self.smoothing)));
        }
        let (all, mut sum) = (self.sorted(side), 0.0);
        let reached = all.iter().find(|(_, weight)| {
            sum += weight;
            sum >= tail - side * ROUNDING
        });
        reached.unwrap_or(&all[all.len() - 1]).0
    }

    /// The mean of the values between these two shares, counted from one `side`.
    fn tail_mean(&self, side: f64, [from, to]: [f64; 2]) -> f64 {
        let (mut passed, mut sum, mut last) = (0.0_f64, 0.0, 0.0);
        for (value, weight) in self.sorted(side) {
            sum += value * ((passed + weight).min(to) - passed.max(from)).max(0.0);
            (passed, last) = (passed + weight, value);
            if passed >= to {
                break;
            }
        }
        (sum + last * (to - passed.max(from)).max(0.0)) / (to - from)
    }

    fn probability(&self) -> f64 {
        let width = self.smoothing.powi(2) * self.sd();
        let holds = |value: f64| {
            if value == 0.0 || width == 0.0 {
                f64::from(value >= 0.0)
            } else {
                normal_cdf(value / width)
            }
        };
        let (held, broken) = self.each().fold((0.0, 0.0), |(held, broken), (value, weight)| {
            (held + weight * holds(value), broken + weight * (1.0 - holds(value)))
        });
        if held < broken { held } else { 1.0 - broken }.clamp(0.0, 1.0)
    }

    /// The part that each case has in the statistic, when its value is in doubt by one of `sds`. The parts add up to 1.
    /// For a quantile they lie along the limit, as in AK-MCS (Echard et al., Structural Safety, 2011).
    pub(super) fn influences(&self, statistic: Statistic, sds: &[f64]) -> Vec<f64> {
        let level = match statistic {
            Statistic::Quantile(share) | Statistic::MeanOfLeast(share) => self.quantile(share),
            Statistic::MeanOfGreatest(share) => self.quantile(1.0 - share),
            Statistic::Probability => 0.0,
            _ => self.mean(|value| value),
        };
        // Even a value that is well known counts if it is among the nearest to the level.
        let mut gaps = Vec::from_iter(self.values.iter().map(|value| (value - level).abs()));
        let place = gaps.len() / 8;
        let width = gaps
            .select_nth_unstable_by(place, f64::total_cmp)
            .1
            .max(1e-12 * level.abs())
            .max(1e-150);
        let part = |((value, weight), sd): ((f64, f64), &f64)| {
            let sd = sd.hypot(width);
            let lead = (value - level) / sd;
            weight
                * match statistic {
                    Statistic::Quantile(_) | Statistic::Probability => {
                        (-0.5 * lead * lead).exp() * width / sd
                    }
                    Statistic::MeanOfLeast(_) => normal_cdf(-lead),
                    Statistic::MeanOfGreatest(_) => normal_cdf(lead),
                    Statistic::Sd => (value - level).hypot(sd),
                    _ => 1.0,
                }
        };
        let parts = Vec::from_iter(self.each().zip(sds).map(part));
        let total: f64 = parts.iter().sum();
        parts
            .iter()
            .map(|part| if total.is_normal() { part / total } else { 1.0 / parts.len() as f64 })
            .collect()
    }
}

#[test]
fn each_statistic_of_a_few_cases_is_exact() {
    let all = Weighted {
        values: &[4.0, -1.0, 0.0, 10.0],
        weights: &[0.2, 0.3, 0.4, 0.1],
        smoothing: 0.0,
    };
    let expected = [
        (Statistic::Mean, 1.5),
        (Statistic::Sd, 11.25_f64.sqrt()),
        (Statistic::Quantile(0.3), -1.0),
        (Statistic::Quantile(0.31), 0.0),
        (Statistic::Quantile(0.9), 4.0),
        (Statistic::Quantile(0.91), 10.0),
        (Statistic::MeanOfGreatest(0.2), 7.0),
        (Statistic::MeanOfLeast(0.5), -0.6),
        (Statistic::Probability, 0.7),
    ];
    for (statistic, value) in expected {
        assert!((all.reduce(statistic) - value).abs() < 1e-12, "{statistic:?}");
    }
}
