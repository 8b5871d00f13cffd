use crate::{Error, non_negative, same_length};

/// One function's confidence bounds μ ± b σ at some points.
#[derive(Debug, Clone, Copy)]
pub struct Bounds<'a> {
    mean: &'a [f64],
    sd: &'a [f64],
    width: f64,
}

impl<'a> Bounds<'a> {
    /// Bounds `width` sds either side of each mean.
    pub fn new(mean: &'a [f64], sd: &'a [f64], width: f64) -> Result<Self, Error> {
        same_length(mean.len(), sd.len())?;
        let valid = |(mean, sd): (&f64, &f64)| mean.is_finite() && sd.is_finite() && *sd >= 0.0;
        match mean.iter().zip(sd).position(|belief| !valid(belief)) {
            Some(index) => Err(Error::Belief(index)),
            None => Ok(Self { mean, sd, width: non_negative("the width", width)? }),
        }
    }

    /// u at each point.
    pub fn upper(&self) -> impl ExactSizeIterator<Item = f64> + use<'a> {
        self.shifted(self.width)
    }

    /// l at each point.
    pub fn lower(&self) -> impl ExactSizeIterator<Item = f64> + use<'a> {
        self.shifted(-self.width)
    }

    fn shifted(&self, by: f64) -> impl ExactSizeIterator<Item = f64> + use<'a> {
        self.mean.iter().zip(self.sd).map(move |(mean, sd)| mean + by * sd)
    }

    pub(crate) fn len(&self) -> usize {
        self.mean.len()
    }

    pub(crate) fn at(&self, index: usize) -> (f64, f64) {
        let reach = self.width * self.sd[index];
        (self.mean[index] - reach, self.mean[index] + reach)
    }
}

/// The indices, among `count` points, at which every constraint has u ≥ 0.
///
/// Given all constraints this is S⁺; given the lower-level ones it is S⁺_lo.
pub fn feasible(count: usize, constraints: &[Bounds]) -> Result<Vec<usize>, Error> {
    constraints.iter().try_for_each(|constraint| same_length(count, constraint.len()))?;
    let mut members: Vec<usize> = (0..count).collect();
    for constraint in constraints {
        members.retain(|&index| constraint.at(index).1 >= 0.0);
    }
    Ok(members)
}
