//! Workloads, harness and simulator of txsched, and its command line.
//!
//! To measure a policy of your own, start from [`harness`]. To add a workload, start from [`workloads`].

#![forbid(unsafe_code)]

mod affinity;
mod cache;
mod claims;
#[doc(hidden)]
pub mod cli;
mod error;
mod flags;
pub mod harness;
#[doc(hidden)]
pub mod model;
#[doc(hidden)]
pub mod permissiveness;
mod rng;
mod runner;
mod simulator;
#[doc(hidden)]
pub mod stepped;
mod terminal;
pub mod workloads;

/// The argument parser that a [`Workload`](workloads::Workload) declares its flags with. Its version 4 is part of this API.
pub use clap;
pub use error::{BadInput, Error};
pub use rng::Rng;

/// Runs the examples of the migration guide, those of the other libraries too.
#[cfg(doctest)]
#[doc = include_str!("../../docs/migrating.md")]
struct Migrating;
