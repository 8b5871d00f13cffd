use std::path::PathBuf;
use std::time::Duration;

use bilbo_bench::Method;
use bilbo_core::Search;
use clap::builder::{
    PathBufValueParser, PossibleValuesParser, RangedU64ValueParser, TypedValueParser,
};
use clap::{Args, Parser};

/// What a run may set in place of the study file's own.
#[derive(Args)]
pub struct Overrides {
    /// Go on until the study holds this many evaluations [default: the study file's]
    #[arg(long, value_name = "N")]
    pub budget: Option<usize>,
    /// Go on until the evaluations have cost this much in all [default: the study file's]
    #[arg(long, value_name = "COST")]
    pub cost_limit: Option<f64>,
    /// Stop once the outcome surely meets this value [default: the study file's]
    #[arg(long, value_name = "VALUE", allow_negative_numbers = true)]
    pub target: Option<f64>,
    /// Stop once no choice is likely to be better by more than this [default: the study file's]
    #[arg(long, value_name = "VALUE")]
    pub gap: Option<f64>,
    /// Use this seed from now on [default: the study file's]
    #[arg(long, value_name = "S")]
    pub seed: Option<u64>,
}

/// Bilevel Bayesian optimisation: find the leader's best choice, given that a follower will answer
/// with its own, when every evaluation is expensive.
#[derive(Parser)]
#[command(
    name = "bilbo",
    version,
    after_help = "Exit status: 0 done, 1 could not finish, 2 bad input, 130 interrupted."
)]
pub enum Command {
    /// Solve a built-in problem, show the answer and write a report
    Demo {
        /// Where the report goes
        #[arg(long, value_name = "FILE", default_value = "bilbo-demo.html")]
        output: PathBuf,
    },
    /// Write a commented study file and a small evaluator, ready to run
    Init {
        /// The folder for them, made if need be
        dir: PathBuf,
    },
    /// Run each evaluator once, and show where each output was found
    Check {
        /// The study file, or the folder of a study.toml
        #[arg(value_parser = study_file())]
        study: PathBuf,
        /// Print JSON alone, one line for each evaluator
        #[arg(long)]
        json: bool,
    },
    /// Run or resume a study, then print its status
    Run {
        /// The study file, or the folder of a study.toml
        #[arg(value_parser = study_file())]
        study: PathBuf,
        #[command(flatten)]
        overrides: Overrides,
        /// Evaluations to run at once
        #[arg(long, value_name = "K", default_value_t = 1, value_parser = up_to(1024))]
        workers: usize,
        /// Start nothing after this long, such as 45s, 90m, 1h30m or 2d, and wait for what is running
        #[arg(long, value_name = "TIME", value_parser = crate::given::duration)]
        time_limit: Option<Duration>,
        /// Rewrite the report as results come in. A page that is open follows it
        #[arg(long)]
        report: bool,
        /// Go on with the earlier results of a simulator that has changed
        #[arg(long)]
        keep_stale: bool,
        /// Collect the batch jobs that have finished, submit what is due, and exit
        #[arg(long, conflicts_with = "time_limit")]
        detach: bool,
        /// Print JSON alone
        #[arg(long)]
        json: bool,
    },
    /// Tell a run to start nothing more, and to end when its evaluations do
    Stop {
        /// The study file, or the folder of a study.toml
        #[arg(value_parser = study_file())]
        study: PathBuf,
        /// Cancel the evaluations and batch jobs too. Their queries stay pending
        #[arg(long)]
        now: bool,
    },
    /// Check the answer by measuring what the follower really does there, then print the status
    Confirm {
        /// The study file, or the folder of a study.toml
        #[arg(value_parser = study_file())]
        study: PathBuf,
        /// The most evaluations to spend, past the budget if need be
        #[arg(long, value_name = "N", default_value_t = 20, value_parser = up_to(10_000))]
        runs: usize,
        /// With several objectives, check this member of the front, numbered from 1 as in the status
        #[arg(long, value_name = "M", value_parser = up_to(1000))]
        member: Option<usize>,
        /// A leader's variable that you cannot choose, such as humidity=61
        #[arg(long, value_name = "NAME=VALUE")]
        fix: Vec<String>,

        /// Evaluations to run at once
        #[arg(long, value_name = "K", default_value_t = 1, value_parser = up_to(1024))]
        workers: usize,
        /// Print JSON alone
        #[arg(long)]
        json: bool,
    },
    /// Record and print the next queries, one JSON line each
    Ask {
        /// The study file, or the folder of a study.toml
        #[arg(value_parser = study_file())]
        study: PathBuf,
        /// How many
        #[arg(long, value_name = "K", default_value_t = 1, value_parser = up_to(1024))]
        count: usize,
        /// A leader's variable that you cannot choose today, such as humidity=61
        #[arg(long, value_name = "NAME=VALUE", conflicts_with = "pending")]
        fix: Vec<String>,
        /// Print the queries that still await an answer, and ask nothing new
        #[arg(long, conflicts_with = "count")]
        pending: bool,
        /// Print JSON alone, as this command always does
        #[arg(long)]
        json: bool,
    },
    /// Record the answer to a query
    Tell {
        /// The study file, or the folder of a study.toml
        #[arg(value_parser = study_file())]
        study: PathBuf,
        /// The query's id
        id: u64,
        /// Each output that the query asked for, as revenue=61.2 or with a standard error as
        /// revenue=61.2+-0.4; and any variable whose value was not the one asked for
        #[arg(value_name = "NAME=VALUE", required_unless_present = "failed")]
        values: Vec<String>,
        /// The evaluation gave no values
        #[arg(long, value_name = "REASON", conflicts_with = "values", num_args = 0..=1, require_equals = true, default_missing_value = "told as failed")]
        failed: Option<String>,
    },
    /// Have every evaluator run at a point next
    Enqueue {
        /// The study file, or the folder of a study.toml
        #[arg(value_parser = study_file())]
        study: PathBuf,
        /// Every variable
        #[arg(value_name = "NAME=VALUE", required = true)]
        point: Vec<String>,
    },
    /// Withdraw a pending query and cancel its job, at no cost to the budget
    Cancel {
        /// The study file, or the folder of a study.toml
        #[arg(value_parser = study_file())]
        study: PathBuf,
        /// The query's id
        id: u64,
    },
    /// Withdraw a wrong result. Its query is pending again
    Retract {
        /// The study file, or the folder of a study.toml
        #[arg(value_parser = study_file())]
        study: PathBuf,
        /// An id from `bilbo results`
        #[arg(required_unless_present = "stale")]
        id: Option<u64>,
        /// Withdraw all the results from before a simulator changed, and refund them
        #[arg(long, conflicts_with = "id")]
        stale: bool,
    },
    /// List every result with its id
    Results {
        /// The study file, or the folder of a study.toml
        #[arg(value_parser = study_file())]
        study: PathBuf,
        /// Print JSON alone, one line for each
        #[arg(long)]
        json: bool,
    },
    /// Predict the outputs at a point, or what would come of a choice of the leader's
    #[command(alias = "response")]
    Predict {
        /// The study file, or the folder of a study.toml
        #[arg(value_parser = study_file())]
        study: PathBuf,
        /// Every variable, or the leader's alone
        #[arg(value_name = "NAME=VALUE", required = true)]
        point: Vec<String>,
        /// Print JSON alone
        #[arg(long)]
        json: bool,
    },
    /// Say which variables matter, how exactly each must be set, and what each constraint costs
    Explain {
        /// The study file, or the folder of a study.toml
        #[arg(value_parser = study_file())]
        study: PathBuf,
        /// A leader's variable that you cannot choose, such as humidity=61
        #[arg(long, value_name = "NAME=VALUE")]
        fix: Vec<String>,

        /// Print JSON alone
        #[arg(long)]
        json: bool,
    },
    /// List the best few distinct choices of the leader's
    Choices {
        /// The study file, or the folder of a study.toml
        #[arg(value_parser = study_file())]
        study: PathBuf,
        /// How many, at most
        #[arg(long, value_name = "K", default_value_t = 5)]
        count: usize,
        /// Print JSON alone, one line for each
        #[arg(long)]
        json: bool,
    },
    /// List the recommendation at evenly spaced moments of a study
    History {
        /// The study file, or the folder of a study.toml
        #[arg(value_parser = study_file())]
        study: PathBuf,
        /// How many, at most
        #[arg(long, value_name = "K", default_value_t = 10)]
        count: usize,
        /// Print JSON alone, one line for each
        #[arg(long)]
        json: bool,
    },
    /// Add observations from a CSV or .xlsx file with a column for each variable and output
    Import {
        /// The study file, or the folder of a study.toml
        #[arg(value_parser = study_file())]
        study: PathBuf,
        /// The sheet or workbook
        file: PathBuf,
    },
    /// Print the observations as CSV
    Export {
        /// The study file, or the folder of a study.toml
        #[arg(value_parser = study_file())]
        study: PathBuf,
        /// Write them to this file, marked so that Excel reads accents correctly
        #[arg(long, value_name = "FILE")]
        output: Option<PathBuf>,
    },
    /// Show where a study stands
    Status {
        /// The study file, or the folder of a study.toml
        #[arg(value_parser = study_file())]
        study: PathBuf,
        /// Print JSON alone
        #[arg(long)]
        json: bool,
        /// Give the best answer that has this value of a leader's variable, such as humidity=61
        #[arg(long, value_name = "NAME=VALUE")]
        fix: Vec<String>,
        /// Put each evaluator's time in the JSON, which then differs from run to run
        #[arg(long, requires = "json")]
        times: bool,
    },
    /// Write one self-contained HTML page about a study
    Report {
        /// The study file, or the folder of a study.toml
        #[arg(value_parser = study_file())]
        study: PathBuf,
        /// Where it goes [default: beside the study file, ending in .report.html]
        #[arg(long, value_name = "FILE")]
        output: Option<PathBuf>,
    },
    /// List the built-in problems
    Problems,
    /// Run a method on a built-in problem against its ground truth
    Bench(Bench),
    /// Print a script that completes commands and flags in a shell
    Completions {
        /// Which shell
        shell: clap_complete::Shell,
    },
}

