//! Algorithm 1 of Sutra, Marlier, Schiavoni and Trahay, *Boosting Transactional Memory with Stricter
//! Serializability*, over any [`Clock`].
//!
//! A write locks its variable at once and is buffered until commit. A read is invisible: it loads the variable's lock
//! word, its value and the word again. A version beyond the transaction's clock makes it `extend` its snapshot, which
//! validates all that it has read.
//!
//! Two things differ from the printed algorithm. `isLocked` ignores the transaction's own locks, without which nothing
//! could be read and then written. And after `extend` the variable is read again, as it may have changed meanwhile.
//!
//! An irrevocable transaction locks what it reads too, so nothing can invalidate it and others run on beside it.

use std::ptr::NonNull;

use crate::algorithm::{Algorithm, Conflict, Word};
use crate::engine::Cause;
use crate::sync::atomic::AtomicU64;
use crate::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use crate::sync::weak_memory_fence;
use crate::threads::{Attempt, MAX_THREADS, THREAD_BITS, ThreadId};

const LOCKED: u64 = 1 << 63;
const THREAD_MASK: u64 = MAX_THREADS as u64;
/// The greatest version that fits in a lock word.
const LAST_VERSION: u64 = (LOCKED >> THREAD_BITS) - 1;
/// How often one access extends the snapshot before it gives up on a variable that keeps changing.
const EXTENSIONS: usize = 8;

/// The paper's `clock(p)`.
pub trait Clock: 'static {
    /// Whether all threads share it, which makes every snapshot consistent.
    const GLOBAL: bool;

    /// The first value of `clock(T)`.
    fn start(&self) -> u64;

    /// The value, at least `version`, that `clock(T)` takes if the validation that follows succeeds.
    fn reach(&self, version: u64) -> u64;

    /// The version of a commit that holds all its locks, and whose `clock(T)` is `snapshot`.
    fn tick(&self, snapshot: u64) -> u64;
}

/// The paper's `loc(x)` and its lock.
pub struct Location {
    /// Unlocked: the version, then the thread that wrote it. Locked: `LOCKED`, an index into the owner's write set,
    /// then the owner. A locked word is thus greater than any version.
    word: AtomicU64,
    /// The committed value. It changes only while `word` is locked.
    value: AtomicU64,
}

struct Read {
    var: NonNull<Location>,
    word: u64,
}

struct Lock {
    var: NonNull<Location>,
    value: Word,
    /// The lock word that this lock replaced.
    word: u64,
}

/// One thread's transaction.
pub struct LazySnapshot<C> {
    clock: C,
    me: u64,
    /// `clock(T)`.
    snapshot: u64,
    /// The greatest `word ^ me` that the fast paths accept; see [`Self::set_snapshot`]. Zero, which no word meets,
    /// while irrevocable.
    limit: u64,
    reads: Vec<Read>,
    locks: Vec<Lock>,
    /// While irrevocable, whether each of `locks` guards a write rather than a read. Otherwise they all do.
    written: Vec<bool>,
}

/// The variable behind a pointer that the present attempt was given.
///
/// # Safety
///
/// The precondition of [`Algorithm`]'s methods holds, and the reference does not outlive the attempt.
#[inline(always)]
unsafe fn location<'a>(var: NonNull<Location>) -> &'a Location {
    // SAFETY: a variable is not freed before the attempts that were given it end.
    unsafe { var.as_ref() }
}

impl Location {
    /// The value, if the lock word is still `word`.
    #[inline(always)]
    fn value_at(&self, word: u64) -> Option<Word> {
        // Acquire pairs with the store in `commit`: a new value brings its writer's lock with it.
        let value = self.value.load(Acquire);
        (self.word.load(Relaxed) == word).then_some(value)
    }

    /// The conflict with whoever left `word` here.
    #[cold]
    fn conflict(&self, var: NonNull<Self>, cause: Cause, word: u64) -> Conflict {
        let opponent = ThreadId::unpack(word).map(|thread| {
            let attempt = Attempt::current(thread);
            let holds_it = word & LOCKED != 0 && self.word.load(Relaxed) == word;
            if holds_it { attempt } else { Attempt::finished(thread) }
        });
        Conflict::on(cause, var, opponent)
    }
}

impl<C: Clock> LazySnapshot<C> {
    pub(crate) fn new(thread: ThreadId, clock: C) -> Self {
        let me = thread.index() as u64;
        Self { clock, me, snapshot: 0, limit: 0, reads: Vec::new(), locks: Vec::new(), written: Vec::new() }
    }

    /// Under the global clock, the thread's own commits are part of its snapshot although their version is one past
    /// it. `^ me` clears the thread bits of just those words, so one comparison admits both kinds.
    #[inline(always)]
    fn set_snapshot(&mut self, snapshot: u64) {
        self.snapshot = snapshot;
        self.limit = ((snapshot + 1) << THREAD_BITS) - u64::from(!C::GLOBAL);
    }

