#![doc = include_str!("../README.md")]
#![allow(missing_docs, reason = "only what bilbo-core re-exports is for users")]

mod follower;
mod leader;
mod levels;
mod linear;
mod place;
mod row;
mod solver;
mod world;

pub use follower::{Breadth, FLATNESS, Follower, Regret, Response, THOROUGH};
pub use leader::{Assessment, IMPRECISION, Leader, ascend};
pub use levels::{Levels, epsilon};
pub use place::{Leads, Place};
pub use row::{Column, Row, Tables, bounds};
pub use world::{Aim, Choice};
