//! The `bilbo` command: arguments in, text out.

mod arguments;
mod bench;
mod failure;
mod starter;
mod study;
mod summary;
mod terminal;

use std::process::ExitCode;

use clap::Parser;

use arguments::Command;
use failure::Failure;

fn main() -> ExitCode {
    match dispatch(Command::parse()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(failure) => failure.report(),
    }
}

fn dispatch(command: Command) -> Result<(), Failure> {
    match command {
        Command::Demo { output } => starter::demo(&output),
        Command::Init { dir } => starter::init(&dir),
        Command::Run { study, budget, seed, workers, json } => {
            study::run(&study, budget, seed, workers, json)
        }
        Command::Ask { study, count, pending, json: _ } => study::ask(&study, count, pending),
        Command::Tell { study, id, values, failed } => study::tell(&study, id, &values, failed),
        Command::Import { study, file } => study::import(&study, &file),
        Command::Export { study, output } => study::export(&study, output.as_deref()),
        Command::Status { study, json } => study::status(&study, json),
        Command::Report { study, output } => study::report(&study, output),
        Command::Problems => bench::problems(),
        Command::Bench(options) => bench::bench(&options),
    }
}
