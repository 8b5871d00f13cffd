//! Shows that the theorems' tests can fail: each must, when the rule that it guards is broken.

use std::path::Path;

use anyhow::{Result, ensure};

use crate::shell::{command, root, source_files, write};

const BETA: &str = "bilbo-sets/src/beta.rs";
const BOUNDS: &str = "bilbo-sets/src/bounds.rs";
const SETS: &str = "bilbo-sets/src/lower_level.rs";
const RULE: &str = "bilbo-core/src/rule/published.rs";
const STEP: &str = "bilbo-core/src/bilbo/global.rs";

/// A test, a file, a text in it, and what to put in its place.
const MUTANTS: [[&str; 4]; 11] = [
    ["bounds_fail_no_more_often", BETA, ".ln()).sqrt()", ".ln()).sqrt() / 3.0"],
    ["violations_are_bounded", BOUNDS, ".1 >= 0.0", ".1 >= -0.5"],
    ["the_followers_regret_is_bounded", SETS, "epsilon >= threshold", "epsilon >= threshold - 0.5"],
    [
        "the_sets_are_nested",
        SETS,
        "self.s_lo.iter().copied().filter(reaches)",
        "(0..self.objective.len()).filter(reaches)",
    ],
    ["the_published_sets_keep", SETS, "|z| self.objective.at(z).0", "|z| self.objective.at(z).1"],
    ["the_certified_sets_always_keep", SETS, "c.at(**z).0 >= -eta", "c.at(**z).1 >= -eta"],
    [
        "a_query_points_regret",
        RULE,
        "self.best_trusted(search, sqrt_beta, sqrt_beta)",
        "self.best_trusted(search, sqrt_beta, -sqrt_beta)",
    ],
    [
        "a_query_points_regret",
        STEP,
        "b.acquisition.total_cmp(&a.acquisition)",
        "a.acquisition.total_cmp(&b.acquisition)",
    ],
    [
        "the_estimate_is_within_four",
        RULE,
        "at_z_bar.sd >= at_query_point.sd",
        "at_z_bar.sd < at_query_point.sd",
    ],
    [
        "cumulative_regret",
        RULE,
        "self.best_trusted(search, sqrt_beta, sqrt_beta)",
        "self.best_trusted(search, sqrt_beta, -sqrt_beta)",
    ],
    [
        "the_theorems_estimator",
        RULE,
        "candidate.acquisition < *least",
        "candidate.acquisition > *least",
    ],
];

pub fn mutants() -> Result<()> {
    let copy = tempfile::tempdir()?;
    for file in source_files(".")? {
        std::fs::create_dir_all(copy.path().join(&file).with_file_name(""))?;
        std::fs::copy(&file, copy.path().join(&file))?;
    }
    // The verdict comes from the test's own line, since a build that fails would exit with an error too.
    let verdicts = |filter: &str| {
        let mut cargo =
            command("cargo", &["test", "--package", "bilbo-bench", "--test", "theorems", filter]);
        let output = cargo
            .current_dir(copy.path())
            .env("CARGO_TARGET_DIR", root().join("target/mutants"))
            .output()?;
        let text = String::from_utf8(output.stdout)?;
        ensure!(text.contains("test result"), "{}", String::from_utf8_lossy(&output.stderr));
        Ok(text.matches("... FAILED").count())
    };
    ensure!(verdicts("")? == 0, "the tests fail before anything is broken");
    let mut survivors = 0;
    for [test, file, from, to] in MUTANTS {
        let path = copy.path().join("crates").join(file);
        let original = std::fs::read_to_string(Path::new("crates").join(file))?;
        ensure!(original.matches(from).count() == 1, "`{from}` must occur once in {file}");
        write(&path, &original.replace(from, to))?;
        let caught = verdicts(test)? > 0;
        println!("{} {test}: `{to}`", if caught { "caught by" } else { "SURVIVED " });
        survivors += usize::from(!caught);
        write(&path, &original)?;
    }
    ensure!(survivors == 0, "{survivors} broken rules went unnoticed");
    Ok(())
}

#[test]
fn every_mutant_still_applies() {
    for [_, file, from, _] in MUTANTS {
        assert_eq!(
            std::fs::read_to_string(root().join("crates").join(file))
                .unwrap()
                .matches(from)
                .count(),
            1,
            "{from}"
        );
    }
}
