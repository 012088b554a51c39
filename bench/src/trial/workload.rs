//! What a workload is.

use super::Trial;
use crate::BadInput;
use txsched::Engine;

/// A benchmark program. The implementing type holds its parameters, which are its flags.
///
/// It derives `Args` from `txsched_bench::clap`, which this crate re-exports so that the versions agree.
/// A flag cannot be named like one of those that `txsched compare --help` lists.
pub trait Workload: clap::Args + Sync {
    /// Its name on the command line.
    const NAME: &str;
    /// One line for `txsched list`.
    const SUMMARY: &str;
    /// Whether it calls [`Trial::timed`] rather than [`Trial::to_completion`].
    const TIMED: bool;
    /// Whether it issues every transaction through [`Worker::issue`](crate::harness::Worker::issue),
    /// so that they can go through `Runtime::submit`.
    const CAN_SUBMIT: bool = false;

    /// What [`prepare`](Self::prepare) hands to [`run`](Self::run).
    type Input;

    /// Checks the parameters, and reads or generates whatever does not depend on the engine.
    ///
    /// It is called once before any measuring, so that bad input is refused early, and again for
    /// each run. It is not timed.
    fn prepare(&self, seed: u64) -> Result<Self::Input, BadInput>;

    /// Divides the threads into groups, in the order of their indices. Empty groups are not shown.
    fn groups(&self, threads: usize) -> Result<Vec<Group>, BadInput> {
        Ok(vec![Group::new("all", threads)])
    }

    /// Builds the shared state, runs the threads through `trial`, and verifies the outcome.
    fn run<E: Engine>(&self, input: Self::Input, trial: &mut Trial<'_, E>) -> Result<(), Failure>;
}

/// A workload with the default of each flag.
///
/// # Panics
/// If it has a flag that is required.
pub fn defaults<W: Workload>() -> W {
    W::augment_args(clap::Command::new(W::NAME))
        .try_get_matches_from([W::NAME])
        .and_then(|matches| W::from_arg_matches(&matches))
        .expect("every flag of a workload has a default")
}

/// Threads that do the same thing, and whose figures are reported together.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Group {
    /// Its name in results.
    pub name: &'static str,
    /// How many threads it has.
    pub threads: usize,
}

impl Group {
    /// A group of `threads` threads.
    pub fn new(name: &'static str, threads: usize) -> Self {
        Self { name, threads }
    }

    /// Two groups. The first has as many threads as `flag` asked for, or else half.
    pub(crate) fn split(
        threads: usize,
        names: [&'static str; 2],
        flag: &str,
        asked: Option<usize>,
    ) -> Result<Vec<Self>, BadInput> {
        let first = asked.unwrap_or(threads.div_ceil(2));
        let second = threads
            .checked_sub(first)
            .ok_or_else(|| BadInput::new(format!("{flag} {first} is more than --threads {threads}")))?;
        Ok(vec![Self::new(names[0], first), Self::new(names[1], second)])
    }
}

/// The standard input sizes of a STAMP application.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
#[non_exhaustive]
pub enum Size {
    /// STAMP's size for simulators
    #[default]
    Small,
    /// STAMP's size for real machines
    Large,
}

/// Why a run did not end well.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Failure {
    /// The workload's invariant does not hold. The run is reported as not verified.
    #[error("{0}")]
    Invariant(String),
    /// A file could not be read or written.
    #[error(transparent)]
    BadInput(#[from] BadInput),
}

/// A verifier's complaint.
impl From<String> for Failure {
    fn from(complaint: String) -> Self {
        Self::Invariant(complaint)
    }
}

/// Returns the formatted complaint as an error, a `String` or a [`Failure`], unless the condition
/// holds.
#[doc(hidden)]
#[macro_export]
macro_rules! __ensure {
    ($condition:expr, $($complaint:tt)+) => {
        let holds: bool = $condition;
        if !holds {
            return Err(format!($($complaint)+).into());
        }
    };
}
#[doc(inline)]
pub use __ensure as ensure;
