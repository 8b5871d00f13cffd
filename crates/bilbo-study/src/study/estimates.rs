//! What is expected of each output and formula at a point, in its user's names and units.

use bilbo_core::{Beliefs, Bilbo, Description, Function, Measurement, Point, Settings, Strategy};
use indexmap::IndexMap;

use super::{Estimate, Study};
use crate::error::Error;
use crate::units::Layout;

/// Outputs that nothing uses get a model only when they are shown, and only this many do.
const MAX_UNUSED: usize = 32;

impl Study {
    pub(super) fn estimates(
        &self,
        beliefs: &Beliefs,
        layout: &Layout,
        point: &Point,
    ) -> Result<IndexMap<String, Estimate>, Error> {
        let (mut all, at) = (IndexMap::new(), std::slice::from_ref(point));
        for (name, reading) in layout.shown() {
            let own = beliefs.about(reading.quantity).predict(at)?[0];
            all.insert(name.clone(), Estimate { mean: reading.to_user(own.mean), sd: own.sd });
        }
        let unused = self.history.recorded_outputs().into_iter().filter(|name| {
            !all.contains_key(name) && !self.file.definition.versions.contains_key(name)
        });
        for name in unused.take(MAX_UNUSED).collect::<Vec<_>>() {
            if let Some(mut model) = self.model_of(&name, layout)? {
                let own = model.beliefs()?.predict(Function::Upper, at)?[0];
                all.insert(name, Estimate { mean: own.mean, sd: own.sd });
            }
        }
        all.retain(|name, own| {
            own.mean.is_finite() && self.file.definition.variables().all(|(v, _)| v != name)
        });
        Ok(all)
    }

    /// An optimiser whose leader's objective is `output`, if that has been measured.
    fn model_of(&self, output: &str, layout: &Layout) -> Result<Option<Bilbo>, Error> {
        let definition = &self.file.definition;
        let hints = definition.outputs.get(output).copied().unwrap_or_default();
        let description = Description::new(layout.description.space().clone(), 0, 0)?.with_hints(
            Function::Upper.into(),
            hints.noise,
            hints.scale,
        )?;
        let (mut model, mut is_told) = (Bilbo::new(description, Settings::plus())?, false);
        for seen in self.history.observations() {
            if let Some(value) = seen.values.get(output) {
                let value = Measurement::new(Function::Upper, *value)
                    .with_sd(seen.sds.get(output).copied());
                model.tell(&definition.place_of(&seen.point)?, &[value])?;
                is_told = true;
            }
        }
        Ok(is_told.then_some(model))
    }
}
