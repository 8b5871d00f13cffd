//! The field problems: small models of the kind that users bring, none of them a polynomial.
//!
//! One dozen is for [tuning](Set::Tuning) the default method, and another for
//! [reporting](Set::Reporting) on it. One simulator returns all the outputs of a problem.

mod problem;
mod referee;
mod reporting;
mod simulator;
mod tuning;

pub use problem::{Field, Outputs, Set};
pub use referee::Optimum;
pub use simulator::{Noise, Simulator};
