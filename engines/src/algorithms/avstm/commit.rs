//! The record of a commit, which holds all that another thread needs to finish it.

use std::ptr::{self, NonNull};

use super::variable::{NEVER, Point, Read, Variable, Version};
use crate::algorithm::Word;
use crate::memory::held::Held;
use crate::memory::pool;
use crate::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};
use crate::sync::atomic::{AtomicPtr, AtomicU64};
use crate::threads::ThreadId;

const UNDECIDED: u64 = 0;
const REFUSED: u64 = NEVER;

pub(super) struct Write {
    pub var: Held<Variable>,
    new: NonNull<Version>,
    /// What `new` replaced in the variable's `current`.
    displaced: AtomicPtr<Version>,
}

impl Write {
    /// Makes `new` the variable's version, unless another helper has. `unfinished` says whether the commit still has
    /// the variable to itself: if so, what was loaded just before is `new` or the version to replace.
    pub fn install(&self, point: Point, unfinished: impl FnOnce() -> bool) {
        let old = self.var.current.load(Acquire);
        if old == self.new.as_ptr() || !unfinished() {
            return;
        }
        self.displaced.store(old, Relaxed);
        // SAFETY: `old` was loaded above. `new` is the record's until it is published, and is retired later still.
        let (replaced, new) = unsafe { (self.var.version(old), self.new.as_ref()) };
        replaced.replaced_at.store(point, Relaxed);
        new.point.store(point, Relaxed);
        // Release publishes the three stores. On failure, Acquire takes them from the helper that came first.
        let _ = self.var.current.compare_exchange(old, self.new.as_ptr(), AcqRel, Acquire);
    }
}

/// One try at committing. Dropping it frees the versions that it replaced or, if it did not commit, its own.
pub(super) struct Commit {
    /// `UNDECIDED`, and then for good either `REFUSED` or the paper's `ser_point(p)`.
    outcome: AtomicU64,
    pub owner: ThreadId,
    /// The paper's `min_ser_point(p)`.
    pub after: Point,
    /// The owner's random number, which picks the point from the interval.
    pub draw: u64,
    pub reads: Box<[Read]>,
    pub writes: Box<[Write]>,
}

impl Commit {
    pub fn new(
        owner: ThreadId,
        after: Point,
        draw: u64,
        reads: Box<[Read]>,
        writes: &[(Held<Variable>, Word)],
    ) -> Self {
        let writes = writes.iter().map(|&(var, value)| {
            let new = NonNull::from(Box::leak(pool::boxed(Version::new(value, Some(owner)))));
            Write { var, new, displaced: AtomicPtr::new(ptr::null_mut()) }
        });
        Self {
            outcome: AtomicU64::new(UNDECIDED),
            owner,
            after,
            draw,
            reads,
            writes: pool::slice(writes.len(), writes),
        }
    }

    /// The commit's point, or `None` if it is refused. Of the threads that find it undecided, the first to return from
    /// `propose` decides.
    pub fn decide(&self, propose: impl FnOnce() -> Option<Point>) -> Option<Point> {
        // Acquire pairs with the exchange below: a helper sees whatever the decision rested on.
        let mut outcome = self.outcome.load(Acquire);
        if outcome == UNDECIDED {
            let proposal = propose().unwrap_or(REFUSED);
            outcome = self.outcome.compare_exchange(UNDECIDED, proposal, AcqRel, Acquire).err().unwrap_or(proposal);
        }
        (outcome != REFUSED).then_some(outcome)
    }

    /// Whether it has been given a point.
    pub fn succeeded(&self) -> bool {
        !matches!(self.outcome.load(Acquire), UNDECIDED | REFUSED)
    }
}

impl Drop for Commit {
    fn drop(&mut self) {
        let succeeded = self.succeeded();
        for write in &self.writes {
            let dead = if succeeded { write.displaced.load(Relaxed) } else { write.new.as_ptr() };
            if !dead.is_null() {
                // SAFETY: it is a box that this commit alone unlinked, or never published. The record is dropped
                // through `reclaim`, which has outlasted its readers.
                pool::recycle(unsafe { Box::from_raw(dead) });
            }
        }
        pool::recycle(std::mem::take(&mut self.reads));
        pool::recycle(std::mem::take(&mut self.writes));
    }
}

impl Held<Commit> {
    /// Ends a TL2 commit's hold on the variable of `write`, after writing back if the commit has a `point`.
    pub(super) fn unlock(self, write: &Write, point: Option<Point>) {
        let (lock, this) = (&write.var.lock, self.pointer().as_ptr());
        if let Some(point) = point {
            write.install(point, || lock.load(Acquire) == this);
        }
        // Release pairs with the load in `holder`: whoever finds the variable unlocked sees the new version.
        let _ = lock.compare_exchange(this, ptr::null_mut(), AcqRel, Acquire);
    }
}

impl Held<Variable> {
    /// Gets a TL2 commit out of the way of AVSTM. One that is in its final phase is helped, and any other is refused.
    #[inline]
    pub(super) fn settle(self) {
        #[cold]
        fn settle_slow(holder: Held<Commit>) {
            let point = holder.decide(|| None);
            holder.writes.iter().for_each(|write| holder.unlock(write, point));
        }
        if let Some(holder) = self.holder() {
            settle_slow(holder);
        }
    }
}
