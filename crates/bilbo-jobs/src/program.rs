//! A command with its files read and checked, and the folder of each of its runs.

use std::collections::HashMap;
use std::fs;
use std::path::{Path, PathBuf};

use bilbo_text::{Template, Value, braced, read_file, substituted};
use indexmap::IndexMap;

use crate::command::{Command, Input, Keep, STREAM_FILES};
use crate::copies::{self, Copy};
use crate::error::Error;
use crate::files::{JobFiles, OWN};
use crate::fingerprint::{FILE, Fingerprint, hash, hash_of_file, hash_of_output, portable};
use crate::folder::RunFolder;
use crate::handle::Handle;
use crate::runner::Job;
use crate::working_copy::{Listing, WorkingCopy};

const MAX_TEMPLATE_MEGABYTES: u64 = 256;

/// Something that a template or an argument may name.
#[derive(Default)]
pub struct Name {
    /// Its values, evenly spread.
    pub samples: Vec<Value>,
    /// How it is worked out, if it is a formula.
    pub formula: Option<String>,
    /// Whether results depend on it, so that it must reach the program.
    pub is_input: bool,
}

pub struct Program {
    command: Command,
    /// The study's folder, and the one for its runs.
    folder: PathBuf,
    runs: PathBuf,
    templates: Vec<Template>,
    copies: Vec<Copy>,
    fingerprint: Fingerprint,
    /// Whether a run has ended, which shows the files that the program itself writes.
    has_run: bool,
    /// The study's folder, if each run gets a copy of it.
    listing: Option<Listing>,
    /// Those of runs whose results are not yet safe.
    folders: HashMap<u64, (RunFolder, Keep, Option<WorkingCopy>)>,
}

impl Program {
    /// Both folders are absolute.
    pub fn load(
        command: &Command,
        [folder, runs]: [&Path; 2],
        names: &IndexMap<String, Name>,
        notices: &mut Vec<String>,
    ) -> Result<Self, Error> {
        let mut program = Self {
            command: command.clone(),
            folder: folder.to_owned(),
            runs: runs.to_owned(),
            templates: Vec::new(),
            copies: copies::listed(&command.copies, folder, runs)?,
            fingerprint: Fingerprint::default(),
            has_run: false,
            listing: None,
            folders: HashMap::new(),
        };
        for input in &command.templates {
            program.add_template(input, names, notices)?;
        }
        let is_lost = |name: &str| names[name].is_input && program.names().all(|own| own != name);
        for (template, input) in program.templates.iter().zip(&command.templates) {
            template
                .check_braces(is_lost)
                .map_err(Error::in_template(&folder.join(&input.source)))?;
        }
        program.leave_out_results(notices);
        program.notice_missing_files(notices);
        program.take_fingerprint(names);
        if program.is_batch() {
            program.allow_others().map_err(|cause| Error::Start(format!("the study's folder cannot be copied for each job: {cause}. List what a job needs under `copy`")))?;
        }
        Ok(program)
    }

    /// The names in its templates and arguments.
    fn names(&self) -> impl Iterator<Item = &str> {
        let in_arguments = self.command.words.iter().flat_map(|word| braced(word));
        self.templates.iter().flat_map(Template::names).chain(in_arguments)
    }

    fn add_template(
        &mut self,
        input: &Input,
        names: &IndexMap<String, Name>,
        notices: &mut Vec<String>,
    ) -> Result<(), Error> {
        let path = self.folder.join(&input.source);
        let bytes = match path.exists() && !path.is_file() {
            true => Err(std::io::Error::other("it is not a file")),
            false => read_file(&path, MAX_TEMPLATE_MEGABYTES),
        };
        let bytes = bytes
            .map_err(|error| Error::at(input.line, Error::io("read", &path)(error).to_string()))?;
        let template = Template::parse(&bytes, &Vec::from_iter(names.keys().map(String::as_str)));
        let template = template.map_err(Error::in_template(&path))?;
        let rounded = template.check_formats(|name| names[name].samples.clone());
        for own in rounded.map_err(Error::in_template(&path))? {
            notices.push(format!("{}, line {}: {own}", path.display(), own.line.unwrap_or(1)));
        }
        notices.extend(template.names().next().is_none().then(|| {
            format!(
                "the template {} has no `{{{{name}}}}` in it, so every run gets the same file",
                path.display()
            )
        }));
        self.fingerprint
            .set(format!("the template of `{}`", portable(&input.target)), Some(hash([bytes])));
        self.templates.push(template);
        Ok(())
    }

