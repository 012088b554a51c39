//! Workloads, harness and simulator of txsched, and its command line.
//!
//! To measure a policy of your own, start from [`harness`]. To add a workload, start from [`workloads`].

#![forbid(unsafe_code)]

// The modules, lowest layer first. Each uses only those before it.

// Errors of one line.
mod error;
// Parsers for the values of flags.
mod flags;
// Seeded random numbers.
mod rng;
// Medians, quartiles, fairness and ratios with their intervals.
#[doc(hidden)]
pub mod statistics;
// Figures as a table shows them.
#[doc(hidden)]
pub mod units;
// Where calibrations and costs are kept.
mod cache;
// The process's CPUs: the only code for one operating system.
mod affinity;
// Ctrl-C, as a flag.
#[doc(hidden)]
pub mod interrupt;
// Runs and times a program of the user's.
mod program;
// Warnings, progress and usage errors.
mod terminal;
// The `Workload` trait, and one measured run of a workload's threads.
mod trial;
// The built-in workloads.
pub mod workloads;
// Engines and policies by name, repeated runs and their tables.
pub mod harness;
// Drives an engine a statement at a time.
#[doc(hidden)]
pub mod stepped;
// Replays histories on an engine, to count what it refuses.
#[doc(hidden)]
pub mod permissiveness;
// The Markov model behind `predict`.
#[doc(hidden)]
pub mod model;
// A machine with more cores, in virtual time.
mod simulator;
// Repeats runs on the real machine or the simulated one.
mod runner;
// The experiments of `reproduce`.
mod claims;
// The command line.
#[doc(hidden)]
pub mod cli;

/// The argument parser that a [`Workload`](workloads::Workload) declares its flags with. Its version 4 is part of this API.
pub use clap;
pub use error::{BadInput, Error};
pub use rng::Rng;

/// Runs the examples of the migration guide, those of the other libraries too.
#[cfg(doctest)]
#[doc = include_str!("../../docs/migrating.md")]
struct Migrating;
