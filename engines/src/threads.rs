//! The registry of threads, and the word that says which attempt each is in.
//!
//! That one word serves three protocols: reclamation waits for it to change, a transaction that must run alone waits
//! for it to go idle, and a loser marks it before sleeping behind its winner. An attempt therefore costs two atomic
//! swaps on a line that its own thread holds.

use std::cell::Cell;
use std::collections::BTreeSet;
use std::fmt;
use std::marker::PhantomData;
use std::sync::OnceLock;

use crate::global;
use crate::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release, SeqCst};
use crate::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};
use crate::sync::{Mutex, Padded, light_fence, weak_memory_fence};

/// The width of a [`ThreadId`], for algorithms that pack one in a word.
pub const THREAD_BITS: u32 = 14;
/// How many threads can be registered at once. Index 0 stands for no thread.
pub const MAX_THREADS: usize = (1 << THREAD_BITS) - 1;
/// Engines are numbered below this.
pub const ENGINE_IDS: usize = 32;

const ACTIVE: u64 = 1;
const SLEEPERS: u64 = 2;
const ENGINE_SHIFT: u32 = 2;
const SERIAL_STEP: u64 = (ENGINE_IDS as u64) << ENGINE_SHIFT;

/// A small number that tells the live threads apart. It is used again after its thread exits.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct ThreadId(u16);

impl ThreadId {
    /// The number, from 1.
    #[inline]
    pub const fn index(self) -> usize {
        self.0 as usize
    }

    /// The thread in the low [`THREAD_BITS`] of `word`, if they are not zero.
    #[doc(hidden)]
    #[inline]
    pub fn unpack(word: u64) -> Option<Self> {
        let index = (word & MAX_THREADS as u64) as u16;
        (index != 0).then_some(Self(index))
    }
}

/// One `T` for each [`ThreadId`], allocated as threads arrive and never moved.
pub struct PerThread<T>([OnceLock<Box<[Padded<T>]>>; CHUNKS]);

const CHUNK: usize = if cfg!(loom) { 8 } else { 32 };
const CHUNKS: usize = if cfg!(loom) { 1 } else { (MAX_THREADS + 1) / CHUNK };

impl<T: Default> PerThread<T> {
    #[cfg(not(loom))]
    #[expect(clippy::new_without_default, reason = "only statics hold one")]
    pub const fn new() -> Self {
        Self([const { OnceLock::new() }; _])
    }

    /// The model cannot see through `OnceLock`, so its few threads find their chunk made.
    #[cfg(loom)]
    pub fn new() -> Self {
        let table = Self([const { OnceLock::new() }; _]);
        table.get(ThreadId(1));
        table
    }

    #[inline]
    pub fn get(&self, thread: ThreadId) -> &T {
        let chunk = self.0[thread.index() / CHUNK].get_or_init(|| (0..CHUNK).map(|_| Padded::default()).collect());
        &chunk[thread.index() % CHUNK]
    }
}

/// What other threads see of a registered thread.
#[derive(Default)]
struct Slot {
    /// From the top: a serial number that grows with each attempt, the engine, `SLEEPERS` and `ACTIVE`. Other threads
    /// only ever add `SLEEPERS`, and only while `ACTIVE` is set; the swap that ends the attempt returns it, so no
    /// sleeper is missed.
    status: AtomicU64,
    notices: Notices,
}

/// What a thread shows of its attempt on an [`IN_PLACE`](crate::algorithm::Algorithm::IN_PLACE) algorithm. Only that
/// thread writes to it.
#[derive(Default)]
pub struct Notices {
    /// The attempt reads nothing whose [birth](crate::algorithm::Algorithm::birth) lies beyond this. So one that has
    /// stalled holds back only what was there before it stalled.
    horizon: AtomicU64,
    /// Whether its locks are a commit's, and will be gone in a moment.
    committing: AtomicBool,
}

