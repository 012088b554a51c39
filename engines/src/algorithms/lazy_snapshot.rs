//! Algorithm 1 of Sutra, Marlier, Schiavoni and Trahay, *Boosting Transactional Memory with Stricter
//! Serializability*, over any [`Clock`].
//!
//! A write locks its variable at once and is buffered until commit. A read is invisible: it loads the variable's lock
//! word, its value and the word again. A version beyond the transaction's clock makes it `extend` its snapshot, which
//! validates all that it has read.
//!
//! It differs from the printed algorithm in these ways.
//!
//! - `isLocked` ignores the transaction's own locks, without which nothing could be read and then written.
//! - After `extend` the variable is read again, as it may have changed meanwhile.
//! - Without a global clock, a version that is only overwritten does not advance `clock(T)` before the commit. It would
//!   hide a later fair binding with a lower timestamp, and SSER+ would not hold.
//! - A read does not search the read set (line 13). A second version of a variable is beyond `clock(T)`, and so fails
//!   in `extend`, unless the binding is unfair; then it fails at commit.
//!
//! An irrevocable transaction locks what it reads too, so nothing can invalidate it and others run on beside it.

use std::ptr::NonNull;

use crate::algorithm::{Algorithm, Conflict, Traffic, Word};
use crate::cause::Cause;
use crate::memory::held::Held;
use crate::parts::clock::{Clock, Seen};
use crate::parts::sets::ReadSet;
use crate::parts::versioned::{LOCKED, Location, check_version, own_lock};
use crate::sync::weak_memory_fence;
use crate::threads::{Attempt, Notices, THREAD_BITS, ThreadId};

/// How often one access extends the snapshot before it gives up on a variable that keeps changing.
const EXTENSIONS: usize = 8;

/// A power of two in size, so that walking the locks needs no division.
#[repr(align(32))]
struct Lock {
    var: Held<Location>,
    value: Word,
    /// The lock word that this lock replaced.
    word: u64,
}

/// One thread's transaction.
pub struct LazySnapshot<C: Clock> {
    clock: C,
    me: u64,
    /// `clock(T)`.
    snapshot: u64,
    /// The greatest `word ^ me` that the fast paths accept; see [`Self::set_snapshot`]. Zero, which no word meets,
    /// while irrevocable.
    limit: u64,
    reads: ReadSet<Location, C::Seen>,
    locks: Vec<Lock>,
    /// While irrevocable, whether each of `locks` guards a write rather than a read. Otherwise they all do.
    written: Vec<bool>,
    /// Under the global clock, its horizon is never below `limit`.
    notices: &'static Notices,
}

impl<C: Clock> LazySnapshot<C> {
    pub(crate) fn new(thread: ThreadId, clock: C) -> Self {
        let me = thread.index() as u64;
        let (reads, notices) = (ReadSet::new(), Notices::of(thread));
        Self { clock, me, snapshot: 0, limit: 0, reads, locks: Vec::new(), written: Vec::new(), notices }
    }

    /// Under the global clock, the thread's own commits are part of its snapshot although their version is one past
    /// it. `^ me` clears the thread bits of just those words, so one comparison admits both kinds.
    #[inline(always)]
    fn set_snapshot(&mut self, snapshot: u64) {
        self.snapshot = snapshot;
        self.limit = ((snapshot + 1) << THREAD_BITS) - u64::from(!C::GLOBAL);
        if C::GLOBAL {
            self.notices.raise_horizon(self.limit);
        }
    }

    #[inline(always)]
    pub(crate) fn holds_locks(&self) -> bool {
        !self.locks.is_empty()
    }

    #[inline(always)]
    fn admits(&self, word: u64) -> bool {
        word ^ self.me <= self.limit
    }

    #[inline(always)]
    pub(crate) fn is_irrevocable(&self) -> bool {
        self.limit == 0
    }

    /// Locks `var` if its word is still `word`, which is unlocked, and `locks` has room.
    #[inline(always)]
    fn try_lock(&mut self, var: Held<Location>, word: u64) -> Option<&mut Lock> {
        let index = self.locks.len();
        let place = self.locks.spare_capacity_mut().first_mut()?;
        if !var.try_lock(word, index, self.me) {
            return None;
        }
        let lock = std::ptr::from_mut(place.write(Lock { var, value: var.value(), word }));
        // SAFETY: the place at `index` has just been written, and changing the length leaves it where it is.
        unsafe {
            self.locks.set_len(index + 1);
            Some(&mut *lock)
        }
    }

