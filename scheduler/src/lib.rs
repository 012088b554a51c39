//! Transactional memory that keeps its speed when threads outnumber cores.
//!
//! Put shared state in [`TVar`]s, and change it with [`atomically`]. A transaction takes effect all at once or not at
//! all, sees a consistent state throughout, and composes with others without a lock order.
//!
//! ```
//! use txsched::{TVar, atomically};
//!
//! let from = TVar::named("from", 100);
//! let to = TVar::new(0);
//! atomically(|tx| {
//!     let balance = from.read(tx)?;
//!     if balance < 10 {
//!         return tx.retry(); // sleeps until something that it read changes
//!     }
//!     from.write(tx, balance - 10)?;
//!     to.modify(tx, |n| n + 10)
//! });
//! assert_eq!(to.load(), 10);
//! ```
//!
//! | to | see |
//! |---|---|
//! | wait, choose between alternatives, or do I/O | [`Tx`] |
//! | cancel with an error | [`try_atomically`] |
//! | share a map or a queue | [`TMap`], [`THashMap`], [`TQueue`] |
//! | choose an engine or a policy, hand work to per-core queues, or count aborts | [`Runtime`] |
//! | write a contention-management policy | [`policy`] |
//!
//! At most 16,383 threads that have used a variable can be alive at once; the next one panics and says so.

mod affinity;
mod builder;
mod cell;
mod collections;
mod disposal;
mod executor;
mod global;
mod local;
#[cfg(all(test, loom))]
mod models;
#[doc(hidden)]
pub mod observe;
mod origin;
mod passes;
pub mod policy;
mod runtime;
mod session;
mod stats;
mod transaction;
mod tx;
mod value;
mod var;
mod wait;

pub use builder::Builder;
pub use collections::{THashMap, TMap, TQueue};
pub use disposal::reclaim;
pub use executor::{JobError, JobHandle, Panic};
pub use global::{atomically, transaction, try_atomically};
#[cfg(loom)]
#[doc(hidden)]
pub use local::leave_model;
pub use runtime::Runtime;
pub use stats::Stats;
pub use transaction::Transaction;
pub use tx::{Abort, Tx, TxResult};
pub use txsched_engines::Engine;
pub use var::TVar;
#[doc(hidden)]
pub use wait::watch::watched_variables;

/// The transactional memory algorithms, and what each guarantees.
pub mod engines {
    pub use txsched_engines::{
        Acas, Avstm, AvstmSs, Dstm, Info, Lsa, Ostm, Progress, Safety, Sser, SserClock, SserOptions, Tl2, Tl2Avstm,
        Tl2AvstmOptions, TryLock,
    };
}

/// The engine of the free functions, and of every type whose engine is not written out. It is opaque, and other
/// transactions go on beside an irrevocable one.
pub type DefaultEngine = engines::Lsa;

/// Runs the examples of the user guide.
#[cfg(doctest)]
#[doc = include_str!("../../docs/guide.md")]
struct Guide;

/// Runs the example of the README.
#[cfg(doctest)]
#[doc = include_str!("../../README.md")]
struct Readme;

/// Runs the example of the page on engines.
#[cfg(doctest)]
#[doc = include_str!("../../docs/engines.md")]
struct Engines;