    /// A result that was copied in could be read in place of the run's own.
    fn leave_out_results(&mut self, notices: &mut Vec<String>) {
        let command = &self.command;
        self.copies.retain(|Copy { target, .. }| {
            let is_same = |own: &Path| own.as_os_str().eq_ignore_ascii_case(target);
            let is_result =
                command.outputs.values().any(|own| own.file.as_deref().is_some_and(is_same));
            notices.extend(is_result.then(|| {
                format!("`{}` is not copied, since a result is read from it", target.display())
            }));
            let mut written =
                command.templates.iter().map(|own| &*own.target).chain(STREAM_FILES.map(Path::new));
            !is_result && !written.any(|own| own == target)
        });
    }

    fn notice_missing_files(&self, notices: &mut Vec<String>) {
        let Command { words, templates, outputs, keep, .. } = &self.command;
        let targets = || {
            self.copies.iter().map(|own| &own.target).chain(templates.iter().map(|own| &own.target))
        };
        for word in words.iter().skip(1).filter(|_| keep.is_some()) {
            let path = Path::new(word.trim_start_matches("./"));
            let is_there =
                targets().chain(outputs.values().flat_map(|own| &own.file)).any(|own| own == path);
            notices.extend((path.is_relative() && !is_there && self.folder.join(path).is_file()).then(|| {
                format!("`{word}` is beside the study, but the command starts in a folder of its own; if it is needed, list it in `copy` or write {{study}}/{word}")
            }));
        }
    }

    fn take_fingerprint(&mut self, names: &IndexMap<String, Name>) {
        let Command { words, outputs, templates, .. } = &self.command;
        let copied = self
            .copies
            .iter()
            .filter_map(|own| Some(portable(&own.target) + &hash_of_file(own.source.as_ref()?)?));
        let mut inputs =
            Vec::from_iter(copied.chain(templates.iter().map(|own| portable(&own.target))));
        inputs.sort();
        let mut parts = vec![
            ("the command".into(), Some(hash(words))),
            ("the set of input files".into(), Some(hash(inputs))),
        ];
        parts.extend(outputs.iter().map(|(name, own)| {
            (format!("the `read` entry of `{name}`"), Some(hash_of_output(own)))
        }));
        let formulas =
            self.names().filter_map(|name| Some((name, names.get(name)?.formula.as_ref()?)));
        parts.extend(
            formulas.map(|(name, text)| (format!("the formula `{name}`"), Some(hash([text])))),
        );
        parts.extend(self.named_files().into_iter().filter(|own| own.1.is_some()));
        parts.into_iter().for_each(|(part, hash)| self.fingerprint.set(part, hash));
    }

