#![doc = include_str!("../README.md")]
#![allow(missing_docs, reason = "this crate is internal")]

mod batch;
mod command;
mod copies;
mod error;
mod files;
mod fingerprint;
mod folder;
mod handle;
mod local;
mod program;
mod report;
mod runner;
mod working_copy;

pub use batch::{Batch, Listed, Slurm, is_reserved, states};
pub use command::{Command, Input, Keep, Output, STREAM_FILES};
pub use error::Error;
pub use files::JobFiles;
pub use fingerprint::Fingerprint;
pub use handle::{Handle, cancel};
pub use local::{Local, room_for, settling_time};
pub use program::{Name, Program};
pub use report::Report;
pub use runner::{Ending, Job, Runner};
