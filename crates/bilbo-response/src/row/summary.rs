//! An x with the few z that matter there, as searches remember it.

use bilbo_space::{Error, Point, Space};
use serde::{Deserialize, Serialize};

/// The three choices of z that decide a row.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct KeyChoices<Z> {
    /// The best trusted z, or the nearest miss if none is trusted.
    pub pick: Z,
    pub z_bar: Z,
    /// The z with which the others are compared, to decide whether they may be the response.
    pub anchor: Z,
}

impl<Z> KeyChoices<Z> {
    pub fn all(z: Z) -> Self
    where
        Z: Clone,
    {
        Self { pick: z.clone(), z_bar: z.clone(), anchor: z }
    }

    pub fn each(&self) -> [&Z; 3] {
        [&self.pick, &self.z_bar, &self.anchor]
    }

    pub fn map<T>(&self, convert: impl Fn(&Z) -> T) -> KeyChoices<T> {
        KeyChoices {
            pick: convert(&self.pick),
            z_bar: convert(&self.z_bar),
            anchor: convert(&self.anchor),
        }
    }
}

/// An x with the key choices of its row.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct RowSummary {
    pub x: Vec<f64>,
    #[serde(rename = "leads")]
    pub key_choices: KeyChoices<Vec<f64>>,
}

impl RowSummary {
    pub fn check(&self, space: &Space) -> Result<(), Error> {
        self.key_choices.each().into_iter().try_for_each(|z| space.check(&Point::new(&self.x, z)))
    }

    pub fn at(point: &Point) -> Self {
        Self { x: point.x.clone(), key_choices: KeyChoices::all(point.z.clone()) }
    }

    pub fn point(&self) -> Point {
        Point::new(&self.x, &self.key_choices.pick)
    }
}
