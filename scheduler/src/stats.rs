//! What a runtime counts.

use std::ops::AddAssign;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use parking_lot::Mutex;
use rustc_hash::FxHashMap;

macro_rules! statistics {
    ($($(#[$doc:meta])* $field:ident,)*) => {
        /// What the transactions of a runtime, or of one of its threads, have done so far.
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
        #[non_exhaustive]
        pub struct Stats {
            $($(#[$doc])* pub $field: u64,)*
        }

        impl Stats {
            /// What has been counted since `earlier` was taken.
            #[must_use]
            pub fn since(&self, earlier: &Self) -> Self {
                Self { $($field: self.$field.saturating_sub(earlier.$field),)* }
            }
        }

        impl AddAssign for Stats {
            fn add_assign(&mut self, other: Self) {
                $(self.$field += other.$field;)*
            }
        }

        /// One thread's [`Stats`], on cache lines of their own.
        #[derive(Default)]
        #[repr(C, align(128))]
        pub(crate) struct Counters {
            $(pub(crate) $field: Counter,)*
        }

        impl Counters {
            pub(crate) fn read(&self) -> Stats {
                Stats { $($field: self.$field.get(),)* }
            }
        }
    };
}

statistics! {
    /// Transactions that committed.
    commits,
    /// Reads and writes by attempts that committed.
    committed_accesses,
    /// Attempts that lost a conflict, asked to restart, or were revoked.
    aborts,
    /// Reads and writes by all other attempts.
    wasted_accesses,
    /// Times that the policy put a transaction behind another: asleep behind its winner, or waiting for a turn.
    serialized,
    /// Changes of an adaptive policy's mode, but for one that a thread causes as it exits.
    mode_switches,
    /// Times that a transaction had lost so often that it was run so that it could not.
    escalations,
    /// Attempts that ended in `retry`.
    retries,
    /// Transactions that cancelled themselves.
    cancels,
    /// Those of the aborts that were no conflict: the attempt ran on the solo path, and another thread needed that to end.
    revocations,
}

impl Stats {
    /// Accesses by committed attempts as a share of all accesses; `None` if there were none.
    pub fn efficiency(&self) -> Option<f64> {
        let all = self.committed_accesses + self.wasted_accesses;
        (all > 0).then(|| self.committed_accesses as f64 / all as f64)
    }
}

/// A count that one thread writes and any may read. It orders nothing.
#[derive(Default)]
pub(crate) struct Counter(AtomicU64);

impl Counter {
    #[inline(always)]
    pub(crate) fn add(&self, amount: u64) {
        self.0.store(self.get() + amount, Relaxed);
    }

    #[inline(always)]
    pub(crate) fn get(&self) -> u64 {
        self.0.load(Relaxed)
    }
}

/// The counters of a runtime's present threads by their addresses, and the sum over its past ones.
#[derive(Default)]
pub(crate) struct Ledger(Mutex<(FxHashMap<usize, Arc<Counters>>, Stats)>);

impl Ledger {
    pub(crate) fn open(&self) -> Arc<Counters> {
        let counters = Arc::<Counters>::default();
        self.0.lock().0.insert(Arc::as_ptr(&counters).addr(), counters.clone());
        counters
    }

    pub(crate) fn close(&self, counters: &Arc<Counters>) {
        let (present, past) = &mut *self.0.lock();
        present.remove(&Arc::as_ptr(counters).addr());
        *past += counters.read();
    }

    pub(crate) fn total(&self) -> Stats {
        let (present, past) = &*self.0.lock();
        let mut total = *past;
        present.values().for_each(|counters| total += counters.read());
        total
    }
}
