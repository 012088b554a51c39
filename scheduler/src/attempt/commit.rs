//! How an attempt commits.
//!
//! It is a row of stages, each of which either goes on in line or ends in a call to a more general form of the rest. So
//! the common case saves no registers.
//!
//! The `unsafe` methods share one precondition: the attempt has not ended.

use std::ptr::NonNull;

use txsched_engines::algorithm::{Algorithm, Conflict};
use txsched_engines::sync::weak_memory_fence;
use txsched_engines::{Engine, Lsa};

use super::log::Ending;
use super::seat::{EVENTFUL, NOT_SOLO, OBSERVED, SWAPS, WATCHED};
use super::{Core, Frame, Session};
use crate::TxResult;
use crate::policy::Cause;
use crate::storage::{is_in_place, local};
use crate::wait::watch;

/// What came of a body that returned `Ok`.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Finish {
    /// The transaction is over, and the thread is out of it.
    Clean,
    /// Likewise, but the values that it replaced have yet to be dropped.
    Littered,
    /// The transaction is over, and has yet to be concluded.
    Eventful,
    /// The attempt is doomed and still live.
    Doomed,
}

impl<E: Engine> Frame<E> {
    /// Commits the live attempt, whose body has returned `Ok`. `key` is that of its runtime, and `accesses` are
    /// those that the tally lacks.
    #[inline(always)]
    pub(super) unsafe fn commit(this: NonNull<Self>, key: u64, accesses: u64) -> Finish {
        // SAFETY: this function's precondition.
        unsafe {
            let (solo, session) = (Self::solo(this), Self::session(this));
            if is_in_place::<E>() && solo.chores.get() == 0 && solo.try_commit() {
                return session.core.finish_solo(key, accesses);
            }
            std::hint::cold_path();
            // An attempt that was announced is eventful, so this one began on a permit.
            let permits = session.core.observation.permits();
            if is_in_place::<E>() && solo.chores.get() == OBSERVED && permits.are_valid() && solo.try_commit() {
                permits.count_commit(accesses);
                return session.core.finish_solo(key, accesses);
            }
            session.core.tally.add(accesses);
            if is_in_place::<E>() && solo.chores.get() & NOT_SOLO == 0 {
                session.core.commit_solo()
            } else {
                session.commit()
            }
        }
    }
}

impl<E: Engine> Session<E> {
    #[inline(never)]
    unsafe fn commit(&mut self) -> Finish {
        // SAFETY: this method's precondition.
        unsafe {
            if !self.core.seat.has_chores(EVENTFUL) && self.algorithm.try_commit() {
                self.committed()
            } else {
                self.commit_slow()
            }
        }
    }

    #[inline(never)]
    unsafe fn commit_slow(&mut self) -> Finish {
        // SAFETY: this method's precondition.
        unsafe {
            let committed = self.core.doom.is_none()
                && self.algorithm.commit().or_else(|conflict| self.commit_again(conflict)).is_ok();
            if committed { self.committed() } else { Finish::Doomed }
        }
    }

    #[cold]
    #[inline(never)]
    unsafe fn commit_again(&mut self, mut conflict: Conflict) -> TxResult<()> {
        let mut tries = 0;
        loop {
            // SAFETY: the caller's precondition; `resolve` lets only a transient conflict be tried again.
            match unsafe { self.resolve(conflict, &mut tries).map(|()| self.algorithm.commit()) }? {
                Ok(()) => return Ok(()),
                Err(next) => conflict = next,
            }
        }
    }

    #[inline(always)]
    unsafe fn committed(&mut self) -> Finish {
        // Keeps the looks for waiters and visitors after the commit, whose read-modify-write does not do so on every
        // processor. Pairs with the fences in `Watch::new` and `Header::visit`.
        weak_memory_fence();
        // SAFETY: this method's precondition.
        unsafe { if watch::any() || self.core.seat.has_chores(OBSERVED) { self.end_noticed() } else { self.end() } }
    }

    /// Finds the waiters of what the attempt has committed, and tells the observer.
    #[inline(never)]
    unsafe fn end_noticed(&mut self) -> Finish {
        let core = &mut self.core;
        if watch::any() {
            self.algorithm.for_each_write(|var| watch::take_waiters(var.addr().get(), &mut core.woken));
            core.seat.add_chores(if core.woken.is_empty() { 0 } else { EVENTFUL });
        }
        // SAFETY: this method's precondition.
        unsafe {
            if core.seat.has_chores(OBSERVED) {
                core.observation.tag_writes(&self.algorithm);
                core.observation.commit(Some(&self.algorithm), core.tally.of_attempt());
            }
            self.end()
        }
    }