    /// The index in `locks` of `var`, which it locks if need be.
    fn lock(&mut self, var: Held<Location>, cause: Cause) -> Result<usize, Conflict> {
        let mut word = var.word();
        for _ in 0..EXTENSIONS {
            if let Some(index) = own_lock(word, self.me) {
                return Ok(index);
            } else if word & LOCKED != 0 {
                break;
            } else if !C::GLOBAL || self.is_irrevocable() {
                check_version(word >> THREAD_BITS);
            } else if !self.admits(word) {
                self.extend(word)?;
            }
            self.locks.reserve(1);
            if self.try_lock(var, word).is_some() {
                if self.is_irrevocable() {
                    self.written.push(false);
                    self.reads.push(var, Seen::of(word));
                }
                return Ok(self.locks.len() - 1);
            }
            word = var.word();
        }
        Err(var.conflict(cause, word))
    }

    /// Moves the snapshot up to the version in `word`, if all that has been read still holds there.
    fn extend(&mut self, word: u64) -> Result<(), Conflict> {
        let version = word >> THREAD_BITS;
        check_version(version);
        let snapshot = self.clock.reach(version);
        self.validate(Cause::StaleRead)?;
        self.set_snapshot(snapshot);
        Ok(())
    }

    /// Whether `word` is unlocked, and of the version that a read saw.
    #[inline(always)]
    fn is_unchanged(&self, word: u64, seen: C::Seen) -> bool {
        seen.word().map_or(self.admits(word), |seen| word == seen)
    }

    /// Whether `word` is this transaction's lock, taken on the version that a read saw. Under the global clock any other
    /// version would have made `lock` extend the snapshot, and fail.
    #[inline(always)]
    fn locked_at(&self, word: u64, seen: C::Seen) -> bool {
        own_lock(word, self.me).is_some_and(|index| seen.word().is_none_or(|seen| self.locks[index].word == seen))
    }

    /// Whether a read is still valid, if its variable now has `word`.
    #[inline(always)]
    fn holds(&self, word: u64, seen: C::Seen) -> bool {
        self.is_unchanged(word, seen) || self.locked_at(word, seen)
    }

    #[inline(always)]
    fn publish(&self, stamp: u64) {
        for lock in &self.locks {
            lock.var.publish(lock.value, stamp);
        }
    }

    #[inline(always)]
    fn validate(&self, cause: Cause) -> Result<(), Conflict> {
        self.reads.validate(|var, seen| {
            let word = var.word();
            if self.holds(word, seen) { Ok(()) } else { Err(var.conflict(cause, word)) }
        })
    }

    /// Locks all that has been read, at the versions read. After a conflict, some of it may be locked.
    fn lock_reads(&mut self) -> Result<(), Conflict> {
        for (var, seen) in self.reads.iter() {
            self.locks.reserve(1);
            let word = var.word();
            if self.is_unchanged(word, seen) && var.try_lock(word, self.locks.len(), self.me) {
                self.locks.push(Lock { var, value: var.value(), word });
            } else if !self.locked_at(word, seen) {
                return Err(var.conflict(Cause::StaleRead, word));
            }
        }
        Ok(())
    }

    fn unlock_from(&mut self, first: usize) {
        for lock in self.locks.drain(first..) {
            lock.var.unlock(lock.word);
        }
    }

