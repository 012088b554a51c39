//! The count of a transaction's reads and writes.

use std::sync::atomic::Ordering::Relaxed;

use crate::wait::peer::Peer;

/// Where a doomed attempt can see an inconsistent state, it validates after this many reads and then at each doubling,
/// so that it cannot loop for ever.
const FIRST_CHECKPOINT: u64 = 1024;
/// A thread keeps its read and write sets from one transaction to the next, unless they have had to hold this much.
const HUGE: u64 = 1 << 17;

#[derive(Default)]
pub(super) struct Tally {
    /// The transaction's reads and writes since it last slept; `wasted` of them were by its earlier attempts.
    work: u64,
    wasted: u64,
    /// The attempt's writes that came without a read. The solo path does not count these.
    blind_writes: u64,
    /// How often the attempt has validated only because it is long.
    checkpoints: u32,
}

impl Tally {
    #[inline(always)]
    pub(super) fn add(&mut self, accesses: u64) {
        self.work += accesses;
    }

    #[inline(always)]
    pub(super) fn add_blind_write(&mut self) {
        self.blind_writes += 1;
    }

    /// Lets opponents see how far the transaction has got.
    #[inline(always)]
    pub(super) fn show(&self, peer: &Peer) {
        peer.work.store(self.work, Relaxed);
    }

    #[inline(always)]
    pub(super) fn of_transaction(&self) -> u64 {
        self.work
    }

    #[inline(always)]
    pub(super) fn of_attempt(&self) -> u64 {
        self.work - self.wasted
    }

    #[inline]
    pub(super) fn is_huge(&self) -> bool {
        self.work >= HUGE
    }

    pub(super) fn has_read(&self) -> bool {
        self.of_attempt() > self.blind_writes
    }

    /// Whether the attempt has just become long enough to validate again.
    pub(super) fn passes_checkpoint(&mut self) -> bool {
        let passes = self.of_attempt() >= FIRST_CHECKPOINT << self.checkpoints;
        self.checkpoints += u32::from(passes);
        passes
    }

    /// Ends a transaction that took one attempt and passed no checkpoint. Returns its accesses.
    #[inline(always)]
    pub(super) fn take(&mut self) -> u64 {
        self.blind_writes = 0;
        std::mem::take(&mut self.work)
    }

    pub(super) fn end_attempt(&mut self) {
        *self = Self { work: self.work, wasted: self.work, ..Self::default() };
    }
}
