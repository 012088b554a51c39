//! Frees what has been unlinked, once every attempt that might still see it has ended.
//!
//! An *epoch* notes which attempts are live, and is over when each of them has ended. Garbage is stamped with the number
//! of the latest epoch started, and is safe once two later epochs are over: the first outlasts the attempts that could
//! reach it, and the second those that began later but helped one of them. A thread between attempts is in no epoch, so
//! it holds nothing back; its garbage waits where any other thread can take it.
//!
//! Nothing here runs a destructor. Safe garbage is handed to the caller, who frees it while holding no lock.

use std::collections::VecDeque;
use std::ptr::NonNull;

use crate::global;
use crate::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use crate::sync::atomic::{AtomicU64, fence};
use crate::sync::{Mutex, MutexGuard, Padded};
use crate::threads::{self, Attempt, PerThread, Registration};

/// An epoch costs a visit to every thread, so one is tried only after this much garbage, or one piece a thread if that
/// is more.
const BATCH: usize = 64;
/// Garbage is cheapest to free on the thread that made it. Others take it once it has been safe for this many epochs.
const OWNER_EPOCHS: u64 = 2;

/// An allocation and the way to free it. Dropping it without [`free`](Self::free) leaks.
pub struct Garbage {
    pointer: NonNull<()>,
    free: unsafe fn(NonNull<()>),
}

// SAFETY: `new` requires that any thread may free it.
unsafe impl Send for Garbage {}

impl Garbage {
    /// # Safety
    ///
    /// Calling `free(pointer)` once is sound, on any thread and at any later time at which no attempt can reach it.
    #[inline]
    pub unsafe fn new(pointer: NonNull<()>, free: unsafe fn(NonNull<()>)) -> Self {
        Self { pointer, free }
    }

    /// # Safety
    ///
    /// `pointer` came from a `Box`, nothing else will free it, and any thread may drop the `T`.
    #[inline]
    pub unsafe fn boxed<T: 'static>(pointer: NonNull<T>) -> Self {
        unsafe fn free<T>(pointer: NonNull<()>) {
            // SAFETY: it is the pointer given to `boxed`, and is freed once.
            drop(unsafe { Box::from_raw(pointer.cast::<T>().as_ptr()) });
        }
        Self { pointer: pointer.cast(), free: free::<T> }
    }

    /// # Safety
    ///
    /// No attempt can reach it: it was never shared, or this module has handed it back as safe.
    #[inline]
    pub unsafe fn free(self) {
        // SAFETY: the contract of `new`, whose one condition is this function's.
        unsafe { (self.free)(self.pointer) }
    }
}

/// Garbage that waits for its epoch, oldest first.
#[derive(Default)]
struct Limbo {
    queue: Mutex<VecDeque<(u64, Garbage)>>,
    /// The oldest stamp plus one, or zero if empty. A hint, which spares other threads the lock.
    oldest: AtomicU64,
}

impl Limbo {
    #[inline]
    fn push(&self, queue: &mut VecDeque<(u64, Garbage)>, garbage: impl Iterator<Item = Garbage>) {
        let stamp = EPOCHS.started.load(Relaxed);
        if queue.is_empty() {
            self.oldest.store(stamp + 1, Relaxed);
        }
        garbage.for_each(|piece| queue.push_back((stamp, piece)));
    }

    /// Moves the garbage stamped below `bound` to `safe`, and returns how much is left.
    fn take(&self, mut queue: MutexGuard<'_, VecDeque<(u64, Garbage)>>, bound: u64, safe: &mut Vec<Garbage>) -> usize {
        let count = queue.partition_point(|(stamp, _)| *stamp < bound);
        safe.extend((0..count).map(|_| queue.pop_front().expect("it was counted").1));
        self.oldest.store(queue.front().map_or(0, |(stamp, _)| stamp + 1), Relaxed);
        if queue.capacity() > 64 * BATCH && queue.len() < queue.capacity() / 8 {
            let room = 2 * queue.len();
            queue.shrink_to(room);
        }
        queue.len()
    }

    fn try_take(&self, bound: u64, safe: &mut Vec<Garbage>) {
        if (1..=bound).contains(&self.oldest.load(Relaxed))
            && let Some(queue) = self.queue.try_lock()
        {
            self.take(queue, bound, safe);
        }
    }

    /// Leaves the garbage of an exiting thread to the others, and gives back the queue's memory.
    fn orphan(&self) {
        let mut queue = self.queue.lock();
        let garbage = std::mem::take(&mut *queue);
        self.oldest.store(0, Relaxed);
        drop(queue);
        if !garbage.is_empty() {
            retire_unregistered(garbage.into_iter().map(|(_, piece)| piece));
        }
    }
}

struct Epochs {
    /// The number of the latest epoch started.
    started: AtomicU64,
    /// Garbage stamped below this is safe. It is one less than the number of the latest epoch that is over.
    safe: AtomicU64,
}

