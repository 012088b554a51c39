//! `tl2`: Dice, Shalev and Shavit's *Transactional Locking II*.
//!
//! An attempt samples the global clock as its *read version*, and a read fails on any variable that is locked or
//! newer. Writes are buffered. A commit locks them, increments the clock for its *write version*, validates its reads
//! unless nobody else has committed since it began, and writes back.

use std::ptr::NonNull;

use crate::algorithm::{Algorithm, Conflict, Traffic, Word};
use crate::cause::Cause;
use crate::engine::{Engine, Info, Progress, Safety};
use crate::global;
use crate::memory::held::Held;
use crate::parts::sets::{ReadSet, WriteSet};
use crate::parts::versioned::{LOCKED, Location, check_version, own_lock};
use crate::sync::Padded;
use crate::sync::atomic::AtomicU64;
use crate::sync::atomic::Ordering::{Acquire, SeqCst};
use crate::threads::{Attempt, MAX_THREADS, THREAD_BITS, ThreadId};

/// Transactional Locking II: opaque, with locks taken at commit and a global clock that every update increments.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Tl2;

impl Engine for Tl2 {
    const INFO: Info = Info {
        name: "tl2",
        summary: "locks at commit, invisible reads, a fixed snapshot, one global clock",
        safety: Safety::Opacity,
        progress: Progress::Blocking,
        concurrent_irrevocable: false,
        aborts_opponents: false,
        names_opponents: true,
        early_release: true,
    };
    const ID: u8 = 2;

    type Options = ();
    type Algorithm = Transaction;

    fn algorithm(thread: ThreadId, _options: &(), _seed: u64) -> Transaction {
        Transaction { me: thread.index() as u64, limit: 0, reads: ReadSet::new(), writes: WriteSet::new() }
    }
}

global! {
    static CLOCK: Padded<AtomicU64> = Padded(AtomicU64::new(0));
}

/// The greatest lock word of a version that has been given out.
#[inline(always)]
fn sample_clock() -> u64 {
    // Acquire pairs with the increment in `commit`: the locks of every commit up to this version are visible.
    let version = CLOCK.load(Acquire);
    check_version(version);
    version << THREAD_BITS | MAX_THREADS as u64
}

struct Write {
    value: Word,
    /// While it is locked, the word that the lock replaced.
    word: u64,
}

/// One thread's transaction.
pub struct Transaction {
    me: u64,
    /// The greatest lock word of the read version.
    limit: u64,
    reads: ReadSet<Location, ()>,
    writes: WriteSet<Location, Write>,
}

impl Transaction {
    /// The value of `var` at the read version, if that is still its value.
    #[inline(always)]
    fn sample(&self, var: Held<Location>) -> Option<Word> {
        let word = var.word();
        var.value_at(word).filter(|_| word <= self.limit)
    }

    #[cold]
    fn read_conflict(&self, var: Held<Location>) -> Conflict {
        let word = var.word();
        // A word that is fine by now was locked a moment ago.
        let stale = word & LOCKED == 0 && word > self.limit;
        var.conflict(if stale { Cause::StaleRead } else { Cause::ReadLocked }, word)
    }

    /// Locks the whole write set, or none of it.
    #[inline]
    fn lock_writes(&mut self) -> Result<(), Conflict> {
        for index in 0..self.writes.entries().len() {
            let var = self.writes.entries()[index].0;
            let word = var.word();
            if word & LOCKED != 0 || !var.try_lock(word, index, self.me) {
                self.unlock(index);
                return Err(var.conflict(Cause::WriteLocked, var.word()));
            }
            self.writes.at(index).word = word;
        }
        Ok(())
    }

    #[cold]
    fn unlock(&self, count: usize) {
        for (var, write) in &self.writes.entries()[..count] {
            var.unlock(write.word);
        }
    }

    fn validate(&self, cause: Cause) -> Result<(), Conflict> {
        self.reads.validate(|var, ()| {
            let word = var.word();
            let unlocked = own_lock(word, self.me).map_or(word, |index| self.writes.entries()[index].1.word);
            if unlocked <= self.limit { Ok(()) } else { Err(var.conflict(cause, unlocked)) }
        })
    }
}