    /// Gives back the locks that guard only reads, so that an irrevocable commit changes no version needlessly.
    #[cold]
    fn unlock_reads(&mut self) {
        let mut written = self.written.drain(..);
        self.locks.retain(|lock| {
            let keep = written.next() == Some(true);
            if !keep {
                lock.var.unlock(lock.word);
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
        Location::new(value)
    }

    #[inline]
    unsafe fn last_value(var: &Location) -> Word {
        var.value()
    }

    /// No greater than the word that the attempt's commit will stamp.
    #[inline(always)]
    fn birth(&self) -> u64 {
        (self.snapshot + 1) << THREAD_BITS | self.me
    }

    #[inline(always)]
    fn prepare(&mut self) {
        // The horizon is a time of the global clock, and the thread's next solo attempt may rely on it as it is.
        if C::GLOBAL {
            self.notices.set_horizon((self.clock.start() + 1) << THREAD_BITS);
        }
    }

    fn see_everything(&mut self) {
        self.set_snapshot(self.clock.reach(self.clock.start() + 1));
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
        let var = unsafe { Held::new(var) };
        let word = var.word();
        let value = var.value_at(word)?;
        if !self.admits(word) || self.reads.is_full() {
            return None;
        }
        self.reads.push(var, Seen::of(word));
        Some(value)
    }

    /// No commit that the snapshot includes is still publishing there. Any other leaves a word that is not admitted.
    #[inline(always)]
    unsafe fn may_read_run(&self, run: &[Location]) -> bool {
        C::GLOBAL && run.iter().all(|var| self.admits(var.word()))
    }

    #[inline(always)]
    unsafe fn try_read_run(&mut self, run: &[Location]) -> bool {
        // SAFETY: this method's precondition.
        unsafe {
            let is_read = self.may_read_run(run);
            if is_read {
                // Under the global clock, nothing is kept of the word.
                self.reads.extend(run.iter().map(|var| (Held::new(var.into()), Seen::of(0))));
            }
            is_read
        }
    }

    #[inline(always)]
    unsafe fn try_open(&mut self, var: NonNull<Location>) -> Option<&mut Word> {
        // SAFETY: this method's precondition.
        let var = unsafe { Held::new(var) };
        let word = var.word();
        if !self.admits(word) {
            return None;
        }
        Some(&mut self.try_lock(var, word)?.value)
    }

    #[inline]
    unsafe fn read(&mut self, var: NonNull<Location>) -> Result<Word, Conflict> {
        // SAFETY: this method's precondition.
        let var = unsafe { Held::new(var) };
        if self.is_irrevocable() {
            let index = self.lock(var, Cause::ReadLocked)?;
            return Ok(self.locks[index].value);
        }
        let mut word = var.word();
        for _ in 0..EXTENSIONS {
            if let Some(index) = own_lock(word, self.me) {
                return Ok(self.locks[index].value);
            } else if word & LOCKED != 0 {
                break;
            } else if !self.admits(word) {
                self.extend(word)?;
            } else if let Some(value) = var.value_at(word) {
                self.reads.push(var, Seen::of(word));
                return Ok(value);
            }
            word = var.word();
        }
        Err(var.conflict(Cause::ReadLocked, word))
    }

    #[inline]
    unsafe fn write(&mut self, var: NonNull<Location>, value: Word) -> Result<(), Conflict> {
        // SAFETY: this method's precondition.
        let index = self.lock(unsafe { Held::new(var) }, Cause::WriteLocked)?;
        self.locks[index].value = value;
        if self.is_irrevocable() {
            self.written[index] = true;
        }
        Ok(())
    }

    #[inline]
    unsafe fn release(&mut self, var: NonNull<Location>) {
        // SAFETY: this method's precondition.
        let var = unsafe { Held::new(var) };
        if own_lock(var.word(), self.me).is_none() {
            self.reads.release(var);
        }
    }

    #[inline(always)]
    unsafe fn commit(&mut self) -> Result<(), Conflict> {
        if self.locks.is_empty() {
            return if C::GLOBAL { Ok(()) } else { self.validate(Cause::Validation) };
        }
        // Keeps the clock and the validation after the locks. Pairs with the same fence in another commit, so that of
        // two that each read what the other writes, one fails; and with the fences of the clock.
        weak_memory_fence();
        let latest = self.locks.iter().fold(self.snapshot, |latest, lock| latest.max(lock.word >> THREAD_BITS));
        let stamp = self.clock.tick(if C::GLOBAL { self.snapshot } else { latest }) << THREAD_BITS | self.me;
        if self.is_irrevocable() {
            self.unlock_reads();
        } else {
            self.validate(Cause::Validation)?;
        }
        self.publish(stamp);
        Ok(())
    }

    #[inline(always)]
    unsafe fn try_commit(&mut self) -> bool {
        if !C::GLOBAL || self.locks.is_empty() {
            return C::GLOBAL;
        }
        // As in `commit`.
        weak_memory_fence();
        let stamp = self.clock.tick(self.snapshot) << THREAD_BITS | self.me;
        let valid = !self.is_irrevocable() && self.reads.all_ever(|var, seen| self.holds(var.word(), seen));
        if valid {
            self.publish(stamp);
        }
        valid
    }

    unsafe fn abort(&mut self) {
        self.unlock_from(0);
        self.written.clear();
    }

    unsafe fn reads_are_current(&mut self) -> Result<(), Conflict> {
        self.validate(Cause::StaleRead)
    }

    fn for_each_access(&self, visit: impl FnMut(NonNull<Location>)) {
        let locked = self.locks.iter().map(|lock| lock.var);
        self.reads.iter().map(|(var, _)| var).chain(locked).map(Held::pointer).for_each(visit);
    }

    #[inline(always)]
    fn for_each_write(&self, mut visit: impl FnMut(NonNull<Location>)) {
        if self.written.is_empty() {
            return self.locks.iter().for_each(|lock| visit(lock.var.pointer()));
        }
        for (index, lock) in self.locks.iter().enumerate() {
            if self.written.get(index) != Some(&false) {
                visit(lock.var.pointer());
            }
        }
    }

    unsafe fn become_irrevocable(&mut self) -> Result<(), Conflict> {
        if self.is_irrevocable() {
            return Ok(());
        }
        let writes = self.locks.len();
        self.lock_reads().inspect_err(|_| self.unlock_from(writes))?;
        self.written.extend((0..self.locks.len()).map(|index| index < writes));
        self.limit = 0;
        self.notices.raise_horizon(u64::MAX);
        Ok(())
    }

    fn traffic(&self) -> Traffic {
        Traffic { clock: C::GLOBAL.then(|| self.clock.start()), snapshot: self.snapshot, ..Traffic::default() }
    }
}