impl Notices {
    #[inline]
    pub fn of(thread: ThreadId) -> &'static Self {
        &slot(thread).notices
    }

    /// Sets the horizon where a fence follows anyway, or where it is lowered. Returns the one before.
    #[inline(always)]
    pub fn set_horizon(&self, horizon: u64) -> u64 {
        let before = self.horizon.load(Relaxed);
        // Release pairs with the load in `horizon`: what was read under a higher one is no longer in use.
        self.horizon.store(horizon, Release);
        before
    }

    /// Makes it at least `horizon`, before anything is read under that.
    #[inline(always)]
    pub fn raise_horizon(&self, horizon: u64) {
        if self.horizon.load(Relaxed) < horizon {
            self.horizon.swap(horizon, SeqCst);
            // Keeps the reads after it. Pairs with the fence in `Registration::end`: whoever has replaced a value
            // sees this horizon, or this thread does not see that value.
            weak_memory_fence();
        }
    }

    #[inline]
    pub fn horizon(&self) -> u64 {
        self.horizon.load(Acquire)
    }

    /// Whether an attempt of `thread` with this `horizon` may have read what has the date `birth`. The `^` admits the
    /// thread's own commits, which are stamped one past its snapshot.
    #[inline]
    pub fn may_see(thread: ThreadId, horizon: u64, birth: u64) -> bool {
        birth <= horizon || birth ^ thread.index() as u64 <= horizon
    }

    /// A date that [may be seen](Self::may_see) by whoever may see `first` or `second`. The earlier one would not do, as
    /// only its own thread sees that early.
    #[inline]
    pub fn before_both(first: u64, second: u64) -> u64 {
        first.min(second) & !(MAX_THREADS as u64)
    }

    /// `fence_follows` if a read-modify-write comes before the validation.
    #[inline(always)]
    pub(crate) fn start_committing(&self, fence_follows: bool) {
        if fence_follows {
            self.committing.store(true, Relaxed);
            // Keeps the notice before the locks, for whoever finds one of those.
            weak_memory_fence();
        } else {
            self.committing.swap(true, SeqCst);
        }
    }

    #[inline(always)]
    pub(crate) fn stop_committing(&self) {
        // Release pairs with the load in `is_committing`, and passes on all that the commit has stored.
        self.committing.store(false, Release);
    }

    pub(crate) fn is_committing(&self) -> bool {
        self.committing.load(SeqCst)
    }
}

global! {
    static SLOTS: PerThread<Slot> = PerThread::new();
}
global! {
    /// The unused indices up to `HIGHEST`.
    static VACANT: Mutex<BTreeSet<u16>> = Mutex::new(BTreeSet::new());
}
global! {
    /// The highest index in use. It changes only under the lock of `VACANT`.
    static HIGHEST: AtomicUsize = AtomicUsize::new(0);
}

fn slot(thread: ThreadId) -> &'static Slot {
    SLOTS.get(thread)
}

/// Every index that may be in use. After a `SeqCst` fence, it includes each thread whose attempt began before it.
pub fn all() -> impl ExactSizeIterator<Item = ThreadId> {
    (1..HIGHEST.load(Acquire) as u16 + 1).map(ThreadId)
}

/// The threads of [`all`] whose index leaves `remainder` when divided by 64.
#[inline]
pub fn with_remainder(remainder: u32) -> impl Iterator<Item = ThreadId> {
    let first = if remainder == 0 { 64 } else { remainder as u16 };
    (first..HIGHEST.load(Acquire) as u16 + 1).step_by(64).map(ThreadId)
}

/// One attempt of one thread, live or finished.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Attempt {
    thread: ThreadId,
    status: u64,
}

impl Attempt {
    /// The attempt that `thread` is in now, or a finished one if it is in none.
    #[inline]
    pub fn current(thread: ThreadId) -> Self {
        // Acquire pairs with the swap in `Registration::end`: whatever earlier attempts did is over.
        let status = slot(thread).status.load(Acquire) & !SLEEPERS;
        Self { thread, status }
    }

    /// Some finished attempt of `thread`.
    pub fn finished(thread: ThreadId) -> Self {
        Self { thread, status: 0 }
    }

    /// The attempt of `thread` that holds something, if `still_holds` it once that attempt is known; else a finished one.
    pub(crate) fn holder(thread: ThreadId, still_holds: impl FnOnce() -> bool) -> Self {
        let attempt = Self::current(thread);
        if still_holds() { attempt } else { Self::finished(thread) }
    }

    #[inline]
    pub fn thread(self) -> ThreadId {
        self.thread
    }

    /// Whether it was live when this value was made.
    #[inline]
    pub fn was_live(self) -> bool {
        self.status & ACTIVE != 0
    }

    #[inline]
    pub fn is_live(self) -> bool {
        self.was_live() && Self::current(self.thread) == self
    }

    /// The `ID` of its engine, if it [was live](Self::was_live).
    pub fn engine(self) -> u8 {
        ((self.status % SERIAL_STEP) >> ENGINE_SHIFT) as u8
    }

