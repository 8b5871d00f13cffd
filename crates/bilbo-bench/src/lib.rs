#![doc = include_str!("../README.md")]

mod method;
mod trial;

pub use method::Method;
pub use trial::{Sample, Trial, TrialResult};
