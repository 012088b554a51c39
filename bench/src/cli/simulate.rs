//! `txsched simulate`.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::time::Duration;

use super::compare::{self, Defaults};
use super::experiment::Experiment;
use super::{Outcome, output};
use crate::harness::Rounds;
use crate::simulator::{Costs, MAX_CORES, Simulator};
use crate::terminal::tell;
use crate::{BadInput, cache, flags};

/// Long enough for each of several threads on a core to get a few time slices.
const DURATION: Duration = Duration::from_millis(100);

/// Run a workload on a simulated machine with any number of cores
#[derive(clap::Args)]
#[group(id = "simulate")]
#[command(
    disable_help_subcommand = true,
    mut_arg("policy", |flag| flag.help("The policies, or `all` [default: auto]")),
    mut_arg("threads", |flag| flag.help("Numbers of threads [default: one a core]")),
    mut_arg("repeats", |flag| flag.default_value("1").help("Runs of each configuration, each with the next seed")),
    mut_arg("duration", |flag| flag.help("How much virtual time each run lasts [default: 100ms]")),
    mut_args(|flag| {
        let for_real_runs = ["budget", "submit", "timeout", "sample_on", "estimate_cache_misses"].contains(&flag.get_id().as_str());
        flag.hide(for_real_runs)
    })
)]
pub struct Args {
    /// Number of simulated cores [default: as many as this machine has]
    #[arg(long, global = true, value_name = "C", value_parser = flags::count(1..=MAX_CORES))]
    cores: Option<usize>,
    /// The cost file [default: one in the user's cache folder, measured on first use]
    #[arg(long, global = true, value_name = "FILE")]
    costs: Option<PathBuf>,
    /// Measure this machine's costs again, and store them in the cache folder
    #[arg(long, global = true, conflicts_with = "costs")]
    measure_costs: bool,
    #[command(flatten)]
    grid: compare::Args,
}

pub fn execute(args: Args) -> Outcome {
    let Args { cores, costs, measure_costs, grid } = args;
    if let Some(flag) = grid.flags.for_real_runs().or(grid.budget.map(|_| "--budget")) {
        return Err(BadInput::new(format!("{flag} is for real runs, and cannot be simulated")).into());
    }
    let cores = cores.unwrap_or_else(|| crate::harness::cores().min(MAX_CORES));
    let configurations = grid.configurations(&Defaults { policies: &["auto"], threads: cores, duration: DURATION })?;
    configurations.iter().try_for_each(|configuration| Simulator::check(cores, configuration))?;
    let are_of_this_machine = costs.is_none();
    let mut costs = costs.map_or_else(|| stored_costs(measure_costs), |path| Costs::load(&path))?;
    configurations.iter().try_for_each(|configuration| costs.engine(&configuration.engine).map(drop))?;
    if are_of_this_machine {
        let mut has_grown = false;
        for configuration in &configurations {
            has_grown |= costs.rehearse(configuration)?;
        }
        if has_grown {
            keep(&stored_path()?, &costs);
        }
    }
    let rounds = grid.repeats.filter(|&repeats| repeats > 1 || configurations.len() > 1).map(Rounds::exactly);
    let simulator = Some(Simulator::new(costs, cores));
    Experiment { configurations, rounds, duration_given: false, flags: grid.flags, simulator }.execute()
}

/// This machine's costs, which are measured if none are stored or if `afresh`.
pub(super) fn stored_costs(afresh: bool) -> Result<Costs, BadInput> {
    let path = stored_path()?;
    if path.exists() && !afresh {
        return Costs::load(&path).map_err(|error| BadInput::new(format!("{error}; remake it with --measure-costs")));
    }
    tell(format_args!("measuring this machine's costs for {}", path.display()));
    let costs = measure_costs()?;
    keep(&path, &costs);
    Ok(costs)
}

fn stored_path() -> Result<PathBuf, BadInput> {
    cache::path("costs").ok_or_else(|| BadInput::new("there is no home folder; give --costs FILE"))
}

fn keep(path: &Path, costs: &Costs) {
    if let Err(error) = store(path, costs) {
        tell(format_args!("warning: {}: {error}; the next simulation will measure other costs", path.display()));
    }
}

/// The stored costs or else typical ones, for when there is no time or no way to measure.
pub(super) fn costs_at_hand() -> Costs {
    cache::path("costs").and_then(|path| Costs::load(&path).ok()).unwrap_or_else(Costs::typical)
}

pub(super) fn measure_costs() -> Result<Costs, BadInput> {
    if cfg!(debug_assertions) {
        tell("warning: this is a debug build, whose costs mean little; build with --release");
    }
    Costs::measure(format!("{}{}", output::machine(), if cfg!(debug_assertions) { ", debug build" } else { "" }))
}

/// Replaces the file in one step.
fn store(path: &Path, costs: &Costs) -> std::io::Result<()> {
    let folder = path.parent().expect("the file is in the cache folder");
    std::fs::create_dir_all(folder)?;
    let mut draft = tempfile::NamedTempFile::new_in(folder)?;
    draft.write_all(costs.to_json().as_bytes())?;
    Ok(draft.persist(path).map(drop)?)
}
