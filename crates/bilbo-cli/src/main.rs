//! The `bilbo` command: arguments in, text out.

mod arguments;
mod bench;
mod check;
mod failure;
mod given;
mod questions;
mod report;
mod starter;
mod study;
mod summary;
mod terminal;

use std::process::ExitCode;

use bilbo_study::RunOptions;
use clap::{CommandFactory, Parser};

use arguments::Command;
use failure::Failure;

fn main() -> ExitCode {
    match dispatch(Command::parse()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(failure) => failure.report(terminal::notice),
    }
}

fn dispatch(command: Command) -> Result<(), Failure> {
    match command {
        Command::Demo { output } => starter::demo(&output),
        Command::Init { dir } => starter::init(&dir),
        Command::Check { study, json } => check::check(&study, json),
        Command::Run {
            study,
            overrides,
            workers,
            time_limit,
            report,
            keep_stale,
            detach,
            json,
        } => {
            let options =
                time_limit.into_iter().fold(RunOptions::new(workers), RunOptions::with_time_limit);
            let options = if keep_stale { options.keeping_stale() } else { options };
            let options = if detach { options.detaching() } else { options };
            study::run(&study, &overrides, options, report, json)
        }
        Command::Stop { study, now } => study::stop(&study, now),
        Command::Confirm { study, runs, member, fix, workers, json } => {
            study::confirm(&study, runs, member, &given::point(&fix)?, workers, json)
        }
        Command::Ask { study, count, fix, pending, json: _ } => {
            study::ask(&study, count, &given::point(&fix)?, pending)
        }
        Command::Tell { study, id, values, failed } => study::tell(&study, id, &values, failed),
        Command::Enqueue { study, point } => study::enqueue(&study, &point),
        Command::Cancel { study, id } => study::cancel(&study, id),
        Command::Retract { study, id: Some(id), .. } => study::retract(&study, id),
        Command::Retract { study, id: None, .. } => study::retract_stale(&study),
        Command::Results { study, json } => questions::results(&study, json),
        Command::Predict { study, point, json } => questions::predict(&study, &point, json),
        Command::Explain { study, fix, json } => {
            questions::explain(&study, &given::point(&fix)?, json)
        }
        Command::Choices { study, count, json } => questions::choices(&study, count, json),
        Command::History { study, count, json } => questions::history(&study, count, json),
        Command::Import { study, file } => study::import(&study, &file),
        Command::Export { study, output } => study::export(&study, output.as_deref()),
        Command::Status { study, json, fix, times } => {
            study::status(&study, &given::point(&fix)?, json, times)
        }
        Command::Report { study, output } => study::report(&study, output),
        Command::Problems => bench::problems(),
        Command::Bench(options) => bench::bench(&options),
        Command::Completions { shell } => {
            // The generator panics if it cannot write, so it is given memory to write to.
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Command::command(), "bilbo", &mut script);
            terminal::print(&String::from_utf8_lossy(&script))
        }
    }
}
