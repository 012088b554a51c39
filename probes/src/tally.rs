//! Exact totals that one thread adds to, with plain stores, while the writer reads them.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use txsched::observe::Permit;
use txsched_traces::recording::{Amount, Key};

/// A running [`Amount`]. Only one thread may add to it.
#[derive(Default)]
#[repr(align(64))]
pub(crate) struct Tally {
    count: AtomicU64,
    accesses: AtomicU64,
    timed: AtomicU64,
    nanos: AtomicU64,
}

#[inline]
fn increase(total: &AtomicU64, by: u64) {
    total.store(total.load(Relaxed).saturating_add(by), Relaxed);
}

impl Tally {
    /// Counts one occurrence.
    #[inline]
    pub fn add(&self, accesses: u64) {
        increase(&self.count, 1);
        increase(&self.accesses, accesses);
    }

    pub fn count(&self) -> u64 {
        self.count.load(Relaxed)
    }

    /// Gives the duration of an occurrence already counted.
    pub fn add_time(&self, nanos: u64) {
        increase(&self.timed, 1);
        increase(&self.nanos, nanos);
    }
}

/// The writer's end of a [`Tally`].
pub(crate) struct Watch {
    pub key: Key,
    tally: Arc<Tally>,
    /// Holds more of the same total.
    permit: Option<Arc<Permit>>,
    written: Amount,
}

impl Watch {
    pub fn new(key: Key, tally: Arc<Tally>, permit: Option<Arc<Permit>>) -> Self {
        Self { key, tally, permit, written: Amount::default() }
    }

    /// What was added since the last call, if anything.
    pub fn increment(&mut self) -> Option<Amount> {
        let Self { tally, permit, written, .. } = self;
        let (commits, accesses) =
            permit.as_ref().map_or((0, 0), |p| (p.commits.load(Relaxed), p.accesses.load(Relaxed)));
        let since = |written: &mut u64, now: u64| now - std::mem::replace(written, now);
        let increment = Amount {
            nanos: since(&mut written.nanos, tally.nanos.load(Relaxed)),
            timed: since(&mut written.timed, tally.timed.load(Relaxed)),
            accesses: since(&mut written.accesses, tally.accesses.load(Relaxed) + accesses),
            count: since(&mut written.count, tally.count.load(Relaxed) + commits),
        };
        (increment != Amount::default()).then_some(increment)
    }
}
