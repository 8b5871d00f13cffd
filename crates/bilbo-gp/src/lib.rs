#![doc = include_str!("../README.md")]

mod additive;
mod backend;
mod data;
mod error;
mod factor;
mod fit;
mod gp;
mod kernel;
mod likelihood;
mod posterior;
mod simd;
mod stationary;
mod summary;
mod trended;

pub use additive::Additive;
pub use data::{Data, MAX_OBSERVATIONS};
pub use error::Error;
pub use fit::{Fit, Hyperprior};
pub use gp::Gp;
pub use kernel::Kernel;
pub use likelihood::Likelihood;
/// The arrays in this crate's interface.
pub use ndarray;
pub use posterior::{Posterior, Prediction};
pub use stationary::{Expansion, Family, Stationary, Warped};
pub use summary::Summary;
pub use trended::Trended;