    #[inline(always)]
    unsafe fn end(&mut self) -> Finish {
        let core = &mut self.core;
        if is_in_place::<E>() && core.seat.has_chores(SWAPS) {
            core.log.note_visitors();
        }
        let has_losers = core.seat.local().registration.end();
        self.algorithm.take_garbage(core.log.unlinked());
        core.seat.counters.commits.add(1);
        let has_garbage = core.seat.has_chores(SWAPS) || (!is_in_place::<E>() && !core.log.unlinked().is_empty());
        if (has_garbage && !core.settle_commit(is_in_place::<E>()))
            || has_losers
            || core.seat.has_chores(EVENTFUL)
            || core.scheduling.is_last_admitted()
        {
            core.finish_eventfully(has_losers)
        } else if has_garbage {
            core.finish_with_garbage()
        } else {
            core.finish_cleanly()
        }
    }
}

impl Core {
    #[inline(never)]
    unsafe fn commit_solo(&mut self) -> Finish {
        let (solo, local) = (self.seat.solo(), self.seat.local());
        let (chores, writes) = (solo.chores.get(), solo.len());
        if chores & EVENTFUL != 0 && self.doom.is_some() {
            return Finish::Doomed;
        } else if !solo.commit() {
            self.lose(Conflict::bare(Cause::Revoked), 0);
            return Finish::Doomed;
        }
        if chores & (WATCHED | OBSERVED) != 0 {
            // SAFETY: the attempt has just committed, with this many writes.
            unsafe { self.tell_of_solo_commit(writes) };
        }
        self.seat.alone.end(Lsa::ID);
        self.seat.counters.commits.add(1);
        self.log.settle_solo_commit(&local.disposal);
        self.seat.set_chores(SWAPS, false);
        if self.seat.has_chores(EVENTFUL) || self.log.is_large() {
            self.finish_eventfully(false)
        } else {
            self.finish_with_garbage()
        }
    }

    #[inline(never)]
    unsafe fn tell_of_solo_commit(&mut self, writes: usize) {
        for index in 0..if self.seat.has_chores(WATCHED) { writes } else { 0 } {
            // SAFETY: the caller's precondition.
            watch::take_waiters(unsafe { self.seat.solo().written(index) }, &mut self.woken);
        }
        self.seat.add_chores(if self.woken.is_empty() { 0 } else { EVENTFUL });
        if self.seat.has_chores(OBSERVED) {
            // SAFETY: there are no accesses to report.
            unsafe { self.observation.commit(None::<&<Lsa as Engine>::Algorithm>, self.tally.of_attempt()) };
        }
    }

    /// Lets go of what an ordinary commit displaced. True if that leaves no more to do than to drop it.
    #[inline(never)]
    fn settle_commit(&mut self, is_in_place: bool) -> bool {
        let local = self.seat.local();
        self.log.settle(Ending { has_committed: true, is_solo: false, is_in_place }, local);
        self.seat.set_chores(SWAPS, false);
        !self.log.is_large() && (is_in_place || local.disposal.is_idle())
    }

    /// Ends a first attempt that has committed on the solo path, and has left nothing to do.
    #[inline(always)]
    fn finish_solo(&mut self, key: u64, accesses: u64) -> Finish {
        let counters = &*self.seat.counters;
        self.seat.alone.end(Lsa::ID);
        counters.commits.add(1);
        counters.committed_accesses.add(accesses);
        self.scheduling.count_finished();
        local::exit(key);
        Finish::Clean
    }

    #[inline(always)]
    fn finish_cleanly(&mut self) -> Finish {
        self.scheduling.count_finished();
        self.seat.counters.committed_accesses.add(self.tally.take());
        local::exit(self.seat.runtime.key);
        Finish::Clean
    }

    #[inline(always)]
    fn finish_with_garbage(&mut self) -> Finish {
        self.finish_cleanly();
        if self.seat.local().disposal.has_safe_garbage() { Finish::Littered } else { Finish::Clean }
    }

    #[inline(never)]
    fn finish_eventfully(&mut self, has_losers: bool) -> Finish {
        self.scheduling.note_losers(has_losers);
        self.seat.counters.committed_accesses.add(self.tally.of_attempt());
        self.forget_attempt(true);
        self.scheduling.finish(&self.observation);
        Finish::Eventful
    }
}
