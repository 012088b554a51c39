//! What a policy may ask of its runtime.

use std::time::Duration;

use super::ThreadId;
use super::driver::{Host, Note, Progress, Solo};

/// Time, randomness and the facts of the present transaction, handed to each call of a policy.
pub struct Context<'a> {
    pub(super) host: &'a mut dyn Host,
    pub(super) progress: &'a mut Progress,
    pub(super) rng: &'a mut fastrand::Rng,
    pub(super) thread: ThreadId,
}

impl Context<'_> {
    /// The calling thread.
    pub fn thread(&self) -> ThreadId {
        self.thread
    }

    /// How many cores the process may use, which is also the number of per-core queues.
    pub fn cores(&self) -> usize {
        self.host.cores()
    }

    /// The time since an arbitrary moment that all threads share.
    pub fn now(&self) -> Duration {
        self.host.now()
    }

    /// A number below `bound`, or zero if that is zero, from this thread's seeded generator.
    pub fn random_below(&mut self, bound: u64) -> u64 {
        self.rng.u64(..bound.max(1))
    }

    /// How many attempts of this transaction have aborted.
    pub fn aborts(&self) -> u32 {
        self.progress.aborts
    }

    /// The reads and writes of all that this thread has committed.
    pub fn committed_accesses(&self) -> u64 {
        self.host.committed_accesses()
    }

    /// The per-core queue that this transaction is in: by its hint, by its worker, or by the queue it last joined.
    pub fn queue(&self) -> Option<usize> {
        self.progress.queue.map(|queue| queue % self.cores())
    }

    /// A word for the policy's own use. It is zero when a transaction starts, and follows one that changes worker.
    pub fn memo(&mut self) -> &mut u64 {
        &mut self.progress.memo
    }

    /// Sets what other threads see as [`Opponent::priority`](super::Opponent::priority).
    pub fn set_priority(&mut self, priority: u64) {
        self.host.set_priority(priority);
    }

    /// Whether `thread` is inside an attempt.
    pub fn is_in_attempt(&self, thread: ThreadId) -> bool {
        self.host.is_in_attempt(thread)
    }

    /// Ends the present or else the next park of `thread`, once the policy's method has returned.
    pub fn wake(&mut self, thread: ThreadId) {
        self.host.wake(thread);
    }

    /// Like [`wake`](Self::wake), for a caller that is about to park: if the runtime [pins
    /// threads](crate::Builder::pin_threads), `thread` wakes on the caller's core and finds its caches warm.
    pub fn hand_over(&mut self, thread: ThreadId) {
        self.host.hand_over(thread);
    }

    /// Says whether the transactions that the present `begin` admits may take the solo path.
    #[doc(hidden)]
    pub fn allow_solo(&mut self, solo: Solo) {
        self.host.allow_solo(solo);
    }

    /// Tells the profiler this thread's contention level, from 0 to 1, and its mode.
    pub fn report_level(&mut self, level: f64, serializing: bool) {
        self.host.note(Note::Level { level, serializing });
    }

    /// Counts a change of mode. A mode that threads share is reported by the one that changed it.
    pub fn report_switch(&mut self, level: f64, serializing: bool) {
        self.host.note(Note::Switch { level, serializing });
    }

    /// Tells the profiler how many transactions wait in one of the policy's queues.
    pub fn report_queue(&mut self, queue: usize, depth: usize) {
        self.host.note(Note::QueueDepth { queue, depth });
    }
}
