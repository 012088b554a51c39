//! A value under a versioned lock, the variable of `lsa`, `sser` and `tl2`.

use crate::algorithm::{Conflict, Word};
use crate::cause::Cause;
use crate::memory::held::Held;
use crate::sync::atomic::AtomicU64;
use crate::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use crate::threads::{Attempt, MAX_THREADS, THREAD_BITS, ThreadId};

pub(crate) const LOCKED: u64 = 1 << 63;
const THREAD_MASK: u64 = MAX_THREADS as u64;

/// Panics, before any version can overflow its lock word, if `version` is within one commit a thread of the last.
#[inline(always)]
pub(crate) fn check_version(version: u64) {
    assert!(version < (LOCKED >> THREAD_BITS) - 2 * MAX_THREADS as u64, "the version clock is exhausted");
}

/// The index that was given to [`Location::try_lock`], if `word` is a lock of the thread `me`.
#[inline(always)]
pub(crate) fn own_lock(word: u64, me: u64) -> Option<usize> {
    (word & (LOCKED | THREAD_MASK) == LOCKED | me).then_some(((word & !LOCKED) >> THREAD_BITS) as usize)
}

/// A value and its lock.
#[repr(C)]
pub struct Location {
    /// The committed value. While other attempts may be live, it changes only while `word` is locked.
    value: AtomicU64,
    /// Unlocked: the version, then the thread that wrote it. Locked: `LOCKED`, an index into the owner's write set,
    /// then the owner. A locked word is thus greater than any version.
    word: AtomicU64,
}

impl Location {
    #[inline]
    pub(crate) fn new(value: Word) -> Self {
        Self { word: AtomicU64::new(0), value: AtomicU64::new(value) }
    }

    #[inline(always)]
    pub(crate) fn word(&self) -> u64 {
        // Acquire pairs with the store that unlocked it, so a value loaded next is at least as new.
        self.word.load(Acquire)
    }

    #[inline(always)]
    pub(crate) fn value(&self) -> Word {
        // Acquire pairs with the store in `publish`: a new value brings its writer's lock with it.
        self.value.load(Acquire)
    }

    #[inline(always)]
    pub(crate) fn place(&self) -> &AtomicU64 {
        &self.value
    }

    /// The value, if the lock word is still `word`.
    #[inline(always)]
    pub(crate) fn value_at(&self, word: u64) -> Option<Word> {
        let value = self.value();
        (self.word.load(Relaxed) == word).then_some(value)
    }

    /// Locks it for the thread `me` if the lock word is still `word`, which is unlocked.
    #[inline(always)]
    pub(crate) fn try_lock(&self, word: u64, index: usize, me: u64) -> bool {
        // Acquire pairs with the store that last unlocked it.
        self.word.compare_exchange(word, LOCKED | (index as u64) << THREAD_BITS | me, SeqCst, Relaxed).is_ok()
    }

    /// Unlocks it unchanged; `word` is what the lock replaced.
    #[inline(always)]
    pub(crate) fn unlock(&self, word: u64) {
        self.word.store(word, Release);
    }

    /// Stores `value` and unlocks it with the new word `stamp`.
    #[inline(always)]
    pub(crate) fn publish(&self, value: Word, stamp: u64) {
        self.value.store(value, Release);
        self.word.store(stamp, Release);
    }
}

impl Held<Location> {
    /// The conflict with whoever left `word` here.
    #[cold]
    pub(crate) fn conflict(self, cause: Cause, word: u64) -> Conflict {
        let opponent = ThreadId::unpack(word)
            .map(|thread| Attempt::holder(thread, || word & LOCKED != 0 && self.word.load(Relaxed) == word));
        Conflict::on(cause, self.pointer(), opponent)
    }
}
