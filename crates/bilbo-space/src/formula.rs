//! Functions that are worked out, and not measured.

use std::fmt;
use std::sync::Arc;

use smallvec::SmallVec;

use crate::function::Quantity;

type Numbers = SmallVec<[f64; 32]>;

/// How a quantity follows from the variables, and from any measured quantities.
///
/// Its inputs are x and z in unit coordinates, then the quantities that it [uses](Self::uses) in
/// their own units. A search may call it between the values of an ordered axis. Where it is not
/// finite, a point counts as infeasible. A closure over x and z is one.
pub trait Formula: Send + Sync {
    /// Its value.
    fn value(&self, inputs: &[f64]) -> f64;

    /// The measured quantities that it needs. With none it is *known*: exact and free.
    fn uses(&self) -> &[Quantity] {
        &[]
    }

    /// Whether it may depend on z. A known constraint of the leader's that does not is never broken
    /// by a query.
    fn involves_follower(&self) -> bool {
        true
    }

    /// Whether it may depend on the variable with this number, counting x and then z from 0. A search
    /// leaves out the variables that no formula or model depends on.
    fn involves(&self, variable: usize) -> bool {
        let _ = variable;
        true
    }

    /// Its value. It writes the slope along each input too, by central differences unless
    /// overridden.
    fn value_and_gradient(&self, inputs: &[f64], gradient: &mut [f64]) -> f64 {
        let (value, mut moved) = (self.value(inputs), inputs.to_vec());
        for (index, slope) in gradient.iter_mut().enumerate().take(inputs.len()) {
            let step = 1e-6 * inputs[index].abs().max(1.0);
            // Where one side is not finite, the difference is taken on the other.
            let [(above, up), (below, down)] = [step, -step].map(|step| {
                moved[index] = inputs[index] + step;
                Some((self.value(&moved), step)).filter(|v| v.0.is_finite()).unwrap_or((value, 0.0))
            });
            moved[index] = inputs[index];
            *slope = (above - below) / (up - down);
        }
        value
    }
}

impl<F: Fn(&[f64]) -> f64 + Send + Sync> Formula for F {
    fn value(&self, inputs: &[f64]) -> f64 {
        self(inputs)
    }
}

/// A formula that equals only itself and its clones. A description promises to be unwind safe,
/// which holds since nothing here changes a formula.
#[derive(Clone)]
pub struct Shared(pub Arc<dyn Formula>);

impl std::panic::UnwindSafe for Shared {}
impl std::panic::RefUnwindSafe for Shared {}

impl Shared {
    /// As the formula's own, with slopes that are always finite.
    pub fn value_and_gradient(&self, inputs: &[f64], gradient: &mut [f64]) -> f64 {
        let value = self.0.value_and_gradient(inputs, gradient);
        for slope in gradient.iter_mut().filter(|slope| !slope.is_finite()) {
            let steep = 1e6 * value.abs().max(1.0);
            *slope =
                if slope.is_nan() || !steep.is_finite() { 0.0 } else { steep.copysign(*slope) };
        }
        value
    }
}

impl PartialEq for Shared {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}

impl fmt::Debug for Shared {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Formula").field(&self.0.uses()).finish()
    }
}

/// A formula of the variables, and of the values of other formulas.
pub struct Composed {
    outer: Shared,
    /// Each with where its outputs stand among `uses`.
    inner: Vec<(Shared, Vec<usize>)>,
    uses: Vec<Quantity>,
}

impl Composed {
    /// The inputs of `outer` are the variables, and then a value for each of `inner`.
    pub fn new(outer: Shared, inner: impl IntoIterator<Item = Shared>) -> Self {
        let mut uses = Vec::new();
        let mut place = |used: &Quantity| {
            uses.iter().position(|own| own == used).unwrap_or_else(|| {
                uses.push(*used);
                uses.len() - 1
            })
        };
        let placed = |own: Shared| {
            let places = own.0.uses().iter().map(&mut place).collect();
            (own, places)
        };
        let inner = inner.into_iter().map(placed).collect();
        Self { outer, inner, uses }
    }

    /// Each inner formula's own inputs, with their indices among `inputs`.
    fn split<'a>(
        &'a self,
        inputs: &'a [f64],
    ) -> impl Iterator<Item = (&'a Shared, SmallVec<[usize; 32]>, Numbers)> {
        let variables = inputs.len() - self.uses.len();
        self.inner.iter().map(move |(formula, places)| {
            let indices: SmallVec<_> =
                (0..variables).chain(places.iter().map(|own| variables + own)).collect();
            let own = indices.iter().map(|index| inputs[*index]).collect();
            (formula, indices, own)
        })
    }
}

impl Formula for Composed {
    fn value(&self, inputs: &[f64]) -> f64 {
        let mut values = Numbers::from_slice(&inputs[..inputs.len() - self.uses.len()]);
        values.extend(self.split(inputs).map(|(own, _, inputs)| own.0.value(&inputs)));
        self.outer.0.value(&values)
    }

    fn uses(&self) -> &[Quantity] {
        &self.uses
    }

    fn involves(&self, variable: usize) -> bool {
        self.outer.0.involves(variable)
            || self.inner.iter().any(|(own, _)| own.0.involves(variable))
    }

    fn value_and_gradient(&self, inputs: &[f64], gradient: &mut [f64]) -> f64 {
        let variables = inputs.len() - self.uses.len();
        let (mut values, mut each) = (Numbers::from_slice(&inputs[..variables]), Vec::new());
        for (formula, indices, own) in self.split(inputs) {
            let mut slopes = own.clone();
            values.push(formula.0.value_and_gradient(&own, &mut slopes));
            each.push((indices, slopes));
        }
        let mut weights = values.clone();
        let value = self.outer.0.value_and_gradient(&values, &mut weights);
        gradient.fill(0.0);
        gradient[..variables].copy_from_slice(&weights[..variables]);
        for ((indices, slopes), weight) in each.into_iter().zip(&weights[variables..]) {
            indices
                .into_iter()
                .zip(slopes)
                .for_each(|(index, slope)| gradient[index] += weight * slope);
        }
        value
    }
}
