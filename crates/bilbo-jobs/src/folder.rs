//! The folder of one evaluation.
//!
//! It is always newly made, and holds no link until the program starts. So nothing in it is from an
//! earlier run, and no write to it lands elsewhere.

use std::fs;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use crate::error::Error;
use crate::handle::Handle;

pub(crate) struct RunFolder {
    /// With no link in it.
    pub path: PathBuf,
    /// The folder of all runs, as the study names it.
    runs: PathBuf,
}

impl RunFolder {
    /// `runs/7`, or `runs/7-2` if that exists. An interrupted run may still be writing to its own.
    pub(crate) fn create(runs: &Path, id: u64) -> Result<Self, Error> {
        let mut attempt = 1;
        loop {
            let parent = fs::create_dir_all(runs).and_then(|()| resolved(runs));
            let name = if attempt == 1 { id.to_string() } else { format!("{id}-{attempt}") };
            let path = parent.map_err(Error::io("make the folder", runs))?.join(name);
            match fs::create_dir(&path) {
                Ok(()) => return Ok(Self { path, runs: runs.to_owned() }),
                Err(error) if error.kind() == ErrorKind::AlreadyExists => attempt += 1,
                Err(error) => return Err(Error::io("make the folder", &path)(error)),
            }
        }
    }

    /// One that an earlier process made.
    pub(crate) fn existing(runs: &Path, handle: &Handle) -> Self {
        Self {
            path: handle.folder_in(&resolved(runs).unwrap_or(runs.to_owned())),
            runs: runs.to_owned(),
        }
    }

    /// Makes the folders above `target`, and has `write` make the file or folder itself.
    pub(crate) fn put(
        &self,
        target: &Path,
        write: impl FnOnce(&Path) -> std::io::Result<()>,
    ) -> Result<(), Error> {
        let path = self.path.join(target);
        let parent = path.parent().map_or(Ok(()), fs::create_dir_all);
        parent.and_then(|()| write(&path)).map_err(Error::io("write to", &path))
    }

    /// Copies a file with its time, by which `make` tells what is out of date.
    pub(crate) fn copy(&self, source: &Path, target: &Path) -> Result<(), Error> {
        self.put(target, |path| {
            let (mut from, mut to) = (fs::File::open(source)?, fs::File::create(path)?);
            let original = from.metadata()?;
            std::io::copy(&mut from, &mut to)?;
            to.set_modified(original.modified()?)
                .and_then(|()| to.set_permissions(original.permissions()))
        })
    }

    /// Links inside it are removed, and never followed. A folder that cannot be removed just stays.
    pub(crate) fn remove(&self) {
        let parent = self.path.parent().unwrap_or(&self.path);
        if resolved(parent).is_ok_and(|now| now == parent) {
            let _ = fs::remove_dir_all(&self.path);
            // This succeeds only if it is empty, and no link.
            let _ = fs::remove_dir(&self.runs);
        }
    }
}

/// On Windows a canonical path starts with `\\?\`, where many programs cannot run.
pub(crate) fn resolved(path: &Path) -> std::io::Result<PathBuf> {
    if cfg!(windows) { std::path::absolute(path) } else { path.canonicalize() }
}
