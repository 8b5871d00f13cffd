//! Experiments that print the tables in the docs.

pub mod ablate;
pub mod audit;
pub mod compare;
pub mod field;
pub mod kinds;
pub mod library;
pub mod optuna;
pub mod peers;
pub mod scaling;
pub mod smd;
pub mod studies;
pub mod verdicts;
