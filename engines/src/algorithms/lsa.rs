//! `lsa`: the lazy snapshot algorithm with one global clock.
//!
//! A commit does not advance the clock: it stamps its writes one past it. The clock moves only when a reader meets such
//! a version from another thread, so threads that share no data share no written cache line either. The price is that a
//! commit cannot tell from the clock that nothing has changed, and always validates its reads.
//!
//! A thread may stamp one variable twice with one word. No other reader can be misled: it accepts that word only after
//! the clock has reached it, and any commit that locks the variable later is stamped past the clock.
//!
//! As published, a write locks its variable at once. A thread that is told to [lock at
//! commit](Algorithm::lock_at_commit) keeps its writes to itself instead, and makes them all as the first step of its
//! commit. It then holds no lock while its body runs. Both kinds of thread can share variables.

use std::ptr::NonNull;

use crate::algorithm::{Algorithm, Conflict, Traffic, Word};
use crate::algorithms::lazy_snapshot::LazySnapshot;
use crate::cause::Cause;
use crate::engine::{Engine, Info, Progress, Safety};
use crate::memory::held::Held;
use crate::parts::clock::GlobalClock;
use crate::parts::reserved;
use crate::parts::sets::WriteSet;
use crate::parts::versioned::{LOCKED, Location};
use crate::sync::atomic::AtomicU64;
use crate::sync::weak_memory_fence;
use crate::threads::{Attempt, Notices, ThreadId};

/// The lazy snapshot algorithm: opaque, with invisible reads and snapshot extension. It locks what it writes at commit
/// under the policy `auto`, and on encounter under the others.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Lsa;

impl Engine for Lsa {
    const INFO: Info = Info {
        name: "lsa",
        summary: "locks on encounter or at commit, invisible reads, snapshot extension, one global clock",
        safety: Safety::Opacity,
        progress: Progress::Blocking,
        concurrent_irrevocable: true,
        aborts_opponents: false,
        names_opponents: true,
        early_release: true,
    };
    const ID: u8 = 1;

    type Options = ();
    type Algorithm = Transaction;

    fn algorithm(thread: ThreadId, _options: &(), _seed: u64) -> Self::Algorithm {
        let (base, pending, notices) = (LazySnapshot::new(thread, GlobalClock), WriteSet::new(), Notices::of(thread));
        Transaction { base, pending, locks_at_commit: false, thread, notices }
    }
}

/// One thread's transaction.
pub struct Transaction {
    base: LazySnapshot<GlobalClock>,
    /// The writes that `base` has not been told of. It is empty unless the attempt [defers](Self::defers) them.
    pending: WriteSet<Location, Word>,
    locks_at_commit: bool,
    thread: ThreadId,
    notices: &'static Notices,
}

impl Transaction {
    #[inline(always)]
    fn defers(&self) -> bool {
        self.locks_at_commit && !self.base.is_irrevocable()
    }

    /// Makes the pending writes. After a conflict, some of them may have been made.
    unsafe fn lock_pending(&mut self) -> Result<(), Conflict> {
        // SAFETY: the caller is inside the attempt that was given these variables.
        self.pending.entries().iter().try_for_each(|&(var, value)| unsafe { self.base.write(var.pointer(), value) })
    }

    /// Fails if another transaction has reserved a variable that this one writes.
    fn give_way(&self) -> Result<(), Conflict> {
        let Some(holder) = reserved::holder().filter(|&holder| holder != self.thread) else { return Ok(()) };
        let mut found = None;
        let mut look = |var: NonNull<Location>| found = found.or(reserved::contains(var.addr().get()).then_some(var));
        self.for_each_write(&mut look);
        match found {
            Some(var) if !self.base.is_irrevocable() => {
                Err(Conflict::on(Cause::Reserved, var, Some(Attempt::current(holder))))
            }
            _ => Ok(()),
        }
    }

    /// Runs `commit` with the thread shown as committing, and gives back the locks that it took if it fails.
    #[inline(always)]
    unsafe fn committing<X>(&mut self, commit: impl FnOnce(&mut Self) -> Result<(), X>) -> Result<(), X> {
        // A lock that is yet to be taken keeps the notice before the validation.
        self.notices.start_committing(!self.pending.entries().is_empty());
        let result = commit(self);
        if result.is_err() && self.defers() {
            // SAFETY: the caller is inside the attempt. This leaves the reads as they are.
            unsafe { self.base.abort() };
        }
        self.notices.stop_committing();
        result
    }

    #[inline(always)]
    fn is_read_only(&self) -> bool {
        self.pending.entries().is_empty() && !self.base.holds_locks()
    }
}

// SAFETY: `base` is told of every read, and of every write before it commits. A read finds a pending write first. The
// word of `in_place` is the one that reads return.
unsafe impl Algorithm for Transaction {
    type Var = Location;

    const IN_PLACE: bool = true;

    #[inline]
    fn var(value: Word) -> Location {
        Location::new(value)
    }

    #[inline]
    unsafe fn last_value(var: &Location) -> Word {
        var.value()
    }

    #[inline(always)]
    fn in_place(var: &Location) -> &AtomicU64 {
        var.place()
    }

    #[inline(always)]
    fn peek(var: &Location) -> Option<Word> {
        let word = var.word();
        // A commit that has been seen through another variable, or has validated, is shown until its last unlock.
        let is_committing = |owner| Notices::of(owner).is_committing();
        (word & LOCKED == 0 || !ThreadId::unpack(word).is_some_and(is_committing)).then(|| var.value())
    }

