//! What an attempt needs of its runtime.

use std::any::Any;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};

use txsched_engines::Engine;

use crate::policy::driver::MAX_ATTEMPTS;
use crate::policy::{self, Policy};
use crate::stats::Ledger;
use crate::storage::local::{AnyRuntime, NO_KEY};

/// What the threads of a runtime share, whatever its engine.
pub(crate) struct Shared {
    /// No other runtime ever has it, unless it is `NO_KEY`.
    pub(crate) key: u64,
    pub(crate) engine: &'static str,
    /// The engine's `Options`.
    pub(crate) options: Box<dyn Any + Send + Sync>,
    pub(crate) policy: Arc<dyn Policy>,
    pub(crate) max_attempts: u32,
    pub(crate) queue_capacity: usize,
    /// The CPU of each queue.
    pub(crate) cpus: Vec<usize>,
    /// Whether the user has asked for threads to be put on CPUs. If not, no affinity may be set.
    pub(crate) pins: bool,
    pub(crate) ledger: Ledger,
    pub(crate) seeds: AtomicU64,
    /// Tells threads that they may drop their sessions. It orders nothing.
    pub(crate) closed: AtomicBool,
}

impl Shared {
    /// One thread's stand-in for a runtime, for `TVar::load`.
    pub(crate) fn for_loads<E: Engine>() -> Arc<Self> {
        Arc::new(Self {
            key: NO_KEY,
            engine: E::INFO.name,
            options: Box::new(E::Options::default()),
            policy: policy::parse("pa1:k=4:manager=backoff").expect("it is a built-in policy"),
            max_attempts: MAX_ATTEMPTS,
            queue_capacity: 1,
            cpus: vec![0],
            pins: false,
            ledger: Ledger::default(),
            seeds: AtomicU64::new(fastrand::Rng::new().u64(..)),
            closed: AtomicBool::new(false),
        })
    }

    /// A seed for the next thread to arrive.
    pub(crate) fn next_seed(&self) -> u64 {
        fastrand::Rng::with_seed(self.seeds.fetch_add(1, Relaxed)).u64(..)
    }
}

impl AnyRuntime for Shared {
    fn is_closed(&self) -> bool {
        self.closed.load(Relaxed)
    }

    fn ledger(&self) -> &Ledger {
        &self.ledger
    }
}