global! {
    static EPOCHS: Padded<Epochs> = Padded(Epochs { started: AtomicU64::new(0), safe: AtomicU64::new(0) });
}
global! {
    /// The attempts of the latest epoch that were live when last seen.
    static AWAITED: Padded<Mutex<Vec<Attempt>>> = Padded(Mutex::new(Vec::new()));
}
global! {
    static LIMBOS: PerThread<Limbo> = PerThread::new();
}
global! {
    static ORPHANS: Limbo = Limbo { queue: Mutex::new(VecDeque::new()), oldest: AtomicU64::new(0) };
}

/// Goes through up to two epochs. False if an attempt still holds the latest epoch open.
fn advance(awaited: &mut Vec<Attempt>) -> bool {
    let advanced = next_epoch(awaited);
    if advanced && awaited.is_empty() {
        next_epoch(awaited);
    }
    advanced
}

/// Ends the latest epoch if it can, and starts the next.
fn next_epoch(awaited: &mut Vec<Attempt>) -> bool {
    while awaited.pop_if(|attempt| !attempt.is_live()).is_some() {}
    if !awaited.is_empty() {
        return false;
    }
    let epoch = EPOCHS.started.load(Relaxed) + 1;
    EPOCHS.started.store(epoch, Relaxed);
    // Garbage with a lower stamp was unlinked before its stamper's fence, and so before this one. This one pairs with
    // the fence in `Registration::begin`: an attempt that the scan misses cannot see that garbage.
    fence(SeqCst);
    awaited.extend(threads::all().map(Attempt::current).filter(|attempt| attempt.was_live()));
    // Release pairs with the loads in `collect` and `flush`, passing on the ends of the awaited attempts.
    let over = epoch - u64::from(!awaited.is_empty());
    EPOCHS.safe.store(over.saturating_sub(1), Release);
    true
}

/// One thread's side of reclamation. It is dropped before that thread's [`Registration`].
#[derive(Default)]
pub struct Collector {
    /// Pieces retired since the last [`collect`](Self::collect).
    fresh: usize,
    /// The thread's, once it has been used.
    limbo: Option<&'static Limbo>,
}

impl Drop for Collector {
    fn drop(&mut self) {
        if let Some(limbo) = self.limbo {
            limbo.orphan();
        }
    }
}

impl Collector {
    #[inline]
    fn limbo(&mut self, thread: &Registration) -> &'static Limbo {
        self.limbo.get_or_insert_with(|| LIMBOS.get(thread.id()))
    }

    /// Queues `garbage`, all of it unlinked before the last [`Registration::end`] of `thread`, whose fence orders that
    /// before the stamp. It never blocks: if another thread has the queue, `garbage` is left for the next call.
    #[inline]
    pub fn retire(&mut self, thread: &Registration, garbage: &mut Vec<Garbage>) {
        let limbo = self.limbo(thread);
        if let Some(mut queue) = limbo.queue.try_lock() {
            self.fresh += garbage.len();
            limbo.push(&mut queue, garbage.drain(..));
        }
    }

    /// Whether enough has been retired to pay for a [`collect`](Self::collect).
    #[inline]
    pub fn is_due(&self) -> bool {
        self.fresh >= BATCH && self.fresh >= threads::all().len()
    }

    /// How much has been retired since the last [`collect`](Self::collect).
    pub fn fresh(&self) -> usize {
        self.fresh
    }

    /// Moves what is safe to `safe` without blocking, and returns how much of this thread's garbage still waits.
    pub fn collect(&mut self, thread: &Registration, safe: &mut Vec<Garbage>) -> usize {
        self.fresh = 0;
        let advanced = AWAITED.try_lock().is_some_and(|mut awaited| advance(&mut awaited));
        let bound = EPOCHS.safe.load(Acquire);
        if advanced {
            ORPHANS.try_take(bound, safe);
            for other in threads::all() {
                LIMBOS.get(other).try_take(bound.saturating_sub(OWNER_EPOCHS), safe);
            }
        }
        let limbo = self.limbo(thread);
        limbo.queue.try_lock().map_or(0, |queue| limbo.take(queue, bound, safe))
    }
}

/// Queues garbage that has been unlinked, from any thread at any time.
pub fn retire_unregistered(garbage: impl IntoIterator<Item = Garbage>) {
    // Keeps the stamp after the unlinking; see `advance`.
    fence(SeqCst);
    ORPHANS.push(&mut ORPHANS.queue.lock(), garbage.into_iter());
}

/// Moves to `safe` all queued garbage, whoever made it, that no live attempt holds back.
pub fn flush(safe: &mut Vec<Garbage>) {
    advance(&mut AWAITED.lock());
    let bound = EPOCHS.safe.load(Acquire);
    let others = threads::all().map(|other| LIMBOS.get(other));
    for limbo in others.chain([&ORPHANS as &Limbo]) {
        if limbo.oldest.load(Relaxed) != 0 {
            limbo.take(limbo.queue.lock(), bound, safe);
        }
    }
}
