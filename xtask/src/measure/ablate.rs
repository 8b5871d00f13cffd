//! `bilbo-plus` against itself with parts switched off, on every set of problems.

use std::time::Instant;

use anyhow::Result;
use bilbo_core::{Part, Settings};
use bilbo_field::Set;
use bilbo_problems::{Benchmark, Outputs, Resolution};
use clap::ValueEnum;
use rayon::prelude::*;

use super::{field, smd};
use crate::judged::{ByLevel, Judged, Real, Tally, part_named};
use crate::tables::{print_heading, print_row};

#[derive(clap::Args)]
pub struct Options {
    /// Switch these parts off together, and not each part in turn
    #[arg(long, value_delimiter = ',', value_parser = part_named, num_args = 0..)]
    without: Option<Vec<Part>>,
    /// Only these sets of problems
    #[arg(long, value_delimiter = ',')]
    only: Vec<Suite>,
    /// A decision about the method is tuning, so it rests on seeds from 100
    #[arg(long, default_value_t = 100)]
    first_seed: u64,
    /// Seeds for each problem. The field problems get three times as many
    #[arg(long, default_value_t = 1)]
    seeds: u64,
}

#[derive(Debug, Clone, Copy, PartialEq, ValueEnum)]
enum Suite {
    FieldExact,
    FieldNoisy,
    LibraryExact,
    LibraryNoisy,
    /// Noisy problems on grids, with an evaluator for each function
    Grids,
    /// 2 + 3 variables without noise, with 500 evaluations. Solved is an error within 0.001
    Smd,
}

/// Each problem of [`Suite::Grids`], and its queries. Forty drawn problems follow them.
const GRIDS: [(&str, usize); 7] = [
    ("branin-goldstein", 84),
    ("chemical", 120),
    ("energy", 150),
    ("jump", 60),
    ("linear", 90),
    ("multimodal", 100),
    ("penalty", 60),
];

fn each<T: Sync>(
    problems: &[T],
    settings: &[Settings],
    judge: impl Fn(&T, Settings) -> Result<Option<Judged>> + Sync,
) -> Result<Vec<Judged>> {
    let runs = Vec::from_iter(problems.iter().flat_map(|p| settings.iter().map(move |s| (p, s))));
    let runs = runs.into_par_iter().with_max_len(1).map(|(p, settings)| judge(p, settings.clone()));
    runs.filter_map(Result::transpose).collect()
}

fn library(settings: &[Settings], noise: f64, per_variable: usize) -> Result<Vec<Judged>> {
    each(bilbo_problems::library(), settings, |problem, settings| {
        let truth = Benchmark::named(&problem.name, Resolution::Default)?.truth();
        let budget = per_variable * (problem.x.len() + problem.z.len());
        let mut noisy = ByLevel::new(&truth, noise, settings.seed)?;
        Judged::run(&problem.name, &mut noisy, (settings, budget), |x| Real::of(&truth, x))
            .map(Some)
    })
}

fn grids(settings: &[Settings]) -> Result<Vec<Judged>> {
    let drawn = (100..120).flat_map(|seed| [format!("gp-1-1-{seed}"), format!("gp-0-2-{seed}")]);
    let fixed = GRIDS.map(|(name, budget)| (name.to_owned(), budget));
    let problems = Vec::from_iter(fixed.into_iter().chain(drawn.map(|name| (name, 180))));
    each(&problems, settings, |(name, budget), settings| {
        let truth = Benchmark::named(name, Resolution::Default)?.truth();
        let mut noisy = truth.noisy(settings.seed, Outputs::Standardised)?;
        // The strategy sees standardised values, so only the loss can be judged.
        let run = || Judged::run(name, &mut noisy, (settings, *budget), |x| Real::of(&truth, x));
        let loss_alone = |run| Judged { covered: true, gap_holds: true, ..run };
        truth.best_upper().is_some().then(run).map(|run| run.map(loss_alone)).transpose()
    })
}

fn smd(settings: &[Settings]) -> Result<Vec<Judged>> {
    each(&Vec::from_iter(1..=12), settings, |&number, settings| {
        let seed = settings.seed;
        let (loss, _, converged) = smd::solve(number, [2, 3], 500, settings)?;
        let run = Judged::unanswered(&format!("SMD{number}"), seed, converged);
        Ok(Some(Judged { loss, covered: true, gap_holds: true, ..run }))
    })
}

impl Suite {
    fn tally(self, without: &[Part], options: &Options) -> Result<Tally> {
        let seeded = |count: u64| {
            let seeds = options.first_seed..options.first_seed + count * options.seeds;
            Vec::from_iter(seeds.map(|seed| Settings::plus().without(without).with_seed(seed)))
        };
        let tuning = Vec::from_iter(Set::Tuning.problems());
        Ok(match self {
            Self::FieldExact => field::tally(&tuning, field::Mode::Exact, &seeded(3))?,
            Self::FieldNoisy => field::tally(&tuning, field::Mode::Noisy, &seeded(3))?,
            Self::LibraryExact => Tally::new(library(&seeded(1), 0.0, 30)?, 0.01),
            Self::LibraryNoisy => Tally::new(library(&seeded(1), 0.01, 40)?, 0.03),
            Self::Grids => Tally::new(grids(&seeded(1))?, 0.05),
            Self::Smd => Tally::new(smd(&seeded(1))?, 1e-3),
        })
    }
}

pub fn ablate(options: &Options) -> Result<()> {
    let suites = if options.only.is_empty() { Suite::value_variants() } else { &options.only };
    let in_turn = [Vec::new()].into_iter().chain(Part::ALL.iter().map(|part| vec![*part]));
    let trials = options.without.clone().map_or_else(|| in_turn.collect(), |parts| vec![parts]);
    print_heading(&[&["without", "problems"], Tally::COLUMNS, &["seconds"]].concat());
    for (without, suite) in trials.iter().flat_map(|parts| suites.iter().map(move |s| (parts, s))) {
        let started = Instant::now();
        let tally = suite.tally(without, options)?;
        tally.print_misses();
        let names = vec![format!("{without:?}"), format!("{suite:?}")];
        print_row(&[names, tally.cells(), vec![started.elapsed().as_secs().to_string()]].concat());
    }
    Ok(())
}
