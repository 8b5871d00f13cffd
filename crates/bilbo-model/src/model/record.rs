//! The raw observations of one output.

use std::collections::HashMap;

use bilbo_space::{Key, key};

#[derive(Clone, Default)]
pub(super) struct Record {
    pub inputs: Vec<Vec<f64>>,
    pub values: Vec<f64>,
    /// Each value's own standard error, if it came with one.
    pub errors: Vec<Option<f64>>,
    pub first_values: HashMap<Key, f64>,
    /// Repeated points that gave the same value again.
    same_again: usize,
    /// Some point gave another value, or some value had an error of its own.
    shows_noise: bool,
}

impl Record {
    pub(super) fn push(&mut self, input: Vec<f64>, value: f64, error: Option<f64>) {
        match self.first_values.get(&key(&input)) {
            Some(first) if *first == value => self.same_again += 1,
            Some(_) => self.shows_noise = true,
            None => drop(self.first_values.insert(key(&input), value)),
        }
        self.shows_noise |= error > Some(0.0);
        self.inputs.push(input);
        self.values.push(value);
        self.errors.push(error);
    }

    /// Whether repeats have shown that there is no noise.
    pub(super) fn repeats_exactly(&self) -> bool {
        // Counts and flags can agree by chance, so they need more proof.
        let whole = self.values.iter().all(|value| value.fract() == 0.0);
        !self.shows_noise && self.same_again >= if whole { 8 } else { 2 }
    }

    /// The median of the errors that came with values.
    pub(super) fn median_error(&self) -> Option<f64> {
        let mut errors: Vec<f64> = self.errors.iter().flatten().copied().collect();
        errors.sort_by(f64::total_cmp);
        errors.get(errors.len() / 2).copied()
    }
}
