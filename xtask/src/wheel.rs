//! A wheel that installs on any Linux of the last ten years.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

use crate::shell::{command, output, python_environment, root};

/// Builds the wheel of `checkout` into its `dist` folder. Zig links it against glibc 2.17, which spares a container.
pub fn wheel(checkout: &Path) -> Result<PathBuf> {
    let (tools, dist) = (root().join("target/wheel"), checkout.join("dist"));
    let python = python_environment(&tools.join("python"), &["maturin[zig]>=1.9.4,<2"])?;
    let arguments = [
        "build",
        "--quiet",
        "--release",
        "--locked",
        "--zig",
        "--compatibility",
        "manylinux2014",
        "--out",
    ];
    output(
        command(python.with_file_name("maturin"), &arguments)
            .arg(&dist)
            .current_dir(checkout)
            .env("CARGO_ZIGBUILD_PYTHON_PATH", &python)
            .env("CARGO_TARGET_DIR", &tools),
    )?;
    let built = std::fs::read_dir(&dist)?
        .flatten()
        .max_by_key(|own| own.metadata().and_then(|m| m.modified()).ok());
    let wheel = built.context("no wheel was built")?.path();
    ensure!(
        wheel.to_string_lossy().contains("manylinux"),
        "{} has no manylinux tag",
        wheel.display()
    );
    Ok(wheel)
}