    /// If the attempt is still live, makes its [`Registration::end`] return true, and returns true.
    pub fn add_sleeper(self) -> bool {
        let marked = self.status | SLEEPERS;
        let status = &slot(self.thread).status;
        self.was_live()
            && match status.compare_exchange(self.status, marked, AcqRel, Acquire) {
                Ok(_) => true,
                Err(now) => now == marked,
            }
    }
}

/// More than [`MAX_THREADS`] threads wanted to be registered at once.
#[derive(Debug)]
pub struct TooManyThreads;

impl fmt::Display for TooManyThreads {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "at most {MAX_THREADS} threads that use transactions can be alive at once")
    }
}

/// The right to one [`ThreadId`].
pub struct Registration {
    id: ThreadId,
    slot: &'static Slot,
    /// Only its own thread begins and ends attempts.
    on_one_thread: PhantomData<Cell<()>>,
}

/// Begins and ends the attempts of a [`Registration`] with no fence. Whoever needs to see one has to force a fence on that
/// thread, and no conflict may name one, as nobody could sleep behind it.
#[derive(Clone, Copy)]
pub struct Alone(&'static AtomicU64, PhantomData<Cell<()>>);

impl Alone {
    #[inline(always)]
    pub fn begin(self, engine: u8) {
        self.0.store(self.0.load(Relaxed) + live(engine), Relaxed);
        // Keeps the attempt's loads after the store, wherever that fence lands.
        light_fence();
    }

    /// It may have been begun either way.
    #[inline(always)]
    pub fn end(self, engine: u8) {
        // Release pairs with the load in `Attempt::current`.
        self.0.store(self.0.load(Relaxed) + (SERIAL_STEP - live(engine)), Release);
    }

    /// A number that stays the same throughout an attempt, and differs from that of the thread's others.
    #[inline(always)]
    pub fn serial(self) -> u64 {
        self.0.load(Relaxed)
    }
}

/// What a live attempt adds to its thread's status word.
#[inline(always)]
fn live(engine: u8) -> u64 {
    debug_assert!(usize::from(engine) < ENGINE_IDS);
    u64::from(engine) << ENGINE_SHIFT | ACTIVE
}

impl Registration {
    pub fn new() -> Result<Self, TooManyThreads> {
        let mut vacant = VACANT.lock();
        let id = ThreadId(match vacant.pop_first() {
            Some(index) => index,
            None if HIGHEST.load(Relaxed) == MAX_THREADS => return Err(TooManyThreads),
            None => HIGHEST.fetch_add(1, SeqCst) as u16 + 1,
        });
        drop(vacant);
        Ok(Self { id, slot: slot(id), on_one_thread: PhantomData })
    }

    #[inline]
    pub fn id(&self) -> ThreadId {
        self.id
    }

    /// Starts an attempt. Nothing retired from now on is freed before it ends.
    #[inline(always)]
    pub fn begin(&self, engine: u8) -> Attempt {
        let status = self.slot.status.load(Relaxed) + live(engine);
        self.slot.status.swap(status, SeqCst);
        // Keeps the attempt's loads after the swap. Pairs with the fence of whoever scans the status words: the scan
        // sees this attempt, or this attempt sees what was stored before the scan.
        weak_memory_fence();
        Attempt { thread: self.id, status }
    }

    #[inline(always)]
    pub fn notices(&self) -> &'static Notices {
        &self.slot.notices
    }

    #[inline(always)]
    pub fn alone(&self) -> Alone {
        Alone(&self.slot.status, PhantomData)
    }

    /// Ends the attempt. True if a thread has announced that it sleeps behind it.
    #[inline(always)]
    pub fn end(&self) -> bool {
        let idle = (self.slot.status.load(Relaxed) | (SERIAL_STEP - 1)) + 1;
        let status = self.slot.status.swap(idle, SeqCst);
        // Keeps later loads after the attempt's stores, for `reclaim` and for the wake-up of `retry`.
        weak_memory_fence();
        status & SLEEPERS != 0
    }
}

impl Drop for Registration {
    fn drop(&mut self) {
        let mut vacant = VACANT.lock();
        vacant.insert(self.id.0);
        let mut highest = HIGHEST.load(Relaxed);
        while vacant.remove(&(highest as u16)) {
            highest -= 1;
        }
        // Release pairs with the load in `all`: a scan that skips this slot comes after its last attempt.
        HIGHEST.store(highest, Release);
    }
}
