//! What a later process needs in order to find a job again.

use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use crate::batch::{Scheduler, Slurm};
use crate::error::Error;
use crate::files::JobFiles;

/// This is a part of the journal's format.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Handle {
    /// The name of its folder, among the study's runs.
    pub folder: String,
    /// Its name in the scheduler, if it is a batch job.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub name: Option<String>,
}

impl Handle {
    /// Whatever a journal says, this lies directly in `runs`, since it may be removed.
    pub(crate) fn folder_in(&self, runs: &Path) -> PathBuf {
        runs.join(
            self.folder.replace(|c: char| !c.is_ascii_digit() && c != '-', "_")
                + if self.folder.is_empty() { "_" } else { "" },
        )
    }

    pub fn files(&self, runs: &Path) -> JobFiles {
        JobFiles { folder: self.folder_in(runs), name: self.name.clone() }
    }
}

/// Ends these jobs, whichever process started them. Their folders then hold no result.
pub fn cancel(jobs: &[JobFiles]) -> Result<(), Error> {
    jobs.iter().for_each(JobFiles::withdraw);
    jobs.iter().filter(|own| own.name.is_none()).for_each(crate::local::end);
    let slurm = Slurm::default();
    jobs.iter()
        .flat_map(|own| &own.name)
        .try_for_each(|name| slurm.cancel(name))
        .map_err(Error::Start)
}
