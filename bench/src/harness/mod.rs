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

mod configuration;
mod engines;
mod ranking;
mod repeats;
mod table;

#[doc(hidden)]
pub use configuration::Configuration;
pub(crate) use engines::check as check_engine;
#[doc(hidden)]
pub use engines::engines;
pub use repeats::{Comparison, compare};
pub(crate) use repeats::{Rounds, compare_in_rounds};
pub use table::table;
pub use txsched_traces::results::Run;

pub(crate) use crate::statistics::median;
pub(crate) use crate::trial::{Latencies, Tally, abort_probability, fill_figures};
pub use crate::trial::{MAX_THREADS, Settings, Trial, Worker, run};
#[doc(hidden)]
pub use crate::{affinity::cores, interrupt, statistics::jain, trial::check, units};

/// The name under which version 0.1.0 exported [`Trial`].
#[doc(hidden)]
pub type Session<'a, E> = Trial<'a, E>;
