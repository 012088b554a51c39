//! Runs a workload on a runtime, measures it and verifies it.
//!
//! ```
//! use std::time::Duration;
//! use txsched::Runtime;
//! use txsched_bench::harness::{self, Settings};
//! use txsched_bench::workloads::Choice;
//!
//! let bank = Choice::parse(["bank", "--accounts", "8"])?;
//! let mut settings = Settings::new(4);
//! settings.duration = Duration::from_millis(20);
//! let comparison = harness::compare(&["suicide", "yield"], 3, |&policy| {
//!     bank.run(&Runtime::new(policy).expect("it is built in"), &settings)
//! });
//! assert!(comparison.runs.iter().all(|run| run.verified == Some(true)));
//! println!("{}", harness::table(&comparison.runs));
//! # Ok::<(), txsched_bench::Error>(())
//! ```

mod barrier;
mod configuration;
mod crew;
mod engines;
mod figures;
#[doc(hidden)]
pub mod interrupt;
mod meter;
mod repeats;
mod seat;
mod session;
mod table;
#[doc(hidden)]
pub mod units;
mod worker;

use std::path::PathBuf;
use std::sync::mpsc::Sender;
use std::time::Duration;

use txsched::{Engine, Runtime};

#[doc(hidden)]
pub use configuration::Configuration;
pub(crate) use engines::check as check_engine;
#[doc(hidden)]
pub use engines::engines;
#[doc(hidden)]
pub use figures::jain;
pub(crate) use figures::{abort_probability, fill as fill_figures};
pub(crate) use meter::Latencies;
pub(crate) use repeats::median;
pub use repeats::{Comparison, compare};
pub(crate) use seat::Tally;
pub use session::Session;
pub use table::table;
pub use txsched_traces::results::Run;
pub use worker::Worker;

use crate::workloads::{Group, Workload};
use crate::{BadInput, Error};
use crew::Crew;

/// The most threads that a run may have.
pub const MAX_THREADS: usize = 4096;

/// How a workload is run.
#[derive(Clone, Debug)]
pub struct Settings {
    /// From 1 to [`MAX_THREADS`].
    pub threads: usize,
    /// How long a timed workload runs. The default is 2 s.
    pub duration: Duration,
    /// Seeds the input and each thread's generator. The default is 1.
    pub seed: u64,
    /// CPU time that a thread of a timed workload spends before each transaction. The default is none.
    pub work: Duration,
    /// Whether transactions go through `Runtime::submit` instead of `atomically`.
    pub submit: bool,
    /// How long the threads may run before they are stopped and the run is reported as timed out.
    pub timeout: Option<Duration>,
    /// The folder into which the threads' transactions are recorded, and how.
    #[doc(hidden)]
    pub record: Option<(PathBuf, txsched_probes::Options)>,
    /// Gets the results early if some threads cannot be stopped.
    if_stuck: Option<Sender<Result<Run, Error>>>,
}

impl Settings {
    /// The default settings for this many threads.
    pub fn new(threads: usize) -> Self {
        let duration = Duration::from_secs(2);
        Self {
            threads,
            duration,
            seed: 1,
            work: Duration::ZERO,
            submit: false,
            timeout: None,
            record: None,
            if_stuck: None,
        }
    }
}

/// The number of cores that this process may use.
#[doc(hidden)]
pub fn cores() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}

/// Runs `workload` once and verifies the outcome.
///
/// A broken invariant, a panic of the workload and a timeout are results, not errors.
///
/// # Errors
/// If the workload's parameters, its files or the settings cannot be used.
pub fn run<W: Workload, E: Engine>(workload: &W, runtime: &Runtime<E>, settings: &Settings) -> Result<Run, Error> {
    let groups = groups(workload, settings)?;
    let mut input = Some(workload.prepare(settings.seed)?);
    let crew = Crew::new(settings, groups, W::NAME, E::INFO.name, runtime.policy_name().to_string());
    let mut session = Session { runtime, crew };
    let mut verdict = Ok(());
    let outcome = seat::catch(&mut || verdict = workload.run(input.take().expect("it is called once"), &mut session));
    session.crew.conclude(outcome.err(), verdict)
}

/// Finds whatever [`run`] would refuse under any of these settings, which share a seed, without running anything.
#[doc(hidden)]
pub fn check<W: Workload>(workload: &W, settings: &[Settings]) -> Result<(), BadInput> {
    settings.iter().try_for_each(|settings| groups(workload, settings).map(drop))?;
    settings.first().map_or(Ok(()), |settings| workload.prepare(settings.seed).map(drop))
}

fn groups<W: Workload>(workload: &W, settings: &Settings) -> Result<Vec<Group>, BadInput> {
    let (name, threads) = (W::NAME, settings.threads);
    if !(1..=MAX_THREADS).contains(&threads) {
        return Err(BadInput::new(format!("--threads must be from 1 to {MAX_THREADS}, not {threads}")));
    }
    if settings.submit && !W::CAN_SUBMIT {
        return Err(BadInput::new(format!("{name} cannot use --submit: its transactions borrow from their threads")));
    }
    if !settings.work.is_zero() && !W::TIMED {
        return Err(BadInput::new(format!("{name} cannot use --work: it does its own work between transactions")));
    }
    let groups = workload.groups(threads)?;
    assert_eq!(groups.iter().map(|group| group.threads).sum::<usize>(), threads, "the groups of {name}");
    Ok(groups)
}