// SAFETY: updates serialize in the order of their write versions, at which their reads are valid and their writes
// locked; a read-only attempt at its read version. A value is read between two loads of one unlocked word, and is
// stored with Release. `commit` has stored every value by the time it returns.
unsafe impl Algorithm for Transaction {
    type Var = Location;

    #[inline]
    fn var(value: Word) -> Location {
        Location::new(value)
    }

    #[inline]
    unsafe fn last_value(var: &Location) -> Word {
        var.value()
    }

    #[inline(always)]
    fn begin(&mut self, _attempt: Attempt) {
        self.reads.clear();
        self.writes.clear();
        self.limit = sample_clock();
    }

    #[inline(always)]
    unsafe fn try_read(&mut self, var: NonNull<Location>) -> Option<Word> {
        // SAFETY: this method's precondition.
        let var = unsafe { Held::new(var) };
        if self.writes.may_contain(var) || self.reads.is_full() {
            return None;
        }
        let value = self.sample(var)?;
        self.reads.push(var, ());
        Some(value)
    }

    #[inline]
    unsafe fn try_open(&mut self, var: NonNull<Location>) -> Option<&mut Word> {
        // SAFETY: this method's precondition.
        let var = unsafe { Held::new(var) };
        if let Some(position) = self.writes.position(var) {
            return Some(&mut self.writes.at(position).value);
        }
        let value = self.sample(var)?;
        self.reads.push(var, ());
        Some(&mut self.writes.push(var, Write { value, word: 0 }).value)
    }

    unsafe fn read(&mut self, var: NonNull<Location>) -> Result<Word, Conflict> {
        // SAFETY: this method's precondition.
        let var = unsafe { Held::new(var) };
        if let Some(write) = self.writes.get(var) {
            return Ok(write.value);
        }
        let value = self.sample(var).ok_or_else(|| self.read_conflict(var))?;
        self.reads.push(var, ());
        Ok(value)
    }

    #[inline]
    unsafe fn write(&mut self, var: NonNull<Location>, value: Word) -> Result<(), Conflict> {
        // SAFETY: this method's precondition.
        self.writes.insert(unsafe { Held::new(var) }, Write { value, word: 0 });
        Ok(())
    }

    unsafe fn release(&mut self, var: NonNull<Location>) {
        // SAFETY: this method's precondition.
        let var = unsafe { Held::new(var) };
        if self.writes.position(var).is_none() {
            self.reads.release(var);
        }
    }

    #[inline]
    unsafe fn commit(&mut self) -> Result<(), Conflict> {
        if self.writes.entries().is_empty() {
            return Ok(());
        }
        self.lock_writes()?;
        // Pairs with itself: of two commits, the one with the later version validates after the other's locks.
        let previous = CLOCK.fetch_add(1, SeqCst);
        if previous != self.limit >> THREAD_BITS {
            self.validate(Cause::Validation).inspect_err(|_| self.unlock(self.writes.entries().len()))?;
        }
        let stamp = (previous + 1) << THREAD_BITS | self.me;
        for (var, write) in self.writes.entries() {
            var.publish(write.value, stamp);
        }
        Ok(())
    }

    /// Locks are held only inside `commit`, so there is nothing to undo.
    #[inline]
    unsafe fn abort(&mut self) {}

    /// It also moves the read version up to the present, so that an attempt that goes on alone meets no newer version.
    unsafe fn reads_are_current(&mut self) -> Result<(), Conflict> {
        let limit = sample_clock();
        self.validate(Cause::StaleRead)?;
        self.limit = limit;
        Ok(())
    }

    fn for_each_access(&self, mut visit: impl FnMut(NonNull<Location>)) {
        self.reads.iter().for_each(|(var, ())| visit(var.pointer()));
        self.for_each_write(visit);
    }

    fn for_each_write(&self, mut visit: impl FnMut(NonNull<Location>)) {
        self.writes.entries().iter().for_each(|(var, _)| visit(var.pointer()));
    }

    fn traffic(&self) -> Traffic {
        Traffic { clock: Some(sample_clock()), deferred_writes: true, ..Traffic::default() }
    }
}
