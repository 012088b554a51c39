//! `txsched run`.

use std::time::Duration;

use txsched::{DefaultEngine, Engine};

use super::Outcome;
use super::experiment::{Experiment, Flags};
use crate::flags;
use crate::harness::{self, MAX_THREADS};
use crate::workloads::Choice;

/// Run a workload once, on one engine under one policy
#[derive(clap::Args)]
#[command(disable_help_subcommand = true)]
pub struct Args {
    /// The engine, with any parameters after a colon
    #[arg(long, global = true, default_value = DefaultEngine::INFO.name)]
    engine: String,
    /// The policy, with any parameters after colons, as in als:low=0.2:high=0.6
    #[arg(long, global = true, default_value = "auto")]
    policy: String,
    /// Number of threads [default: one a core]
    #[arg(long, global = true, value_name = "N", value_parser = flags::count(1..=MAX_THREADS))]
    threads: Option<usize>,
    /// How long it runs, unless it runs to completion [default: 2s]
    #[arg(long, global = true, value_name = "TIME", value_parser = flags::duration)]
    duration: Option<Duration>,
    #[command(flatten)]
    flags: Flags,
    #[command(subcommand)]
    workload: Choice,
}

pub fn execute(args: Args) -> Outcome {
    let threads = args.threads.unwrap_or_else(harness::cores);
    let mut configuration = args.flags.configure(args.workload, &args.engine, &args.policy, threads)?;
    configuration.settings.duration = args.duration.unwrap_or(configuration.settings.duration);
    configuration.workload.workload().check(std::slice::from_ref(&configuration.settings))?;
    let duration_given = args.duration.is_some();
    Experiment { configurations: vec![configuration], rounds: None, duration_given, flags: args.flags, simulator: None }
        .execute()
}
