//! The circuit recipe, with the real ngspice.
#![cfg(unix)]

mod support;

use std::collections::HashMap;
use std::io::Write;
use std::process::Command;

use serde_json::Value;
use support::*;

fn recipe() -> Folder {
    let page = concat!(env!("CARGO_MANIFEST_DIR"), "/../../docs/recipes/circuit.md");
    let folder = Folder::empty();
    for block in std::fs::read_to_string(page).unwrap().split("<!-- file: ").skip(1) {
        let (name, rest) = block.split_once(" -->\n```").unwrap();
        folder.write(name, rest.split_once('\n').unwrap().1.split_once("```").unwrap().0);
    }
    folder
}

/// The least swing and gain of each design over the corners, with all designs in one netlist.
fn worst_cases(designs: &[[f64; 2]]) -> Vec<[f64; 2]> {
    let (folder, mut worst) = (Folder::empty(), vec![[f64::INFINITY; 2]; designs.len()]);
    for corner in 0..12 {
        let (celsius, beta) = ([-40, 40, 125][corner / 4], [100, 400][corner / 2 % 2]);
        let r1 = 47_000.0 * [0.95, 1.05][corner % 2];
        let mut netlist = format!(
            "Sweep\n.temp {celsius}\n.model small npn(is=6.7f bf={beta} vaf=74 xtb=1.5)\nvcc vcc 0 9\nvin in 0 dc 0 ac 1\n"
        );
        for (i, [r2, re]) in designs.iter().enumerate() {
            netlist += &format!(
                "cin{i} in b{i} 100u\nra{i} vcc b{i} {r1}\nrb{i} b{i} 0 {r2}\nrc{i} vcc c{i} 4700\nre{i} e{i} 0 {re}\nq{i} c{i} b{i} e{i} small\n"
            );
        }
        folder.write(
            "sweep.cir",
            &(netlist + ".control\nop\nprint all\nac lin 1 1k 1k\nprint all\nquit\n.endc\n.end\n"),
        );
        let output =
            Command::new("ngspice").args(["-b", "sweep.cir"]).current_dir(folder.0.path()).output();
        let text = String::from_utf8(output.unwrap().stdout).unwrap();
        // A node has its voltage, and then the two parts of its signal.
        let mut nodes = HashMap::<&str, Vec<f64>>::new();
        for (name, values) in text.lines().filter_map(|line| line.split_once(" = ")) {
            nodes
                .entry(name)
                .or_default()
                .extend(values.split(',').flat_map(|own| own.trim().parse::<f64>()));
        }
        for (i, [swing, gain]) in worst.iter_mut().enumerate() {
            let [c, e] = ["c", "e"].map(|node| &nodes[&*format!("{node}{i}")]);
            *swing = swing.min(9.0 - c[0]).min(c[0] - e[0] - 0.2);
            *gain = gain.min(c[1].hypot(c[2]));
        }
    }
    worst
}

fn has_ngspice() -> bool {
    let is_there = Command::new("ngspice").arg("--version").output().is_ok();
    if !is_there {
        // `eprintln!` would be captured.
        std::io::stderr()
            .write_all(b"skipped the circuit recipe: ngspice is not installed\n")
            .unwrap();
    }
    is_there
}

#[test]
fn the_recipe_runs_as_batch_jobs() {
    if has_ngspice() && has_slurm() {
        let folder = recipe();
        folder.edit("[[evaluators]]", "[[evaluators]]\nslurm = ['--time=5']");
        assert_best([folder.json("run study.toml --workers 12")]);
    }
}

#[test]
fn srun_runs_each_query_once_and_side_by_side_inside_an_allocation() {
    if !has_slurm() {
        return;
    }
    let page = include_str!("../../../docs/reference/clusters.md");
    let launcher = page.lines().find_map(|own| own.split_once(r#""ngspice""#)).unwrap().0;
    let script =
        "echo {id} >> log; until [ $(wc -l < log) -ge 2 ]; do sleep 0.05; done; echo y = 1";
    let folder =
        study(&format!("{launcher} 'sh', '-c', '{script}']\nin_place = true\ntimeout = 50"));
    let run = format!(
        "'{}' run study.toml --workers 2 --budget 2 --json > status",
        env!("CARGO_BIN_EXE_bilbo")
    );
    let mut sbatch = Command::new("sbatch");
    sbatch
        .args(["-n", "2", "--mem-per-cpu=100", "--wrap", &run])
        .current_dir(folder.0.path())
        .output()
        .unwrap();
    let status: Value = serde_json::from_str(&folder.await_line("status")).unwrap();
    assert!(status["failed"] == 0 && folder.read("log").lines().count() == 2, "{status}");
}

#[test]
fn one_worker_and_four_that_are_killed_both_find_what_a_sweep_does() {
    if !has_ngspice() {
        return;
    }
    let (alone, together) = (recipe(), recipe());
    let mut first = alone.command("run study.toml --json").spawn().unwrap();
    for results in [20, 60] {
        let mut run = together.command("run study.toml --workers 4").spawn().unwrap();
        eventually(|| together.read("study.journal.jsonl").matches("\"tell\"").count() >= results);
        run.kill().and_then(|()| run.wait()).unwrap();
    }
    let second = together.json("run study.toml --workers 4");
    assert!(first.wait().unwrap().success());
    assert_best([alone.json("status study.toml"), second]);
}

fn assert_best(statuses: impl IntoIterator<Item = Value>) {
    let steps = |from: f64, by: f64| (0..41).map(move |step| from + by * f64::from(step));
    let grid = steps(5000.0, 75.0).flat_map(|r2| steps(300.0, 10.0).map(move |re| [r2, re]));
    let sweep = worst_cases(&Vec::from_iter(grid)).into_iter().filter(|[_, gain]| *gain >= 8.0);
    let best = sweep.map(|[swing, _]| swing).fold(0.0, f64::max);
    for status in statuses {
        let (point, outcome) =
            (&status["recommendation"]["point"], &status["recommendation"]["outcome"]);
        let number = |value: &Value| value.as_f64().unwrap();
        let [swing, gain] = worst_cases(&[[number(&point["r2"]), number(&point["re"])]])[0];
        let is_covered =
            (number(&outcome["low"]) - 2e-3..=number(&outcome["high"]) + 2e-3).contains(&swing);
        assert!(
            status["failed"] == 0 && gain > 7.999 && swing > 0.995 * best && is_covered,
            "{swing} of {best}, {gain}: {status}"
        );
    }
}
