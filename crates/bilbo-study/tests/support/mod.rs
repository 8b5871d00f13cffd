//! Problem T as a study, and a way to answer queries in this process.
#![allow(dead_code, reason = "each test file uses its own part")]

use std::path::PathBuf;

use bilbo_study::{Outcome, Query, Study, Values};
use tempfile::TempDir;

/// The answer is x = z = 0.5; ignoring the follower gives (0.3, 0.7).
pub const T: &str = r#"budget = 60
[upper]
maximize = "F"
[upper.variables]
x = { min = 0, max = 1, points = 11 }
[lower]
maximize = "f"
[lower.variables]
z = { min = 0, max = 1, points = 11 }
"#;

pub fn number(query: &Query, name: &str) -> f64 {
    query.point[name].as_f64().unwrap()
}

/// T's outputs, with a little noise that depends on the query's id alone.
pub fn t(query: &Query) -> Outcome {
    let (x, z, noise) =
        (number(query, "x"), number(query, "z"), 1e-3 * (query.id as f64 * 12.9898).sin());
    answer(query, |output| {
        noise
            + if output == "F" { -(x - 0.3).powi(2) - (z - 0.7).powi(2) } else { -(z - x).powi(2) }
    })
}

pub fn answer(query: &Query, value: impl Fn(&str) -> f64) -> Outcome {
    Outcome::Values(
        query.outputs.iter().map(|output| (output.clone(), value(output))).collect::<Values>(),
    )
}

/// Asks and tells up to `count` times.
pub fn drive(study: &mut Study, count: usize, evaluate: impl Fn(&Query) -> Outcome) -> Vec<Query> {
    let step = |_| {
        let query = study.ask().unwrap()?;
        study.tell(query.id, evaluate(&query)).unwrap();
        Some(query)
    };
    (0..count).map_while(step).collect()
}

pub fn recommended(study: &mut Study) -> Vec<String> {
    study
        .status()
        .unwrap()
        .recommendation
        .unwrap()
        .point
        .values()
        .map(ToString::to_string)
        .collect()
}

/// A study file in a folder of its own.
pub struct Folder(pub TempDir);

impl Folder {
    pub fn with(study: &str) -> Self {
        let folder = Self(TempDir::new().unwrap());
        folder.write("study.toml", study);
        folder
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) -> PathBuf {
        std::fs::write(self.0.path().join(name), content).unwrap();
        self.0.path().join(name)
    }

    pub fn try_open(&self) -> Result<Study, bilbo_study::Error> {
        Study::open(self.0.path().join("study.toml"))
    }

    pub fn open(&self) -> Study {
        self.try_open().unwrap()
    }

    pub fn journal(&self) -> Vec<u8> {
        std::fs::read(self.0.path().join("study.journal.jsonl")).unwrap()
    }

    pub fn set_journal(&self, content: impl AsRef<[u8]>) {
        self.write("study.journal.jsonl", content);
    }
}

pub fn seeded() -> proptest::prelude::ProptestConfig {
    proptest::prelude::ProptestConfig {
        rng_seed: proptest::test_runner::RngSeed::Fixed(0),
        failure_persistence: None,
        ..Default::default()
    }
}

/// `valid` with some of its bytes overwritten, which gets further into a reader than noise does.
pub fn corrupted(valid: &[u8], edits: &[(usize, u8)]) -> Vec<u8> {
    let mut bytes = valid.to_vec();
    edits.iter().for_each(|(at, byte)| bytes[at % valid.len()] = *byte);
    bytes
}

/// A number between 0 and 1 that depends on `keys` alone, by SplitMix64.
pub fn uniform(keys: [u64; 3]) -> f64 {
    let mix = |state: u64, key: u64| {
        let mixed = state.wrapping_add(key).wrapping_add(0x9e37_79b9_7f4a_7c15);
        let mixed = (mixed ^ (mixed >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let mixed = (mixed ^ (mixed >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        mixed ^ (mixed >> 31)
    };
    ((keys.into_iter().fold(0, mix) >> 11) as f64 + 0.5) / (1_u64 << 53) as f64
}

/// Standard normal noise for one query.
pub fn normal(seed: u64, query: &Query) -> f64 {
    let [radius, turn] = [0, 1].map(|part| uniform([seed, query.id, part]));
    (-2.0 * radius.ln()).sqrt() * (std::f64::consts::TAU * turn).cos()
}
