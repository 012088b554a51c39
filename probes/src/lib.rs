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

// The modules, lowest layer first: each uses only those before it.

// Counters, stack samples and symbols, where the system has them.
mod os;

// What a recording takes in.
mod options;

// Numbers for transactions, and which one each thread is in.
mod sites;

// Numbers for variables, and their places in collections.
mod variables;

// Numbers for paths of `tracing` spans.
mod spans;

// Totals that one thread adds to while the writer reads them.
mod tally;

// The software estimate of cache misses.
mod estimate;

// One thread's counters and buffer of stack samples.
mod instruments;

// Gives each stack sample its outcome, and names its frames.
mod stacks;

// What the threads of a recording share with its writer.
mod shared;

// Picks the occurrences that get a timestamp.
mod pace;

// A thread's end of its channel to the writer.
mod outbox;

// What a thread keeps for each transaction that it has run.
mod transactions;

// A bounded sample of whole transactions.
mod bursts;

// Turns what the scheduler reports on one thread into totals and events.
mod probe;

// The writer: empties the threads' channels into the file.
mod collector;

// Starts and stops a recording.
mod recording;

pub use options::{Options, SampleEvent};
pub use recording::{Recording, record};
pub use spans::SpanLayer;

#[cfg(doctest)]
#[doc = include_str!("../../docs/profiling.md")]
struct Manual;
