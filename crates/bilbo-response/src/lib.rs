#![doc = include_str!("../README.md")]
#![allow(missing_docs, reason = "only what bilbo-core re-exports is for users")]

mod leader;
mod levels;
mod moves;
mod outcome;

mod row;

mod surrogate_problem;

pub use leader::{Leader, Leeway, Margins, Price, Promise, Sensitivity, ascend};
pub use levels::{Levels, epsilon};
pub use moves::{extend, scatter, step};
pub use outcome::{
    Assessment, Breadth, FLATNESS, Follower, IMPRECISION, JUMP, Lesson, Margin, Reducer, Response,
    Spread, THOROUGH, is_zero_sum,
};
pub use row::{Column, ResponseEstimates, Row, RowSummary, Tables, bounds, feasible};
pub use surrogate_problem::{Aim, Choice};