    /// Each word of the command, or of a script in it, that may be a file in the study's folder.
    fn named_files(&self) -> Vec<(String, Option<String>)> {
        let pieces = |word: &'_ String| {
            let pieces = word.split(|c: char| c.is_whitespace() || "\"'=;|&<>(),".contains(c));
            Vec::from_iter(pieces.chain([word.as_str()]).map(|own| own.replacen("{study}", ".", 1)))
        };
        let file = |piece: String| {
            let path: PathBuf = self.folder.join(piece).components().collect();
            let name = portable(path.strip_prefix(&self.folder).ok()?);
            (!name.contains(".journal.")).then(|| (format!("{FILE}`{name}`"), hash_of_file(&path)))
        };
        self.command.words.iter().flat_map(pieces).filter_map(file).collect()
    }

    /// As it was when the program was loaded, less the files that it has since been seen to write.
    pub fn fingerprint(&self) -> &Fingerprint {
        &self.fingerprint
    }

    pub fn is_batch(&self) -> bool {
        self.command.slurm.is_some()
    }

    /// Gets ready to run beside other runs. The error says why it cannot.
    pub fn allow_others(&mut self) -> Result<(), String> {
        if self.command.keep.is_none() && !self.command.in_place {
            self.listing = Some(Listing::of(&self.folder)?);
        }
        Ok(())
    }

    /// Fills the folder of run `id`, which yields these `outputs`. The inner error says why the program cannot
    /// be given these `values`, where a name that has none is `None`.
    pub fn job(
        &mut self,
        id: u64,
        values: &IndexMap<String, Option<Value>>,
        outputs: &[String],
        stdin: String,
    ) -> Result<Result<Job, String>, Error> {
        if let Some(name) = self.names().find(|name| values.get(*name) == Some(&None)) {
            return Ok(Err(format!("`{name}` has no finite value here")));
        }
        let value = |name: &str| values.get(name)?.as_ref();
        let filled = self.templates.iter().zip(&self.command.templates).map(|(own, input)| {
            own.filled(value).map_err(|own| {
                format!("{}, line {}: {own}", input.source.display(), own.line.unwrap_or(1))
            })
        });
        let filled = match filled.collect::<Result<Vec<_>, _>>() {
            Ok(filled) => filled,
            Err(cause) => return Ok(Err(cause)),
        };
        let (mut folder, mut files) = (self.folder.clone(), None);
        if let Some(keep) = self.keep().or(self.listing.as_ref().map(|_| Keep::None)) {
            let run = RunFolder::create(&self.runs, id)?;
            let copy = self.fill(&run, filled).inspect_err(|_| run.remove())?;
            if self.command.keep.is_some() || copy.is_some() {
                folder.clone_from(copy.as_ref().map_or(&run.path, |own| &own.path));
            }
            let name = self.is_batch().then(|| {
                let unique = format!(
                    "{:?} {:?} {}",
                    run.path,
                    std::time::SystemTime::now(),
                    std::process::id()
                );
                format!("bilbo-{id}-{}", &hash([unique])[..12])
            });
            files = self.keep().map(|_| JobFiles { folder: run.path.clone(), name });
            // What a batch job writes stays in its folder, since no process may be there to bring it back.
            self.folders.insert(id, (run, keep, copy.filter(|_| files.is_none())));
        }
        let words = self.command.words.iter().map(|word| substituted(word, value)).collect();
        Ok(Ok(Job { words, folder, stdin, ..self.bare_job(id, outputs, files) }))
    }

    /// The job of run `id`, which an earlier process started.
    pub fn earlier_job(&mut self, id: u64, outputs: &[String], handle: &Handle) -> Job {
        let run = RunFolder::existing(&self.runs, handle);
        let (folder, name) = (run.path.clone(), handle.name.clone());
        self.folders.insert(id, (run, self.keep().unwrap_or(Keep::Failed), None));
        Job {
            folder: folder.clone(),
            ..self.bare_job(id, outputs, Some(JobFiles { folder, name }))
        }
    }

    fn bare_job(&self, id: u64, outputs: &[String], files: Option<JobFiles>) -> Job {
        let wanted = self.command.outputs.iter().filter(|(name, _)| outputs.contains(name));
        Job {
            id,
            words: self.command.words.clone(),
            folder: self.folder.clone(),
            study_folder: self.folder.clone(),
            files,
            options: self.command.slurm.clone().unwrap_or_default(),
            stdin: String::new(),
            timeout: self.command.timeout,
            outputs: wanted.map(|(name, own)| (name.clone(), own.clone())).collect(),
            fails_on: self.command.fails_on.clone(),
        }
    }

    /// `None` if a run has no folder of its own.
    fn keep(&self) -> Option<Keep> {
        self.command.keep.or(self.is_batch().then_some(Keep::Failed))
    }

    fn fill(&self, run: &RunFolder, filled: Vec<Vec<u8>>) -> Result<Option<WorkingCopy>, Error> {
        if self.keep().is_some() {
            run.put(Path::new(OWN), |path| fs::create_dir(path))?;
        }
        for Copy { source, target } in &self.copies {
            match source {
                Some(source) => run.copy(source, target)?,
                None => run.put(target, |path| fs::create_dir_all(path))?,
            }
        }
        for (input, bytes) in self.command.templates.iter().zip(filled) {
            // A template may be a script, which must stay one that can be run.
            run.put(&input.target, |path| {
                fs::write(path, bytes)?;
                let source = fs::metadata(self.folder.join(&input.source));
                source.map_or(Ok(()), |own| fs::set_permissions(path, own.permissions()))
            })?;
        }
        self.listing.as_ref().map(|own| own.copy_into(run)).transpose()
    }

    /// Hears that run `id` has ended. It may return something that the user should hear of.
    pub fn ended(&mut self, id: u64, was_picked_up: bool) -> Option<String> {
        let mut notice = None;
        if let (Some((_, keep, Some(copy))), Some(listing)) =
            (self.folders.get_mut(&id), &mut self.listing)
            && !listing.take_back(copy, Path::new("")).unwrap_or(false)
        {
            *keep = Keep::All;
            notice = Some(format!(
                "runs side by side made files of the same name, so those of some stay in {}",
                self.runs.display()
            ));
        }
        // One that was picked up may have done its writing before the files were first looked at.
        if !was_picked_up && !std::mem::replace(&mut self.has_run, true) {
            for (part, hash) in self.named_files() {
                if hash.as_ref() != self.fingerprint.get(&part) {
                    self.fingerprint.set(part, None);
                }
            }
        }
        notice
    }

    /// Whether the folder of a run that fails will stay.
    pub fn keeps_failures(&self) -> bool {
        self.keep().is_some_and(|keep| keep != Keep::None)
    }

    /// Hears that the result of run `id` is safe, or that it never started, so that its folder may go.
    pub fn release(&mut self, id: u64, has_failed: bool) {
        if let Some((folder, keep, _)) = self.folders.remove(&id)
            && (keep == Keep::None || (keep == Keep::Failed && !has_failed))
        {
            folder.remove();
        }
    }
}
