//! Runs the user's destructors at a safe time: on a thread that is in no transaction, one after another.
//!
//! The default engine [gives up](Disposal::give_up) each piece to the few attempts that may see it. The other engines'
//! transactions help one another, so their garbage is [retired](Disposal::retire) until all live attempts have ended, and
//! is freed in batches by later calls on those engines.
//!
//! Destructors that drop more variables nest only a few deep, and then add to the list instead, so a chain of any length
//! unwinds in a bounded stack.

use std::cell::{Cell, RefCell};
use std::sync::atomic::Ordering::SeqCst;
use std::time::{Duration, Instant};

use txsched_engines::reclaim::{self, Collector, Garbage};
use txsched_engines::sync::atomic::fence;
use txsched_engines::sync::{spin_loop, yield_now};
use txsched_engines::threads::{Attempt, Notices, Registration};

use crate::panics::{FirstPanic, contain};
use crate::storage::boxes::Urgency;
use crate::storage::deferred::{self, BATCH, MEMORY, SHARES, Shelf, Unlinked};
use crate::storage::janitor;
use crate::storage::local::{self, Local};
use crate::wait;

/// With this much retired garbage waiting, a thread yields. What holds garbage back is an attempt that was preempted,
/// and with many threads a core it would otherwise wait for a whole round of time slices, while the garbage went cold.
const BACKLOG: usize = 192;
/// The least garbage for which a thread collects after waiting for its turn.
const SMALL_BATCH: usize = 8;
/// The lists give back their memory when it is for more pieces than this.
const KEPT_CAPACITY: usize = 1 << 10;
const DEEPEST: u32 = 4;
/// How often a thread looks whether a blocker has ended, before it shelves a value. It is about one short transaction.
const SPINS: u32 = if cfg!(loom) { 0 } else { 32 };
/// How long `reclaim` waits for attempts that hold a destructor back, and for destructors that the janitor has begun.
const PATIENCE: Duration = if cfg!(loom) { Duration::ZERO } else { Duration::from_millis(50) };
const PATIENCE_WITH_JANITOR: Duration = Duration::from_secs(1);

/// Small pieces of memory whose blockers have not been looked for, with all their visitors and a birth before theirs.
#[derive(Default)]
struct Small {
    pieces: Vec<Garbage>,
    visitors: u64,
    birth: u64,
}

/// One thread's garbage.
#[derive(Default)]
pub(crate) struct Disposal {
    /// What no attempt can reach.
    safe: RefCell<Vec<Garbage>>,
    /// How many calls up the stack are freeing it, and how much of it is theirs.
    depth: Cell<u32>,
    floor: Cell<usize>,
    small: RefCell<Small>,
    /// Kept for its memory.
    blockers: RefCell<Vec<Attempt>>,
    /// What live attempts may reach, until it is retired.
    unlinked: RefCell<Vec<Garbage>>,
    collector: RefCell<Collector>,
    /// False while a collection is due although little has been retired. A thread starts so, as it may exit before it
    /// has retired enough, and so may all the others.
    has_collected: Cell<bool>,
}

impl Disposal {
    #[inline]
    pub(crate) fn free_later(&self, garbage: Garbage) {
        self.safe.borrow_mut().push(garbage);
    }

    /// Has a piece freed once no attempt can see it. The thread is between attempts, and has run a fence since it was
    /// unlinked.
    #[inline]
    pub(crate) fn give_up(&self, thread: &Registration, unlinked: Unlinked) {
        if local::only_visitor(thread.id(), unlinked.visitors) {
            self.free_later(unlinked.garbage);
        } else if unlinked.urgency == Urgency::Small {
            let mut small = self.small.borrow_mut();
            let so_far = if small.pieces.is_empty() { unlinked.birth } else { small.birth };
            small.birth = Notices::before_both(so_far, unlinked.birth);
            small.visitors |= unlinked.visitors;
            small.pieces.push(unlinked.garbage);
            if small.pieces.len() >= BATCH {
                self.give_up_small(thread, &mut small);
            }
        } else {
            self.give_up_slow(thread, unlinked);
        }
    }

    fn give_up_small(&self, thread: &Registration, small: &mut Small) {
        let visitors = std::mem::take(&mut small.visitors);
        self.place(thread, visitors, small.birth, MEMORY, small.pieces.drain(..));
    }

