//! Other programs, and the file system.

use std::ffi::OsStr;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};

pub fn root() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).with_file_name("")
}

pub fn command(program: impl AsRef<OsStr>, arguments: &[&str]) -> Command {
    let mut command = Command::new(program);
    command.args(arguments);
    command
}

/// The command's standard output. Its standard error passes through.
pub fn output(command: &mut Command) -> Result<String> {
    let output = command
        .stderr(Stdio::inherit())
        .output()
        .with_context(|| format!("cannot start {command:?}"))?;
    ensure!(output.status.success(), "{command:?} ended with {}", output.status);
    Ok(String::from_utf8(output.stdout)?)
}

/// Makes a virtual environment with `packages`, and returns its Python.
pub fn python_environment(folder: &Path, packages: &[&str]) -> Result<PathBuf> {
    let python = folder.join(if cfg!(windows) { "Scripts/python.exe" } else { "bin/python" });
    output(command("python3", &["-m", "venv"]).arg(folder))?;
    output(command(&python, &["-m", "pip", "install", "--quiet"]).args(packages))?;
    Ok(python)
}

/// Writes a whole file or none of it, making its folder if need be.
pub fn write(path: &Path, content: &str) -> Result<()> {
    path.parent().map_or(Ok(()), std::fs::create_dir_all)?;
    let draft = path.with_extension("draft");
    std::fs::write(&draft, content)?;
    Ok(std::fs::rename(draft, path)?)
}

/// The files under `folder` that git tracks or would.
pub fn source_files(folder: &str) -> Result<Vec<PathBuf>> {
    let listed = output(&mut command(
        "git",
        &["ls-files", "--cached", "--others", "--exclude-standard", folder],
    ))?;
    Ok(listed.lines().map(PathBuf::from).filter(|path| path.is_file()).collect())
}