    #[inline(always)]
    fn admits(&self, word: u64) -> bool {
        word ^ self.me <= self.limit
    }

    #[inline(always)]
    fn is_irrevocable(&self) -> bool {
        self.limit == 0
    }

    /// The index in `locks`, if `word` is this transaction's lock.
    #[inline(always)]
    fn own_lock(&self, word: u64) -> Option<usize> {
        (word & (LOCKED | THREAD_MASK) == LOCKED | self.me).then_some(((word & !LOCKED) >> THREAD_BITS) as usize)
    }

    /// Locks `var` if its word is still `word`, which is unlocked. `locks` has room.
    #[inline(always)]
    unsafe fn try_lock(&mut self, var: NonNull<Location>, word: u64) -> Option<&mut Lock> {
        // SAFETY: the caller is one of the algorithm's methods.
        let loc = unsafe { location(var) };
        let locked = LOCKED | (self.locks.len() as u64) << THREAD_BITS | self.me;
        // Acquire pairs with the store that last unlocked it.
        loc.word.compare_exchange(word, locked, SeqCst, Relaxed).ok()?;
        let value = loc.value.load(Relaxed);
        Some(self.locks.push_mut(Lock { var, value, word }))
    }

    /// The index in `locks` of `var`, which it locks if need be.
    unsafe fn lock(&mut self, var: NonNull<Location>, cause: Cause) -> Result<usize, Conflict> {
        // SAFETY: the caller is one of the algorithm's methods.
        let loc = unsafe { location(var) };
        let mut word = loc.word.load(Relaxed);
        for _ in 0..EXTENSIONS {
            if let Some(index) = self.own_lock(word) {
                return Ok(index);
            } else if word & LOCKED != 0 {
                break;
            } else if self.is_irrevocable() {
                self.snapshot = self.snapshot.max(word >> THREAD_BITS);
            } else if !self.admits(word) {
                // SAFETY: as above.
                unsafe { self.extend(word) }?;
            }
            self.locks.reserve(1);
            // SAFETY: as above.
            if unsafe { self.try_lock(var, word) }.is_some() {
                if self.is_irrevocable() {
                    self.written.push(false);
                }
                return Ok(self.locks.len() - 1);
            }
            word = loc.word.load(Relaxed);
        }
        Err(loc.conflict(var, cause, word))
    }

    /// Moves the snapshot up to the version in `word`, if all that has been read still holds there.
    unsafe fn extend(&mut self, word: u64) -> Result<(), Conflict> {
        let version = word >> THREAD_BITS;
        assert!(version < LAST_VERSION - 1, "the version clock is exhausted");
        let snapshot = self.clock.reach(version);
        // SAFETY: the caller is one of the algorithm's methods.
        unsafe { self.validate(Cause::StaleRead) }?;
        self.set_snapshot(snapshot);
        Ok(())
    }

    #[inline(always)]
    unsafe fn validate(&self, cause: Cause) -> Result<(), Conflict> {
        for read in &self.reads {
            // SAFETY: the caller is one of the algorithm's methods, and `reads` is of the present attempt.
            let loc = unsafe { location(read.var) };
            let word = loc.word.load(Acquire);
            if word != read.word && self.own_lock(word).is_none_or(|index| self.locks[index].word != read.word) {
                return Err(loc.conflict(read.var, cause, word));
            }
        }
        Ok(())
    }

    /// Gives back the locks that guard only reads, so that an irrevocable commit changes no version needlessly.
    #[cold]
    unsafe fn unlock_reads(&mut self) {
        let mut written = self.written.drain(..);
        self.locks.retain(|lock| {
            let keep = written.next() == Some(true);
            if !keep {
                // SAFETY: the caller is one of the algorithm's methods, and `locks` is of the present attempt.
                unsafe { location(lock.var) }.word.store(lock.word, Release);
            }
            keep
        });
    }
}

// SAFETY: a commit validates its reads while it holds the lock of each variable that it writes, so commits serialize in
// the order of their validations. A value is read under the lock or between two loads of one unlocked word, and is
// stored with Release. `commit` has stored every value by the time it returns.
unsafe impl<C: Clock> Algorithm for LazySnapshot<C> {
    type Var = Location;

    #[inline]
    fn var(value: Word) -> Location {
        Location { word: AtomicU64::new(0), value: AtomicU64::new(value) }
    }

    #[inline]
    unsafe fn last_value(var: &Location) -> Word {
        var.value.load(Acquire)
    }

    #[inline(always)]
    fn begin(&mut self, _attempt: Attempt) {
        self.reads.clear();
        self.locks.clear();
        self.set_snapshot(self.clock.start());
    }

    #[inline(always)]
    unsafe fn try_read(&mut self, var: NonNull<Location>) -> Option<Word> {
        // SAFETY: this method's precondition.
        let loc = unsafe { location(var) };
        // Acquire pairs with the store that unlocked it, so the value is at least as new.
        let word = loc.word.load(Acquire);
        let value = loc.value_at(word)?;
        if !self.admits(word) || self.reads.len() == self.reads.capacity() {
            return None;
        }
        self.reads.push(Read { var, word });
        Some(value)
    }