    fn give_up_slow(&self, thread: &Registration, Unlinked { garbage, visitors, birth, urgency, kind }: Unlinked) {
        let shelf = Shelf::of(thread.id());
        match urgency {
            Urgency::Share if shelf.is_busy() => {
                shelf.add_share(garbage, &mut self.safe.borrow_mut());
                janitor::summon(sweep_for_others);
            }
            Urgency::Share => self.place(thread, visitors, birth, SHARES, [garbage]),
            Urgency::Destructor => self.place(thread, visitors, birth, kind, [garbage]),
            Urgency::Small | Urgency::Large => self.place(thread, visitors, birth, MEMORY, [garbage]),
        }
    }

    /// Puts `pieces` with the safe garbage or on the shelf.
    fn place(
        &self,
        thread: &Registration,
        visitors: u64,
        birth: u64,
        kind: usize,
        pieces: impl IntoIterator<Item = Garbage>,
    ) {
        let (blockers, safe) = (&mut *self.blockers.borrow_mut(), &mut *self.safe.borrow_mut());
        blockers.clear();
        deferred::find_blockers(visitors, birth, blockers);
        let shelf = Shelf::of(thread.id());
        let mut spins = if shelf.is_busy() { 0 } else { SPINS };
        while !blockers.is_empty() && spins > 0 {
            spin_loop();
            spins -= 1;
            blockers.pop_if(|attempt| !attempt.is_live());
        }
        if blockers.is_empty() {
            safe.extend(pieces);
        } else {
            shelf.add(thread.id(), blockers, kind, pieces, safe);
            janitor::summon(sweep_for_others);
        }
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

    /// For a thread that is about to wait for its turn. With many threads, each takes long to retire a whole batch.
    pub(crate) fn collect_after_waiting(&self) {
        if self.collector.borrow().fresh() >= SMALL_BATCH {
            self.collect_soon();
        }
    }

    #[inline(always)]
    pub(crate) fn has_safe_garbage(&self) -> bool {
        self.safe.try_borrow().is_ok_and(|safe| safe.len() > self.floor.get())
    }

    pub(crate) fn safe_len(&self) -> usize {
        self.safe.borrow().len()
    }

    /// Calls `tidy` and frees all but the first `kept` pieces of safe garbage, as if on another thread. A panic goes on
    /// once the transaction is over.
    pub(crate) fn free_between_attempts(&self, kept: usize, tidy: &mut dyn FnMut()) {
        let (pieces, mut panic) = (self.safe.borrow_mut().split_off(kept), FirstPanic::default());
        local::suspended(|| {
            panic.catch(tidy);
            if !pieces.is_empty() {
                Local::with(|other| {
                    other.disposal.safe.replace(pieces);
                    other.disposal.free_safe(&other.registration, &mut panic);
                });
            }
        });
        if panic.has_happened() {
            local::outside(|| panic.resume());
        }
    }

    /// Whether [`run`](Self::run) with a collection would find nothing to do.
    #[inline]
    pub(crate) fn is_idle(&self) -> bool {
        !self.has_safe_garbage() && self.unlinked.borrow().is_empty() && !self.is_due()
    }

    #[inline]
    fn is_due(&self) -> bool {
        !self.has_collected.get() || self.collector.borrow().is_due()
    }

    /// Frees what is safe. If it `collects`, or has retired something meanwhile, that may include what others have
    /// retired. The thread is in no transaction.
    #[inline]
    pub(crate) fn run(&self, thread: &Registration, collects: bool) -> FirstPanic {
        let has_work = if collects { !self.is_idle() } else { self.has_safe_garbage() };
        if has_work && self.depth.get() < DEEPEST { self.run_slow(thread, collects) } else { FirstPanic::default() }
    }

    #[inline]
    fn run_slow(&self, thread: &Registration, collects: bool) -> FirstPanic {
        let mut panic = FirstPanic::default();
        let has_retired = self.free_safe(thread, &mut panic);
        if (collects || has_retired) && self.is_due() {
            self.has_collected.set(true);
            let backlog = self.collector.borrow_mut().collect(thread, &mut self.safe.borrow_mut());
            self.free_safe(thread, &mut panic);
            if backlog > BACKLOG {
                yield_now();
            }
        }
        panic
    }

    /// Frees the safe garbage above the floor. True if it has retired anything.
    #[inline]
    fn free_safe(&self, thread: &Registration, panic: &mut FirstPanic) -> bool {
        let (floor, depth) = (self.floor.get(), self.depth.get());
        self.depth.set(depth + 1);
        let next = || {
            let mut safe = self.safe.borrow_mut();
            self.floor.set(safe.len().checked_sub(1).filter(|&left| left >= floor)?);
            safe.pop()
        };
        while let Some(garbage) = next() {
            // SAFETY: only what no attempt can reach is put in `safe`.
            panic.catch(|| unsafe { garbage.free() });
        }
        self.floor.set(floor);
        self.depth.set(depth);
        if depth == 0 && self.safe.borrow().capacity() > KEPT_CAPACITY {
            self.safe.borrow_mut().shrink_to(KEPT_CAPACITY);
        }
        let unlinked = &mut *self.unlinked.borrow_mut();
        let has_retired = !unlinked.is_empty();
        if has_retired {
            // Stands in for the end of an attempt: it keeps the stamp after whatever unlinked these.
            fence(SeqCst);
            self.collector.borrow_mut().retire(thread, unlinked);
            unlinked.shrink_to(KEPT_CAPACITY);
        }
        has_retired
    }

    /// For a thread that is exiting.
    pub(crate) fn leave(&mut self, thread: &Registration) {
        // `safe` holds something only if a hook or a destructor has called `process::exit`. It is leaked, as discarded
        // hooks are in it, which no other thread may drop.
        self.safe.get_mut().clear();
        if !self.small.get_mut().pieces.is_empty() {
            self.give_up_small(thread, &mut self.small.take());
            // SAFETY: it is safe, and only memory.
            self.safe.take().into_iter().for_each(|garbage| unsafe { garbage.free() });
        }
        Shelf::of(thread.id()).orphan();
        let unlinked = self.unlinked.get_mut();
        if !unlinked.is_empty() {
            reclaim::retire_unregistered(unlinked.drain(..));
        }
    }
}

/// The janitor's work. A destructor's panic ends there, once the panic hook has reported it.
fn sweep_for_others() {
    let _at_work = janitor::AT_WORK.lock();
    contain(|| {
        Local::with(|local| {
            deferred::sweep_all(&mut local.disposal.safe.borrow_mut());
            local.disposal.run(&local.registration, false).resume();
        });
    });
}

/// Drops now every replaced value, of any thread, that no running transaction can still see. It waits a moment, up to
/// 50 ms, for the transactions that can.
///
/// On the default engine a value is dropped by the call that replaced it, or shortly after the last transaction that
/// could see it has ended. The other engines drop values in batches, as transactions go on. Call this where a destructor
/// has to have run: before the program exits, or in a test that counts drops.
///
/// # Panics
///
/// Inside a transaction.
#[track_caller]
pub fn reclaim() {
    assert!(!local::in_transaction(), "`reclaim` was called inside a transaction; call it from `Tx::on_commit`");
    // The limit is for a destructor that waits for a lock which the caller holds. A model has no janitor.
    let _at_work = (!cfg!(loom)).then(|| janitor::AT_WORK.try_lock_for(PATIENCE_WITH_JANITOR));
    Local::with(|local| {
        let Local { disposal, registration, .. } = &**local;
        let (mut panic, mut round, deadline) = (FirstPanic::default(), 0_u32, Instant::now() + PATIENCE);
        let floor = disposal.floor.replace(0);
        loop {
            disposal.free_safe(registration, &mut panic);
            disposal.give_up_small(registration, &mut disposal.small.borrow_mut());
            let is_held_back = deferred::sweep_all(&mut disposal.safe.borrow_mut());
            reclaim::flush(&mut disposal.safe.borrow_mut());
            if disposal.has_safe_garbage() {
                continue;
            } else if !is_held_back || Instant::now() >= deadline {
                break;
            }
            wait::poll(round);
            round += 1;
        }
        disposal.floor.set(floor.min(disposal.safe.borrow().len()));
        panic.resume();
    });
}
