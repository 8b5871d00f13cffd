//! Reading a finished job's outputs, from what it printed and from its files.

use std::fs::{self, File};
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::time::Duration;

use bilbo_text::{Found, Pattern, Reader, Scan};
use indexmap::{IndexMap, IndexSet};

use crate::error::Error;
use crate::runner::Job;

/// A message about a missing file lists at most this many that are there.
const FILES_SHOWN: usize = 12;

/// All that is known of a finished job.
#[derive(Default)]
pub struct Report {
    pub command: Vec<String>,
    pub folder: PathBuf,
    pub time: Duration,
    /// Why it gives no result, whatever it printed.
    pub fault: Option<String>,
    /// Each output or why it is missing, unless the program ended badly.
    pub outputs: IndexMap<String, Result<Found, String>>,
    /// The end of its standard error, or after a crash of its standard output.
    pub last_words: String,
}

/// What is looked for in one stream or file.
pub(crate) struct Search {
    title: String,
    outputs: Vec<(String, Reader)>,
    fails_on: Option<Pattern>,
}

impl Search {
    /// With no `file`, in standard output.
    pub(crate) fn of(job: &Job, file: Option<&Path>) -> Self {
        let own = job.outputs.iter().filter(|(_, own)| own.file.as_deref() == file);
        Self {
            title: file.map_or("standard output".into(), |file| format!("`{}`", file.display())),
            outputs: own.map(|(name, own)| (name.clone(), own.reader.clone())).collect(),
            fails_on: job.fails_on.clone(),
        }
    }

    pub(crate) fn of_standard_error(job: &Job) -> Self {
        Self { title: "standard error".into(), outputs: Vec::new(), fails_on: job.fails_on.clone() }
    }

    pub(crate) fn through(&self, text: impl Read) -> io::Result<Scan> {
        let outputs = Vec::from_iter(self.outputs.iter().map(|(name, own)| (name.as_str(), own)));
        bilbo_text::scan(text, &self.title, &outputs, self.fails_on.as_ref())
    }
}

impl Report {
    /// `fault` says why the job ended badly, if it did.
    pub(crate) fn of(
        job: &Job,
        [stdout, stderr]: [Scan; 2],
        fault: Option<String>,
        time: Duration,
    ) -> Result<Self, Error> {
        if let Some(own) = &job.files {
            check_room(&own.folder).map_err(Error::io("write to", &own.folder))?;
        }
        let is_silent = fault.is_some() && stderr.last_words.is_empty();
        let last_words = if is_silent { stdout.last_words.clone() } else { stderr.last_words };
        let mut report = Self {
            command: job.words.clone(),
            folder: job.folder.clone(),
            time,
            fault,
            last_words,
            ..Self::default()
        };
        if report.fault.is_some() {
            return Ok(report);
        }
        report.fault = stderr.fatal.map(|own| own.message);
        report.add(&Search::of(job, None), Ok(stdout));
        for file in
            IndexSet::<_>::from_iter(job.outputs.values().flat_map(|own| own.file.as_deref()))
        {
            let (search, path) = (Search::of(job, Some(file)), job.folder.join(file));
            // A named pipe would wait for ever.
            let scan = fs::metadata(&path).and_then(|own| match own.is_file() {
                true => search.through(File::open(&path)?),
                false => Err(io::Error::other("it is not a plain file")),
            });
            report.add(&search, scan);
        }
        report.outputs.sort_by_cached_key(|name, _| job.outputs.get_index_of(name));
        Ok(report)
    }

    fn add(&mut self, Search { title, outputs, .. }: &Search, scan: io::Result<Scan>) {
        let names = outputs.iter().map(|own| own.0.clone());
        match scan {
            Ok(scan) => {
                self.fault = self.fault.take().or(scan.fatal.map(|own| own.message));
                self.outputs.extend(
                    names.zip(
                        scan.outputs.into_iter().map(|own| own.map_err(|error| error.message)),
                    ),
                );
            }
            Err(error) => {
                let cause = format!(
                    "{title} cannot be read ({error}). The folder holds {}",
                    listing(&self.folder)
                );
                self.outputs.extend(
                    names.map(|name| (name.clone(), Err(format!("`{name}` is missing: {cause}")))),
                );
            }
        }
    }
}

/// On a full disk, a program's own files may have been cut short with no word said.
fn check_room(folder: &Path) -> io::Result<()> {
    let probe = folder.join("bilbo-probe");
    let written =
        File::create_new(&probe).and_then(|mut own| io::Write::write_all(&mut own, &[b'.'; 4096]));
    let _ = fs::remove_file(probe);
    written.or_else(|error| match error.kind() {
        io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded => Err(error),
        _ => Ok(()),
    })
}

fn listing(folder: &Path) -> String {
    let entries = fs::read_dir(folder).into_iter().flatten().flatten().take(1000);
    let mut names = Vec::from_iter(
        entries
            .map(|own| own.file_name().to_string_lossy().into_owned())
            .filter(|own| own != crate::files::OWN),
    );
    names.sort();
    names.truncate(FILES_SHOWN);
    names.join(", ")
}