    #[inline(always)]
    unsafe fn try_open(&mut self, var: NonNull<Location>) -> Option<&mut Word> {
        // SAFETY: this method's precondition.
        let word = unsafe { location(var) }.word.load(Relaxed);
        if !self.admits(word) || self.locks.len() == self.locks.capacity() {
            return None;
        }
        // SAFETY: this method's precondition.
        Some(&mut unsafe { self.try_lock(var, word) }?.value)
    }

    #[inline]
    unsafe fn read(&mut self, var: NonNull<Location>) -> Result<Word, Conflict> {
        if self.is_irrevocable() {
            // SAFETY: this method's precondition.
            let index = unsafe { self.lock(var, Cause::ReadLocked) }?;
            return Ok(self.locks[index].value);
        }
        // SAFETY: this method's precondition.
        let loc = unsafe { location(var) };
        let mut word = loc.word.load(Acquire);
        for _ in 0..EXTENSIONS {
            if let Some(index) = self.own_lock(word) {
                return Ok(self.locks[index].value);
            } else if word & LOCKED != 0 {
                break;
            } else if !self.admits(word) {
                // SAFETY: this method's precondition.
                unsafe { self.extend(word) }?;
            } else if let Some(value) = loc.value_at(word) {
                self.reads.push(Read { var, word });
                return Ok(value);
            }
            word = loc.word.load(Acquire);
        }
        Err(loc.conflict(var, Cause::ReadLocked, word))
    }

    #[inline]
    unsafe fn write(&mut self, var: NonNull<Location>, value: Word) -> Result<(), Conflict> {
        // SAFETY: this method's precondition.
        let index = unsafe { self.lock(var, Cause::WriteLocked) }?;
        self.locks[index].value = value;
        if self.is_irrevocable() {
            self.written[index] = true;
        }
        Ok(())
    }

    #[inline]
    unsafe fn release(&mut self, var: NonNull<Location>) {
        // SAFETY: this method's precondition.
        let word = unsafe { location(var) }.word.load(Relaxed);
        if self.own_lock(word).is_none() {
            self.reads.retain(|read| read.var != var);
        }
    }

    #[inline(always)]
    unsafe fn commit(&mut self) -> Result<(), Conflict> {
        if C::GLOBAL && self.locks.is_empty() {
            return Ok(());
        }
        // Keeps the clock and the validation after the locks. Pairs with the same fence in another commit, so that of
        // two that each read what the other writes, one fails; and with the fences of the clock.
        weak_memory_fence();
        let stamp = self.clock.tick(self.snapshot) << THREAD_BITS | self.me;
        if self.is_irrevocable() {
            // SAFETY: this method's precondition.
            unsafe { self.unlock_reads() };
        } else {
            // SAFETY: this method's precondition.
            unsafe { self.validate(Cause::Validation) }?;
        }
        for lock in &self.locks {
            // SAFETY: this method's precondition; `locks` is of the present attempt.
            let loc = unsafe { location(lock.var) };
            loc.value.store(lock.value, Release);
            loc.word.store(stamp, Release);
        }
        Ok(())
    }

    unsafe fn abort(&mut self) {
        for lock in self.locks.drain(..) {
            // SAFETY: this method's precondition; `locks` is of the present attempt.
            unsafe { location(lock.var) }.word.store(lock.word, Release);
        }
        self.written.clear();
    }

    unsafe fn reads_are_current(&mut self) -> Result<(), Conflict> {
        // SAFETY: this method's precondition.
        unsafe { self.validate(Cause::StaleRead) }
    }

    fn for_each_access(&self, visit: impl FnMut(NonNull<Location>)) {
        let locked = self.locks.iter().map(|lock| lock.var);
        self.reads.iter().map(|read| read.var).chain(locked).for_each(visit);
    }

    fn for_each_write(&self, visit: impl FnMut(NonNull<Location>)) {
        self.locks.iter().map(|lock| lock.var).for_each(visit);
    }

    unsafe fn become_irrevocable(&mut self) -> Result<(), Conflict> {
        if self.is_irrevocable() {
            return Ok(());
        }
        let writes = self.locks.len();
        for index in 0..self.reads.len() {
            let Read { var, word } = self.reads[index];
            self.locks.reserve(1);
            // SAFETY: this method's precondition; `reads` is of the present attempt.
            unsafe { self.try_lock(var, word) };
        }
        // A read that could not be locked is either this transaction's already, or stale.
        // SAFETY: this method's precondition.
        if let Err(conflict) = unsafe { self.validate(Cause::StaleRead) } {
            for lock in self.locks.drain(writes..) {
                // SAFETY: as above.
                unsafe { location(lock.var) }.word.store(lock.word, Release);
            }
            return Err(conflict);
        }
        self.written.extend((0..self.locks.len()).map(|index| index < writes));
        self.limit = 0;
        Ok(())
    }
}
