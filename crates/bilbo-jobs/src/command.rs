//! How a program is run: its words, the files that it needs, and where its outputs are.

use std::path::PathBuf;
use std::time::Duration;

use bilbo_text::{Pattern, Reader};
use indexmap::IndexMap;

/// What a run's folder holds of its standard output and standard error.
pub const STREAM_FILES: [&str; 2] = ["bilbo-stdout.txt", "bilbo-stderr.txt"];

#[derive(Debug, Clone, PartialEq)]
pub struct Command {
    pub words: Vec<String>,
    pub timeout: Option<Duration>,
    pub templates: Vec<Input>,
    pub copies: Vec<Input>,
    /// `None` if it starts in the study's folder, and has none of its own.
    pub keep: Option<Keep>,
    /// With no folder of its own, it runs in the study's even beside other runs.
    pub in_place: bool,
    /// The options for `sbatch`, if each run is a batch job.
    pub slurm: Option<Vec<String>>,
    pub outputs: IndexMap<String, Output>,
    pub fails_on: Option<Pattern>,
}

/// Where one output is, and how it is found there.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Output {
    /// `None` for standard output.
    pub file: Option<PathBuf>,
    pub reader: Reader,
}

/// A file or a folder that each run needs.
#[derive(Debug, Clone, PartialEq)]
pub struct Input {
    /// From the study's folder.
    pub source: PathBuf,
    /// Inside the run's folder.
    pub target: PathBuf,
    /// In the study file.
    pub line: usize,
}

/// Which runs' folders stay once their results are in the journal.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Keep {
    Failed,
    All,
    None,
}
