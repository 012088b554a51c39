//! How an attempt commits.
//!
//! It is a row of stages, each of which either goes on in line or ends in a call to a more general form of the rest. So
//! the common case saves no registers.
//!
//! The `unsafe` methods share one precondition: the attempt has not ended.

use txsched_engines::Engine;
use txsched_engines::algorithm::{Algorithm, Conflict};
use txsched_engines::sync::weak_memory_fence;

use super::{Core, Session};
use crate::TxResult;
use crate::storage::local;
use crate::wait::watch;

/// What came of a body that returned `Ok`.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Finish {
    /// The transaction is over, and the thread is out of it.
    Clean,
    /// The transaction is over, and its round has yet to be concluded.
    Eventful,
    /// The attempt is doomed and still live.
    Doomed,
}

impl<E: Engine> Session<E> {
    /// Commits the live attempt, whose body has returned `Ok`.
    #[inline(never)]
    pub(super) unsafe fn commit(&mut self) -> Finish {
        // SAFETY: this method's precondition.
        unsafe {
            if !self.core.eventful && self.algorithm.try_commit() { self.committed() } else { self.commit_slow() }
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
        // Keeps the look for waiters after the commit, whose read-modify-write does not do so on every processor.
        // Pairs with the fence in `Watch::new`.
        weak_memory_fence();
        // SAFETY: this method's precondition.
        unsafe {
            if watch::any() {
                self.end_noticed()
            } else if self.core.observed {
                self.end_observed()
            } else {
                self.end()
            }
        }
    }

    #[inline(never)]
    unsafe fn end_observed(&mut self) -> Finish {
        // SAFETY: this method's precondition.
        unsafe {
            if self.core.passes.as_ref().is_some_and(|passes| passes.try_commit(self.core.accesses())) {
                self.tag_writes();
                self.end()
            } else {
                self.end_noticed()
            }
        }
    }

    /// Finds the waiters of what the attempt has committed, and tells the observer.
    #[inline(never)]
    unsafe fn end_noticed(&mut self) -> Finish {
        let core = &mut self.core;
        // SAFETY: this method's precondition, which keeps the cells that the attempt accessed.
        unsafe {
            self.algorithm.for_each_write(|var| watch::take_waiters(var.addr().get(), &mut core.woken));
            core.eventful |= !core.woken.is_empty();
            if core.observed {
                self.report_commit();
            }
            self.end()
        }
    }

    #[inline(always)]
    unsafe fn end(&mut self) -> Finish {
        let core = &mut self.core;
        let has_losers = core.local().registration.end();
        self.algorithm.take_garbage(&mut core.garbage);
        core.counters.commits.add(1);
        if has_losers || core.eventful || core.driver.is_last_admitted() {
            core.finish_eventfully(has_losers)
        } else if core.log.swaps.is_empty() && core.garbage.is_empty() && !core.local().disposal.has_safe_garbage() {
            core.finish_cleanly()
        } else {
            core.finish_with_garbage()
        }
    }
}

impl Core {
    #[inline(always)]
    fn finish_cleanly(&mut self) -> Finish {
        self.driver.finish();
        self.counters.committed_accesses.add(self.work);
        (self.work, self.blind_writes) = (0, 0);
        local::exit(self.key);
        Finish::Clean
    }

    #[inline(never)]
    fn finish_with_garbage(&mut self) -> Finish {
        self.with_log(|log, garbage, disposal| log.settle_swaps(true, garbage, disposal));
        self.retire_garbage();
        if self.local().disposal.is_idle() { self.finish_cleanly() } else { self.finish_eventfully(false) }
    }

    #[inline(never)]
    fn finish_eventfully(&mut self, has_losers: bool) -> Finish {
        self.has_losers |= has_losers;
        self.counters.committed_accesses.add(self.accesses());
        self.close_attempt(true);
        self.finish_round();
        Finish::Eventful
    }
}
