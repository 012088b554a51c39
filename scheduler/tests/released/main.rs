//! The public interface of `txsched` 0.1.0, used item by item. If this does not compile, some user's program does not.
//!
//! Each function hands its arguments to the released item of the same name, so a signature may only grow more general.
//! Never change a line to make it compile. A later release adds its new items.

#![allow(dead_code, deprecated, clippy::all, reason = "it is only compiled, and repeats the signatures as released")]

#[rustfmt::skip]
mod collections;
#[rustfmt::skip]
mod engines;
#[rustfmt::skip]
mod policy;
#[rustfmt::skip]
mod transactions;
