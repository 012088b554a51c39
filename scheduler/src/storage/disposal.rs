//! Runs the user's destructors at a safe time: on a thread that is in no transaction, one after another.
//!
//! A destructor that drops more variables only adds to the list, so a chain of any length unwinds without recursion.

use std::cell::{Cell, RefCell};
use std::sync::atomic::Ordering::SeqCst;

use txsched_engines::reclaim::{self, Collector, Garbage};
use txsched_engines::sync::atomic::fence;
use txsched_engines::sync::yield_now;
use txsched_engines::threads::Registration;

use crate::panics::FirstPanic;
use crate::storage::local::{self, Local};

/// With this much of its garbage waiting, a thread yields. What holds garbage back is an attempt that was preempted,
/// and with many threads a core it would otherwise wait for a whole round of time slices, while the garbage went cold.
/// Threads that yield this early are also seldom preempted inside an attempt.
const BACKLOG: usize = 192;
/// The least garbage for which a thread collects after waiting for its turn.
const SMALL_BATCH: usize = 8;
/// The lists give back their memory when it is for more pieces than this.
const KEPT_CAPACITY: usize = 1 << 14;

/// One thread's garbage.
#[derive(Default)]
pub(crate) struct Disposal {
    /// What no attempt can reach.
    safe: RefCell<Vec<Garbage>>,
    /// What live attempts may reach, until it is retired.
    unlinked: RefCell<Vec<Garbage>>,
    collector: RefCell<Collector>,
    /// False while a collection is due although little has been retired. A thread starts so, as it may exit before it
    /// has retired enough, and so may all the others.
    has_collected: Cell<bool>,
    running: Cell<bool>,
}

impl Disposal {
    #[inline]
    pub(crate) fn free_later(&self, garbage: Garbage) {
        self.safe.borrow_mut().push(garbage);
    }

    #[inline]
    pub(crate) fn retire_later(&self, garbage: Garbage) {
        self.unlinked.borrow_mut().push(garbage);
    }

    /// Retires what the attempt that has just ended unlinked. What it leaves in `garbage` is for the next call.
    #[inline]
    pub(crate) fn retire(&self, thread: &Registration, garbage: &mut Vec<Garbage>) {
        self.collector.borrow_mut().retire(thread, garbage);
        if !garbage.is_empty() {
            self.unlinked.borrow_mut().append(garbage);
        }
    }

    pub(crate) fn collect_soon(&self) {
        self.has_collected.set(false);
    }

    /// For a thread that is about to wait for its turn. With many threads, each takes long to retire a whole batch, and
    /// meanwhile its garbage keeps variables from using their slots.
    pub(crate) fn collect_after_waiting(&self) {
        if self.collector.borrow().fresh() >= SMALL_BATCH {
            self.collect_soon();
        }
    }

    #[inline(always)]
    pub(crate) fn has_safe_garbage(&self) -> bool {
        self.safe.try_borrow().is_ok_and(|safe| !safe.is_empty())
    }

    /// Whether [`run`](Self::run) would find nothing to do.
    #[inline]
    pub(crate) fn is_idle(&self) -> bool {
        self.safe.borrow().is_empty() && self.unlinked.borrow().is_empty() && !self.is_due()
    }

    /// Frees what can be freed, unless a call further up the stack is doing so. The thread is in no transaction.
    #[inline]
    pub(crate) fn run(&self, thread: &Registration) -> FirstPanic {
        if self.is_idle() || self.running.get() { FirstPanic::default() } else { self.run_slow(thread) }
    }

    #[inline]
    fn is_due(&self) -> bool {
        !self.has_collected.get() || self.collector.borrow().is_due()
    }

    fn run_slow(&self, thread: &Registration) -> FirstPanic {
        let mut panic = FirstPanic::default();
        self.running.set(true);
        self.free_safe(thread, &mut panic);
        if self.is_due() {
            self.has_collected.set(true);
            let backlog = self.collector.borrow_mut().collect(thread, &mut self.safe.borrow_mut());
            self.free_safe(thread, &mut panic);
            if backlog > BACKLOG {
                yield_now();
            }
        }
        self.running.set(false);
        panic
    }

    fn free_safe(&self, thread: &Registration, panic: &mut FirstPanic) {
        let next = || self.safe.borrow_mut().pop();
        while let Some(garbage) = next() {
            // SAFETY: only what no attempt can reach is put in `safe`.
            panic.catch(|| unsafe { garbage.free() });
        }
        let unlinked = &mut *self.unlinked.borrow_mut();
        if !unlinked.is_empty() {
            // Stands in for the end of an attempt: it keeps the stamp after whatever unlinked these.
            fence(SeqCst);
            self.collector.borrow_mut().retire(thread, unlinked);
            unlinked.shrink_to(KEPT_CAPACITY);
        }
        self.safe.borrow_mut().shrink_to(KEPT_CAPACITY);
    }
}

impl Drop for Disposal {
    fn drop(&mut self) {
        // `safe` holds something only if a hook or a destructor has called `process::exit`. It is leaked, as discarded
        // hooks are in it, which no other thread may drop.
        let unlinked = self.unlinked.get_mut();
        if !unlinked.is_empty() {
            reclaim::retire_unregistered(unlinked.drain(..));
        }
    }
}

/// Drops now every replaced value, of any thread, that no running transaction can still see.
///
/// Transactions do this by themselves as they go, in batches. Call it where a value's destructor has to have run: before
/// the program exits, or in a test that counts drops.
///
/// # Panics
///
/// Inside a transaction.
#[track_caller]
pub fn reclaim() {
    assert!(!local::in_transaction(), "`reclaim` was called inside a transaction; call it from `Tx::on_commit`");
    Local::with(|local| {
        let disposal = &local.disposal;
        let mut panic = FirstPanic::default();
        let was_running = disposal.running.replace(true);
        loop {
            disposal.free_safe(&local.registration, &mut panic);
            reclaim::flush(&mut disposal.safe.borrow_mut());
            if disposal.safe.borrow().is_empty() {
                break;
            }
        }
        disposal.running.set(was_running);
        panic.resume();
    });
}
