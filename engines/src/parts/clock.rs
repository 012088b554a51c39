//! The clocks that stamp versions.

use crate::global;
use crate::sync::atomic::AtomicU64;
use crate::sync::atomic::Ordering::{Relaxed, SeqCst};
use crate::sync::{Padded, weak_memory_fence};

/// A process's clock, `clock(p)` in the terms of [`lazy_snapshot`](crate::algorithms::lazy_snapshot).
pub trait Clock: 'static {
    /// Whether all threads share it, which makes every snapshot consistent.
    const GLOBAL: bool;

    /// What the read set keeps of a lock word. A global clock needs nothing: whoever overwrites a read is stamped beyond
    /// the reader's snapshot.
    type Seen: Seen;

    /// The first value of `clock(T)`.
    fn start(&self) -> u64;

    /// The value, at least `version`, that `clock(T)` takes if the validation that follows succeeds.
    fn reach(&self, version: u64) -> u64;

    /// The version of a commit that holds all its locks, and has met no version beyond `snapshot`.
    fn tick(&self, snapshot: u64) -> u64;
}

/// A lock word that a read saw, or nothing.
pub trait Seen: Copy {
    fn of(word: u64) -> Self;
    fn word(self) -> Option<u64>;
}

impl Seen for u64 {
    #[inline(always)]
    fn of(word: u64) -> Self {
        word
    }

    #[inline(always)]
    fn word(self) -> Option<u64> {
        Some(self)
    }
}

impl Seen for () {
    #[inline(always)]
    fn of(_: u64) {}

    #[inline(always)]
    fn word(self) -> Option<u64> {
        None
    }
}

global! {
    static CLOCK: Padded<AtomicU64> = Padded(AtomicU64::new(0));
}

/// The one clock that all threads share. A commit is stamped one past it, and only a reader advances it.
pub struct GlobalClock;

impl Clock for GlobalClock {
    const GLOBAL: bool = true;
    type Seen = ();

    #[inline(always)]
    fn start(&self) -> u64 {
        let now = CLOCK.load(Relaxed);
        // Pairs with the fence between a commit's locks and its `tick`: a commit stamped `now` or less read an earlier
        // clock, so the loads that follow see its locks or its writes.
        weak_memory_fence();
        now
    }

    fn reach(&self, version: u64) -> u64 {
        if CLOCK.load(Relaxed) < version {
            CLOCK.fetch_max(version, SeqCst);
        }
        self.start()
    }

    #[inline(always)]
    fn tick(&self, _snapshot: u64) -> u64 {
        let now = CLOCK.load(Relaxed);
        // Keeps the validation after the load, so a commit that overwrites what this one read is stamped no lower.
        weak_memory_fence();
        now + 1
    }
}
