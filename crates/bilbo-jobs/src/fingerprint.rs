//! What makes a program's results, as hashes, so that an edit is noticed.

use std::fs::File;
use std::io;
use std::path::Path;

use bilbo_text::{Column, Reader, Rule, Tail};
use indexmap::IndexMap;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use crate::command::Output;

/// A larger file is known by its size and time, since every status would have to read it.
const MAX_HASHED_BYTES: u64 = 64 << 20;

/// How the part for a file that the command names begins.
pub(crate) const FILE: &str = "the file ";

/// A hash for each part, by its name for a person. Journals hold this, so neither may change. A file that
/// is missing, or that the program itself writes, has none.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Fingerprint(IndexMap<String, Option<String>>);

pub(crate) fn hash(parts: impl IntoIterator<Item = impl AsRef<[u8]>>) -> String {
    let add = |all: Sha256, own: &[u8]| {
        all.chain_update((own.len() as u64).to_le_bytes()).chain_update(own)
    };
    let hash = parts.into_iter().fold(Sha256::new(), |all, own| add(all, own.as_ref())).finalize();
    format!("{hash:x}")[..16].into()
}

pub(crate) fn hash_of_file(path: &Path) -> Option<String> {
    let (about, mut hasher) = (path.metadata().ok().filter(|own| own.is_file())?, Sha256::new());
    if about.len() > MAX_HASHED_BYTES {
        let time = about.modified().ok()?.duration_since(std::time::UNIX_EPOCH).ok()?;
        return Some(hash([about.len(), time.as_secs()].map(u64::to_le_bytes)));
    }
    io::copy(&mut File::open(path).ok()?, &mut hasher).ok()?;
    Some(hash([hasher.finalize()]))
}

pub(crate) fn hash_of_output(Output { file, reader }: &Output) -> String {
    let Reader { rule, after, take, tail, suffixes, .. } = reader;
    let rule = match rule {
        Rule::Name => String::new(),
        Rule::Pattern(pattern) => format!("pattern {}", pattern.text()),
        Rule::Key(key) => format!("key {key}"),
        Rule::Column(Column::Heading(heading)) => format!("column {heading}"),
        Rule::Column(Column::Position(position)) => format!("position {position}"),
    };
    let tail = tail.map(|own| match own {
        Tail::Count(count) => count.to_string(),
        Tail::Share(share) => format!("share {share}"),
    });
    let (file, after) =
        (file.as_ref().map(|own| portable(own)), after.as_ref().map(|own| own.text().into()));
    hash(
        [file, Some(rule), after, Some(format!("{take:?} {suffixes}")), tail]
            .map(Option::unwrap_or_default),
    )
}

/// The same on every system.
pub(crate) fn portable(path: &Path) -> String {
    path.to_string_lossy().replace('\\', "/")
}

impl Fingerprint {
    pub(crate) fn set(&mut self, part: String, hash: Option<String>) {
        self.0.insert(part, hash);
    }

    pub(crate) fn get(&self, part: &str) -> Option<&String> {
        self.0.get(part)?.as_ref()
    }

    /// Each part that has a hash.
    pub fn parts(&self) -> impl Iterator<Item = (&str, &str)> {
        self.0.iter().filter_map(|(part, hash)| Some((part.as_str(), hash.as_deref()?)))
    }

    /// The same, less the files that `other` knows the program to write.
    pub fn without_written(mut self, other: Option<&Self>) -> Self {
        let written = other.into_iter().flat_map(|own| &own.0).filter(|own| own.1.is_none());
        self.0.extend(written.map(|(part, _)| (part.clone(), None)));
        self
    }

    /// The same, with the files that differ between `before` and `after` a run taken to be written by it.
    pub fn with_written(mut self, before: &Self, after: &Self) -> Self {
        let files = after.changes_since(before).into_iter().filter(|own| own.starts_with(FILE));
        self.0.extend(files.map(|own| (own.to_owned(), None)));
        self
    }

    /// The parts that both know, and that differ.
    pub fn changes_since(&self, earlier: &Self) -> Vec<&str> {
        let differs =
            |part: &&str| self.get(part).zip(earlier.get(part)).is_some_and(|(a, b)| a != b);
        self.0.keys().map(String::as_str).filter(differs).collect()
    }
}
