//! Contention-management policies: the built-in ones, and the traits for writing another.
//!
//! A policy only decides. It hears of begins, conflicts, aborts and commits, with time and randomness handed in through
//! a [`Context`], and answers with what should happen. The runtime does the waiting, so the same policy runs unchanged
//! in the simulator.
//!
//! ```
//! use std::time::Duration;
//! use txsched::policy::{Collision, Context, Policy, ThreadPolicy, Verdict};
//!
//! /// Waits a microsecond for each abort so far.
//! struct Linear;
//!
//! impl Policy for Linear {
//!     fn name(&self) -> String {
//!         "linear".into()
//!     }
//!     fn for_thread(&self) -> Box<dyn ThreadPolicy> {
//!         Box::new(Linear)
//!     }
//! }
//!
//! impl ThreadPolicy for Linear {
//!     fn abort(&mut self, cx: &mut Context<'_>, _: &Collision) -> Verdict {
//!         Verdict::BackOff(Duration::from_micros(cx.aborts().into()))
//!     }
//! }
//!
//! let runtime = txsched::Runtime::with_custom_policy(Linear);
//! assert_eq!(runtime.policy_name(), "linear");
//! ```

mod adaptive;
mod ats;
mod auto;
mod baseline;
mod car;
mod catalog;
mod context;
#[doc(hidden)]
pub mod driver;
mod lease;
mod level;
mod managers;
mod pace;
mod parameters;
mod partial;
mod turnstile;

use std::sync::Arc;
use std::time::Duration;

pub use catalog::{Entry, catalog, parse, parse_over};
pub use context::Context;
pub use parameters::ParseError;
pub use txsched_engines::Cause;
pub use txsched_engines::threads::ThreadId;

/// A policy as a runtime holds it: a name, and whatever its threads share.
///
/// A value serves one runtime; runtimes that are given the same one are scheduled as one.
pub trait Policy: Send + Sync + 'static {
    /// Its name in results and reports.
    fn name(&self) -> String;

    /// Makes the part that one thread consults. It is called on that thread, before its first transaction.
    fn for_thread(&self) -> Box<dyn ThreadPolicy>;

    /// The contention levels at which it stops and starts serializing, for reports to draw.
    fn thresholds(&self) -> Option<(f64, f64)> {
        None
    }

    /// Whether the contention level that it reports is one that all threads share.
    fn has_shared_level(&self) -> bool {
        false
    }

    /// Whether its transactions hold no lock while their bodies run, on an engine that offers that.
    #[doc(hidden)]
    fn locks_at_commit(&self) -> bool {
        false
    }

    /// Whether naming it asks for [`Builder::pin_threads`](crate::Builder::pin_threads).
    #[doc(hidden)]
    fn pins_threads(&self) -> bool {
        false
    }
}

impl<P: Policy + ?Sized> Policy for Arc<P> {
    fn name(&self) -> String {
        P::name(self)
    }

    fn for_thread(&self) -> Box<dyn ThreadPolicy> {
        P::for_thread(self)
    }

    fn thresholds(&self) -> Option<(f64, f64)> {
        P::thresholds(self)
    }

    fn has_shared_level(&self) -> bool {
        P::has_shared_level(self)
    }

    fn locks_at_commit(&self) -> bool {
        P::locks_at_commit(self)
    }

    fn pins_threads(&self) -> bool {
        P::pins_threads(self)
    }
}

/// One thread's part of a [`Policy`]. Its methods must neither block nor run transactions.
pub trait ThreadPolicy: 'static {
    /// An attempt is about to begin, and no earlier [`Admission::Run`] covers it.
    fn begin(&mut self, _cx: &mut Context<'_>) -> Admission {
        Admission::Run(u32::MAX)
    }

    /// The attempt has met a variable that another transaction owns. It is still live, and holds what it holds.
    fn conflict(&mut self, _cx: &mut Context<'_>, _collision: &Collision) -> Resolution {
        Resolution::AbortSelf
    }

    /// The attempt has been rolled back.
    fn abort(&mut self, cx: &mut Context<'_>, collision: &Collision) -> Verdict;

    /// `count` transactions have finished, by commit or cancel, since the last call of any of these methods.
    fn commit(&mut self, _cx: &mut Context<'_>, _count: u32) {}

    /// The thread must give up any turn that it holds: its transaction has panicked, is about to sleep in `retry` or
    /// has been put above the policy (escalated or irrevocable), or the thread is exiting.
    fn leave(&mut self, _cx: &mut Context<'_>) {}
}

/// Whether an attempt may begin.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Admission {
    /// Run, and do not ask again until this many transactions have finished (at least one) or one has aborted. The
    /// runtime may ask sooner. Transactions in between cost the policy nothing.
    Run(u32),
    /// Sleep until another thread calls [`Context::wake`], then ask again. The sleep may end early.
    Park,
    /// Like `Park`, but for no longer than this.
    ParkFor(Duration),
    /// Move the transaction to this per-core queue, then ask again. A submitted transaction changes worker.
    JoinQueue(usize),
}

/// What a live attempt does about a variable that another transaction owns.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Resolution {
    /// Lose the collision.
    AbortSelf,
    /// Abort the opponent and try again. On an engine that cannot, this is `AbortSelf`.
    AbortOpponent,
    /// Wait this long and try again. An operation that has waited 10 ms in all loses the collision.
    Wait(Duration),
}

/// What a transaction does after an abort.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Verdict {
    /// Start again at once.
    Restart,
    /// Offer the core to another thread first.
    Yield,
    /// Wait this long first: spinning if it is short, and asleep otherwise.
    BackOff(Duration),
    /// Sleep until the winner's transaction has finished. If there is no live winner, this is `Restart`.
    SleepBehind,
    /// Run the next attempt so that it cannot lose.
    Escalate,
}

/// A conflict, as a policy sees it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Collision {
    /// What went wrong.
    pub cause: Cause,
    /// The other transaction, if the engine knows it.
    pub opponent: Option<Opponent>,
    /// How often this operation has been resolved already. Not zero in [`ThreadPolicy::abort`] exactly if
    /// [`ThreadPolicy::conflict`] has heard of this collision.
    pub tries: u32,
    /// This transaction's reads and writes so far, over all its attempts.
    pub accesses: u64,
}

/// The other side of a [`Collision`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Opponent {
    /// Its thread.
    pub thread: ThreadId,
    /// Whether its attempt is still running. If not, the fields below may be of a later transaction.
    pub live: bool,
    /// Whether it is itself in a [`Resolution::Wait`].
    pub waiting: bool,
    /// Its transaction's reads and writes, over all attempts, as of its latest write.
    pub accesses: u64,
    /// What its policy last gave to [`Context::set_priority`].
    pub priority: u64,
}
