//! Code for other systems cannot be run here, but it can be checked.

use anyhow::{Result, ensure};

use crate::shell::{command, output};

const TARGETS: [&str; 2] = ["x86_64-pc-windows-gnu", "aarch64-apple-darwin"];

pub fn portability() -> Result<()> {
    let installed = output(&mut command("rustup", &["target", "list", "--installed"]))?;
    let (present, absent): (Vec<_>, Vec<_>) =
        TARGETS.into_iter().partition(|t| installed.contains(t));
    for target in present {
        output(&mut command("cargo", &["check", "--package", "bilbo-cli", "--target", target]))?;
        println!("ok: {target} type-checks; nothing was run on it");
    }
    ensure!(absent.is_empty(), "NOT CHECKED; first run: rustup target add {}", absent.join(" "));
    Ok(())
}