#[derive(Args)]
pub struct Bench {
    /// A name from `bilbo problems`
    pub problem: String,
    /// What to run
    #[arg(long, value_name = "M", default_value = "bilbo-plus", value_parser = method())]
    pub method: Method,
    /// How many runs
    #[arg(long, value_name = "K", default_value_t = 1, value_parser = up_to(100_000))]
    pub seeds: usize,
    /// The seed of the first run
    #[arg(long, value_name = "S", default_value_t = 0)]
    pub first_seed: u64,
    /// Queries in each run
    #[arg(long, value_name = "N", default_value_t = 150, value_parser = up_to(bilbo_core::MAX_OBSERVATIONS as u64))]
    pub budget: usize,
    /// Queries between entries of the trace
    #[arg(long, value_name = "N", default_value_t = 10, value_parser = up_to(u32::MAX.into()))]
    pub every: usize,
    /// Grid points on each axis [default: the problem's own]
    #[arg(long, value_name = "M", conflicts_with = "continuous")]
    pub points: Option<u64>,
    /// Use no grid
    #[arg(long)]
    pub continuous: bool,
    /// How the space is searched
    #[arg(long, default_value = "auto", value_parser = search())]
    pub search: Search,
    /// Give the method outputs in their own units, and no noise level
    #[arg(long)]
    pub raw: bool,
    /// Print JSON alone, one line for each seed
    #[arg(long)]
    pub json: bool,
}

fn study_file() -> impl TypedValueParser<Value = PathBuf> {
    PathBufValueParser::new().map(|path| if path.is_dir() { path.join("study.toml") } else { path })
}

fn up_to(most: u64) -> RangedU64ValueParser<usize> {
    RangedU64ValueParser::new().range(1..=most)
}

fn method() -> impl TypedValueParser<Value = Method> {
    PossibleValuesParser::new(Method::ALL.iter().map(|method| method.name())).try_map(|name| {
        Method::ALL.iter().copied().find(|method| method.name() == name).ok_or("no such method")
    })
}

fn search() -> impl TypedValueParser<Value = Search> {
    PossibleValuesParser::new(["auto", "exhaustive", "adaptive"]).map(|name| match name.as_str() {
        "exhaustive" => Search::Exhaustive,
        "adaptive" => Search::Adaptive,
        _ => Search::Auto,
    })
}
