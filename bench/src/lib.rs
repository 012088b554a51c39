//! Workloads, harness and simulator of txsched, and its command line.

#![forbid(unsafe_code)]

pub mod model;
#[doc(hidden)]
pub mod permissiveness;
#[doc(hidden)]
pub mod stepped;