    fn lock_at_commit(&mut self) {
        self.locks_at_commit = true;
    }

    #[inline(always)]
    fn birth(&self) -> u64 {
        self.base.birth()
    }

    #[inline(always)]
    fn prepare(&mut self) {
        self.base.prepare();
    }

    fn see_everything(&mut self) {
        self.base.see_everything();
    }

    fn shrink(&mut self) {
        (self.base, self.pending) = (LazySnapshot::new(self.thread, GlobalClock), WriteSet::new());
    }

    #[inline(always)]
    fn begin(&mut self, attempt: Attempt) {
        self.pending.clear();
        self.base.begin(attempt);
    }

    #[inline(always)]
    unsafe fn try_read(&mut self, var: NonNull<Location>) -> Option<Word> {
        // SAFETY: this method's precondition.
        unsafe { if self.pending.may_contain(Held::new(var)) { None } else { self.base.try_read(var) } }
    }

    #[inline(always)]
    unsafe fn may_read_run(&self, run: &[Location]) -> bool {
        // SAFETY: this method's precondition.
        self.pending.entries().is_empty() && unsafe { self.base.may_read_run(run) }
    }

    #[inline(always)]
    unsafe fn try_read_run(&mut self, run: &[Location]) -> bool {
        // SAFETY: this method's precondition.
        unsafe { self.base.try_read_run(run) }
    }

    #[inline(always)]
    unsafe fn try_open(&mut self, var: NonNull<Location>) -> Option<&mut Word> {
        // SAFETY: this method's precondition.
        unsafe {
            if !self.locks_at_commit {
                return self.base.try_open(var);
            }
            if let Some(position) = self.pending.position(Held::new(var)) {
                return Some(self.pending.at(position));
            }
            let value = self.base.try_read(var)?;
            Some(self.pending.push(Held::new(var), value))
        }
    }

    #[inline(always)]
    unsafe fn try_write(&mut self, var: NonNull<Location>, value: Word) -> bool {
        // SAFETY: this method's precondition.
        unsafe {
            if self.defers() {
                self.pending.insert(Held::new(var), value);
                return true;
            }
            self.base.try_write(var, value)
        }
    }

    #[inline]
    unsafe fn read(&mut self, var: NonNull<Location>) -> Result<Word, Conflict> {
        // SAFETY: this method's precondition.
        unsafe { self.pending.get(Held::new(var)).map_or_else(|| self.base.read(var), |&value| Ok(value)) }
    }

    #[inline]
    unsafe fn write(&mut self, var: NonNull<Location>, value: Word) -> Result<(), Conflict> {
        // SAFETY: this method's precondition.
        unsafe { if self.try_write(var, value) { Ok(()) } else { self.base.write(var, value) } }
    }

    #[inline]
    unsafe fn release(&mut self, var: NonNull<Location>) {
        // SAFETY: this method's precondition.
        unsafe {
            if self.pending.position(Held::new(var)).is_none() {
                self.base.release(var);
            }
        }
    }

    unsafe fn commit(&mut self) -> Result<(), Conflict> {
        if self.is_read_only() {
            return Ok(());
        }
        // SAFETY: this method's precondition.
        unsafe {
            // Asked first too, as even a lock that is given back can fail the holder's validation.
            self.give_way()?;
            self.committing(|this| {
                this.lock_pending()?;
                // Keeps the look at the reservations after the locks. Pairs with the fence in `reserved::add`.
                weak_memory_fence();
                this.give_way()?;
                this.base.commit()
            })
        }
    }

    #[inline(always)]
    unsafe fn try_commit(&mut self) -> bool {
        // SAFETY: this method's precondition.
        let commit = |this: &mut Self| unsafe {
            let Self { base, pending, .. } = this;
            let locked = pending.entries().iter().all(|&(var, value)| base.try_write(var.pointer(), value));
            // As in `commit`.
            weak_memory_fence();
            if locked && reserved::holder().is_none() && base.try_commit() { Ok(()) } else { Err(()) }
        };
        // SAFETY: this method's precondition.
        self.is_read_only() || (reserved::holder().is_none() && unsafe { self.committing(commit) }.is_ok())
    }

    unsafe fn abort(&mut self) {
        // SAFETY: this method's precondition.
        unsafe { self.base.abort() }
    }

    unsafe fn reads_are_current(&mut self) -> Result<(), Conflict> {
        // SAFETY: this method's precondition.
        unsafe { self.base.reads_are_current() }
    }

    fn for_each_access(&self, mut visit: impl FnMut(NonNull<Location>)) {
        self.base.for_each_access(&mut visit);
        self.pending.entries().iter().for_each(|(var, _)| visit(var.pointer()));
    }

    #[inline(always)]
    fn for_each_write(&self, mut visit: impl FnMut(NonNull<Location>)) {
        if self.defers() {
            self.pending.entries().iter().for_each(|(var, _)| visit(var.pointer()));
        } else {
            self.base.for_each_write(visit);
        }
    }

    unsafe fn become_irrevocable(&mut self) -> Result<(), Conflict> {
        // SAFETY: this method's precondition.
        unsafe {
            let result = self.lock_pending().and_then(|()| self.base.become_irrevocable());
            match result {
                Ok(()) => self.pending.clear(),
                Err(_) if self.defers() => self.base.abort(),
                Err(_) => {}
            }
            result
        }
    }

    fn traffic(&self) -> Traffic {
        Traffic { deferred_writes: self.defers(), ..self.base.traffic() }
    }
}
