//! Exact totals that one thread adds to, with plain stores, while the writer reads them.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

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
    total.store(total.load(Relaxed).wrapping_add(by), Relaxed);
}

impl Tally {
    /// Counts one occurrence.
    #[inline]
    pub fn add(&self, accesses: u64) {
        increase(&self.count, 1);
        increase(&self.accesses, accesses);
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
    written: Amount,
}

impl Watch {
    pub fn new(key: Key, tally: Arc<Tally>) -> Self {
        Self { key, tally, written: Amount::default() }
    }

    /// What was added since the last call, if anything.
    pub fn increment(&mut self) -> Option<Amount> {
        let since = |total: &AtomicU64, written: &mut u64| {
            let now = total.load(Relaxed);
            now.wrapping_sub(std::mem::replace(written, now))
        };
        let Self { tally, written, .. } = self;
        let increment = Amount {
            nanos: since(&tally.nanos, &mut written.nanos),
            timed: since(&tally.timed, &mut written.timed),
            accesses: since(&tally.accesses, &mut written.accesses),
            count: since(&tally.count, &mut written.count),
        };
        (increment != Amount::default()).then_some(increment)
    }
}
