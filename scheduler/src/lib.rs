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
//! | cancel with an error | [`try_atomically`], [`atomically_with_err`] |
//! | share a map, a set or a queue | [`TMap`], [`THashMap`], [`TSet`], [`THashSet`], [`TQueue`] |
//! | store plain data with no allocation for each value | [`TArray`], [`TCell`], [`TLink`] |
//! | wait in an async task | [`atomically_async`] |
//! | use a channel or a semaphore | [`sync`] |
//! | choose an engine or a policy, hand work to per-core queues, or count aborts | [`Runtime`] |
//! | write a contention-management policy | [`policy`] |
//!
//! At most 16,383 threads that have used a variable can be alive at once; the next one panics and says so.

// The layers, lowest first. Each uses only those before it.

// Calls to the operating system.
mod os;

// Calling the user's code where its panic must not go on at once.
mod panics;

// What a runtime counts.
mod stats;

// The policy traits, and the policies.
pub mod policy;

// The hook through which a profiler watches.
#[doc(hidden)]
pub mod observe;

// Every way in which a thread sleeps or is woken.
mod wait;

// Where values are kept, and when they are dropped.
mod storage;

// One thread's attempts at a transaction.
mod attempt;

// Runtimes, their workers, and the calls that start a transaction.
mod runtime;

// The public variables.
mod variables;

// Maps and queues.
mod collections;

// Channels and a semaphore.
pub mod sync;

// The real code under `loom`, with a policy of the other tests that knows the crate by its name.
#[cfg(all(test, loom))]
extern crate self as txsched;
#[cfg(all(test, loom))]
mod models;

pub use attempt::{Abort, Tx, TxResult};
pub use collections::{Cursor, THashMap, THashSet, TMap, TQueue, TSet};
pub use runtime::{
    Builder, CancelError, JobError, JobHandle, Panic, Runtime, Scope, Transaction, TxError, atomically,
    atomically_async, atomically_with_err, transaction, try_atomically, try_atomically_async,
};
pub use stats::Stats;
pub use storage::disposal::reclaim;
#[cfg(loom)]
#[doc(hidden)]
pub use storage::local::leave_model;
pub use txsched_engines::Engine;
pub use variables::TVar;
#[cfg(not(loom))]
pub use variables::{TArc, TArray, TCell, TLink, TNode};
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

/// Runs the examples of the page on servers.
#[cfg(doctest)]
#[doc = include_str!("../../docs/server.md")]
struct Server;
