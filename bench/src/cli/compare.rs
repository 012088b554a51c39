//! `txsched compare`.

use std::time::Duration;

use txsched::{DefaultEngine, Engine, policy};
use txsched_traces::results::Swept;

use super::Outcome;
use super::experiment::{Experiment, Flags};
use crate::harness::{self, Configuration, MAX_THREADS, Rounds};
use crate::workloads::Choice;
use crate::{BadInput, flags};

/// The baselines, the paper's serializing policies, and the default.
const POLICIES: [&str; 11] = ["suicide", "yield", "backoff", "pa1", "al", "als", "ag", "ags", "ats", "car", "auto"];
/// A machine's speed drifts within seconds, so many short rounds say more than a few long ones.
const DURATION: Duration = Duration::from_millis(100);
/// With a profile of each of the policies after it, the command takes under a minute.
const BUDGET: Duration = Duration::from_secs(30);
/// Scheduling matters most when threads outnumber cores.
const THREADS_A_CORE: usize = 4;
const MAX_CONFIGURATIONS: usize = 10_000;

/// Compare engines and policies on a workload, over thread counts and one parameter
#[derive(clap::Args)]
#[command(disable_help_subcommand = true)]
pub struct Args {
    /// The engines, or `all`
    #[arg(long, global = true, value_name = "ENGINE,…", value_delimiter = ',', default_value = DefaultEngine::INFO.name)]
    engine: Vec<String>,
    /// The policies, or `all` [default: a set of eleven; with several engines, auto]
    #[arg(long, global = true, value_name = "POLICY,…", value_delimiter = ',')]
    policy: Vec<String>,
    /// Numbers of threads [default: four a core]
    #[arg(long, global = true, value_name = "N,…", value_delimiter = ',', value_parser = flags::count(1..=MAX_THREADS))]
    threads: Vec<usize>,
    /// Values to try for one of the workload's parameters, or for `work`, as in accounts=8,1024
    #[arg(long, global = true, value_name = "NAME=VALUE,…", value_parser = sweep)]
    sweep: Option<Sweep>,
    /// Runs of each configuration; they take turns, and figures are their medians [default: until the ranking is settled]
    #[arg(long, global = true, value_name = "K", value_parser = flags::count(1..=1000))]
    pub(super) repeats: Option<usize>,
    /// Stop repeating after about this long, even if the ranking is not settled; five rounds always run [default: 30s]
    #[arg(long, global = true, value_name = "TIME", value_parser = flags::duration, conflicts_with = "repeats")]
    pub(super) budget: Option<Duration>,
    /// How long each run lasts, unless it runs to completion [default: 100ms]
    #[arg(long, global = true, value_name = "TIME", value_parser = flags::duration)]
    duration: Option<Duration>,
    #[command(flatten)]
    pub(super) flags: Flags,
    #[command(subcommand)]
    workload: Choice,
}

#[derive(Clone)]
struct Sweep(Vec<Swept>);

fn sweep(text: &str) -> Result<Sweep, String> {
    let (name, values) = text.split_once('=').ok_or("expected a name and its values, as in accounts=8,1024")?;
    let name = name.trim().trim_start_matches('-');
    if ["threads", "engine", "policy"].contains(&name) {
        return Err(format!("write --{name} {values} instead"));
    }
    let points = values.split(',').map(|value| Swept::new(name, value.trim()));
    Ok(Sweep(distinct(points)))
}

/// What stands in for a flag that was not given.
pub(super) struct Defaults {
    pub policies: &'static [&'static str],
    pub threads: usize,
    pub duration: Duration,
}

pub fn execute(args: Args) -> Outcome {
    let threads = (THREADS_A_CORE * harness::cores()).min(MAX_THREADS);
    let configurations = args.configurations(&Defaults { policies: &POLICIES, threads, duration: DURATION })?;
    for at_point in configurations.chunk_by(|a, b| a.swept == b.swept) {
        let settings: Vec<_> = at_point.iter().map(|configuration| configuration.settings.clone()).collect();
        at_point[0].workload.workload().check(&settings)?;
    }
    let duration_given = args.duration.is_some();
    let rounds = args.repeats.map_or(Rounds::until_settled(args.budget.unwrap_or(BUDGET)), Rounds::exactly);
    Experiment { configurations, rounds: Some(rounds), duration_given, flags: args.flags, simulator: None }.execute()
}

impl Args {
    pub(super) fn configurations(&self, defaults: &Defaults) -> Result<Vec<Configuration>, BadInput> {
        let engines = expand(&self.engine, &Vec::from_iter(harness::engines().iter().map(|engine| engine.name)));
        let policies = match &self.policy[..] {
            [] if engines.len() > 1 => vec!["auto"],
            [] => defaults.policies.to_vec(),
            given => expand(given, &Vec::from_iter(policy::catalog().iter().map(|policy| policy.name))),
        };
        let threads = match &self.threads[..] {
            [] => vec![defaults.threads],
            given => distinct(given.iter().copied()),
        };
        let points = self.sweep.as_ref().map_or(vec![None], |sweep| sweep.0.iter().map(Some).collect());
        let count =
            [points.len(), threads.len(), engines.len(), policies.len()].into_iter().fold(1, usize::saturating_mul);
        if count > MAX_CONFIGURATIONS {
            return Err(BadInput::new(format!("{count} configurations are more than the limit, {MAX_CONFIGURATIONS}")));
        }

        let mut configurations = Vec::new();
        for &point in &points {
            for &threads in &threads {
                for engine in &engines {
                    for policy in &policies {
                        configurations.push(self.configure(defaults, point, engine, policy, threads)?);
                    }
                }
            }
        }
        Ok(configurations)
    }

    fn configure(
        &self,
        defaults: &Defaults,
        point: Option<&Swept>,
        engine: &str,
        policy: &str,
        threads: usize,
    ) -> Result<Configuration, BadInput> {
        let mut configuration = self.flags.configure(self.workload.clone(), engine, policy, threads)?;
        configuration.settings.duration = self.duration.unwrap_or(defaults.duration);
        if let Some(Swept { name, value, .. }) = point {
            let refuse = |cause: &dyn std::fmt::Display| BadInput::new(format!("--sweep: {cause}"));
            if name == "work" {
                configuration.settings.work = flags::time(value).map_err(|cause| refuse(&cause))?;
            } else {
                configuration.workload = self.workload.with(name, value).map_err(|cause| refuse(&cause))?;
            }
        }
        configuration.swept = point.cloned();
        Ok(configuration)
    }
}

/// The names given, with `all` replaced by those.
pub(super) fn expand<'a>(given: &'a [String], all: &[&'a str]) -> Vec<&'a str> {
    distinct(given.iter().flat_map(|name| if name.trim() == "all" { all.to_vec() } else { vec![name.trim()] }))
}

pub(super) fn distinct<T: PartialEq>(items: impl Iterator<Item = T>) -> Vec<T> {
    let mut kept = Vec::new();
    for item in items {
        if !kept.contains(&item) {
            kept.push(item);
        }
    }
    kept
}
