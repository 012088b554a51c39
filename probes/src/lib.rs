//! The contention profiler of txsched: which transaction loses to which, on what variable, at what cost.
//!
//! Add one line to a program, run it, and render the folder with `txsched report profile`:
//!
//! ```no_run
//! let _recording = txsched_probes::record("profile")?;
//! # Ok::<(), std::io::Error>(())
//! ```
//!
//! A recording counts every commit, abort and wait exactly, times a sample of them, and adds each
//! thread's perf counters and stack samples where the system allows. [`Options`] changes what is
//! taken in, and [`SpanLayer`] adds the program's `tracing` spans.

mod collector;
mod estimate;
mod instruments;
mod options;
mod os;
mod outbox;
mod pace;
mod probe;
mod recording;
mod session;
mod sites;
mod spans;
mod stacks;
mod tally;
mod transactions;

pub use options::{Options, SampleEvent};
pub use recording::{Recording, record};
pub use spans::SpanLayer;

#[cfg(doctest)]
#[doc = include_str!("../../docs/profiling.md")]
struct Manual;
